"""From a model's nodes to the splines of its medium."""

import math
from typing import TYPE_CHECKING

import numpy as np

from raypipe.models.gridded.bounded import bounded
from raypipe.models.gridded.elastic import CONSTANTS
from raypipe.models.gridded.grid import DEPTH, Grid
from raypipe.models.gridded.holes import Mask, nearest_filled, solid_nodes
from raypipe.models.gridded.medium import HAIR, Medium, Sides
from raypipe.models.gridded.spline import Sheet, make_splines
from raypipe.models.gridded.surfaces import ordered_surfaces, pinch_out
from raypipe.numerics.kernel import Floats

if TYPE_CHECKING:
    from raypipe.models.gridded.model import GriddedModel

DEGREES = {"cells": 0, "linear": 1, "spline": 3}
VELOCITIES = ("vp", "vs")
# Nodes repeated past the dateline and the poles. A cubic forgets its end condition fourfold with each.
_OVERLAP = 12
# The degrees of a sheet that is linear between its nodes along each axis.
TRILINEAR = (1, 1, 1)


def sheet_on(grid: Grid, depth: Floats, values: np.ndarray, degrees: tuple[int, int, int], wrap: bool = True) -> Sheet:
    """Values on a grid's horizontal nodes and some depths, continued round the globe if the grid goes round."""
    if not (wrap and grid.wraps):
        return Sheet((*grid.axes[:2], depth), values, degrees)
    axes, rows, columns = grid.padded(_OVERLAP if degrees[0] > 1 else 1)
    return Sheet((*axes, depth), values[rows, columns], degrees)


def _constant_sheet(value: float) -> Sheet:
    return Sheet((np.zeros(1),) * 3, np.full((1, 1, 1), value), (0, 0, 0))


def _sides(grid: Grid) -> Sides:
    (south, north), (west, east) = np.radians(np.nan_to_num(np.add(grid.bounds[:2], (HAIR, -HAIR)), posinf=0, neginf=0))
    regional = float(not grid.wraps)
    return Sides(
        -math.inf if grid.polar[0] else math.sin(south),
        math.inf if grid.polar[1] else math.sin(north),
        (-regional * math.sin(west), regional * math.cos(west)),
        (regional * math.sin(east), -regional * math.cos(east)),
    )


def empty_medium(grid: Grid, sheets: list[Sheet]) -> Medium:
    """Sheets on a grid, or none, as a medium without layers."""
    low, high = map(tuple, grid.bounds.T.tolist())
    return Medium(
        make_splines(sheets or [_constant_sheet(0.0)]),
        grid.geometry,
        layers=0,
        fields=0,
        west=grid.west,
        low=low,
        high=high,
        scale_km=grid.scale_km,
        radius=grid.radius,
        sides=_sides(grid),
    )


def medium_of(model: "GriddedModel") -> Medium:
    layers = range(len(model.slabs))
    names = (*(CONSTANTS if model.anisotropic else VELOCITIES), "qp", "qs")
    fields = [_field_sheet(model, name, layer) for layer in layers for name in names]
    surfaces = [sheet_on(model.grid, np.zeros(1), depths, (3, 3, 0)) for depths in model.surfaces]
    solidities = [_solidity_sheet(model, name, layer) for layer in layers for name in VELOCITIES]
    return empty_medium(model.grid, [*fields, *ordered_surfaces(surfaces), *solidities])._replace(
        layers=len(layers),
        fields=len(names),
        holed=any(not sheet.values.all() for sheet in solidities),
        pinched=model.grid.shape[2] > 1 and pinch_out(model.surfaces),
        first_kinked=_first_linear_axis(model),
    )


def _degrees(model: "GriddedModel") -> tuple[int, int, int]:
    """On a reference model speed is linear in depth, as it is there."""
    degree = DEGREES[model.interpolation]
    return degree, degree, 1 if model.reference else degree


def _first_linear_axis(model: "GriddedModel") -> int:
    """The axis from which speed is only linear between the nodes; 3 if there is none."""
    degrees = _degrees(model)
    return degrees.index(1) if 1 in degrees and not model.anisotropic else 3


def _solid(model: "GriddedModel", name: str, layer: int) -> Mask:
    index, part = model.slabs[layer]
    velocity = model.node_velocities[name][index][..., part]
    if model.interfaces is None:
        return velocity > 0
    return solid_nodes(model.grid, velocity, *model.surfaces[layer : layer + 2])


def _field_sheet(model: "GriddedModel", name: str, layer: int) -> Sheet:
    if name not in model.values:
        return _constant_sheet(np.nan if name in ("qp", "qs") else 0.0)
    index, part = model.slabs[layer]
    depth = model.grid.axes[DEPTH][part]
    values = model.node_velocities.get(name, model.values[name])[index][..., part]
    if name in ("qp", "qs"):
        return sheet_on(model.grid, depth, np.divide(1, values, out=np.zeros_like(values), where=values > 0), TRILINEAR)
    if name in VELOCITIES:
        values = nearest_filled(values, values > 0, model.grid.steps_km)
    return bounded(sheet_on(model.grid, depth, values, _degrees(model)))


def _solidity_sheet(model: "GriddedModel", name: str, layer: int) -> Sheet:
    if name not in model.values or (solid := _solid(model, name, layer)).all():
        return _constant_sheet(1.0)
    return sheet_on(model.grid, model.grid.axes[DEPTH][model.slabs[layer][1]], 1.0 * solid, TRILINEAR)
