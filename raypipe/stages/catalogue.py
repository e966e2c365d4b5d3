"""Import a catalogue: one task for each file."""

from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path

import xarray as xr

from raypipe.catalogues.formats import common_naming, read_picks
from raypipe.catalogues.stations import Stations, read_stations
from raypipe.reading.options import ReadOptions
from raypipe.runtime.digests import digest
from raypipe.runtime.pieces import Work
from raypipe.stages.task import Task
from raypipe.variables import dataset


def run(task: Task) -> None:
    settings, job = task.plan.config.catalogues[task.job.name], task.job
    read = partial(_read, settings.stations, job.recipe, settings.read_options)
    works = [Work(digest(job.recipe, job.inputs[path]), partial(read, Path(path))) for path in settings.picks]
    with task.writer() as writer:
        task.add_rows(writer, works, worth_a_cluster=3)
        naming = common_naming(map(Path, settings.picks), settings.read_options)
        writer.add_dataset(xr.Dataset(attrs={"naming": naming}))


@lru_cache(maxsize=1)
def _stations(path: str, recipe: str, options: ReadOptions) -> Stations:
    """Read once per worker. `recipe` tells a changed file from the one that was read before."""
    return read_stations(Path(path), options)


def _read(stations: str | None, recipe: str, options: ReadOptions, path: Path) -> Iterator[xr.Dataset]:
    for picks in read_picks(path, _stations(stations, recipe, options) if stations else None, options):
        yield dataset("pick", picks)
