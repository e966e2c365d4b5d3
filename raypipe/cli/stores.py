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


# The products that each format can hold.
_FORMATS = {
    "csv": ("residuals", "catalogues", "arrivals", "events", "station_terms"),
    "parquet": ("residuals", "catalogues", "arrivals", "events", "station_terms"),
    "quakeml": ("residuals", "events", "catalogues"),
    "geojson": ("rays",),
    "vtk": ("rays",),
    "nonlinloc": ("fields",),
}


def export(
    store: Store,
    output: Annotated[Path, typer.Argument(help="The file to write; for fields, the start of the files' names.")],
    kind: Annotated[
        str | None, typer.Option("--format", "-f", help=f"{', '.join(_FORMATS)}, netcdf.  [default: by name]")
    ] = None,
) -> None:
    """Write picks or events as CSV, Parquet or QuakeML; rays as GeoJSON or VTK; fields for NonLinLoc; any as netCDF."""
    attrs = store_attrs(store)
    product = attrs["product"]
    fitting = [name for name, products in _FORMATS.items() if product in products] + ["netcdf"]
    kind = (kind or ("nonlinloc" if product == "fields" and output.suffix != ".nc" else output.suffix[1:])).lower()
    kind = {"xml": "quakeml", "qml": "quakeml", "nc": "netcdf"}.get(kind, kind)
    if kind not in fitting:
        raise file_error(store, None, f"holds {product}, which can be written as {' or '.join(fitting)}, not {kind!r}")
    if output.resolve().is_relative_to(store.resolve()):
        raise file_error(output, None, "lies inside the store")
    inputs = (input_path(store, attrs, name) for name in attrs.get("inputs", ()))
    if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
        raise file_error(output, None, "is an input of the store, and is left as it is")
    if kind == "netcdf":
        from raypipe.export.netcdf import write_netcdf

        written = write_netcdf(store, output)
    elif kind == "nonlinloc":
        from raypipe.export.nonlinloc import write_nonlinloc

        written = write_nonlinloc(store, output := output / store.stem if output.is_dir() else output)
    elif kind == "geojson":
        from raypipe.export.geojson import write_geojson

        written = write_geojson(store, output)
    elif kind == "quakeml":
        written = _as_quakeml(store, product, output)
    elif kind == "vtk":
        from raypipe.export.vtk import write_vtk

        written = write_vtk(store, output)
    else:
        from raypipe.export.tables import write_table

        written = write_table(
            store, output, kind == "csv", {"events": "event", "station_terms": "term"}.get(product, "pick")
        )
    print(f"{output}: {written}")


def _as_quakeml(store: Path, product: str, output: Path) -> str:
    from raypipe.export.quakeml import LOCATED, with_located, write_arrivals, write_origins
    from raypipe.runtime.arrays import array_names, read_columns, stream_columns

    if product == "events":
        names = [name for name in array_names(store, along="event") if name != "covariance"]
        return write_origins(stream_columns(store, names), output, f"the events of {store}")
    batches = stream_columns(store, array_names(store, along="pick"))
    if product == "catalogues":
        if "event_index" not in store_arrays(store):
            raise file_error(store, None, "is not relocated; write a residual set of it as QuakeML")
        events = read_columns(store, slice(None), LOCATED)
        batches = (with_located(picks, events) for picks in batches)
    return write_arrivals(batches, output, f"the {'picks' if product == 'catalogues' else product} of {store}")
