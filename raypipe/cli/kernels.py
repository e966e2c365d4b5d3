"""The command that fills the cache of kernels."""

import os
import sys
from typing import Annotated

import typer

from raypipe.errors import InputError

Cores = Annotated[int | None, typer.Option("--cores", "-c", min=1, help="Cores to use.  [default: all]")]


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def compile_kernels(
    cores: Cores = None,
    only: Annotated[list[str] | None, typer.Option(help="Only the solvers whose names hold this word.")] = None,
) -> None:
    """Compile the kernels for this processor, and remove those of other versions."""
    from raypipe.runtime.cluster import ONE_THREAD

    os.environ.update(ONE_THREAD)
    from raypipe.numerics.kernel_files import cache_folder, kernel_files, prune_other_versions
    from raypipe.stages.compiling import exercised, require_writable
    from raypipe.stages.exercises import EXERCISES

    if unknown := [word for word in only or () if not any(word in name for name in EXERCISES)]:
        raise InputError(f"--only {unknown[0]!r} is in none of the names: {', '.join(EXERCISES)}")
    require_writable()
    names = [name for name in EXERCISES if not only or any(word in name for word in only)]
    removed = prune_other_versions()
    for count, name in enumerate(exercised(names, cores or all_cores()), 1):
        print(f"{count} of {len(names)}: {name}", file=sys.stderr, flush=True)
    print(f"{cache_folder()} has {len(kernel_files())} kernels; {removed} of other versions were removed.")
