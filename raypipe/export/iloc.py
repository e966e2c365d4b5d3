"""Travel-time tables for iLoc and ISCloc (Bondár & Storchak 2011).

They interpolate with natural cubic splines through the 6 distances and 4 depths around a pick, leaving out the nodes
without a time, and extrapolate if two remain. Outside a table's axes they have no time for the phase, and take the
first arrival for a direct wave. So the ends of the axes matter as well as the times.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr

from raypipe.errors import InputError
from raypipe.export.locators import AXIS_DECIMALS, Locator, rows, trimmed
from raypipe.numerics.kernel import Floats
from raypipe.phases.iaspei import ISC_REACH_DEG
from raypipe.phases.routes import Landmarks

_CORE = "PKPab PKPbc PKPdf PKiKP SKSac SKSdf"
_PHASES = f"""
firstP firstS Pg Pb Pn P Pdif Sg Sb Sn S Sdif Lg PgPg PbPb PnPn PP SgSg SbSb SnSn SS PgS PnS PS SPg SPn SP
PcP PcS ScP ScS {_CORE} PKSab PKSbc PKSdf SKPab SKPbc SKPdf SKiKP
PKKPab PKKPbc PKKPdf PKKSab PKKSbc PKKSdf SKKPab SKKPbc SKKPdf SKKSac SKKSdf P'P'ab P'P'bc P'P'df S'S'ac S'S'df
pPg pPb pPn pP pwP pPdif pS pSdif sPg sPb sPn sP sPdif sSg sSb sSn sS sSdif
{" ".join(rising + name for rising in "ps" for name in _CORE.split())}
"""
# Those of the ISC's tables. How far the splines extrapolate a branch depends on their spacing.
ISC_DISTANCES = "0,0.025,0.05,0.1,0.25:1:0.25,1:9:0.5,10:180:1"
_SPLINE_DISTANCES, _SPLINE_DEPTHS = 6, 4
_LINE_CHARACTERS, _MOST_DEPTHS, _DISTANCES_IN_LINE = 1022, 80, 25
_NO_TIME = -999.0
_ABOVE_INTERFACE_KM, _BELOW_INTERFACE_KM = 0.1, 1e-7
_BLOCKS = {
    "time": "travel times",
    "slowness": "dtdd",
    "dt_ddepth": "dtdh",
    "bounce_distance_deg": "bounce distances",
}


def with_crustal_depths(depth_km: Floats, marks: Landmarks) -> Floats:
    """Add a depth on each side of the Conrad and the Moho, at which one direct branch ends and the next starts."""
    interfaces = np.array([depth for depth in (marks.conrad, marks.moho) if depth_km[0] < depth < depth_km[-1]])
    added = np.append(interfaces, np.maximum(interfaces - _ABOVE_INTERFACE_KM, depth_km[0]))
    is_apart = (np.abs(depth_km[:, None] - added) > _ABOVE_INTERFACE_KM / 100).all(axis=1)
    return np.union1d(depth_km[is_apart], added)


def below_interfaces(depth_km: Floats, marks: Landmarks) -> Floats:
    """A source on an interface belongs to the layer under it: from the Moho, the ray that goes straight up is Pn."""
    is_on = np.isin(depth_km.round(AXIS_DECIMALS), np.round(marks.interfaces, AXIS_DECIMALS))
    return np.where(is_on, depth_km + _BELOW_INTERFACE_KM, depth_km)


def _check_sizes(distances: int, depths: int) -> None:
    if depths > _MOST_DEPTHS:
        raise InputError(f"iLoc reads at most {_MOST_DEPTHS} depths, not {depths}")
    if distances < _SPLINE_DISTANCES or depths < _SPLINE_DEPTHS:
        needed = f"{_SPLINE_DISTANCES} distances and {_SPLINE_DEPTHS} depths"
        warnings.warn(f"iLoc's splines need {needed}, and these tables have {distances} and {depths}", stacklevel=1)


def _is_depth_phase(phase: str) -> bool:
    return phase[0] in "ps"


def _file_name(model: str, phase: str) -> str:
    return f"{model}.{'little' if _is_depth_phase(phase) else ''}{phase}.tab"


def _signed_slowness(table: xr.Dataset) -> xr.DataArray:
    """dT/dΔ, which is negative for a ray that arrives by the major arc."""
    if "arc_deg" not in table:
        return table["slowness"]
    arc, distance = table["arc_deg"], table["distance"]
    laps = (arc - distance) / 360
    shortens = (abs(laps - laps.round()) > 1e-9) | ((distance == 0) & (arc > 180))
    return table["slowness"].where(~shortens, -table["slowness"])


def _continued(table: xr.Dataset) -> xr.Dataset:
    """Each branch goes on to the next distance on either side, so that its true ends lie inside the table.

    It follows the line through its last two times, as the locator's own spline would, or the tangent if it has only
    one.
    """
    continued, distance = table, table["distance"]
    for shift in (1, -1):
        last, step = table.shift(distance=shift), distance - distance.shift(distance=shift)
        secant = ((table["time"] - last["time"]) / step).shift(distance=shift)
        last["time"] = last["time"] + secant.fillna(last["slowness"]) * step
        is_taken = continued["time"].isnull() & (abs(step) <= ISC_REACH_DEG) & (last["time"] >= 0)
        continued = continued.where(~is_taken, last)
    return continued


def _lines(table: xr.Dataset, phase: str, model: str) -> Iterator[str]:
    table = _continued(table.assign(slowness=_signed_slowness(table))[list(_BLOCKS)])
    table = trimmed(trimmed(table, "distance", _SPLINE_DISTANCES), "depth", _SPLINE_DEPTHS)
    distances, depths = table["distance"].values, table["depth"].values
    yield from ("#", f"# {phase} in {model}, by raypipe", "#")
    yield from ("# distances and depths", f"{len(distances)} {len(depths)}")
    yield from ("# distances, in degrees", *rows(distances, _DISTANCES_IN_LINE, f"{{:.{AXIS_DECIMALS}f}}"))
    yield from ("# depths, in km", *rows(depths, len(depths), f"{{:11.{AXIS_DECIMALS}f}}"))
    for name, title in _BLOCKS.items():
        if name != "bounce_distance_deg" or _is_depth_phase(phase):
            block = list(rows(table[name].fillna(_NO_TIME).values.ravel(), len(depths), "{:11.6f}"))
            if max(map(len, block)) > _LINE_CHARACTERS:
                raise InputError(f"the {title} of {phase} at {len(depths)} depths are too long for a line of iLoc's")
            yield from ("#", f"# {title}: a row for each distance", "#", *block)


ILOC = Locator("iLoc", _PHASES.split(), {}, _check_sizes, _file_name, _lines)
