"""The flattening of a rotating planet's level surfaces, from its density."""

import numpy as np

from raypipe.geography.geodesy import FLATTENING, is_earth
from raypipe.models.checks import Floats
from raypipe.models.formats.taup import standard_model
from raypipe.models.radial import RadialModel

GRAVITATIONAL_CONSTANT = 6.6743e-11
SIDEREAL_DAY_S = 86164.0905
_SAMPLES = 20_000


def flattening(model: RadialModel, radius: Floats) -> tuple[Floats, Floats]:
    """The ellipticity ε at each radius, and d(rε)/dr.

    The Earth with its usual flattening has its hydrostatic figure, as in the published corrections. Any other
    figure is scaled so that ε at the surface is the model's `flattening`. A model without density takes the
    shape of ak135's figure.
    """
    x, epsilon, radau = _hydrostatic_figure(model if "density" in model.values else standard_model("ak135"))
    if not (is_earth(model.radius) and model.flattening == FLATTENING):
        epsilon = epsilon * (model.flattening / epsilon[-1])
    fraction = np.clip(radius / model.radius, 0, 1)
    return np.interp(fraction, x, epsilon), np.interp(fraction, x, epsilon * (1 + radau))


def _hydrostatic_figure(model: RadialModel) -> tuple[Floats, Floats, Floats]:
    """Parts of the radius, with ε and d ln ε / d ln r there, for a planet that turns once in an Earth day.

    This is Radau's solution of Clairaut's equation.
    """
    edges = np.linspace(0, 1, _SAMPLES + 1)
    density = 1000 * model.profile("density")(model.radius * (1 - (edges[1:] + edges[:-1]) / 2))
    x = edges[1:]
    mass = np.cumsum(density * np.diff(edges**3)) * 4 / 3 * np.pi
    inertia = np.cumsum(density * np.diff(edges**5)) * 8 / 15 * np.pi
    radau = (2.5 * (1 - 1.5 * inertia / (mass * x**2))) ** 2 - 1  # d ln ε / d ln r
    spin_to_gravity = (2 * np.pi / SIDEREAL_DAY_S) ** 2 / (GRAVITATIONAL_CONSTANT * mass[-1])
    growth = np.append(0, np.cumsum(np.diff(x) * ((radau / x)[1:] + (radau / x)[:-1]) / 2))
    epsilon = 2.5 * spin_to_gravity / (2 + radau[-1]) * np.exp(growth - growth[-1])
    return x, epsilon, radau
