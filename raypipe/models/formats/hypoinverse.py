"""Hypoinverse's layers, as its commands CRH and CRE read them: a name, then velocity and top in the format 2F5.2.

A file holds one wave. Hypoinverse takes it for P unless its command SAL says otherwise.
"""

import re
from pathlib import Path

import numpy as np

from raypipe.errors import file_error
from raypipe.files.inputs import Input
from raypipe.files.lines import all_lines
from raypipe.models.formats.kinds import hypoinverse_shear_file
from raypipe.models.formats.layers import WaveLayers, merged_waves
from raypipe.models.formats.numbers import known_columns
from raypipe.models.layered import LayeredModel

_IF_OF_P = "if it is of P, set `columns` to 'vp depth'"
_FIELD = r" *-?[\d.]+ *"


def read_hypoinverse(source: Input, vp_vs: float | None) -> LayeredModel:
    """A model of P takes in the one of S beside it."""
    title, layers = _layers(source, source.path)
    if source.path.suffix.lower() == ".cre":
        source.note("units", "depths are under the reference elevation of the command CRE, which is taken as 0")
    if re.search(r"(?i)(?<![a-z])v?s(?![a-z])", source.path.stem) or re.search(
        r"(?i)\bvs\b|\bs[ -](vel|wave|mod)", title
    ):
        if vp_vs is None:
            raise source.error(f"is a model of S by its name; give the one of P, or set `vp_vs`; {_IF_OF_P}")
        source.caution(f"is taken for a model of S by its name; {_IF_OF_P}")
        return merged_waves(source, {"vs": layers}, vp_vs)
    waves = {"vp": layers}
    if shear := hypoinverse_shear_file(source.path):
        waves["vs"] = _layers(source, shear)[1]
        source.note("variables", f"vs from {shear.name}")
    return merged_waves(source, waves, vp_vs)


def _layers(source: Input, path: Path) -> tuple[str, WaveLayers]:
    """Lines that do not keep to the columns are read by their words."""
    lines = all_lines(path, source.options.encoding)
    rows = lines[1:][lines[1:].matching(r"\S")]
    if not len(rows):
        raise file_error(path, None, "holds no layers after its name")
    lines[:1].refuse_lines(lines[:1].matching(r"^\s*\d\.\d*\s+0(\.0*)?\s*$"), "the first line must be the model's name")
    is_fixed = rows.replaced(r"^(.{5})(.{1,5})", r"\1|\2|").matching(rf"^{_FIELD}\|{_FIELD}\|(\s|$)")
    # A number may not run from the first field into the second, unless both are full.
    is_fixed &= ~rows.matching(r"^\s*\d*\.\d*\s+[-\d.]") | rows.matching(r"^.{4}( .|. )")
    velocity, top = np.empty((2, len(rows)))
    velocity[is_fixed] = rows[is_fixed].fortran(0, 5, 2, "velocity")
    top[is_fixed] = rows[is_fixed].fortran(5, 10, 2, "depth")
    velocity[~is_fixed], top[~is_fixed] = known_columns(rows[~is_fixed], ("velocity", "depth")).values()
    has_more = np.where(is_fixed, rows.matching(r"^.{10}\s+\S"), rows.words().counts > 2)
    source.leave_out(has_more.sum(), "words after a layer's depth")
    return lines.text[0].as_py(), WaveLayers(rows, top, velocity)
