"""Tomographic models of the mantle in spherical harmonics: Ritsema's `.sph` and Becker's `.ab`.

Both use the functions X(l, m) of Dahlen & Tromp (1998, B.58), which have the factor (−1)ᵐ. A `.sph` file holds the
fractions that multiply X cos mφ and X sin mφ. An `.ab` file holds percentages, and has the factor √2 for m > 0.
Neither says whether it is of P or of S.
"""

import re

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline, make_interp_spline

from raypipe.files.inputs import Input
from raypipe.models.checks import Floats
from raypipe.models.formats.kinds import HIGHEST_DEGREE
from raypipe.models.formats.numbers import all_numbers, data_lines, known_columns, separated, whole_numbers
from raypipe.models.formats.series import RadialBasis, harmonic_grid, no_harmonics
from raypipe.settings.models import ModelSettings

# The knots of S20RTS's splines (Ritsema et al. 1999), from 1 at PREM's Moho to −1 at its core.
_KNOTS = np.array(
    [
        "1",
        "0.96512",
        "0.92675",
        "0.88454",
        "0.83810",
        "0.78701",
        "0.73081",
        "0.66899",
        "0.60097",
        "0.52615",
        "0.44384",
        "0.35329",
        "0.25367",
        "0.14409",
        "0.02353",
        "-0.10909",
        "-0.25499",
        "-0.41550",
        "-0.59207",
        "-0.78631",
        "-1",
    ],
    float,
)
_MOHO_KM, _CORE_KM = 24.4, 2891.0
# The header's mask has this many parameters of the crust before the splines.
_CRUSTAL_PARAMETERS = 3


def read_sph(source: Input, settings: ModelSettings) -> xr.Dataset:
    """Masks of the degrees and of the radial parameters; then for each degree a, and a and b for each order."""
    lines = data_lines(source)
    if not len(lines):
        raise source.error("is empty")
    masks = lines[:1].parts(
        r"^\s*\d+\s+(?P<degrees>0*1[01]*)\s+\d+\s+(?P<parameters>0*[12]+0*)\s*$",
        "expected the highest degree, its mask, the number of radial parameters and their mask",
    )
    highest = masks["degrees"][0].as_py().rindex("1")
    spline = np.flatnonzero(np.array(list(masks["parameters"][0].as_py())) != "0") - _CRUSTAL_PARAMETERS
    if not 0 <= spline[-1] < len(_KNOTS):
        raise source.error(f"its mask must name some of the {len(_KNOTS)} splines of S20RTS", int(lines.lines[0]))
    values, terms = all_numbers(separated(lines[1:]), "a coefficient", (-100, 100)), (highest + 1) ** 2
    if len(values) != len(spline) * terms:
        raise source.error(f"has {len(values):,} coefficients where its header needs {len(spline) * terms:,}")
    source.leave_out((spline < 0).sum(), "parameters of the crust")
    degree = np.sqrt(np.arange(terms)).astype(int)
    within = np.arange(terms) - degree**2
    order = np.where(within % 2, (within + 1) // 2, -within // 2)
    coefficients = no_harmonics(source, len(_KNOTS), highest)
    coefficients[spline[spline >= 0, None], degree, order] = values.reshape(-1, terms)[spline >= 0]
    return _anomaly(source, settings, coefficients, _ritsema_splines(), "fraction")


def _ritsema_splines() -> RadialBasis:
    """Each is 1 at its knot and 0 at the others. At an end it has the slope of the parabola through three knots."""
    depth, unit = _MOHO_KM + (1 - _KNOTS) / 2 * (_CORE_KM - _MOHO_KM), np.eye(len(_KNOTS))
    top, *_, bottom = np.gradient(unit, depth, axis=0, edge_order=2)
    return RadialBasis(depth, CubicSpline(depth, unit, bc_type=((1, top), (1, bottom))))


def read_ab(source: Input, settings: ModelSettings) -> xr.Dataset:
    """The number of layers; for each its depth, its highest degree, and a line of a and b for each degree and order."""
    lines = data_lines(source)
    if (lines.words().counts[:3] != 1).any():
        raise source.error("must start with its number of layers, a depth and a degree; a single map is no model")
    count, start = whole_numbers(source, lines[:1], ("the number of layers",), (2, 1000))[0], 1
    layers: dict[float, Floats] = {}
    for _ in range(count):
        (highest,) = whole_numbers(source, lines[start + 1 : start + 2], ("the degree",), (0, HIGHEST_DEGREE))
        head, (degree, order) = lines[start : start + 1], np.tril_indices(highest + 1)
        depth = float(head.within(known_columns(head, ("depth",))["depth"], "depth", (-10, 6371))[0])
        head.refuse_lines(np.array([depth in layers]), "this depth is given twice")
        rows, start = lines[start + 2 : start + 2 + len(degree)], start + 2 + len(degree)
        if len(rows) < len(degree):
            raise source.error(f"ends within the layer at {depth:g} km", int(lines.lines[-1]))
        rows.refuse_lines(rows.words().counts != 2, "expected the coefficients a and b")
        cosine, sine = all_numbers(rows, "a coefficient", (-1e4, 1e4)).reshape(-1, 2).T * np.where(order, np.sqrt(2), 1)
        layers[depth] = np.array([degree, order, cosine, sine])
    lines[start:].refuse_lines(np.ones(len(lines) - start, bool), f"expected nothing after {count} layers")
    depths = np.sort(list(layers))
    coefficients = no_harmonics(source, count, max(int(terms[0, -1]) for terms in layers.values()))
    for layer, depth in zip(coefficients, depths, strict=True):
        (degree, order), (cosine, sine) = layers[depth][:2].astype(int), layers[depth][2:]
        layer[degree, -order] = sine
        layer[degree, order] = cosine
    basis = RadialBasis(depths, make_interp_spline(depths, np.eye(count), 1))
    return _anomaly(source, settings, coefficients, basis, "percent")


def _anomaly(source: Input, settings: ModelSettings, coefficients: Floats, basis: RadialBasis, unit: str) -> xr.Dataset:
    name, unit = _wave(source, settings), source.options.speed_unit or unit
    source.note("harmonics", f"to degree {coefficients.shape[1] - 1}")
    grid = harmonic_grid(source, settings, {name: coefficients}, basis, 1.0 if unit == "fraction" else 100.0)
    grid[name].attrs["units"] = unit
    return grid


def _wave(source: Input, settings: ModelSettings) -> str:
    """`dvp` or `dvs`: by the setting, or by a name such as S40RTS, pmean or hmsl-p06."""
    if settings.variables:
        waves = {name[-1] for name in settings.variables if re.fullmatch("d?v[ps]", name)}
    else:
        marks = re.findall(r"(?<![a-z])(?:([ps])(?:\d|mean)|d?v([ps])(?![a-z]))", source.path.name.lower())
        waves = set(map("".join, marks))
        source.note("variables", "the wave is told by the file's name")
    if len(waves) != 1:
        raise source.error(
            "does not say whether it is of P or of S; set `variables` to {dvp: anomaly} or {dvs: anomaly}"
        )
    return f"dv{waves.pop()}"
