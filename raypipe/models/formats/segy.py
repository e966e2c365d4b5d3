"""A velocity model in SEG-Y: a trace for each column, with its samples down in depth.

The standard has no agreed unit for a depth's sample interval, and models seldom fill in their coordinates, so the
settings give the axes.
"""

from typing import Literal

import numpy as np
import xarray as xr

from raypipe.files.inputs import Input
from raypipe.files.text import first_bytes
from raypipe.models.formats.npy import on_even_axes
from raypipe.settings.models import GridOptions

_HEADER_BYTES = 3600
_FORMAT_CODE = slice(3224, 3226)
_FORMAT_CODES = (1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16)


def read_segy(source: Input, options: GridOptions) -> xr.Dataset:
    """A section over (x, z); or if inlines and crosslines are numbered, a volume over (inline, crossline, z)."""
    try:
        import segyio
    except ImportError:
        raise source.error("is SEG-Y, which needs the extra `segy`: pip install 'raypipe[segy]'") from None

    field = segyio.TraceField
    endian = _byte_order(source)
    try:
        with segyio.open(source.path, ignore_geometry=True, endian=endian) as file:
            traces = np.atleast_2d(file.trace.raw[:])
            numbers = [file.attributes(each)[:] for each in (field.INLINE_3D, field.CROSSLINE_3D)]
            coordinates = [file.attributes(each)[:] for each in (field.CDP_X, field.SourceX, field.GroupX)]
    except (OSError, RuntimeError, ValueError, IndexError) as error:
        raise source.error(f"cannot be read as SEG-Y: {error!s:.100}") from None
    if np.mean(traces < 0) > 0.1 and len(np.unique(traces[traces < 0])) > 1:
        raise source.error("has samples of both signs, so it holds waveforms and no velocities")
    source.leave_out(
        np.any(coordinates, axis=0).sum(), "coordinates of traces, for which `spacing_km` and `origin_km` stand"
    )
    (inlines, inline), (crosslines, crossline) = (np.unique(each, return_inverse=True) for each in numbers)
    # A crooked line has as many of each as it has traces.
    if min(len(inlines), len(crosslines)) == 1 or max(len(inlines), len(crosslines)) == len(traces):
        return on_even_axes(source, options, traces, "xz")
    node = inline * len(crosslines) + crossline
    if not len(traces) == len(np.unique(node)) == len(inlines) * len(crosslines):
        lines = f"{len(inlines):,} inlines × {len(crosslines):,} crosslines"
        raise source.error(f"has {len(traces):,} traces, and needs one at each node of its {lines}")
    return on_even_axes(source, options, traces[np.argsort(node)].reshape(len(inlines), len(crosslines), -1), "xyz")


def _byte_order(source: Input) -> Literal["big", "little"]:
    code = first_bytes(source.path, _HEADER_BYTES)[_FORMAT_CODE]
    if int.from_bytes(code, "big") in _FORMAT_CODES:
        return "big"
    if int.from_bytes(code, "little") in _FORMAT_CODES:
        return "little"
    raise source.error("cannot be read as SEG-Y: its binary header names no known format of samples")
