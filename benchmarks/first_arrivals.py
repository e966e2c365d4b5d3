"""Every first-arrival method side by side, time against error, as in the review's section 5.

Each finds the times from one source to a line of receivers. Sweeps do so on ever finer grids. It also counts how often
each search finds the first arrival in rough sections, and draws docs/methods.png.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import raypipe
from benchmarks.cross_check import SEARCHES
from benchmarks.measure import REFERENCE_DATA, table, timed
from benchmarks.real_models import REAL_MODELS
from raypipe.models.gridded.model import GriddedModel
from tests.helpers import gradient_time, on_grid, rough_section

PICTURE = Path(__file__).parents[1] / "docs" / "methods.png"
SWEEPS = {
    **{name: {"method": name} for name in ("fmm", "fsm", "gmm", "vidale")},
    "weno, order 2": {"method": "weno", "order": 2},
    "weno": {"method": "weno"},
    "spr": {"method": "spr"},
}
RAYS = ("auto", "bending", "pseudo_bending", "shooting", "false_position", *SEARCHES)
# A ray method's error is drawn no smaller than this, in ms.
_LEAST_DRAWN = 1e-4


class Case(NamedTuple):
    title: str
    model: GriddedModel
    spacings_km: tuple[float, ...]
    source: tuple[float, float]
    receivers: np.ndarray  # which are nodes of every grid
    exact: np.ndarray


class Point(NamedTuple):
    seconds: float
    error_ms: float  # the mean, over the receivers that have a time
    lost: int


def cases() -> Iterator[Case]:
    axis, receivers = np.linspace(0, 100, 51), np.column_stack([np.arange(0.0, 100, 2), np.zeros(50)])
    gradient = raypipe.load_model(on_grid(lambda _, z: 4 + 0.04 * z, x=axis, z=axis))
    yield Case(
        "gradient",
        gradient,
        (2, 1, 0.5, 0.25),
        (20, 30),
        receivers,
        gradient_time((20, 30), receivers, 4, np.array([0, 0.04])),
    )
    marmousi = REAL_MODELS["Marmousi"].load(REFERENCE_DATA)
    smooth = raypipe.load_model(marmousi, crop={"x": (0, 9.6), "z": (0, 2.96)}, smooth_km=0.05)
    receivers = np.column_stack([0.16 * np.arange(5, 55), np.zeros(50)])
    fine = raypipe.sweep(raypipe.load_model(smooth, resample_km=0.00125), (6, 2.8))
    yield Case(
        "Marmousi",
        smooth,
        (0.04, 0.02, 0.01),
        (6, 2.8),
        receivers,
        raypipe.sample_field(fine, receivers)["time"].values,
    )


def _point(case: Case, seconds: float, times: np.ndarray) -> Point:
    return Point(seconds, 1000 * float(np.nanmean(np.abs(times - case.exact))), int(np.isnan(times).sum()))


def measured(case: Case) -> dict[str, list[Point]]:
    points: dict[str, list[Point]] = {name: [] for name in SWEEPS}
    for spacing in case.spacings_km:
        model = raypipe.load_model(case.model, resample_km=spacing)
        for name, options in SWEEPS.items():
            seconds, field = timed(partial(raypipe.sweep, model, case.source, **options), 2)
            points[name].append(_point(case, seconds, raypipe.sample_field(field, case.receivers)["time"].values))
    for name in RAYS:
        raypipe.trace(case.model, case.source, case.receivers[0], method=name)
        trace = partial(raypipe.trace, case.model, case.source, case.receivers, method=name)
        seconds, rays = timed(trace, 1 if name in SEARCHES else 2)
        points[name] = [_point(case, seconds, rays["time"].values)]
    return points


def draw(results: dict[str, dict[str, list[Point]]]) -> None:
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    for axes, (title, points) in zip(figure.subplots(1, 2), results.items(), strict=True):
        for name, own in points.items():
            seconds, errors, _ = np.transpose(own)
            style = (
                {"marker": ".", "linestyle": "-"}
                if name in SWEEPS
                else {
                    "marker": "os^vDP*X"[RAYS.index(name)],
                    "linestyle": "",
                    "color": "0.15",
                    "markerfacecolor": "none",
                    "markersize": 8,
                }
            )
            axes.loglog(seconds, np.maximum(errors, _LEAST_DRAWN), label=name, **style)
        axes.set(title=title, xlabel="time for 50 receivers (s)", ylabel="mean error (ms)")
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(PICTURE, dpi=100)


def searches(sections: int = 10) -> None:
    found: dict[str, list[np.ndarray]] = {name: [] for name in ("bending", "auto", *SEARCHES)}
    source, receivers = (5.0, 20.0), np.column_stack([np.full(40, 95.0), np.linspace(1, 39, 40)])
    for seed in range(100, 100 + sections):
        model = raypipe.load_model(rough_section(seed))
        first = raypipe.sample_field(raypipe.sweep(raypipe.load_model(model, resample_km=0.08), source), receivers)
        for name, own in found.items():
            own.append(
                np.abs(raypipe.trace(model, source, receivers, method=name)["time"].values - first["time"].values)
                < 0.02
            )
    is_trapped = ~np.array(found["bending"])
    rows = [
        (
            f"`{name}`",
            *(f"{share:.1%}" for share in (np.mean(own), np.mean(own, axis=1).min(), np.array(own)[is_trapped].mean())),
        )
        for name, own in found.items()
    ]
    table(("method", f"first arrivals in {sections} rough sections", "in the worst", "where bending is trapped"), rows)


def main() -> None:
    results = {case.title: measured(case) for case in cases()}
    draw(results)
    rows = []
    for name in (*SWEEPS, *RAYS):
        gradient, marmousi = (points[name][-1] for points in results.values())
        rows.append((f"`{name}`".replace(", order 2`", "`, order 2"), *gradient[:2], *marmousi))
    table(("method", "gradient (s)", "error (ms)", "Marmousi (s)", "error (ms)", "receivers without a time"), rows)
    searches()


if __name__ == "__main__":
    main()
