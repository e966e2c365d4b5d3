"""IASPEI names (Storchak, Schweitzer & Bormann 2003), and the ISC's reading of them.

A mantle leg is named by its deepest point: g in the upper crust, b in the lower crust, n in the
uppermost mantle, and no letter below that.
"""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import replace

from raypipe.phases.grammar import NUMBER, Grammar
from raypipe.phases.routes import P_WAVE, Course, Landmarks, Leg, Phase, Route
from raypipe.phases.spellings import modern_spelling

# The ISC continues a branch this far past its end. Failing that, it takes the first arrival.
ISC_REACH_DEG = 2.0
ISC_FIRST_ARRIVAL_DEG = 23.0
# It names diffractions from further short of the core's shadow, where their tangent is still within 0.3 s of the ray.
ISC_DIFFRACTION_REACH_DEG = 4.0
# Its tables end Sn at ak135's discontinuity at 210 km, which S has and P has not. Other models have one near there.
ISC_SN_BASE_KM, ISC_SN_BASE_SEARCH_KM = 210.0, 50.0

# The usual group velocities of the crust's guided waves, in km/s.
GROUP_VELOCITIES = {"Lg": 3.5, "Rg": 3.0}

_BRANCH_NAME = re.compile(r"(?P<depth>[ps]?)(?P<legs>(?:[PS][gbn]?)+)")
_CORE_NAME = re.compile(r"(?P<stem>.*(?:[PS']|'[2-9]))(?P<branch>ab|bc|ac|df|dif)?")
_TOP_SIDE_NAME = re.compile(rf"(?P<down>[ps]?(?P<wave>[PS]){NUMBER})(?P=wave)")
_CAUSTIC_SIDE = {"ab": 1, "bc": -1}


def iaspei_phase(name: str, landmarks: Landmarks, *, isc: bool) -> Phase:
    """The routes of an IASPEI name, in today's spelling or an old one."""
    grammar = Grammar(name, landmarks, sea_surface_reflects=False)
    modern = modern_spelling(name)
    if modern in GROUP_VELOCITIES:
        return Phase((replace(grammar.route(f"{GROUP_VELOCITIES[modern]}kmps"), name=modern, creep_deg=180.0),))
    # The list has P660P for P660+P. In flat layers, which have no centre, it passes through as P30S does.
    if math.isfinite(landmarks.centre) and (top_side := _TOP_SIDE_NAME.fullmatch(modern)):
        modern = f"{top_side['down']}+{top_side['wave']}"
    if not isc:
        return Phase(_routes(modern, grammar, deep=False))
    grammar = replace(grammar, landmarks=replace(landmarks, sn_base=_isc_sn_base(landmarks)))
    routes = _routes("PKPdf" if modern == "PKP" else modern, grammar, deep=True)
    if not (match := _BRANCH_NAME.fullmatch(modern)):
        return Phase(routes, ISC_DIFFRACTION_REACH_DEG if modern.endswith("dif") else ISC_REACH_DEG)
    legs = re.sub("[gbn]", "", match["legs"])
    fallback = _routes(match["depth"] + legs, grammar, deep=False)
    return Phase(routes, ISC_REACH_DEG, fallback, ISC_FIRST_ARRIVAL_DEG * len(legs))


def _isc_sn_base(marks: Landmarks) -> float | None:
    """The interface in the uppermost mantle at which the ISC's Sn gives way to S, if the model has one."""
    offsets = {
        abs(depth - ISC_SN_BASE_KM): depth for depth in marks.interfaces if marks.moho < depth < marks.transition
    }
    return offsets[min(offsets)] if min(offsets, default=math.inf) <= ISC_SN_BASE_SEARCH_KM else None


def _routes(name: str, grammar: Grammar, deep: bool) -> tuple[Route, ...]:
    """`deep` holds a leg without a letter to the rays that bottom below the uppermost mantle."""
    if name in ("p", "s"):
        direct = _routes(name.upper(), grammar, deep=False)
        return tuple(route for route in direct if route.legs[0].course == Course.UP)
    if water := re.fullmatch(r"([ps])w(P.*)", name):
        routes, marks = _routes(water[1] + water[2], grammar, deep), grammar.landmarks
        return tuple(_through_water(route, marks.surface) for route in routes if marks.sea_floor > marks.surface)
    if match := _BRANCH_NAME.fullmatch(name):
        legs = re.findall("([PS])([gbn]?)", match["legs"])
        return tuple(_mantle_branches(match["depth"], legs, grammar, deep))
    core = _CORE_NAME.fullmatch(name)
    if core and re.search("[K']", name) and not re.search("[IJi]|dif", core["stem"]):
        return tuple(_core_branches(core["stem"], core["branch"], grammar))
    return (replace(grammar.route(taup_spelling(name)), name=name),)


