"""How picks' times are predicted: the keys that a residual set and a relocation share."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, ValidationInfo, model_validator

from raypipe.config.base import File, Name, Positive, Section, existing, expanded, folder_of
from raypipe.models.formats.kinds import crust1_files
from raypipe.phases import Naming
from raypipe.results.corrections import CORRECTIONS, chosen_corrections


def _file_or_name(text: str, info: ValidationInfo) -> str:
    """An absolute path, or the name of another entry. A folder that merely has such a name is not meant."""
    path = folder_of(info) / expanded(text)
    is_file = "/" in text or path.is_file() or text.endswith(".zarr") or crust1_files(path)
    return existing(text, info) if is_file else text


def is_name(given: object) -> bool:
    """Of a value that may be a file or the name of an entry."""
    return isinstance(given, str) and not Path(given).is_absolute()


FileOrName = Annotated[str, AfterValidator(_file_or_name)]


class Prediction(Section):
    catalogue: Name
    model: Name
    method: str = "auto"
    naming: Naming | None = None
    corrections: Annotated[tuple[str, ...], BeforeValidator(chosen_corrections)] = CORRECTIONS
    topography: File | None = None
    crust: FileOrName | None = None
    station_terms: StrictBool | FileOrName = False
    identify: bool = False
    max_residual_s: Positive | None = None
    tolerance_s: float = Field(1e-4, ge=1e-7, le=1)  # in a gridded model

    @model_validator(mode="after")
    def _can_identify(self) -> Self:
        if self.max_residual_s and not self.identify:
            raise ValueError("`max_residual_s` goes with `identify`")
        if self.identify and self.naming == "taup":
            raise ValueError("`identify` gives IASPEI names, and cannot go with TauP's naming")
        return self


class Relocate(Prediction):
    fix_depth: bool = False
