"""Travel times in a model of anomalies on a radial reference: along the reference ray, or bent away from it."""

from dataclasses import replace

import numpy as np

from raypipe.errors import InputError
from raypipe.geodesy import EARTH_RADIUS_KM, geocentric, geographic, great_circle
from raypipe.kernel import Floats, Integers
from raypipe.models.gridded.grid import Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.phases.stages import Stage
from raypipe.solvers.base import Pairs, Request, Sampling, blocks
from raypipe.solvers.rays.equations import stage_records
from raypipe.solvers.reference.solver import reference_solver
from raypipe.solvers.spatial import Paths, Settings, gathered, point_columns, running_sums, stepped
from raypipe.solvers.twopoint.bending import Job
from raypipe.solvers.twopoint.methods import bend
from raypipe.status import FLAGS_DTYPE, Flag
from raypipe.variables import Columns

_PAIRS_PER_BLOCK, _STEP_KM, _NUDGE_DEG = 1000, 25.0, 0.05
_DIRECT = [wave + branch for wave in "PS" for branch in ("", "g", "b", "n")] + ["p", "s"]


def _cut_at(ray: Integers, points: Columns, depths: Floats) -> tuple[Integers, Columns]:
    """Add a point wherever a ray crosses one of some depths, so that no segment spans a jump in the anomaly."""
    for level in depths:
        below = points["depth_km"] - level
        at = np.flatnonzero((below[:-1] * below[1:] < -1e-6) & (np.diff(ray) == 0))
        share = below[at] / (below[at] - below[at + 1])
        added = {name: each[at] + share * (each[at + 1] - each[at]) for name, each in points.items()}
        added["wave"], ray = points["wave"][at + 1], np.insert(ray, at + 1, ray[at])
        points = {name: np.insert(each, at + 1, added[name]) for name, each in points.items()}
    return ray, points


