"""The types that the schema is made of."""

import itertools
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from raypipe.files.paths import find_files
from raypipe.files.shipped import obspy_file

_SHIPPED = "obspy:"


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False)


def folder_of(info: ValidationInfo) -> Path:
    """The folder that paths are relative to."""
    return Path((info.context or {}).get("folder", "."))


def expanded(text: str) -> str:
    """A path with `~` and the prefix `obspy:` written out."""
    if not text or "\0" in text:
        raise ValueError("is not a path")
    if text.startswith(_SHIPPED):
        return str(obspy_file(text.removeprefix(_SHIPPED)))
    return str(Path.home() / text[2:]) if text.startswith("~/") else text


def _anywhere(text: str, info: ValidationInfo) -> str:
    return _noted((folder_of(info) / expanded(text)).resolve(), text, info)


def _noted(path: Path, text: str, info: ValidationInfo) -> str:
    """A path that is written as ../name moves with the project, as those inside it do."""
    if text.startswith("..") and info.context:
        info.context["nearby"].add(str(path))
    return str(path)


def existing(text: str, info: ValidationInfo) -> str:
    path = _anywhere(text, info)
    if not Path(path).exists():
        raise ValueError(f"no such file: {path}")
    return path


def _matching(patterns: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
    found = ((path, text) for text in patterns for path in find_files([expanded(text)], folder_of(info)))
    return tuple(dict.fromkeys(_noted(path.resolve(), text, info) for path, text in found))


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _name(text: str) -> str:
    if not (0 < len(text) <= 100 and text[0].isalnum() and all(char.isalnum() or char in "_-." for char in text)):
        raise ValueError("a name starts with a letter or digit, and has only those and _ - . (at most 100)")
    return text


class _Steps(Section):
    start: float
    stop: float
    step: float = Field(gt=0)


def _edges(given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    steps = _Steps.model_validate(given)
    count = (steps.stop - steps.start) / steps.step
    if not 1 <= count <= 1e5 or abs(count - round(count)) > 1e-6:
        raise ValueError("`step` must go into `stop` − `start` a whole number of times, from 1 to 100,000")
    return [steps.start + (steps.stop - steps.start) * index / round(count) for index in range(round(count) + 1)]


def _rising(edges: tuple[float, ...]) -> tuple[float, ...]:
    if len(edges) < 2 or any(low >= high for low, high in itertools.pairwise(edges)):
        raise ValueError("give two or more rising values")
    return edges


Name = Annotated[str, AfterValidator(_name)]
Folder = Annotated[str, AfterValidator(_anywhere)]
File = Annotated[str, AfterValidator(existing)]
Files = Annotated[tuple[str, ...], BeforeValidator(_listed), AfterValidator(_matching)]
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(gt=0)]
Edges = Annotated[tuple[float, ...], BeforeValidator(_edges), AfterValidator(_rising)]
Span = Annotated[tuple[float, float], AfterValidator(_rising)]
