"""The travel-time tables of iLoc, ISCloc and LOCSAT, and the ellipticity coefficients of ELCOR.dat."""

import re

import numpy as np

from raypipe.files.inputs import Input
from raypipe.files.words import Words
from raypipe.models.checks import Floats
from raypipe.models.formats.table_folders import ELLIPTICITY_FILE, TableFiles, table_files
from raypipe.models.tabulated import BOUNCE, DT_DDEPTH, SLOWNESS, TIME, Nodes, TabulatedModel
from raypipe.phases.expected import ISC_TABLES

_ELLIPTICITY_DEPTHS_KM = np.array([0.0, 100, 200, 300, 500, 700])
_BLOCKS = ("the travel times", "dtdd", "dtdh", "the bounce distances")
# A folder with this share of the ISC's tables is meant to have them all.
_WHOLE_SET = 0.75
# In LOCSAT's tables a time may have the name of its branch after it.
_LABEL = r"(?<=\d)\s+[A-Za-z]"
# No wave is so slow, in s/degree, at such a distance. Times that rise so have jumped to another branch.
_JUMP, _FAR_DEG = 60.0, 20.0
_IN_LOWER_CRUST = re.compile(".*[PS]b.*")


def read_locator_tables(source: Input) -> TabulatedModel:
    files, encoding = table_files(source.path), source.options.encoding
    assert files is not None
    if files.program == "iLoc":
        _require_whole_set(source, files)
        times = {name: _iloc_table(Words(path, encoding), name) for name, path in files.phases.items()}
    else:
        times = {name: _locsat_table(Words(path, encoding, 2, _LABEL)) for name, path in files.phases.items()}
    if files.ellipticity is None:
        source.caution(f"has no {ELLIPTICITY_FILE}, so its residuals have no ellipticity correction")
    ellipticity = _coefficients(Words(files.ellipticity, encoding)) if files.ellipticity else {}
    return TabulatedModel(files.model, files.program, times, ellipticity)


def _require_whole_set(source: Input, files: TableFiles) -> None:
    """A model without a Conrad has no table of a phase in the lower crust."""
    has_conrad = any(map(_IN_LOWER_CRUST.fullmatch, files.phases))
    expected = [name for name in ISC_TABLES if has_conrad or not _IN_LOWER_CRUST.fullmatch(name)]
    lacking = [
        f"{files.model}.{'little' * (name[0] in 'ps')}{name}.tab" for name in expected if name not in files.phases
    ]
    if lacking and len(lacking) <= (1 - _WHOLE_SET) * len(expected):
        raise source.error(f"lacks {', '.join(lacking)}, and has the locator's other tables")
    if lacking:
        have = len(expected) - len(lacking)
        source.caution(f"has {have} of the locator's {len(expected)} tables; other phases get the status unknown_phase")


def _iloc_table(words: Words, phase: str) -> Nodes:
    distances, depths = words.count("the number of distances"), words.count("the number of depths")
    axes = words.rising(distances, "the distances"), words.rising(depths, "the depths")
    blocks = [words.numbers(distances * depths, name) for name in _BLOCKS[: BOUNCE + (phase[0] in "ps")]]
    words.finish()
    values = np.zeros((distances, depths, len(_BLOCKS)))
    values[..., : len(blocks)] = np.reshape(np.transpose(blocks), (distances, depths, -1))
    values[values[..., TIME] < 0] = np.nan
    return Nodes(*axes, values)


def _locsat_table(words: Words) -> Nodes:
    """It has times alone. What may follow them is the model's errors."""
    depth = words.rising(words.count("the number of depths"), "the depths")
    distance = words.rising(words.count("the number of distances"), "the distances")
    times = words.numbers(len(depth) * len(distance), "the travel times").reshape(len(depth), -1).T
    values = np.full((*times.shape, len(_BLOCKS)), np.nan)
    values[..., TIME] = np.where(times < 0, np.nan, times)
    is_jump = (np.abs(np.diff(values[..., TIME].T)) > _JUMP * np.diff(distance)) & (distance[1:] > _FAR_DEG)
    values[1:][is_jump.T] = np.nan
    values[..., SLOWNESS] = _slopes(values[..., TIME], distance)
    values[..., DT_DDEPTH] = _slopes(values[..., TIME].T, depth).T
    return Nodes(distance, depth, values)


def _slopes(times: Floats, axis: Floats) -> Floats:
    """Down the columns: that of the parabola through a node and its neighbours, or beside a hole of a line."""
    steps = np.diff(axis)[:, None]
    secants, ends = np.diff(times, axis=0) / steps, np.full((1, times.shape[1]), np.nan)
    before, after = np.vstack([ends, secants]), np.vstack([secants, ends])
    share = np.vstack([[0.0], steps[:-1] / (steps[:-1] + steps[1:]), [0.0]])[: len(axis)]
    central = before + share * (after - before)
    return np.nan_to_num(np.where(np.isnan(central), np.fmax(before, after), central))


def _coefficients(words: Words) -> dict[str, Nodes]:
    """Each phase has its name, a count and a range; then for each distance, three rows over the depths."""
    tables, depths = dict[str, Nodes](), len(_ELLIPTICITY_DEPTHS_KM)
    while words.left or not tables:
        name = words.word("the first phase")
        count = words.count(f"the number of distances of {name:.20}")
        words.numbers(2, f"the range of {name:.20}")
        rows = words.numbers(count * (1 + 3 * depths), f"the coefficients of {name:.20}").reshape(count, -1)
        if count < 2 or (np.diff(rows[:, 0]) <= 0).any():
            raise words.error(f"{name:.20} needs two distances or more, which rise", rows.size)
        values = rows[:, 1:].reshape(count, 3, depths).transpose(0, 2, 1)
        tables[name] = Nodes(rows[:, 0].copy(), _ELLIPTICITY_DEPTHS_KM, values.copy())
    return tables
