"""The reference rays of a model: one set of P and S rays that serves every phase."""

from typing import NamedTuple

import numpy as np

from raypipe.numerics.kernel import Floats
from raypipe.solvers.depth_only.reference_rays.integrals import ARC, TAU, trace_rays
from raypipe.solvers.depth_only.reference_rays.shells import TOP, Shells

_WIDEST_GAP = 0.002  # between neighbouring rays, as a fraction of the surface η for P
_NARROWEST_GAP = 1e-7  # s/rad
# A gap is split nearer to its upper end, which is the singular one: the rays there graze a boundary.
_SPLIT_AT = 0.6


class Table(NamedTuple):
    """Reference rays in order of rising p."""

    shells: Shells
    p: Floats  # (ray)
    sums: Floats  # (wave, ray, boundary, arc or tau): see `trace_rays`
    roughness: float  # s; the most that an arrival's time curve may depart from a parabola between two rays


def build_table(shells: Shells, roughness: float) -> Table:
    """Trace the rays that graze each boundary, then add rays wherever two neighbours are too far apart."""
    p = np.unique(np.append(shells.eta, 0.0))
    sums = _traced(shells, p)
    order = np.arange(len(p))
    left, right = order[:-1], order[1:]
    while len(left):
        gap = p[right] - p[left]
        rough = _leg_roughness(shells, p, sums, left, right) > roughness / 4
        split = (rough & (gap > _NARROWEST_GAP)) | (gap > _WIDEST_GAP * np.maximum(shells.eta[0, 1, TOP], p[left]))
        left, right = left[split], right[split]
        middle = p[left] + _SPLIT_AT * gap[split]
        added = np.arange(len(p), len(p) + len(middle))
        p, sums = np.append(p, middle), np.concatenate([sums, _traced(shells, middle)], axis=1)
        left, right = np.append(left, added), np.append(added, right)
    order = np.argsort(p)
    return Table(shells, p[order], np.take(sums, order, axis=1), roughness)


def _traced(shells: Shells, p: Floats) -> Floats:
    sums = np.empty((2, len(p), len(shells.radius), 2))
    trace_rays(shells, p, sums)
    return sums


def _leg_roughness(shells: Shells, p: Floats, sums: Floats, left: np.ndarray, right: np.ndarray) -> Floats:
    """For each gap, the worst error of the trapezoid rule on dτ/dp = −arc, over legs that end at a jump.

    This error adds over legs, so it bounds that of every phase made from them.
    """
    jumps = np.flatnonzero((shells.eta[:, :-1, 1] != shells.eta[:, 1:, 0]).any(axis=0)) + 1
    ends = sums[:, :, [1, *jumps, -1]]
    legs = ends[:, :, 1:] - ends[:, :, :1]
    arc, tau = legs[..., ARC], legs[..., TAU]
    gap = (p[right] - p[left])[:, None]
    return np.abs(tau[:, right] - tau[:, left] + gap * (arc[:, right] + arc[:, left]) / 2).max(axis=(0, 2))
