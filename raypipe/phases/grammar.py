"""TauP's grammar: waves joined by interactions. IASPEI names are rewritten into it."""

import math
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

from raypipe.errors import PhaseError
from raypipe.limits.sizes import PHASE_LEGS
from raypipe.phases.routes import P_WAVE, S_WAVE, Course, End, Landmarks, Leg, Route

# TauP's limits on the distance run along an interface.
DIFFRACTION_DEG = 60.0
HEAD_WAVE_DEG = 20.0

NUMBER = r"\d+(?:\.\d+)?"
_STEP = re.compile(
    rf"(?P<letter>[PSpsKkIyJj])(?:(?P<along>{NUMBER})?(?P<creep>diffdn|diff|n)|(?P<suffix>ed|g))?"
    rf"(?P<joint>[vV^]?(?:[mci]|{NUMBER}))?"
)
INTERFACE_NAME = "[A-Za-z][A-Za-z0-9-]*"
# TauP's other names for the three interfaces that every phase name depends on.
INTERFACE_NAMES = {"mantle": "moho", "outer-core": "cmb", "inner-core": "icb", "icocb": "icb", "iocb": "icb"}
_MANTLE, _OUTER_CORE, _INNER_CORE = range(3)
_REGION = dict.fromkeys("PSps", _MANTLE) | dict.fromkeys("Kk", _OUTER_CORE) | dict.fromkeys("IyJj", _INNER_CORE)


def with_depths(name: str, landmarks: Landmarks) -> str:
    """A name with the depth in the place of each named interface, as `Pv35p` for `Pv_moho_p`."""
    standard = {"conrad": landmarks.conrad, "moho": landmarks.moho, "cmb": landmarks.cmb, "icb": landmarks.icb}
    standard |= {alias: standard[label] for alias, label in INTERFACE_NAMES.items()}
    if not landmarks.sharp_moho:
        standard = {label: depth for label, depth in standard.items() if depth != landmarks.moho}
    known = {label: depth for label, depth in standard.items() if depth in landmarks.interfaces}
    if landmarks.conrad == landmarks.moho:
        known.pop("conrad", None)
    known |= dict(landmarks.named)

    def depth_of(match: re.Match[str]) -> str:
        if (depth := known.get(match[1].lower())) is None:
            others = f"it has {', '.join(known)}" if known else "it has no names"
            raise PhaseError(f"phase {name!r}: the model has no interface named {match[1]}; {others}")
        return f"{depth:.9f}".rstrip("0").rstrip(".")

    return re.sub(f"_({INTERFACE_NAME})_", depth_of, name)


class _Step(NamedTuple):
    """A wave's letter with what is written after it, up to the next wave."""

    letter: str
    along: str
    creep: str
    suffix: str
    joint: str

    @property
    def wave(self) -> int:
        return S_WAVE if self.letter in "SsJj" else P_WAVE


class _Joint(NamedTuple):
    """Where one wave ends and the next begins."""

    depth: float | End
    arrives_up: bool
    leaves_up: bool


