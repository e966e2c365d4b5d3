"""Which of a dataset's variables are speeds, of which wave, and in what unit.

A setting outranks a variable's `units`, and those outrank its name and its description.
"""

import re
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from raypipe.errors import InputError
from raypipe.files.inputs import Input
from raypipe.models.checks import FASTEST_KM_S, PLACEHOLDERS, Floats
from raypipe.models.gridded.elastic import CONSTANTS, THOMSEN
from raypipe.models.isotropy import voigt_velocities
from raypipe.settings.files import speed_unit_in

Fault = Callable[[str], InputError]

_ABSOLUTE, _RELATIVE, _POLARISED = ("vp", "vs"), ("dvp", "dvs"), ("vpv", "vph", "vsv", "vsh")
_NAMES = (*_ABSOLUTE, *_RELATIVE, *_POLARISED, "eta", "vp_vs", "qp", "qs", "density", *THOMSEN, *CONSTANTS)
_ALIASES = {"dlnvp": "dvp", "dlnvs": "dvs", "rho": "density", "vpvs": "vp_vs", "vp/vs": "vp_vs"}
_DESCRIPTIONS = ("long_name", "display_name", "standard_name", "units")
_WAVES = {
    "vp": r"(?<![a-z/])(p[-_ ](wave|vel|speed)|compressional|primary|(d|dln)?vp[vh]?(?![a-z]))",
    "vs": r"(?<![a-z/])(s[-_ ](wave|vel|speed)|shear|secondary|(d|dln)?vs[vh]?(?![a-z]))",
}
_NO_VELOCITY = (
    r"anisotrop.*(=|ratio)|\b(xi|phi|eta|ratio|density|depth|thickness|q|attenuation|uncertainty|error)\b|vp ?/ ?vs"
)
# No rock is faster than this in km/s, so a placeholder above it is no speed in any unit.
_FASTEST_ROCK_KM_S = 20.0
# No anomaly is so small in percent everywhere, nor larger as a fraction.
_LARGEST_FRACTION = 0.3


def recognised(
    data: xr.Dataset, dims: tuple[str, ...], variables: Mapping[str, str], source: Input, fault: Fault
) -> dict[str, xr.DataArray]:
    """The variables that a model is made of, under our names for them."""
    named = {key: _ALIASES.get(str(key), str(key)) for key in data.data_vars}
    for key, theirs in variables.items():
        if key not in _NAMES or str(theirs).lower() not in data:
            raise fault(
                f"`variables` maps one of vp, vs, dvp, dvs, vp_vs, qp, qs to one of {', '.join(map(str, data))}"
            )
        named = {other: name for other, name in named.items() if name.removeprefix("d") != key.removeprefix("d")}
    named |= {theirs.lower(): key for key, theirs in variables.items()}
    arrays = {name: data[key] for key, name in named.items() if name in _NAMES}
    for wave in _ABSOLUTE:
        pair = [name for name in _POLARISED if name.startswith(wave) and name in arrays]
        if wave in arrays or (f"d{wave}" in arrays and len(pair) < 2) or len(pair) == 1:
            lone = [arrays.pop(name) for name in pair]
            if lone and not arrays.keys() & {wave, f"d{wave}"}:
                arrays[wave] = lone[0]
    if not arrays.keys() & {*_ABSOLUTE, *_RELATIVE, *_POLARISED, "c11"}:
        full = [array for array in data.data_vars.values() if set(dims) <= set(array.dims)]
        if len(full) != 1:
            raise fault(f"cannot tell which of {', '.join(map(str, data))} is a speed; set `variables`")
        arrays = {name: each for name, each in arrays.items() if each.name != full[0].name} | {
            _wave_of(full[0], fault): full[0]
        }
    for wave in arrays.keys() & _ABSOLUTE:
        if _unit_of(arrays[wave], source) in ("percent", "fraction"):
            arrays[f"d{wave}"] = arrays.pop(wave)
        else:  # a speed says more than an anomaly, whose reference is not known
            arrays.pop(f"d{wave}", None)
    source.note(
        "variables", ", ".join(name + f" from {each.name}" * (name != each.name) for name, each in arrays.items())
    )
    if unused := set(data.data_vars) - {each.name for each in arrays.values()} - {"interface_depth"}:
        source.note("not used", ", ".join(sorted(map(str, unused))))
    # A map's description, and the positions that it gives the nodes, are no part of the medium.
    for other in sorted(str(key) for key in unused - {"latitude", "longitude"} if data[key].ndim):
        source.leave_out(1, f"the variable {other}")
    return arrays


def _described(array: xr.DataArray) -> str:
    return " | ".join(str(array.attrs[key]) for key in _DESCRIPTIONS if key in array.attrs).lower()


def _wave_of(array: xr.DataArray, fault: Fault) -> str:
    """The wave of a dataset's only variable, by all that is said of it."""
    text = f"{array.name} | {_described(array)}"
    cure = f"set `variables` to {{vp: {array.name}}} or {{vs: {array.name}}}"
    if re.search(_NO_VELOCITY, text):
        raise fault(f"its only variable is no speed, but {text!r:.100}; if it is one, {cure}")
    waves = [wave for wave, words in _WAVES.items() if re.search(words, text)]
    if len(waves) != 1:
        raise fault(f"nothing says whether {array.name} is of P or of S; {cure}")
    return waves[0]


