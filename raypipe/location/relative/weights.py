"""The weights of differential times, from their own residuals.

The model's errors cancel less as two events lie further apart. So each kind of time has its scatter measured against
separation at every step, and no schedule of weights is needed.
"""

import numpy as np

from raypipe.location.relative.equations import Graph
from raypipe.location.relative.links import CORRELATIONS, PICKS, Links
from raypipe.numerics.kernel import Floats, Integers, Singles, kernel
from raypipe.numerics.selection import MAD_TO_SIGMA, ranked

LEAST_SCATTER = 1e-6
# Cauchy's weight is a half at this many times the scatter.
KNEE = 2.0
# For normal errors, the mean of that weight over the mean curvature of the loss. Errors are larger by this factor than
# least squares with those weights would have them.
WEIGHT_OVER_CURVATURE = 1.34
_MOST_SAMPLES, _MOST_BINS, _FEWEST_IN_BIN = 40_000, 8, 300


def difference_residuals(graph: Graph, seconds: Singles, predicted: Floats) -> Singles:
    """NaN where either ray is lacking."""
    residuals = np.empty_like(seconds)
    _fill_residuals(graph, seconds, predicted, residuals)
    return residuals


def difference_weights(links: Links, graph: Graph, shares: Singles, residuals: Singles, apart_km: Floats) -> Singles:
    """`shares` are as `pick_shares` gives them."""
    scatter, taper = np.ones((2, len(apart_km)))
    rows = np.arange(0, len(residuals), 1 + len(residuals) // _MOST_SAMPLES)
    rows = rows[~np.isnan(residuals[rows])]
    pair = np.searchsorted(graph.edges, rows, "right") - 1
    for kind in (PICKS, CORRELATIONS):
        if (own := links.kind[pair] == kind).any():
            km, sizes = _scatter_curve(apart_km[pair[own]], np.abs(residuals[rows[own]]) * links.precision[rows[own]])
            is_kind = links.kind == kind
            scatter[is_kind] = np.interp(apart_km[is_kind], km, sizes) * np.maximum(apart_km[is_kind] / km[-1], 1)
            # What grows with separation is shared by many pairs, and so does not average out.
            taper[is_kind] = (sizes[0] / scatter[is_kind]) ** 2
    weights = np.empty_like(residuals)
    _fill_weights(graph, links.precision, shares, residuals, scatter, taper, weights)
    return weights


def pick_shares(links: Links, graph: Graph) -> Singles:
    """A pick is in many pairs, which together say no more than it does."""
    is_pick, count = np.repeat(links.kind == PICKS, links.counts), graph.ray_edges[-1]
    uses = sum(np.bincount(ends[is_pick], minlength=count) for ends in graph.rays.T)
    uses = np.asarray(uses, np.float32)
    return np.where(is_pick, 4 / (uses[graph.rays[:, 0]] + uses[graph.rays[:, 1]] + 2), np.float32(1))


def _scatter_curve(apart_km: Floats, sizes: Singles) -> tuple[Floats, Floats]:
    """It does not fall with separation."""
    bins = np.array_split(np.argsort(apart_km, kind="stable"), np.clip(len(sizes) // _FEWEST_IN_BIN, 1, _MOST_BINS))
    km = np.array([apart_km[rows[len(rows) // 2]] for rows in bins]) + 1e-9
    scatter = MAD_TO_SIGMA * np.array([np.median(sizes[rows]) for rows in bins], float)
    return km, np.maximum.accumulate(np.maximum(scatter, LEAST_SCATTER))


@kernel()
def _fill_residuals(graph: Graph, seconds: Singles, predicted: Floats, residuals: Singles) -> None:
    for row in range(len(seconds)):
        residuals[row] = seconds[row] - (predicted[graph.rays[row, 0]] - predicted[graph.rays[row, 1]])


@kernel()
def _fill_weights(
    graph: Graph,
    precision: Singles,
    shares: Singles,
    residuals: Singles,
    scatter: Floats,
    taper: Floats,
    weights: Singles,
) -> None:
    for pair in range(len(scatter)):
        for row in range(graph.edges[pair], graph.edges[pair + 1]):
            scale = precision[row] / scatter[pair]
            weight = taper[pair] * shares[row] * scale**2 / (1 + (residuals[row] * scale / KNEE) ** 2)
            weights[row] = 0.0 if np.isnan(weight) else weight


@kernel(allocates=True)
def median_sizes(counts: Integers, residuals: Singles) -> Floats:
    """Of each pair's residuals."""
    medians, room, start = np.full(len(counts), np.nan), np.empty(counts.max()), 0
    for pair, count in enumerate(counts):
        known = 0
        for residual in residuals[start : start + count]:
            room[known] = abs(residual)
            known += not np.isnan(residual)
        if known:
            medians[pair] = ranked(room[:known], known // 2)
        start += count
    return medians
