"""From a dataset, as EarthScope's EMC or a user writes one, to a checked model."""

import re

import numpy as np
import xarray as xr

from raypipe.errors import InputError
from raypipe.files.inputs import Input
from raypipe.geography.geodesy import EARTH_RADIUS_KM
from raypipe.limits.memory import check_fits
from raypipe.models.checks import FASTEST_KM_S, Floats, with_velocity_options
from raypipe.models.gridded.elastic import CONSTANTS, THOMSEN, from_thomsen, voigt
from raypipe.models.gridded.grid import DEPTH, LAYOUTS, Grid
from raypipe.models.gridded.layout import stated_projection
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.velocities import Fault, in_our_units, recognised
from raypipe.settings.models import GridOptions

# No Cartesian model is this many km across.
_LONGEST_KM = 5000.0
# A value is held three times over while it is read.
_BYTES_PER_VALUE = 24
# Sorted longitudes with a gap this many times their usual step are those of a region across the seam.
_SEAM_GAP = 10


def gridded_from_dataset(
    data: xr.Dataset, name: str, source: Input, options: GridOptions, vp_vs: float | None
) -> GriddedModel:
    """Anomalies come out in percent as `dvp` and `dvs`, still to be put on a reference model."""

    def fault(cause: str) -> InputError:
        return InputError(f"model {name}: {cause}")

    dims = next((layout for layout in LAYOUTS if set(layout) <= set(data.dims)), None)
    if dims is None or any(dim not in data.coords or data.sizes[dim] < 2 for dim in dims):
        raise fault(f"a grid has two or more labelled nodes along each axis of one of {', '.join(map(str, LAYOUTS))}")
    labels = {dim: _axis(data[dim], source, options, fault) for dim in dims}
    kept = {dim: rising_axis(dim, axis, fault) for dim, axis in labels.items()}
    grid = Grid.of({dim: axis for dim, (axis, _) in kept.items()})
    arrays = recognised(data, dims, options.variables or {}, source, fault)
    layers = data.sizes.get("layer", 1)
    array_count = len(CONSTANTS) if arrays.keys() & {"c11", *THOMSEN} else len(arrays)
    check_fits(f"model {name}", grid.size * layers, _BYTES_PER_VALUE * array_count)
    picked = {dim: rows for dim, (_, rows) in kept.items()}

    def on_grid(array: xr.DataArray, lead: str, count: int, axes: tuple[str, ...]) -> Floats:
        if array.dtype.kind not in "iuf" or set(array.dims) - {lead, *axes}:
            raise fault(f"{array.name} must be numbers over {', '.join(axes)}, not {array.dtype} over {array.dims}")
        sizes = {lead: count} | {dim: len(grid.named[dim]) for dim in axes}
        return np.array(array.variable.load().isel(picked, missing_dims="ignore").set_dims(sizes).values, float)

    values = {key: grid.inward(on_grid(array, "layer", layers, dims)) for key, array in arrays.items()}
    values = in_our_units(values, arrays, source, fault)
    interfaces = None
    if layers > 1 or "interface_depth" in data:
        if (
            "interface_depth" not in data
            or data.sizes.get("interface", 1) != layers - 1
            or not np.diff(grid.axes[DEPTH]).all()
        ):
            raise fault(f"{layers} layers need interface_depth with {layers - 1} interfaces, and no depth given twice")
        level = tuple(dim for dim in dims if dim not in ("z", "depth"))
        interfaces = on_grid(data["interface_depth"], "interface", layers - 1, level).reshape(-1, *grid.shape[:2])
        interfaces /= 1000 if _in_metres(data["interface_depth"].attrs.get("units")) else 1
        if not np.isfinite(interfaces).all() or (np.diff(interfaces, axis=0) < 0).any():
            raise fault("interface_depth must be numbers, with no interface above the one before it")
    if vp_vs is not None:
        values = with_velocity_options(values, None, vp_vs, keeps_fluids=False)
    interpolation, projection = data.attrs.get("interpolation", "spline"), options.projection or ""
    if not projection and "y" in dims:
        projection = stated_projection(data, labels["x"], labels["y"], fault)
    source.leave_out("density" in values and "c11" not in values, "the variable density")
    values = _elastic(values, grid, interfaces, fault)
    return GriddedModel(name, grid, values, interfaces, str(interpolation), projection=str(projection), labels=labels)


