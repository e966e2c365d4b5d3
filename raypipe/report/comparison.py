"""Two residual sets of one catalogue, compared pick by pick."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from raypipe.prediction.summary import Medians
from raypipe.report.canvas import PANEL, panels, picture
from raypipe.report.clouds import Cloud
from raypipe.results.columns import Columns, joined, take
from raypipe.runtime.arrays import stream_columns

_OF_PICKS = ("event_id", "station", "phase", "distance_deg", "event_depth_km", "residual")
_AXES = {"distance_deg": "distance (°)", "event_depth_km": "depth of the event (km)"}
_LIMIT_S, _LISTED, _SHOWN_SHARE = 0.1, 10, 0.995


def comparison(first: Path, second: Path) -> dict[str, Any]:
    """Differences are the second's residuals less the first's."""
    by_phase, largest, spans = Medians(1e-3), list[Columns](), list[np.ndarray]()
    counts = dict.fromkeys(("both", "within", "only_first", "only_second"), 0)
    for picks in _differences(first, second):
        size, has_first, has_second = np.abs(picks["difference"]), *np.isfinite([picks["residual"], picks["other"]])
        kinds = has_first & has_second, size <= _LIMIT_S, has_first & ~has_second, has_second & ~has_first
        counts = {name: count + int(kind.sum()) for (name, count), kind in zip(counts.items(), kinds, strict=True)}
        if len((both := take(picks, kinds[0]))["phase"]):
            by_phase.add(both["phase"], both["difference"])
            largest = [_largest(joined([*largest, both]))]
            spans.append(np.array([np.quantile(size[kinds[0]], _SHOWN_SHARE), *(both[name].max() for name in _AXES)]))
    if not counts["both"]:
        return counts | {"pictures": []}
    reach, *ends = np.maximum(1.05 * np.max(spans, axis=0), 1e-3)
    clouds = {name: Cloud((0.0, end), (-reach, reach)) for name, end in zip(_AXES, ends, strict=True)}
    for picks in _differences(first, second):
        for name, cloud in clouds.items():
            cloud.add(picks[name], picks["difference"])
    rows = [dict(zip(largest[0], values, strict=True)) for values in zip(*largest[0].values(), strict=True)]
    pictures = [picture(_figure(cloud, _AXES[name])) for name, cloud in clouds.items()]
    return counts | {
        "limit_s": _LIMIT_S,
        "pictures": pictures,
        "by_phase": list(by_phase.results().items()),
        "largest": rows,
    }


def _differences(first: Path, second: Path) -> Iterator[Columns]:
    for picks, other in zip(stream_columns(first, _OF_PICKS), stream_columns(second, ["residual"]), strict=True):
        yield picks | {"other": other["residual"], "difference": other["residual"] - picks["residual"]}


def _largest(picks: Columns) -> Columns:
    return take(picks, np.argsort(-np.abs(picks["difference"]), kind="stable")[:_LISTED])


def _figure(cloud: Cloud, label: str) -> Any:
    figure, (axes,) = panels(size=PANEL)
    cloud.draw(axes)
    axes.set(xlabel=label, ylabel="difference (s)")
    return figure
