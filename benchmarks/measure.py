"""Clocks, memory gauges and tables. The gauges need Linux."""

import ctypes
import gc
import itertools
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

MIB = 2**20
REFERENCE_DATA = Path(os.environ.get("RAYPIPE_REFERENCE_DATA", Path(__file__).parents[2] / "shared" / "data"))


class Timed(NamedTuple):
    seconds: float
    result: Any


def timed(call: Callable[[], Any], repeats: int = 3) -> Timed:
    """The quickest of some calls. With more than one, the first is the warm-up."""
    return race({"": call}, repeats)[""]


def race(calls: dict[str, Callable[[], Any]], repeats: int = 3) -> dict[str, Timed]:
    """Calls take turns, so that a drift in the machine's speed falls on all alike."""
    best: dict[str, Timed] = {}
    for _ in range(repeats):
        for name, call in calls.items():
            start, result = time.perf_counter(), call()
            best[name] = Timed(min(time.perf_counter() - start, best.get(name, (1e99,))[0]), result)
    return best


def extra_mib(call: Callable[[], Any]) -> float:
    """How far a call raises this process's resident memory at its peak, the result included."""

    def kib(name: str) -> int:
        return int(re.findall(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[0])

    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = kib("VmRSS")
    call()
    return (kib("VmHWM") - before) / 1024


class Run(NamedTuple):
    seconds: float
    peak_mib: float  # resident, summed over all processes
    stages: dict[str, float]  # seconds, by product


def run(config: Path, cores: int = 2) -> Run:
    """`raypipe run`, start-up included."""
    start, peak, log = time.perf_counter(), 0, config.with_suffix(".log")
    words = [sys.executable, "-m", "raypipe", "run", str(config), "--cores", str(cores)]
    with log.open("w") as file, psutil.Popen(words, stdout=file, stderr=file) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
            time.sleep(0.1)
    if process.returncode:
        raise subprocess.SubprocessError(log.read_text())
    stages = {name: float(seconds) for name, seconds in re.findall(r"(\S+): done in (\S+) s", log.read_text())}
    return Run(time.perf_counter() - start, peak / MIB, stages)


def figure(value: float, digits: int = 2) -> str:
    """A number to a few significant digits."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if rounded >= 10**digits else f"{rounded:g}"


def table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in itertools.chain([titles, ["---"] * len(titles)], rows):
        print(
            "| " + " | ".join(figure(cell) if isinstance(cell, float) else str(cell) for cell in row) + " |", flush=True
        )
    print()
