"""The sections that predict the times of picks: a residual set and a relocation."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, StrictBool, ValidationInfo

from raypipe.config.base import File, Files, Name, Section, existing, expanded, folder_of
from raypipe.models.formats.kinds import crust1_files
from raypipe.settings.declaration import Setting
from raypipe.settings.prediction import PredictionSettings, RaySampling, RelocationSettings, ResidualSettings


def _file_or_name(text: str, info: ValidationInfo) -> str:
    """An absolute path, or the name of another entry. A folder that merely has such a name is not meant."""
    path = folder_of(info) / expanded(text)
    is_file = "/" in text or path.is_file() or text.endswith(".zarr") or crust1_files(path)
    return existing(text, info) if is_file else text


def is_name(given: object) -> bool:
    """Of a value that may be a file or the name of an entry."""
    return isinstance(given, str) and not Path(given).is_absolute()


FileOrName = Annotated[str, AfterValidator(_file_or_name)]


class Prediction(Section, PredictionSettings, frozen=True):
    catalogue: Annotated[Name, Setting("the name of a catalogue")]
    model: Annotated[Name, Setting("the name of a model")]
    topography: File | None = None
    crust: FileOrName | None = None
    station_terms: StrictBool | FileOrName = False


class Relocate(Prediction, RelocationSettings, frozen=True):
    variogram: File | None = None
    differential: StrictBool | Files = False


class Rays(Section, RaySampling, frozen=True):
    pass


class ResidualSet(Prediction, ResidualSettings, frozen=True):
    rays: Annotated[
        Rays | None, BeforeValidator(lambda given: {} if given is True else None if given is False else given)
    ] = None
