"""The types that the schema is made of."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationInfo, model_validator

from raypipe.files.paths import find_files
from raypipe.files.shipped import obspy_file
from raypipe.settings.declaration import declarations
from raypipe.settings.tomography import rising_values

_SHIPPED = "obspy:"


def _describe(schema: dict[str, Any], section: type) -> None:
    for name, declared in declarations(section).items():
        schema["properties"][name]["description"] = declared.setting.sentence


class Section(BaseModel, frozen=True):
    """A section takes the settings that it shares with Python from their dataclass, as its second base.

    It annotates one again only to narrow its type: what may be any object in Python is a path or a name here.
    """

    model_config = ConfigDict(
        extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False, json_schema_extra=_describe
    )

    @model_validator(mode="after")
    def _check_as_a_whole(self) -> Self:
        getattr(self, "__post_init__", lambda: None)()
        return self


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


Name = Annotated[str, AfterValidator(_name)]
Folder = Annotated[str, AfterValidator(_anywhere)]
File = Annotated[str, AfterValidator(existing)]
Files = Annotated[
    tuple[str, ...], BeforeValidator(_listed, json_schema_input_type=str | tuple[str, ...]), AfterValidator(_matching)
]
Edges = Annotated[tuple[float, ...], BeforeValidator(rising_values)]
