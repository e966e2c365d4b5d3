"""What a phase name means: one or more routes, each a sequence of legs."""

import math
from dataclasses import dataclass
from enum import Enum, IntEnum

P_WAVE, S_WAVE = 0, 1


class Course(IntEnum):
    """How a leg gets from its start to its end."""

    DOWN = 0
    UP = 1
    TURN = 2  # down to its turning point, then up
    ALONG_TOP = 3  # diffracted along the upper side of an interface
    ALONG_BOTTOM = 4  # a head wave along the lower side


class End(Enum):
    """The two depths that differ from pair to pair."""

    SOURCE = -1
    RECEIVER = -2


@dataclass(frozen=True)
class Leg:
    """A stretch of ray of one wave type. Depths are in km."""

    course: Course
    wave: int
    start: float | End
    end: float | End
    window: tuple[float, float] = (-math.inf, math.inf)  # holds the leg's deepest point
    floor: float = math.inf  # a turning leg turns above this depth, and does not reflect from it


@dataclass(frozen=True)
class Route:
    """One branch of a phase."""

    name: str
    legs: tuple[Leg, ...]
    caustic_side: int = 0  # +1 keeps the slownesses above that of the least distance, −1 those below
    creep_deg: float = 0.0  # how far the route may run along interfaces
    velocity: float = 0.0  # km/s along the surface, for a route that is given by its speed alone
    critical: tuple[tuple[float, int], ...] = ()  # interfaces that a wave must be unable to pass, and those waves


@dataclass(frozen=True)
class Phase:
    """The routes that answer to a name, and the ISC's rules for where none arrives."""

    routes: tuple[Route, ...]
    reach_deg: float = 0.0  # how far a branch is continued past its end
    fallback: tuple[Route, ...] = ()
    fallback_within_deg: float = 0.0
    sh: bool = False  # whether its S legs are SH, and not SV


@dataclass(frozen=True)
class Landmarks:
    """The depths in a model that phase names refer to, in km.

    A region that the model lacks has no thickness: with no core, `cmb` and `icb` equal `centre`.
    """

    sea_floor: float
    conrad: float
    moho: float
    transition: float  # the base of the uppermost mantle: 410 km in ak135
    cmb: float
    icb: float
    centre: float
    interfaces: tuple[float, ...]
    lids: tuple[tuple[float, ...], tuple[float, ...]]  # for P and S: interfaces under which no ray turns
    surface: float = 0.0
    tolerance: float = 1.0  # a depth in a name stands for an interface this near to it
    sharp_moho: bool = True  # whether speed jumps at the Moho, so that it reflects and converts
    solid_core: bool = False  # whether there is a core, and no fluid in it
    named: tuple[tuple[str, float], ...] = ()  # interfaces that the model's file gives names
    sn_base: float | None = None  # where Sn gives way to S, under a naming in which that is above `transition`

    @property
    def floor(self) -> float:
        """How deep the waves called P and S can go. Only a fluid core stops them."""
        return self.centre if self.solid_core else self.cmb
