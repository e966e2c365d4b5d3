"""Refusing at once what cannot fit in memory, and making good use of what there is."""

import contextlib
import ctypes
import resource
from collections.abc import Iterator
from pathlib import Path

import psutil

from raypipe.errors import InputError
from raypipe.limits.sizes import GRID_NODES

_SHARE_TO_FILL = 0.25
# The numbers of two of `mallopt`'s settings.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def _limits() -> Iterator[int]:
    """What `ulimit -v` leaves, and the limits of our control groups, such as a Slurm job's."""
    if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        yield max(limit - psutil.Process().memory_info().vms, 0)
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            file = "memory/{}/memory.limit_in_bytes" if "memory" in controllers else "{}/memory.max"
            for group in (Path(name), *Path(name).parents):
                with contextlib.suppress(OSError, ValueError):
                    yield int(Path(f"/sys/fs/cgroup/{file.format(group)}").read_text())


def memory_bytes() -> int:
    """What the machine has, or what this process may use if that is less."""
    return min([psutil.virtual_memory().total, *_limits()])


def how_many_fit(bytes_each: float, most: int, bytes_beside: float = 0) -> int:
    """How many things to hold at once, from 1 to `most`. They get a share of memory, since workers share a machine."""
    return int(min(max((_SHARE_TO_FILL * memory_bytes() - bytes_beside) // bytes_each, 1), most))


def check_fits(what: str, nodes: int, bytes_per_node: float) -> None:
    """Raise if a grid needs more memory than the machine has, or than this process may use."""
    room, needed = memory_bytes(), nodes * bytes_per_node
    if needed > room or nodes > GRID_NODES:
        size = f"{what} has {nodes:,} nodes and needs {needed / 2**30:,.1f} GiB"
        raise InputError(f"{size}; there are {room / 2**30:.1f} GiB, and the limit is {GRID_NODES:,} nodes")


def keep_freed_memory() -> None:
    """Have glibc use a chunk's arrays again for the next, since pages that come anew from the system are slow."""
    with contextlib.suppress(AttributeError):  # other C libraries have no such settings
        libc = ctypes.CDLL(None)
        libc.mallopt(_MMAP_THRESHOLD, 1 << 25)
        libc.mallopt(_TRIM_THRESHOLD, 1 << 27)
