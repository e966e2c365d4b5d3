"""Tables for the terminal."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from raypipe.files.stores import check_format

_PHASES_SHOWN = 15


def printable(text: str) -> str:
    """Text from a user's file, with nothing in it that a terminal would obey."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def print_table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The first column is text, and the others are numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for at, title in enumerate(titles):
        table.add_column(title, justify="right" if at else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(table, width=None if console.is_terminal else 200, crop=False)


def print_summary(stores: Iterable[Path]) -> None:
    """For each residual store: its picks, counts by status and flag, and residuals by phase. For events, the like."""
    for store in stores:
        if moved := check_format(store).get("relocation"):
            print(f"\n{store.stem}: {moved['events']:,} events in {store}")
            print("  status: " + ", ".join(f"{name} {count:,}" for name, count in moved["status"].items()))
            if "rms_after" in moved:
                before = f"{moved['rms_before']:.3f} s before, " if "rms_before" in moved else ""
                print(f"  median RMS: {before}{moved['rms_after']:.3f} s after")
        if not (summary := check_format(store).get("summary")):
            continue
        print(f"\n{store.stem}: {summary['picks']:,} picks in {store}")
        for heading in ("status", "flags"):
            if summary[heading]:
                print(f"  {heading}: " + ", ".join(f"{name} {count:,}" for name, count in summary[heading].items()))
        phases = list(summary["phases"].items())
        rows = [
            (name, f"{each['count']:,}", f"{each['median']:.2f}", f"{each['spread']:.2f}" * (each["count"] > 1))
            for name, each in phases
        ]
        if rest := phases[_PHASES_SHOWN:]:
            rows[_PHASES_SHOWN:] = [(f"{len(rest)} more", f"{sum(each['count'] for _, each in rest):,}", "", "")]
        if rows:
            print_table(("phase", "residuals", "median (s)", "spread (s)"), rows)
