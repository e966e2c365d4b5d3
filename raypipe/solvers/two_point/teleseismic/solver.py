"""Travel times in a model of anomalies on a radial reference: along the reference ray, or bent away from it.

A direct ray that is wholly inside the grid is bent between its ends. One that comes up through the grid's bottom is
bent from there on, and its lower end slides along the bottom with the time that the reference model gives it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raypipe.errors import InputError
from raypipe.geography.geodesy import geographic, great_circle
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers, Records
from raypipe.phases.grid_legs import GridLeg
from raypipe.results.columns import Columns
from raypipe.results.status import FLAGS_DTYPE, Flag
from raypipe.solvers.depth_only.reference_rays.solver import reference_solver
from raypipe.solvers.shared.call import Pairs, PhaseRequest, Sampling, blocks
from raypipe.solvers.shared.initial_value.equations import leg_records
from raypipe.solvers.shared.paths import Paths, Settings, assemble_paths, point_columns, running_sums, stepped
from raypipe.solvers.two_point.bending.refinement import BendingProblem, bend
from raypipe.solvers.two_point.results import missed_tolerance

_PAIRS_PER_BLOCK, _STEP_KM, _NUDGE_DEG = 1000, 25.0, 0.05
_DIRECT = [wave + branch for wave in "PS" for branch in ("", "g", "b", "n")] + ["p", "s"]


class _Perturbed(NamedTuple):
    """Reference rays, with the anomaly's delay in their paths' times."""

    rays: Columns
    paths: Paths
    delay: Floats
    reference_time: Floats


class _Bent(NamedTuple):
    """The pairs whose rays bending has improved."""

    rows: Integers
    results: Records
    paths: Paths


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


def _angle_between(one: Floats, other: Floats) -> Floats:
    return np.arctan2(np.linalg.norm(np.cross(one, other), axis=1), (one * other).sum(axis=1))


class AnomalySolver:
    """The reference model's arrivals, with its names and corrections, plus `anomaly_delay`."""

    distance_name = "distance_deg"
    planar = False
    usual_step_km = 50.0

    def __init__(self, model: GriddedModel, settings: Settings) -> None:
        if model.reference is None:
            raise InputError(f"method {settings.method} needs a `reference` for model {model.name}")
        self.model = model.geocentric  # reference rays are laid out in geocentric latitude, so the grid is too
        self.grid, self.radial = self.model.grid, model.reference
        self.bends = settings.method != "perturbation"
        self.tolerance_s = settings.tolerance_s
        self.reference = reference_solver(model.reference)

    def arrivals(self, request: PhaseRequest, pairs: Pairs) -> Columns:
        request = replace(request, all_arrivals=False)
        columns = self.reference.arrivals(request, pairs)
        columns["anomaly_delay"] = np.empty((len(pairs), 1))
        for part in blocks(len(pairs), _PAIRS_PER_BLOCK):
            block = {name: values[part, 0] for name, values in columns.items()}
            self._add_anomaly(request, pairs.take(part), block)
        columns["anomaly_delay"][np.isnan(columns["time"])] = np.nan
        return columns | {"time": columns["time"] + np.nan_to_num(columns["anomaly_delay"])}

    def paths(self, request: PhaseRequest, pairs: Pairs, sampling: Sampling) -> tuple[Columns, Columns]:
        request = replace(request, all_arrivals=False)
        perturbed = self._perturbed(request, pairs)
        paths = perturbed.paths
        if self.bends:
            bent = self._bent(request, pairs, perturbed)
            paths = paths.replaced(bent.rows, bent.paths)
        paths = stepped(paths, sampling)
        points = point_columns(self.grid, paths)
        points["latitude"] = geographic(points["latitude"], self.model.flattening)
        return perturbed.rays | {"point_count": paths.counts[:, None]}, points

    def _add_anomaly(self, request: PhaseRequest, pairs: Pairs, columns: Columns) -> None:
        """Change the reference arrivals of some pairs, in place."""
        perturbed = self._perturbed(request, pairs)
        columns["anomaly_delay"][:] = perturbed.delay
        flags = np.where(np.isnan(perturbed.delay), Flag.CORRECTION_MISSING, 0).astype(FLAGS_DTYPE)
        if self.bends:
            rows, results, paths = self._bent(request, pairs, perturbed)
            columns["anomaly_delay"][rows] = results["time"] - perturbed.reference_time[rows]
            flags[np.setdiff1d(np.flatnonzero(perturbed.paths.counts), rows)] |= Flag.NOT_BENT.value
            flags[rows[results["diffracted"] > 0]] |= Flag.DIFFRACTED.value
            flags[rows[missed_tolerance(results, self.tolerance_s)]] |= Flag.TOLERANCE_MISSED.value
            self._take_angles(results, paths, rows, columns)
        columns["flags"] |= flags

    def _take_angles(self, results: Records, paths: Paths, rows: Integers, columns: Columns) -> None:
        """Give some rows the angles and derivatives of their bent rays."""
        sources, receivers = (paths.points[at, :3] for at in (paths.starts, paths.ends))
        takeoff = _angle_between(results["leaving"], -sources)
        incidence = _angle_between(results["arriving"], receivers)
        leaving, arriving = (np.linalg.norm(results[name], axis=1) for name in ("leaving", "arriving"))
        columns["slowness"][rows] = np.radians(np.linalg.norm(receivers, axis=1) * arriving * np.sin(incidence))
        columns["takeoff_angle"][rows] = np.degrees(takeoff)
        columns["incidence_angle"][rows] = np.degrees(incidence)
        columns["dt_ddepth"][rows] = -leaving * np.cos(takeoff)

    def _reference_paths(self, request: PhaseRequest, pairs: Pairs) -> tuple[Columns, Paths, Floats]:
        """The reference rays in space, and the depths of their points."""
        assert pairs.source_position is not None and pairs.azimuth is not None
        sampling = Sampling(min(_STEP_KM, float(self.grid.steps_km[:2].min())), corners=True)
        rays, points = self.reference.paths(request, pairs, sampling)
        depths = self.grid.axes[2]
        jumps = depths[np.diff(depths, append=depths[-1]) == 0]
        ray, points = _cut_at(np.repeat(np.arange(len(pairs)), rays["point_count"][:, 0]), points, jumps)
        heading = pairs.azimuth + 180 * (rays["arc_deg"][:, 0] % 360 > 180)
        latitude, longitude = pairs.source_position.T
        start, onward = great_circle(latitude, longitude, heading, self.model.flattening)
        angle, radius = np.radians(points["distance_deg"])[:, None], self.grid.radius - points["depth_km"][:, None]
        positions = (start[ray] * np.cos(angle) + onward[ray] * np.sin(angle)) * radius
        counts = np.bincount(ray, minlength=len(pairs))
        return rays, Paths(counts, np.column_stack([positions, points["time"], points["wave"]])), points["depth_km"]

    def _perturbed(self, request: PhaseRequest, pairs: Pairs) -> _Perturbed:
        assert pairs.azimuth is not None
        rays, paths, depth = self._reference_paths(request, pairs)
        delays = self._along(paths, depth)
        delay = np.bincount(paths.owners, delays, len(pairs)).astype(float)
        delay[np.isnan(pairs.azimuth)] = np.nan
        reference_time = np.append(paths.points[:, 3], 0)[paths.ends]
        paths.points[:, 3] += running_sums(paths.counts, delays)
        return _Perturbed(rays, paths, delay, reference_time)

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

    def _bent(self, request: PhaseRequest, pairs: Pairs, perturbed: _Perturbed) -> _Bent:
        is_direct = np.isin(perturbed.rays["branch"][:, 0], _DIRECT) & (perturbed.paths.counts > 2)
        is_extended = perturbed.rays["flags"][:, 0] & Flag.BRANCH_EXTENDED > 0
        rows = np.flatnonzero(is_direct & ~is_extended & np.isfinite(perturbed.delay))
        paths = perturbed.paths.take(rows)
        sources = paths.points[paths.starts, :3]

        # Each guess starts at its ray's last point outside the grid, if it has one.
        outside = np.flatnonzero(~self.grid.holds(self.grid.from_positions(paths.points[:, :3])))
        last_outside = np.full(len(rows), -1)
        last_outside[paths.owners[outside]] = outside
        entering = last_outside >= 0
        within = np.arange(len(paths.points)) >= last_outside[paths.owners]
        guesses = Paths(np.bincount(paths.owners[within], minlength=len(rows)), paths.points[within])
        tails, usable = np.full((len(rows), 7), np.nan), ~entering
        usable[entering] = self._enter(request, pairs.take(rows[entering]), guesses, entering, sources[entering], tails)

        legs = leg_records((GridLeg(int(request.phase[0] in "Ss"), 0, len(self.model.slabs)),))
        problem = BendingProblem(self.model.medium, legs, False, self.tolerance_s, True)
        results, bent = bend(problem, guesses.take(np.flatnonzero(usable)), tails[usable])
        rows, entering, sources = rows[usable], entering[usable], sources[usable]
        # The reference path is one path among all, so its time bounds the ray's (Fermat).
        gains = np.flatnonzero(results["time"] <= (perturbed.reference_time + perturbed.delay)[rows])
        found = _Bent(rows[gains], results[gains], bent.take(gains))
        return self._from_source(request, pairs, found, np.flatnonzero(entering[gains]), sources[gains])

    def _enter(
        self, request: PhaseRequest, pairs: Pairs, guesses: Paths, entering: np.ndarray, sources: Floats, tails: Floats
    ) -> np.ndarray:
        """Start each entering guess on the grid's bottom, and join it there to the table. Returns which could be."""
        first, bottom, radius = guesses.starts[entering], self.grid.axes[2][-1], self.grid.radius
        one, other = guesses.points[first, :3], guesses.points[np.minimum(first + 1, len(guesses.points) - 1), :3]
        depths = radius - np.linalg.norm([one, other], axis=-1)
        through_bottom = (depths[0] > bottom) & (depths[1] <= bottom + 1e-6) & (guesses.counts[entering] > 2)
        share = np.divide(depths[0] - bottom, depths[0] - depths[1], out=np.zeros(len(one)), where=through_bottom)
        entry = one + (other - one) * share[:, None]
        guesses.points[first, :3] = entry * (radius - bottom) / np.linalg.norm(entry, axis=1, keepdims=True)
        arc = _angle_between(entry, sources)
        asked = PhaseRequest(request.phase, request.naming)
        near = [
            Pairs(pairs.source_depth, np.full_like(arc, bottom), np.abs(np.degrees(arc) + nudge))
            for nudge in (-_NUDGE_DEG, 0, _NUDGE_DEG)
        ]
        before, here, after = (self.reference.arrivals(asked, each) for each in near)
        rate = (after["slowness"] - before["slowness"])[:, 0] / (2 * _NUDGE_DEG) * (180 / np.pi) ** 2
        up = sources / np.linalg.norm(sources, axis=1, keepdims=True)
        tails[entering] = np.column_stack([up, arc, here["time"], np.degrees(here["slowness"]), rate])
        same_ray = np.abs(here["slowness"] / self.reference.arrivals(asked, pairs)["slowness"] - 1)[:, 0] < 0.01
        return through_bottom & same_ray & np.isfinite(rate)

    def _from_source(self, request: PhaseRequest, pairs: Pairs, bent: _Bent, entered: Integers, sources: Floats) -> _Bent:
        """Put the reference ray to where each has come to enter the grid before it, and give it that ray's start."""
        source, entry = sources[entered], bent.paths.points[bent.paths.starts[entered], :3]
        frames = self.grid.frames(self.grid.from_positions(source))
        heading = np.arctan2(*np.einsum("nij,nj->in", frames[:, :2], entry))
        to_entry = replace(
            pairs.take(bent.rows[entered]),
            receiver_depth=np.full(len(entered), self.grid.axes[2][-1]),
            distance=np.degrees(_angle_between(source, entry)),
            azimuth=np.degrees(heading),
            elevation=None,
        )
        asked = PhaseRequest(request.phase, request.naming)
        found = self.reference.arrivals(asked, to_entry)
        level = found["slowness"][:, 0] / np.radians(np.linalg.norm(source, axis=1))
        leaving = np.column_stack([level * np.sin(heading), level * np.cos(heading), -found["dt_ddepth"][:, 0]])
        bent.results["leaving"][entered] = np.einsum("ni,nij->nj", leaving, frames)
        outer = self._reference_paths(asked, to_entry)[1]
        paths = assemble_paths([(entered, outer), (np.arange(len(bent.rows)), bent.paths)], len(bent.rows))
        kept = np.setdiff1d(np.arange(len(bent.rows)), entered[outer.counts == 0])
        return _Bent(bent.rows[kept], bent.results[kept], paths.take(kept))
