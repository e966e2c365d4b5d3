"""A gridded model as ray kernels see it: smooth functions of Cartesian position, layer by layer."""

import math
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import CARTESIAN, DEPTH, SHELL, east_and_up
from raypipe.models.gridded.spline import Splines, Taylor, constant_of, evaluate, is_constant, taylor_of, value_of
from raypipe.numerics.angles import angle_of
from raypipe.numerics.kernel import Floats, Integers, kernel
from raypipe.numerics.vectors import Matrix, Vector, add_scaled, combine, dot, load, minus, mix, norm, scaled

_PER_RADIAN = 180 / math.pi
_ISOTROPIC_FIELDS = 4  # vp, vs, 1/Qp and 1/Qs
# Newton's steps onto a surface converge quadratically, from a start that is a fraction of a cell away.
_STEPS_ONTO_SURFACE = 5
# The thickness that a layer keeps where it has pinched out. No wave travels in it.
VANISHED_KM = 1e-5
# A point this near to a surface is on it, even with some vanished layers in between.
ON_SURFACE_KM = 10 * VANISHED_KM
# In km or degrees, more than rounding can move a point that is on a side.
HAIR = 1e-8
# Solidity is 1 at a node with a speed and 0 at one without, and a hole's rim lies about half way between.
# It is a little over a half, so that two holes which touch at a corner leave no gap.
RIM = 0.6


class Sides(NamedTuple):
    """The sides of a spherical grid, a hair inside it, in a form that takes no angle to compare with."""

    south: float  # the sines of the latitudes
    north: float
    west: tuple[float, float]  # the inward normals of the two meridians' planes; 0 if the grid goes round
    east: tuple[float, float]


class Medium(NamedTuple):
    """Layer n lies between surfaces n and n + 1; surface 0 is the grid's top, and the last its bottom.

    The sheets are each layer's `fields` (vp and vs, or 21 elastic constants; then 1/Q for P and S),
    then the surfaces, and then each layer's solidity for P and for S.
    """

    splines: Splines
    geometry: int
    layers: int
    fields: int
    west: float  # longitudes are taken from here eastward
    low: Vector  # the bounds of the coordinates
    high: Vector
    scale_km: float  # the spacing of the grid where it is fine
    radius: float
    sides: Sides
    holed: bool = False
    pinched: bool = False  # whether a layer pinches out somewhere
    first_kinked: int = 3  # along the axes from this one on, the speed's gradient jumps at the nodes


class Place(NamedTuple):
    """Where a Cartesian position is on the grid."""

    at: Vector  # its coordinates
    axes: Matrix  # the unit vectors along them: x, y and z, or north, east and down
    radius: float
    cosine: float  # of the latitude
    sine: float


class Located(NamedTuple):
    x: Vector
    place: Place


@kernel(inline=True)
def is_anisotropic(medium: Medium) -> bool:
    return medium.fields > _ISOTROPIC_FIELDS


@kernel(inline=True)
def is_kinked(medium: Medium) -> bool:
    return medium.first_kinked < 3


@kernel(inline=True)
def locate(medium: Medium, x: Vector) -> Place:
    if medium.geometry == CARTESIAN:
        return Place(x, ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)), 1.0, 1.0, 0.0)
    level = max(math.sqrt(x[0] ** 2 + x[1] ** 2), 1e-6)  # the distance from the planet's axis
    radius = math.sqrt(max(x[0] ** 2 + x[1] ** 2, 1e-12) + x[2] ** 2)
    longitude = angle_of(x[1], x[0]) * _PER_RADIAN
    longitude -= 360 * np.floor((longitude - medium.west) * (1 / 360))
    latitude = angle_of(x[2], level) * _PER_RADIAN
    per_level, per_radius = 1 / level, 1 / radius
    cosine, sine = level * per_radius, x[2] * per_radius
    east = -x[1] * per_level, x[0] * per_level, 0.0
    north = -sine * east[1], sine * east[0], cosine
    down = scaled(-per_radius, x)
    return Place((latitude, longitude, medium.radius - radius), (north, east, down), radius, cosine, sine)


@kernel(inline=True)
def located(medium: Medium, x: Vector) -> Located:
    return Located(x, locate(medium, x))


@kernel(inline=True)
def gradient_in_space(medium: Medium, place: Place, gradient: Vector) -> Vector:
    """That of `in_space` alone."""
    if medium.geometry == CARTESIAN:
        return gradient
    north, east = _PER_RADIAN / place.radius, _PER_RADIAN / (place.radius * place.cosine)
    return combine(place.axes, (gradient[0] * north, gradient[1] * east, gradient[2]))


