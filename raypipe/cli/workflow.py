"""The commands that set up and run the workflow."""

import os
import re
import shlex
import socket
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from raypipe.errors import InputError, file_error
from raypipe.reading.shipped import workflow_folder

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
    config: Annotated[Path, typer.Argument(help="The configuration file.")],
    cores: Annotated[int | None, typer.Option("--cores", "-c", min=1, help="Cores to use.  [default: all]")] = None,
    profile: Annotated[str | None, typer.Option(help="A Snakemake profile: `slurm`, or a folder.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", "-n", help="Only list what would be made.")] = False,
) -> None:
    """Make whatever a configuration asks for and is not up to date."""
    from raypipe.config.file import load_config
    from raypipe.report.terminal import print_summary
    from raypipe.runtime.locks import hold
    from raypipe.stages.plan import Plan, private_folder, run_lock

    settings = load_config(config)
    output = Path(settings.output)
    if not dry_run:
        hold(run_lock(output), str(output))
    plan = Plan(settings)
    waiting = [job.label for job in plan.waiting()]
    print(f"To make: {', '.join(waiting)}" if waiting else "Nothing to be done.", file=sys.stderr, flush=True)
    if dry_run:
        return
    if waiting:
        available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        os.environ["RAYPIPE_CONFIG"] = str(config.absolute())
        options = ["--cores", str(cores or available)]
        if profile:
            shipped = workflow_folder() / "workflow" / "profiles" / profile
            options += ["--profile", str(shipped if profile == "slurm" else Path(profile).absolute())]
        _snakemake([*options, "--directory", str(private_folder(output))], output / "logs", remote=bool(profile))
        if unmade := Plan(settings).waiting():
            raise InputError(f"{unmade[0].label} is still not up to date; an input may have changed during the run")
    print_summary(plan.stores)
    if settings.report:
        print(f"\nThe report is {plan.jobs['report', 'report'].store}")


def _snakemake(options: list[str], logs: Path, remote: bool) -> None:
    """Snakemake's own messages go to the log. The stages speak to the terminal themselves, unless `remote`."""
    import snakemake.cli

    os.environ["RAYPIPE_RUN"] = f"{socket.gethostname()}:{os.getpid()}"
    # Our lock cannot go stale as Snakemake's can, and our stores say for themselves whether they are done.
    options += ["--nolock", "--rerun-incomplete", "--drop-metadata", "--scheduler", "greedy"]
    logs.mkdir(exist_ok=True)
    (log := logs / "snakemake.log").touch()
    started = log.stat().st_mtime
    try:
        with log.open("w", buffering=1) as file, redirect_stderr(file), redirect_stdout(file):
            snakemake.cli.main(["--snakefile", str(workflow_folder() / "Snakefile"), *options])
    except SystemExit as end:
        if not end.code:
            return
        for path in logs.glob("*/*.log") if remote else ():
            _, failed, cause = path.read_text(errors="replace").rpartition("\nerror: ")
            if failed and path.stat().st_mtime >= started:
                print(f"error: {cause}", end="", file=sys.stderr)
        raise InputError(f"the run stopped, and what it finished is kept; Snakemake's log is {log}") from None
