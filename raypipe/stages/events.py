"""Relocate a catalogue's events, a group of whole events to a task."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from raypipe.catalogues.details import DETAIL_TYPES, MEASURED
from raypipe.catalogues.events import EVENT_KEY, event_keys
from raypipe.catalogues.stations.terms import StationTerms
from raypipe.location.locator import Locator, Relocation, warn_of_repeats
from raypipe.location.relative.relocate import with_double_differences
from raypipe.numerics.kernel import Integers
from raypipe.results.columns import Columns, joined, numbered, take
from raypipe.results.status import Status
from raypipe.runtime.arrays import read_columns, read_rows
from raypipe.runtime.digests import digest
from raypipe.runtime.pieces import Batch, Work, along
from raypipe.settings.declaration import settings_of
from raypipe.settings.prediction import RelocationSettings
from raypipe.stages.chunks import Chunks, pick_names
from raypipe.stages.given_terms import given_terms
from raypipe.stages.operators import OperatorRecipe
from raypipe.stages.planet import planet_attrs
from raypipe.stages.spans import EventSpans, Group, picks_among
from raypipe.stages.station_tables import sweep_needed_tables
from raypipe.stages.task import Task

# A relocation costs about so many predictions.
_PREDICTIONS = 10
_USED_DETAILS = (*MEASURED, "slowness_defining", "back_azimuth_defining")
_UNUSED = ("line", "location", "channel", "pick_id", "reported_residual", *DETAIL_TYPES.keys() - _USED_DETAILS)


@dataclass(frozen=True)
class Plan:
    """All that a worker needs to relocate a group."""

    catalogue: Path
    recipe: OperatorRecipe
    settings: RelocationSettings
    terms: StationTerms | None

    def relocate(self, group: Group) -> tuple[Integers, Integers, Relocation]:
        """The place of each of the group's picks in the catalogue, its event in the group, and the result."""
        names = [name for name in pick_names(self.catalogue) if name not in _UNUSED]
        places, picks = picks_among(
            self.catalogue, group.rows, EVENT_KEY, lambda keys: np.isin(event_keys(keys), group.keys), names
        )
        locator = Locator(self.recipe.operator().with_station_terms(self.terms), self.settings)
        return places, numbered(event_keys(picks))[0], locator.relocate(picks)


class Groups:
    """A relocation's tasks. Any station tables that they need are swept first."""

    def __init__(self, task: Task) -> None:
        self._task, self._settings = task, task.config.relocations[task.name]
        self.chunks = chunks = Chunks(task, self._settings)
        self.planet = planet_attrs(task)
        sweep_needed_tables(task, chunks)
        self._seconds, size = chunks.cost("predict")
        self._groups = list(EventSpans(chunks.catalogue).groups(size))

    def works(
        self, make: Callable[[Plan, Group], Iterable[Batch]], terms: StationTerms | None, state: str
    ) -> list[Work]:
        """`state` is a digest of the terms."""
        chunks, works, plan = self.chunks, [], self._plan(terms)
        for group in self._groups:
            place = group.first_event, len(group.keys), group.rows.start
            key = digest(self._task.recipe, chunks.choices, chunks.content_of(group.rows), place, state)
            works.append(Work(key, partial(make, plan, group), _PREDICTIONS * self._seconds * group.picks))
        return works

    def as_one_work(
        self, make: Callable[[Plan, list[Group]], Iterable[Batch]], works: list[Work], terms: StationTerms | None
    ) -> Work:
        """For events that depend on each other."""
        key, seconds = digest([work.key for work in works]), sum(work.seconds for work in works)
        return Work(key, partial(make, self._plan(terms), self._groups), seconds)

    def _plan(self, terms: StationTerms | None) -> Plan:
        return Plan(self.chunks.catalogue, self.chunks.recipe, settings_of(RelocationSettings, self._settings), terms)


def run(task: Task) -> None:
    groups = Groups(task)
    with task.writer() as writer:
        terms, state = given_terms(task)
        works = groups.works(_rows, terms, state)
        if task.config.relocations[task.name].is_relative and works:
            works = [groups.as_one_work(_linked_rows, works, terms)]
        task.add_rows(writer, works, in_threads=not groups.chunks.is_gridded)
        warn_of_repeats(read_rows(writer.draft / "repeat_count"), f"{task.label}: ")
        status = read_rows(writer.draft / "status")
        counts = {Status(code).name.lower(): int(count) for code, count in enumerate(np.bincount(status)) if count}
        rms = {name: read_rows(writer.draft / name)[status == Status.OK] for name in ("rms_before", "rms_after")}
        medians = {
            name: round(float(np.median(each[~np.isnan(each)])), 6)
            for name, each in rms.items()
            if np.isfinite(each).any()
        }
        writer.add_attrs({"relocation": {"events": len(status), "status": counts, **medians}, **groups.planet})


def _rows(plan: Plan, group: Group) -> Iterator[Batch]:
    events, own = _located(plan, group)
    yield along("event", events) | along("arrival", own)


def _located(plan: Plan, group: Group) -> tuple[Columns, Columns]:
    """The events, and their picks by event."""
    places, event, relocation = plan.relocate(group)
    of_picks = relocation.picks | {"pick_index": places, "event_index": group.first_event + event}
    return relocation.events, take(of_picks, np.argsort(event, kind="stable"))


def _linked_rows(plan: Plan, groups: list[Group]) -> Iterator[Batch]:
    events, own = map(joined, zip(*(_located(plan, group) for group in groups), strict=True))
    names = [name for name in pick_names(plan.catalogue) if name not in _UNUSED]
    picks = take(read_columns(plan.catalogue, slice(len(own["pick_index"])), names), own["pick_index"])
    operator = plan.recipe.operator().with_station_terms(plan.terms)
    events, own = with_double_differences(operator, plan.settings, picks, events, own)
    yield along("event", events) | along("arrival", own)
