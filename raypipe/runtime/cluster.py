"""The dask cluster of a run: started when a stage first needs it, and kept for the others."""

import importlib
import logging
import os
import shlex
import signal
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from raypipe.errors import InputError
from raypipe.files.warnings import warn
from raypipe.runtime.progress import reached, tell
from raypipe.version import __version__, package_digest

if TYPE_CHECKING:
    from distributed import Client

    from raypipe.config.cluster import Cluster

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
_CONNECT_S, _QUEUE_S, _ANSWER_S = 10.0, 3600.0, 2.0
# dask has the C library hand back each freed array, and the next chunk would fault all its pages in again.
_KEEP_PAGES = {"MALLOC_TRIM_THRESHOLD_": 2**27, "MALLOC_MMAP_THRESHOLD_": 2**25}
_QUIET = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
# A Slurm worker leaves when this part of its wall time is over, and another is asked for.
_LIFETIME = 0.85
_SHELL_CHARACTERS = set(" \t\n'\"\\$`&|;<>()*?[]{}")


class RunCluster:
    """A scheduler that was running before is left running."""

    def __init__(self, settings: "Cluster", cores: int, scratch: Path) -> None:
        self._settings, self._cores, self._scratch = settings, cores, scratch
        self._stack, self._starting = ExitStack(), threading.Lock()
        self._client: Client | None = None
        if settings.kind == "slurm":
            _import_jobqueue()

    @property
    def is_started(self) -> bool:
        return self._client is not None

    def run(self, calls: Sequence[Callable[[], None]], label: str) -> None:
        from distributed import KilledWorker, as_completed

        client = self._started()
        futures = [client.submit(_checked, call, _code(), pure=False, priority=-at) for at, call in enumerate(calls)]
        finished, done, last_seen = as_completed(futures), 0, time.monotonic()
        try:
            while done < len(calls):
                for future in finished.next_batch(block=False):
                    try:
                        messages = future.result(timeout=_ANSWER_S)
                    except TimeoutError:  # its worker has just gone, and another will answer
                        finished.add(future)
                        continue
                    # dask would do again every call that we still held when its worker went.
                    future.release()
                    for message in messages:
                        warn(message)
                    done += 1
                    reached(label, f"{done} of {len(calls)} chunks")
                time.sleep(0.05)
                if client.nthreads():
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen > self._patience_s:
                    cause = (
                        f"the cluster has had no workers for {self._patience_s:g} s; cluster.timeout_s sets the wait"
                    )
                    raise InputError(f"{label}: {cause}")
        except KilledWorker as error:
            raise InputError(f"{label}: one chunk killed each worker that took it; lower cluster.chunk_size") from error
        finally:
            client.cancel(futures)

    def close(self) -> None:
        self._client = None
        self._stack.close()

    @property
    def _patience_s(self) -> float:
        return self._settings.timeout_s or (_QUEUE_S if self._settings.kind == "slurm" else 3 * _CONNECT_S)

    def _started(self) -> "Client":
        import dask

        with self._starting:
            if self._client is None:
                tell("Starting the cluster.")
                self._scratch.mkdir(parents=True, exist_ok=True)
                quiet = {"distributed.worker.profile.enabled": False, "distributed.scheduler.worker-ttl": "30 minutes"}
                own = {
                    "temporary-directory": str(self._scratch),
                    "distributed.nanny.pre-spawn-environ": ONE_THREAD | _KEEP_PAGES,
                }
                self._stack.enter_context(dask.config.set(quiet | own | {"distributed.adaptive.interval": "2s"}))
                logging.getLogger("distributed").setLevel(logging.CRITICAL)
                client = _client(self._settings, self._cores, self._scratch, self._stack)
                client.subscribe_topic("raypipe", lambda event: tell(event[1]))
                if self._settings.kind == "local":  # Ctrl-C reaches them too, and is this process's to answer
                    client.run(_ignore_interrupts)
                else:
                    _check_workers(client, self._patience_s, self._scratch)
                self._client = client
            return self._client


