"""What the Snakemake rules need of the plan.

Snakemake deletes a rule's outputs before it runs, and an earlier result must outlive a failed run.
So a rule's output is a marker, and the stage itself replaces the store. A marker whose store is
missing or out of date is removed before Snakemake looks at it.
"""

import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from raypipe.config.file import checked_config, load_config
from raypipe.config.schema import Config
from raypipe.errors import InputError
from raypipe.reading.shipped import workflow_folder
from raypipe.report.terminal import print_summary
from raypipe.runtime.files import replacing
from raypipe.runtime.locks import hold
from raypipe.stages.plan import Job, Plan, private_folder, run_lock

# The stages that spread their chunks over a cluster.
_PARALLEL = ("catalogue", "trace", "residuals", "rays", "tomography", "fields")


class Rules:
    """Paths, resources and hooks for the rules of one workflow."""

    def __init__(self, workflow: Any, settings: Mapping[str, Any]) -> None:
        self.plan, self._cores = Plan(_configuration(workflow, settings)), workflow.resource_settings.cores or 1
        self._private, self._leads = private_folder(self.plan.output), workflow.is_main_process
        # Snakemake would take braces in a path for wildcards, so it gets as little of the path as can be.
        self._nearby = Path(os.path.relpath(self.plan.output))
        if "{" in str(self._nearby) or "}" in str(self._nearby):
            raise InputError(f"Snakemake cannot write to {self._nearby}, for its braces; use `raypipe run`")
        self._text = self.plan.config.model_dump_json()
        os.environ["RAYPIPE_PYTHON"] = sys.executable
        if self._leads and (self._private.exists() or _is_module(workflow)):  # a module has no hooks
            self.start()
            for job in self.plan.waiting():
                self._marker(job).unlink(missing_ok=True)

    def start(self) -> None:
        """Take the output folder, and leave the checked configuration in it for the stages."""
        hold(run_lock(self.plan.output), str(self.plan.output))
        path = self._private / "config.json"
        if not path.exists() or path.read_text() != self._text:
            with replacing(path) as draft:
                draft.write_text(self._text)

    def finish(self) -> None:
        if "RAYPIPE_RUN" not in os.environ:  # `raypipe run` prints it, even when there was nothing to do
            print_summary(self.plan.stores)

    def _marker(self, job: Job) -> Path:
        return private_folder(self._nearby) / "done" / job.stage / job.name

    @property
    def targets(self) -> Callable[[Any], list[str]]:
        return lambda _: [str(self._marker(job)) for job in self.plan.jobs.values()]

    def needs(self, stage: str) -> Callable[[Any], list[str]]:
        return lambda wildcards: [str(self._marker(job)) for job in self.plan.jobs[stage, wildcards.name].needs]

    def marker(self, stage: str) -> str:
        return str(private_folder(self._nearby) / "done" / stage / "{name}")

    def log(self, stage: str) -> str:
        return str(self._nearby / "logs" / stage / "{name}.log")

    def threads(self, stage: str) -> int:
        """A stage keeps as many cores busy as it starts local workers."""
        cluster = self.plan.config.cluster
        return (cluster.workers or self._cores) if stage in _PARALLEL and cluster.kind == "local" else 1

    def memory_mb(self, stage: str) -> Callable[..., int]:
        return lambda wildcards, threads: self.plan.config.cluster.process_memory_mb * (threads + (stage in _PARALLEL))


def _configuration(workflow: Any, settings: Mapping[str, Any]) -> Config:
    """From `raypipe run`; from `--configfile` and `--config`; or from a workflow that uses ours as a module."""
    if "RAYPIPE_CONFIG" in os.environ:
        return load_config(Path(os.environ["RAYPIPE_CONFIG"]))
    files = [Path(path) for path in workflow.overwrite_configfiles or ()]
    if _is_module(workflow):
        return checked_config(settings, Path("Snakefile"))
    if len(files) > 1:
        return checked_config(settings, files[-1])
    default = workflow_folder() / "config" / "config.yaml"
    return load_config(files[0] if files else default, workflow.config_settings.config)


def _is_module(workflow: Any) -> bool:
    return bool(workflow.modifier.base_snakefile)
