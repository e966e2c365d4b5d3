"""What a run makes, and from what. docs/configuration.md describes each key."""

import math
import os
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from raypipe.config.base import Count, Edges, File, Folder, Name, Positive, Section
from raypipe.config.cluster import Cluster
from raypipe.config.inputs import Catalogue, Model, StationReading
from raypipe.config.prediction import Prediction, Relocate, is_name
from raypipe.errors import InputError
from raypipe.files.shipped import obspy_file
from raypipe.limits.sizes import TOMOGRAPHY_CELLS
from raypipe.solvers.methods import FIELD_METHODS, METHODS, choose, choose_for_picks

Keys = tuple[str | int, ...]
_Small = Annotated[int, Field(ge=1, le=20)]


class Rays(Section):
    step_km: Positive | None = None
    corners: bool = False


class ResidualSet(Prediction):
    rays: Annotated[
        Rays | None, BeforeValidator(lambda given: {} if given is True else None if given is False else given)
    ] = None
    amplitudes: bool = False
    relative: bool = False
    # In a gridded model
    sweep_from: Literal["events", "stations"] | None = None
    arrival: Literal["earliest", "nearest"] = "earliest"
    front_rays: int | None = Field(None, ge=8, le=1_000_000)
    time_step_s: Positive | None = None
    max_time_s: Positive | None = None
    max_rays: Count = 200_000

    @model_validator(mode="after")
    def _has_arrivals_to_choose_from(self) -> Self:
        if self.arrival == "nearest" and not (self.method in METHODS and METHODS[self.method].all_arrivals):
            raise ValueError("`arrival: nearest` needs `method: wavefront`")
        return self


class Fields(StationReading):
    model: Name
    sources: File
    method: Literal[FIELD_METHODS] = "fmm"  # type: ignore[valid-type]
    phase: str = "P"
    order: Literal[1, 2, 3] = 2
    post_sweep: bool = True
    amplitudes: bool = False
    factored: bool = True
    refine: _Small = 1
    star: _Small | None = None
    face_nodes: _Small | None = None
    tolerance_s: Positive | None = None
    geometry: Literal["geographic", "sphere"] = "geographic"

    @model_validator(mode="before")
    @classmethod
    def _weno_is_of_third_order(cls, given: Any) -> Any:
        return {"order": 3} | given if isinstance(given, dict) and given.get("method") == "weno" else given


class Tomography(Section):
    residuals: Name
    depth_km: Edges
    latitude: Edges | None = None
    longitude: Edges | None = None
    y_km: Edges | None = None
    x_km: Edges | None = None
    phases: tuple[str, ...] | None = None
    max_residual_s: Positive | None = None

    @property
    def edges(self) -> list[tuple[float, ...]]:
        """Along depth, north and east."""
        return [each for each in (self.depth_km, self.latitude, self.longitude, self.y_km, self.x_km) if each]

    @model_validator(mode="after")
    def _one_grid(self) -> Self:
        if len(self.edges) != 3 or bool(self.latitude) != bool(self.longitude):
            raise ValueError("give either latitude and longitude, or x_km and y_km")
        _, north, east = self.edges
        if self.latitude and (north[0] < -90 or north[-1] > 90 or east[-1] - east[0] > 360):
            raise ValueError("latitudes lie within ±90, and longitudes span at most 360")
        if (cells := math.prod(len(edges) - 1 for edges in self.edges)) > TOMOGRAPHY_CELLS:
            raise ValueError(f"the grid has {cells:,} cells, and the limit is {TOMOGRAPHY_CELLS:,}")
        return self