@kernel(inline=True)
def position_of(medium: Medium, at: Vector) -> Vector:
    if medium.geometry == CARTESIAN:
        return at
    return scaled(medium.radius - at[2], east_and_up(at[0], at[1])[1])


@kernel(inline=True)
def in_space(medium: Medium, place: Place, function: Taylor) -> Taylor:
    """Derivatives in Cartesian position, from those along the grid's axes."""
    if medium.geometry == CARTESIAN:
        return function
    value, (by_latitude, by_longitude, by_depth), h = function
    # Degrees per km, to the north and to the east.
    north, east = _PER_RADIAN / place.radius, _PER_RADIAN / (place.radius * place.cosine)
    g = by_latitude * north, by_longitude * east, by_depth
    # The local axes turn as the point moves: with the sphere's curvature, and as the meridians converge.
    curvature = 1 / place.radius
    convergence = place.sine / place.cosine * curvature
    # The second derivatives along north (n), east (e) and down (d).
    nn = h[0][0] * north**2 - curvature * by_depth
    ee = h[1][1] * east**2 - convergence * g[0] - curvature * by_depth
    ne = h[0][1] * north * east + convergence * g[1]
    nd = h[0][2] * north + curvature * g[0]
    ed = h[1][2] * east + curvature * g[1]
    axes = place.axes
    half = combine(axes, (nn, ne, nd)), combine(axes, (ne, ee, ed)), combine(axes, (nd, ed, h[2][2]))
    columns = (
        (axes[0][0], axes[1][0], axes[2][0]),
        (axes[0][1], axes[1][1], axes[2][1]),
        (axes[0][2], axes[1][2], axes[2][2]),
    )
    hessian = combine(half, columns[0]), combine(half, columns[1]), combine(half, columns[2])
    return Taylor(value, combine(axes, g), hessian)


@kernel()
def velocity(medium: Medium, layer: int, wave: int, x: Vector) -> Taylor:
    """A layer's speed, continued smoothly past its surfaces."""
    place = locate(medium, x)
    v, g, h = taylor_of(medium.splines, layer * medium.fields + wave, place.at)
    if medium.geometry == SHELL:
        # A speed in proportion to radius keeps a level ray on its sphere, so the shell needs no equations of its own.
        s, k = place.radius / medium.radius, -1 / medium.radius
        h = (s * h[0][0], s * h[0][1], k * g[0]), (s * h[0][1], s * h[1][1], k * g[1]), (k * g[0], k * g[1], 0.0)
        v, g = s * v, (s * g[0], s * g[1], k * v)
    return in_space(medium, place, Taylor(v, g, h))


@kernel()
def below(medium: Medium, surface: int, x: Vector) -> Taylor:
    """How far a position is below a surface. The gradient is the surface's downward normal, not of unit length."""
    place = locate(medium, x)
    depth, g, h = evaluate(medium.splines, medium.layers * medium.fields + surface, place.at)
    turned = scaled(-1.0, h[0]), scaled(-1.0, h[1]), h[2]
    return in_space(medium, place, Taylor(place.at[DEPTH] - depth, (-g[0], -g[1], 1.0), turned))


@kernel(inline=True)
def depth_of(medium: Medium, x: Vector) -> float:
    return x[DEPTH] if medium.geometry == CARTESIAN else medium.radius - math.sqrt(x[0] ** 2 + x[1] ** 2 + x[2] ** 2)


@kernel()
def _sheet_at(medium: Medium, sheet: int, x: Vector) -> float:
    return value_of(medium.splines, sheet, locate(medium, x).at)


@kernel(inline=True)
def sheet_at(medium: Medium, sheet: int, x: Vector) -> float:
    return constant_of(medium.splines, sheet) if is_constant(medium.splines, sheet) else _sheet_at(medium, sheet, x)


@kernel(inline=True)
def km_below(medium: Medium, surface: int, x: Vector) -> float:
    """The value of `below` alone."""
    return depth_of(medium, x) - sheet_at(medium, medium.layers * medium.fields + surface, x)


@kernel(inline=True)
def velocity_at(medium: Medium, layer: int, wave: int, x: Vector) -> float:
    """The value of `speed` alone."""
    v = _sheet_at(medium, layer * medium.fields + wave, x)
    return v * norm(x) / medium.radius if medium.geometry == SHELL else v


