"""Residuals against something else: points while they are few, and a density once they are many."""

from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, LogNorm

from raypipe.numerics.kernel import Floats
from raypipe.report.canvas import colour, dot_size

MOST_POINTS, _ACROSS, _UP = 4000, 120, 72
SHADES = LinearSegmentedColormap.from_list("density", ["#c9dcf0", "#4f97cc", "#14427f", "#06122e"])


class Cloud:
    def __init__(self, across: tuple[float, float], up: tuple[float, float]) -> None:
        self.across, self.up = across, up
        self.count, self.density = 0, np.zeros((_ACROSS, _UP), np.int64)
        self._points = np.empty((0, 2))

    def add(self, across: Floats, up: Floats) -> None:
        is_known = np.isfinite(across) & np.isfinite(up)
        across, up = across[is_known], up[is_known]
        self.count += len(up)
        if self.is_few:
            self._points = np.vstack([self._points, np.column_stack([across, up])])
        is_shown = (up >= self.up[0]) & (up <= self.up[1])
        cells = _bins(across[is_shown], self.across, _ACROSS) * _UP + _bins(up[is_shown], self.up, _UP)
        self.density += np.bincount(cells, minlength=self.density.size).reshape(self.density.shape)

    @property
    def is_few(self) -> bool:
        return self.count <= MOST_POINTS

    def draw(self, axes: Any) -> None:
        """Points that are off the scale are arrowheads at its edge."""
        axes.axhline(0, color="0.45", linewidth=0.6)
        if self.is_few:
            across, up = self._points.T
            style = {"s": dot_size(self.count) * 0.6, "linewidths": 0, "clip_on": False, "zorder": 3}
            shown = np.clip(up, *self.up)
            axes.scatter(across[up == shown], up[up == shown], color=colour(0), alpha=0.75, **style)
            for is_off, marker in ((up > shown, "^"), (up < shown, "v")):
                axes.scatter(across[is_off], shown[is_off], marker=marker, color=colour(3), **style)
        else:
            shades = {"cmap": SHADES, "norm": LogNorm(1, max(self.density.max(), 10)), "interpolation": "nearest"}
            extent = (*self.across, *self.up)
            axes.imshow(np.ma.masked_equal(self.density.T, 0), extent=extent, origin="lower", aspect="auto", **shades)
        axes.set(xlim=self.across, ylim=self.up, ylabel="residual (s)")

    @property
    def off_scale(self) -> int:
        return self.count - int(self.density.sum())


def _bins(values: Floats, span: tuple[float, float], count: int) -> np.ndarray:
    return np.clip((values - span[0]) * (count / (span[1] - span[0])), 0, count - 1).astype(np.intp)
