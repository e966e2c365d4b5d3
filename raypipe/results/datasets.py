"""Declared variables as xarray's."""

from collections.abc import Mapping
from typing import Any

import xarray as xr
from numpy.typing import NDArray

from raypipe.results.columns import Columns
from raypipe.results.variables import attributes, dims_over, public_name


def variable(name: str, dims: str | tuple[str, ...], values: NDArray[Any]) -> xr.Variable:
    """A declared variable with its attributes."""
    # The fast path spares text columns a scan for dates.
    return xr.Variable(dims, values, attributes(name), fastpath=values.dtype == object)


def dataset(
    dims: str | tuple[str, ...], columns: Mapping[str, NDArray[Any]], attrs: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Declared variables that share their dimensions."""
    return xr.Dataset(
        {public_name(name): variable(name, dims, values) for name, values in columns.items()}, attrs=attrs
    )


def over_events(columns: Columns) -> xr.Dataset:
    return xr.Dataset(
        {name: variable(name, dims_over("event", name, values), values) for name, values in columns.items()}
    )


def over_pairs(columns: Columns, all_arrivals: bool, last: str = "layer") -> xr.Dataset:
    """A solver's columns, which are over (pair, arrival) and perhaps one more dimension."""
    dims = ("pair", "arrival", last) if all_arrivals else ("pair", last)
    kept = columns if all_arrivals else {name: values[:, 0] for name, values in columns.items()}
    return xr.Dataset({public_name(name): variable(name, dims[: values.ndim], values) for name, values in kept.items()})


def with_points(pairs: xr.Dataset, points: Columns) -> xr.Dataset:
    """A result with the points of its rays.

    Where the pairs have a variable of the same name, the points' is `path_…`.
    """
    named = {f"path_{name}" if name in pairs else name: values for name, values in points.items()}
    return pairs.assign(dataset("point", named).data_vars)
