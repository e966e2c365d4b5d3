"""Attenuation, geometrical spreading and interface coefficients along reference rays."""

import math

import numpy as np

from raypipe.amplitudes.zoeppritz import Medium, along_ray
from raypipe.models.radial import RadialModel
from raypipe.numerics.hermite import interval_of
from raypipe.numerics.kernel import Floats, Records, kernel
from raypipe.results.columns import Columns
from raypipe.solvers.depth_only.amplitudes import Amplitudes, amplitude_columns, no_amplitudes
from raypipe.solvers.depth_only.reference_rays.found import Found, ray_of, retrace
from raypipe.solvers.depth_only.reference_rays.integrals import vertical
from raypipe.solvers.depth_only.reference_rays.itinerary import DOWN
from raypipe.solvers.depth_only.reference_rays.shells import Shells
from raypipe.solvers.depth_only.reference_rays.walk import Ray, totals, walk


def shell_ends(model: RadialModel, shells: Shells, name: str) -> Floats:
    """A property (shell, top or bottom) of the model; NaN if the model lacks it."""
    if name not in model.values:
        return np.full((len(shells.depth) - 1, 2), np.nan)
    ends = np.column_stack([shells.depth[:-1], np.nextafter(shells.depth[1:], -np.inf)])
    return model.profile(name)(np.maximum(ends, 0))


def amplitude_terms(found: Found, model: RadialModel, sh: bool) -> Columns:
    """t*, spreading and the products of coefficients, over (pair, arrival)."""
    shells, count = found.table.shells, len(found.arrivals)
    quality = np.stack([shell_ends(model, shells, "qp"), shell_ends(model, shells, "qs")])
    media = np.stack([shell_ends(model, shells, name) for name in Medium._fields], axis=-1)
    amplitudes = no_amplitudes(count)
    _walk_all(found, quality, media, sh, amplitudes)
    return amplitude_columns(amplitudes, found.slots)


@kernel()
def _walk_all(found: Found, quality: Floats, media: Floats, sh: bool, out: Amplitudes) -> None:
    for index in range(len(found.arrivals)):
        arrival = found.arrivals[index]
        if arrival["route"] < 0:
            continue
        route = found.itinerary.routes[arrival["route"]]
        count = retrace(found, index, True)
        if route["source_sign"] != 0:
            out.t_star[index] = _t_star(found, count, arrival["p"], quality)
        if route["creep"] == 0:
            out.coefficient[index], out.normalised_coefficient[index] = _products(
                found.steps[:count], arrival["p"], media, sh
            )
            out.spreading[index] = _spreading(found, index, totals(found.steps, count)[0])


@kernel(inline=True)
def _products(steps: Records, p: float, media: Floats, sh: bool) -> tuple[complex, complex]:
    """`media` is (shell, top or bottom, property)."""
    product = 1 + 0j, 1 + 0j
    for index in range(len(steps) - 1):
        step, following = steps[index], steps[index + 1]
        down, reflected = int(step["course"] == DOWN), step["course"] != following["course"]
        if step["leg"] == following["leg"] and down and step["lower_eta"] <= p:
            continue  # a turning point
        beyond = step["shell"] + 2 * down - 1
        near, far = media[step["shell"], down], media[beyond, 1 - down]
        outside = Medium(0.0, 0.0, 0.0) if beyond == 0 and reflected else Medium(far[0], far[1], far[2])
        slowness, waves = p / (step["lower"] if down else step["upper"]), (int(step["wave"]), int(following["wave"]))
        product = along_ray(product, slowness, Medium(near[0], near[1], near[2]), outside, waves, reflected, sh)
    return product


@kernel(inline=True)
def _t_star(found: Found, count: int, p: float, quality: Floats) -> float:
    """∫ dt/Q. Within a step q is nearly linear in time. Q = 0 stands for no loss, as in TauP's files."""
    shells, total = found.table.shells, 0.0
    for step in found.steps[:count]:
        shell, wave = step["shell"], step["wave"]
        q_lower, q_upper = vertical(step["lower_eta"], p), vertical(step["upper_eta"], p)
        for point in range(shells.gauss.shape[1]):
            u = shells.gauss[0, point]
            rise = u * (2 * q_lower + u * (q_upper - q_lower)) / (q_lower + q_upper + 1e-300)
            radius = step["lower"] + rise * (step["upper"] - step["lower"])
            x = (shells.radius[shell] - radius) / (shells.radius[shell] - shells.radius[shell + 1])
            q_factor = quality[wave, shell, 0] + x * (quality[wave, shell, 1] - quality[wave, shell, 0])
            if q_factor != 0:
                total += shells.gauss[1, point] * (step["tau"] + p * step["arc"]) / q_factor
    return total


@kernel()
def _arc(found: Found, ray: Ray) -> float:
    return totals(found.steps, walk(found.table, found.itinerary, ray, True, found.steps))[0]


@kernel(inline=True)
def _spreading(found: Found, index: int, arc: float) -> float:
    """L² = (r_s·r_r)²·cos i_s·cos i_r·|sin Δ·dΔ/dp| / p, with dΔ/dp from two neighbouring rays."""
    arrival, ray, table = found.arrivals[index], ray_of(found, index), found.table
    source, receiver = ray.ends
    # dΔ/dp can be singular at a reference ray and at the level ray, so stay short of them.
    below = interval_of(table.p, ray.p)
    p_step = max(0.01 * (min(table.p[below + 1], source.eta, receiver.eta) - ray.p), 1e-9)
    low, high = max(ray.p - p_step, (ray.p + table.p[below]) / 2), ray.p + p_step
    arcs = _arc(found, Ray(ray.route, low, ray.ends)), _arc(found, Ray(ray.route, high, ray.ends))
    darc_dp = abs(arcs[1] - arcs[0]) / (high - low)
    cosines = abs(arrival["source_q"] * arrival["receiver_q"])
    cosines /= math.hypot(arrival["source_q"], ray.p) * math.hypot(arrival["receiver_q"], ray.p)
    sine_over_p = abs(math.sin(arc)) / ray.p if ray.p > 0.5 else darc_dp  # its limit for a vertical ray
    return source.radius * receiver.radius * math.sqrt(cosines * sine_over_p * darc_dp)
