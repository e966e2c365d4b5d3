"""NonLinLoc's model grids: a header, and a buffer with a value for the cell beyond each node."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from raypipe.errors import InputError, file_error
from raypipe.files.inputs import Input
from raypipe.files.text import head_lines
from raypipe.geography.maps import named_map
from raypipe.limits.memory import check_fits
from raypipe.models.checks import Floats
from raypipe.models.formats.kinds import NONLINLOC_HEADER, nonlinloc_files, nonlinloc_shear_files
from raypipe.models.formats.npy import even_axes

# By NonLinLoc's type of grid: slowness in s/km from a value and the spacing.
_SLOWNESS = {
    "VELOCITY": lambda value, _: 1 / value,
    "VELOCITY_METERS": lambda value, _: 1000 / value,
    "SLOWNESS": lambda value, _: value,
    "SLOW_LEN": lambda value, step: value / step,
    "VEL2": lambda value, _: value**-0.5,
    "SLOW2": lambda value, _: value**0.5,
    "SLOW2_METERS": lambda value, _: 1000 * value**0.5,
}
# The slownesses of air and of the lower mantle, with room to spare. Bytes in the wrong order fall far outside.
_POSSIBLE_S_PER_KM = (1e-5, 1e3)


def read_nonlinloc_grid(source: Input) -> xr.Dataset:
    """A grid of P takes in the one of S beside it."""
    files = nonlinloc_files(source.path)
    assert files is not None
    is_shear = re.search(r"(?i)(^|[._-])v?s[._-]", source.path.name) and ".P." not in source.path.name
    data = _read(source, *files, "vs" if is_shear else "vp")
    if shear_files := nonlinloc_shear_files(source.path):
        shear = _read(source, *shear_files, "vs")
        if not shear.coords.equals(data.coords) or shear.attrs != data.attrs:
            raise source.error(f"is on another grid than {shear_files[0].name}, which holds its S; move that away")
        data["vs"] = shear["vs"]
        source.note("variables", f"vs from {shear_files[0].name}")
    return data


def _read(source: Input, header: Path, buffer: Path, wave: str) -> xr.Dataset:
    lines = head_lines(header)
    words = lines[0].split()
    try:
        shape, starts, steps = tuple(map(int, words[:3])), np.array(words[3:6], float), np.array(words[6:9], float)
    except ValueError:
        words = []
    if not words or not np.isfinite([*starts, *steps]).all() or not re.match(NONLINLOC_HEADER, lines[0]):
        raise file_error(header, 1, f"expected a grid's size, corner, spacing and type: {lines[0]!r:.100}")
    if words[9] not in _SLOWNESS:
        raise file_error(header, 1, f"is a grid of {words[9]:.20}, and a model is one of {', '.join(_SLOWNESS)}")
    check_fits(str(header), count := shape[0] * shape[1] * shape[2], 40)
    size = 8 if "DOUBLE" in words[10:] else 4
    if not buffer.is_file() or buffer.stat().st_size != count * size or not count:
        raise file_error(buffer, None, f"must hold the {count:,} values of {size} bytes that its header names")
    with np.errstate(all="ignore"):
        either = {
            order: _SLOWNESS[words[9]](np.fromfile(buffer, f"{order}f{size}").astype(float), steps[0]) for order in "<>"
        }
        order = max(either, key=lambda order: _possible_share(either[order]))
        velocity = 1 / _on_nodes(either[order].reshape(shape))
    source.note("units", f"{words[9]}, {'big' if order == '>' else 'little'}-endian")
    if _possible_share(either[order]) == 0:
        raise file_error(buffer, None, f"holds no possible value of {words[9]}, in either order of bytes")
    data = xr.Dataset({wave: (("x", "y", "z"), velocity)}, even_axes("xyz", starts, steps, shape))
    number, transform = next(((at, line) for at, line in enumerate(lines, 1) if line.startswith("TRANSFORM")), (0, ""))
    return _on_its_map(data, header, number, " ".join(transform.split()))


def _possible_share(slowness: Floats) -> float:
    return float(np.mean((slowness > _POSSIBLE_S_PER_KM[0]) & (slowness < _POSSIBLE_S_PER_KM[1])))


def _on_nodes(slowness: Floats) -> Floats:
    """At each node, the mean of the cells round it."""
    for axis, size in enumerate(slowness.shape):
        slowness = (slowness + slowness.take(np.maximum(np.arange(size) - 1, 0), axis)) / 2
    return slowness


def _on_its_map(data: xr.Dataset, header: Path, line: int, transform: str) -> xr.Dataset:
    kind = [*transform.split(), "NONE", "NONE"][1]
    is_section = data.sizes["x"] <= 2  # NonLinLoc's 2-D grids lie along y
    if kind == "GLOBAL":
        if is_section:
            raise file_error(header, line, "is a section of the globe in degrees; give its radial model in its place")
        return data.rename(x="longitude", y="latitude", z="depth").drop_attrs()
    if is_section:
        return data.isel(x=0, drop=True).rename(y="x")
    if kind == "NONE":
        return data
    try:
        named_map(transform)
    except InputError as error:
        raise file_error(header, line, str(error)) from None
    return data.assign_attrs(projection=transform)
