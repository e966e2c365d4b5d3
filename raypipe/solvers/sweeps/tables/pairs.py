"""Times for pairs, looked up in the tables of their stations. A ray is traced back only if it is asked for."""

from collections import OrderedDict
from collections.abc import Iterator

import numpy as np

from raypipe.limits.memory import memory_bytes
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers
from raypipe.phases.grid_legs import GridLeg
from raypipe.results.status import FLAGS_DTYPE, Flag, Status
from raypipe.solvers.options import SolverOptions
from raypipe.solvers.shared.grouping import by_end
from raypipe.solvers.shared.paths import Paths, no_paths
from raypipe.solvers.shared.rays import Batches, Rays
from raypipe.solvers.sweeps.fast_marching.scheme import FastMarching
from raypipe.solvers.sweeps.fields.descent import descend_all
from raypipe.solvers.sweeps.pairs.solver import SweptPairs
from raypipe.solvers.sweeps.sweeper import USUAL_TOLERANCE
from raypipe.solvers.sweeps.tables.grids import in_wide_cells
from raypipe.solvers.sweeps.tables.maker import Table, TableMaker
from raypipe.solvers.sweeps.tables.tolerance import Tolerance

# A station's coordinates are rounded to this many decimals, so that rounding cannot give it two tables.
_DECIMALS = 9
# Tables that are in no cache are kept for the next call, in up to this share of memory.
_SHARE_OF_MEMORY = 0.1
# A take-off angle at a table's own source is flagged if its error is estimated at more than this. Nine in
# ten errors are within 1.64 of those estimates, which is 2°.
_TAKEOFF_TOLERANCE_DEG = 1.2


