"""Asking a solver about pairs that each have a phase name of their own."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from raypipe.errors import PhaseError
from raypipe.numerics.kernel import Integers
from raypipe.results.columns import Columns, blank, factorized, rows_in
from raypipe.results.status import Status
from raypipe.solvers.shared.call import Pairs, PhaseRequest, Sampling, Solver

Part = tuple[Integers, Columns]


def _groups(names: NDArray[Any]) -> Iterator[tuple[str, Integers]]:
    codes, distinct = factorized(names)
    order = np.argsort(codes.astype(np.min_scalar_type(len(distinct))), kind="stable")
    yield from zip(distinct, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=False)


def _ask(
    call: Callable[[PhaseRequest, Pairs], tuple[Columns, Columns]],
    request: PhaseRequest,
    names: NDArray[Any],
    pairs: Pairs,
    lenient: bool,
) -> Iterator[tuple[Integers, Columns, Columns]]:
    """Each name's rows and answer, after an answer for no rows, which has every variable."""
    for name, rows in (("P", np.empty(0, np.int64)), *_groups(names)):
        try:
            yield rows, *call(replace(request, phase=name), pairs if len(rows) == len(pairs) else pairs.take(rows))
        except PhaseError:
            if not lenient:
                raise
            yield rows, {"status": np.full((len(rows), 1), Status.UNKNOWN_PHASE, np.uint8)}, {}


def _whole(parts: list[Part], length: int, slots: int) -> Columns | None:
    """The answer of a group that has every row and every variable, which then needs no copy."""
    (_, example), (rows, columns) = parts[0], parts[-1]
    is_whole = len(rows) == length and columns["status"].shape[1] == slots and example.keys() <= columns.keys()
    return {name: columns[name] for name in example | columns} if is_whole else None


def _merge(parts: list[Part], length: int) -> Columns:
    """Put each group's rows back in their places."""
    slots = max(columns["status"].shape[1] for _, columns in parts)
    if (whole := _whole(parts, length, slots)) is not None:
        return whole
    merged: Columns = {"status": np.full((length, slots), Status.NO_SUCH_RAY, np.uint8)}
    for rows, columns in parts:
        for name, values in columns.items():
            if name not in merged:
                merged[name] = blank((length, slots, *values.shape[2:]), values.dtype)
            merged[name][rows, : values.shape[1]] = values
    return merged


def arrivals_by_phase(
    solver: Solver, request: PhaseRequest, names: NDArray[Any], pairs: Pairs, *, lenient: bool = False
) -> Columns:
    """`Solver.arrivals` with a name per pair. If `lenient`, an unknown name gives a status, not an error."""
    answers = _ask(lambda *question: (solver.arrivals(*question), {}), request, names, pairs, lenient)
    return _merge([(rows, columns) for rows, columns, _ in answers], len(pairs))


def paths_by_phase(
    solver: Solver,
    request: PhaseRequest,
    names: NDArray[Any],
    pairs: Pairs,
    sampling: Sampling,
    *,
    lenient: bool = False,
) -> tuple[Columns, Columns]:
    """`Solver.paths` with a name per pair."""
    answers = list(_ask(partial(solver.paths, sampling=sampling), request, names, pairs, lenient))
    rays = _merge([(rows, columns) for rows, columns, _ in answers], len(pairs))
    if len(answers[-1][0]) == len(pairs) and answers[-1][2]:
        return rays, answers[-1][2]
    counts = rays["point_count"].sum(axis=1)
    starts = np.cumsum(counts) - counts
    points = {name: np.empty(counts.sum(), values.dtype) for name, values in answers[0][2].items()}
    for rows, _, part in answers:
        places = rows_in(starts[rows], counts[rows])
        for name, values in part.items():
            points[name][places] = values
    return rays, points
