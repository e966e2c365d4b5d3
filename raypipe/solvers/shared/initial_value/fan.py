"""Fans of rays from one source: the initial value problem alone."""

import numpy as np

from raypipe.models.gridded.medium import outside_km
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Records, kernel, wide
from raypipe.numerics.vectors import Vector, load, store
from raypipe.phases.grid_legs import GridLeg
from raypipe.results.status import FLAGS_DTYPE, Status
from raypipe.solvers.shared.initial_value.equations import (
    LENGTH,
    PARAXIAL_1,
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
    MOST_STEPS,
    NO_TARGET,
    RAY,
    SINGULAR,
    advance,
    start,
)
from raypipe.solvers.shared.paths import POINT, Paths, append_points
from raypipe.solvers.shared.rays import Rays

# A fan is for drawing and for checking other methods, so its steps are short, and their error a tiny part of a cell.
_TOLERANCE, _STEP_CELLS = 1e-6, 0.5
# Unless it is told, a ray stops after the time of this many crossings of the model for each leg.
_CROSSINGS = 3
# A ray has left the grid when it is this far beyond it, in km. Its last step is then halved this often.
_BEYOND_KM, _HALVINGS = 1e-7, 30


def fan_rays(
    model: GriddedModel, legs: tuple[GridLeg, ...], source: Floats, directions: Floats, until: float | None
) -> tuple[Rays, Paths]:
    """Rays in given directions. One that leaves the grid ends on its face."""
    count = len(directions)
    tracer = make_tracer(model.medium, legs, model.lossy, _TOLERANCE, _STEP_CELLS)._replace(between_points_km=np.inf)
    slowness = sum(model.mean_slowness(leg.wave) for leg in legs)
    until = until or _CROSSINGS * float(model.grid.extents_km.max()) * slowness
    first, last = np.empty((2, count, STATE_SIZE))
    records = np.empty(count, RAY)
    points = _shoot_all(tracer, model.grid.position(source), directions, until, first, last, records)

    state = records["state"][:, None]
    status = np.select([state == SINGULAR, state == BLOCKED], [Status.SHEAR_SINGULARITY, Status.NO_SUCH_RAY], Status.OK)
    leaving, arriving = _vectors(first, P), _vectors(last, P)
    tube = np.abs((np.cross(_vectors(last, PARAXIAL_1), _vectors(last, PARAXIAL_2)) * arriving).sum(axis=1))
    more = {
        "ray_length_km": last[:, LENGTH],
        "t_star": last[:, T_STAR] if model.lossy else np.full(count, np.nan),
        "spreading": np.sqrt(tube / np.linalg.norm(arriving, axis=1)),
        "caustic_count": records["caustics"].astype(np.int64),
    }
    rays = Rays(
        time=np.where(status == Status.OK, records["time"][:, None], np.nan),
        leaving=leaving[:, None],
        arriving=arriving[:, None],
        status=status.astype(np.uint8),
        flags=np.zeros(status.shape, FLAGS_DTYPE),
        more={name: values[:, None] for name, values in more.items()},
    )
    return rays, Paths(records["points"].astype(np.int64), points)


def _vectors(states: Floats, part: int) -> Floats:
    return states[:, part : part + 3]


@kernel(allocates=True)
def _shoot_all(
    tracer: Tracer, source: Vector, directions: Floats, until: float, first: Floats, last: Floats, rays: Records
) -> Records:
    """Fill each ray's `first` and `last` state, and return the points of them all."""
    points, kept = np.empty(MOST_STEPS + 1, POINT), np.empty(0, POINT)
    used = 0
    for index in range(len(rays)):
        direction, y, ray = load(directions[index]), last[index], rays[index]
        start(tracer, source, direction, first[index], ray)
        start(tracer, source, direction, y, ray)
        advance(tracer, y, ray, until, NO_TARGET, _BEYOND_KM, points)
        count = wide(ray["points"])
        if ray["state"] == LEFT:
            _end_on_face(tracer, source, direction, y, rays[index : index + 1], points[:count])
        ray["points"] = count
        kept = append_points(kept, used, points[:count])
        used += count
    return kept[:used]


@kernel(allocates=True)
def _end_on_face(
    tracer: Tracer, source: Vector, direction: Vector, y: Floats, one_ray: Records, points: Records
) -> None:
    """Trace a ray again to its last point inside the grid, and halve the way from there to the face."""
    ray, end = one_ray[0], points[len(points) - 1]
    inside, outside = points[len(points) - 2]["time"], ray["time"]
    start(tracer, source, direction, y, ray)
    advance(tracer, y, ray, inside, NO_TARGET, np.inf, points[:0])
    for _ in range(_HALVINGS):
        trial_y, trial = y.copy(), one_ray.copy()
        advance(tracer, trial_y, trial[0], (ray["time"] + outside) / 2, NO_TARGET, np.inf, points[:0])
        if trial[0]["state"] != GOING or outside_km(tracer.medium, load(trial_y, X)) > 0:
            outside = trial[0]["time"]
        else:
            one_ray[0] = trial[0]
            for at in range(STATE_SIZE):
                y[at] = trial_y[at]
    ray["state"] = LEFT
    store(end["position"], 0, load(y, X))
    end["time"] = ray["time"]
