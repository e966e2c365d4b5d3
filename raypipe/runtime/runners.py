"""Making calls in this process."""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from raypipe.runtime.progress import reached

Runner = Callable[[Sequence[Callable[[], None]], str], None]
Item = TypeVar("Item")


def run_here(calls: Sequence[Callable[[], None]], label: str, threads: int = 1) -> None:
    """With more than one thread, the calls must be safe to make at once. A failure cancels those not yet begun."""
    with ThreadPoolExecutor(threads) as pool:
        for done, _ in enumerate((pool.map if threads > 1 else map)(operator.call, calls), 1):
            reached(label, f"{done} of {len(calls)} chunks")


def one_ahead(items: Iterable[Item]) -> Iterator[Item]:
    """The items, each made in a second thread while the one before it is used."""
    with ThreadPoolExecutor(1) as pool:
        remaining: Iterator[Item | None] = iter(items)
        coming = pool.submit(next, remaining, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, remaining, None)
            yield item
