"""A source outside a spherical grid: its wave is traced to the grid's faces through a radial model.

The last legs of a phase such as Pms or PPvms lie between the grid's own surfaces, and are swept as stages. Each
stage starts from its surface, and from the faces through which the same wave comes in from outside.
"""

import re
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter

from raypipe.errors import PhaseError
from raypipe.models.gridded.grid import Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.radial import RadialModel
from raypipe.numerics.kernel import Floats, Integers
from raypipe.phases import parse_phase
from raypipe.phases.grammar import NUMBER
from raypipe.phases.grid_legs import Stage
from raypipe.phases.routes import Course, End, Leg
from raypipe.results.columns import Columns
from raypipe.solvers.depth_only.reference_rays.solver import reference_solver
from raypipe.solvers.shared.call import Pairs, Request
from raypipe.solvers.sweeps.fields.field import Field
from raypipe.solvers.sweeps.lattice import Seeds
from raypipe.solvers.sweeps.sweeper import Sweeper

# A name's last leg, with the conversion or reflection that starts it.
_LAST_LEG = re.compile(rf"(?:{NUMBER}[+-]|[v^]?(?:m|{NUMBER}))?[PSps](?:ed)?$")
# An interface of the reference stands for one of the grid's whose mean depth is within this part of its own.
_SAME_INTERFACE = 0.1


class DistantStage(NamedTuple):
    stage: Stage
    phase: str  # the name, in the radial model, of the wave that has come this far


def distant_stages(model: GriddedModel, reference: RadialModel, phase: str) -> list[DistantStage]:
    routes = parse_phase(phase, "iaspei", reference.landmarks).routes
    if not routes:
        raise PhaseError(f"model {reference.name} has no phase {phase!r}")
    legs, bottom = list(routes[0].legs), model.grid.axes[2][-1]
    inside: list[tuple[Leg, str]] = []
    name = phase
    while len(legs) > 1 and legs[-1].course in (Course.UP, Course.DOWN) and _starts_above(legs[-1], bottom):
        if legs[-2].course > Course.TURN:  # a head wave or a diffraction comes in as one wave
            break
        leg = legs.pop()
        inside.insert(0, (leg, name + "ed" * (leg.course == Course.DOWN and not name.endswith("ed"))))
        name = _LAST_LEG.sub("", name)

    layers = len(model.slabs)
    surfaces = [_surface_number(model, reference, leg.start, phase) for leg, _ in inside]
    ends = [*surfaces, -1]
    falls = bool(inside) and legs[-1].course == Course.DOWN
    top = ends[0] if inside and not falls else 0
    incident = Stage(legs[-1].wave, top, ends[0] if falls else layers, end=ends[0], from_below=not falls)
    stages = [DistantStage(incident, name + "ed" * falls)]
    for (leg, name), start, end in zip(inside, surfaces, ends[1:], strict=True):
        rises = leg.course == Course.UP
        top, bottom = (max(end, 0), start) if rises else (start, layers if end < 0 else end)
        stages.append(DistantStage(Stage(leg.wave, top, bottom, start, rises, end, rises), name))
    return stages


def _starts_above(leg: Leg, depth: float) -> bool:
    return not isinstance(leg.start, End) and leg.start < depth


def _surface_number(model: GriddedModel, reference: RadialModel, depth: float | End, phase: str) -> int:
    assert not isinstance(depth, End)
    if depth == reference.landmarks.moho and np.isfinite(model.landmarks.moho):
        return int(model.landmarks.moho)
    means = np.array([each.mean() for each in model.surfaces[:-1]])
    if depth == 0 and (means[0] <= 0 or model.ground is not None):
        return 0
    apart = np.abs(means[1:] - depth)
    if not (apart <= _SAME_INTERFACE * depth).any():
        raise PhaseError(f"phase {phase!r} needs a surface at {depth:g} km, and model {model.name} has none there")
    return int(apart.argmin()) + 1


def distant_field(sweeper: Sweeper, source: Floats, reference: RadialModel, stages: list[DistantStage]) -> Field:
    sweeper.refuse_face_nodes()
    fields: list[Field] = []
    for stage, phase in stages:
        seeds = [_on_faces(sweeper, source, reference, stage, phase)]
        seeds += [sweeper.from_interface(field, stage) for field in fields[-1:]]
        fields.append(sweeper.spread(stage, Seeds(*map(np.concatenate, zip(*seeds, strict=True)))))
    return _where_it_exists(fields[-1], source, reference, stages[-1].phase)


def _where_it_exists(field: Field, source: Floats, reference: RadialModel, phase: str) -> Field:
    """Where a phase ends inside the grid, its wave is diffracted on into the shadow. That is no ray of the phase."""
    grid = field.grid
    columns = grid.at_depths(grid.axes[2][[0, -1]]).nodes()
    exists = np.isfinite(radial_arrivals(grid, source, reference, Request(phase), columns)["time"])
    exists = exists.reshape(*grid.shape[:2], 2)
    if (exists == exists[0, 0]).all():
        return field
    exists = np.isfinite(radial_arrivals(grid, source, reference, Request(phase), grid.nodes())["time"])
    # The last two columns before the shadow are late, since their rays come in between the last seed and its edge.
    exists = minimum_filter(exists.reshape(grid.shape), (5, 5, 1), mode="nearest")
    return Field(grid, np.where(exists, field.times, np.nan), None)


def radial_arrivals(grid: Grid, source: Floats, reference: RadialModel, request: Request, at: Floats) -> Columns:
    """A phase from a source to some coordinates, in the radial model."""
    count = len(at)
    heading = grid.frames(source[None])[0, :2] @ (grid.positions(at) - grid.positions(source)).T
    pairs = Pairs(
        source_depth=np.full(count, source[2]),
        receiver_depth=at[:, 2].copy(),
        distance=np.degrees(grid.apart_km(at, source) / grid.radius),
        azimuth=np.degrees(np.arctan2(*heading)),
        source_position=np.tile(source[:2], (count, 1)),
        elevation=np.zeros(count),
    )
    return {name: values[:, 0] for name, values in reference_solver(reference).arrivals(request, pairs).items()}


def _on_faces(sweeper: Sweeper, source: Floats, reference: RadialModel, stage: Stage, phase: str) -> Seeds:
    """The radial model's times at those nodes of the faces where the wave is coming in."""
    grid = sweeper.nodes
    numbers, nodes, times = np.arange(grid.size).reshape(grid.shape), [], []

    def arrival(rows: Integers) -> Floats:
        indices = np.unravel_index(rows, grid.shape)
        at = np.column_stack([axis[index] for axis, index in zip(grid.axes, indices, strict=True)])
        return radial_arrivals(grid, source, reference, Request(phase), at)["time"]

    for place, side in np.argwhere(np.isfinite(grid.bounds)):
        if place == 2 and stage.start >= 0:
            continue
        face, inner = (numbers.take(at, place).ravel() for at in ((-1, -2) if side else (0, 1)))
        time = arrival(face)
        incoming = ~(arrival(inner) <= time) & np.isfinite(time)
        nodes.append(face[incoming])
        times.append(time[incoming])
    return Seeds(np.concatenate([np.empty(0, np.int64), *nodes]), np.concatenate([np.empty(0), *times]))
