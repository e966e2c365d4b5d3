"""One job of a rule: what its stage is given, and the steps that the stages share."""

import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from raypipe.config.schema import Config
from raypipe.files.stores import FORMAT_VERSION, check_format, store_attrs
from raypipe.runtime.cluster import RunCluster
from raypipe.runtime.digests import digest
from raypipe.runtime.pieces import Work
from raypipe.runtime.progress import tell
from raypipe.runtime.runners import Runner, run_here
from raypipe.runtime.snapshots import Snapshot, from_unchanged, unchanged
from raypipe.runtime.writer import StoreWriter
from raypipe.stages.project import PATH_KEYS, Project, label_of
from raypipe.version import __version__

# The rules' names for inputs that are our own stores, and for files whose rows each chunk accounts for by itself.
_STORES = (
    "model",
    "solver",
    "catalogue",
    "tables",
    "arrivals",
    "residuals",
    "stores",
    "located",
    "terms",
    "crust_model",
)
_ROW_FILES = ("picks", "sources")
_TRACING_STAGES = ("station_tables", "trace", "rays", "tomography", "fields", "joint_terms", "events")
# Local workers take about this long to start and to load their kernels.
_CLUSTER_START_S = 5.0
# Threads share the interpreter, which leaves work for about so many.
_USEFUL_THREADS = 3


@dataclass(frozen=True)
class Task:
    project: Project
    stage: str
    name: str
    inputs: Mapping[str, Sequence[Path]]  # by the rule's names for them
    cores: int
    cluster: RunCluster
    afresh: bool = False  # whether to take nothing from an earlier store or an interrupted run
    # What a process keeps between a job's tasks is kept under this, so that no other job or run takes it.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def config(self) -> Config:
        return self.project.config

    @property
    def label(self) -> str:
        return label_of(self.stage, self.name)

    @property
    def output(self) -> Path:
        return self.project.path(self.stage, self.name)

    @property
    def scratch(self) -> Path:
        return self.project.scratch(self.stage, self.name)

    def input(self, name: str) -> Path:
        return self.inputs[name][0]

    def sha256_of(self, path: Path) -> str:
        return self.snapshots[path].sha256

    @cached_property
    def snapshots(self) -> dict[Path, Snapshot]:
        """The user's files, as they were before the job read any."""
        paths = {path: None for name, paths in self.inputs.items() if name not in _STORES for path in paths}
        return {path: Snapshot.of(path, self.project.digests) for path in paths}

    @cached_property
    def files(self) -> dict[str, Path]:
        """The user's files, by their portable names."""
        return {self.config.portable(str(path)): path for path in self.snapshots}

    @cached_property
    def upstream(self) -> dict[str, dict[str, Any]]:
        """The attributes of the stores that it reads, by their labels."""
        stores = (path for name in _STORES for path in self.inputs.get(name, ()))
        return {f"{store.parent.name}/{store.stem}": store_attrs(store) for store in stores}

    @property
    def _contents(self) -> dict[str, str]:
        return {name: self.sha256_of(path) for name, path in self.files.items()}

    @cached_property
    def state(self) -> str:
        return self.project.state(self.stage, self.name, self._contents, list(self.upstream))

    @cached_property
    def recipe(self) -> str:
        """A digest of all but the rows of picks or sources. A file counts by its content, and not by its name."""
        settings = {
            key: value for key, value in self.project.settings(self.stage, self.name).items() if key not in PATH_KEYS
        }
        own = {
            name: list(map(self.sha256_of, paths))
            for name, paths in self.inputs.items()
            if name not in (*_STORES, *_ROW_FILES)
        }
        return digest(
            self.stage,
            settings,
            own,
            self.project.code(self.stage, self.name),
            [each["recipe"] for each in self.upstream.values()],
        )

    def is_done(self) -> bool:
        has_same_inputs = self.stage == "report" or check_format(self.output).get("state") == self.state
        return has_same_inputs and self.project.is_current(self.stage, self.name)

    @contextmanager
    def writer(self) -> Iterator[StoreWriter]:
        """The job's store takes its place if the block ends without an error, and no input has changed meanwhile."""
        provenance = self._provenance()
        writer = StoreWriter(self.output, self.scratch, self.cores, self.afresh)
        try:
            with unchanged(self.snapshots.values()):
                yield writer
            writer.commit(provenance)
        finally:
            writer.abandon()

    def _provenance(self) -> dict[str, Any]:
        settings = self.project.settings(self.stage, self.name)
        earlier = self.upstream.items()
        return {
            "format_version": FORMAT_VERSION,
            "raypipe_version": __version__,
            "product": self.label.partition("/")[0],
            "settings": {key: value for key, value in settings.items() if key not in _ROW_FILES},
            "upstream_settings": {
                key: value
                for label, each in earlier
                for key, value in (each["upstream_settings"] | {label: each["settings"]}).items()
            },
            "project": self.project.folder_seen_from(self.output),
            "inputs": {name: sum_ for _, each in earlier for name, sum_ in each["inputs"].items()} | self._contents,
            "made_from": {"files": list(self.files), "stores": list(self.upstream)},
            "recipe": self.recipe,
            "state": self.state,
        }

    def add_rows(self, writer: StoreWriter, works: Sequence[Work], in_threads: bool = False) -> None:
        """Do the work wherever it ends soonest. `in_threads` says that its tasks can share a process."""
        own = {path for work in works for path in work.reads}
        shared = [path for path in self.snapshots if path not in own]
        works = [self._guarded(work, [*shared, *work.reads]) for work in works]
        left = writer.unfinished(works)
        if len(left) < len(works):
            tell(f"{self.label}: {len(works) - len(left)} of {len(works)} chunks are done already")
        writer.add_rows(works, self.runner([work.seconds for work in left], in_threads), self.label)

    def _guarded(self, work: Work, paths: Sequence[Path]) -> Work:
        """A piece outlives a failed job, so it too must be of the bytes that its key stands for."""
        return work._replace(make=partial(from_unchanged, [self.snapshots[path] for path in paths], work.make))

    def runner(self, seconds: Sequence[float], in_threads: bool = False) -> Runner:
        """For calls that take about so long."""
        threads = min(self.cores, _USEFUL_THREADS) if in_threads else 1
        is_spread = len(seconds) > 0 and self._is_for_cluster(sum(seconds), len(seconds), threads)
        return self.cluster.run if is_spread else partial(run_here, threads=threads)

    def _is_for_cluster(self, seconds: float, calls: int, threads: int) -> bool:
        settings = self.config.cluster
        if settings.kind != "local":  # the user has asked for it, and this may be a login node
            return self.stage in _TRACING_STAGES or seconds > _CLUSTER_START_S
        if settings.workers:
            return calls > 1 and min(settings.workers, self.cores) > 1
        saved = seconds / min(threads, calls) - seconds / min(self.cores, calls)
        return saved > (0 if self.cluster.is_started else _CLUSTER_START_S)
