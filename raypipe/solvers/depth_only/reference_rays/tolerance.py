"""Refining a table until it meets a tolerance, by measuring it against direct integration."""

import numpy as np

from raypipe.errors import InputError
from raypipe.models.radial import RadialModel
from raypipe.phases import parse_phase
from raypipe.solvers.depth_only.reference_rays.bracket import AIMED
from raypipe.solvers.depth_only.reference_rays.itinerary import make_itinerary
from raypipe.solvers.depth_only.reference_rays.search import Finder
from raypipe.solvers.depth_only.reference_rays.shells import make_shells, shell_boundaries
from raypipe.solvers.depth_only.reference_rays.table import Table, build_table
from raypipe.solvers.shared.call import DepthPairs

DEFAULT_TOLERANCE_S = 5e-4

# The error is measured on phases that between them cross every part of the planet, from shallow sources most of all.
_PROBED_PHASES = ("P", "S", "pP", "sS", "PP", "SS", "PcP", "ScS", "PKP", "SKS")
_PROBE_DEPTHS, _PROBES_PER_DEPTH = 24, 50
# Each round halves the shells, and takes a third of the roughness.
_MOST_ROUNDS = 4


def refined_table(model: RadialModel, tolerance_s: float) -> tuple[Table, float]:
    """A table whose measured error is within the tolerance, and that error."""
    for round_ in range(_MOST_ROUNDS):
        shells = make_shells(model, shell_boundaries(model, fineness=round_))
        table = build_table(shells, roughness=tolerance_s / 2 / 3**round_)
        error = measured_error(model, table)
        if error <= tolerance_s:
            return table, error
    raise InputError(f"model {model.name}: its table errs by {error:.1e} s, and cannot meet {tolerance_s:g} s")


def measured_error(model: RadialModel, table: Table) -> float:
    """The largest difference in time between interpolated and integrated rays, over seeded pairs."""
    random = np.random.default_rng(0)
    depths = np.repeat(model.radius / 8 * np.linspace(0, 1, _PROBE_DEPTHS) ** 2, _PROBES_PER_DEPTH)
    queries = DepthPairs(180 * random.random(len(depths)) ** 2, depths, np.full_like(depths, model.landmarks.sea_floor))
    worst = 0.0
    for name in _PROBED_PHASES:
        finder = Finder(table, make_itinerary(parse_phase(name, "iaspei", model.landmarks).routes, table.shells))
        difference = finder.find(queries)["time"] - finder.find(queries, aim=AIMED)["time"]
        worst = max(worst, float(np.nanmax(np.abs(difference), initial=0.0)))
    return worst
