"""Phases in a gridded model: legs from one named interface to the next, passing freely through the others."""

import itertools
import math
from typing import NamedTuple

from raypipe.errors import PhaseError
from raypipe.phases import Naming, check_name
from raypipe.phases.grammar import Grammar, with_depths
from raypipe.phases.iaspei import taup_spelling
from raypipe.phases.routes import Course, End, Landmarks
from raypipe.phases.spellings import modern_spelling

# In a grid, the branches of the direct wave are not told apart. Wave 2 is the slower quasi-shear wave.
_DIRECT = dict.fromkeys(("P", "p", "Pg", "Pb", "Pn", "qP"), 0) | dict.fromkeys(("S", "s", "Sg", "Sb", "Sn", "qS1"), 1)
_DIRECT["qS2"] = 2


class GridLeg(NamedTuple):
    """One wave between two surfaces, `top` and `bottom`."""

    wave: int
    top: int
    bottom: int
    start: int = -1  # the surface that it leaves; −1 for the source
    rises: bool = False  # whether it leaves that surface upward
    end: int = -1  # the surface that it goes to; −1 for the receiver
    from_below: bool = False

    @property
    def turns(self) -> bool:
        """Whether it goes down and comes up again."""
        return self.from_below and not self.rises


def _plain(name: str, naming: Naming) -> str:
    return name if naming == "taup" else taup_spelling(modern_spelling(name))


def first_arrival_alias(name: str, naming: Naming) -> str:
    """The first arrival that is given in place of a crustal branch; empty for any other name."""
    plain = _plain(name, naming)
    return plain[0] if plain in _DIRECT and plain[-1] in "gbn" else ""


def parse_legs(name: str, naming: Naming, landmarks: Landmarks, anisotropic: bool = False) -> tuple[GridLeg, ...]:
    check_name(name, naming)
    layers, plain = len(landmarks.interfaces) + 1, _plain(with_depths(name, landmarks), naming)
    if plain in _DIRECT and (anisotropic or plain != "qS2"):
        return (GridLeg(_DIRECT[plain], 0, layers),)
    if anisotropic:
        raise PhaseError(f"phase {name!r}: an anisotropic model has qP, qS1 and qS2")
    try:
        route, legs, rises = Grammar(name, landmarks, naming == "taup").route(plain), [], False
    except PhaseError as error:
        numbered = f"in a grid the interfaces go by their numbers, of which this model has {layers - 1}"
        raise PhaseError(f"phase {name!r}: {numbered}" if "no interface" in str(error) else str(error)) from None
    if route.critical:
        raise PhaseError(f"phase {name!r}: a grid does not tell critical reflections from others; write v for V")
    for route_leg in route.legs:
        if route_leg.course > Course.TURN or math.inf in (route_leg.start, route_leg.end):
            raise PhaseError(f"phase {name!r} needs a core, a Moho or a head wave, which a grid does not name")
        start, end = (-1 if isinstance(depth, End) else int(depth) for depth in (route_leg.start, route_leg.end))
        rises, from_below = route_leg.course == Course.UP, route_leg.course != Course.DOWN
        top = max([0, *[start] * (start >= 0 and not rises), *[end] * (end >= 0 and from_below)])
        bottom = min([layers, *[start] * (start >= 0 and rises), *[end] * (end >= 0 and not from_below)])
        if top >= bottom:
            raise PhaseError(f"phase {name!r}: no layer lies between its interfaces {start} and {end}")
        legs.append(GridLeg(route_leg.wave, top, bottom, start, rises, end, from_below))
    return tuple(legs)


def turning_bounces(legs: tuple[GridLeg, ...]) -> list[int]:
    """The legs that end by bouncing off the underside of a surface, with a turning leg before or after.

    Such a bounce makes the time stationary, and not least: the quickest path that touches the surface is the
    direct wave.
    """
    return [
        number
        for number, (before, after) in enumerate(itertools.pairwise(legs))
        if before.from_below and not after.rises and (before.turns or after.turns)
    ]


def touches_top(legs: tuple[GridLeg, ...]) -> bool:
    return any(leg.end == 0 for leg in legs)


def part_of(legs: tuple[GridLeg, ...], first: int, stop: int) -> tuple[GridLeg, ...]:
    """Some legs as a phase of their own, between two fixed points."""
    part = list(legs[first:stop])
    part[0] = part[0]._replace(start=-1)
    part[-1] = part[-1]._replace(end=-1)
    return tuple(part)


def reversed_legs(legs: tuple[GridLeg, ...]) -> tuple[GridLeg, ...]:
    """The same phase from the receiver to the source."""
    if len(legs) == 1:
        return legs
    return tuple(
        GridLeg(wave, top, bottom, end, not from_below, start, not rises)
        for wave, top, bottom, start, rises, end, from_below in reversed(legs)
    )
