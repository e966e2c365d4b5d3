"""The jobs that a configuration asks for, each with a digest of all that its result depends on."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from raypipe.config.base import Section
from raypipe.config.schema import Config
from raypipe.reading.stores import FORMAT_VERSION, check_format
from raypipe.reading.text import first_bytes
from raypipe.runtime.digests import FileDigests, digest
from raypipe.version import __version__, code_digest

# The folder under the output that each stage writes to.
FOLDERS = {
    "model": "models",
    "table": "tables",
    "catalogue": "catalogues",
    "synthetic": "catalogues",
    "trace": "arrivals",
    "residuals": "residuals",
    "rays": "rays",
    "tomography": "tomography",
    "fields": "fields",
}


@dataclass(frozen=True)
class Job:
    """One product. Two jobs with the same `state` give the same result."""

    stage: str
    name: str
    output: Path
    settings: Mapping[str, Any]
    needs: tuple["Job", ...]
    inputs: Mapping[str, str]  # SHA-256 by path, those of the jobs before it included
    recipe: str  # the state less the files of picks or sources, which each chunk accounts for by itself
    state: str

    @property
    def label(self) -> str:
        return f"{FOLDERS[self.stage]}/{self.name}"

    @property
    def store(self) -> Path:
        return self.output / f"{self.label}.zarr"

    @property
    def scratch(self) -> Path:
        return private_folder(self.output) / "work" / self.label

    @property
    def provenance(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "raypipe_version": __version__,
            "product": FOLDERS[self.stage],
            "settings": self.settings,
            "upstream_settings": {job.label: job.settings for job in self.ancestors()},
            "inputs": self.inputs,
            "state": self.state,
        }

    def ancestors(self) -> Iterable["Job"]:
        for job in self.needs:
            yield from (*job.ancestors(), job)

    def is_done(self) -> bool:
        return check_format(self.store).get("state") == self.state


class Report(Job):
    """The page, which has its state in its head."""

    @property
    def label(self) -> str:
        return "report.html"

    @property
    def store(self) -> Path:
        return self.output / self.label

    def is_done(self) -> bool:
        return self.store.is_file() and self.state.encode() in first_bytes(self.store, 1000)


def private_folder(output: Path) -> Path:
    """Where a run keeps what is no product."""
    return output / ".raypipe"


def run_lock(output: Path) -> Path:
    return private_folder(output) / "lock"


class Plan:
    """Every job of a configuration, by stage and name."""

    def __init__(self, config: Config) -> None:
        self.config, self.output = config, Path(config.output)
        self.jobs: dict[tuple[str, str], Job] = {}
        self._digests = FileDigests(private_folder(self.output) / "digests.json")
        for name, model in config.models.items():
            prepared = self._add("model", name, _settings(model, without={"tolerance_s"}), files=model.files)
            if model.kind == "radial":
                self._add("table", name, {"tolerance_s": model.tolerance_s}, [prepared])
        for name, catalogue in config.catalogues.items():
            if catalogue.synthetic:
                self._add(
                    "synthetic", name, _settings(catalogue.synthetic), [self.solver_job(catalogue.synthetic.model)]
                )
            else:
                settings = _settings(catalogue, without={"picks", "synthetic"})
                self._add(
                    "catalogue", name, settings, files=[catalogue.stations, catalogue.events], rows=catalogue.picks
                )
        for name in config.residuals:
            self._add_residual_set(name)
        for name, grid in config.tomography.items():
            self._add("tomography", name, _settings(grid), [self.jobs["residuals", grid.residuals]])
        for name, fields in config.fields.items():
            needs = [self.jobs["model", fields.model]]
            self._add("fields", name, _settings(fields, without={"sources"}), needs, rows=[fields.sources])
        if config.report:
            shown = {"stores": [job.label for job in self.jobs.values()]}
            self._add("report", "report", shown, self.jobs.values(), kind=Report)
        self._digests.save()

    @property
    def stores(self) -> list[Path]:
        return [job.store for job in self.jobs.values() if job.stage in FOLDERS]

    def waiting(self) -> list[Job]:
        return [job for job in self.jobs.values() if not job.is_done()]

    def solver_job(self, model: str) -> Job:
        """The job whose store a solver for the model is made from."""
        return self.jobs.get(("table", model)) or self.jobs["model", model]

    def catalogue_job(self, name: str) -> Job:
        return self.jobs.get(("synthetic", name)) or self.jobs["catalogue", name]

    def _add_residual_set(self, name: str) -> None:
        each = self.config.residuals[name]
        needs = [self.catalogue_job(each.catalogue), self.solver_job(each.model)]
        arrivals = self._add("trace", name, _settings(each, without={"corrections", "rays"}), needs, [each.topography])
        self._add("residuals", name, _settings(each, without={"rays"}), [arrivals])
        if each.rays:
            self._add("rays", name, _settings(each, without={"corrections", "topography", "amplitudes"}), needs)

    def _add(
        self,
        stage: str,
        name: str,
        settings: dict[str, Any],
        needs: Iterable[Job] = (),
        files: Iterable[str | None] = (),
        rows: Iterable[str] = (),
        kind: type[Job] = Job,
    ) -> Job:
        needs = tuple(needs)
        own, row_files = ({path: self._digests.of(path) for path in paths if path} for paths in (files, rows))
        # A file counts by its content, so that moving a project recomputes nothing.
        placeless = {key: own.get(value, value) if isinstance(value, str) else value for key, value in settings.items()}
        code = code_digest(f"raypipe.stages.{stage}")
        recipe = digest(stage, placeless, list(own.values()), code, [job.recipe for job in needs])
        state = digest(recipe, list(row_files.values()), [job.state for job in needs])
        inputs = {path: sum_ for job in needs for path, sum_ in job.inputs.items()} | own | row_files
        self.jobs[stage, name] = kind(stage, name, self.output, settings, needs, inputs, recipe, state)
        return self.jobs[stage, name]


def _settings(section: Section, without: set[str] | None = None) -> dict[str, Any]:
    return section.model_dump(mode="json", exclude=without)
