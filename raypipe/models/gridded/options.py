"""What a user can say about a gridded model's file, and how the model is to be prepared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class GridOptions:
    """docs/models.md describes each."""

    # What the file may not say
    axes: str | None = None
    spacing_km: float | Sequence[float] | None = None
    origin_km: Sequence[float] | None = None
    speed_unit: str | None = None
    variables: Mapping[str, str] | None = None
    vp_vs: float | None = None
    projection: str | None = None
    reference: Any = None
    # Preparation, in this order
    grid: Mapping[str, Sequence[float]] | None = None
    crop: Mapping[str, Sequence[float]] | None = None
    resample_km: float | Sequence[float] | None = None
    smooth_km: float | Sequence[float] | None = None
