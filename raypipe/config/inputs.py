"""The sections that name a run's inputs: models and catalogues."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import ValidationInfo, field_validator, model_validator

from raypipe.config.base import Edges, File, Files, Name, Section, existing
from raypipe.config.prediction import Relocate
from raypipe.files.inputs import Input
from raypipe.files.shipped import STANDARD_MODELS, standard_model_file
from raypipe.models.base import Model as EarthModel
from raypipe.models.formats.kinds import model_files, model_format
from raypipe.models.kinds import model_class
from raypipe.settings.declaration import Setting, settings_of
from raypipe.settings.files import CatalogueSettings
from raypipe.settings.models import ModelSettings
from raypipe.settings.synthetic import SyntheticSettings

Axis = Literal["x", "y", "z", "depth", "latitude", "longitude"]


class Model(Section, ModelSettings, frozen=True):
    source: Annotated[str, Setting("the name of a standard model, or a file")]
    projection: str | None = None
    reference: str | None = None
    grid: dict[Axis, Edges] | None = None
    crop: dict[Axis, tuple[float, float]] | None = None

    @property
    def kind(self) -> type[EarthModel]:
        """The class of the model, which is told without reading its file."""
        return model_class("gridded" if self.grid else model_format(Input.of(self.source, self)).kind)

    @property
    def files(self) -> list[str]:
        return list(map(str, model_files(Path(self.source))))

    @property
    def settings(self) -> ModelSettings:
        return settings_of(ModelSettings, self)

    @field_validator("source", "reference")
    @classmethod
    def _standard_or_file(cls, source: str | None, info: ValidationInfo) -> str | None:
        try:
            return None if source is None else str(standard_model_file(source) or existing(source, info))
        except ValueError as error:
            raise ValueError(f"{error}; the standard models are {', '.join(STANDARD_MODELS)}") from None


class Synthetic(Section, SyntheticSettings, frozen=True):
    model: Annotated[Name, Setting("the name of the model that gives the times")]


class Catalogue(Section, CatalogueSettings, frozen=True):
    picks: Annotated[Files, Setting("a file, a glob, or a list of them; gzipped or not")] = ()
    stations: Annotated[File | None, Setting("a station list, for picks without coordinates of their own")] = None
    events: Annotated[
        Files | None, Setting("lists of events, named as `picks` are, which give the picks their origins")
    ] = None
    synthetic: Annotated[Synthetic | None, Setting("in place of `picks`: a model's own times plus noise")] = None
    relocate: Annotated[
        Relocate | None, Setting("in place of `picks`: another catalogue, [relocated](relocation.md#relocation)")
    ] = None
    relative_to: str | None = None

    @field_validator("relative_to")
    @classmethod
    def _standard(cls, name: str | None) -> str | None:
        if name is not None and not standard_model_file(name):
            raise ValueError(f"must be a standard model: {', '.join(STANDARD_MODELS)}")
        return name

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.picks) + bool(self.synthetic) + bool(self.relocate) != 1:
            raise ValueError("a catalogue needs either `picks` or `synthetic`, or else `relocate`")
        if self.relocate and (self.stations or self.events):
            raise ValueError("`stations` and `events` go with the `picks` of the catalogue that is relocated")
        return self
