"""Phase names to legs."""

import re
from dataclasses import replace
from typing import Literal, get_args

from raypipe.errors import InputError, PhaseError
from raypipe.limits.sizes import PHASE_NAME_CHARACTERS
from raypipe.phases.grammar import Grammar, with_depths
from raypipe.phases.groups import is_group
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
    if is_group(name):
        raise PhaseError(f"{name} is a group of phases; ask `travel_times`, `ray_paths` or `pierce_points` for it")
    spelling = with_depths(name, landmarks)
    # In TauP's grammar a V before an interface is a critical reflection, unless another S is written as SV.
    polarised = "H" if naming == "taup" and not re.search(r"[Ss]V(?![mci\d])", spelling) else "HV"
    plain, sh = re.sub(f"(?<=[Ss])[{polarised}]", "", spelling), bool(re.search("[Ss]H", spelling))
    if sh and re.search("[PpKkIy]|[Ss]V", spelling):
        raise PhaseError(f"phase {name!r}: SH does not convert to or from P or SV")
    if naming == "taup":
        return Phase((Grammar(name, landmarks).route(plain),), sh=sh)
    return replace(iaspei_phase(plain, landmarks, isc=naming == "isc"), sh=sh)
