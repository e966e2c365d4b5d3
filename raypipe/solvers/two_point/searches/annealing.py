"""Shooting by very fast simulated annealing on the take-off direction."""

import math

import numpy as np

from raypipe.models.gridded.medium import Medium, kept_inside
from raypipe.numerics.kernel import Floats, Records, kernel
from raypipe.numerics.random import State, uniform
from raypipe.numerics.vectors import Vector, add_scaled, load, minus, mix, norm, store, unit
from raypipe.phases.grid_legs import GridLeg
from raypipe.solvers.shared.initial_value.equations import PARAXIAL_1, STATE_SIZE, Tracer, X, make_tracer
from raypipe.solvers.shared.initial_value.integrator import MOST_STEPS, RAY, advance, start
from raypipe.solvers.shared.paths import POINT
from raypipe.solvers.two_point.searches.curves import FRACTIONS, POINTS, Pair, pair_of, slowness_at
from raypipe.solvers.two_point.searches.solver import GlobalSearch

# In a rough model many short chains find more first arrivals than a few long ones of the same cost.
CHAINS = 160
_RAYS_PER_ANGLE = 20
_LAST_TEMPERATURE = 1e-4
# At a temperature of 1, an increase of this fraction of the time is accepted with probability 1/e.
_ACCEPTANCE_SCALE = 0.05
_LINE_POINTS = 16


@kernel(allocates=True)
def search(pair: Pair, state: State, paths: Floats, tracer: Tracer) -> None:
    """Search the take-off directions by very fast simulated annealing (Velis & Ulrych 1996, 2001).

    A ray is traced to its closest approach to the receiver, and joined to it by a straight line. No such path is faster
    than the first arrival, so its time is the cost. At temperature Θ each angle, scaled to the unit interval, changes
    by sgn(u)·Θ·((1 + 1/Θ)^|u| − 1), with u uniform in (−1, 1). An increase ΔT in cost is accepted with probability
    exp(−ΔT / (k·Θ·T)), where T is the chain's best cost and k is `_ACCEPTANCE_SCALE`. Each chain searches its own
    sector: of the angle from the chord in a section, and of the azimuth about it in 3-D.

    Args:
        pair: The medium, the wave type and the two ends.
        state: The state of the random number generator, which is advanced.
        paths: Output over (chain, point, axis): the best path of each chain.
        tracer: The ray integrator's settings and work space.
    """
    y, rays, points = np.empty(STATE_SIZE), np.empty(1, RAY), np.empty(MOST_STEPS + 1, POINT)
    count = _RAYS_PER_ANGLE * pair.directions**2
    for chain in range(CHAINS):
        current = best = uniform(state), uniform(state)
        cost = best_cost = _cost(pair, tracer, _direction(pair, chain, current), y, rays[0], points[:0])
        for step in range(count):
            temperature = _LAST_TEMPERATURE ** (step / count)
            trial = _perturbed(current[0], temperature, state), _perturbed(current[1], temperature, state)
            trial_cost = _cost(pair, tracer, _direction(pair, chain, trial), y, rays[0], points[:0])
            if not trial_cost > cost - _ACCEPTANCE_SCALE * best_cost * temperature * math.log(1 - uniform(state)):
                current, cost = trial, trial_cost
            if trial_cost < best_cost:
                best, best_cost = trial, trial_cost
        _cost(pair, tracer, _direction(pair, chain, best), y, rays[0], points)
        _fill_path(pair, points[: rays[0]["points"]], paths[chain])


@kernel(inline=True)
def _perturbed(part: float, temperature: float, state: State) -> float:
    """Ingber's step, which is mostly as small as the temperature but can be of any size. It stays between 0 and 1."""
    u = 2 * uniform(state) - 1
    step = math.copysign(temperature * ((1 + 1 / temperature) ** abs(u) - 1), u)
    return 1 - abs(1 - abs(part + step))


@kernel(inline=True)
def _direction(pair: Pair, chain: int, parts: tuple[float, float]) -> Vector:
    """Within a right angle of the chord."""
    sector_fraction = (chain + parts[0]) / CHAINS
    polar_angle, azimuth = (
        (math.pi * (sector_fraction - 0.5), 0.0)
        if pair.directions == 1
        else (math.pi / 2 * parts[1], 2 * math.pi * sector_fraction)
    )
    side = mix(math.cos(azimuth), pair.across[0], math.sin(azimuth), pair.across[1])
    return mix(math.cos(polar_angle), unit(minus(pair.receiver, pair.source)), math.sin(polar_angle), side)


@kernel()
def _cost(pair: Pair, tracer: Tracer, direction: Vector, y: Floats, ray: Records, points: Records) -> float:
    start(tracer, pair.source, direction, y, ray)
    advance(tracer, y, ray, math.inf, pair.receiver, 0.0, points)
    end, slowness = load(y, X), 0.0
    for index in range(_LINE_POINTS):
        part = (index + 0.5) / _LINE_POINTS
        slowness += slowness_at(pair, kept_inside(pair.medium, mix(1 - part, end, part, pair.receiver))) / _LINE_POINTS
    cost = ray["time"] + slowness * norm(minus(pair.receiver, end))
    return cost if cost < math.inf else math.inf


@kernel()
def _fill_path(pair: Pair, points: Records, path: Floats) -> None:
    """The ray and the line from its end, with as many points on each as its share of their length."""
    end = load(points[len(points) - 1]["position"]) if len(points) else pair.source
    line, covered = minus(pair.receiver, end), norm(minus(end, pair.source))
    ray_part = covered / (covered + norm(line))
    for index in range(POINTS):
        if FRACTIONS[index] < ray_part:
            place = FRACTIONS[index] / ray_part * (len(points) - 1)
            before, after = load(points[int(place)]["position"]), load(points[int(place) + 1]["position"])
            x = mix(1 - place % 1, before, place % 1, after)
        else:
            x = add_scaled(pair.receiver, -(1 - FRACTIONS[index]) / max(1 - ray_part, 1e-12), line)
        store(path[index], 0, kept_inside(pair.medium, x))


@kernel(allocates=True)
def _search_all(
    medium: Medium, wave: int, dims: int, ends: Floats, states: State, paths: Floats, tracer: Tracer
) -> None:
    for row in range(len(ends)):
        search(pair_of(medium, wave, load(ends[row, 0]), load(ends[row, 1]), dims), states[row], paths[row], tracer)


class Annealing(GlobalSearch):
    name, paths_per_pair = "annealing", CHAINS
    _step_error = 1e-3  # of a trial ray, as a part of the grid's spacing

    def _search(self, legs: tuple[GridLeg, ...], ends: Floats, states: State, paths: Floats) -> None:
        tracer = make_tracer(self.model.medium, legs, False, self._step_error)._replace(size=PARAXIAL_1)
        _search_all(self.model.medium, legs[0].wave, len(self.model.grid.dims), ends, states, paths, tracer)