@kernel(inline=True)
def is_clear_of_sides(medium: Medium, x: Vector) -> bool:
    """True only if a position is inside the grid's four sides, and not on one."""
    if medium.geometry == CARTESIAN:
        low, high = medium.low, medium.high
        return low[0] + HAIR < x[0] < high[0] - HAIR and low[1] + HAIR < x[1] < high[1] - HAIR
    south, north, west, east = medium.sides
    is_between = west[0] * x[0] + west[1] * x[1] >= 0 and east[0] * x[0] + east[1] * x[1] >= 0
    return is_between and south * norm(x) < x[2] < north * norm(x)


@kernel()
def onto(medium: Medium, surface: int, x: Vector) -> Vector:
    """The foot of a position on a surface."""
    for _ in range(_STEPS_ONTO_SURFACE):
        if abs(km_below(medium, surface, x)) < 1e-10:
            break
        depth, normal, _ = below(medium, surface, x)
        x = add_scaled(x, -depth / dot(normal, normal), normal)
    return x


@kernel()
def kept_inside(medium: Medium, x: Vector) -> Vector:
    """The nearest position that is not beyond the grid's faces."""
    at, low, high = locate(medium, x).at, medium.low, medium.high
    depth = 0.0 if medium.geometry == SHELL else min(max(at[2], low[2]), high[2])
    return position_of(medium, (min(max(at[0], low[0]), high[0]), min(max(at[1], low[1]), high[1]), depth))


@kernel()
def has_vanished(medium: Medium, layer: int, x: Vector) -> bool:
    """Whether a layer has pinched out above or below a position."""
    return medium.pinched and km_below(medium, layer, x) - km_below(medium, layer + 1, x) < 1.5 * VANISHED_KM


@kernel()
def solidity(medium: Medium, layer: int, wave: int, x: Vector) -> Taylor:
    """1 where a wave can travel, falling to 0 in a hole."""
    place = locate(medium, x)
    sheet = medium.layers * (medium.fields + 1) + 1 + 2 * layer + min(wave, 1)
    return in_space(medium, place, evaluate(medium.splines, sheet, place.at))


@kernel()
def crosses_hole(medium: Medium, layer: int, wave: int, start: Vector, end: Vector, least: float) -> bool:
    """Whether solidity falls below `least` on a straight line."""
    if not medium.holed:
        return False
    parts = int(4 * norm(minus(end, start)) / medium.scale_km) + 1  # enough to find a wall one node thick
    for part in range(parts):
        fraction = (part + 0.5) / parts
        x = mix(1 - fraction, start, fraction, end)
        if solidity(medium, layer, wave, x).value < least and not has_vanished(medium, layer, x):
            return True
    return False


@kernel(inline=True)
def attenuation(medium: Medium, layer: int, wave: int, x: Vector) -> float:
    """1/Q; NaN if the model has none."""
    return sheet_at(medium, (layer + 1) * medium.fields - 2 + min(wave, 1), x)


@kernel()
def layer_at(medium: Medium, x: Vector) -> int:
    """The layer that holds a position. On an interface it is the upper one."""
    layer = 0
    while layer < medium.layers - 1 and km_below(medium, layer + 1, x) > 1e-9:
        layer += 1
    return layer


@kernel(inline=True)
def layer_of(medium: Medium, at: Vector) -> int:
    """The layer that holds some coordinates. On an interface it is the lower one."""
    splines, slack = medium.splines, ON_SURFACE_KM if medium.pinched else 1e-9
    for surface in range(medium.layers - 1, 0, -1):
        sheet = medium.layers * medium.fields + surface
        depth = constant_of(splines, sheet) if is_constant(splines, sheet) else value_of(splines, sheet, at)
        if at[DEPTH] >= depth - slack:
            return surface
    return 0


@kernel()
def fill_layers(medium: Medium, coordinates: Floats, layers: Integers) -> None:
    for row in range(len(layers)):
        layers[row] = layer_of(medium, load(coordinates[row]))


@kernel(inline=True)
def outside_km(medium: Medium, x: Vector) -> float:
    """Roughly how far a position is beyond the grid's faces; negative inside."""
    at, unit = locate(medium, x).at, 1.0 if medium.geometry == CARTESIAN else medium.radius / _PER_RADIAN
    sideways = max(medium.low[0] - at[0], at[0] - medium.high[0], medium.low[1] - at[1], at[1] - medium.high[1])
    return max(unit * sideways, medium.low[DEPTH] - at[2], at[2] - medium.high[DEPTH])
