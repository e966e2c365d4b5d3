"""The settings that a model's reader may need."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from raypipe.errors import InputError
from raypipe.models.gridded.options import GridOptions


@dataclass(frozen=True)
class ModelOptions:
    grid: GridOptions = GridOptions()  # noqa: RUF009 (it is frozen)
    vp_vs: float | None = None
    interpolation: str | None = None

    def __post_init__(self) -> None:
        if self.vp_vs is not None and not (isinstance(self.vp_vs, Real) and 1 < self.vp_vs < np.inf):
            raise InputError(f"vp_vs must be a number over 1, not {self.vp_vs!r:.40}")

    @property
    def is_linear(self) -> bool:
        return self.interpolation == "linear"
