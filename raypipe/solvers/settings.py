"""The settings of the methods that give rays between points. Those of a field's sweep are in sweeps/schemes.py."""

from dataclasses import dataclass
from typing import Literal, Protocol

from raypipe.numerics.kernel import Singles

USUAL_TOLERANCE_S = 1e-4


@dataclass(frozen=True)
class NoSettings:
    """For a method whose accuracy is the model's own setting, or is exact."""


@dataclass(frozen=True)
class RaySettings:
    tolerance_s: float = USUAL_TOLERANCE_S


@dataclass(frozen=True)
class SweepSettings(RaySettings):
    sweep_from: Literal["sources", "receivers"] | None = None  # by default, whichever are fewer


class TableCache(Protocol):
    """Where one model's station tables outlast the solver."""

    def get(self, name: str) -> Singles | None: ...

    def put(self, name: str, values: Singles) -> None: ...


@dataclass(frozen=True)
class TableSettings(SweepSettings):
    shelf: TableCache | None = None
    # Whether the events are a relocation's trials. Those are looked up even in padding, where a sweep costs minutes.
    for_trials: bool = False


@dataclass(frozen=True)
class FrontSettings:
    """Those that are None follow from the model's size and dimensions."""

    front_rays: int | None = None  # to a great circle at the source
    time_step_s: float | None = None
    max_time_s: float | None = None
    max_rays: int = 200_000
