"""What a run tells its user while it works. It goes through the logger `raypipe`, which the command line prints."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_FIRST_WAIT_S, _LONGEST_WAIT_S = 5.0, 30.0
_log = logging.getLogger("raypipe")
# How far each job has got, by its label.
_reached: dict[str, str] = {}


def tell(text: str) -> None:
    _log.info("%s", text)


def reached(label: str, text: str) -> None:
    """Leave word of a job's progress for its next line. A comma in the label starts the name of one of its steps."""
    job, _, step = label.partition(", ")
    _reached[job] = f"{step} {text}".strip()


@contextmanager
def heartbeat(label: str) -> Iterator[None]:
    """While the block lasts, a line every few seconds says that it does, and how far it has got."""
    started, ended = time.monotonic(), threading.Event()

    def beat() -> None:
        wait_s = _FIRST_WAIT_S
        while not ended.wait(wait_s):
            tell(f"{label}: {_reached.get(label, 'at work')}, after {time.monotonic() - started:.0f} s")
            wait_s = min(1.5 * wait_s, _LONGEST_WAIT_S)

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        _reached.pop(label, None)
