"""What all figures share: their look, and how they leave the program."""

import base64
import io
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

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

# Without parse_math, a dollar sign in a user's name stays one.
matplotlib.rcParams.update({"text.parse_math": False, "font.size": 9, "axes.titlesize": 10, "legend.frameon": False})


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


def data_uri(figure: Figure) -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(buffer, format="png", bbox_inches="tight")
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def save(figure: Figure, path: Path) -> None:
    if (kind := path.suffix.lower()[1:]) not in FigureCanvasAgg.get_supported_filetypes():
        raise file_error(path, None, "a figure's name ends in .png, .pdf or .svg")
    with replacing(path) as draft:
        figure.savefig(draft, format=kind, dpi=130, bbox_inches="tight")
