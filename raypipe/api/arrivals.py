"""Times and paths of named phases in models that vary with depth alone."""

from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from raypipe.api.arguments import numbers
from raypipe.api.questions import Phases, Question, Where
from raypipe.errors import InputError
from raypipe.models.load import ModelSource, load_model
from raypipe.models.radial import RadialModel
from raypipe.phases import Naming
from raypipe.results.columns import Columns
from raypipe.results.datasets import dataset, over_pairs, with_points
from raypipe.settings.declaration import checked
from raypipe.settings.prediction import RaySampling
from raypipe.solvers.shared.call import PhaseRequest, Sampling


def travel_times(
    model: ModelSource,
    phase: Phases = "P",
    *,
    distance_deg: ArrayLike | None = None,
    distance_km: ArrayLike | None = None,
    slowness: ArrayLike | None = None,
    takeoff_angle: ArrayLike | None = None,
    source_depth_km: ArrayLike = 0.0,
    receiver_depth_km: ArrayLike = 0.0,
    source: ArrayLike | None = None,
    receiver: ArrayLike | None = None,
    geometry: str = "geographic",
    naming: Naming = "iaspei",
    all_arrivals: bool = False,
    amplitudes: bool = False,
    derivatives: bool = False,
) -> xr.Dataset:
    """The arrivals of a phase in a radial, a layered or a tabulated model.

    The phase, distances and depths broadcast, and are flattened to the dimension `pair`.

    Args:
        model: A model, or whatever `load_model` takes.
        phase: A name, or one for each pair. "ttp", "tts", "ttp+", "tts+", "ttbasic" and "ttall" are TauP's groups.
        distance_deg: In degrees. One over 180 asks for the ray along the major arc.
        distance_km: In km, in the place of `distance_deg`.
        slowness: In a radial model, the ray's slowness in s/degree, in the place of a distance, which comes back as
            `distance_deg`. If the phase has two such rays, the one that leaves downward is given.
        takeoff_angle: Likewise, its angle at the source in degrees from straight down.
        source_depth_km: In km below sea level.
        receiver_depth_km: The same.
        source: (depth, latitude, longitude), in the place of a distance and depths. Each of the three may be an
            array; or give a list or an array of points.
        receiver: The same.
        geometry: How those are placed: "geographic" as in `residuals`, though with no correction for ellipticity;
            or "sphere", as in TauP.
        naming: How names are read: "iaspei", "isc" or "taup".
        all_arrivals: Whether to give every arrival, earliest first along the dimension `arrival`, or only the first.
        amplitudes: Whether to add `t_star` (s), `spreading`, `coefficient` and `normalised_coefficient`.
        derivatives: Whether to add `dt_dvp` and `dt_dvs` for each of a layered model's layers.

    Returns:
        `time` (s), `slowness` (s/degree, or s/km in layers), `takeoff_angle` (degrees from straight down),
        `incidence_angle` (from straight up), `dt_ddepth` (s/km), `branch`, `status` and `flags`. A pair without an
        arrival has NaN, and a `status` that says why. Coordinates add the distance, `azimuth` and `back_azimuth`.

    Example:
        >>> travel_times("ak135", "P", distance_deg=[30, 60], source_depth_km=100)["time"].values.round(1)
        array([359.1, 596. ])
    """
    where = Where(
        distance_deg,
        distance_km,
        source_depth_km,
        receiver_depth_km,
        source,
        receiver,
        geometry,
        slowness,
        takeoff_angle,
    )
    request = PhaseRequest("P", naming, all_arrivals, amplitudes, derivatives)
    question = Question(load_model(model), phase, request, where)
    found = over_pairs(question.arrivals(), all_arrivals)
    return found.assign(dataset("pair", question.bearings).data_vars) if question.on_map else found


