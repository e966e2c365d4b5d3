"""The call that every solver offers: source-receiver pairs in, arrivals or paths out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from raypipe.models.base import Model
from raypipe.numerics.kernel import Floats, plain
from raypipe.phases import Naming
from raypipe.results.columns import Columns, or_zero
from raypipe.results.status import Status


class DepthPairs(NamedTuple):
    """Pairs as the kernels of a depth-only model take them."""

    distance: Floats
    source_depth: Floats
    receiver_depth: Floats

    def take(self, rows: Any) -> "DepthPairs":
        return DepthPairs(*(column[rows] for column in self))


@dataclass(frozen=True)
class Pairs:
    """Sources and receivers, in km and degrees. A solver reads the fields that its geometry needs."""

    source_depth: Floats
    receiver_depth: Floats
    distance: Floats  # in the unit of the solver's `distance_name`
    azimuth: Floats | None = None
    source_position: Floats | None = None  # (pair, 2): latitude and longitude, or x and y
    receiver_position: Floats | None = None
    elevation: Floats | None = None  # km from `receiver_depth` up to the station
    local: bool = False  # whether positions are x and y
    # In a radial model, either may take the place of `distance`, which is then 0.
    slowness: Floats | None = None  # in s/degree
    takeoff_angle: Floats | None = None

    def __len__(self) -> int:
        return len(self.source_depth)

    def take(self, rows: Any) -> "Pairs":
        arrays = {name: value for name, value in vars(self).items() if np.ndim(value)}
        if isinstance(rows, np.ndarray) and rows.dtype.kind == "i":  # `take` is the quicker, most of all for positions
            return replace(self, **{name: value.take(rows, axis=0) for name, value in arrays.items()})
        return replace(self, **{name: value[rows] for name, value in arrays.items()})

    def depths_and_distances(self) -> DepthPairs:
        return DepthPairs(plain(self.distance), plain(self.source_depth), plain(self.receiver_depth))

    def at_stations(self) -> "Pairs":
        """The pairs with each receiver moved to its station's height, where that is known."""
        if self.elevation is None:
            return self
        return replace(self, receiver_depth=self.receiver_depth - or_zero(self.elevation))

    def split_elevation(self, at_station: Floats, at_sea_level: Floats) -> Columns:
        """A time to the station as a time to sea level and an elevation term, which is 0 if no ray gets there."""
        assert self.elevation is not None
        term = or_zero(at_station - at_sea_level)
        return {
            "time": at_station - term,
            "elevation_term": term + np.where(np.isnan(self.elevation), np.nan, 0.0)[:, None],
        }


@dataclass(frozen=True)
class PhaseRequest:
    """Which arrivals are wanted, and what to say about them."""

    phase: str
    naming: Naming = "iaspei"
    all_arrivals: bool = False
    amplitudes: bool = False
    derivatives: bool = False  # with respect to the speed of each layer
    corrections: bool = False  # the terms that a residual needs
    plane_wave: bool = (
        False  # whether a ray on a sphere ends at sea level, with the ISC's term for the station's height
    )
    splits_elevation: bool = (
        True  # whether the elevation term is wanted apart from the time, which may cost a second ray
    )


@dataclass(frozen=True)
class Sampling:
    """Where along a ray its points lie. The source and the receiver are always among them."""

    step_km: float = np.inf
    # Keep every bend of the ray as a point, and let no step be longer than `step_km`.
    corners: bool = False
    # In place of steps: the turning and reflection points, and the crossings of interfaces and of these depths.
    pierce_km: tuple[float, ...] | None = None


class Solver(Protocol):
    """Answers for one model. Both calls raise `PhaseError` for a name that they cannot read."""

    distance_name: str
    planar: bool  # whether the model is a section along x, so that y may be left out
    usual_step_km: float  # between the points of a path

    @property
    def model(self) -> Model:
        """What it answers for. That has the planet's `radius_km` and `flattening`."""

    @property
    def radial(self) -> "Solver | None":
        """The solver of the radial model whose rays it gives or perturbs, if there is one."""

    def arrivals(self, request: PhaseRequest, pairs: Pairs) -> Columns:
        """Variables over (pair, arrival), earliest first."""

    def paths(self, request: PhaseRequest, pairs: Pairs, sampling: Sampling) -> tuple[Columns, Columns]:
        """`point_count`, `status` and the like over (pair, arrival); and variables over the points."""


class FirstArrivals(NamedTuple):
    """Over pairs. The time is NaN where there is no ray."""

    time: Floats
    slowness_km: Floats  # at the surface over the source; negative for a ray that leaves away from its station
    dt_ddepth: Floats


@runtime_checkable
class QuickSolver(Solver, Protocol):
    """What a solver offers besides, if it has a short way to the little that the steps of a relocation need."""

    is_quick: bool  # whether it has that way in its own model
    has_terms: bool  # whether `arrivals` gives corrections that the short way leaves out

    def fill_first(self, request: PhaseRequest, pairs: Pairs, found: FirstArrivals) -> None:
        """The first arrivals at the stations' own heights, which are all known."""


# For each wave, 0 for P and 1 for S: the coordinates of some stations in a grid.
TableEnds = dict[int, Floats]


@runtime_checkable
class TabulatingSolver(Protocol):
    """What a solver that looks pairs up in station tables offers besides."""

    def stations_of(self, request: PhaseRequest, pairs: Pairs) -> TableEnds:
        """Those whose tables the pairs need. None do for a phase that is not tabulated."""

    def without_tables(self, stations: TableEnds) -> TableEnds:
        """Those whose tables have yet to be swept."""

    def sweep_tables(self, stations: TableEnds) -> None: ...

    def table_list(self, stations: TableEnds) -> Columns:
        """Where each table is from, and how good it is."""

    def is_beyond_tables(self, positions: Floats, depth: Floats, local: bool) -> NDArray[np.bool_]:
        """Which trial origins lie in cells that are too wide for the tables that they were looked up in."""


def pair_status(found: NDArray[np.bool_], pairs: Pairs, top: float, bottom: float) -> NDArray[np.uint8]:
    """The status of each (pair, arrival), for a model that holds the depths from `top` to just above `bottom`."""
    status = np.where(found, np.uint8(Status.OK), np.uint8(Status.NO_SUCH_RAY))
    rows = np.flatnonzero(~found[:, 0])
    depths = np.stack([pairs.source_depth[rows], pairs.receiver_depth[rows]])
    status[rows[((depths < top) | (depths >= bottom)).any(axis=0)]] = Status.OUTSIDE_MODEL
    status[rows[np.isnan(depths).any(axis=0) | np.isnan(pairs.distance[rows])]] = Status.MISSING_COORDINATE
    return status


def blocks(length: int, size: int) -> Iterator[slice]:
    """Slices that cover a length; one, if the length is zero."""
    return (slice(start, min(start + size, length)) for start in range(0, max(length, 1), size))
