"""NonLinLoc's TRANSFORM line as PROJ's name for a map, and back."""

_PROJECTIONS = {"LAMBERT": "lcc", "TRANS_MERC": "tmerc", "AZIMUTHAL_EQUIDIST": "aeqd", "SIMPLE": "eqc"}
_ELLIPSOIDS = {
    "WGS-84": "WGS84",
    "GRS-80": "GRS80",
    "WGS-72": "WGS72",
    "Clarke-1880": "clrk80",
    "Clarke-1866": "clrk66",
}
_ELLIPSOIDS |= {"International": "intl", "Hayford-1909": "intl", "Bessel": "bessel", "Airy": "airy", "Sphere": "sphere"}
_TERMS = {"LatOrig": "lat_0", "LongOrig": "lon_0", "FirstStdParal": "lat_1", "SecondStdParal": "lat_2"}
NO_TRANSFORM = "TRANSFORM  NONE"


def projection_of(line: str) -> str:
    """PROJ's name for a TRANSFORM line; empty for one that it has no match for, such as a rotated one."""
    words = line.split()
    given = dict(zip(words[2::2], words[3::2], strict=False))
    ellipsoid = _ELLIPSOIDS.get(given.get("RefEllipsoid", "Sphere"))
    if len(words) < 2 or words[1] not in _PROJECTIONS or not ellipsoid or given.get("RotCW", "0").strip("-0."):
        return ""
    terms = [f"+{key}={given[name]}" for name, key in _TERMS.items() if name in given]
    terms += [f"+lat_ts={given.get('LatOrig', 0)}"] * (words[1] == "SIMPLE")
    return " ".join([f"+proj={_PROJECTIONS[words[1]]}", *terms, f"+ellps={ellipsoid}"])


def transform_of(projection: str) -> str | None:
    """The line for a string of PROJ's terms; None if NonLinLoc has no such map."""
    terms = dict(term.lstrip("+").partition("=")[::2] for term in projection.split())
    kind = next((name for name, code in _PROJECTIONS.items() if code == terms.get("proj")), None)
    ellipsoid = next(
        (name for name, code in _ELLIPSOIDS.items() if code == terms.get("ellps", terms.get("datum"))), None
    )
    try:
        numbers = {
            key: float(terms.get(key, key[0] == "k")) for key in (*_TERMS.values(), "lat_ts", "x_0", "y_0", "k", "k_0")
        }
    except ValueError:
        return None
    shifted = [numbers[key] for key in ("x_0", "y_0", "k", "k_0")] != [0, 0, 1, 1]
    if not kind or not ellipsoid or shifted or (kind == "SIMPLE" and numbers["lat_ts"] != numbers["lat_0"]):
        return None
    named = [f"{name} {numbers[key]:.6f}" for name, key in list(_TERMS.items())[: 4 if kind == "LAMBERT" else 2]]
    return "  ".join(["TRANSFORM", kind + f" RefEllipsoid {ellipsoid}" * (kind != "SIMPLE"), *named, "RotCW 0.000000"])
