"""Refusing at once what cannot fit in memory."""

import contextlib
from pathlib import Path

import psutil

from raypipe.errors import InputError
from raypipe.limits import GRID_NODES


def check_fits(what: str, nodes: int, bytes_per_node: float) -> None:
    """Raise if a grid needs more memory than the machine, or the control group that we run in, has."""
    room, needed = psutil.virtual_memory().total, nodes * bytes_per_node
    with contextlib.suppress(OSError, ValueError):
        room = min(room, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if needed > room or nodes > GRID_NODES:
        size = f"{what} has {nodes:,} nodes and needs {needed / 2**30:,.1f} GiB"
        raise InputError(f"{size}; there are {room / 2**30:.1f} GiB, and the limit is {GRID_NODES:,} nodes")
