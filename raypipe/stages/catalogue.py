"""Import a catalogue: one task for each file."""

from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path

from raypipe.catalogues.event_list import Events, read_events
from raypipe.catalogues.formats.recognise import common_naming, read_picks, recognise
from raypipe.catalogues.stations.matching import Stations
from raypipe.catalogues.stations.recognise import read_stations
from raypipe.config.inputs import Catalogue
from raypipe.deferred import Deferred
from raypipe.files.inputs import Input
from raypipe.files.warnings import warn
from raypipe.runtime.arrays import ROWS_PER_CHUNK, array_layout
from raypipe.runtime.digests import digest
from raypipe.runtime.pieces import Batch, Work, along, in_batches_of
from raypipe.runtime.progress import reached, tell
from raypipe.runtime.runners import one_ahead
from raypipe.stages.task import Task

_SECONDS_PER_BYTE = 3e-8
# Other catalogues do not depend on the code that predicts times.
_WITH_ARRIVAL_TIMES = Deferred("raypipe.prediction.relative", "with_arrival_times")


def run(task: Task) -> None:
    settings = task.config.catalogues[task.name]
    for listed in _lists(settings, task.token):
        if listed is not None:
            tell(listed.source.summary())
    read = partial(_read, settings, task.token, task.label, task.cores > len(settings.picks))
    works = [
        Work(
            digest(task.recipe, task.sha256_of(path), *_names_that_count(settings, path)),
            partial(read, path),
            _SECONDS_PER_BYTE * path.stat().st_size,
            (path,),
        )
        for path in task.inputs["picks"]
    ]
    with task.writer() as writer:
        task.add_rows(writer, works, in_threads=True)
        writer.add_attrs({"naming": common_naming(Input.of(path, settings) for path in task.inputs["picks"])})
        if not array_layout(writer.draft / "line")[1][0]:
            warn(f"{task.label} has no picks; `raypipe info` shows how its files are understood")


def _names_that_count(settings: Catalogue, path: Path) -> list[str]:
    """A file counts by its content alone, unless its name says which event it is of."""
    known = recognise(Input.of(path, settings))
    return (
        [Path(str(each)).name for each in (path, *(settings.events or ()))] if known and known.is_named_by_file else []
    )


@lru_cache(maxsize=1)
def _lists(settings: Catalogue, job: str) -> tuple[Stations | None, Events | None]:
    """Read once for each worker and job."""
    stations = read_stations(Input.of(settings.stations, settings)) if settings.stations else None
    return stations, read_events([Input.of(each, settings) for each in settings.events]) if settings.events else None


def _read(settings: Catalogue, job: str, label: str, has_spare_core: bool, path: Path) -> Iterator[Batch]:
    source = Input.of(path, settings)
    read = read_picks(source, *_lists(settings, job))
    if settings.relative_to is not None:
        read = _WITH_ARRIVAL_TIMES.load()(source, read)
    batches = in_batches_of(ROWS_PER_CHUNK, read)
    for count, picks in enumerate(one_ahead(batches) if has_spare_core else batches):
        reached(label, f"{count * ROWS_PER_CHUNK:,} picks of {path.name}")
        yield along("pick", picks)
    tell(source.summary())
