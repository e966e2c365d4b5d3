"""The soft L1 loss, and the step that minimises it for one event when times are linear in the origin.

With u a residual over its error, and c the knee, the loss is c²(√(1 + u²/c²) − 1): least squares for u ≪ c, and least
absolute values beyond. The knee follows the event's own scatter, so only the ratios of the errors count.
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.location.region import DOWN, EAST, NORTH, TIME
from raypipe.numerics.kernel import Floats, Integers, kernel

# The knee is at this many times the scatter, which keeps 97% of the efficiency of least squares.
KNEE = 1.5
_MAD_TO_SIGMA = 1.4826
UNKNOWNS = 4
_MOST_REWEIGHTINGS = 30
# Reweighting stops when it gains less than this part of the square of the scatter.
_SETTLED = 1e-4
# This part of the mean curvature is added to each, so that a direction which the picks do not see is left alone.
_LEAST_DAMPING = 1e-10


class Linear(NamedTuple):
    """Residuals and derivatives at some origins. Event n has the picks from `edges[n]` to `edges[n + 1]`."""

    edges: Integers
    error: Floats
    residual: Floats
    derivatives: Floats
    least_scatter_s: Floats  # of each event


class Freedom(NamedTuple):
    """How far each event may step."""

    damping: Floats  # Marquardt's, of the epicentre
    depth_range: Floats  # (event, least or greatest change)
    is_planar: bool


Step = tuple[float, float, float, float]


@kernel(inline=True)
def loss(u: float, knee: float) -> float:
    return u * u / (1 + math.sqrt(1 + (u / knee) ** 2))


@kernel(inline=True)
def weight(u: float, knee: float) -> float:
    """The loss's slope over u."""
    return 1 / math.sqrt(1 + (u / knee) ** 2)


@kernel(inline=True)
def _after(linear: Linear, pick: int, step: Step) -> float:
    """A pick's residual over its error, after a step."""
    slopes = linear.derivatives[pick]
    change = slopes[EAST] * step[EAST] + slopes[NORTH] * step[NORTH] + slopes[DOWN] * step[DOWN] + step[TIME]
    return (linear.residual[pick] - change) / linear.error[pick]


