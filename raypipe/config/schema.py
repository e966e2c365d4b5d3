"""What a run makes, and from what. docs/configuration.md describes each key."""

import itertools
import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from raypipe.config.base import Count, File, Files, Folder, Name, Positive, Section, existing
from raypipe.config.cluster import Cluster
from raypipe.corrections import CORRECTIONS, chosen_corrections
from raypipe.limits import TOMOGRAPHY_CELLS
from raypipe.phases import Naming
from raypipe.reading.model_kinds import Kind, model_kind
from raypipe.reading.options import ReadOptions
from raypipe.reading.shipped import STANDARD_MODELS, standard_model_file


class Reading(Section):
    """What a text file may leave ambiguous."""

    encoding: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    depth_unit: Literal["km", "m"] | None = None

    @property
    def read_options(self) -> ReadOptions:
        return ReadOptions(self.encoding, self.date_order, self.decimal, self.depth_unit)

    @model_validator(mode="after")
    def _known_encoding(self) -> Self:
        _ = self.read_options
        return self


class Model(Reading):
    source: str
    interpolation: Literal["linear", "spline"] | None = None
    tolerance_s: float = Field(5e-4, ge=1e-5, le=1)

    @property
    def kind(self) -> Kind:
        return model_kind(Path(self.source), self.encoding)

    @field_validator("source")
    @classmethod
    def _standard_or_file(cls, source: str, info: ValidationInfo) -> str:
        try:
            return str(standard_model_file(source) or existing(source, info))
        except ValueError as error:
            raise ValueError(f"{error}; the standard models are {', '.join(STANDARD_MODELS)}") from None


class Synthetic(Section):
    model: Name
    events: Count = 100
    stations: Count = Field(100, le=1_000_000)
    phases: tuple[str, ...] = Field(("P", "S", "pP", "PcP", "PKPdf"), min_length=1)
    noise_s: float = Field(0.5, ge=0)
    seed: int = Field(0, ge=0)


class Catalogue(Reading):
    picks: Files = ()
    stations: File | None = None
    synthetic: Synthetic | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.picks) == bool(self.synthetic):
            raise ValueError("a catalogue needs either `picks` or `synthetic`")
        return self


class Rays(Section):
    step_km: Positive | None = None


class ResidualSet(Section):
    catalogue: Name
    model: Name
    method: Literal["auto", "reference", "layered"] = "auto"
    naming: Naming | None = None
    corrections: Annotated[tuple[str, ...], BeforeValidator(chosen_corrections)] = CORRECTIONS
    topography: File | None = None
    rays: Annotated[
        Rays | None, BeforeValidator(lambda given: {} if given is True else None if given is False else given)
    ] = None
    amplitudes: bool = False


class _Steps(Section):
    start: float
    stop: float
    step: Positive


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
        raise ValueError("give two or more rising edges")
    return edges


Edges = Annotated[tuple[float, ...], BeforeValidator(_edges), AfterValidator(_rising)]


class Tomography(Section):
    residuals: Name
    latitude: Edges
    longitude: Edges
    depth_km: Edges
    phases: tuple[str, ...] | None = None
    max_residual_s: Positive | None = None

    @model_validator(mode="after")
    def _on_the_globe(self) -> Self:
        if self.latitude[0] < -90 or self.latitude[-1] > 90 or self.longitude[-1] - self.longitude[0] > 360:
            raise ValueError("latitudes lie within ±90, and longitudes span at most 360")
        cells = math.prod(len(edges) - 1 for edges in (self.latitude, self.longitude, self.depth_km))
        if cells > TOMOGRAPHY_CELLS:
            raise ValueError(f"the grid has {cells:,} cells, and the limit is {TOMOGRAPHY_CELLS:,}")
        return self


class Config(Section):
    output: Folder = Field("results", validate_default=True)
    models: dict[Name, Model] = Field(default_factory=dict)
    catalogues: dict[Name, Catalogue] = Field(default_factory=dict)
    residuals: dict[Name, ResidualSet] = Field(default_factory=dict)
    tomography: dict[Name, Tomography] = Field(default_factory=dict)
    cluster: Cluster = Cluster()

    def references(self) -> list[tuple[tuple[str, ...], str, str]]:
        """Each place where one entry names another: its keys, the section that it refers to, and the name."""
        found: list[tuple[tuple[str, ...], str, str]] = []
        for name, catalogue in self.catalogues.items():
            if catalogue.synthetic:
                found.append((("catalogues", name, "synthetic", "model"), "models", catalogue.synthetic.model))
        for name, each in self.residuals.items():
            found.append((("residuals", name, "catalogue"), "catalogues", each.catalogue))
            found.append((("residuals", name, "model"), "models", each.model))
        for name, grid in self.tomography.items():
            found.append((("tomography", name, "residuals"), "residuals", grid.residuals))
        return found
