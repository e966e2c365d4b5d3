"""Events and stations on a model's grid."""

from typing import TYPE_CHECKING

import numpy as np

from raypipe.errors import InputError
from raypipe.geography.maps import Map, named_map
from raypipe.models.checks import Floats
from raypipe.models.gridded.grid import CARTESIAN, DEPTH, SHELL
from raypipe.results.columns import or_zero

if TYPE_CHECKING:
    from raypipe.models.gridded.model import GriddedModel

# A station up to this far above a model is joined to it.
_HIGHEST_STATION_KM = 6.0


def height_above(model: "GriddedModel", coordinates: Floats, surface: int = 0) -> Floats:
    """How far each point is above one of the model's surfaces, up to the highest that a station can be."""
    if model.grid.geometry == SHELL:
        return np.zeros(len(coordinates))
    depth: Floats = model.grid.axes[DEPTH][:1]
    if surface or model.ground is not None:
        depth = model.surface_at(surface, np.clip(np.nan_to_num(coordinates), *np.nan_to_num(model.grid.bounds.T)))
    return np.clip(or_zero(depth - coordinates[:, DEPTH]), 0, _HIGHEST_STATION_KM)


def map_of(model: "GriddedModel") -> Map:
    """From longitude and latitude to x and y."""
    if not model.projection or "y" not in model.grid.dims:
        raise InputError(f"model {model.name} is Cartesian: give positions in km, or set `projection` or `map_origin`")
    return named_map(model.projection)


def placed(model: "GriddedModel", positions: Floats, depth: Floats, local: bool) -> Floats:
    """Coordinates from latitude and longitude, or from x and y. A section along x holds only y = 0."""
    grid = model.grid
    if grid.geometry != CARTESIAN and local:
        raise InputError(f"model {model.name} is spherical, and needs latitudes and longitudes")
    if grid.geometry == CARTESIAN and not local:
        positions = np.column_stack(map_of(model).to_xy(positions[:, 1], positions[:, 0]))
    if grid.dims == ("x", "z"):
        positions = np.where(np.abs(positions[:, 1:]) > 0, np.inf, positions)
    return grid.coordinates(np.column_stack([positions, depth])[:, grid.places])


def nearest_inside(model: "GriddedModel", positions: Floats, depth: Floats, local: bool) -> Floats:
    """As `placed`, but a point outside the grid is brought to its edge."""
    coordinates = np.nan_to_num(placed(model, positions, depth, local))
    return np.clip(coordinates, *np.nan_to_num(model.grid.bounds.T))
