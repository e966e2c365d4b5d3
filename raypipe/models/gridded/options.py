"""What a user can say about a gridded model's file, and how the model is to be prepared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from raypipe.errors import InputError


@dataclass(frozen=True)
class GridOptions:
    """docs/models.md describes each."""

    # What the file may not say
    axes: str | None = None
    spacing_km: float | Sequence[float] | None = None
    origin_km: Sequence[float] | None = None
    variables: Mapping[str, str] | None = None
    projection: str | None = None
    reference: Any = None
    latitude_positive: str | None = None
    map_origin: Sequence[float] | None = None
    rotation_deg: float | None = None
    scattered: bool | None = None
    size_km: float | Sequence[float] | None = None
    normalisation: str | None = None
    condon_shortley: bool | None = None
    grid_tolerance: float | None = None
    # Preparation, in this order
    grid: Mapping[str, Sequence[float]] | None = None
    crop: Mapping[str, Sequence[float]] | None = None
    resample_km: float | Sequence[float] | None = None
    smooth_km: float | Sequence[float] | None = None


def per_axis(name: str, given: object, count: int, positive: bool = True) -> np.ndarray:
    """A setting that is one number, or one for each axis."""
    try:
        values = np.broadcast_to(np.array(given, float), count)
    except (TypeError, ValueError):
        values = np.full(count, np.nan)
    if not np.isfinite(values).all() or (positive and (values <= 0).any()):
        raise InputError(f"{name} must be one {'positive ' * positive}number or {count} of them, not {given!r:.60}")
    return values
