"""The commands that set up and run the workflow."""

import os
import re
import shlex
import signal
import sys
import time
from contextlib import ExitStack, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from raypipe.cli.kernels import Cores, all_cores
from raypipe.errors import InputError, file_error
from raypipe.files.shipped import workflow_folder

if TYPE_CHECKING:
    from raypipe.stages.project import Project

# The files of each example. The first is its configuration.
_EXAMPLES = {"global": ("config.yaml",), "local": ("local_network.yaml", "crust.csv", "stations.csv")}


def init(
    folder: Annotated[Path, typer.Argument(help="Where to put the project.")] = Path(),
    example: Annotated[str, typer.Option(help="global, or local for a local network.")] = "global",
) -> None:
    """Write a working project to start from."""
    if example not in _EXAMPLES:
        raise InputError(f"--example is one of {', '.join(_EXAMPLES)}, not {example!r}")
    first, *others = _EXAMPLES[example]
    files = {first: folder / "config.yaml"} | {name: folder / name for name in others}
    if taken := [path for path in files.values() if path.exists() or path.is_symlink()]:
        raise file_error(taken[0], None, "exists already, and is left as it is")
    folder.mkdir(parents=True, exist_ok=True)
    for name, path in files.items():
        text = (workflow_folder() / "config" / name).read_text("utf-8")
        path.write_text(re.sub(r"(?m)^output: .*$", "output: results", text), "utf-8")
    print(f"Wrote {', '.join(map(str, files.values()))}. Next: raypipe run {shlex.quote(str(files[first]))}")


def run(
    config: Annotated[Path, typer.Argument(help="The configuration file.")] = Path("config.yaml"),
    cores: Cores = None,
    profile: Annotated[str | None, typer.Option(help="A Snakemake profile: `slurm`, or a folder.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", "-n", help="Only list what would be made.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Make everything again, taking nothing from before.")] = False,
) -> None:
    """Make whatever a configuration asks for and is not up to date."""
    from raypipe.runtime.cluster import ONE_THREAD

    with ExitStack() as restoring:
        restoring.callback(_restore_environment, dict(os.environ))
        os.environ.update(ONE_THREAD | {"RAYPIPE_CONFIG": str(config.absolute())})
        restoring.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, _stop))
        # These load numpy, which must find its number of threads set.
        from raypipe.config.file import load_config
        from raypipe.runtime.disk import lack_of_room
        from raypipe.runtime.locks import release_all
        from raypipe.stages.project import Project

        restoring.callback(release_all)
        project = Project(load_config(config))
        try:
            _run(project, cores, profile, dry_run, force)
        except OSError as error:
            if cause := lack_of_room(error, project.output):
                raise InputError(cause) from error
            raise


def _restore_environment(before: dict[str, str]) -> None:
    os.environ.clear()
    os.environ.update(before)


def _run(project: "Project", cores: int | None, profile: str | None, dry_run: bool, force: bool) -> None:
    from raypipe.files.warnings import warn
    from raypipe.limits.memory import keep_freed_memory
    from raypipe.report.terminal import print_summary
    from raypipe.runtime.locks import hold
    from raypipe.stages.compiling import compile_for
    from raypipe.stages.project import label_of, private_folder, run_lock

    for cause in project.config.unused_settings():
        warn(cause)
    if not dry_run:
        hold(run_lock(project.output), str(project.output))
    due = [label_of(*product) for product in (project.targets() if force else project.due())]
    print(f"To make: {', '.join(due)}" if due else "Nothing to be done.", file=sys.stderr, flush=True)
    if dry_run:
        return
    if force:
        project.forget()
    project.digests.save()
    if due:
        cores = cores or all_cores()
        if not profile and project.config.cluster.kind == "local":  # other nodes may have other processors
            compile_for(project, cores)
        keep_freed_memory()
        options = ["--cores", str(cores), "--directory", str(private_folder(project.output))]
        if profile:
            shipped = workflow_folder() / "workflow" / "profiles" / profile
            options += ["--profile", str(shipped if profile == "slurm" else Path(profile).absolute())]
        _run_and_repair(project, options + ["--forceall"] * force, remote=bool(profile))
        if unmade := project.due():
            raise InputError(
                f"{label_of(*unmade[0])} is still not up to date; an input may have changed during the run"
            )
    print_summary(project.path(*product) for product in project.products())
    if project.config.report:
        print(f"\nThe report is {project.path('report', 'report')}")


def _run_and_repair(project: "Project", options: list[str], remote: bool) -> None:
    """A job that meets a damaged store marks it and fails. The run then starts again, once for each such store."""
    from raypipe.runtime.disk import probe_room

    repaired = set(project.marked_damaged())
    while True:
        try:
            _snakemake(options, project.output / "logs", remote)
            return
        except InputError:
            probe_room(project.output)  # on a full disk, Snakemake cannot even log why it stopped
            if not (damaged := set(project.marked_damaged()) - repaired):
                raise
        repaired |= damaged
        print(f"Running again, to repair {', '.join(sorted(damaged))}.", file=sys.stderr, flush=True)


def _stop(*_: object) -> None:
    """Ctrl-C. A job's thread cannot be interrupted, and need not be: nothing that is unfinished is ever used."""
    import psutil

    print(
        "Stopped. What was finished is kept, and the same command goes on from there.", file=sys.__stderr__, flush=True
    )
    pipeline = getattr(sys.modules.get("raypipe.stages.pipeline"), "Pipeline", None)
    if pipeline and pipeline.latest and pipeline.latest.config.cluster.kind == "slurm":
        pipeline.latest.close()  # which cancels its jobs
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    os._exit(128 + signal.SIGINT)


def _snakemake(options: list[str], logs: Path, remote: bool) -> None:
    """Snakemake's own messages go to a log, and the jobs' to the terminal."""
    import snakemake.cli

    # Our own lock cannot go stale as Snakemake's can.
    options += ["--nolock", "--rerun-incomplete", "--scheduler", "greedy", "--force-use-threads"]
    logs.mkdir(exist_ok=True)
    log, started = logs / "snakemake.log", time.time() - 1
    if remote:  # Snakemake has jobs to cancel
        signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with log.open("w", buffering=1) as file, redirect_stderr(file), redirect_stdout(file):
            snakemake.cli.main(["--snakefile", str(workflow_folder() / "Snakefile"), *options])
    except SystemExit as end:
        if end.code:
            for path in logs.glob("*/*.log") if remote else ():
                _, failed, cause = path.read_text(errors="replace").rpartition(" error: ")
                if failed and path.stat().st_mtime >= started:
                    print(f"error: {cause}", end="", file=sys.stderr)
            raise InputError(f"the run stopped, and what it finished is kept; Snakemake's log is {log}") from None
