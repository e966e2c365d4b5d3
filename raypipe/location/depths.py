"""What the ISC asks of a depth: that some picks resolve it, and what its depth phases alone say."""

import re

import numpy as np

from raypipe.location.descent import Solution
from raypipe.location.problem import Fit, Mask, Problem
from raypipe.location.region import DOWN
from raypipe.numerics.kernel import Floats, Integers
from raypipe.numerics.selection import MAD_TO_SIGMA
from raypipe.phases.expected import direct_wave
from raypipe.phases.spellings import modern_spelling
from raypipe.results.columns import Columns, by_text, numbered

_OTHER, _FIRST_P, _FIRST_S, _DEPTH_PHASE, _CORE_REFLECTION, _S_MINUS_P = range(6)
_DEPTH_PHASES = re.compile(r"[ps]w?[PS](n|dif)?|[ps]w?P-P")
# Any one of these resolves a depth: a near station; or so many S−P times, depth phases or core reflections.
_NEAR_DEG, _S_MINUS_P_DEG, _ENOUGH = 0.2, 3.0, 5
_FEWEST_DEPTH_PHASES, _STEPS = 3, 3


def _role(name: str) -> int:
    modern = modern_spelling(name)
    if wave := direct_wave(modern) or "P" * (modern == "Pdif"):
        return _FIRST_P if wave == "P" else _FIRST_S
    if _DEPTH_PHASES.fullmatch(modern):
        return _DEPTH_PHASE
    if re.fullmatch("[PS]c[PS](-[PS])?", modern):
        return _CORE_REFLECTION
    return _S_MINUS_P if re.fullmatch("S[gbn]?-P[gbn]?", modern) else _OTHER


def _roles(problem: Problem) -> Integers:
    return by_text(_role, problem.picks["phase"], int) * problem.picks["is_time"]


def _first_p(problem: Problem, roles: Integers) -> Integers:
    """For each pick, the row of the earliest P in its reading; −1 if there is none."""
    reading = numbered(problem.picks["reading"])[0]
    rows, first = np.flatnonzero(roles == _FIRST_P), np.full(len(reading), len(reading))
    np.minimum.at(first, reading[rows], rows)
    return np.where(first[reading] < len(reading), first[reading], -1)


def has_depth_resolution(problem: Problem, fit: Fit) -> Mask:
    """By the criteria of Bondár & Storchak (2011)."""
    roles, degrees = _roles(problem) * np.isfinite(fit.residual), fit.distance_km / problem.region.km_per_degree
    is_paired = ((roles == _FIRST_S) & (_first_p(problem, roles) >= 0)) | (roles == _S_MINUS_P)
    kinds = is_paired & (degrees <= _S_MINUS_P_DEG), roles == _DEPTH_PHASE, roles == _CORE_REFLECTION
    return np.asarray((problem.least(degrees) <= _NEAR_DEG) | (np.max([*map(problem.sums, kinds)], axis=0) >= _ENOUGH))


def depth_phase_depths(problem: Problem, found: Solution) -> Columns:
    """The median of the depths at which each depth phase follows the P of its reading as it is observed to."""
    depth, spread, count = *np.full((2, len(found.origins)), np.nan), np.zeros(len(found.origins), np.int64)
    events = np.flatnonzero(problem.sums(_roles(problem) == _DEPTH_PHASE) >= _FEWEST_DEPTH_PHASES)
    if len(events):
        some, origins = problem.take(events), found.origins[events]
        roles, limits = _roles(some), some.depth_limits(origins)
        first = _first_p(some, roles)
        for _ in range(_STEPS):
            each = _depth_changes(some, some.at(origins), roles, first)
            change = some.medians(each)
            origins[:, DOWN] = np.clip(origins[:, DOWN] + np.nan_to_num(change), *limits.T)
        count[events] = some.sums(np.isfinite(each))
        depth[events], spread[events] = origins[:, DOWN], some.medians(np.abs(each - some.each_pick(change)))
    unless_few = np.where(count < _FEWEST_DEPTH_PHASES, np.nan, 1.0)
    return {
        "depth_phase_depth_km": depth * unless_few,
        "depth_phase_spread_km": MAD_TO_SIGMA * spread * unless_few,
        "depth_phase_count": count,
    }


def _depth_changes(problem: Problem, fit: Fit, roles: Integers, first: Integers) -> Floats:
    """What each depth phase asks for. A differential time has its P taken off already."""
    of_p = np.column_stack([fit.residual, fit.derivatives[:, DOWN]])
    taken = np.where(problem.picks["clock"][:, None], np.vstack([of_p, (np.nan, np.nan)])[first], 0.0)
    residual, slope = (of_p - taken).T
    return np.divide(residual, slope, out=np.full(len(slope), np.nan), where=(roles == _DEPTH_PHASE) & (slope > 0))
