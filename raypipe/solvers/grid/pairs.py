"""Times and rays for pairs, by one sweep from each distinct source, or from each distinct receiver."""

from collections.abc import Iterator

import numpy as np

from raypipe.kernel import Floats, Integers
from raypipe.phases.stages import Stage, reversed_stages
from raypipe.solvers.base import blocks
from raypipe.solvers.grid.rays import field_rays
from raypipe.solvers.grid.sweep import Sweeper
from raypipe.solvers.spatial import Paths, Rays, by_end, gathered

_RAYS_PER_BLOCK = 2000


class SweptPairs:
    """`side` is "sources" or "receivers", or None for whichever has fewer points."""

    def __init__(self, sweeper: Sweeper, side: str | None) -> None:
        self.sweeper, self.side = sweeper, side

    def rays(
        self, stages: tuple[Stage, ...], sources: Floats, receivers: Floats, with_paths: bool
    ) -> tuple[Rays, Paths]:
        rays, parts = Rays.none(len(sources)), []
        for rows, part, paths in self.batches(stages, sources, receivers):
            rays.put(rows, part)
            parts += [(rows, paths)] * with_paths
        return rays, gathered(parts, len(sources))

    def batches(
        self, stages: tuple[Stage, ...], sources: Floats, receivers: Floats
    ) -> Iterator[tuple[Integers, Rays, Paths]]:
        fewer_receivers = len(np.unique(receivers, axis=0)) < len(np.unique(sources, axis=0))
        backward = self.side == "receivers" or (self.side is None and fewer_receivers)
        starts, ends, swept = (
            (receivers, sources, reversed_stages(stages)) if backward else (sources, receivers, stages)
        )
        model = self.sweeper.model
        for start, group in by_end(starts):
            fields = self.sweeper.sweep(start, swept)
            for part in blocks(len(group), _RAYS_PER_BLOCK):
                rows = group[part]
                points = np.where(self.sweeper.within(swept[-1], ends[rows])[:, None], ends[rows], np.nan)
                rays, paths = field_rays(fields, points, swept, model.medium if len(stages) > 1 else None)
                if backward:
                    rays.leaving, rays.arriving, paths = -rays.arriving, -rays.leaving, paths.reversed(len(stages))
                yield rows, rays, paths
