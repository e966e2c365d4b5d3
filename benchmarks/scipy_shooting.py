"""Shooting as one would write it with scipy alone: `solve_ivp` inside `root`, through flat interfaces."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.interpolate import NdBSpline, make_interp_spline
from scipy.optimize import root


class Shooter:
    def __init__(self, model: xr.Dataset) -> None:
        self.tops = [0, *model["interface_depth"].values[:, 0, 0], model["z"].values[-1]]
        self.speeds = []
        for values in model["vp"].values:
            knots = []
            for place, dim in enumerate("xyz"):
                spline = make_interp_spline(model[dim].values, values, axis=place)
                values, knots = np.moveaxis(spline.c, 0, place), [*knots, spline.t]
            self.speeds.append(NdBSpline(tuple(knots), values, 3))

    def _rates(self, _: float, state: np.ndarray, layer: int) -> np.ndarray:
        speed = self.speeds[layer](state[:3])
        gradient = np.array([self.speeds[layer](state[:3], nu=along) for along in np.eye(3, dtype=int)])
        return np.append(speed**2 * state[3:], -gradient / speed)

    def _crossing(self, surface: int, direction: int) -> Callable[..., float]:
        def height(_: float, state: np.ndarray, layer: int) -> float:
            return state[2] - self.tops[surface]

        height.terminal, height.direction = True, direction
        return height

    def _ray(self, source: np.ndarray, angles: np.ndarray) -> tuple[float, np.ndarray]:
        layer, (down, heading), time = np.searchsorted(self.tops, source[2]) - 1, angles, 0.0
        direction = np.array([np.sin(down) * np.sin(heading), np.sin(down) * np.cos(heading), np.cos(down)])
        state = np.append(source, direction / self.speeds[layer](source))
        for _ in range(20):
            ends = self._crossing(layer, -1), self._crossing(layer + 1, 1)
            leg = solve_ivp(self._rates, (time, 60), state, events=ends, args=(layer,), rtol=1e-6, atol=1e-8)
            time, state = leg.t[-1], leg.y[:, -1]
            way = 1 if state[5] > 0 else -1
            if leg.status != 1 or not 0 <= layer + way < len(self.speeds):
                break
            square = self.speeds[layer + way](state[:3]) ** -2 - state[3] ** 2 - state[4] ** 2
            layer, state[5] = (layer + way, way * np.sqrt(square)) if square > 0 else (layer, -state[5])
        return time, state

    def time(self, source: np.ndarray, receiver: np.ndarray, angles: np.ndarray) -> float:
        """From a first guess at take-off angle and azimuth, in radians. NaN if the ray misses by over 5 m."""
        found = root(
            lambda each: self._ray(source, each)[1][:2] - receiver[:2],
            angles,
            options={"xtol": 1e-6, "eps": 1e-10, "maxfev": 40},
        )
        time, state = self._ray(source, found.x)
        return time if np.linalg.norm(state[:3] - receiver) < 0.005 else np.nan
