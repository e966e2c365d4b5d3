"""The sections that name a run's inputs: models and catalogues."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from raypipe.config.base import Count, Edges, File, Files, Name, Positive, Section, Span, existing
from raypipe.config.prediction import Relocate
from raypipe.files.inputs import Input
from raypipe.files.options import ReadOptions
from raypipe.files.shipped import STANDARD_MODELS, standard_model_file
from raypipe.models.formats.kinds import Kind, model_files, model_format

Axis = Literal["x", "y", "z", "depth", "latitude", "longitude"]


class Reading(Section):
    """What a text file may leave ambiguous."""

    encoding: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    depth_unit: Literal["km", "m"] | None = None

    @property
    def read_options(self) -> ReadOptions:
        return ReadOptions(**self.model_dump(include=set(ReadOptions.__annotations__)))

    @model_validator(mode="after")
    def _known_encoding(self) -> Self:
        _ = self.read_options
        return self


class StationReading(Reading):
    """What a list of stations may leave ambiguous."""

    elevation_unit: Literal["m", "km", "ft"] | None = None
    sensor_depth_unit: Literal["m", "km"] | None = None
    station_columns: str | tuple[str, ...] | None = None


class Model(Reading):
    """All keys but `source` and `tolerance_s` are the keywords of `load_model`."""

    source: str
    interpolation: Literal["cells", "linear", "spline"] | None = None
    tolerance_s: float = Field(5e-4, ge=1e-5, le=1)
    radius_km: Positive | None = None
    flattening: float | None = Field(None, ge=0)
    q_column: Literal["qp", "qkappa"] | None = None
    # What a grid's file may not say
    axes: str | None = None
    spacing_km: Positive | tuple[Positive, ...] | None = None
    origin_km: tuple[float, ...] | None = None
    speed_unit: Literal["km/s", "m/s", "percent", "fraction"] | None = None
    columns: str | tuple[str, ...] | None = None
    latitude_positive: Literal["north", "south"] | None = None
    map_origin: tuple[float, float] | None = None
    rotation_deg: float | None = None
    variables: dict[str, str] | None = None
    vp_vs: float | None = Field(None, gt=1)
    projection: str | None = None
    reference: str | None = None
    scattered: bool | None = None
    size_km: Positive | tuple[Positive, ...] | None = None
    normalisation: Literal["orthonormal", "4pi", "schmidt"] | None = None
    condon_shortley: bool | None = None
    grid_tolerance: float | None = Field(None, gt=0, lt=1)
    # Preparation
    grid: dict[Axis, Edges] | None = None
    crop: dict[Axis, tuple[float, float]] | None = None
    resample_km: Positive | tuple[Positive, ...] | None = None
    smooth_km: Positive | tuple[Positive, ...] | None = None

    @property
    def kind(self) -> Kind:
        return "gridded" if self.grid else model_format(Input(Path(self.source), self.read_options)).kind

    @property
    def files(self) -> list[str]:
        return list(map(str, model_files(Path(self.source))))

    @property
    def keywords(self) -> dict[str, Any]:
        return self.model_dump(exclude={"source", "tolerance_s"})

    @field_validator("source", "reference")
    @classmethod
    def _standard_or_file(cls, source: str | None, info: ValidationInfo) -> str | None:
        try:
            return None if source is None else str(standard_model_file(source) or existing(source, info))
        except ValueError as error:
            raise ValueError(f"{error}; the standard models are {', '.join(STANDARD_MODELS)}") from None


class Synthetic(Section):
    model: Name
    events: Count = 100
    stations: Count = Field(100, le=1_000_000)
    phases: tuple[str, ...] = Field(("P", "S", "pP", "PcP", "PKPdf"), min_length=1)
    latitude: Span = (-90, 90)
    longitude: Span = (-180, 180)
    depth_km: Span = (0, 700)
    noise_s: float = Field(0.5, ge=0)
    seed: int = Field(0, ge=0)

    @model_validator(mode="after")
    def _on_the_globe(self) -> Self:
        if max(map(abs, self.latitude)) > 90 or max(map(abs, self.longitude)) > 360:
            raise ValueError("latitudes lie within ±90, and longitudes within ±360")
        return self


class Catalogue(StationReading):
    picks: Files = ()
    stations: File | None = None
    events: File | None = None
    synthetic: Synthetic | None = None
    relocate: Relocate | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.picks) + bool(self.synthetic) + bool(self.relocate) != 1:
            raise ValueError("a catalogue needs either `picks` or `synthetic`, or else `relocate`")
        if self.relocate and (self.stations or self.events):
            raise ValueError("`stations` and `events` go with the `picks` of the catalogue that is relocated")
        return self
