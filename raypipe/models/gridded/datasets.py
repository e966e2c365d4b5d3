"""From a dataset, as EarthScope's EMC or a user writes one, to a checked model."""

import re
from collections.abc import Callable

import numpy as np
import xarray as xr

from raypipe.errors import InputError
from raypipe.memory import check_fits
from raypipe.models.checks import FASTEST_KM_S, Floats
from raypipe.models.gridded.elastic import CONSTANTS, THOMSEN, from_thomsen, voigt
from raypipe.models.gridded.grid import LAYOUTS, Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.options import GridOptions
from raypipe.reading.arrays import with_usual_names

_NAMES = ("vp", "vs", "dvp", "dvs", "qp", "qs", "density", *THOMSEN, *CONSTANTS)
_ALIASES = {"dlnvp": "dvp", "dlnvs": "dvs", "rho": "density"}
# No Cartesian model is this many km across.
_LONGEST_KM = 5000.0

Fault = Callable[[str], InputError]


def gridded_from_dataset(data: xr.Dataset, name: str, options: GridOptions) -> GriddedModel:
    """Anomalies in percent come out as `dvp` and `dvs`, still to be put on a reference model."""

    def fault(cause: str) -> InputError:
        return InputError(f"model {name}: {cause}")

    data = with_usual_names(data)
    data = data.rename(depth="z") if "x" in data.dims and "depth" in data.dims else data
    dims = next((layout for layout in LAYOUTS if set(layout) <= set(data.dims)), None)
    if dims is None or any(dim not in data.coords or data.sizes[dim] < 2 for dim in dims):
        raise fault(f"a grid has two or more labelled nodes along each axis of one of {', '.join(map(str, LAYOUTS))}")
    labels = {dim: _axis(data[dim], fault) for dim in dims}
    kept = {dim: rising_axis(dim, axis, fault) for dim, axis in labels.items()}
    grid = Grid.of({dim: axis for dim, (axis, _) in kept.items()})
    arrays = _recognised(data, dims, options, fault)
    layers = data.sizes.get("layer", 1)
    check_fits(f"model {name}", grid.size * layers, 24 * (21 if arrays.keys() & {"c11", *THOMSEN} else len(arrays)))
    picked = {dim: rows for dim, (_, rows) in kept.items()}

    def on_grid(array: xr.DataArray, lead: str, count: int, axes: tuple[str, ...]) -> Floats:
        if array.dtype.kind not in "iuf" or set(array.dims) - {lead, *axes}:
            raise fault(f"{array.name} must be numbers over {', '.join(axes)}, not {array.dtype} over {array.dims}")
        sizes = {lead: count} | {dim: len(grid.named[dim]) for dim in axes}
        return np.array(array.variable.load().isel(picked, missing_dims="ignore").set_dims(sizes).values, float)

    values = {key: grid.inward(on_grid(array, "layer", layers, dims)) for key, array in arrays.items()}
    for key in {"vp", "vs"} & values.keys():
        values[key] = _speed(key, values[key], options.speed_unit or arrays[key].attrs.get("units"), fault)
    interfaces = None
    if layers > 1 or "interface_depth" in data:
        if (
            "interface_depth" not in data
            or data.sizes.get("interface", 1) != layers - 1
            or not np.diff(grid.axes[2]).all()
        ):
            raise fault(f"{layers} layers need interface_depth with {layers - 1} interfaces, and no depth given twice")
        level = tuple(dim for dim in dims if dim not in ("z", "depth"))
        interfaces = on_grid(data["interface_depth"], "interface", layers - 1, level).reshape(-1, *grid.shape[:2])
        interfaces /= 1000 if _in_metres(data["interface_depth"].attrs.get("units")) else 1
        if not np.isfinite(interfaces).all() or (np.diff(interfaces, axis=0) < 0).any():
            raise fault("interface_depth must be numbers, with no interface above the one before it")
    if options.vp_vs is not None and "vp" in values:
        values["vs"] = values["vp"] / options.vp_vs
    interpolation, projection = (
        data.attrs.get("interpolation", "spline"),
        options.projection or data.attrs.get("projection", ""),
    )
    values = _elastic(values, grid, interfaces, fault)
    return GriddedModel(name, grid, values, interfaces, str(interpolation), None, str(projection), labels)


def _in_metres(units: object) -> bool:
    return bool(re.match(r"m($|[/. ]|et[er]|s-1)", str(units).strip().lower()))


def _axis(array: xr.DataArray, fault: Fault) -> Floats:
    if array.dtype.kind not in "iuf" or not np.isfinite(array.values).all():
        raise fault(f"the axis {array.name} must be numbers")
    # Single precision holds 0.1 as 0.10000000149; its shortest decimal is what was meant.
    values, units = (
        (array.values.astype(str) if array.dtype == np.float32 else array.values).astype(float),
        array.attrs.get("units"),
    )
    if array.name in ("latitude", "longitude"):
        return values
    if units is None and np.ptp(values) > (6371 if array.name == "depth" else _LONGEST_KM):
        raise fault(f"{array.name} spans {np.ptp(values):g}, which looks like m; give it `units`, or convert it to km")
    upward = array.name in ("z", "depth") and array.attrs.get("positive") == "up"
    return values / (1000 if _in_metres(units) else 1) * (-1 if upward else 1)


