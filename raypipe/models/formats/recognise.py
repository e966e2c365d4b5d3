"""From a name, a file or an object in memory to a model, by the reader of its format."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

from raypipe.errors import InputError
from raypipe.files.arrays import open_arrays
from raypipe.files.inputs import Input
from raypipe.files.shipped import MODELS_WITH_QKAPPA, STANDARD_MODELS, standard_model_file
from raypipe.models.base import Model
from raypipe.models.checks import Floats, with_velocity_options
from raypipe.models.continuous.mesh import Mesh
from raypipe.models.formats.blocks import read_blocks
from raypipe.models.formats.by_radius import read_axisem, read_mineos, read_radial_table
from raypipe.models.formats.crust1 import read_crust1
from raypipe.models.formats.fmtomo import read_fmtomo
from raypipe.models.formats.hypoinverse import read_hypoinverse
from raypipe.models.formats.kinds import (
    AB,
    AXISEM,
    BLOCKS,
    CRUST1,
    FMTOMO,
    FOURIER,
    GROWCLUST,
    HARMONICS,
    HYPOINVERSE,
    LAYERS,
    MESH,
    MINEOS,
    NETCDF,
    NODES,
    NONLINLOC_GRID,
    NONLINLOC_LAYERS,
    NPY,
    RADIAL_TABLE,
    SEGY,
    SIMULPS,
    SPH,
    TAUP,
    TIME_TABLES,
    VELEST,
    VTR,
    ModelFormat,
    model_format,
)
from raypipe.models.formats.layers import read_growclust, read_layer_table, read_nonlinloc_layers, read_velest
from raypipe.models.formats.locator_tables import read_locator_tables
from raypipe.models.formats.mantle import read_ab, read_sph
from raypipe.models.formats.meshes import from_unstructured, is_unstructured, read_mesh_file
from raypipe.models.formats.nodes import read_nodes
from raypipe.models.formats.nonlinloc import read_nonlinloc_grid
from raypipe.models.formats.npy import read_npy
from raypipe.models.formats.segy import read_segy
from raypipe.models.formats.series import read_fourier, read_harmonics
from raypipe.models.formats.simulps import read_simulps
from raypipe.models.formats.taup import read_taup, standard_model
from raypipe.models.formats.tomoatt import from_tomoatt, is_tomoatt
from raypipe.models.formats.vtr import read_vtr
from raypipe.models.gridded.datasets import gridded_from_dataset
from raypipe.models.gridded.layout import without_single_nodes
from raypipe.models.kinds import KINDS, model_class
from raypipe.models.landmarks import STANDARD_LABELS
from raypipe.models.layered import checked_layers
from raypipe.models.planet import Planet
from raypipe.models.radial import PROPERTIES, RadialModel, checked_knots
from raypipe.settings.files import speed_unit_in
from raypipe.settings.models import ModelSettings

_LAYER_NAMES = ["depth_km", "vp", "vs", "density", "qp", "qs", "vp_gradient", "vs_gradient"]


class ModelRead(NamedTuple):
    """A model as it was read, with what its source says of it."""

    model: Model
    planet: Planet = Planet()
    q_column: str | None = None


_READERS: dict[ModelFormat, Callable[[Input, ModelSettings], Model | xr.Dataset]] = {
    TAUP: lambda source, settings: read_taup(source, settings.vp_vs),
    AXISEM: lambda source, settings: read_axisem(source, settings.vp_vs),
    MINEOS: lambda source, settings: read_mineos(source, settings.vp_vs),
    LAYERS: lambda source, settings: read_layer_table(source, settings.vp_vs, settings.interpolation == "linear"),
    VELEST: lambda source, settings: read_velest(source, settings.vp_vs),
    NONLINLOC_LAYERS: lambda source, settings: read_nonlinloc_layers(source, settings.vp_vs),
    NODES: lambda source, settings: read_nodes(source, settings),
    NPY: lambda source, settings: read_npy(source, settings),
    SIMULPS: lambda source, settings: read_simulps(source, settings),
    NONLINLOC_GRID: lambda source, _: read_nonlinloc_grid(source),
    CRUST1: lambda source, _: read_crust1(source),
    MESH: read_mesh_file,
    BLOCKS: read_blocks,
    HARMONICS: read_harmonics,
    FOURIER: read_fourier,
    RADIAL_TABLE: lambda source, settings: read_radial_table(source, settings.vp_vs),
    HYPOINVERSE: lambda source, settings: read_hypoinverse(source, settings.vp_vs),
    GROWCLUST: lambda source, settings: read_growclust(source, settings.vp_vs),
    SPH: read_sph,
    AB: read_ab,
    FMTOMO: read_fmtomo,
    VTR: read_vtr,
    SEGY: read_segy,
    TIME_TABLES: lambda source, _: read_locator_tables(source),
}
# These readers follow `variables` themselves, and give their velocities under our names.
_NAMED_BY_READER = (MESH, VTR, SPH, AB)


def read_model(source: Input, settings: ModelSettings, is_name: bool = False) -> ModelRead:
    """`is_name` lets the path be the name of a standard model."""
    given = source.content
    if isinstance(given, Model) and settings.vp_vs is None:
        return ModelRead(given)
    if isinstance(given, Model | xr.Dataset) or _is_like_a_dataset(given):
        data = given.to_dataset() if isinstance(given, Model) else given
        return _described(
            xr.Dataset.from_dataframe(data) if isinstance(data, pd.DataFrame) else data, "dataset", source, settings
        )
    if given is not None and not (isinstance(given, pd.DataFrame) or model_format(source) in (MESH, BLOCKS)):
        raise InputError(f"a model is a name, a path, a DataFrame or an xarray.Dataset, not {type(given).__name__}")
    if is_name and (standard := standard_model_file(str(source.path))):
        source.note("format", "standard model")
        name, source.path = str(source.path).lower(), standard
        model = standard_model(name) if settings.vp_vs is None else read_taup(source, settings.vp_vs)
        return ModelRead(model, q_column=_known_q_column(standard))
    if given is None and not os.path.exists(source.path):  # noqa: PTH110 (Path.exists raises for a name that is too long)
        raise source.error(f"no such model file; the standard models are {', '.join(STANDARD_MODELS)}")
    known = model_format(source)
    source.note("format", known.name)
    if known != SIMULPS and (settings.map_origin is not None or settings.rotation_deg is not None):
        raise source.error(
            "is no SIMULPS or tomoDD model, so it takes `projection`, and not `map_origin` or `rotation_deg`"
        )
    read = _READERS[known](source, settings) if known in _READERS else open_arrays(source.path)
    has_no_axes = known == NETCDF and isinstance(read, xr.Dataset) and is_tomoatt(read)
    for name, is_taken in (("extent", has_no_axes), ("groups", known == MESH), ("node_unit", known == SIMULPS)):
        if getattr(settings, name) is not None and not is_taken:
            raise source.error(f"is read as {known.name}, which takes no `{name}`")
    if isinstance(read, xr.Dataset):
        read = from_tomoatt(read, source, settings) if has_no_axes else read
        settings = replace(settings, variables=None) if known in _NAMED_BY_READER else settings
        return _described(read, source.path.name if given is None else "dataset", source, settings)
    return ModelRead(read, q_column=_known_q_column(source.path) if known == TAUP else None)


def _is_like_a_dataset(given: object) -> bool:
    """Whether a DataFrame is read as a dataset: a radial one with `depth`, or a grid with its axes as its index."""
    if not isinstance(given, pd.DataFrame):
        return False
    is_grid = given.index.nlevels > 1
    return is_grid or ("depth" in [*given, given.index.name] and model_format(Input(Path(), content=given)) == LAYERS)


def _known_q_column(path: Path) -> str | None:
    known = [standard_model_file(name) for name in MODELS_WITH_QKAPPA]
    return "qkappa" if any(file and path.samefile(file) for file in known) else None


def _described(data: xr.Dataset, name: str, source: Input, settings: ModelSettings) -> ModelRead:
    model = _from_dataset(data, str(data.attrs.get("name", name)), source, settings)
    q_column = data.attrs.get("q_column") if isinstance(model, RadialModel) else None
    return ModelRead(model, Planet.from_attrs(data.attrs), q_column)


def _from_dataset(data: xr.Dataset, name: str, source: Input, settings: ModelSettings) -> Model:
    if (kind := data.attrs.get("kind")) in list(KINDS) and (own := model_class(kind).from_dataset(data)):
        return own
    if is_unstructured(data):
        data, settings = from_unstructured(data, source, settings), replace(settings, variables=None)
    if "mesh_corners" in data:
        mesh = Mesh.from_dataset(data)
        gridded = gridded_from_dataset(data.drop_vars(mesh.to_variables()), name, source, settings, settings.vp_vs)
        return replace(
            gridded, mesh=Mesh(mesh.corners, with_velocity_options(dict(mesh.velocities), None, settings.vp_vs))
        )
    if "ray_parameter" not in data and len(data.dims) > 1:
        data = without_single_nodes(data, source)
    if "ray_parameter" not in data and len(data.dims) > 1:
        gridded = gridded_from_dataset(data, name, source, settings, settings.vp_vs)
        if not isinstance(stored := data.attrs.get("reference"), dict):
            return gridded
        reference = _stored_reference(xr.Dataset.from_dict(stored), source)
        return replace(gridded, reference=reference, reference_waves=str(data.attrs.get("reference_waves", "")))
    if "depth_km" in data:
        values = _profiles(data, name, _LAYER_NAMES, source, settings)
        depth = values.pop("depth_km")
        return checked_layers(name, depth, values, lambda at, cause: InputError(f"model {name}, layer {at}: {cause}"))
    values = _profiles(data, name, ["depth", *PROPERTIES], source, settings)
    depth = values.pop("depth")
    labels = _labels(data, depth)
    model = checked_knots(
        name, depth, values, labels, lambda at, cause: InputError(f"model {name}, knot {at}: {cause}")
    )
    interpolation = data.attrs.get("interpolation", "linear")
    return replace(model, interpolation=interpolation, qp_confirmed=data.attrs.get("q_column") == "qp")


def _stored_reference(data: xr.Dataset, source: Input) -> RadialModel:
    read = _described(data, "reference", Input(source.path), ModelSettings())
    return cast(RadialModel, read.model).with_q_column(read.q_column).on_planet(read.planet)


def _profiles(
    data: xr.Dataset, name: str, keys: list[str], source: Input, settings: ModelSettings
) -> dict[str, Floats]:
    """The first key, which is depth, with vp, vs and whichever others there are along it."""
    has_velocity = "vp" in data or ("vs" in data and settings.vp_vs)
    if keys[0] not in data or not has_velocity or data[keys[0]].ndim != 1 or data[keys[0]].size == 0:
        raise InputError(f"model {name}: expected vp along depth (radial) or depth_km (layers), or over a grid")
    for key in keys:
        if key in data and (data[key].dims != data[keys[0]].dims or data[key].dtype.kind not in "iuf"):
            raise InputError(f"model {name}: {key} must be numbers that vary with depth alone")
    values = {key: np.array(data[key], float) for key in keys if key in data}
    if (source.options.depth_unit or data[keys[0]].attrs.get("units")) in ("m", "meters", "metres"):
        values[keys[0]] /= 1000
    stated = speed_unit_in(data["vp" if "vp" in data else "vs"].attrs.get("units"))
    unit = source.options.speed_unit or ("m/s" if stated == "m/s" else None)
    return {"vs": np.zeros(data[keys[0]].size)} | with_velocity_options(values, unit, settings.vp_vs)


def _labels(data: xr.Dataset, knots: np.ndarray) -> dict[str, float]:
    """From attributes such as `moho_depth_km`. Any but the standard three must be at a knot to count."""
    given = {str(key).removesuffix("_depth_km"): at for key, at in data.attrs.items() if str(key).endswith("_depth_km")}
    return {
        label: float(at)
        for label, at in given.items()
        if label in STANDARD_LABELS or (isinstance(at, float) and at in knots)
    }
