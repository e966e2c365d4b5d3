"""What a solver for pairs is built with, beside its model."""

from dataclasses import dataclass
from typing import Any, Protocol

from raypipe.numerics.kernel import Singles
from raypipe.settings.methods import PairSettings

# The error allowed in a ray, if `tolerance_s` is not set.
RAY_TOLERANCE_S = 1e-4


class TableCache(Protocol):
    """Where one model's station tables outlast the solver."""

    def get(self, name: str) -> Singles | None: ...

    def put(self, name: str, values: Singles) -> None: ...


@dataclass(frozen=True)
class SolverOptions(PairSettings):
    """The user's settings, and what the caller adds to them."""

    scheme: Any = None  # the `Scheme` of a method that is a sweep
    table_cache: TableCache | None = None
    # Whether the events are a relocation's trials. Those are looked up even in padding, where a sweep costs minutes.
    for_trials: bool = False

    @property
    def ray_tolerance_s(self) -> float:
        return self.tolerance_s or RAY_TOLERANCE_S
