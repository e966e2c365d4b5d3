"""Running one job in this process, with its log and its lines for the terminal."""

import importlib
import logging
import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from raypipe.errors import InputError
from raypipe.files.checksums import DamageError
from raypipe.report.terminal import printable
from raypipe.runtime.disk import lack_of_room
from raypipe.runtime.locks import hold
from raypipe.runtime.progress import heartbeat, tell
from raypipe.runtime.snapshots import unchanged
from raypipe.stages.task import Task

_log = logging.getLogger("raypipe")
# How long a job waits for the same job of a killed run to notice and stop.
_PATIENCE_S = 10.0


class JobError(Exception):
    """A job has failed, and the user has been told why."""


class _Terminal(logging.Handler):
    """Writes past any redirection, since `raypipe run` sends Snakemake's own messages to a log."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            print("\n".join(map(printable, record.getMessage().split("\n"))), file=sys.__stderr__, flush=True)


def speak_to_terminal() -> None:
    logging.raiseExceptions = False  # a full disk must not bury the message under the log's own failure
    _log.handlers, _log.propagate = [_Terminal(logging.INFO)], False
    _log.setLevel(logging.DEBUG)
    warnings.showwarning = lambda message, *_: _log.warning("warning: %s", message)


@contextmanager
def _logged_to(path: Path) -> Iterator[None]:
    path.parent.mkdir(parents=True, exist_ok=True)
    handler = logging.FileHandler(path, "w", "utf-8", errors="replace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    _log.addHandler(handler)
    try:
        yield
    finally:
        _log.removeHandler(handler)
        with suppress(OSError):
            handler.close()


def run_job(task: Task, log: Path) -> None:
    with _logged_to(log):
        try:
            make(task)
        except Exception as error:
            _log.debug("%s", traceback.format_exc())
            cause = _cause(error, task.project.output)
            if isinstance(error, DamageError) and (damaged := task.project.mark_damaged()):
                cause += f"; the next run makes {', '.join(damaged)} again"
            _log.error("error: %s\n  in %s; the log is %s", cause, task.label, log)
            raise JobError(task.label) from None


def make(task: Task) -> None:
    """Snakemake also asks for a product whose input was only touched. That is left as it is."""
    hold(task.scratch / "lock", task.label, _PATIENCE_S)
    if not task.afresh and task.is_done():
        tell(f"{task.label}: nothing that it is made from has changed")
        return
    started = time.monotonic()
    tell(f"{task.label}: started")
    with heartbeat(task.label), unchanged(task.snapshots.values()):
        importlib.import_module(f"raypipe.stages.{task.stage}").run(task)
    task.project.damage_mark(task.stage, task.name).unlink(missing_ok=True)
    task.project.digests.save()
    tell(f"{task.label}: done in {time.monotonic() - started:.1f} s")


def _cause(error: BaseException, output: Path) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory; crop or resample the model, or lower cluster.chunk_size"
    return lack_of_room(error, output) or f"{type(error).__name__}: {error}".splitlines()[0]
