"""Travel-time tables for LOCSAT, as SeisComP's `rdtttab.c` reads them, with the phases of its `locate_event.c`."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from raypipe.errors import InputError
from raypipe.export.locators import AXIS_DECIMALS, Locator, rows, trimmed
from raypipe.phases.groups import Member

# Its infrasonic phases Is, It and Iw are not those of an Earth model.
_PHASES = """
P Pg Pb Pn PP PcP PKP PKPab PKPbc PKPdf PKiKP PKIKP PKKP pP pPKPab pPKPbc pPKPdf sP sPKPab sPKPbc sPKPdf
S Sg Sb Sn SS ScP ScS SKP SKPdf SKKP SKS SKSac SKSdf sS Lg Rg LQ LR
"""
# The extents and the group velocities are those of SeisComP's own tables.
_DIFFRACTION_END_DEG = 116.0
_COMPOSITES: dict[str, tuple[Member, ...]] = {
    name: (Member(name), Member(f"{name}dif", farthest_deg=_DIFFRACTION_END_DEG))
    for name in ("P", "S", "pP", "sP", "sS")
}
_COMPOSITES |= {
    "P": (*_COMPOSITES["P"], Member("PKPdf")),
    "PKP": (Member("PKP"), Member("PKiKP", nearest_deg=90.0)),
    "PKKP": (Member("PKKPab"), Member("PKKPbc")),
    "LQ": (Member("3.5kmps"),),
    "LR": (Member("3.06kmps"),),
}
# These would be PP, SS and PKIKP to a file system that ignores case.
_WITH_UNDERSCORE = ("pP", "sS", "PKiKP")
_MOST_DISTANCES, _MOST_DEPTHS, _SAMPLES_IN_LINE = 210, 50, 10
_NO_TIME = -1.0


def _check_sizes(distances: int, depths: int) -> None:
    for name, count, most in (("distances", distances, _MOST_DISTANCES), ("depths", depths, _MOST_DEPTHS)):
        if count > most:
            raise InputError(f"LOCSAT reads at most {most} {name}, not {count}")
    if depths > distances:
        cause = "LOCSAT keeps the times of only as many depths as there are distances"
        raise InputError(f"{cause}, and these tables would have {depths} depths and {distances} distances")


def _file_name(model: str, phase: str) -> str:
    return f"{model}.{phase}{'_' if phase in _WITH_UNDERSCORE else ''}"


def _lines(table: xr.Dataset, phase: str, model: str) -> Iterator[str]:
    # LOCSAT extrapolates from the times that a depth has, so it must have some.
    table = trimmed(table, "depth", 2)
    times = table["time"].fillna(_NO_TIME).values
    if phase == "P":
        # A hole keeps it from interpolating across the four minutes between Pdif and PKPdf.
        in_core = table["branch"].values == "PKPdf"
        times[1:][in_core[1:] & ~in_core[:-1] & (times[:-1] != _NO_TIME)] = _NO_TIME
    yield f"n # {phase} travel-time tables in {model}, by raypipe"
    for axis in ("depth", "distance"):
        yield f"{table.sizes[axis]}    # number of {axis} samples"
        yield from rows(table[axis].values, _SAMPLES_IN_LINE, f"{{:11.{AXIS_DECIMALS}f}}")
    for depth, column in zip(table["depth"].values, np.transpose(times), strict=True):
        yield f"# Travel-time/amplitude for z = {depth:8.2f}"
        yield from rows(column, 1, "{:12.3f}")


LOCSAT = Locator("LOCSAT", _PHASES.split(), _COMPOSITES, _check_sizes, _file_name, _lines)
