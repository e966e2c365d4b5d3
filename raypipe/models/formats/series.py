"""Tables of coefficients: spherical harmonics with a radial basis, and Fourier series (the review's eq. 21)."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import make_interp_spline
from scipy.special import sph_legendre_p_all

from raypipe.files.headers import Column
from raypipe.files.inputs import Input
from raypipe.files.lines import Rows
from raypipe.files.tables import Table
from raypipe.limits.memory import check_fits
from raypipe.models.checks import Floats
from raypipe.models.continuous.sampling import FEWEST_CELLS, Continuous, even_axes, sampled
from raypipe.models.formats.kinds import FOURIER_COLUMNS, HARMONIC_COLUMNS
from raypipe.models.formats.mesh_fields import checked_velocities
from raypipe.models.formats.meshes import in_our_units
from raypipe.models.formats.numbers import model_table
from raypipe.models.gridded.per_axis import per_axis
from raypipe.settings.models import ModelSettings

# What a harmonic whose square integrates to 1 over the sphere is multiplied by, for each degree.
NORMALISATIONS: dict[str, Callable[[Floats], Floats]] = {
    "orthonormal": np.ones_like,
    "4pi": lambda degree: np.sqrt(4 * np.pi) + 0 * degree,
    "schmidt": lambda degree: np.sqrt(4 * np.pi / (2 * degree + 1)),
}
# The first grid has this many cells to the shortest half wave.
_CELLS_PER_TERM = 2
_VELOCITIES = ("vp", "vs", "dvp", "dvs")


class RadialBasis(NamedTuple):
    depths: Floats  # of the first grid
    at: Callable[[Floats], Floats]  # the functions, over (depth, function)


def _table(source: Input, columns: tuple[Column, ...], keys: tuple[str, ...]) -> tuple[Rows, Table]:
    """`keys` name a term. All but a depth are whole numbers."""
    rows, table = model_table(source, columns, source.options.columns)
    if not len(rows.lines):
        raise source.error("holds no terms")
    for name, values in table.items():
        rows.refuse(np.isnan(values), partial(lambda own, _: f"{own} is missing", name))
        if name in keys and name != "depth":
            rows.refuse(values % 1 != 0, partial(lambda own, _: f"{own} must be a whole number", name))
    terms = pd.DataFrame({name: table[name] for name in keys if name in table})
    rows.refuse(terms.duplicated().to_numpy(), lambda _: "this term is given twice")
    return rows, table


def read_harmonics(source: Input, settings: ModelSettings) -> xr.Dataset:
    """A negative order is the sine's term. With neither `depth` nor `radial_order` the model is a shell."""
    rows, table = _table(source, HARMONIC_COLUMNS, ("degree", "order", "depth", "radial_order"))
    degree, order = table["degree"].astype(int), table["order"].astype(int)
    rows.refuse(np.abs(order) > degree, lambda _: "the order is greater than the degree")
    if not (names := [name for name in _VELOCITIES if name in table]):
        raise source.error(f"needs a column of coefficients: {', '.join(_VELOCITIES)}")
    if settings.normalisation not in NORMALISATIONS:
        raise source.error(f"set `normalisation` to that of its harmonics: {', '.join(NORMALISATIONS)}")
    term, basis = _radial_basis(source, settings, table)
    # scipy's functions have Condon and Shortley's factor (−1)ᵐ, and are those of complex harmonics.
    scale = NORMALISATIONS[settings.normalisation](1.0 * degree) * np.where(order, np.sqrt(2), 1)
    scale *= 1 if settings.condon_shortley else (-1.0) ** order
    coefficients = {name: no_harmonics(source, term.max() + 1, degree.max()) for name in names}
    for name in names:
        coefficients[name][term, degree, order] = table[name] * scale
    source.note("harmonics", f"to degree {degree.max()}, {settings.normalisation}")
    return harmonic_grid(
        source, settings, coefficients, basis, 1.0 if source.options.speed_unit == "fraction" else 100.0
    )


def no_harmonics(source: Input, functions: int, highest: int) -> Floats:
    """Zeros over (radial function, degree, order), where a negative order is the sine's."""
    shape = (functions, highest + 1, 2 * highest + 1)
    check_fits(str(source.path), int(np.prod(shape)), 32)
    return np.zeros(shape)


