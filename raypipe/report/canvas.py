"""What all figures share: their look, and how they leave the program."""

import base64
import io
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from raypipe.errors import file_error
from raypipe.runtime.files import replacing

AXIS_LABELS = {
    "x": "x (km)",
    "y": "y (km)",
    "z": "depth (km)",
    "depth": "depth (km)",
    "latitude": "latitude (°)",
    "longitude": "longitude (°)",
    "distance_deg": "distance (°)",
    "distance_km": "distance (km)",
}
AXIS_LABELS |= {f"{name}_km": AXIS_LABELS[name] for name in ("x", "y", "depth")}
SOURCE: dict[str, Any] = {"marker": "*", "ms": 13, "mfc": "gold", "mec": "black", "mew": 0.7, "ls": "", "zorder": 5}
RECEIVER: dict[str, Any] = {"marker": "v", "ms": 6, "color": "black", "ls": "", "zorder": 5}

PANEL = (4.6, 2.6)  # in inches: two fit side by side on a page, and one on a telephone
_DPI = 140

# Without parse_math, a dollar sign in a user's name stays one.
matplotlib.rcParams.update({"text.parse_math": False, "font.size": 9, "axes.titlesize": 10, "legend.frameon": False})
warnings.filterwarnings("ignore", "Glyph .* missing from font")  # a name in a script that the font lacks


def panels(
    count: int = 1, across: int = 1, size: tuple[float, float] = (9.6, 4.0), **options: Any
) -> tuple[Figure, Any]:
    """A figure and a flat array of its axes. `size` is the figure's width and the height of a row, in inches."""
    rows = -(-count // across)
    figure = Figure((size[0], rows * size[1]), dpi=100, layout="compressed")
    axes = np.ravel(np.asarray(figure.subplots(rows, across, **options)))
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def colour(number: int) -> Any:
    """Twenty colours, the ten strong ones first."""
    return matplotlib.colormaps["tab20"](2 * number % 20 + number // 10 % 2)


def dot_size(count: int) -> float:
    return float(np.clip(900 / np.sqrt(count + 1) - 4, 2, 40))


class Picture(NamedTuple):
    """A figure for a page, and its size there."""

    uri: str
    width: int
    height: int


def picture(figure: Figure) -> Picture:
    """In 256 colours, which takes a third of the room."""
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=_DPI, bbox_inches="tight", pil_kwargs={"compress_level": 0})
    image = Image.open(full).convert("RGB").quantize(method=Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    palette = np.reshape(image.getpalette() or [], (-1, 3))
    image.putpalette(np.where((palette > 251).all(axis=1, keepdims=True), 255, palette).ravel().tolist())  # as the page
    image.save(small, "png")
    uri = "data:image/png;base64," + base64.b64encode(small.getvalue()).decode()
    return Picture(uri, *(round(pixels * figure.dpi / _DPI) for pixels in image.size))


def save(figure: Figure, path: Path) -> None:
    if (kind := path.suffix.lower()[1:]) not in FigureCanvasAgg.get_supported_filetypes():
        raise file_error(path, None, "a figure's name ends in .png, .pdf or .svg")
    with replacing(path) as draft:
        figure.savefig(draft, format=kind, dpi=130, bbox_inches="tight")