class TabledPairs:
    """Tables hold the first P and the first S. Other phases, a grid round the globe, and events in
    very wide cells go to `SweptPairs`.

    The tables are those of the `sweep_from` ends, or else of whichever are fewer. Unless it `tabulates_sources`, it
    leaves a sweep from those to `SweptPairs` too.
    """

    follows_blocks = True
    vertical_slowness_error = 0.05
    gives_ellipticity = True

    def __init__(self, model: GriddedModel, options: SolverOptions, tabulates_sources: bool) -> None:
        self.model, self._cache, self._tabulates_sources = model, options.table_cache, tabulates_sources
        self._tolerance_s = options.ray_tolerance_s
        # No table is as good as a ray, so it is held to a tolerance in seconds alone only if the user sets one.
        is_strict = tabulates_sources and options.tolerance_s is not None
        tolerance = Tolerance(0.0 if is_strict else USUAL_TOLERANCE, self._tolerance_s)
        self._maker = TableMaker(model, options.scheme, tolerance)
        self._swept = SweptPairs(model, FastMarching(), options.sweep_from, self._tolerance_s)
        self.for_trials = options.for_trials and (tabulates_sources or options.sweep_from != "events")
        self._kept: OrderedDict[str, Table] = OrderedDict()

    def has_tables(self, legs: tuple[GridLeg, ...]) -> bool:
        is_first_arrival = len(legs) == 1 and (legs[0].top, legs[0].bottom) == (0, len(self.model.slabs))
        return is_first_arrival and not self.model.grid.wraps and self.model.ground is None

    def batches(self, legs: tuple[GridLeg, ...], sources: Floats, receivers: Floats, with_paths: bool) -> Batches:
        backward = self._swept.sweeps_backward(sources, receivers)
        if not (self.has_tables(legs) and (backward or self._tabulates_sources)):
            yield from self._swept.batches(legs, sources, receivers, with_paths)
            return
        stations, events = (receivers, sources) if backward else (sources, receivers)
        is_apart = in_wide_cells(self.model, events) & (not self.for_trials)
        apart, tabled = np.flatnonzero(is_apart), np.flatnonzero(~is_apart)
        groups = [(station, tabled[rows]) for station, rows in by_end(rounded(stations[tabled]))]
        yield np.empty(0, np.int64), Rays.none(0, time_error=float, ellipticity_term=float), no_paths(0)
        if len(apart):
            swept = SweptPairs(self.model, FastMarching(), "stations" if backward else "events", self._tolerance_s)
            for rows, rays, paths in swept.batches(legs, sources[apart], receivers[apart], True):
                yield apart[rows], rays, paths
        for at, table in self.tables(legs[0].wave, np.array([station for station, _ in groups])):
            rows = groups[at][1]
            rays = self._looked_up(table, legs[0].wave, events[rows], is_from_source=not backward)
            paths = (
                self._traced_back(table, legs[0].wave, events[rows], backward) if with_paths else no_paths(len(rows))
            )
            if backward:
                rays.leaving, rays.arriving = -rays.arriving, -rays.leaving
            yield rows, rays, paths

    def lacking(self, wave: int, stations: Floats) -> Integers:
        """The stations whose tables have yet to be swept."""
        return np.flatnonzero([self._found(wave, station) is None for station in stations])

    def tables(self, wave: int, stations: Floats) -> Iterator[tuple[int, Table]]:
        """Each station's row and table: first those that there are, and then the others, as they are swept."""
        lacking = []
        for row, station in enumerate(stations):
            if table := self._found(wave, station):
                yield row, table
            else:
                lacking.append(row)
        for at, table in self._maker.tables(wave, stations[lacking]) if lacking else ():
            self._keep(self._name(wave, table.station), table)
            yield lacking[at], table

    def _name(self, wave: int, station: Floats) -> str:
        return f"{self._maker.scheme} {self._maker.tolerance} {'PS'[wave]} {station.tolist()}"

    def _found(self, wave: int, station: Floats) -> Table | None:
        name = self._name(wave, station)
        if self._cache is None:
            return self._kept.get(name)
        values = self._cache.get(name)
        return None if values is None else self._maker.restored(wave, station, values)

    def _keep(self, name: str, table: Table) -> None:
        if self._cache is not None:
            self._cache.put(name, table.values)
            return
        self._kept[name], room = table, _SHARE_OF_MEMORY * memory_bytes()
        while sum(each.values.nbytes for each in self._kept.values()) > room:
            self._kept.popitem(last=False)

    def _looked_up(self, table: Table, wave: int, events: Floats, is_from_source: bool) -> Rays:
        """The rays from the station, which is the pairs' own source if the table `is_from_source`."""
        slowness = 1 / self.model.sample(wave, table.station[None]).item()
        entries = table.at(self.model.medium, slowness, self.model.grid.positions(events))[:, None]
        found = ~np.isnan(entries["time"])
        misses = entries["error"] > self._maker.allowed_s(wave, entries["time"])
        doubts = (entries["leaving_error"] > _TAKEOFF_TOLERANCE_DEG) & is_from_source
        return Rays(
            time=entries["time"],
            leaving=entries["leaving"],
            arriving=entries["arriving"],
            status=np.where(found, np.uint8(Status.OK), np.uint8(Status.NO_SUCH_RAY)),
            flags=(misses * Flag.TOLERANCE_MISSED.value + doubts * Flag.TAKEOFF_DOUBTFUL.value).astype(FLAGS_DTYPE),
            more={"time_error": entries["error"], "ellipticity_term": entries["ellipticity"]},
        )

    def _traced_back(self, table: Table, wave: int, events: Floats, is_from_events: bool) -> Paths:
        paths = descend_all(table.interpolant, self.model.grid.positions(events), self.model.medium, 0, 0)
        paths.points["leg"], paths.points["wave"] = 0, wave
        if not is_from_events:
            return paths.take(np.arange(len(events)), backward=True)
        paths.count_time_from_starts()
        return paths


def rounded(stations: Floats) -> Floats:
    """Stations as their tables have them."""
    return stations.round(_DECIMALS) + 0.0  # which makes −0 into 0
