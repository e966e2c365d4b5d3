"""Warnings about an input, laid at the line of the user's program that read it."""

import inspect
import warnings


def warn(message: str) -> None:
    """Any public function may read a file, so the depth of the user's call is not fixed."""
    frame, level = inspect.currentframe(), 1
    # A Snakefile's frames have no module, and Python drops a warning that is laid at one.
    while frame is not None and (frame.f_globals.get("__name__") or "raypipe").partition(".")[0] == "raypipe":
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)