class AnomalySolver:
    """The reference model's arrivals, with its names and corrections, plus `anomaly_delay`."""

    distance_name = "distance_deg"
    planar = False
    usual_step_km = 50.0

    def __init__(self, model: GriddedModel, settings: Settings) -> None:
        if model.reference is None:
            raise InputError(f"method {settings.method} needs a `reference` for model {model.name}")
        # Reference rays are laid out in geocentric latitude, so the grid is too.
        self.grid = Grid(model.grid.dims, (geocentric(model.grid.axes[0]), *model.grid.axes[1:]))
        self.model, self.radial, self.settings = replace(model, grid=self.grid), model.reference, settings
        self.reference = reference_solver(model.reference)

    def arrivals(self, request: Request, pairs: Pairs) -> Columns:
        columns = self.reference.arrivals(replace(request, all_arrivals=False), pairs)
        delay = np.empty(len(pairs))
        for part in blocks(len(pairs), _PAIRS_PER_BLOCK):
            delay[part], flags, _ = self._delays(request, pairs.take(part), False)
            columns["flags"][part, 0] |= flags
        return columns | {
            "time": columns["time"] + np.nan_to_num(delay[:, None]),
            "anomaly_delay": delay[:, None] + 0 * columns["time"],
        }

    def paths(self, request: Request, pairs: Pairs, sampling: Sampling) -> tuple[Columns, Columns]:
        rays, paths = (
            self.reference.paths(request, pairs, Sampling())[0],
            stepped(self._delays(request, pairs, True)[2], sampling),
        )
        points = point_columns(self.grid, paths)
        return rays | {"point_count": paths.counts[:, None]}, points | {"latitude": geographic(points["latitude"])}

    def _delays(self, request: Request, pairs: Pairs, with_paths: bool) -> tuple[Floats, np.ndarray, Paths]:
        assert pairs.source_position is not None and pairs.azimuth is not None
        sampling = Sampling(min(_STEP_KM, float(self.grid.steps_km[:2].min())), corners=True)
        rays, points = self.reference.paths(replace(request, all_arrivals=False), pairs, sampling)
        counts, heading = rays["point_count"][:, 0], pairs.azimuth + 180 * (rays["arc_deg"][:, 0] % 360 > 180)
        depths = self.grid.axes[2]
        ray, points = _cut_at(
            np.repeat(np.arange(len(pairs)), counts), points, depths[np.diff(depths, append=depths[-1]) == 0]
        )
        counts, angle = np.bincount(ray, minlength=len(pairs)), np.radians(points["distance_deg"])[:, None]
        start, onward = great_circle(pairs.source_position[:, 0], pairs.source_position[:, 1], heading)
        positions = (start[ray] * np.cos(angle) + onward[ray] * np.sin(angle)) * (
            EARTH_RADIUS_KM - points["depth_km"][:, None]
        )
        paths = Paths(counts, np.column_stack([positions, points["time"], points["wave"]]))
        delays = self._along(paths, points["depth_km"])
        delay, flags = np.bincount(ray, delays, len(pairs)).astype(float), np.zeros(len(pairs), FLAGS_DTYPE)
        delay[np.isnan(heading)] = np.nan
        flags[np.isnan(delay)] = Flag.CORRECTION_MISSING
        reference_time = np.append(points["time"], 0)[np.cumsum(counts) - 1]
        paths.points[:, 3] += running_sums(counts, delays)
        if self.settings.method == "perturbation":
            return delay, flags, paths
        direct = (
            np.isin(rays["branch"][:, 0], _DIRECT) & (counts > 2) & (rays["flags"][:, 0] & Flag.BRANCH_EXTENDED == 0)
        )
        rows, time, bent = self._bent(
            request, pairs, paths, np.flatnonzero(direct & np.isfinite(delay)), start, with_paths
        )
        # The reference path is one path among all, so its time bounds the ray's (Fermat).
        gains = np.flatnonzero(time - reference_time[rows] <= delay[rows])
        rows, bent = rows[gains], bent.take(gains)
        delay[rows] = time[gains] - reference_time[rows]
        unbent = np.setdiff1d(np.flatnonzero(counts), rows)
        flags[unbent] |= Flag.NOT_BENT.value
        return delay, flags, gathered([(unbent, paths.take(unbent)), (rows, bent)], len(pairs))

    def _along(self, paths: Paths, depth: Floats) -> Floats:
        """Comer's equation 1 on the segment that ends at each point."""
        points = paths.points
        middle = self.grid.from_positions((points[:, :3] + np.roll(points[:, :3], 1, axis=0)) / 2)
        middle[:, 2] = np.maximum((depth + np.roll(depth, 1)) / 2 - 1e-6, 0)
        inside, delays = self.grid.holds(middle), np.zeros(len(points))
        inside[paths.starts[paths.counts > 0]] = False
        for wave, name in enumerate(("vp", "vs")):
            rows = np.flatnonzero(inside & (points[:, 4] == wave))
            ratio = self.radial.profile(name)(middle[rows, 2]) / self.model.sample(wave, middle[rows])
            delays[rows] = (points[rows, 3] - points[rows - 1, 3]) * (ratio - 1)
        return delays

    def _bent(
        self, request: Request, pairs: Pairs, paths: Paths, rows: Integers, up: Floats, with_paths: bool
    ) -> tuple[Integers, Floats, Paths]:
        """The rows that could be bent, their times, and their paths."""
        paths = paths.take(rows)
        coordinates = self.grid.from_positions(paths.points[:, :3])
        ray, inside = np.repeat(np.arange(len(rows)), paths.counts), self.grid.holds(coordinates)
        last_outside = np.full(len(rows), -1)
        last_outside[ray[~inside]] = np.flatnonzero(~inside)
        entering = last_outside >= 0
        within = np.arange(len(ray)) >= last_outside[ray]
        guesses = Paths(np.bincount(ray[within], minlength=len(rows)), paths.points[within])
        tails = np.full((len(rows), 7), np.nan)
        usable = ~entering
        usable[entering] = self._enter(
            request, pairs.take(rows[entering]), guesses, entering, up[rows[entering]], tails
        )
        wave = int(request.phase[0] in "Ss")
        stages = stage_records((Stage(wave, 0, len(self.model.slabs)),))
        job = Job(self.model.medium, stages, False, self.settings.tolerance_s, 1e-6, with_paths)
        results, bent = bend(job, guesses.take(np.flatnonzero(usable)), tails[usable])
        good = np.flatnonzero(np.isfinite(results["time"]))
        done = np.flatnonzero(usable)[good]
        before = Paths(np.bincount(ray[~within], minlength=len(rows)), paths.points[~within]).take(done)
        everyone = np.arange(len(done))
        return rows[done], results["time"][good], gathered([(everyone, before), (everyone, bent.take(good))], len(done))

    def _enter(
        self, request: Request, pairs: Pairs, guesses: Paths, entering: np.ndarray, up: Floats, tails: Floats
    ) -> np.ndarray:
        """Start each entering guess on the grid's bottom, and join it there to the table. Returns which could be."""
        first, bottom = guesses.starts[entering], self.grid.axes[2][-1]
        one, other = guesses.points[first, :3], guesses.points[np.minimum(first + 1, len(guesses.points) - 1), :3]
        depths = EARTH_RADIUS_KM - np.linalg.norm([one, other], axis=-1)
        through_bottom = (depths[0] > bottom) & (depths[1] <= bottom + 1e-6) & (guesses.counts[entering] > 2)
        entry = (
            one
            + (other - one)
            * np.divide(depths[0] - bottom, depths[0] - depths[1], out=0 * depths[0], where=through_bottom)[:, None]
        )
        entry /= np.linalg.norm(entry, axis=1, keepdims=True)
        guesses.points[first, :3] = entry * (EARTH_RADIUS_KM - bottom)
        arc = np.arctan2(np.linalg.norm(np.cross(entry, up), axis=1), (entry * up).sum(axis=1))
        asked = Request(request.phase, request.naming)
        near = [
            Pairs(pairs.source_depth, 0 * arc + bottom, np.abs(np.degrees(arc) + nudge))
            for nudge in (-_NUDGE_DEG, 0, _NUDGE_DEG)
        ]
        before, here, after = (self.reference.arrivals(asked, each) for each in near)
        rate = (after["slowness"] - before["slowness"])[:, 0] / (2 * _NUDGE_DEG) * (180 / np.pi) ** 2
        tails[entering] = np.column_stack([up, arc, here["time"], np.degrees(here["slowness"]), rate])
        same_ray = np.abs(here["slowness"] / self.reference.arrivals(asked, pairs)["slowness"] - 1)[:, 0] < 0.01
        return through_bottom & same_ray & np.isfinite(rate)
