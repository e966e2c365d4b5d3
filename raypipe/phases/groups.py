"""The groups of phases of Buland and Kennett's ttimes, as TauP has them."""

import math
from typing import NamedTuple

_FIRST_P, _FIRST_S = "p P Pn Pdiff PKP PKiKP PKIKP", "s S Sn Sdiff SKS SKIKS"
_LATER_P = "PcP pP pPdiff pPKP pPKIKP pPKiKP sP sPdiff sPKP sPKIKP sPKiKP"
_LATER_S = "sS sSdiff sSKS sSKIKS ScS pS pSdiff pSKS pSKIKS"
_COMMON = "ScP SKP SKIKP PKKP PKIKKIKP SKKP SKIKKIKP PP PKPPKP PKIKPPKIKP"
_RARE = "SKiKP PcS PKS PKIKS PKKS PKIKKIKS SKKS SKIKKIKS SKSSKS SKIKSSKIKS SS SP PS"
_GROUPS = {
    "ttp": (_FIRST_P,),
    "tts": (_FIRST_S,),
    "ttp+": (_FIRST_P, _LATER_P),
    "tts+": (_FIRST_S, _LATER_S),
    "ttbasic": (_FIRST_P, _FIRST_S, _LATER_P, _LATER_S, _COMMON),
    "ttall": (_FIRST_P, _FIRST_S, _LATER_P, _LATER_S, _COMMON, _RARE),
}
# IASPEI's P and S take these in, as its core phases do their branches through the inner core.
_PARTS_OF_DIRECT = ("p", "Pn", "s", "Sn")


class Member(NamedTuple):
    """One of the phases whose first arrival a locator tabulates under one name, and the distances where it counts."""

    phase: str  # an IASPEI name
    nearest_deg: float = 0.0
    farthest_deg: float = math.inf


def is_group(name: str) -> bool:
    return name.lower() in _GROUPS


def members(group: str, naming: str) -> list[str]:
    names = " ".join(_GROUPS[group.lower()]).split()
    if naming == "taup":
        return names
    return [name for name in names if name not in _PARTS_OF_DIRECT and "I" not in name]