def _in_metres(units: object) -> bool:
    return bool(re.match(r"m($|[/. ]|et[er]|s-1)", str(units).strip().lower()))


def _axis(array: xr.DataArray, source: Input, options: GridOptions, fault: Fault) -> Floats:
    if array.dtype.kind not in "iuf" or not np.isfinite(array.values).all():
        raise fault(f"the axis {array.name} must be numbers")
    # Single precision holds 0.1 as 0.10000000149; its shortest decimal is what was meant.
    values = (array.values.astype(str) if array.dtype == np.float32 else array.values).astype(float)
    units = array.attrs.get("units")
    if array.name == "longitude":
        return -values if "west" in str(units).lower() else values
    if array.name == "latitude":
        return values * _latitude_sign(str(units), source, options)
    is_vertical = array.name in ("z", "depth")
    if is_vertical and source.options.depth_unit:
        units = source.options.depth_unit
    if units is None and np.ptp(values) > (EARTH_RADIUS_KM if array.name == "depth" else _LONGEST_KM):
        raise fault(f"{array.name} spans {np.ptp(values):g}, which looks like m; give it `units`, or convert it to km")
    upward = is_vertical and str(array.attrs.get("positive")).strip().lower() == "up"
    return values / (1000 if _in_metres(units) else 1) * (-1 if upward else 1)


def _latitude_sign(units: str, source: Input, options: GridOptions) -> int:
    """CF has no unit degrees_south, and the published models that name it hold degrees north."""
    if options.latitude_positive is None and "south" in units.lower():
        source.caution(
            f"its latitudes are labelled {units}, and are read as north; `latitude_positive` says which they are"
        )
    return -1 if options.latitude_positive == "south" else 1


def rising_axis(dim: str, labels: Floats, fault: Fault) -> tuple[Floats, np.ndarray]:
    """An axis in rising order, and the rows of the data that go with it."""
    values = np.unwrap(labels, period=360) if dim == "longitude" and len(set(np.sign(np.diff(labels)))) > 1 else labels
    rows = np.arange(len(values))[:: 1 if values[-1] > values[0] else -1]
    steps = np.diff(values[rows])
    if dim == "longitude":
        if steps.min() > 0 and steps.max() > _SEAM_GAP * np.median(steps):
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
    if (dim == "latitude" and np.abs(values).max() > 90) or (dim == "depth" and values.max() >= EARTH_RADIUS_KM):
        raise fault(f"{dim} reaches {np.abs(values).max():g}, which is off the globe")
    return values[rows], rows


def _elastic(values: dict[str, Floats], grid: Grid, interfaces: Floats | None, fault: Fault) -> dict[str, Floats]:
    """The values that the model keeps. Constants are in GPa if there is a density, and else in km²/s²."""
    density = values.pop("density", 1.0)
    quality = {key: values[key] for key in ("qp", "qs") if key in values}
    if "c11" in values:
        constants = {key: values.get(key, np.zeros_like(values["c11"])) / density for key in CONSTANTS}
    elif values.keys() & set(THOMSEN):
        if not values.keys() >= {"vp", "vs"}:
            raise fault("Thomsen's parameters need vp and vs along the symmetry axis")
        constants = from_thomsen(values)
    else:
        return values
    if "x" not in grid.dims or interfaces is not None or not np.diff(grid.axes[DEPTH]).all():
        raise fault("an anisotropic model must be Cartesian and have no interfaces")
    matrix = voigt(constants)
    if (
        not np.isfinite(matrix).all()
        or np.linalg.eigvalsh(matrix).min() < -1e-9
        or not 0 < matrix.max() < FASTEST_KM_S**2
    ):
        raise fault("the elastic constants are those of no stable rock; they are in km²/s², or in GPa with a density")
    return constants | quality