def _unit_of(array: xr.DataArray, source: Input) -> str | None:
    """One of `speed_unit`'s values, or None if nothing says."""
    if stated := source.options.speed_unit or speed_unit_in(array.attrs.get("units")):
        is_placeholder = stated == "fraction" and not source.options.speed_unit and str(array.name) in _ABSOLUTE
        return None if is_placeholder else stated
    text = f"{array.name} {_described(array)}"
    if in_brackets := re.search(r"[(\[](k?m ?/ ?s)[)\]]", text):
        return speed_unit_in(in_brackets[1])
    return "percent" if re.search(r"%|percent|perturbation|anomal|^dv[ps]", text) else None


def in_our_units(
    values: dict[str, Floats], arrays: Mapping[str, xr.DataArray], source: Input, fault: Fault
) -> dict[str, Floats]:
    """Speeds in km/s with 0 for a hole, and anomalies in percent."""
    for name in sorted(values.keys() & {*_ABSOLUTE, *_POLARISED}):
        values[name] = _velocity(name, values[name], _unit_of(arrays[name], source), source, fault)
    for name in sorted(values.keys() & _RELATIVE):
        values[name] = _anomaly(name, values[name], arrays[name], source, fault)
    if values.keys() & _POLARISED:
        source.caution(
            "is anisotropic, and its isotropic average after Voigt is used; `variables` can choose one speed"
        )
        has_data = np.all(
            [values[name] > 0 for name in values.keys() & {"vpv", "vph"} or values.keys() & _POLARISED], axis=0
        )
        values |= {wave: np.nan_to_num(velocity) * has_data for wave, velocity in voigt_velocities(values).items()}
    if (ratio := values.get("vp_vs")) is not None and len(values.keys() & _ABSOLUTE) == 1:
        ratio = np.where(ratio > 0, ratio, np.nan)
        values |= (
            {"vs": np.nan_to_num(values["vp"] / ratio)}
            if "vp" in values
            else {"vp": np.nan_to_num(values["vs"] * ratio)}
        )
    if values.keys() >= set(_ABSOLUTE):
        solid = (values["vp"] > 0) & (values["vs"] > 0)
        if np.count_nonzero(solid & (values["vs"] > values["vp"])) > np.count_nonzero(solid) / 2:
            raise fault("vs is greater than vp; `variables` says which is which")
    return {name: each for name, each in values.items() if name not in (*_POLARISED, "eta", "vp_vs")}


def _velocity(name: str, values: Floats, unit: str | None, source: Input, fault: Fault) -> Floats:
    values[~(np.abs(values) < 1e30)] = 0.0
    per_km = 1000 if unit == "m/s" else 1
    suspects = np.flatnonzero((values < 0) | (values > _FASTEST_ROCK_KM_S * per_km))
    is_placeholder = np.isin(values.flat[suspects].round(2), PLACEHOLDERS)
    if is_placeholder.all() and len(suspects) < values.size:
        source.leave_out(len(suspects), f"placeholders such as 9999 for {name}, which are holes")
        values.flat[suspects] = 0.0
    values /= per_km
    if values.min() < 0:
        raise fault(f"{name} is negative, down to {values.min():g}; name it d{name} if it is an anomaly in percent")
    if values.max() > FASTEST_KM_S:
        raise fault(f"{name} reaches {values.max():g}, which looks like m/s; give it `units`, or set `speed_unit`")
    if unit == "m/s" and 0 < values.max() < _FASTEST_ROCK_KM_S / 1000 and not source.options.speed_unit:
        raise fault(f"{name} reaches only {1000 * values.max():g}, though its `units` are m/s; set `speed_unit`")
    source.note("units", f"{name} in {unit or 'km/s'}")
    return values


def _anomaly(name: str, values: Floats, array: xr.DataArray, source: Input, fault: Fault) -> Floats:
    unit = _unit_of(array, source)
    if unit in ("km/s", "m/s"):
        raise fault(
            f"{name} is in {unit}, and an anomaly must be relative; add it to its reference, or set `speed_unit`"
        )
    lacking = np.isin(values, [each for each in PLACEHOLDERS if abs(each) >= 999])
    source.leave_out(lacking.sum(), f"placeholders such as 9999 for {name}, which count as no anomaly")
    values[lacking] = np.nan
    largest = np.nan_to_num(np.abs(values)).max()
    is_stated = (
        source.options.speed_unit
        or speed_unit_in(array.attrs.get("units"))
        or re.search("%|percent", _described(array))
    )
    if not is_stated and array.name != name and 0 < largest < _LARGEST_FRACTION:
        raise fault(
            f"{array.name} reaches only {largest:g}, and may be a fraction; set `speed_unit` to percent or fraction"
        )
    source.note("units", f"{name} in {unit or 'percent'}")
    return values * (100 if unit == "fraction" else 1)
