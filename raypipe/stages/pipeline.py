"""What the Snakemake rules call: paths, settings and resources, and the one function that runs a job."""

import atexit
import importlib
import os
import re
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

from raypipe.config.file import checked_config, load_config
from raypipe.config.schema import Config
from raypipe.errors import InputError
from raypipe.files.shipped import workflow_folder
from raypipe.files.warnings import warn
from raypipe.report.terminal import print_summary
from raypipe.runtime.cluster import RunCluster
from raypipe.runtime.locks import hold
from raypipe.stages.jobs import run_job, speak_to_terminal
from raypipe.stages.project import REPORT, Project, label_of, private_folder, run_lock
from raypipe.stages.task import Task

OfWildcards = Callable[[Any], Any]


class Pipeline:
    latest: ClassVar["Pipeline | None"] = None  # for `raypipe run`, which starts Snakemake in its own process

    def __init__(self, workflow: Any, settings: Mapping[str, Any]) -> None:
        self.config = _configuration(workflow, settings)
        self.project, self._workflow = Project(self.config), workflow
        self.output = self.nearby(self.config.output)
        if "{" in self.output or "}" in self.output:
            raise InputError(f"Snakemake cannot write to {self.output}, for its braces; use `raypipe run`")
        self._cores = workflow.resource_settings.cores or 1
        self._cluster = RunCluster(self.config.cluster, self._cores, private_folder(self.project.output) / "cluster")
        atexit.register(self.close)
        speak_to_terminal()
        self.targets = [self.path(*product) for product in self.project.targets()]
        self._trigger = cache(self._trigger_of)
        _spare_backups().add(self.project.output)
        if "RAYPIPE_CONFIG" not in os.environ and workflow.is_main_process:  # `raypipe run` has said so already
            for cause in self.config.unused_settings():
                warn(cause)
        Pipeline.latest = self

    def trigger(self, stage: str) -> OfWildcards:
        """An input of every rule: a file that is written anew whenever the rule's product is out of date.

        Snakemake goes by dates. It does not look inside a store, it does not notice a change in an imported module, and
        what it has recorded may be in another working directory. So the store's own record decides.
        """
        return lambda wildcards: self._trigger(stage, wildcards.get("name", "report"))

    def _trigger_of(self, stage: str, name: str) -> str:
        path = private_folder(self.project.output) / "triggers" / label_of(stage, name)
        is_stale = self._workflow.is_main_process and not self.project.is_current(stage, name)
        if is_stale or not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(uuid.uuid4().hex)  # Snakemake passes over a newer file whose content is the same
            if is_stale:
                _date_back(self.project.path(stage, name))
            else:
                os.utime(path, (0, 0))
        self.project.digests.save()
        return self.nearby(path)

    def nearby(self, path: str | Path) -> str:
        """A path as Snakemake gets it: relative if it moves with the project, so that its records stay true."""
        stays = Path(self.config.portable(str(path))).is_absolute() or self.config.portable(str(path)).startswith(
            "obspy:"
        )
        return str(path) if stays and not Path.cwd().is_relative_to(self.config.output) else os.path.relpath(path)

    def path(self, stage: str, name: str) -> str:
        return f"{self.output}/{REPORT if stage == 'report' else label_of(stage, name) + '.zarr'}"

    def files(self, given: str | Sequence[str] | None) -> list[str]:
        """None, one or several of the user's files."""
        return [self.nearby(path) for path in ([given] if isinstance(given, str) else given or ())]

    def stores(self, stage: str, name: object) -> list[str]:
        """The store that a stage makes under a name, if it makes one."""
        return [self.path(stage, each) for each in self.project.names(stage) if each == name]

    def solver(self, model: str) -> str:
        """The store that a model's solver is made from: that of its reference rays, or else the model's own."""
        return self.path("table" if self.project.kinds[model].stored_solver else "model", model)

    def names(self, stage: str) -> str:
        """A pattern for the names of a stage's products."""
        names = [] if stage == "report" else self.project.names(stage)
        return "|".join(map(re.escape, names)) or "(?!)"

    @property
    def all_cores(self) -> int:
        """A stage that works in chunks keeps as many cores busy as it has local workers."""
        cluster = self.config.cluster
        return (cluster.workers or self._cores) if cluster.kind == "local" else 1

    def memory_mb(self, wildcards: Any, threads: int) -> int:
        return self.config.cluster.process_memory_mb * (threads + (threads > 1))

    def run(self, stage: str, wildcards: Any, inputs: Any, threads: int, log: Any) -> None:
        named = {
            name: [Path(path).resolve() for path in ([given] if isinstance(given, str) else given)]
            for name, given in inputs.items()
            if name != "trigger"
        }
        afresh = bool(os.environ.get("RAYPIPE_FORCED"))
        task = Task(self.project, stage, wildcards.get("name", "report"), named, threads, self._cluster, afresh)
        run_job(task, Path(log[0]).resolve())

    def start(self) -> None:
        hold(run_lock(self.project.output), str(self.project.output))
        asked = self._workflow.dag_settings
        os.environ["RAYPIPE_FORCED"] = "1" * bool(asked.forceall or asked.forcerun or asked.forcetargets)
        if asked.forceall:
            self.project.forget()
        # Jobs in two threads can enter dask by two of its modules at once, and one then finds it half imported.
        importlib.import_module("dask")

    def finish(self) -> None:
        self.close()
        if "RAYPIPE_CONFIG" not in os.environ:  # `raypipe run` prints it, even when there was nothing to do
            print_summary(self.project.path(*product) for product in self.project.products())

    def close(self) -> None:
        self._cluster.close()


