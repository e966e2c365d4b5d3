"""What each station's residuals say of it: their median, a step in time, and a swing with back-azimuth.

A bad clock shows as a large median or a step. A wrong position makes waves from one side early and from the other late.
"""

import numpy as np
import pandas as pd

from raypipe.catalogues.codes import full_name
from raypipe.numerics.kernel import Floats, Integers
from raypipe.prediction.summary import Medians
from raypipe.results.columns import Columns, distinct_rows

# The catalogue's time is cut into so many epochs, and a step has this many picks on each side or more.
_EPOCHS, _STEP_PICKS = 32, 5
# A swing needs so many picks, whose directions vary at least this much along every axis.
MANY_PICKS, _LEAST_COVER = 10, 0.05
# A median says something of its station if its picks are from so many epochs, since a bulletin repeats readings.
_MEDIAN_EPOCHS = 3
# A station stands out if its median, step or swing is so many spreads; and so many standard errors.
_SPREADS, _ERRORS = {"median": 3.0, "step": 1.5, "swing": 1.5}, 5.0
_SMALLEST_FAULT_S = 0.2
# For a step and a swing, residuals are held to within some spreads of the usual one, or this if it is more.
_LEAST_CLIP_S = 3.0


class Stations:
    def __init__(self, centre: float, spread: float) -> None:
        """From the usual residual and its spread."""
        self._centre, self._spread = centre, spread
        self.clip_s = max(6 * spread, _LEAST_CLIP_S)
        # Medians are kept to a power of ten that is at most a twentieth of the spread.
        self.decimals = int(np.clip(-np.floor(np.log10(max(spread / 20, 1e-3))), 1, 3))
        self._medians = Medians(10.0**-self.decimals)
        self._numbers: dict[str, int] = {}
        self._places = np.empty((0, 2))
        self._by_epoch = np.empty((0, 3, _EPOCHS))  # counts, sums and sums of squares
        self._moments = np.empty((0, 3, 4))  # sums of (1, cos, sin) times those and the residual

    def numbered(self, picks: Columns) -> Integers:
        """A number for each pick's network and station."""
        rows, stations = distinct_rows(picks["network"], picks["station"])
        names = (full_name(*station) for station in stations)
        numbers = np.array([self._numbers.setdefault(name, len(self._numbers)) for name in names], np.int64)
        more = len(self._numbers) - len(self._places)
        self._places = np.vstack([self._places, np.full((more, 2), np.nan)])
        self._by_epoch = np.concatenate([self._by_epoch, np.zeros((more, 3, _EPOCHS))])
        self._moments = np.concatenate([self._moments, np.zeros((more, 3, 4))])
        return np.asarray(numbers[rows])

    def add_places(self, numbers: Integers, places: Floats) -> None:
        """Each is where it is first seen."""
        rows = np.flatnonzero(np.isnan(self._places[numbers, 0]) & ~np.isnan(places[:, 0]))
        new, first = np.unique(numbers[rows], return_index=True)
        self._places[new] = np.nan_to_num(places[rows[first]])

    def add_residuals(self, numbers: Integers, residual: Floats, epoch: Floats, back_azimuth: Floats) -> None:
        """`epoch` runs from 0 to 1."""
        count, held = len(self._numbers), np.clip(residual - self._centre, -self.clip_s, self.clip_s)
        self._medians.add(np.array([*self._numbers], object)[numbers], residual)
        cells = numbers * _EPOCHS + np.clip(epoch * _EPOCHS, 0, _EPOCHS - 1).astype(np.intp)
        for place, weights in enumerate((None, held, held * held)):
            self._by_epoch[:, place] += np.bincount(cells, weights, count * _EPOCHS).reshape(count, _EPOCHS)
        has_direction, angle = np.isfinite(back_azimuth), np.radians(np.nan_to_num(back_azimuth))
        terms = (has_direction * 1.0, has_direction * np.cos(angle), has_direction * np.sin(angle), held)
        for row, column in np.ndindex(3, 4):
            self._moments[:, row, column] += np.bincount(numbers, terms[row] * terms[column], count)

    def table(self) -> pd.DataFrame:
        """Those that stand out come first, and have their `fault`; then the others, by the size of their medians."""
        table = pd.DataFrame(self._places, pd.Index([*self._numbers], object), ["east", "north"])
        table["number"] = np.arange(len(table))
        medians = pd.DataFrame.from_dict(self._medians.results(), "index", columns=["count", "median", "spread"])
        table = table.join(medians.astype(float))
        (table["step"], step_error), (table["swing"], swing_error) = self._steps(), self._swings()
        is_telling = (np.count_nonzero(self._by_epoch[:, 0], axis=1) >= _MEDIAN_EPOCHS) | (table["count"] >= MANY_PICKS)
        offset = (table["median"] - self._centre).abs().where(is_telling)
        sizes = pd.DataFrame({"step": table["step"].abs(), "swing": table["swing"], "median": offset})
        errors = {
            "median": (table["spread"] / np.sqrt(table["count"])).to_numpy(),
            "step": step_error,
            "swing": swing_error,
        }
        for name, spreads in _SPREADS.items():
            sizes[name] /= np.maximum(_ERRORS * errors[name], max(self._spread * spreads, _SMALLEST_FAULT_S))
        table["fault"] = np.select([sizes[name] > 1 for name in sizes], list(sizes), "")
        table["size"] = sizes.max(axis=1).where(table["fault"] != "")
        table["offset"], table["any_offset"] = offset, table["median"].abs()
        return table.sort_index().sort_values(["size", "offset", "any_offset"], ascending=False, kind="stable")

    def _steps(self) -> tuple[Floats, Floats]:
        """The surest change of the mean from before some time to after it, and its standard error."""
        before = np.cumsum(self._by_epoch[:, :2], axis=2)
        (early, early_sum), (late, late_sum) = before.transpose(1, 0, 2), (before[..., -1:] - before).transpose(1, 0, 2)
        is_known = np.minimum(early, late) >= _STEP_PICKS
        early, late = np.where(is_known, early, np.nan), np.where(is_known, late, np.nan)
        step, error = late_sum / late - early_sum / early, np.sqrt(1 / early + 1 / late)
        surest = np.arange(len(step)), np.nan_to_num(np.abs(step) / error, nan=-1).argmax(axis=1)
        explained = (step / error)[surest] ** 2 / (early + late)[surest]
        return step[surest], error[surest] * self._scatter(explained)

    def _scatter(self, explained: Floats) -> Floats:
        """Each station's standard deviation, without some of its variance; or the usual spread if that is more."""
        count, total, squares = self._by_epoch.sum(axis=2).T
        variance = squares / np.maximum(count, 1) - (total / np.maximum(count, 1)) ** 2
        return np.asarray(np.sqrt(np.maximum(variance - explained, self._spread**2)))

    def _swings(self) -> tuple[Floats, Floats]:
        """The amplitude of the cosine of back-azimuth that fits best, and its standard error."""
        count = self._moments[:, 0, 0]
        means = self._moments / np.maximum(count, 1)[:, None, None]
        covariance = means[:, 1:, 1:] - means[:, 1:, :1] * means[:, :1, 1:]
        cover = np.linalg.eigvalsh(covariance[..., :2])[:, 0]
        rows = (count >= MANY_PICKS) & (cover > _LEAST_COVER)
        terms = np.full((len(count), 2), np.nan)
        terms[rows] = np.linalg.solve(covariance[rows, :, :2], covariance[rows, :, 2:])[..., 0]
        explained = (terms * covariance[..., 2]).sum(axis=1)
        return np.linalg.norm(terms, axis=1), self._scatter(explained) / np.sqrt(np.where(rows, count * cover, np.nan))