def rising_axis(dim: str, labels: Floats, fault: Fault) -> tuple[Floats, np.ndarray]:
    """An axis in rising order, and the rows of the data that go with it."""
    values = np.unwrap(labels, period=360) if dim == "longitude" and len(set(np.sign(np.diff(labels)))) > 1 else labels
    rows = np.arange(len(values))[:: 1 if values[-1] > values[0] else -1]
    steps = np.diff(values[rows])
    if dim == "longitude":
        if steps.min() > 0 and steps.max() > 10 * np.median(steps):  # sorted labels of a grid across the seam
            rows = np.roll(rows, -1 - int(steps.argmax()))
        values = values[rows[0]] + (values - values[rows[0]]) % 360
        rows = rows[: 1 + np.count_nonzero(np.cumprod(np.diff(values[rows]) > -180))]  # 360° is 0° again
    if dim in ("z", "depth"):  # a depth given twice at an end has nothing beyond it
        rows = rows[int(steps[0] == 0) : len(rows) - int(steps[-1] == 0)]
    steps = np.diff(values[rows])
    twice = steps == 0
    if (
        not len(steps)
        or (steps < 0).any()
        or (twice.any() and dim not in ("z", "depth"))
        or (twice[1:] & twice[:-1]).any()
    ):
        raise fault(f"{dim} must rise or fall steadily; only a depth may be given twice")
    if (dim == "latitude" and np.abs(values).max() > 90) or (dim == "depth" and values.max() >= 6371):
        raise fault(f"{dim} reaches {np.abs(values).max():g}, which is off the globe")
    return values[rows], rows


def _recognised(data: xr.Dataset, dims: tuple[str, ...], options: GridOptions, fault: Fault) -> dict[str, xr.DataArray]:
    named = {key: str(key) for key in data.data_vars} | _ALIASES
    for key, theirs in (options.variables or {}).items():
        if key not in _NAMES or theirs.lower() not in data:
            raise fault(f"`variables` maps one of vp, vs, dvp, dvs, qp, qs to one of {', '.join(map(str, data))}")
        named[theirs.lower()] = key
    arrays = {named[key]: array for key, array in data.data_vars.items() if named[key] in _NAMES}
    if not arrays.keys() & {"vp", "vs", "dvp", "dvs", "c11"}:
        full = [array for array in data.data_vars.values() if set(dims) <= set(array.dims)]
        if len(full) != 1:
            raise fault(f"cannot tell which of {', '.join(map(str, data))} is a speed; set `variables`")
        shear = re.search(r"(?i)\b(s[- ]|shear|d?vs)", f"{full[0].name} {full[0].attrs.get('long_name', '')}")
        arrays["vs" if shear else "vp"] = full[0]
    for key in {"vp", "vs"} & arrays.keys():
        if re.search(r"(?i)%|percent|perturbation|anomal", " ".join(map(str, arrays[key].attrs.values()))):
            arrays[f"d{key}"] = arrays.pop(key)
    return arrays


def _speed(name: str, values: Floats, units: object, fault: Fault) -> Floats:
    """In km/s, with 0 for a hole."""
    values[~(np.abs(values) < 1e30)] = 0.0
    if _in_metres(units):
        values /= 1000
    if values.min() < 0:
        raise fault(f"{name} is negative, down to {values.min():g}; name it d{name} if it is an anomaly in percent")
    if values.max() > FASTEST_KM_S:
        raise fault(f"{name} reaches {values.max():g}, which looks like m/s; give it `units`, or set `speed_unit`")
    return values


def _elastic(values: dict[str, Floats], grid: Grid, interfaces: Floats | None, fault: Fault) -> dict[str, Floats]:
    """The values that the model keeps. Constants are in GPa if there is a density, and else in km²/s²."""
    density, quality = values.pop("density", 1.0), {key: values[key] for key in ("qp", "qs") if key in values}
    if "c11" in values:
        constants = {key: values.get(key, 0 * values["c11"]) / density for key in CONSTANTS}
    elif values.keys() & set(THOMSEN):
        if not values.keys() >= {"vp", "vs"}:
            raise fault("Thomsen's parameters need vp and vs along the symmetry axis")
        constants = from_thomsen(values)
    else:
        return values
    if "x" not in grid.dims or interfaces is not None or not np.diff(grid.axes[2]).all():
        raise fault("an anisotropic model must be Cartesian and have no interfaces")
    matrix = voigt(constants)
    if (
        not np.isfinite(matrix).all()
        or np.linalg.eigvalsh(matrix).min() < -1e-9
        or not 0 < matrix.max() < FASTEST_KM_S**2
    ):
        raise fault("the elastic constants are those of no stable rock; they are in km²/s², or in GPa with a density")
    return constants | quality
