"""Runs one job for a Snakemake rule: `python -m raypipe.stages MARKER THREADS LOG`.

The marker's path ends in the job's stage and name.
"""

import errno
import importlib
import logging
import os
import signal
import socket
import sys
import threading
import time
import warnings
from pathlib import Path

from raypipe.config.schema import Config
from raypipe.errors import InputError
from raypipe.runtime.cluster import ONE_THREAD
from raypipe.runtime.locks import hold
from raypipe.stages.plan import Job, Plan

_log = logging.getLogger("raypipe")
# How long a stage waits for the same stage of a killed run to notice and stop.
_PATIENCE_S = 10.0


def _stop_with_the_run() -> None:
    """If `raypipe run` is killed, its stages must not go on writing behind the next run's back."""
    host, _, process = os.environ.get("RAYPIPE_RUN", "").rpartition(":")
    if host != socket.gethostname():
        return
    import psutil

    run = psutil.Process(int(process))

    def watch() -> None:
        try:
            while run.is_running() and run.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        except psutil.NoSuchProcess:
            pass
        for child in psutil.Process().children(recursive=True):
            child.kill()
        os.kill(os.getpid(), signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()


def _run(plan: Plan, job: Job, cores: int) -> None:
    hold(job.scratch / "lock", job.label, _PATIENCE_S)
    if job.is_done():
        return
    started = time.monotonic()
    from raypipe.stages.task import Task

    importlib.import_module(f"raypipe.stages.{job.stage}").run(Task(plan, job, cores))
    print(f"{job.label}: done in {time.monotonic() - started:.1f} s", file=sys.stderr)


def _cause(error: BaseException, output: Path) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"no room is left in {output} ({error.strerror}); earlier results are whole, so free some and run again"
    return f"{type(error).__name__}: {error}".splitlines()[0]


def _warn(message: Warning | str, *_: object) -> None:
    _log.warning("%s", message)
    print(f"warning: {message}", file=sys.stderr)


def main(marker: str, threads: str, log: str) -> int:
    os.environ.update(ONE_THREAD)
    marker, log = str(Path(marker).resolve()), str(Path(log).resolve())
    private, (stage, name) = Path(marker).parents[2], Path(marker).parts[-2:]
    logging.raiseExceptions = False  # a full disk must not bury the message under the log's own failure
    warnings.showwarning = _warn  # type: ignore[assignment]
    try:
        logging.basicConfig(filename=log, filemode="w", level=logging.INFO, format="%(asctime)s %(name)s: %(message)s")
        _stop_with_the_run()
        plan = Plan(Config.model_validate_json((private / "config.json").read_bytes()))
        _run(plan, plan.jobs[stage, name], int(threads))
        Path(marker).touch()
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        message = f"error: {_cause(error, private.parent)}\n  in {stage} {name}; the log is {log}"
        _log.exception("%s %s failed", stage, name)
        _log.error("\n%s", message)
        print(message, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
