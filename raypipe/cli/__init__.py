"""The command line. Each command imports what it needs when it runs, so that `--help` is quick."""

import gc
import logging
import sys
import warnings
from typing import Annotated

import typer

from raypipe.cli.export import export
from raypipe.cli.kernels import compile_kernels
from raypipe.cli.plot import plot
from raypipe.cli.query import time
from raypipe.cli.stores import info, verify
from raypipe.cli.table import table
from raypipe.cli.workflow import init, run
from raypipe.errors import InputError
from raypipe.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (init, run, time, table, export, info, verify):
    app.command()(command)
app.command("compile")(compile_kernels)
app.add_typer(plot, name="plot")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"raypipe {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Seismic travel times, rays and ISC-style residuals."""


def main() -> None:
    warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
    logging.getLogger("raypipe").addHandler(logging.StreamHandler())
    logging.getLogger("raypipe").setLevel(logging.INFO)
    try:
        app(prog_name="raypipe")
    except (InputError, OSError) as error:
        sys.exit(f"error: {error}")
    except MemoryError:
        sys.exit("error: there is not enough memory")
    finally:
        gc.freeze()  # or Python spends a second on its way out, in search of garbage among numba's objects
