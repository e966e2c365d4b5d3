"""Import a catalogue: one task for each file."""

from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path

import xarray as xr

from raypipe.catalogues.formats.table import Events, read_events_table
from raypipe.catalogues.recognise import common_naming, read_picks
from raypipe.catalogues.stations.matching import Stations
from raypipe.catalogues.stations.recognise import read_stations
from raypipe.config.inputs import Catalogue
from raypipe.reading.inputs import Input
from raypipe.runtime.digests import digest
from raypipe.runtime.pieces import Work
from raypipe.runtime.progress import tell
from raypipe.stages.task import Task
from raypipe.variables import dataset


def run(task: Task) -> None:
    settings, job = task.plan.config.catalogues[task.job.name], task.job
    for listed in _lists(settings, job.recipe):
        if listed is not None:
            tell(listed.source.summary())
    read = partial(_read, settings, job.recipe)
    works = [Work(digest(job.recipe, job.inputs[path]), partial(read, Path(path))) for path in settings.picks]
    with task.writer() as writer:
        task.add_rows(writer, works, worth_a_cluster=3)
        naming = common_naming(Input.of(path, settings.read_options) for path in settings.picks)
        writer.add_dataset(xr.Dataset(attrs={"naming": naming}))


@lru_cache(maxsize=1)
def _lists(settings: Catalogue, recipe: str) -> tuple[Stations | None, Events | None]:
    """Read once per worker. `recipe` tells a changed file from the one that was read before."""
    stations = read_stations(Input.of(settings.stations, settings.read_options)) if settings.stations else None
    return stations, read_events_table(Input.of(settings.events, settings.read_options)) if settings.events else None


def _read(settings: Catalogue, recipe: str, path: Path) -> Iterator[xr.Dataset]:
    source = Input(path, settings.read_options)
    for picks in read_picks(source, *_lists(settings, recipe)):
        yield dataset("pick", picks)
    tell(source.summary())
