"""Travel times in a model of anomalies on a radial reference: along the reference ray, or bent away from it."""

from dataclasses import replace

import numpy as np

from raypipe.errors import InputError
from raypipe.geography.geodesy import geographic
from raypipe.models.gridded.model import GriddedModel
from raypipe.results.columns import Columns
from raypipe.results.status import FLAGS_DTYPE, Flag
from raypipe.solvers.depth_only.reference_rays.solver import reference_solver
from raypipe.solvers.options import SolverOptions
from raypipe.solvers.shared.call import Pairs, PhaseRequest, Sampling, blocks
from raypipe.solvers.shared.paths import stepped
from raypipe.solvers.shared.rays import point_columns
from raypipe.solvers.two_point.results import missed_tolerance
from raypipe.solvers.two_point.teleseismic.bending import Bent, TeleseismicBending, angle_between
from raypipe.solvers.two_point.teleseismic.perturbation import Perturbed, perturbed_rays

# The paths of this many pairs are held at once.
_PAIRS_PER_BLOCK = 500


class PerturbedRays:
    """The reference model's arrivals, with its names and corrections, plus `anomaly_delay`."""

    distance_name = "distance_deg"
    planar = False
    usual_step_km = 50.0
    _bends = False

    def __init__(self, model: GriddedModel, options: SolverOptions) -> None:
        if model.reference is None:
            raise InputError(f"method perturbation needs a `reference` for model {model.name}")
        self.model = model.geocentric  # reference rays are laid out in geocentric latitude, so the grid is too
        self.radial = reference_solver(model.reference)
        self._tolerance_s = options.ray_tolerance_s

    def arrivals(self, request: PhaseRequest, pairs: Pairs) -> Columns:
        request = replace(request, all_arrivals=False)
        columns = self.radial.arrivals(request, pairs)
        columns["anomaly_delay"] = np.empty((len(pairs), 1))
        for part in blocks(len(pairs), _PAIRS_PER_BLOCK):
            block = {name: values[part, 0] for name, values in columns.items()}
            self._add_anomaly(request, pairs.take(part), block)
        columns["anomaly_delay"][np.isnan(columns["time"])] = np.nan
        return columns | {"time": columns["time"] + np.nan_to_num(columns["anomaly_delay"])}

    def paths(self, request: PhaseRequest, pairs: Pairs, sampling: Sampling) -> tuple[Columns, Columns]:
        request = replace(request, all_arrivals=False)
        perturbed = perturbed_rays(self.model, self.radial, request, pairs)
        paths = perturbed.paths
        if self._bends:
            bent = self._bent(request, pairs, perturbed, with_paths=True)
            paths = paths.replaced(bent.rows, bent.paths)
        paths = stepped(paths, sampling)
        points = point_columns(self.model.grid, paths)
        points["latitude"] = geographic(points["latitude"], self.model.flattening)
        return perturbed.rays | {"point_count": paths.counts[:, None]}, points

    def _add_anomaly(self, request: PhaseRequest, pairs: Pairs, columns: Columns) -> None:
        """Change the reference arrivals of some pairs, in place."""
        perturbed = perturbed_rays(self.model, self.radial, request, pairs)
        columns["anomaly_delay"][:] = perturbed.delay
        flags = np.where(np.isnan(perturbed.delay), Flag.CORRECTION_MISSING, 0).astype(FLAGS_DTYPE)
        if self._bends:
            rows, results, _ = bent = self._bent(request, pairs, perturbed, with_paths=False)
            columns["anomaly_delay"][rows] = results["time"] - perturbed.reference_time[rows]
            flags[np.setdiff1d(np.flatnonzero(perturbed.paths.counts), rows)] |= Flag.NOT_BENT.value
            flags[rows[results["diffracted"] > 0]] |= Flag.DIFFRACTED.value
            flags[rows[missed_tolerance(results, self._tolerance_s)]] |= Flag.TOLERANCE_MISSED.value
            _take_angles(bent, columns)
        columns["flags"] |= flags

    def _bent(self, request: PhaseRequest, pairs: Pairs, perturbed: Perturbed, with_paths: bool) -> Bent:
        plain = PhaseRequest(request.phase, request.naming)
        bending = TeleseismicBending(self.model, self.radial, plain, self._tolerance_s, with_paths)
        return bending.bend(pairs, perturbed)


class BentRays(PerturbedRays):
    """Direct rays are bent away from the reference ray."""

    _bends = True


def _take_angles(bent: Bent, columns: Columns) -> None:
    """Give the rows that were bent the angles and derivatives of their bent rays."""
    rows, results, paths = bent
    sources, receivers = paths.positions[paths.starts], paths.positions[paths.ends]
    takeoff = angle_between(results["leaving"], -sources)
    incidence = angle_between(results["arriving"], receivers)
    at_source, at_receiver = (np.linalg.norm(results[name], axis=1) for name in ("leaving", "arriving"))
    columns["slowness"][rows] = np.radians(np.linalg.norm(receivers, axis=1) * at_receiver * np.sin(incidence))
    columns["takeoff_angle"][rows] = np.degrees(takeoff)
    columns["incidence_angle"][rows] = np.degrees(incidence)
    columns["dt_ddepth"][rows] = -at_source * np.cos(takeoff)
