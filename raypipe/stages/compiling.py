"""Compiling kernels on several cores, before they are needed."""

import multiprocessing
import platform
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from raypipe.config.prediction import Prediction
from raypipe.errors import InputError
from raypipe.limits.memory import how_many_fit
from raypipe.numerics.kernel_files import cache_folder
from raypipe.runtime.digests import digest
from raypipe.runtime.disk import probe_room
from raypipe.runtime.progress import tell
from raypipe.solvers.methods import METHODS
from raypipe.stages.project import Project
from raypipe.version import package_digest

_BYTES_PER_PROCESS = 1 << 30


def _done_folder() -> Path:
    """It has a file for each exercise that this code has been through. The kernels' own files say what they suit."""
    return cache_folder() / "exercised" / digest(package_digest(), version("numba"), sys.version, platform.machine())


def _do(name: str, turns: Path) -> None:
    from raypipe.numerics.kernel_cache import KernelCache
    from raypipe.stages.exercises import EXERCISES

    KernelCache.turns = turns
    warnings.simplefilter("ignore")
    EXERCISES[name]()


def exercised(names: Iterable[str], cores: int) -> Iterator[str]:
    """Do some exercises in processes of their own, and name each as it ends."""
    names, done = list(names), _done_folder()
    done.mkdir(parents=True, exist_ok=True)
    for earlier in set(done.parent.iterdir()) - {done}:
        shutil.rmtree(earlier, ignore_errors=True)
    workers = how_many_fit(_BYTES_PER_PROCESS // 3, min(cores, len(names)))
    with tempfile.TemporaryDirectory() as turns:
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
        try:
            running = {pool.submit(_do, name, Path(turns)): name for name in names}
            for each in as_completed(running):
                (done / running[each]).touch()
                each.result()
                yield running[each]
        finally:
            pool.shutdown(cancel_futures=True)


def compile_for(project: Project, cores: int) -> None:
    """Before a first run. Whatever is left, or fails here, is compiled when it is called."""
    with suppress(InputError, OSError, RuntimeError):
        lacking = [name for name in dict.fromkeys(_needed(project)) if not (_done_folder() / name).exists()]
        if min(cores, len(lacking)) > 1:
            require_writable()
            tell(f"Compiling kernels on {cores} cores. They are kept, so this wait comes only once.")
            list(exercised(lacking, cores))


def require_writable() -> None:
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
        probe_room(cache_folder())
    except (OSError, RuntimeError) as error:
        raise InputError(f"kernels cannot be kept ({error}); set NUMBA_CACHE_DIR to another folder") from None


def _needed(project: Project) -> Iterator[str]:
    """The names of the exercises whose kernels a configuration calls."""
    config = project.config
    relocations = [each.relocate for each in config.catalogues.values() if each.relocate]
    for entry in (*relocations, *config.residuals.values()):
        yield from _for_times(project, entry)
    if relocations:
        yield "relocation"
    yield from (f"field by {entry.method}" for entry in config.fields.values())
    for entry in config.residuals.values():
        if project.kinds[entry.model].solver and entry.rays:
            yield f"paths in {project.kinds[entry.model].kind}"
    yield "stores"


def _for_times(project: Project, entry: Prediction) -> Iterator[str]:
    kind = project.kinds[entry.model]
    if kind.solver:
        yield kind.kind
    elif METHODS[entry.method].on_reference and (
        project.config.models[entry.model].reference or not METHODS[entry.method].rays
    ):
        yield f"{entry.method} on a reference"
    elif entry.method != "mesh":
        yield entry.method
