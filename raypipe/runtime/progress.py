"""Progress on standard error: a bar on a terminal, and otherwise a line every few seconds."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")

_LINE_EVERY_S = 5.0


def tell(text: str) -> None:
    """A line for the terminal. A file's own words in it must not steer the terminal."""
    print("".join(char if char.isprintable() else "?" for char in text), file=sys.stderr, flush=True)


def progress(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    if sys.stderr.isatty() and total > 1:
        from rich.console import Console
        from rich.progress import track

        yield from track(items, label, total, console=Console(stderr=True, markup=False), transient=True)
        return
    last = time.monotonic()
    for done, item in enumerate(items, 1):
        yield item
        if time.monotonic() - last > _LINE_EVERY_S and done < total:
            print(f"{label}: {done} of {total}", file=sys.stderr, flush=True)
            last = time.monotonic()
