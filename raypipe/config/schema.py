"""What a run makes, and from what."""

import os
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Annotated

from pydantic import Field, PrivateAttr

from raypipe.config.base import File, Folder, Name, Section
from raypipe.config.cluster import Cluster
from raypipe.config.inputs import Catalogue, Model
from raypipe.config.prediction import Prediction, Relocate, ResidualSet, is_name
from raypipe.errors import InputError
from raypipe.files.shipped import obspy_file
from raypipe.models.base import Model as EarthModel
from raypipe.settings.declaration import Setting
from raypipe.settings.files import StationSettings
from raypipe.settings.methods import FieldSettings
from raypipe.settings.tomography import TomographySettings
from raypipe.solvers.methods import field_method, unused_in_prediction

Keys = tuple[str | int, ...]


class Fields(Section, StationSettings, FieldSettings, frozen=True):
    model: Annotated[Name, Setting("the name of a gridded model")]
    sources: Annotated[
        File,
        Setting(
            "a [station list](formats.md#stations), which gives a source for each sensor; a column `depth_km` alone "
            "gives events"
        ),
    ]


class Tomography(Section, TomographySettings, frozen=True):
    residuals: Annotated[Name, Setting("the name of the residual set whose rays are used")]


class Config(Section, frozen=True):
    output: Annotated[
        Folder,
        Field(validate_default=True),
        Setting("the folder for [stores](formats.md#stores), `report.html` and `logs/`"),
    ] = "results"
    models: Annotated[dict[Name, Model], Setting("the models, by name")] = Field(default_factory=dict)
    catalogues: Annotated[dict[Name, Catalogue], Setting("the catalogues, by name")] = Field(default_factory=dict)
    residuals: Annotated[dict[Name, ResidualSet], Setting("the residual sets, by name")] = Field(default_factory=dict)
    fields: Annotated[dict[Name, Fields], Setting("the traveltime fields, by name")] = Field(default_factory=dict)
    tomography: Annotated[dict[Name, Tomography], Setting("the tomography grids, by name")] = Field(
        default_factory=dict
    )
    report: Annotated[bool, Setting("whether to write [the report](report.md)")] = True
    cluster: Annotated[Cluster, Setting("where the chunks run")] = Cluster()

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
        self._folder, self._nearby = folder, nearby  # type: ignore[misc]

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
        for keys, each in self._with_methods().items():
            try:
                if each.model in self.models:
                    _checked_method(self.models[each.model].kind, each)
            except InputError as error:
                yield (*keys, "method"), str(error)
        yield from self._faults_of_terms()

    def unused_settings(self) -> Iterator[str]:
        """A warning for each entry that has a setting which its method does not use."""
        for keys, each in self._with_methods().items():
            for cause in _checked_method(self.models[each.model].kind, each):
                yield f"{'.'.join(map(str, keys))}: {cause}"

    def _with_methods(self) -> dict[Keys, Prediction | Fields]:
        return dict(self.predictions()) | {("fields", name): each for name, each in self.fields.items()}

    def _faults_of_terms(self) -> Iterator[tuple[Keys, str]]:
        """Terms go by the name of the entry that estimates them. No entry may be made from itself."""
        makers: dict[object, Keys] = {}
        for keys, each in self.predictions():
            if each.estimates_terms and makers.setdefault(keys[1], keys[:2]) != keys[:2]:
                yield (*keys, "station_terms"), f"a residual set and a catalogue both estimate terms as {keys[1]!r}"
        needs: TopologicalSorter[Keys] = TopologicalSorter()
        for keys, each in self.predictions():
            needs.add(keys[:2], ("catalogues", each.catalogue))
            if each.is_source_specific:
                if keys[0] == "residuals":
                    yield (*keys, "station_terms"), "source-specific terms are estimated by a relocation; give its name"
            elif each.station_terms in makers:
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


def _checked_method(kind: type[EarthModel], entry: Prediction | Fields) -> list[str]:
    """Raises if the model does not take the entry's method. Returns what is to be said of settings that go unused."""
    if isinstance(entry, Fields):
        return list(field_method(kind, entry).unused_in_field(entry))
    return list(unused_in_prediction(kind, entry))
