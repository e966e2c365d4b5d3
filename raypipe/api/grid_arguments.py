"""Checks on the arguments of the public functions that take a gridded model."""

from numpy.typing import ArrayLike

from raypipe.api.arguments import numbers
from raypipe.errors import InputError
from raypipe.models.gridded.grid import Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.load import ModelSource, load_model
from raypipe.numerics.kernel import Floats


def gridded(source: ModelSource) -> GriddedModel:
    if not isinstance(model := load_model(source), GriddedModel):
        raise InputError(f"model {model.name} is {model.kind}; load it with `grid` to put it on a grid")
    return model


def points_on(grid: Grid, name: str, points: ArrayLike) -> Floats:
    """The coordinates of one point or many, which are given in the order of the grid's dimensions."""
    values = numbers(name, points)
    if values.shape[-1:] != (len(grid.dims),):
        raise InputError(f"{name} must be points of ({', '.join(grid.dims)}), not an array of shape {values.shape}")
    return grid.coordinates(values.reshape(-1, len(grid.dims)))


def source_inside(grid: Grid, source: ArrayLike) -> Floats:
    coordinates = points_on(grid, "source", source)
    if len(coordinates) != 1:
        raise InputError(f"expected one source, not {len(coordinates)}")
    grid.require(coordinates, "the source")
    return coordinates[0]
