"""A gridded model as ray kernels see it: smooth functions of Cartesian position, layer by layer."""

import math
from typing import NamedTuple

from raypipe.geodesy import EARTH_RADIUS_KM
from raypipe.kernel import kernel
from raypipe.models.gridded.grid import CARTESIAN, SHELL
from raypipe.models.gridded.spline import Jet, Splines, evaluate
from raypipe.vectors import Matrix, Vector, combine, scaled

_PER_RADIAN = 180 / math.pi


class Medium(NamedTuple):
    """Layer n lies between surfaces n and n + 1; surface 0 is the grid's top, and the last its bottom.

    The sheets are each layer's `fields` (vp and vs, or 21 elastic constants; then 1/Q for P and S),
    and after them the surfaces.
    """

    splines: Splines
    geometry: int
    layers: int
    fields: int
    west: float  # longitudes are taken from here eastward
    low: Vector  # the bounds of the coordinates
    high: Vector
    scale_km: float  # the finest spacing of the grid


class Place(NamedTuple):
    """A position with its coordinates, and the directions and lengths of a unit step in each."""

    at: Vector
    axes: Matrix
    radius: float
    cosine: float
    sine: float


@kernel(inline=True)
def is_anisotropic(medium: Medium) -> bool:
    return medium.fields > 4


@kernel(inline=True)
def locate(medium: Medium, x: Vector) -> Place:
    if medium.geometry == CARTESIAN:
        return Place(x, ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)), 1.0, 1.0, 0.0)
    level = max(math.sqrt(x[0] ** 2 + x[1] ** 2), 1e-6)
    radius = math.sqrt(level**2 + x[2] ** 2)
    longitude = medium.west + (math.atan2(x[1], x[0]) * _PER_RADIAN - medium.west) % 360
    cosine, sine, east = level / radius, x[2] / radius, (-x[1] / level, x[0] / level, 0.0)
    axes = (-sine * east[1], sine * east[0], cosine), east, scaled(-1 / radius, x)
    return Place(
        (math.atan2(x[2], level) * _PER_RADIAN, longitude, EARTH_RADIUS_KM - radius), axes, radius, cosine, sine
    )


@kernel(inline=True)
def position_of(medium: Medium, at: Vector) -> Vector:
    if medium.geometry == CARTESIAN:
        return at
    phi, lam, radius = at[0] / _PER_RADIAN, at[1] / _PER_RADIAN, EARTH_RADIUS_KM - at[2]
    return scaled(radius, (math.cos(phi) * math.cos(lam), math.cos(phi) * math.sin(lam), math.sin(phi)))


@kernel(inline=True)
def in_space(medium: Medium, place: Place, jet: Jet) -> Jet:
    """Derivatives in Cartesian position, from those along the grid's axes."""
    if medium.geometry == CARTESIAN:
        return jet
    value, (f_a, f_b, f_c), h = jet
    north, east, curve = _PER_RADIAN / place.radius, _PER_RADIAN / (place.radius * place.cosine), 1 / place.radius
    g, turn = (f_a * north, f_b * east, f_c), place.sine / place.cosine * curve
    ne, nd, ed = h[0][1] * north * east + turn * g[1], h[0][2] * north + curve * g[0], h[1][2] * east + curve * g[1]
    nn, ee = h[0][0] * north**2 - curve * f_c, h[1][1] * east**2 - turn * g[0] - curve * f_c
    axes = place.axes
    half = combine(axes, (nn, ne, nd)), combine(axes, (ne, ee, ed)), combine(axes, (nd, ed, h[2][2]))
    columns = (
        (axes[0][0], axes[1][0], axes[2][0]),
        (axes[0][1], axes[1][1], axes[2][1]),
        (axes[0][2], axes[1][2], axes[2][2]),
    )
    return value, combine(axes, g), (combine(half, columns[0]), combine(half, columns[1]), combine(half, columns[2]))


@kernel()
def speed(medium: Medium, layer: int, wave: int, x: Vector) -> Jet:
    """A layer's speed, continued smoothly past its surfaces."""
    place = locate(medium, x)
    v, g, h = evaluate(medium.splines, layer * medium.fields + wave, place.at)
    if medium.geometry == SHELL:
        # A speed in proportion to radius keeps a level ray on its sphere, so the shell needs no equations of its own.
        s, k = place.radius / EARTH_RADIUS_KM, -1 / EARTH_RADIUS_KM
        h = (s * h[0][0], s * h[0][1], k * g[0]), (s * h[0][1], s * h[1][1], k * g[1]), (k * g[0], k * g[1], 0.0)
        v, g = s * v, (s * g[0], s * g[1], k * v)
    return in_space(medium, place, (v, g, h))


@kernel()
def below(medium: Medium, surface: int, x: Vector) -> Jet:
    """How far a position is below a surface."""
    place = locate(medium, x)
    depth, g, h = evaluate(medium.splines, medium.layers * medium.fields + surface, place.at)
    turned = scaled(-1.0, h[0]), scaled(-1.0, h[1]), h[2]
    return in_space(medium, place, (place.at[2] - depth, (-g[0], -g[1], 1.0), turned))


@kernel(inline=True)
def attenuation(medium: Medium, layer: int, wave: int, x: Vector) -> float:
    """1/Q; NaN if the model has none."""
    return evaluate(medium.splines, (layer + 1) * medium.fields - 2 + min(wave, 1), locate(medium, x).at)[0]


@kernel()
def layer_at(medium: Medium, x: Vector) -> int:
    """The layer that holds a position. On an interface it is the upper one."""
    layer = 0
    while layer < medium.layers - 1 and below(medium, layer + 1, x)[0] > 1e-9:
        layer += 1
    return layer


@kernel(inline=True)
def outside_km(medium: Medium, x: Vector) -> float:
    """Roughly how far a position is beyond the grid's faces; negative inside."""
    at, unit = locate(medium, x).at, 1.0 if medium.geometry == CARTESIAN else EARTH_RADIUS_KM / _PER_RADIAN
    sideways = max(medium.low[0] - at[0], at[0] - medium.high[0], medium.low[1] - at[1], at[1] - medium.high[1])
    return max(unit * sideways, medium.low[2] - at[2], at[2] - medium.high[2])