@kernel(allocates=True)
def _scatter(linear: Linear, event: int, step: Step, sizes: Floats) -> float:
    """From the median residual, not counting the few that the origin can fit exactly."""
    count, least_error = 0, math.inf
    for pick in range(linear.edges[event], linear.edges[event + 1]):
        if not math.isnan(linear.residual[pick]):
            sizes[count], least_error = abs(_after(linear, pick, step)), min(least_error, linear.error[pick])
            count += 1
    if not count:
        return math.nan
    rank = min((count + UNKNOWNS) // 2, count - 1)
    return max(_MAD_TO_SIGMA * np.partition(sizes[:count], rank)[rank], linear.least_scatter_s[event] / least_error)


@kernel(inline=True)
def add_pick(sums: Floats, slopes: Floats, residual: float, its_weight: float) -> None:
    """To normal equations, which are over (unknown, unknown or residual)."""
    row = slopes[EAST], slopes[NORTH], slopes[DOWN], 1.0, residual
    for one in range(UNKNOWNS):
        for other in range(UNKNOWNS + 1):
            sums[one, other] += its_weight * row[one] * row[other]


@kernel(inline=True)
def _normal_equations(linear: Linear, event: int, step: Step, knee: float, sums: Floats) -> float:
    """Of least squares with the loss's weights after a step. Returns the loss."""
    sums[:], total = 0.0, 0.0
    for pick in range(linear.edges[event], linear.edges[event + 1]):
        if not math.isnan(linear.residual[pick]):
            u = _after(linear, pick, step)
            add_pick(sums, linear.derivatives[pick], linear.residual[pick], weight(u, knee) / linear.error[pick] ** 2)
            total += loss(u, knee)
    return total


@kernel(inline=True)
def eliminate(sums: Floats, unknown: int) -> None:
    """One step of Gauss and Jordan's method."""
    for row in range(UNKNOWNS):
        factor = sums[row, unknown] / sums[unknown, unknown] if row != unknown else 0.0
        for column in range(UNKNOWNS + 1):
            sums[row, column] -= factor * sums[unknown, column]


@kernel(inline=True)
def _solved(sums: Floats, freedom: Freedom, event: int) -> Step:
    """Depth is found last of all, so it can be cut to its range and the rest still be the best for it."""
    eliminate(sums, TIME)
    curvature = (sums[EAST, EAST] + sums[NORTH, NORTH]) / 2 + _LEAST_DAMPING * sums[TIME, TIME]
    for unknown in (EAST, NORTH):
        sums[unknown, unknown] += (freedom.damping[event] + _LEAST_DAMPING) * curvature
    sums[DOWN, DOWN] += _LEAST_DAMPING * curvature
    if freedom.is_planar:
        sums[NORTH, NORTH] = 1e200
    eliminate(sums, EAST)
    eliminate(sums, NORTH)
    down = min(
        max(sums[DOWN, UNKNOWNS] / sums[DOWN, DOWN], freedom.depth_range[event, 0]), freedom.depth_range[event, 1]
    )
    east = (sums[EAST, UNKNOWNS] - down * sums[EAST, DOWN]) / sums[EAST, EAST]
    north = (sums[NORTH, UNKNOWNS] - down * sums[NORTH, DOWN]) / sums[NORTH, NORTH]
    time = (sums[TIME, UNKNOWNS] - down * sums[TIME, DOWN]) / sums[TIME, TIME]
    return east, 0.0 if freedom.is_planar else north, down, time


@kernel(allocates=True)
def _best_steps(linear: Linear, freedom: Freedom, steps: Floats, scatters: Floats, gains: Floats) -> None:
    sums, sizes = np.empty((UNKNOWNS, UNKNOWNS + 1)), np.empty(len(linear.residual))
    for event in range(len(steps)):
        step = still = 0.0, 0.0, 0.0, 0.0
        scatter = scatters[event] = _scatter(linear, event, still, sizes)
        first = before = _normal_equations(linear, event, still, KNEE * scatter, sums)
        for _ in range(_MOST_REWEIGHTINGS if scatter > 0 else 0):
            step = _solved(sums, freedom, event)
            after = _normal_equations(linear, event, step, KNEE * scatter, sums)
            is_settled, before = abs(before - after) < _SETTLED * scatter**2, after
            if is_settled:
                break
        gains[event] = (first - before) / scatter**2
        for unknown in range(UNKNOWNS):
            steps[event, unknown] = step[unknown]


class Proposal(NamedTuple):
    steps: Floats
    scatter: Floats  # of the residuals over their errors, before the step
    gain: Floats  # the fall in loss that the step promises, over the square of the scatter


def best_steps(linear: Linear, freedom: Freedom) -> Proposal:
    """By iteratively reweighted least squares."""
    count = len(linear.edges) - 1
    proposal = Proposal(np.empty((count, UNKNOWNS)), np.empty(count), np.empty(count))
    _best_steps(linear, freedom, *proposal)
    return proposal


@kernel()
def _compare(linear: Linear, others: Floats, scatters: Floats, gains: Floats) -> None:
    for event in range(len(gains)):
        knee, gain, had, shared = KNEE * scatters[event], 0.0, 0, 0
        for pick in range(linear.edges[event], linear.edges[event + 1]):
            change = loss(linear.residual[pick] / linear.error[pick], knee) - loss(
                others[pick] / linear.error[pick], knee
            )
            had += not math.isnan(linear.residual[pick])
            if not math.isnan(change):
                gain, shared = gain + change, shared + 1
        gains[event] = gain / scatters[event] ** 2 if 2 * shared > had and shared >= min(had, UNKNOWNS) else -math.inf


def gains_of(linear: Linear, others: Floats, scatters: Floats) -> Floats:
    """How far other residuals lower each event's loss, over the picks that have both; −∞ if most lose their rays."""
    gains = np.empty(len(scatters))
    _compare(linear, others, scatters, gains)
    return gains
