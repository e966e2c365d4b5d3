"""The solver for a locator's tables."""

import re
from functools import cache
from typing import NoReturn

import numpy as np

from raypipe.errors import InputError, PhaseError
from raypipe.models.tabulated import BOUNCE, DT_DDEPTH, SLOWNESS, TIME, TabulatedModel
from raypipe.numerics.kernel import Floats, Integers
from raypipe.phases import check_name
from raypipe.phases.expected import direct_wave
from raypipe.phases.spellings import modern_spelling
from raypipe.results.columns import Columns, or_zero
from raypipe.results.status import FLAGS_DTYPE, Flag
from raypipe.solvers.depth_only.tabulated.ellipticity import ellipticity_term
from raypipe.solvers.depth_only.tabulated.splines import looked_up, make_splines
from raypipe.solvers.shared.call import FirstArrivals, Pairs, PhaseRequest, Sampling, pair_status

# Within this distance the first arrival stands in for a direct branch that has no time.
_FIRST_ARRIVAL_DEG = 23.0
_BRANCHES = ("df", "bc", "ac", "ab")


class TabulatedSolver:
    distance_name = "distance_deg"
    planar = False
    usual_step_km = 50.0
    radial = None
    is_quick = has_terms = True

    def __init__(self, model: TabulatedModel) -> None:
        self.model = model
        self._splines = cache(lambda name: make_splines(model.times[name], model.program == "iLoc"))
        self._surface_km_s = {wave: model.surface_velocity(wave) for wave in "PS"}

    def arrivals(self, request: PhaseRequest, pairs: Pairs) -> Columns:
        if request.amplitudes:
            self._refuse("amplitudes")
        if request.naming == "taup":
            raise InputError(f"model {self.model.name} is tabulated under IASPEI's names, and cannot take TauP's")
        if pairs.elevation is None and pairs.receiver_depth.any():
            raise InputError(f"model {self.model.name} is tabulated for receivers at the surface")
        branches = [self._branch(name, request, pairs) for name in self._names(request)]
        if len(branches) == 1:
            found = {name: values[:, None] for name, values in branches[0].items()}
        else:
            found = {name: np.column_stack([each[name] for each in branches]) for name in branches[0]}
            count = np.isfinite(found["time"]).sum(axis=1).max(initial=1) if request.all_arrivals else 1
            earliest = np.argsort(found["time"], axis=1, kind="stable")[:, :count]
            found = {name: np.take_along_axis(values, earliest, axis=1) for name, values in found.items()}
        bottom = np.nextafter(self.model.deepest_km, np.inf)
        return found | {"status": pair_status(np.isfinite(found["time"]), pairs, 0.0, bottom)}

    def fill_first(self, request: PhaseRequest, pairs: Pairs, found: FirstArrivals) -> None:
        found.time[:] = found.slowness_km[:] = found.dt_ddepth[:] = np.nan
        for name in self._names(request):
            values = self._values(name, request, pairs)[0]
            time = values[:, TIME] + self._elevation_term(name, values, pairs)
            is_first = (time < found.time) | np.isnan(found.time)
            slowness = values[:, SLOWNESS] / self.model.km_per_distance
            for own, new in zip(found, (time, slowness, values[:, DT_DDEPTH]), strict=True):
                np.copyto(own, new, where=is_first)

    def paths(self, request: PhaseRequest, pairs: Pairs, sampling: Sampling) -> tuple[Columns, Columns]:
        self._refuse("ray paths")

    def _refuse(self, what: str) -> NoReturn:
        raise InputError(f"model {self.model.name} is tabulated: it has times, and no {what}; use a radial model")

    def _names(self, request: PhaseRequest) -> list[str]:
        """The tables of a phase: its own, or those of its branches."""
        check_name(request.phase, request.naming)
        name, tables = modern_spelling(request.phase), self.model.times
        if name in tables or f"first{direct_wave(name)}" in tables:
            return [name]
        if branches := [name + branch for branch in _BRANCHES if name + branch in tables]:
            return branches
        raise PhaseError(f"model {self.model.name} has no table of {request.phase!r}")

    def _values(self, name: str, request: PhaseRequest, pairs: Pairs) -> tuple[Floats, Integers]:
        """Over (pair, quantity); and the rows at which the first arrival stands in for the branch."""
        distance, depth, _ = pairs.depths_and_distances()
        has_table, first = name in self.model.times, f"first{direct_wave(name)}"
        values = looked_up(self._splines(name), distance, depth) if has_table else np.full((len(pairs), 4), np.nan)
        if first not in self.model.times:
            return values, np.empty(0, np.int64)
        is_any_branch = request.naming == "iaspei" and name in ("P", "S")
        rows = np.flatnonzero((np.isnan(values[:, TIME]) | is_any_branch) & (distance < _FIRST_ARRIVAL_DEG))
        values[rows] = looked_up(self._splines(first), distance[rows], depth[rows])
        return values, rows[np.isfinite(values[rows, TIME]) & (not is_any_branch)]

    def _branch(self, name: str, request: PhaseRequest, pairs: Pairs) -> Columns:
        values, stand_ins = self._values(name, request, pairs)
        time, signed, dt_ddepth = (values[:, each].copy() for each in (TIME, SLOWNESS, DT_DDEPTH))
        slowness, exists, flags = np.abs(signed), ~np.isnan(time), np.zeros(len(pairs), FLAGS_DTYPE)
        flags[stand_ins] = Flag.FIRST_ARRIVAL_USED
        at_source = np.degrees(slowness) / (self.model.radius_km - pairs.source_depth)
        sine = np.minimum(slowness * (self._last_velocity(name) / self.model.km_per_distance), 1)
        columns = {
            "time": time,
            "slowness": slowness,
            "takeoff_angle": np.degrees(np.arctan2(at_source, -dt_ddepth)),
            "incidence_angle": np.degrees(np.arcsin(sine)),
            "dt_ddepth": dt_ddepth,
            "arc_deg": np.where(signed < 0, 360 - pairs.distance, pairs.distance) + 0 * time,
            "branch": np.array(["", name], object)[exists.view(np.uint8)],
            "flags": flags,
        }
        if not request.corrections:
            return columns
        return columns | {
            "ellipticity_term": ellipticity_term(self.model.ellipticity, name, pairs, self.model.flattening) + 0 * time,
            "elevation_term": self._elevation_term(name, values, pairs),
            "bounce_rate": self._bounce_rate(name, slowness),
            "bounce_distance_deg": values[:, BOUNCE].copy(),
            "bounce_floor_km": np.zeros(len(pairs)),
            "bounce_in_water": np.full(len(pairs), name[1:2] == "w"),
        }

    def _last_velocity(self, name: str) -> float:
        """That of the wave which reaches the station. Lg and the surface waves count as S."""
        return self._surface_km_s[re.findall("[PS]", f"S{name}")[-1]]

    def _elevation_term(self, name: str, values: Floats, pairs: Pairs) -> Floats:
        """The time of a plane front from sea level to the sensor, at the velocity of the surface."""
        assert pairs.elevation is not None
        velocity = self._last_velocity(name)
        sine_squared = (values[:, SLOWNESS] * (velocity / self.model.km_per_distance)) ** 2
        cosine_squared = 1 - np.minimum(sine_squared, 1 / np.maximum(sine_squared, 1))
        return np.asarray((pairs.elevation - pairs.receiver_depth) * np.sqrt(cosine_squared) / velocity)

    def _bounce_rate(self, name: str, slowness: Floats) -> Floats:
        """The time that a depth phase gains for each km of topography: the vertical slownesses of both its legs."""
        if not (legs := re.match("([ps])w?([PS])", name)):
            return np.zeros(len(slowness))
        horizontal = slowness / self.model.km_per_distance
        up, down = (np.maximum(self._surface_km_s[wave.upper()] ** -2 - horizontal**2, 0) for wave in legs.groups())
        return or_zero(np.sqrt(up) + np.sqrt(down))
