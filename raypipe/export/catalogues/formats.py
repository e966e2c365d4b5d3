"""The formats that a catalogue can be written in."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from raypipe.export.catalogues.events import Catalogue
from raypipe.export.catalogues.hypodd import write_hypodd
from raypipe.export.catalogues.isf import write_isf
from raypipe.export.catalogues.nonlinloc_obs import write_observations
from raypipe.export.catalogues.output import Output
from raypipe.export.catalogues.quakeml import write_quakeml
from raypipe.export.catalogues.skhash import write_polarities
from raypipe.export.catalogues.velest import write_velest

_WRITERS: dict[str, tuple[str, Callable[[Catalogue, Output], None]]] = {
    "quakeml": ("QuakeML", write_quakeml),
    "hypodd": ("hypoDD's phase file", write_hypodd),
    "nonlinloc": ("NonLinLoc's .obs", write_observations),
    "velest": ("VELEST's .cnv", write_velest),
    "isf": ("ISF", write_isf),
    "skhash": ("SKHASH's file of polarities", write_polarities),
}


def write_as(kind: str, catalogue: Catalogue, path: Path) -> str:
    """Returns what was written."""
    name, write = _WRITERS[kind]
    with ExitStack() as stack:
        output = Output(path, name, stack)
        write(catalogue, output)
    return output.finish()