def taup_spelling(name: str) -> str:
    name = re.sub(r"(PcP|ScS|PmP|SmS|[PS]')([2-9])$", lambda match: match[1] * int(match[2]), name)
    name = re.sub(r"([PS])'", r"\1K\1", name)
    name = re.sub(r"(?<=[PSK])([2-9])([KI])", lambda match: match[2] * int(match[1]), name)
    name = re.sub(r"^([ps])m(?=[PS])", r"\1^m", name)
    # SKS with a stretch of P along the core, on its way in or out.
    name = name.replace("SPdifK", "SedPdifK").replace("KPdifS", "KPdifs")
    name = re.sub(rf"({NUMBER})\+", r"v\1", name)
    name = re.sub(rf"({NUMBER})-", r"^\1", name)
    name = re.sub(r"(?<=[PS])m(?=[PS])", "vm", name)
    return name.replace("dif", "diff")


def _windows(marks: Landmarks, wave: str) -> dict[str, tuple[float, float]]:
    """Depth range of each branch letter. The first one that the model has reaches into the air."""
    base = marks.sn_base if wave == "S" and marks.sn_base else marks.transition
    edges = (marks.sea_floor, marks.conrad, marks.moho, base, marks.floor)
    return {
        letter: (-math.inf if top == marks.sea_floor else top, bottom)
        for letter, (top, bottom) in zip(("g", "b", "n", ""), itertools.pairwise(edges), strict=True)
        if bottom > top
    }


def _mantle_branches(prefix: str, legs: list[tuple[str, str]], grammar: Grammar, deep: bool) -> Iterator[Route]:
    """Direct waves, depth phases and surface multiples: a route for each way to letter the legs."""
    windows = {wave: _windows(grammar.landmarks, wave) for wave in "PS"}
    plain = grammar.route(prefix + "".join(wave for wave, _ in legs))
    # Legs of one wave type share a turning depth, so one letter serves them all.
    waves = sorted({wave for wave, letter in legs if not letter})
    for choice in itertools.product(*([""] if deep else windows[wave] for wave in waves)):
        lettered = [(wave, letter or choice[waves.index(wave)]) for wave, letter in legs]
        if any(letter not in windows[wave] for wave, letter in lettered):
            continue
        name = prefix + "".join(wave + letter for wave, letter in lettered)
        turning = [
            replace(leg, window=windows[wave][letter])
            for leg, (wave, letter) in zip(plain.legs[len(prefix) :], lettered, strict=True)
        ]
        yield Route(name, (*plain.legs[: len(prefix)], *turning))
        if len(plain.legs) == 1:
            yield from _other_direct_routes(name, turning[0], grammar)


def _other_direct_routes(name: str, turning: Leg, grammar: Grammar) -> Iterator[Route]:
    """The rays that do not turn, and head waves along interfaces under which no ray turns."""
    yield Route(name, (replace(turning, course=Course.UP),))
    yield Route(name, (replace(turning, course=Course.DOWN),))
    for depth in grammar.landmarks.lids[turning.wave]:
        if turning.window[0] <= depth < turning.window[1]:
            yield replace(grammar.route(f"{name[0]}{depth:f}n"), name=name)


def _core_branches(stem: str, branch: str | None, grammar: Grammar) -> Iterator[Route]:
    """A core phase's named branch, or all of its branches."""
    spelling = taup_spelling(stem)
    branches = ("ab", "bc", "df") if "P" in stem else ("ac", "df")
    if branch not in (None, "dif", *branches):
        raise grammar.error(f"the branches of {stem} are {', '.join(branches)}")
    for each in [branch] if branch else branches:
        route = grammar.route(spelling.replace("K", {"df": "KIK", "dif": "Kdiff"}.get(each, "K")))
        yield replace(route, name=stem + each, caustic_side=_CAUSTIC_SIDE.get(each, 0))


def _through_water(route: Route, surface: float) -> Route:
    """A depth phase with its reflection moved from the sea floor to the sea surface."""
    rising, reflected, *rest = route.legs
    water = Leg(Course.UP, P_WAVE, rising.end, surface)
    legs = (rising, water, replace(reflected, start=surface), *rest)
    return replace(route, name=f"{route.name[0]}w{route.name[1:]}", legs=legs)
