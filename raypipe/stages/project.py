"""A configuration's products: where each is kept, its settings, and whether its store is still what they say."""

import os
import shutil
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from raypipe.config.prediction import Prediction
from raypipe.config.schema import Config
from raypipe.files.stores import check_format, input_path
from raypipe.files.text import first_bytes
from raypipe.models.kinds import model_class
from raypipe.runtime.digests import FileDigests, digest, is_sealed
from raypipe.runtime.integrity import alterations, extent_on_disk, faults_of
from raypipe.solvers.methods import APPROXIMATE_METHODS, METHODS, Method, method_for, pick_method
from raypipe.version import code_digest

_AFTER_TRACING = {"corrections", "rays", "station_terms", "relative"}
_OF_TIMES = {"topography", "crust", "amplitudes"}
# For each stage: the folder that it writes to, the section of its settings, and the keys there that are not its own.
STAGES = {
    "model": ("models", "models", {"tolerance_s"}),
    "table": ("tables", "models", set()),
    "catalogue": ("catalogues", "catalogues", {"synthetic", "relocate"}),
    "synthetic": ("catalogues", "catalogues", set()),
    "joint_terms": ("station_terms", "relocations", set()),
    "events": ("events", "relocations", set()),
    "relocated": ("catalogues", "relocations", set()),
    "station_tables": ("station_tables", "residuals", _AFTER_TRACING | _OF_TIMES),
    "trace": ("arrivals", "residuals", _AFTER_TRACING),
    "median_terms": ("station_terms", "residuals", {"rays", "relative"}),
    "residuals": ("residuals", "residuals", {"rays"}),
    "rays": ("rays", "residuals", _AFTER_TRACING - {"rays"} | _OF_TIMES),
    "tomography": ("tomography", "tomography", set()),
    "fields": ("fields", "fields", set()),
}
PATH_KEYS = (
    "source",
    "reference",
    "picks",
    "stations",
    "events",
    "topography",
    "crust",
    "station_terms",
    "sources",
    "variogram",
    "differential",
)
REPORT = "report.html"


def private_folder(output: Path) -> Path:
    """Where a run keeps what is no product."""
    return output / ".raypipe"


def run_lock(output: Path) -> Path:
    return private_folder(output) / "lock"


def kept_tables(output: Path) -> Path:
    return private_folder(output) / "station_tables"


def label_of(stage: str, name: str) -> str:
    return REPORT if stage == "report" else f"{STAGES[stage][0]}/{name}"


