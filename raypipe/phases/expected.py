"""What the ISC's locator expects of a phase: whether a pick may be given its name, where, and with what error.

They follow Bondár & Storchak (2011). docs/relocation.md says where they differ from ISCloc's own lists.
"""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from raypipe.phases.spellings import modern_spelling


class Expected(NamedTuple):
    nearest_deg: float
    farthest_deg: float
    is_first: bool = False  # whether the first pick of its wave in a reading may be renamed to it


# The names that any pick of their wave may take. Any other is kept only by a pick that is reported so.
ALLOWED = {
    "Pg": Expected(0, 10, True),
    "Pb": Expected(0, 10, True),
    "Pn": Expected(0, 22, True),
    "P": Expected(0, 101, True),
    "Pdif": Expected(96, 160, True),
    "PKPdf": Expected(112, 180, True),
    "PKPbc": Expected(141, 157, True),
    "PKPab": Expected(141, 180, True),
    "PKiKP": Expected(0, 156),
    "PcP": Expected(0, 99),
    "PcS": Expected(0, 64),
    "PP": Expected(25, 180),
    "PKKPab": Expected(103, 128),
    "PKKPbc": Expected(71, 128),
    "PKKPdf": Expected(0, 152),
    "pP": Expected(14, 101),
    "pwP": Expected(14, 101),
    "sP": Expected(14, 101),
    "pPdif": Expected(98, 145),
    "sPdif": Expected(98, 145),
    "pPKPdf": Expected(115, 180),
    "sPKPdf": Expected(115, 180),
    "pPKPbc": Expected(143, 157),
    "sPKPbc": Expected(143, 157),
    "pPKPab": Expected(143, 180),
    "sPKPab": Expected(143, 180),
    "Sg": Expected(0, 10, True),
    "Sb": Expected(0, 10, True),
    "Sn": Expected(0, 25, True),
    "S": Expected(0, 101, True),
    "Sdif": Expected(97, 145, True),
    "SKSac": Expected(60, 145, True),
    "SKSdf": Expected(104, 180, True),
    "SKiKP": Expected(0, 150),
    "SKPab": Expected(129, 143),
    "SKPbc": Expected(129, 150),
    "SKPdf": Expected(109, 180),
    "ScP": Expected(0, 64),
    "ScS": Expected(0, 100),
    "SKKSac": Expected(60, 180),
    "SKKSdf": Expected(0, 162),
    "SKKPab": Expected(139, 148),
    "SKKPbc": Expected(77, 148),
    "SS": Expected(25, 180),
    "sS": Expected(14, 103),
    "pS": Expected(17, 103),
}
# The phases that ISCloc has tables of.
_TABLES = """
P'P'ab P'P'bc P'P'df P PKKPab PKKPbc PKKPdf PKKSab PKKSbc PKKSdf PKPab PKPbc PKPdf PKSab PKSbc PKSdf PKiKP PP PS Pb
PbPb PcP PcS Pdif Pg PgPg PgS Pn PnPn PnS S'S'ac S'S'df S SKKPab SKKPbc SKKPdf SKKSac SKKSdf SKPab SKPbc SKPdf SKSac
SKSdf SKiKP SP SPg SPn SS Sb SbSb ScP ScS Sdif Sg SgSg Sn SnSn firstP firstS pP pPKPab pPKPbc pPKPdf pPKiKP pPb pPdif
pPg pPn pS pSKSac pSKSdf pSdif pwP sP sPKPab sPKPbc sPKPdf sPKiKP sPb sPdif sPg sPn sS sSKSac sSKSdf sSb sSdif sSg sSn
"""
ISC_TABLES = tuple(_TABLES.split())
# The first pattern that fits a name gives its error in s.
_ERRORS_S = {
    r"P[gbn]?|p": 0.8,
    r"S[gbn]?|s": 1.5,
    r".*dif.*": 2.8,
    r"[ps]w?[PS]|P[Kc'].*|PP": 1.3,
    r"S[Kc'].*|SS|[ps]P[Kbn].*|[ps]SKS.*|sS[bn]|PnPn": 1.8,
    r".*": 2.5,
}
# Between two distances in degrees, where rays turn in the upper mantle, these phases have a larger error in s.
_REGIONAL_ERRORS_S = {"Pn?": (15, 28, 1.2), "Sn?": (15, 28, 1.8), "PP": (0, 40, 1.8), "SS": (0, 40, 2.5)}
_AMPLITUDE = re.compile("(?i).*(max|amp).*")
_DIRECT = re.compile("[PS][gbn]?")


def prior_error_s(name: str) -> float:
    """The usual error of a pick of that phase, the model's included."""
    if "-" in name:
        return math.hypot(*map(prior_error_s, name.split("-")))
    modern = modern_spelling(name)
    return next(error for pattern, error in _ERRORS_S.items() if re.fullmatch(pattern, modern, re.DOTALL))


def regional_error(name: str) -> tuple[float, float, float]:
    """Between two distances in degrees, a phase's error is larger by a factor."""
    modern = modern_spelling(name)
    fitting = (each for pattern, each in _REGIONAL_ERRORS_S.items() if re.fullmatch(pattern, modern))
    nearest, farthest, error_s = next(fitting, (0, 0, 0.0))
    return nearest, farthest, error_s / prior_error_s(name)


def wave_of(name: str) -> str:
    """P or S, by a name's first leg or a depth phase's second. Empty for an amplitude or a surface wave."""
    match = re.match(r"\(?(?:[ps]w?(?=[PS]))?([PS]|[ps](?=[gbn]?$))", modern_spelling(name))
    return match[1].upper() if match and not _AMPLITUDE.fullmatch(name) else ""


@lru_cache(maxsize=1024)
def direct_wave(name: str) -> str:
    """P or S for a direct branch of the crust or the mantle; empty for any other name."""
    modern = modern_spelling(name)
    return modern[0] if _DIRECT.fullmatch(modern) else ""


def stands_for(reported: str, name: str) -> bool:
    """Whether a reported name means this branch. A bare P or S means any that can be the first, and PKP all three."""
    if reported in ("P", "S"):
        return name in ALLOWED and ALLOWED[name].is_first and name[0] == reported
    return name == reported or ("K" in reported and re.sub("(ab|bc|ac|df)$", "", name) == reported)
