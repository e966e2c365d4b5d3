"""The commands that look into stores and inputs."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from raypipe.errors import file_error
from raypipe.files.stores import check_format, input_path, store_arrays, store_attrs, store_sizes

Store = Annotated[Path, typer.Argument(help="A .zarr folder that raypipe wrote.")]


def info(
    store: Annotated[Path, typer.Argument(help="A store, or a file of picks, events, stations or a model.")],
    role: Annotated[
        str | None, typer.Option("--as", help="picks, events, stations or model.  [default: by content]")
    ] = None,
    keywords: Annotated[list[str] | None, typer.Option("--set", help="A setting, as depth_unit=m; repeatable.")] = None,
) -> None:
    """Show how an input file is understood; or what a store holds, and what it was made from."""
    if "raypipe_version" in check_format(store) and not (role or keywords):
        _print_store(store)
        return
    from raypipe.api.inputs import accounts
    from raypipe.config.file import assigned
    from raypipe.report.terminal import printable

    for source in accounts(store, role, assigned(keywords or ())):
        facts = (f"  {label}: {text}" for label, text in source.facts.items() if text and label != "format")
        print(*map(printable, (f"{source.path}: {source.facts['format']}", *facts)), sep="\n")


def _print_store(store: Path) -> None:
    from raypipe.report.terminal import print_summary, printable

    attrs = store_attrs(store)
    lines = [
        f"{store}: {attrs['product']}, format version {attrs['format_version']}, raypipe {attrs['raypipe_version']}"
    ]
    lines += [f"dimensions: {store_sizes(store)}", f"variables: {', '.join(store_arrays(store))}", "settings:"]
    for label, settings in {**attrs["upstream_settings"], "this store": attrs["settings"]}.items():
        lines.append(f"  {label}: {json.dumps({key: value for key, value in settings.items() if value is not None})}")
    lines += ["inputs (SHA-256):", *(f"  {sum_}  {path}" for path, sum_ in attrs["inputs"].items())]
    if "measured_error_s" in attrs:
        lines.append(f"error: {attrs['measured_error_s']:.1e} s measured, {attrs['tolerance_s']:g} s allowed")
    print(*map(printable, lines), sep="\n")
    print_summary([store])


def verify(
    paths: Annotated[list[Path], typer.Argument(help="Stores, or output folders that hold them.")],
    inputs: Annotated[bool, typer.Option(help="Check the input files too.")] = True,
) -> None:
    """Check stores, their inputs and the kept station tables against their checksums."""
    from functools import cache

    from raypipe.report.terminal import printable
    from raypipe.runtime.digests import sha256

    present = cache(lambda path: sha256(path) if path.exists() else None)
    is_damaged = is_outdated = False
    for checked, faults, files in (found for path in paths for found in _checked(path)):
        changes = [
            f"the input {name} {'has changed' if found else 'is missing'}"
            for name, (file, sum_) in (files if inputs else {}).items()
            if (found := present(file)) != sum_
        ]
        print(printable(f"{checked}: {'; '.join(faults + changes) or 'ok'}"))
        is_damaged, is_outdated = is_damaged or bool(faults), is_outdated or bool(changes)
    if is_damaged:
        print("Move or delete what is damaged or edited, and `raypipe run` makes it again.")
    raise typer.Exit(int(is_damaged or is_outdated))


def _checked(path: Path) -> Iterator[tuple[Path, list[str], dict[str, tuple[Path, str]]]]:
    """Each store at or under a path, with its faults and each input's place and digest; then the kept tables."""
    from raypipe.runtime.cache import cached_files, matches_checksum
    from raypipe.runtime.integrity import faults_of
    from raypipe.stages.project import kept_tables

    stores = [path] if path.suffix == ".zarr" else sorted(path.glob("*.zarr")) + sorted(path.glob("*/*.zarr"))
    if not stores:
        raise file_error(path, None, "holds no stores")
    for store in stores:
        attrs = store_attrs(store) if store == path else check_format(store)
        files = {name: (input_path(store, attrs, name), sum_) for name, sum_ in attrs.get("inputs", {}).items()}
        yield store, faults_of(store, attrs), files
    tables = cached_files(kept_tables(path))
    damaged = [table for table in tables if not matches_checksum(table)]
    yield from ((table, ["the station table is damaged"], {}) for table in damaged)
    if tables and not damaged:
        yield kept_tables(path), [], {}
