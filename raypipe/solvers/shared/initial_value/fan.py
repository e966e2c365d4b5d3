"""Fans of rays from one source."""

import numpy as np

from raypipe.models.gridded.medium import outside_km
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers, Records, kernel, wide
from raypipe.numerics.vectors import Vector, load
from raypipe.phases.grid_legs import GridLeg
from raypipe.results.status import FLAGS_DTYPE, Status
from raypipe.solvers.shared.initial_value.equations import (
    PARAXIAL_1,
    LENGTH,
    PARAXIAL_2,
    STATE_SIZE,
    T_STAR,
    P,
    Tracer,
    X,
    make_tracer,
)
from raypipe.solvers.shared.initial_value.integrator import (
    BLOCKED,
    GOING,
    LEFT,
    NO_TARGET,
    RAY,
    SINGULAR,
    advance,
    start,
)
from raypipe.solvers.shared.paths import Paths, Rays, append_points


def fan_rays(
    model: GriddedModel, legs: tuple[GridLeg, ...], source: Floats, directions: Floats, until: float | None
) -> tuple[Rays, Paths]:
    """Rays in given directions. One that leaves the grid ends on its face."""
    lossy, count = model.lossy, len(directions)
    tracer = make_tracer(model.medium, legs, lossy, 1e-6, 0.5)._replace(between_points_km=np.inf)
    until = until or 3 * float(model.grid.extents_km.max()) * sum(model.mean_slowness(leg.wave) for leg in legs)
    states, records, counts = np.empty((count, 2, STATE_SIZE)), np.empty(count, RAY), np.empty(count, np.int64)
    points = _shoot_all(tracer, model.grid.position(source), directions, until, states, records, counts)
    (first, last), state = states.swapaxes(0, 1), records["state"][:, None]
    status = np.select([state == SINGULAR, state == BLOCKED], [Status.SHEAR_SINGULARITY, Status.NO_SUCH_RAY], Status.OK)
    section = np.abs(
        (np.cross(last[:, PARAXIAL_1 : PARAXIAL_1 + 3], last[:, PARAXIAL_2 : PARAXIAL_2 + 3]) * last[:, P:LENGTH]).sum(axis=1)
    )
    more = {
        "ray_length_km": last[:, LENGTH],
        "t_star": last[:, T_STAR] if lossy else np.full(count, np.nan),
        "spreading": np.sqrt(section / np.linalg.norm(last[:, P:LENGTH], axis=1)),
        "caustic_count": records["caustics"].astype(np.int64),
    }
    time, codes = np.where(status == Status.OK, records["time"][:, None], np.nan), status.astype(np.uint8)
    columns = {name: values[:, None] for name, values in more.items()}
    flags = np.zeros(codes.shape, FLAGS_DTYPE)
    return Rays(time, first[:, None, P:LENGTH], last[:, None, P:LENGTH], codes, flags, columns), Paths(counts, points)


@kernel(allocates=True)
def _shoot_all(
    tracer: Tracer, source: Vector, directions: Floats, until: float, states: Floats, rays: Records, counts: Integers
) -> Floats:
    kept, used, points, margin = np.empty((0, 5)), 0, np.empty((20_001, 5)), 1e-7
    for index in range(len(rays)):
        y, ray = states[index, 1], rays[index]
        start(tracer, source, load(directions[index]), states[index, 0], ray)
        start(tracer, source, load(directions[index]), y, ray)
        advance(tracer, y, ray, until, NO_TARGET, margin, points)
        count = wide(ray["points"])
        if ray["state"] == LEFT:  # go back to the last point inside, and halve the way to the face
            inside, outside = points[count - 2, 3], ray["time"]
            start(tracer, source, load(directions[index]), y, ray)
            advance(tracer, y, ray, inside, NO_TARGET, np.inf, points[:0])
            for _ in range(30):
                trial, record = y.copy(), rays[index : index + 1].copy()
                advance(tracer, trial, record[0], (ray["time"] + outside) / 2, NO_TARGET, np.inf, points[:0])
                if record[0]["state"] != GOING or outside_km(tracer.medium, load(trial, X)) > 0:
                    outside = record[0]["time"]
                else:
                    rays[index] = record[0]
                    for at in range(STATE_SIZE):
                        y[at] = trial[at]
            ray["state"] = LEFT
            points[count - 1, 0], points[count - 1, 1], points[count - 1, 2], points[count - 1, 3] = (
                *load(y, X),
                ray["time"],
            )
        counts[index], kept, used = count, append_points(kept, used, points[:count]), used + count
    return kept[:used]
