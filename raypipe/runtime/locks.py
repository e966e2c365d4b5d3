"""Locks that the operating system lets go of when their process dies, so that none is ever stale."""

import fcntl
import os
import socket
import time
from pathlib import Path

from raypipe.errors import InputError, file_error

_held: dict[Path, int] = {}


def hold(path: Path, what: str, patience_s: float = 0.0) -> None:
    """Take a lock until this process ends. Raises if another live process has it."""
    if path in _held:
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor, deadline = os.open(path, os.O_RDWR | os.O_CREAT, 0o666), time.monotonic() + patience_s
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        except BlockingIOError:
            if time.monotonic() >= deadline:
                holder = os.read(descriptor, 200).decode(errors="replace").strip()
                os.close(descriptor)
                raise InputError(f"{what} is in use by another run ({holder}); wait for it, or stop it") from None
            time.sleep(0.1)
        except OSError as error:
            os.close(descriptor)
            remedy = "put `output` on one that has them, or mount it with them (Lustre's `flock`, NFS's lock service)"
            raise file_error(path, None, f"its file system gives no locks ({error.strerror}); {remedy}") from error
    _held[path] = descriptor
    os.pwrite(descriptor, f"process {os.getpid()} on {socket.gethostname()}".ljust(200).encode(), 0)


def release_all() -> None:
    """For a process that goes on after its run."""
    while _held:
        os.close(_held.popitem()[1])
