"""Delays of converted waves, for receiver functions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from raypipe.api.arguments import flattened, numbers
from raypipe.api.questions import Question, Where
from raypipe.errors import InputError
from raypipe.models.base import DepthModel, depth_model
from raypipe.models.load import ModelSource, load_model
from raypipe.numerics.kernel import Floats, Integers
from raypipe.phases import parse_phase
from raypipe.prediction.paths import placed
from raypipe.results.columns import Columns
from raypipe.results.datasets import dataset, variable
from raypipe.results.status import Status
from raypipe.solvers.depth_only.conversions import MODES, Column, Mode, column_of, from_point_source, legs
from raypipe.solvers.shared.call import PhaseRequest


class _Incident(NamedTuple):
    """The direct wave at each station."""

    wave: int
    p: Floats  # in s/rad, or in layers s/km
    station_depth: Floats
    status: np.ndarray
    question: Question | None = None  # that it answers, unless it is a plane wave
    time: Floats | None = None


def conversion_delays(
    model: ModelSource,
    depths_km: ArrayLike,
    phase: str = "P",
    *,
    slowness_s_per_km: ArrayLike | None = None,
    distance_deg: ArrayLike | None = None,
    source_depth_km: ArrayLike = 0.0,
    receiver_depth_km: ArrayLike = 0.0,
    source: ArrayLike | None = None,
    receiver: ArrayLike | None = None,
    geometry: str = "geographic",
) -> xr.Dataset:
    """How long Ps and its multiples come after P, and where they convert. A depth needs no interface.

    Args:
        model: A radial or a layered model, or whatever `load_model` takes.
        depths_km: The depths of conversion, in km below sea level.
        phase: The incident wave, by its IASPEI name. One that arrives as S gives Sp, whose delay is negative.
        slowness_s_per_km: That of a plane wave, at sea level. It is the only way to ask in layers.
        distance_deg, source_depth_km, receiver_depth_km, source, receiver, geometry: In the place of a slowness, as in
            `travel_times`. Each mode then has its own ray from the source. Multiples bounce at the receiver's depth.

    Returns:
        `delay` (s), `slowness`, `status` and `offset_km` over (pair, depth, mode). The modes are Ps, PpPs and PpSs,
        which has the time of PsPs. The offset is along the surface, from the station to where the last leg leaves the
        depth; coordinates add that point's `latitude` and `longitude`.

    Example:
        >>> found = conversion_delays("iasp91", [35, 410, 660], distance_deg=67)
        >>> found["delay"].sel(mode="Ps").values.round(1)
        array([[ 4.4, 44. , 67.9]])
    """
    earth = depth_model(load_model(model), "conversions need a radial or a layered model")
    depths = numbers("depths_km", depths_km).ravel()
    if not (len(depths) and (np.abs(depths) < earth.radius_km).all()):
        raise InputError("depths_km must be one depth or more inside the planet")
    where = Where(distance_deg, None, source_depth_km, receiver_depth_km, source, receiver, geometry)
    incident = _incident(earth, phase, slowness_s_per_km, where)
    column = column_of(earth, float(np.nanmin(incident.station_depth, initial=0)), float(depths.max()))
    modes = MODES[incident.wave]
    parts = [_converted(column, mode, incident, depths) for mode in modes.values()]
    shape = (len(incident.p), len(depths), len(modes))
    columns = {name: np.stack([part[name] for part in parts], axis=-1).reshape(shape) for name in parts[0]}
    if incident.question and incident.question.on_map:
        columns |= _on_map(incident.question, columns["offset_km"])
    found = dataset(("pair", "depth", "mode"), columns)
    return found.assign_coords(
        depth=variable("depth", "depth", depths), mode=variable("mode", "mode", np.array([*modes], object))
    )


def _incident(model: DepthModel, phase: str, slowness: ArrayLike | None, where: Where) -> _Incident:
    routes = parse_phase(phase, "iaspei", model.landmarks).routes
    if not routes or routes[0].velocity:
        raise InputError(f"the model has no body wave {phase}")
    wave = routes[0].legs[-1].wave
    has_source = any(each is not None for each in (where.distance_deg, where.source, where.receiver))
    if has_source == (slowness is not None) or (has_source and not model.is_spherical):
        raise InputError("give slowness_s_per_km; or in a radial model, distance_deg or source and receiver")
    if has_source:
        question = Question(model, phase, PhaseRequest(phase), where)
        direct = {name: values[:, 0] for name, values in question.arrivals().items()}
        p = np.degrees(direct["slowness"])
        return _Incident(wave, p, question.pairs.receiver_depth, direct["status"], question, direct["time"])
    given = {"slowness_s_per_km": slowness, "receiver_depth_km": where.receiver_depth_km}
    p, depth = flattened(**{name: numbers(name, values) for name, values in given.items()})
    if ((p < 0) | (p > 1)).any():
        raise InputError("slowness_s_per_km lies from 0 to 1; divide one in s/degree by 111.195")
    status = np.where(np.isnan(p + depth), Status.MISSING_COORDINATE, Status.OK)
    return _Incident(wave, p * (model.radius_km if model.is_spherical else 1), depth, status)


def _converted(column: Column, mode: Mode, incident: _Incident, depths: Floats) -> Columns:
    """Over the pairs and their depths, flattened."""
    pair = np.arange(len(incident.p)).repeat(len(depths))
    p, top, bottom = incident.p[pair], incident.station_depth[pair], np.tile(depths, len(incident.p))
    if (question := incident.question) is None or incident.time is None:
        delay = legs(column, mode.legs, p, top, bottom)[0] - legs(column, _one(incident.wave), p, top, bottom)[0]
        is_astray = np.zeros(len(p), bool)
    else:

        def rising(rows: Integers, short: Floats) -> tuple[Floats, Floats]:
            pairs = question.pairs.take(pair[rows])
            pairs = replace(pairs, receiver_depth=bottom[rows], distance=pairs.distance - np.degrees(short))
            found = question.solver.arrivals(question.request, pairs)
            rises = np.where(found["incidence_angle"][:, 0] <= 90, 1.0, np.nan)
            return rises * found["time"][:, 0], rises * np.degrees(found["slowness"][:, 0])

        time, p, is_astray = from_point_source(column, mode, rising, p, top, bottom)
        delay = time - incident.time[pair]
    p = np.where(np.isnan(delay), np.nan, p)
    faults = [incident.status[pair] != Status.OK, is_astray, np.isnan(delay)]
    status = np.select(faults, [incident.status[pair], Status.NOT_CONVERGED, Status.NO_SUCH_RAY], Status.OK)
    offset = legs(column, _one(mode.last_wave), p, top, bottom)[1] * (column.radius or 1) + 0 * p
    slowness = {"slowness": np.radians(p)} if column.radius else {"slowness_km": p}
    return {"delay": delay, **slowness, "offset_km": offset, "status": status.astype(np.uint8)}


def _one(wave: int) -> tuple[int, int]:
    return 1 - wave, wave


def _on_map(question: Question, offset_km: Floats) -> Columns:
    """Back from each station along its ray."""
    back = replace(
        question.pairs, azimuth=question.bearings["back_azimuth"], source_position=question.pairs.receiver_position
    )
    rays = {
        "point_count": np.full(len(back), np.prod(offset_km.shape[1:])),
        "arc_deg": question.arrivals()["arc_deg"][:, 0],
    }
    points = placed(
        question.planet, back, rays, {"distance_deg": np.degrees(offset_km.ravel() / question.planet.radius_km)}
    )
    return {name: points[name].reshape(offset_km.shape) for name in ("latitude", "longitude")}
