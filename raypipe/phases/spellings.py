"""Old and upper-case spellings of IASPEI names, as bulletins have them."""

import re

_RENAMED = {
    "PKP1": "PKPbc",
    "PKP2": "PKPab",
    "PKPcd": "PKiKP",
    "PKPCD": "PKiKP",
    "PKIKP": "PKPdf",
    "PKIKS": "PKSdf",
    "SKIKP": "SKPdf",
    "SKIKS": "SKSdf",
    "LG": "Lg",
    "RG": "Rg",
}
# PKPPKPbc is P'P'bc, and so is PKP2bc, in which the IDC counts the passages through the core. A bare PKP2 is the
# second arrival of PKP, and is renamed first.
_REPEATED_CORE_PHASE = re.compile(
    r"(?P<once>(?P<wave>[PS])K(?P=wave))(?:(?P=once)|(?P<count>[23]))(?P<branch>(?i:ab|bc|ac|df)?)"
)
# Bulletins in capitals marked the up-going leg of a depth phase with a letter or a star.
_DEPTH_PREFIXES = {"A": "p", "X": "s", "*P": "p", "*S": "s"}


def without_onset(name: str) -> str:
    """iP and eS are an impulsive P and an emergent S, and qP a questionable P. qS1 and qS2 are quasi-shear waves."""
    return re.sub(r"^(?:[eEiI]|ei|EI|q(?!S[12]$))(?=[PS]|[ps][PS]|[LR][gG]$)", "", name)


def modern_spelling(name: str) -> str:
    """Today's IASPEI spelling of a name. A name that needs no change comes back as it is."""
    prefix, rest = "", without_onset(name.strip())
    if match := re.fullmatch(r"(A|X|\*P|\*S|p|s)([PS].*)", rest):
        prefix, rest = _DEPTH_PREFIXES.get(match[1], match[1]), match[2]
    rest = _RENAMED.get(rest, rest)
    if repeated := _REPEATED_CORE_PHASE.fullmatch(rest):
        rest = f"{repeated['wave']}'" * int(repeated["count"] or 2) + repeated["branch"]
    rest = re.sub(r"(?<=[PS])\*", "b", rest)
    rest = re.sub(r" ?(?i:diff?)", "dif", rest)
    rest = re.sub(r"(?<=[PS'])(AB|BC|DF|AC)$", lambda branch: branch[0].lower(), rest)
    rest = re.sub(r"(?<=[PS])(?:[GBN]|[CM](?=[PS]))", lambda letter: letter[0].lower(), rest)
    return prefix + rest