def _date_back(product: Path) -> None:
    """Snakemake would never make again an output that is dated in the future, or at 0 as some archives have it."""
    for dated in (product, product / ".snakemake_timestamp"):
        if dated.exists() and not 0 < dated.stat().st_mtime < time.time():
            os.utime(dated, (1, 1))


@cache
def _spare_backups() -> set[Path]:
    """Keep Snakemake from copying our stores before a job, and back after one that fails. Returns the output folders.

    It does so for each output that is marked `update`, and has no option against it. A store takes its place only when
    it is whole, so the copy is not needed; it would double the disk, and on a full one would put half a store in the
    place of a whole. This is the one private part of Snakemake that we change: see its upper bound in pyproject.toml.
    """
    from snakemake.persistence import FileBackupMixin

    restore, outputs = FileBackupMixin.restore_output, set[Path]()

    def is_ours(path: Path) -> bool:
        return any(map(path.resolve().is_relative_to, outputs)) and (path.suffix == ".zarr" or path.name == REPORT)

    FileBackupMixin.backup_output = _unless(is_ours, FileBackupMixin.backup_output)
    FileBackupMixin.restore_output = lambda self, path: is_ours(path) or restore(self, path)
    FileBackupMixin.cleanup_backup = _unless(is_ours, FileBackupMixin.cleanup_backup)
    return outputs


def _unless(is_ours: Callable[[Path], bool], method: Callable[..., None]) -> Callable[..., None]:
    return lambda self, path: None if is_ours(path) else method(self, path)


def _configuration(workflow: Any, settings: Mapping[str, Any]) -> Config:
    """From `raypipe run`; from `--configfile` and `--config`; or from a workflow that uses ours as a module."""
    if "RAYPIPE_CONFIG" in os.environ:
        return load_config(Path(os.environ["RAYPIPE_CONFIG"]))
    files = [Path(path) for path in workflow.overwrite_configfiles or ()]
    if workflow.modifier.base_snakefile:
        return checked_config(settings, Path("Snakefile"))
    if len(files) > 1:
        return checked_config(settings, files[-1])
    default = workflow_folder() / "config" / "config.yaml"
    return load_config(files[0] if files else default, workflow.config_settings.config)
