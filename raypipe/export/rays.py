"""A store of rays in batches that fit in memory, and the line that sums up its export."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from raypipe.results.columns import Columns
from raypipe.runtime.arrays import read_columns, stream_columns

_POINTS_PER_BATCH = 1 << 20


def ray_batches(store: Path, of_rays: Iterable[str], of_points: Iterable[str]) -> Iterator[tuple[Columns, Columns]]:
    """The picks that have a ray, with `pick` (the row) and `point_count`; and their points."""
    row = point = 0
    for picks in stream_columns(store, ["point_count", *of_rays]):
        picks["pick"] = np.arange(row, row := row + len(picks["point_count"]))
        rows = np.flatnonzero(picks["point_count"])
        batch = np.cumsum(picks["point_count"][rows]) // _POINTS_PER_BATCH
        for part in np.split(rows, np.flatnonzero(np.diff(batch)) + 1) if len(rows) else ():
            span = slice(point, point := point + int(picks["point_count"][part].sum()))
            yield (
                {name: values[part] for name, values in picks.items()},
                read_columns(store, span, of_points) if of_points else {},
            )


def count_rays(store: Path) -> tuple[int, str]:
    picks = rays = 0
    for batch in stream_columns(store, ["point_count"]):
        picks, rays = picks + len(batch["point_count"]), rays + int((batch["point_count"] > 0).sum())
    return rays, f"{rays:,} rays" + f"; {picks - rays:,} picks have none" * (picks > rays)