@dataclass(frozen=True)
class Grammar:
    """Reads spellings for one model. `name` is what the user wrote, for messages."""

    name: str
    landmarks: Landmarks
    sea_surface_reflects: bool = True  # whether P reflects as P at the top of an ocean, or at its floor

    def route(self, spelling: str) -> Route:
        """The route that a TauP spelling describes."""
        if velocity := re.fullmatch(rf"({NUMBER}|\.\d+)kmps", spelling):
            if float(velocity[1]) == 0:
                raise self.error("the speed must be positive")
            surface = Leg(Course.ALONG_BOTTOM, P_WAVE, 0.0, 0.0)
            return Route(self.name, (surface,), creep_deg=360.0, velocity=float(velocity[1]))
        steps = self._steps(spelling)
        legs: list[Leg] = []
        critical: list[tuple[float, int]] = []
        start = _Joint(End.SOURCE, False, steps[0].letter.islower())
        for step, following in zip(steps, [*steps[1:], None], strict=True):
            end = self._joint(step, following)
            legs += self._legs(step, start, end)
            if step.joint.startswith("V"):
                critical.append((self._interface(step.joint[1:]), step.wave))
            start = end
        limits = [HEAD_WAVE_DEG if step.creep == "n" else DIFFRACTION_DEG for step in steps if step.creep]
        kept = tuple(leg for leg in legs if not self._crosses_absent_outer_core(leg))
        return Route(self.name, kept, creep_deg=max(limits, default=0.0), critical=tuple(critical))

    def error(self, cause: str) -> PhaseError:
        return PhaseError(f"unknown phase {self.name!r}: {cause}")

    def _crosses_absent_outer_core(self, leg: Leg) -> bool:
        marks = self.landmarks
        crosses = leg.course in (Course.DOWN, Course.UP)
        return marks.solid_core and crosses and leg.start == leg.end == marks.cmb == marks.icb

    def _steps(self, spelling: str) -> list[_Step]:
        steps: list[_Step] = []
        position = 0
        while position < len(spelling) or not steps:
            match = _STEP.match(spelling, position)
            if match is None:
                raise self.error(f"cannot read {spelling[position:]!r}")
            steps.append(_Step(**match.groupdict(default="")))
            position = match.end()
        if len(steps) > PHASE_LEGS:
            raise self.error(f"it has {len(steps)} legs, and the limit is {PHASE_LEGS}")
        return steps

    def _bounds(self, step: _Step) -> tuple[float, float]:
        marks = self.landmarks
        depths = (marks.surface, marks.cmb, marks.icb, marks.centre)
        return depths[_REGION[step.letter]], depths[_REGION[step.letter] + 1]

    def _interface(self, label: str) -> float:
        marks = self.landmarks
        if label in ("c", "i"):
            return marks.cmb if label == "c" else marks.icb
        if label == "m":
            if not marks.sharp_moho:
                raise self._no_interface("the Moho")
            return marks.moho
        nearest = min((marks.surface, *marks.interfaces), key=lambda depth: abs(depth - float(label)))
        if abs(nearest - float(label)) > marks.tolerance:
            raise self._no_interface(f"{label} km")
        return nearest

    def _no_interface(self, place: str) -> PhaseError:
        listed = ", ".join(f"{depth:g}" for depth in self.landmarks.interfaces)
        others = f"its interfaces are at {listed} km" if listed else "it has no interfaces"
        return PhaseError(f"phase {self.name!r}: the model has no interface at {place}; {others}")

    def _joint(self, step: _Step, following: _Step | None) -> _Joint:
        if following is None:
            if step.joint:
                raise self.error(f"a wave must follow {step.joint!r}")
            return _Joint(End.RECEIVER, step.suffix != "ed" and step.creep != "diffdn", False)
        descent = _REGION[following.letter] - _REGION[step.letter]
        if abs(descent) > 1 or (descent and step.joint):
            raise self.error(f"{following.letter} cannot follow {step.letter}{step.joint}")
        top, bottom = self._bounds(step)
        if descent:
            return _Joint(bottom, False, False) if descent > 0 else _Joint(top, True, True)
        if not step.joint and step.suffix == "ed" and following.creep:
            return _Joint(self._creep_depth(following), False, False)
        if not step.joint and step.creep and (step.creep == "diffdn" or following.letter.islower()):
            return _Joint(self._creep_depth(step), False, step.creep != "diffdn")
        if not step.joint:
            at_sea_surface = self.sea_surface_reflects and step.wave == following.wave == P_WAVE
            return _Joint(top if at_sea_surface else max(top, self.landmarks.sea_floor), True, False)
        depth = self._interface(step.joint.lstrip("vV^"))
        if not top <= depth <= bottom:
            raise self.error(f"{step.letter} does not reach the interface {step.joint!r}")
        if step.joint[0] == "^":
            return _Joint(depth, True, False)
        if step.joint[0] in "vVci":
            return _Joint(depth, False, True)
        return _Joint(depth, following.letter.islower(), following.letter.islower())

    def _creep_depth(self, step: _Step) -> float:
        """The interface that a head wave or a diffraction runs along."""
        if step.along:
            return self._interface(step.along)
        return self.landmarks.moho if step.creep == "n" else self._bounds(step)[1]

    def _legs(self, step: _Step, start: _Joint, end: _Joint) -> list[Leg]:
        top, bottom = self._bounds(step)
        if step.suffix == "g":
            bottom = self.landmarks.moho
        elif _REGION[step.letter] == _MANTLE and not step.creep:
            bottom = self.landmarks.floor
        leg = Leg(
            Course.TURN,
            step.wave,
            start.depth,
            end.depth,
            (-math.inf if top == self.landmarks.surface else top, bottom),
            bottom,
        )
        if start.leaves_up and not (step.creep and start.depth == self._creep_depth(step)):
            if not end.arrives_up or step.creep:
                raise self.error(f"{step.letter} is going up, and cannot reach what follows it")
            return [replace(leg, course=Course.UP)]
        if step.letter.islower() or (step.suffix == "ed" and end.arrives_up):
            raise self.error(f"{step.letter}{step.suffix} does not go in the direction that its place needs")
        if not step.creep:
            return [leg if end.arrives_up else replace(leg, course=Course.DOWN)]
        return self._creeping_legs(step, leg, end)

    def _creeping_legs(self, step: _Step, leg: Leg, end: _Joint) -> list[Leg]:
        """To an interface, along it, and on. A wave that starts or ends on it has no leg there."""
        depth = self._creep_depth(step)
        legs = [Leg(Course.ALONG_BOTTOM if step.creep == "n" else Course.ALONG_TOP, step.wave, depth, depth)]
        if leg.start != depth:
            legs.insert(0, replace(leg, course=Course.DOWN, end=depth))
        if end.arrives_up:
            legs.append(replace(leg, course=Course.UP, start=depth))
        elif end.depth == End.RECEIVER:
            legs.append(replace(leg, course=Course.DOWN, start=depth))
        elif end.depth != depth:
            raise self.error(f"{step.letter}{step.creep} cannot reach what follows it")
        return legs
