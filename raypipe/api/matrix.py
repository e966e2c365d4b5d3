"""A tomography store as a sparse matrix."""

import os
from pathlib import Path
from typing import Literal

import numpy as np
from scipy.sparse import csr_array

from raypipe.errors import InputError, file_error
from raypipe.files.arrays import open_arrays
from raypipe.files.stores import store_attrs


def sensitivity_matrix(store: str | os.PathLike[str], wave: Literal["P", "S"] | None = None) -> csr_array:
    """The length of each pick's ray in each cell of a tomography store.

    Args:
        store: The path of a store under `tomography/`.
        wave: "P" or "S" keeps the legs of that type alone.

    Returns:
        A sparse matrix in km, with a row for each pick. Its columns are the cells, in C order over
        (depth, latitude, longitude) or (depth, y, x).

    Example:
        >>> sensitivity_matrix("results/tomography/cells.zarr").shape  # four picks and eight cells
        (4, 8)
    """
    if wave not in (None, "P", "S"):
        raise InputError(f"wave must be 'P', 'S' or None, not {wave!r}")
    if store_attrs(Path(store))["product"] != "tomography":
        raise file_error(store, None, "is not a tomography store")
    data = open_arrays(Path(store))
    lengths = data["length_km"].values * (True if wave is None else data["wave"].values == "PS".index(wave))
    starts = np.append(0, np.cumsum(data["entry_count"].values))
    matrix = csr_array((lengths, data["cell"].values, starts), shape=(data.sizes["pick"], data["hit_count"].size))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix
