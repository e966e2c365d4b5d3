"""Travel-time tables, read by the rules of the locators that use them."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline


def read_iloc(path):
    """By lines of limited length: 25 distances to each, all the depths, then a row of each block for each distance."""
    text = [line for line in path.read_text().splitlines() if line.strip() and not line.startswith("#")]
    assert max(map(len, text)) < 1023
    lines = [np.array(line.split(), float) for line in text]
    distances, depths = lines[0].astype(int)
    stop = 1 + -(-distances // 25)
    assert all(len(line) == 25 for line in lines[1 : stop - 1])
    blocks = np.array(lines[stop + 1 :]).reshape(-1, distances, depths)
    return np.concatenate(lines[1:stop]), lines[stop], blocks


@cache
def iloc_table(folder, phase):
    """The table of a phase in ak135, with NaN where it has no time."""
    distance, depth, blocks = read_iloc(folder / f"ak135.{'little' * (phase[0] in 'ps')}{phase}.tab")
    named = zip(("time", "dtdd", "dtdh", "bounce"), np.where(blocks[0] < 0, np.nan, blocks), strict=False)
    return xr.Dataset(
        {name: (("distance", "depth"), block) for name, block in named}, {"distance": distance, "depth": depth}
    )


def _around(axis, value, count):
    start = np.clip(np.searchsorted(axis, value, "right") - count // 2, 0, len(axis) - count)
    return slice(start, start + count)


def _spline(nodes, times, value):
    known = np.isfinite(times)
    return CubicSpline(nodes[known], times[known], bc_type="natural")(value) if known.sum() > 1 else np.nan


def iloc_time(folder, phase, distance, depth):
    """Natural splines through 6 distances and then 4 depths; failing that, below 23°, a direct wave's first arrival."""
    table, time = iloc_table(folder, phase), np.nan
    distances, depths = table["distance"].values, table["depth"].values
    if distances[0] <= distance <= distances[-1] and depths[0] <= depth <= depths[-1]:
        rows, columns = _around(distances, distance, 6), _around(depths, depth, 4)
        times = [_spline(distances[rows], column, distance) for column in table["time"].values[rows, columns].T]
        time = _spline(depths[columns], np.array(times), depth)
    if np.isnan(time) and distance < 23 and re.fullmatch("[PS][gbn]?", phase):
        return iloc_time(folder, f"first{phase[0]}", distance, depth)
    return float(time)


def read_locsat(root, phase):
    """A title; each axis as a line with its size, then free numbers; for each depth a comment, then the times."""
    rest = Path(f"{root}.{phase}{'_' * (phase in ('pP', 'sS', 'PKiKP'))}").read_text().partition("\n")[2]
    axes = {}
    for name, most in (("depth", 50), ("distance", 210)):
        line, _, rest = rest.partition("\n")
        count = int(line.split()[0])
        assert count <= most
        *numbers, rest = rest.split(maxsplit=count)
        axes[name] = np.array(numbers, np.float32)
    assert len(axes["depth"]) <= len(axes["distance"])  # or the deepest are not kept
    times = []
    for _ in axes["depth"]:
        *lines, rest = rest.partition("#")[2].split("\n", len(axes["distance"]) + 1)[1:]
        times.append([float(line[:126].split()[0]) for line in lines])
    assert not rest
    return xr.DataArray(times, axes, tuple(axes))