class Project:
    def __init__(self, config: Config) -> None:
        self.config, self.output = config, Path(config.output)
        self.digests = FileDigests(private_folder(self.output) / "digests.json")
        self.kinds = {name: model.kind for name, model in config.models.items()}

    def names(self, stage: str) -> list[str]:
        """The products that a stage can make."""
        entries = getattr(self.config, STAGES[stage][1])
        if stage == "table":
            return [name for name in entries if self.kinds[name].stored_solver]
        if stage in ("catalogue", "synthetic"):
            return [name for name, each in entries.items() if (each.synthetic if stage == "synthetic" else each.picks)]
        if stage in ("joint_terms", "median_terms"):
            return [name for name, each in entries.items() if each.estimates_terms]
        if stage == "station_tables":
            return [name for name, each in entries.items() if self._method(each).tables and each.sweep_from != "events"]
        return [name for name, each in entries.items() if stage != "rays" or each.rays]

    def products(self) -> list[tuple[str, str]]:
        """The stage and the name of each store that a whole run makes."""
        return [(stage, name) for stage in STAGES for name in self.names(stage)]

    def targets(self) -> list[tuple[str, str]]:
        """All that a whole run makes: the stores, and the report if it is wanted."""
        return [*self.products(), *[("report", "report")] * self.config.report]

    def path(self, stage: str, name: str) -> Path:
        return self.output / (REPORT if stage == "report" else f"{label_of(stage, name)}.zarr")

    def scratch(self, stage: str, name: str) -> Path:
        """Where a product's job keeps what is unfinished."""
        return private_folder(self.output) / "work" / label_of(stage, name)

    def damage_mark(self, stage: str, name: str) -> Path:
        """A file that is there from when a store is found to be damaged until it is made again."""
        return self.scratch(stage, name) / "damaged"

    def mark_damaged(self) -> list[str]:
        """Check every store in full, since they share files. Returns the labels of those that must be made again."""
        for product in self.products():
            if (path := self.path(*product)).exists() and faults_of(path, check_format(path)):
                self.scratch(*product).mkdir(parents=True, exist_ok=True)
                self.damage_mark(*product).touch()
        return self.marked_damaged()

    def marked_damaged(self) -> list[str]:
        return [label_of(*product) for product in self.products() if self.damage_mark(*product).exists()]

    def forget(self) -> None:
        """Drop what earlier runs have left for all jobs to share."""
        self.digests.forget()
        if kept_tables(self.output).exists():
            shutil.rmtree(kept_tables(self.output))

    def settings(self, stage: str, name: str) -> dict[str, Any]:
        """The settings that a product depends on, with paths that stay true if the project is moved."""
        if stage == "report":
            return {"stores": [label_of(*product) for product in self.products()]}
        entry = getattr(self.config, STAGES[stage][1])[name]
        if stage == "table":
            return {"tolerance_s": entry.tolerance_s}
        settings = (entry.synthetic if stage == "synthetic" else entry).model_dump(
            mode="json", exclude=STAGES[stage][2]
        )
        if "topography" in settings:
            settings["topography"] = entry.used_topography
        for key in settings.keys() & PATH_KEYS if stage != "synthetic" else ():
            if isinstance(given := settings[key], list):
                settings[key] = list(map(self.config.portable, given))
            elif isinstance(given, str):
                settings[key] = self.config.portable(given)
        return dict(settings)

    def _method(self, entry: Prediction) -> Method:
        return pick_method(self.kinds[entry.model], entry)

    def modules(self, stage: str, name: str) -> list[str]:
        """Where the code that makes a product starts: at its stage, and at any solver that the stage calls."""
        config, methods = self.config, list[Method]()
        if stage == "fields":
            scheme = METHODS[config.fields[name].method].scheme
            return ["raypipe.stages.fields", *([scheme.module] if scheme else [])]
        if stage == "catalogue" and config.catalogues[name].relative_to:
            solver = method_for(model_class("radial"), "auto")
            return ["raypipe.stages.catalogue", "raypipe.prediction.relative", *solver.modules]
        if stage == "table":
            methods = [method_for(self.kinds[name], "auto")]
        elif stage == "synthetic" and (synthetic := config.catalogues[name].synthetic):
            methods = [method_for(self.kinds[synthetic.model], "auto")]
        elif stage in ("station_tables", "trace", "rays"):
            methods = [self._method(config.residuals[name])]
        elif stage == "tomography":
            methods = [self._method(config.residuals[config.tomography[name].residuals])]
        elif stage in ("joint_terms", "events"):
            own = self._method(config.relocations[name])
            methods = [own] if own.own_solver else [own, *(METHODS[each] for each in APPROXIMATE_METHODS)]
        return [f"raypipe.stages.{stage}", *(module for method in methods for module in method.modules)]

    def code(self, stage: str, name: str) -> str:
        """A digest of the code that makes a product."""
        pages = sorted((Path(__file__).parents[1] / "report").glob("templates/*")) if stage == "report" else []
        return digest(code_digest(*self.modules(stage, name)), "".join(page.read_text("utf-8") for page in pages))

    def state(self, stage: str, name: str, contents: Mapping[str, str | None], stores: list[str]) -> str:
        """A digest of what a product is made from: its settings, its code, the digests of its files, and stores."""
        states = {label: check_format(self.output / f"{label}.zarr").get("state") for label in stores}
        return digest(stage, self.settings(stage, name), self.code(stage, name), contents, states)

    def is_current(self, stage: str, name: str) -> bool:
        """Whether a product is whole, and was made from what its own record names, as that now is. No chunk is read."""
        if not self._has_its_state(stage, name) or self.damage_mark(stage, name).exists():
            return False
        if stage == "report":
            return True
        attrs = check_format(path := self.path(stage, name))
        return attrs["extent"] == extent_on_disk(path, attrs["checksums"]) and not alterations(path, attrs)

    def _has_its_state(self, stage: str, name: str) -> bool:
        path = self.path(stage, name)
        if stage == "report":
            state = self.state(stage, name, {}, self._upstream(stage, name))
            return path.is_file() and state.encode() in first_bytes(path, 1000)
        attrs = check_format(path)
        if "made_from" not in attrs or not is_sealed(attrs):
            return False
        files = {key: input_path(path, attrs, key) for key in attrs["made_from"]["files"]}
        if stage == "model":  # it may have gained a file, as a grid of S beside that of P
            files |= {self.config.portable(each): Path(each) for each in self.config.models[name].files}
        contents = {key: self.digests.of(str(file)) if file.exists() else None for key, file in files.items()}
        return bool(attrs["state"] == self.state(stage, name, contents, self._upstream(stage, name)))

    def _upstream(self, stage: str, name: str) -> list[str]:
        """The labels of the stores that a product was made from."""
        if stage == "report":
            return [label_of(*product) for product in self.products()]
        return list(check_format(self.path(stage, name))["made_from"]["stores"])

    def due(self) -> list[tuple[str, str]]:
        """What a run would make: each product that is not current, and each that is made from one that will change."""
        by_label = {label_of(*product): product for product in self.targets()}

        @cache
        def will_change(product: tuple[str, str]) -> bool:
            if not self._has_its_state(*product):
                return True
            return any(will_change(by_label[label]) for label in self._upstream(*product) if label in by_label)

        return [product for product in self.targets() if will_change(product) or not self.is_current(*product)]

    def folder_seen_from(self, store: Path) -> str:
        """The project's folder for a store's record: relative, if the two move together."""
        moves = not Path(self.config.portable(str(self.output))).is_absolute()
        return os.path.relpath(self.config.folder, store) if moves else str(self.config.folder)
