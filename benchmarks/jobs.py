"""Whole jobs through the public functions and the command line, with all the work round their kernels.

`python -m benchmarks.jobs COMMIT [WORD ...]` adds the ratio to another commit, which takes turns with today's code in
a Python of its own. Words choose the jobs whose titles have them.
"""

import json
import pickle
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import raypipe
from benchmarks.measure import REFERENCE_DATA, run, table
from benchmarks.sides import ask, sides
from raypipe.solvers.methods import solver_for

TURNS = 4
_SVI = {"source": REFERENCE_DATA / "models" / "SVI_EQTOMO_Savard2018.r0.1.nc"}
_HMSL = {"source": REFERENCE_DATA / "models" / "HMSL-P06_dvp.nc", "reference": "ak135"}


class Job(NamedTuple):
    """A public function with its arguments, as any release takes them."""

    count: int
    unit: str
    function: str
    model: dict[str, Any]  # for `load_model`
    arguments: dict[str, Any]
    is_afresh: bool = False  # whether each call sweeps its station tables anew


def _relocation(name: str, stations: int) -> Job:
    from tests.location.samples import GLOBE, LAYERS, NETWORK, REGION, synthetic

    source, boxes, noise_s, off_km = {
        "layers": (pd.DataFrame(LAYERS), NETWORK, 0.05, (5, 3)),
        "regional": ("ak135", REGION, 0.2, (20, 8)),
        "global": ("ak135", GLOBE, 0.5, (50, 20)),
    }[name]
    random = np.random.default_rng(0)
    picks = synthetic(random, raypipe.load_model(source), boxes, 3000, stations).observed(random, noise_s, off_km)
    return Job(3000, "events", "relocate", {"source": source}, {"picks": picks})


def _calaveras() -> Job:
    from tests.helpers import hypodd_model

    folder = REFERENCE_DATA / "local" / "calaveras"
    picks, model = raypipe.read_catalogue(folder / "Calaveras.pha", folder / "station.dat"), hypodd_model(folder)
    layers = pd.DataFrame({"depth_km": model.depth, "vp": model.values["vp"], "vs": model.values["vs"]})
    return Job(len(set(picks["event_id"].values)), "events", "relocate", {"source": layers}, {"picks": picks})


def _in_tables(events: int, is_afresh: bool = False, **more: Any) -> Job:
    from benchmarks.vector_sweeps import station_picks

    picks = station_picks(events)
    return Job(picks.sizes["pick"], "picks", "residuals", _SVI, {"picks": picks, "method": "fsm", **more}, is_afresh)


def _teleseismic(count: int, method: str) -> Job:
    from tests.helpers import picks_at

    draw = partial(np.random.default_rng(0).uniform, size=count)
    events = {"event_latitude": draw(-15, 15), "event_longitude": draw(160, 180), "event_depth_km": draw(1, 600)}
    picks = picks_at(**events, station_latitude=draw(-20, 20), station_longitude=draw(-140, -120))
    return Job(
        count,
        "picks",
        "residuals",
        _HMSL,
        {"picks": picks.assign(station_elevation_m=0 * picks["event_depth_km"]), "method": method},
    )


def _paths() -> Job:
    draw = partial(np.random.default_rng(0).uniform, size=10_000)
    pairs = {"distance_deg": draw(32, 90), "source_depth_km": draw(0, 700)}
    return Job(10_000, "paths", "ray_paths", {"source": "ak135"}, {"phase": "P", "step_km": 50, **pairs})


def _local_rays(count: int, method: str) -> Job:
    draw = partial(np.random.default_rng(0).uniform, size=(count, 3))
    ends = {"sources": draw((0, 47, -126), (70, 50.9, -121.1)), "receivers": draw((0, 47, -126), (0, 50.9, -121.1))}
    return Job(count, "rays", "trace", _SVI, {**ends, "method": method})


def _pipeline() -> Job:
    return Job(10**7, "picks", "run", {"source": "ak135"}, {})


JOBS: dict[str, Callable[[], Job]] = {
    "`relocate` in four layers, 32 picks an event": partial(_relocation, "layers", 16),
    "`relocate` of Calaveras, in its 21 layers": _calaveras,
    "`relocate` in ak135, regional, 100 picks an event": partial(_relocation, "regional", 50),
    "`relocate` in ak135, global, 104 picks an event": partial(_relocation, "global", 90),
    "a million picks at 50 stations in SVI_EQTOMO, sweeps included": partial(_in_tables, 20_000, True),
    "the same, with the tables made": partial(_in_tables, 20_000),
    "rays traced back through those tables": partial(_in_tables, 400, rays=True),
    "`perturbation` of P in HMSL-P06": partial(_teleseismic, 10_000, "perturbation"),
    "teleseismic `bending` in HMSL-P06": partial(_teleseismic, 300, "bending"),
    "paths of P at 32 to 90° in ak135, in 50 km steps": _paths,
    "`bending` in SVI_EQTOMO": partial(_local_rays, 1000, "bending"),
    "`shooting` in SVI_EQTOMO": partial(_local_rays, 200, "shooting"),
    "`pseudo_bending` in SVI_EQTOMO": partial(_local_rays, 30, "pseudo_bending"),
    "`auto` in SVI_EQTOMO, with no end in common": partial(_local_rays, 600, "auto"),
    "ten million picks, Parquet to residuals, on two cores": _pipeline,
}


@cache
def _loaded(file: Path) -> tuple[Job, Any]:
    job = Job(*pickle.loads(file.read_bytes()))
    return job, raypipe.load_model(**job.model)


def seconds_of(file: Path) -> float:
    """Do the job in a file."""
    job, model = _loaded(file)
    if job.function == "run":
        shutil.rmtree(file.parent / "results", ignore_errors=True)
        return run(file.parent / "config.yaml").seconds
    if job.is_afresh:
        solver_for.cache_clear()
    start = time.perf_counter()
    getattr(raypipe, job.function)(model=model, **job.arguments)
    return time.perf_counter() - start


def saved(title: str, file: Path) -> Job:
    job = JOBS[title]()
    file.write_bytes(pickle.dumps(tuple(job)))
    if job.function == "run":
        from benchmarks.pipeline import configured, write_picks

        write_picks(file.parent / f"{job.count}.parquet", job.count)
        configured(file.parent, job.count)
    return job


def _rows(titles: list[str], calls: list[Callable[[str], float]]) -> Iterator[tuple[object, ...]]:
    with tempfile.TemporaryDirectory() as folder:
        for number, title in enumerate(titles):
            job = saved(title, file := Path(folder) / str(number))
            own, *other = np.min([[call(str(file)) for call in calls] for _ in range(TURNS)], axis=0).tolist()
            yield title, job.unit, job.count / own, *(each for its in other for each in (job.count / its, its / own))


def main(commit: str = "", *words: str) -> None:
    titles = [title for title in JOBS if not words or any(word in title for word in words)]
    if not commit:  # a whole run has a table of its own
        table(("job", "of", "a second"), _rows(titles[:-1], [lambda file: seconds_of(Path(file))]))
        return
    with sides([__file__, "serve"], commit) as both:
        rows = _rows(titles, [partial(ask, side) for side in both])
        table(("job", "of", "a second", f"at {commit}", "ratio"), rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:] != ["serve"]:
        main(*sys.argv[1:])
    for line in sys.stdin if sys.argv[1:] == ["serve"] else ():
        print(json.dumps(seconds_of(Path(json.loads(line)))), flush=True)
