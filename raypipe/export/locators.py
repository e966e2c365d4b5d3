"""What the tables of iLoc and of LOCSAT have in common: a text file for each phase, over distance and depth."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from raypipe.errors import InputError
from raypipe.numerics.kernel import Floats
from raypipe.phases.groups import Member
from raypipe.runtime.files import replacing

AXIS_DECIMALS = 6


class Locator(NamedTuple):
    """A locator's format."""

    name: str
    phases: list[str]  # those that it looks for
    composites: Mapping[str, tuple[Member, ...]]  # the names that it uses for the first arrival of several phases
    check_sizes: Callable[[int, int], None]  # of the numbers of distances and of depths
    file_name: Callable[[str, str], str]  # of a model and a phase
    lines: Callable[[xr.Dataset, str, str], Iterator[str]]  # of a phase's table, its name, and the model's


def check_axes(locator: Locator, distance_deg: Floats, depth_km: Floats) -> None:
    """Refuse axes that the locator cannot read."""
    locator.check_sizes(len(distance_deg), len(depth_km))
    for name, axis in (("distances", distance_deg), ("depths", depth_km)):
        # LOCSAT holds them in single precision.
        if not (np.diff(axis.round(AXIS_DECIMALS).astype(np.float32)) > 0).all():
            raise InputError(f"some {name} are too close together for a table of {locator.name} to tell them apart")


def write_tables(tables: xr.Dataset, folder: Path, locator: Locator) -> None:
    """No file is written unless the format can hold every table."""
    model = re.sub(r"[^\w-]", "_", tables.attrs["model"])
    texts = {
        locator.file_name(model, phase): "\n".join(locator.lines(tables.sel(phase=phase), phase, model)) + "\n"
        for phase in tables["phase"].values
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        with replacing(folder / name) as draft:
            draft.write_text(text, "utf-8")


def trimmed(table: xr.Dataset, dim: str, fewest: int) -> xr.Dataset:
    """From the first sample along `dim` that has a time to the last, with empty ones to make up `fewest`."""
    filled = np.flatnonzero(table["time"].notnull().any(set(table["time"].dims) - {dim}))
    start = max(min(filled[0], table.sizes[dim] - fewest), 0)
    return table.isel({dim: slice(start, max(filled[-1] + 1, start + fewest))})


def rows(values: Floats, count: int, layout: str) -> Iterable[str]:
    """Lines of `count` numbers."""
    return (" ".join(map(layout.format, values[at : at + count].tolist())) for at in range(0, len(values), count))