def harmonic_grid(
    source: Input,
    settings: ModelSettings,
    coefficients: dict[str, Floats],
    basis: RadialBasis | None,
    anomaly_unit: float,
) -> xr.Dataset:
    """The sum of X(l, m) cos mφ and X(l, m) sin mφ, where X(l, m) exp(imφ) is the orthonormal complex harmonic."""
    highest = next(iter(coefficients.values())).shape[1] - 1
    orders = np.append(np.arange(highest + 1), np.arange(-highest, 0))

    def on(axes: Sequence[Floats]) -> dict[str, Floats]:
        *depth, latitude, longitude = axes
        legendre = sph_legendre_p_all(highest, highest, np.radians(90 - latitude))[0][:, np.abs(orders)]
        angles = np.outer(np.abs(orders), np.radians(longitude))
        waves = np.where(orders[:, None] < 0, np.sin(angles), np.cos(angles))
        maps = {name: np.einsum("klm,lma->kam", each, legendre) @ waves for name, each in coefficients.items()}
        return {name: np.tensordot(basis.at(depth[0]), each, 1) if basis else each[0] for name, each in maps.items()}

    cells = _CELLS_PER_TERM * highest * np.array([1, 2])
    axes = even_axes(
        ("latitude", "longitude"), np.array([(-90, 90), (-180, 180)]), np.maximum(cells, (36, 72)).tolist()
    )
    model = Continuous({"depth": basis.depths} | axes if basis else axes, on, "spline", anomaly_unit)
    return sampled(model, source, settings.grid_tolerance)


def _radial_basis(source: Input, settings: ModelSettings, table: Table) -> tuple[np.ndarray, RadialBasis | None]:
    """The number of each row's function, and those functions. A shell has none."""
    if "radial_order" in table:
        if settings.origin_km is None or settings.size_km is None:
            raise source.error(
                "its Chebyshev polynomials need their top and their thickness: set `origin_km` and `size_km`"
            )
        (top,), (size,) = (
            per_axis("origin_km", settings.origin_km, 1, False),
            per_axis("size_km", settings.size_km, 1),
        )
        term = table["radial_order"].astype(int)
        depths = np.linspace(top, top + size, max(FEWEST_CELLS, _CELLS_PER_TERM * term.max()) + 1)
        return term, RadialBasis(
            depths, lambda at: np.polynomial.chebyshev.chebvander(1 - 2 * (at - top) / size, term.max())
        )
    if "depth" not in table:
        return np.zeros(len(table["degree"]), int), None
    knots, term = np.unique(table["depth"], return_inverse=True)
    if len(knots) < 2:
        raise source.error("has one depth; give two or more, or none for a shell")
    is_cubic = settings.interpolation == "spline" and len(knots) > 2
    return term, RadialBasis(
        knots,
        make_interp_spline(knots, np.eye(len(knots)), 3 if is_cubic else 1, bc_type="natural" if is_cubic else None),
    )


def read_fourier(source: Input, settings: ModelSettings) -> xr.Dataset:
    """The term (l, m, n) has the phase π(lx/X + my/Y + nz/Z), from the origin of a box of that size."""
    table = _table(source, FOURIER_COLUMNS, ("x_order", "y_order", "z_order"))[1]
    dims = [dim for dim in "xyz" if f"{dim}_order" in table]
    if settings.size_km is None:
        raise source.error(f"set `size_km` to the size of its box along {', '.join(dims)}")
    size = per_axis("size_km", settings.size_km, len(dims))
    origin = per_axis("origin_km", 0 if settings.origin_km is None else settings.origin_km, len(dims), positive=False)
    orders, places = zip(*(np.unique(table[f"{dim}_order"], return_inverse=True) for dim in dims), strict=True)
    check_fits(str(source.path), int(np.prod([len(each) for each in orders], dtype=float)), 32)
    spectra = {}
    for name in ("vp", "vs", "p_slowness", "s_slowness"):
        if table.keys() & {f"{name}_cos", f"{name}_sin"}:
            spectra[name] = np.zeros([len(each) for each in orders], complex)
            spectra[name][places] = table.get(f"{name}_cos", 0) - 1j * table.get(f"{name}_sin", 0)
    if not spectra or spectra.keys() >= {"vp", "p_slowness"} or spectra.keys() >= {"vs", "s_slowness"}:
        raise source.error(
            "needs one pair of columns for each wave, as vp_cos and vp_sin, or p_slowness_cos and p_slowness_sin"
        )

    def on(axes: Sequence[Floats]) -> dict[str, Floats]:
        velocities = {}
        for name, values in spectra.items():
            for own, axis, start, length in zip(orders, axes, origin, size, strict=True):
                values = np.tensordot(values, np.exp(1j * np.pi * np.outer(own, (axis - start) / length)), (0, 0))
            with np.errstate(divide="ignore"):
                velocities[name if name[0] == "v" else f"v{name[0]}"] = (
                    values.real if name[0] == "v" else 1 / values.real
                )
        return checked_velocities(source, velocities, source.options.speed_unit, settings)

    cells = [_CELLS_PER_TERM * int(np.abs(each).max()) for each in orders]
    check_fits(str(source.path), int(np.prod(cells, dtype=float)), 50)
    model = Continuous(even_axes(dims, np.column_stack([origin, origin + size]), cells), on, "spline")
    return in_our_units(sampled(model, source, settings.grid_tolerance), source)
