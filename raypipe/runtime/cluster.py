"""Running calls on a dask cluster, or in this process where starting one would not pay."""

import logging
import operator
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from raypipe.errors import InputError
from raypipe.runtime.progress import progress
from raypipe.version import __version__, code_digest

if TYPE_CHECKING:
    from distributed import Client

    from raypipe.config.cluster import Cluster

Runner = Callable[[Sequence[Callable[[], None]], str], None]

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
_CONNECT_S, _QUEUE_S = 10.0, 3600.0
# dask has the C library hand back each freed array, and the next chunk would fault all its pages in again.
_KEEP_PAGES = {"MALLOC_TRIM_THRESHOLD_": 2**27, "MALLOC_MMAP_THRESHOLD_": 2**25}
_QUIET = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


def run_here(calls: Sequence[Callable[[], None]], label: str, threads: int = 1) -> None:
    """With more than one thread, the calls must share nothing."""
    with ThreadPoolExecutor(threads) as pool:
        for _ in progress((pool.map if threads > 1 else map)(operator.call, calls), len(calls), label):
            pass


@contextmanager
def dask_runner(settings: "Cluster", cores: int, scratch: Path) -> Iterator[Runner]:
    """A cluster for as long as the block lasts. A scheduler that was running before is left running."""
    import dask
    from distributed import KilledWorker, as_completed

    def run(calls: Sequence[Callable[[], None]], label: str) -> None:
        futures = [client.submit(_checked, call, _code(), pure=False, priority=-at) for at, call in enumerate(calls)]
        try:
            for future in progress(as_completed(futures), len(calls), label):
                for message in future.result():
                    warnings.warn(message, stacklevel=1)
        except KilledWorker as error:
            raise InputError(f"{label}: one chunk killed each worker that took it; lower cluster.chunk_size") from error
        finally:
            client.cancel(futures)

    quiet = {"distributed.worker.profile.enabled": False, "distributed.scheduler.worker-ttl": "30 minutes"}
    own = {"temporary-directory": str(scratch), "distributed.nanny.pre-spawn-environ": ONE_THREAD | _KEEP_PAGES}
    with dask.config.set(quiet | own), ExitStack() as stack:
        client = _client(settings, cores, scratch, stack)
        if settings.kind != "local":
            _check_workers(client, settings, scratch)
        yield run


def _client(settings: "Cluster", cores: int, scratch: Path, stack: ExitStack) -> "Client":
    from distributed import Client, LocalCluster, Security

    if settings.kind == "address":
        files = {
            "tls_ca_file": settings.tls_ca_file,
            "tls_client_cert": settings.tls_cert,
            "tls_client_key": settings.tls_key,
        }
        security = Security(require_encryption=True, **files) if settings.tls_ca_file else None
        try:
            client = Client(settings.address, timeout=settings.timeout_s or _CONNECT_S, security=security)
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            raise InputError(f"cannot reach the dask scheduler at {settings.address}: {error}") from error
        return stack.enter_context(client)
    if settings.kind == "slurm":
        cluster = stack.enter_context(_slurm(settings, scratch))
        cluster.scale(jobs=settings.workers or 1)
    else:
        options: dict[str, Any] = {"threads_per_worker": 1, "memory_limit": 0, "silence_logs": logging.CRITICAL}
        options |= {"host": "127.0.0.1", "scheduler_kwargs": _QUIET, "dashboard_address": None, "env": ONE_THREAD}
        cluster = stack.enter_context(LocalCluster(n_workers=min(settings.workers or cores, cores), **options))
    return stack.enter_context(Client(cluster))


def _slurm(settings: "Cluster", scratch: Path) -> Any:
    """Workers as Slurm jobs. They reach the scheduler over the network, so it takes only this run's TLS keys."""
    import shlex
    import shutil
    import sys

    try:
        from dask_jobqueue import SLURMCluster
    except ImportError:
        raise InputError("`kind: slurm` needs raypipe's `cluster` extra: pip install '.[cluster]'") from None
    if not shutil.which("sbatch"):
        raise InputError("`kind: slurm` needs Slurm's sbatch, which is not on the PATH")
    job = settings.model_dump(include={"queue", "account", "cores", "memory", "walltime", "interface"})
    prologue = [f"export {name}={value}" for name, value in ONE_THREAD.items()]
    return SLURMCluster(
        **job,
        processes=settings.cores,
        job_name="raypipe",
        python=shlex.quote(sys.executable),
        job_script_prologue=prologue,
        scheduler_options=_QUIET,
        security=True,
        shared_temp_directory=Path.home() / ".cache",
        job_extra_directives=[f"--chdir={shlex.quote(str(scratch))}"],
    )


def _code() -> str:
    return f"{__version__} ({code_digest('raypipe.stages.trace')[:8]})"


def _checked(call: Callable[[], None], code: str) -> list[str]:
    """Make a call on a worker, and return its warnings. A worker may have joined after the first check."""
    if _code() != code:
        raise InputError(f"a worker has raypipe {_code()}, and this run has {code}")
    with warnings.catch_warnings(record=True) as caught:
        call()
    return [str(warning.message) for warning in caught]


def _check_workers(client: "Client", settings: "Cluster", scratch: Path) -> None:
    def describe(folder: str) -> tuple[str, bool]:  # sent whole, for the worker may have no raypipe
        try:
            from raypipe.runtime.cluster import _code
        except ImportError:
            return "missing, or of another release", False
        return _code(), os.access(folder, os.W_OK)

    patience = settings.timeout_s or (_QUEUE_S if settings.kind == "slurm" else 3 * _CONNECT_S)
    try:
        client.wait_for_workers(1, timeout=patience)
    except TimeoutError as error:
        raise InputError(f"the cluster has no workers after {patience:g} s; cluster.timeout_s sets the wait") from error
    for worker, (code, writes) in client.run(describe, str(scratch)).items():
        if code != _code():
            raise InputError(f"raypipe on worker {worker} is {code}, and this run has {_code()}")
        if not writes:
            raise InputError(f"worker {worker} cannot write to {scratch}; the output folder must be shared")
