"""Finding the files of a locator's travel-time tables. Each has a model's name and a phase's."""

import re
from pathlib import Path
from typing import NamedTuple

from raypipe.errors import file_error

ELLIPTICITY_FILE = "ELCOR.dat"
_NAMES = {
    # Depth phases have "little" before their names, for file systems that ignore case.
    "iLoc": re.compile(r"(?P<model>.+)\.(?:little)?(?P<phase>[A-Za-z']+)\.tab"),
    # For the same reason, some have an underscore after them.
    "LOCSAT": re.compile(r"(?P<model>.+)\.(?P<phase>[ps]?[PS](?:[PSKIcmgbni']|ab|bc|ac|df|dif+)*|[LR]g|L[QR])_?"),
}


class TableFiles(NamedTuple):
    program: str
    model: str
    phases: dict[str, Path]
    ellipticity: Path | None

    @property
    def paths(self) -> list[Path]:
        return [*self.phases.values(), *filter(None, [self.ellipticity])]


def table_files(path: Path) -> TableFiles | None:
    """Those in a folder; or if the path is a table of P, those of its model beside it."""
    is_folder = path.is_dir()
    if (path / "zarr.json").exists() if is_folder else not re.search(r"\.P\.tab$|\.P$", path.name):
        return None
    folder = path if is_folder else path.parent
    files = sorted(each for each in folder.glob("*") if not each.name.startswith("."))
    for program, pattern in _NAMES.items():
        named = [(match, each) for each in files if (match := pattern.fullmatch(each.name))]
        models = sorted({match["model"] for match, each in named if is_folder or each.name == path.name})
        if len(models) > 1:
            example = f"{models[0]}.P{'.tab' * (program == 'iLoc')}"
            raise file_error(path, None, f"has the tables of {', '.join(models)}; give one's table of P, as {example}")
        if models:
            phases = {match["phase"]: each for match, each in named if match["model"] == models[0]}
            ellipticity = folder / ELLIPTICITY_FILE
            return TableFiles(program, models[0], phases, ellipticity if ellipticity.exists() else None)
    return None