def _import_jobqueue() -> None:
    """Its import takes over Ctrl-C, which only the main thread may do. We take that back."""
    ours = signal.getsignal(signal.SIGINT)
    with suppress(ImportError):
        importlib.import_module("dask_jobqueue")
    signal.signal(signal.SIGINT, ours)


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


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
        stack.callback(client.close)
        return client
    if settings.kind == "slurm":
        cluster = stack.enter_context(_slurm(settings, scratch))
        # Unlike `scale`, this replaces a job that has ended.
        cluster.adapt(minimum_jobs=settings.workers or 1, maximum_jobs=settings.workers or 1)
    else:
        options: dict[str, Any] = {"threads_per_worker": 1, "memory_limit": 0, "silence_logs": logging.CRITICAL}
        options |= {"host": "127.0.0.1", "scheduler_kwargs": _QUIET, "dashboard_address": None, "env": ONE_THREAD}
        cluster = stack.enter_context(LocalCluster(n_workers=min(settings.workers or cores, cores), **options))
    client = Client(cluster)
    stack.callback(client.close)  # as a context it would have to end in the thread that began it
    return client


def _slurm(settings: "Cluster", scratch: Path) -> Any:
    """Workers as Slurm jobs. They reach the scheduler over the network, so it takes only this run's TLS keys."""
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
        worker_extra_args=["--lifetime", f"{_LIFETIME * settings.walltime_s:.0f}s"] if settings.walltime_s else [],
        python=shlex.quote(sys.executable),
        job_script_prologue=prologue,
        scheduler_options=_QUIET,
        security=True,
        shared_temp_directory=_key_folder(scratch),
        job_extra_directives=[f"--chdir={shlex.quote(str(scratch))}"],
    )


def _key_folder(scratch: Path) -> Path:
    """Where the workers find their keys. dask-jobqueue puts its path into the job's script without quotes."""
    for folder in (Path(os.path.expanduser("~/.cache")), scratch):  # noqa: PTH111 (Path.home raises without a home)
        with suppress(OSError):
            if folder.is_absolute() and not set(str(folder)) & _SHELL_CHARACTERS:
                folder.mkdir(mode=0o700, exist_ok=True)
                if os.access(folder, os.W_OK):
                    return folder
    remedy = "make ~/.cache writable, or give `output` a path without spaces or special characters"
    raise InputError(f"`kind: slurm` has no shared folder for its workers' keys; {remedy}")


def _code() -> str:
    return f"{__version__} ({package_digest()[:8]})"


def _checked(call: Callable[[], None], code: str) -> list[str]:
    """Make a call on a worker, and return its warnings. A worker may have joined after the first check."""
    if _code() != code:
        raise InputError(f"a worker has raypipe {_code()}, and this run has {code}")
    from distributed import get_worker

    class ToClient(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            worker.log_event("raypipe", record.getMessage())

    worker, log = get_worker(), logging.getLogger("raypipe")
    log.handlers, log.propagate = [ToClient()], False
    log.setLevel(logging.INFO)
    with warnings.catch_warnings(record=True) as caught:
        call()
    return [str(warning.message) for warning in caught]


def _check_workers(client: "Client", patience: float, scratch: Path) -> None:
    def describe(folder: str) -> tuple[str, bool]:  # sent whole, for the worker may have no raypipe
        try:
            from raypipe.runtime.cluster import _code
        except ImportError:
            return "missing, or of another release", False
        return _code(), os.access(folder, os.W_OK)

    try:
        client.wait_for_workers(1, timeout=patience)
    except TimeoutError as error:
        raise InputError(f"the cluster has no workers after {patience:g} s; cluster.timeout_s sets the wait") from error
    for worker, (code, writes) in client.run(describe, str(scratch)).items():
        if code != _code():
            raise InputError(f"raypipe on worker {worker} is {code}, and this run has {_code()}")
        if not writes:
            raise InputError(f"worker {worker} cannot write to {scratch}; the output folder must be shared")
