"""Rays as GeoJSON (RFC 7946): longitude, latitude and height in m, cut at the dateline."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from raypipe.errors import file_error
from raypipe.export.rays import count_rays, ray_batches
from raypipe.numerics.kernel import Floats, Integers
from raypipe.results.columns import Columns
from raypipe.runtime.files import replacing

_LABELS = ("event_id", "station", "phase")


def write_geojson(store: Path, path: Path) -> str:
    if not (store / "latitude").exists():
        raise file_error(store, None, "is in local km, and GeoJSON needs latitudes and longitudes; use VTK")
    with replacing(path) as draft, draft.open("w", encoding="ascii") as file:
        file.write('{"type":"FeatureCollection","features":[')
        for number, batch in enumerate(ray_batches(store, _LABELS, ("longitude", "latitude", "depth_km", "time"))):
            file.write((",\n" if number else "\n") + ",\n".join(_features(*batch).to_pylist()))
        file.write("\n]}\n")
    return count_rays(store)[1]


def _text(*parts: object) -> pa.Array:
    """Rows of arrays and constants, joined end to end."""
    strings = [part if isinstance(part, str) else pa.array(part).cast(pa.string()) for part in parts]
    return pc.binary_join_element_wise(*strings, "")


def _joined(items: pa.Array, owner: Integers) -> pa.Array:
    """The items of each owner, with commas between them."""
    return pc.binary_join(pa.ListArray.from_arrays(np.append(0, np.cumsum(np.bincount(owner))), items), ",")


def _cut_at_dateline(places: Floats, ray: Integers) -> tuple[Floats, Integers, Integers]:
    """Places with two more at each crossing; the line that each is on; and the ray of each line."""
    same_ray = np.diff(ray) == 0
    crosses = same_ray & (np.abs(np.diff(places[:, 0])) > 180)
    before, after = places[:-1][crosses], places[1:][crosses]
    edge = np.copysign(180, before[:, 0])
    share = np.divide(edge - before[:, 0], gap := after[:, 0] + 2 * edge - before[:, 0], out=0 * edge, where=gap != 0)
    added = np.repeat(before + share[:, None] * (after - before), 2, axis=0)
    added[:, 0] = np.column_stack([edge, -edge]).ravel()
    line, at = np.append(0, np.cumsum(crosses | ~same_ray)), np.flatnonzero(crosses)
    lines = np.insert(line, np.repeat(at + 1, 2), np.column_stack([line[at], line[at + 1]]).ravel())
    return np.insert(places, np.repeat(at + 1, 2), added, axis=0), lines, ray[np.unique(line, return_index=True)[1]]


def _features(rays: Columns, points: Columns) -> pa.Array:
    counts = rays["point_count"]
    places = np.column_stack([(points["longitude"] + 180.0) % 360 - 180, points["latitude"], -1e3 * points["depth_km"]])
    copies = np.repeat(1 + (counts == 1), counts)  # a line needs two points
    ray = np.repeat(np.arange(len(counts)), np.maximum(counts, 2))
    places, line, ray = _cut_at_dateline(np.repeat(places.astype(float), copies, axis=0), ray)
    positions = _text(
        "[", places[:, 0].round(5), ",", places[:, 1].round(5), ",", places[:, 2].round().astype(int), "]"
    )
    lines, whole = _joined(_text("[", _joined(positions, line), "]"), ray), np.bincount(ray) == 1
    shape = _text(
        np.where(whole, '"LineString","coordinates":', '"MultiLineString","coordinates":['),
        lines,
        np.where(whole, "", "]"),
    )
    labels: list[object] = []
    for name in _LABELS:
        codes, distinct = pd.factorize(rays[name])
        labels += [f',"{name}":', np.array(list(map(json.dumps, distinct)), object)[codes]]
    time = points["time"][np.cumsum(counts) - 1].round(6)
    properties = _text('{"pick":', rays["pick"], *labels, ',"time":', time, "}")
    return _text('{"type":"Feature","properties":', properties, ',"geometry":{"type":', shape, "}}")
