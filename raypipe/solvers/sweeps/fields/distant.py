"""A source outside a spherical grid: its wave is traced to the grid's faces through a radial model.

The last legs of a phase such as Pms or PPvms lie between the grid's own surfaces, and are swept in turn. Each
starts from its surface, and from the faces through which the same wave comes in from outside.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter

from raypipe.errors import PhaseError
from raypipe.geography.geodesy import geographic
from raypipe.models.gridded.grid import DEPTH, Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.radial import RadialModel
from raypipe.numerics.kernel import Floats, Integers
from raypipe.phases import Naming, parse_phase
from raypipe.phases.grammar import NUMBER
from raypipe.phases.grid_legs import GridLeg
from raypipe.phases.routes import Course, End, Leg
from raypipe.results.columns import Columns
from raypipe.solvers.depth_only.reference_rays.solver import reference_solver
from raypipe.solvers.shared.call import Pairs, PhaseRequest
from raypipe.solvers.sweeps.fields.field import Field
from raypipe.solvers.sweeps.lattice import Seeds
from raypipe.solvers.sweeps.schemes import refuse_face_nodes
from raypipe.solvers.sweeps.sweeper import Sweeper

# A name's last leg, with the conversion or reflection that starts it.
_LAST_LEG = re.compile(rf"(?:{NUMBER}[+-]|[v^]?(?:m|{NUMBER}))?[PSps](?:ed)?$")
# An interface of the reference stands for one of the grid's whose mean depth is within this part of its own.
_SAME_INTERFACE = 0.1


class DistantLeg(NamedTuple):
    leg: GridLeg
    wave: PhaseRequest  # the phase, in the radial model, of the wave that has come this far


def distant_legs(model: GriddedModel, reference: RadialModel, phase: str, naming: Naming) -> list[DistantLeg]:
    routes = parse_phase(phase, naming, reference.landmarks).routes
    if not routes or routes[0].velocity:
        raise PhaseError(f"model {reference.name} has no body wave {phase!r}")
    route_legs = list(routes[0].legs)
    bottom = model.grid.axes[DEPTH][-1]
    # Legs are taken off the end of the name for as long as they start inside the grid.
    inside: list[tuple[Leg, str]] = []
    name = phase
    while (
        len(route_legs) > 1
        and route_legs[-1].course in (Course.UP, Course.DOWN)
        and _starts_above(route_legs[-1], bottom)
    ):
        if route_legs[-2].course > Course.TURN:  # a head wave or a diffraction comes in as one wave
            break
        route_leg = route_legs.pop()
        inside.insert(0, (route_leg, name + "ed" * (route_leg.course == Course.DOWN and not name.endswith("ed"))))
        name = _LAST_LEG.sub("", name)

    # What is left comes in from outside as one wave, up to the first of those legs' surfaces.
    layers = len(model.slabs)
    surfaces = [_surface_number(model, reference, route_leg.start, phase) for route_leg, _ in inside]
    ends = [*surfaces, -1]
    falls = bool(inside) and route_legs[-1].course == Course.DOWN
    top = ends[0] if inside and not falls else 0
    incident = GridLeg(route_legs[-1].wave, top, ends[0] if falls else layers, end=ends[0], from_below=not falls)
    legs = [DistantLeg(incident, PhaseRequest(name + "ed" * falls, naming))]
    for (route_leg, name), start, end in zip(inside, surfaces, ends[1:], strict=True):
        rises = route_leg.course == Course.UP
        top, bottom = (max(end, 0), start) if rises else (start, layers if end < 0 else end)
        legs.append(
            DistantLeg(GridLeg(route_leg.wave, top, bottom, start, rises, end, rises), PhaseRequest(name, naming))
        )
    return legs


def _starts_above(route_leg: Leg, depth: float) -> bool:
    return not isinstance(route_leg.start, End) and route_leg.start < depth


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


def distant_fields(sweeper: Sweeper, sources: Floats, reference: RadialModel, legs: list[DistantLeg]) -> list[Field]:
    refuse_face_nodes(sweeper.scheme)
    fields: list[Field] = []
    for leg, wave in legs:
        seeds = [_on_faces(sweeper, source, reference, leg, wave) for source in sources]
        for at, incident in enumerate(fields):
            nodes, times = sweeper.from_interface(incident, leg)
            seeds[at] = Seeds(np.append(seeds[at].nodes, nodes), np.append(seeds[at].times, times))
        fields = sweeper.spread(leg, seeds)
    return [_where_it_exists(*each, reference, legs[-1].wave) for each in zip(fields, sources, strict=True)]


def _where_it_exists(field: Field, source: Floats, reference: RadialModel, wave: PhaseRequest) -> Field:
    """Where a phase ends inside the grid, its wave is diffracted on into the shadow. That is no ray of the phase."""
    grid = field.grid
    columns = grid.at_depths(grid.axes[DEPTH][[0, -1]]).nodes()
    exists = np.isfinite(radial_arrivals(grid, source, reference, wave, columns)["time"])
    exists = exists.reshape(*grid.shape[:2], 2)
    if (exists == exists[0, 0]).all():
        return field
    exists = np.isfinite(radial_arrivals(grid, source, reference, wave, grid.nodes())["time"])
    # The last two columns before the shadow are late, since their rays come in between the last seed and its edge.
    exists = minimum_filter(exists.reshape(grid.shape), (5, 5, 1), mode="nearest")
    return Field(grid, np.where(exists, field.times, np.nan), None)


def radial_arrivals(grid: Grid, source: Floats, reference: RadialModel, request: PhaseRequest, at: Floats) -> Columns:
    """A phase from a source to some coordinates, in the radial model. Their latitudes are geocentric."""
    pairs = radial_pairs(grid, source, at)
    if request.corrections:  # these take a geographic latitude
        on_map = (float(geographic(source[0], reference.flattening)), source[1])
        pairs = replace(pairs, source_position=np.tile(on_map, (len(at), 1)))
    arrivals = reference_solver(reference).arrivals(request, pairs)
    return {name: values[:, 0] for name, values in arrivals.items()}


def radial_pairs(grid: Grid, source: Floats, at: Floats) -> Pairs:
    count = len(at)
    heading = grid.frames(source[None])[0, :2] @ (grid.positions(at) - grid.positions(source)).T
    return Pairs(
        source_depth=np.full(count, source[DEPTH]),
        receiver_depth=at[:, DEPTH].copy(),
        distance=np.degrees(grid.apart_km(at, source) / grid.radius),
        azimuth=np.degrees(np.arctan2(*heading)),
        source_position=np.tile(source[:2], (count, 1)),
        elevation=np.zeros(count),
    )


def _on_faces(sweeper: Sweeper, source: Floats, reference: RadialModel, leg: GridLeg, wave: PhaseRequest) -> Seeds:
    """The radial model's times at those nodes of the faces where the wave is coming in."""
    grid = sweeper.nodes
    numbers = np.arange(grid.size).reshape(grid.shape)
    nodes, times = [], []

    def arrival(rows: Integers) -> Floats:
        indices = np.unravel_index(rows, grid.shape)
        at = np.column_stack([axis[index] for axis, index in zip(grid.axes, indices, strict=True)])
        return radial_arrivals(grid, source, reference, wave, at)["time"]

    for place, side in np.argwhere(np.isfinite(grid.bounds)):
        if place == 2 and leg.start >= 0:
            continue
        face, inner = (numbers.take(at, place).ravel() for at in ((-1, -2) if side else (0, 1)))
        time = arrival(face)
        incoming = ~(arrival(inner) <= time) & np.isfinite(time)
        nodes.append(face[incoming])
        times.append(time[incoming])
    return Seeds(np.concatenate([np.empty(0, np.int64), *nodes]), np.concatenate([np.empty(0), *times]))
