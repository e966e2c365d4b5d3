"""Settings that have one value for each axis of a grid."""

import numpy as np

from raypipe.errors import InputError


def per_axis(name: str, given: object, count: int, positive: bool = True) -> np.ndarray:
    """A setting that is one number, or one for each axis."""
    try:
        values = np.broadcast_to(np.array(given, float), count)
    except (TypeError, ValueError):
        values = np.full(count, np.nan)
    if not np.isfinite(values).all() or (positive and (values <= 0).any()):
        raise InputError(f"{name} must be one {'positive ' * positive}number or {count} of them, not {given!r:.60}")
    return values
