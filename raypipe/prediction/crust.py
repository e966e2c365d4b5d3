"""The crustal correction: what a ray gains where it crosses a local crust in the place of the radial model's.

To first order the ray keeps its slowness p, and each crossing changes the delay time τ = ∫ √(1/v² − p²/r²) dz. Under
the local Moho lies the radial model's mantle, continued upward if need be. What the elevation and bounce terms
count already is left out.
"""

import math
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from raypipe.errors import InputError, PhaseError
from raypipe.geography.geodesy import destination
from raypipe.models.crust import Crust
from raypipe.models.radial import RadialModel
from raypipe.numerics.kernel import Floats, Integers, kernel
from raypipe.phases import parse_phase
from raypipe.phases.routes import Course, End
from raypipe.results.columns import Columns, factorized, take
from raypipe.solvers.depth_only.sea_floor import SURFACE_VELOCITIES
from raypipe.solvers.shared.call import Pairs, PhaseRequest, Sampling, Solver

# The radial model is taken in uniform layers of up to this thickness.
_LAYER_KM = 20.0
# A ray that is this much too flat for the mantle never leaves the crust, and has no such correction.
_FLATTEST = 1.02
_AT_SURFACE_KM = 1e-3


class _Columns(NamedTuple):
    """The local crusts and the radial model, as the kernels take them. Slownesses are over (layer, wave)."""

    depths: Floats
    slownesses: Floats
    radial_depths: Floats
    radial: Floats
    mantle: Floats  # the radial model with its mantle continued up to the surface
    radius: float


class _Route(NamedTuple):
    first_wave: int
    last_wave: int
    bounces: int  # how often it is reflected under the surface
    is_depth_phase: bool
    second_wave: int


class CrustCorrection:
    def __init__(self, crust: Crust, solver: Solver) -> None:
        if (radial := solver.radial) is None:
            raise InputError(
                f"`crust` corrects the rays of a radial model, or of one that a grid has as its `reference`; "
                f"{solver.model.name} has a crust of its own"
            )
        self.crust, self._solver, self._model = crust, radial, cast(RadialModel, radial.model)
        self._columns = _Columns(crust.depths, crust.slownesses, *_layers(self._model, crust), self._model.radius)
        self._route = cache(self._find_route)

    def term(self, request: PhaseRequest, arrivals: Columns, pairs: Pairs, bounce_height: Floats) -> Floats:
        """NaN off the crust's grid, and for a ray that stays in the crust."""
        term = np.full(len(pairs), np.nan)
        codes, names = factorized(arrivals["branch"])
        for code, name in enumerate(names):
            if name and (route := self._route(name, request.naming)):
                rows = np.flatnonzero(codes == code)
                own, ends = take(arrivals, rows), pairs.take(rows)
                term[rows] = self._at_ends(route, own, ends)
                if route.is_depth_phase:
                    term[rows] += self._over_source(route, own, ends, bounce_height[rows])
                if route.bounces > route.is_depth_phase:
                    term[rows] += self._at_other_bounces(PhaseRequest(name, request.naming), route, own, ends)
        return term

    def _find_route(self, name: str, naming: str) -> _Route | None:
        marks = self._model.landmarks
        try:  # in a model without an ocean, pwP has the route of pP
            phase = parse_phase(name if marks.sea_floor else name.replace("w", ""), naming, marks)  # type: ignore[arg-type]
        except PhaseError:
            return None
        if not phase.routes or phase.routes[0].velocity:
            return None
        legs = phase.routes[0].legs
        falling = [leg for leg in legs if leg.course != Course.UP]
        bounced = [leg for leg in falling if not isinstance(leg.start, End) and leg.start <= marks.sea_floor]
        is_depth_phase = bool(bounced) and bounced[0] is falling[0]
        return _Route(legs[0].wave, legs[-1].wave, len(bounced), is_depth_phase, (falling or legs)[0].wave)

    def _excess(
        self, columns: Integers, wave: int | Integers, arrivals: Columns, top: Floats, datum: Floats | float
    ) -> Floats:
        """τ in the local crust from a depth `top` down, less that in the radial model from `datum` down."""
        excess = np.empty(len(columns))
        waves, datum = (np.array(np.broadcast_to(each, excess.shape)) for each in (wave, datum))
        _excess(
            self._columns, columns, waves.astype(np.int64), np.degrees(arrivals["slowness"]), top + 0.0, datum, excess
        )
        return excess

    def _at_ends(self, route: _Route, arrivals: Columns, pairs: Pairs) -> Floats:
        """A station of unknown height stands on the crust's surface."""
        assert pairs.source_position is not None and pairs.receiver_position is not None and pairs.elevation is not None
        under_source, under_station = (
            self.crust.columns(*each.T) for each in (pairs.source_position, pairs.receiver_position)
        )
        surface = np.append(self.crust.depths[:, 0], np.nan)[under_station]
        depth = np.where(np.isnan(pairs.elevation), surface, pairs.receiver_depth - pairs.elevation)
        sea_floor = self._model.landmarks.sea_floor
        datum = np.full(len(pairs), sea_floor) if sea_floor else pairs.receiver_depth
        at_station = self._excess(under_station, route.last_wave, arrivals, depth, datum)

        # A ray that leaves upward does not cross what is under its source, which the station or the bounce has counted.
        rises = arrivals["takeoff_angle"] > 90
        if route.is_depth_phase:
            under_source = self._under(pairs, arrivals["bounce_distance_deg"])
        elif not route.bounces:
            under_source = np.where(rises, under_station, under_source)
        at_source = self._excess(under_source, route.first_wave, arrivals, pairs.source_depth, pairs.source_depth)
        return at_station - np.nan_to_num(arrivals["elevation_term"]) + np.where(rises, -at_source, at_source)

    def _under(self, pairs: Pairs, degrees: Floats) -> Integers:
        """The columns at some distance from the sources, on the way to their stations."""
        assert pairs.source_position is not None and pairs.azimuth is not None
        latitude, longitude = pairs.source_position.T
        return self.crust.columns(*destination(latitude, longitude, pairs.azimuth, degrees, self._model.flattening))

    def _over_source(self, route: _Route, arrivals: Columns, pairs: Pairs, height: Floats) -> Floats:
        """A depth phase is reflected at the height that its bounce term has, or else at the radial model's surface."""
        columns, sea_floor = self._under(pairs, arrivals["bounce_distance_deg"]), self._model.landmarks.sea_floor
        depth = np.where(np.isnan(height), sea_floor, -height)
        legs = (
            self._excess(columns, wave, arrivals, depth, sea_floor) for wave in (route.first_wave, route.second_wave)
        )
        return sum(legs) - arrivals["bounce_rate"] * (sea_floor - depth)

    def _at_other_bounces(self, request: PhaseRequest, route: _Route, arrivals: Columns, pairs: Pairs) -> Floats:
        """Those of PP and the like are at the crust's own surface. They are found among the ray's pierce points."""
        sea_floor = self._model.landmarks.sea_floor
        rays, points = self._solver.paths(request, pairs, Sampling(pierce_km=()))
        ray = np.repeat(np.arange(len(pairs)), rays["point_count"][:, 0])
        is_high = points["depth_km"] < sea_floor + _AT_SURFACE_KM
        at = 1 + np.flatnonzero(is_high[1:-1] & ~is_high[2:] & (ray[:-2] == ray[2:]))
        if route.is_depth_phase:
            at = at[np.diff(ray[at], prepend=-1) == 0]
        way = np.where(arrivals["arc_deg"][ray[at]] % 360 > 180, -1, 1)
        columns = self._under(pairs.take(ray[at]), way * points["distance_deg"][at])
        surface, own = np.append(self.crust.depths[:, 0], np.nan)[columns], {"slowness": arrivals["slowness"][ray[at]]}
        up, down = (self._excess(columns, points["wave"][each], own, surface, sea_floor) for each in (at, at + 1))
        return np.bincount(ray[at], up + down, len(pairs)).astype(float)


