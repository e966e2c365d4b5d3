"""Phase names to legs."""

import re
from dataclasses import replace
from typing import Literal, get_args

from raypipe.errors import InputError, PhaseError
from raypipe.limits.sizes import PHASE_NAME_CHARACTERS
from raypipe.phases.grammar import Grammar
from raypipe.phases.iaspei import iaspei_phase
from raypipe.phases.routes import Landmarks, Phase

Naming = Literal["iaspei", "isc", "taup"]


def check_name(name: str, naming: str) -> None:
    """Refuse a naming or a name that no model could give a meaning to."""
    if naming not in get_args(Naming):
        raise InputError(f"naming must be one of {', '.join(get_args(Naming))}, not {naming!r}")
    if not isinstance(name, str) or not 0 < len(name) <= PHASE_NAME_CHARACTERS:
        raise PhaseError(f"a phase name is a text of 1 to {PHASE_NAME_CHARACTERS} characters, not {name!r:.80}")


def parse_phase(name: str, naming: Naming, landmarks: Landmarks) -> Phase:
    """The routes that a name stands for in a model. Raises `PhaseError` for an unknown name."""
    check_name(name, naming)
    plain, sh = re.sub("(?<=[Ss])[HV]", "", name), bool(re.search("[Ss]H", name))
    if sh and re.search("[PpKI]|[Ss]V", name):
        raise PhaseError(f"phase {name!r}: SH does not convert to or from P or SV")
    if naming == "taup":
        return Phase((Grammar(name, landmarks).route(plain),), sh=sh)
    return replace(iaspei_phase(plain, landmarks, isc=naming == "isc"), sh=sh)