class Config(Section):
    output: Folder = Field("results", validate_default=True)
    models: dict[Name, Model] = Field(default_factory=dict)
    catalogues: dict[Name, Catalogue] = Field(default_factory=dict)
    residuals: dict[Name, ResidualSet] = Field(default_factory=dict)
    fields: dict[Name, Fields] = Field(default_factory=dict)
    tomography: dict[Name, Tomography] = Field(default_factory=dict)
    report: bool = True
    cluster: Cluster = Cluster()

    _folder: Path = PrivateAttr(Path())
    _nearby: set[str] = PrivateAttr(default_factory=set)

    @property
    def folder(self) -> Path:
        """The project's folder, which paths are relative to."""
        return self._folder

    @property
    def relocations(self) -> dict[str, Relocate]:
        return {name: each.relocate for name, each in self.catalogues.items() if each.relocate}

    def predictions(self) -> Iterator[tuple[Keys, Prediction]]:
        """Each residual set and each relocation, with the keys that lead to it."""
        yield from ((("residuals", name), each) for name, each in self.residuals.items())
        yield from ((("catalogues", name, "relocate"), each) for name, each in self.relocations.items())

    def place_in(self, folder: Path, nearby: set[str]) -> None:
        self._folder, self._nearby = folder, nearby

    def portable(self, path: str) -> str:
        """A path as it stays true when the project is moved: relative, ObsPy's own, or else absolute."""
        for shipped in (obspy_file(""), obspy_file("").resolve()):
            if Path(path).is_relative_to(shipped):
                return f"obspy:{Path(path).relative_to(shipped)}"
        moves = (
            Path(path).is_relative_to(self._folder)
            or path in self._nearby
            or not self._nearby.isdisjoint(map(str, Path(path).parents))
        )
        return os.path.relpath(path, self._folder) if moves else path

    def faults(self) -> Iterator[tuple[Keys, str]]:
        """What is wrong between sections, each with the keys that lead to it."""
        if not (self.models or self.catalogues):
            yield (), "there is nothing to do: give `models` or `catalogues`"
        if Path(self.output).is_file():
            yield ("output",), f"{self.output} is a file, not a folder"
        for keys, section, name in self._references():
            if name not in (known := getattr(self, section)):
                yield keys, f"{name!r} is not among the {section} ({', '.join(known) or 'there are none'})"
        with_methods: dict[Keys, Prediction | Fields] = {("fields", name): each for name, each in self.fields.items()}
        for keys, each in (dict(self.predictions()) | with_methods).items():
            try:
                if each.model in self.models:
                    (choose if isinstance(each, Fields) else choose_for_picks)(
                        self.models[each.model].kind, each.method
                    )
            except InputError as error:
                yield (*keys, "method"), str(error)
        yield from self._faults_of_terms()

    def _faults_of_terms(self) -> Iterator[tuple[Keys, str]]:
        """Terms go by the name of the entry that estimates them. No entry may be made from itself."""
        makers: dict[object, Keys] = {}
        for keys, each in self.predictions():
            if each.station_terms is True and makers.setdefault(keys[1], keys[:2]) != keys[:2]:
                yield (*keys, "station_terms"), f"a residual set and a catalogue both estimate terms as {keys[1]!r}"
        needs: TopologicalSorter[Keys] = TopologicalSorter()
        for keys, each in self.predictions():
            needs.add(keys[:2], ("catalogues", each.catalogue))
            if each.station_terms in makers:
                needs.add(keys[:2], makers[each.station_terms])
            elif is_name(each.station_terms):
                cause = f"{each.station_terms!r} is neither a file nor an entry that has `station_terms: true`"
                yield (*keys, "station_terms"), cause
        try:
            needs.prepare()
        except CycleError as error:
            circle = error.args[1]
            yield circle[0], f"is made from itself: {' from '.join(str(name) for _, name in circle[::-1])}"

    def _references(self) -> Iterator[tuple[Keys, str, str]]:
        """Each place where one entry names another: its keys, the section that it refers to, and the name."""
        for name, catalogue in self.catalogues.items():
            if catalogue.synthetic:
                yield ("catalogues", name, "synthetic", "model"), "models", catalogue.synthetic.model
        for keys, each in self.predictions():
            yield (*keys, "catalogue"), "catalogues", each.catalogue
            yield (*keys, "model"), "models", each.model
            if each.crust and is_name(each.crust):
                yield (*keys, "crust"), "models", each.crust
        for name, fields in self.fields.items():
            yield ("fields", name, "model"), "models", fields.model
        for name, grid in self.tomography.items():
            yield ("tomography", name, "residuals"), "residuals", grid.residuals