def ray_paths(
    model: ModelSource,
    phase: Phases = "P",
    *,
    distance_deg: ArrayLike | None = None,
    distance_km: ArrayLike | None = None,
    slowness: ArrayLike | None = None,
    takeoff_angle: ArrayLike | None = None,
    source_depth_km: ArrayLike = 0.0,
    receiver_depth_km: ArrayLike = 0.0,
    source: ArrayLike | None = None,
    receiver: ArrayLike | None = None,
    geometry: str = "geographic",
    step_km: float | None = None,
    naming: Naming = "iaspei",
    all_arrivals: bool = False,
    method: Literal["auto", "fan"] = "auto",
    corners: bool = False,
) -> xr.Dataset:
    """Points along the rays of `travel_times`, at equal steps from the source, and at the receiver.

    Args:
        model, phase, distance_deg, distance_km, slowness, takeoff_angle, source_depth_km, receiver_depth_km, source,
            receiver, geometry, naming, all_arrivals: As in `travel_times`.
        step_km: The path length between points: by default 50 km in a radial model, and 1 km in layers.
        method: "fan" is Comer's scheme as published, for direct P and S beyond the triplications.
        corners: Whether to keep every point at which a ray turns, reflects or refracts. Steps are then uneven, and
            none is longer than `step_km`.

    Returns:
        The rays one after another along the dimension `point`; `point_count` says how many points each has. A point
        has `distance_deg` or `distance_km` from the source, `depth_km`, `time` (s), `path_length_km` and `wave`;
        and with coordinates, `latitude` and `longitude`.

    Example:
        >>> round(ray_paths("ak135", "P", distance_deg=60)["depth_km"].max().item(), -2)
        1500.0
    """
    where = Where(
        distance_deg,
        distance_km,
        source_depth_km,
        receiver_depth_km,
        source,
        receiver,
        geometry,
        slowness,
        takeoff_angle,
    )
    question = Question(model := load_model(model), phase, PhaseRequest("P", naming, all_arrivals), where)
    step = checked(RaySampling, {"step_km": step_km}).step_km or question.solver.usual_step_km
    if method == "auto":
        return _ragged(question, *question.paths(Sampling(step, bool(corners))))
    if method != "fan" or corners or question.is_launched or not isinstance(model, RadialModel):
        needs = "in a radial model, to a distance and without corners"
        raise InputError(f"method must be 'auto', or 'fan' {needs}, not {method!r}")
    from raypipe.solvers.depth_only.takeoff_fan.paths import fan_paths

    return _ragged(question, *fan_paths(model, phase, question.pairs, step))


def pierce_points(
    model: ModelSource,
    phase: Phases = "P",
    *,
    distance_deg: ArrayLike | None = None,
    distance_km: ArrayLike | None = None,
    slowness: ArrayLike | None = None,
    takeoff_angle: ArrayLike | None = None,
    source_depth_km: ArrayLike = 0.0,
    receiver_depth_km: ArrayLike = 0.0,
    source: ArrayLike | None = None,
    receiver: ArrayLike | None = None,
    geometry: str = "geographic",
    depths_km: ArrayLike = (),
    naming: Naming = "iaspei",
    all_arrivals: bool = False,
) -> xr.Dataset:
    """Where rays start, turn, reflect and end, and where they cross an interface or a given depth.

    Args:
        model, phase, distance_deg, distance_km, slowness, takeoff_angle, source_depth_km, receiver_depth_km, source,
            receiver, geometry, naming, all_arrivals: As in `travel_times`.
        depths_km: Depths, in km, whose crossings are wanted as well as the interfaces'.

    Returns:
        Points as in `ray_paths`.

    Example:
        >>> pierce_points("ak135", "PcP", distance_deg=40)["depth_km"].max().item()
        2891.5
    """
    where = Where(
        distance_deg,
        distance_km,
        source_depth_km,
        receiver_depth_km,
        source,
        receiver,
        geometry,
        slowness,
        takeoff_angle,
    )
    question = Question(load_model(model), phase, PhaseRequest("P", naming, all_arrivals), where)
    return _ragged(question, *question.paths(Sampling(pierce_km=tuple(numbers("depths_km", depths_km).ravel()))))


def _ragged(question: Question, rays: Columns, points: Columns) -> xr.Dataset:
    found = over_pairs(rays, question.request.all_arrivals)
    if question.on_map:
        from raypipe.prediction.paths import placed

        count, slots = rays["point_count"].shape
        each_ray = {"arc_deg": np.zeros(count * slots)} | {name: values.ravel() for name, values in rays.items()}
        points = placed(question.planet, question.pairs.take(np.arange(count).repeat(slots)), each_ray, points)
        directions = {name: question.bearings[name] for name in ("azimuth", "back_azimuth")}
        found = found.assign(dataset("pair", directions).data_vars)
    return with_points(found, points)