def _layers(model: RadialModel, crust: Crust) -> tuple[Floats, Floats, Floats]:
    """The radial model down to the deepest Moho: its layers' depths, its slownesses, and those of its mantle alone."""
    marks, knots = model.landmarks, model.profile("vp").x
    deepest = max(np.nanmax(crust.depths), marks.moho) + _LAYER_KM
    knots = np.unique(np.clip(np.append(knots, marks.moho), marks.sea_floor, deepest))
    parts = np.ceil(np.diff(knots) / _LAYER_KM).astype(int)
    depths = np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), knots)
    middles = (depths[1:] + depths[:-1]) / 2
    with np.errstate(divide="ignore"):
        own, mantle = (
            np.column_stack([1 / model.profile(name)(each) for name in ("vp", "vs")])
            for each in (middles, np.maximum(middles, marks.moho))
        )
    return depths, own, mantle


@kernel(inline=True)
def _delay(slowness: float, p: float, radius: float, top: float, bottom: float) -> float:
    """Through a uniform layer."""
    horizontal = p / (radius - (top + bottom) / 2)
    if not bottom > top:
        return 0.0
    return (bottom - top) * (0.0 if slowness < horizontal else math.sqrt(slowness**2 - horizontal**2))


@kernel(inline=True)
def _between(depths: Floats, slownesses: Floats, p: float, radius: float, top: float, bottom: float) -> float:
    delay = 0.0
    for layer in range(len(slownesses)):
        delay += _delay(slownesses[layer], p, radius, max(depths[layer], top), min(depths[layer + 1], bottom))
    return delay


@kernel()
def _excess(
    model: _Columns, columns: Integers, waves: Integers, ps: Floats, tops: Floats, datums: Floats, excess: Floats
) -> None:
    """Over a column's surface lies its topmost rock; or under the sea, as for an island, the ISC's."""
    for row in range(len(excess)):
        column, wave, p, top, datum = columns[row], waves[row], ps[row], tops[row], datums[row]
        depths, slownesses = model.depths[column], model.slownesses[column, :, wave]
        mantle, radius = model.mantle[:, wave], model.radius
        if column < 0 or math.isnan(depths[0] + top) or p / radius > _FLATTEST * mantle[0]:
            excess[row] = math.nan
            continue
        first = 0
        while depths[first + 1] == depths[0]:
            first += 1
        cover = slownesses[first] if depths[0] <= 0 else 1 / SURFACE_VELOCITIES[wave]
        local = _delay(cover, p, radius, top, depths[0]) + _between(depths, slownesses, p, radius, top, math.inf)
        under = max(depths[-1], top)
        local += _delay(mantle[0], p, radius, under, model.radial_depths[0])
        local += _between(model.radial_depths, mantle, p, radius, under, math.inf)
        excess[row] = local - _between(model.radial_depths, model.radial[:, wave], p, radius, datum, math.inf)
