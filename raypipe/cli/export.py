"""The command that writes a store in another program's format."""

from pathlib import Path
from typing import Annotated

import typer

from raypipe.cli.stores import Store
from raypipe.errors import file_error
from raypipe.export.kinds import CATALOGUE_FORMATS, FORMATS_OF_PRODUCTS, NUMBERS_FILE, STATION_FILE, format_named
from raypipe.files.stores import input_path, store_attrs

_FORMATS = ", ".join(dict.fromkeys(name for names in FORMATS_OF_PRODUCTS.values() for name in names))


def export(
    store: Store,
    output: Annotated[Path, typer.Argument(help="The file to write; for fields, the start of the files' names.")],
    kind: Annotated[str | None, typer.Option("--format", "-f", help=f"{_FORMATS}, netcdf.  [default: by name]")] = None,
) -> None:
    """Write picks or events as tables or catalogues; rays as GeoJSON or VTK; fields for NonLinLoc; any as netCDF."""
    attrs = store_attrs(store)
    product = attrs["product"]
    fitting = [*FORMATS_OF_PRODUCTS.get(product, ()), "netcdf"]
    kind = format_named(kind or ("nonlinloc" if product == "fields" and output.suffix != ".nc" else None), output)
    if kind not in fitting:
        raise file_error(store, None, f"holds {product}, which can be written as {' or '.join(fitting)}, not {kind!r}")
    if output.resolve().is_relative_to(store.resolve()):
        raise file_error(output, None, "lies inside the store")
    inputs = [input_path(store, attrs, name) for name in attrs.get("inputs", ())]
    for each in (Path(f"{output}{suffix}") for suffix in ("", STATION_FILE, NUMBERS_FILE)):
        if each.exists() and any(path.exists() and each.samefile(path) for path in inputs):
            raise file_error(each, None, "is an input of the store, and is left as it is")
    if kind == "netcdf":
        from raypipe.export.netcdf import write_netcdf

        written = write_netcdf(store, output)
    elif product == "fields":
        from raypipe.export.nonlinloc import write_nonlinloc

        written = write_nonlinloc(store, output := output / store.stem if output.is_dir() else output)
    elif kind == "geojson":
        from raypipe.export.geojson import write_geojson

        written = write_geojson(store, output)
    elif kind in CATALOGUE_FORMATS:
        from raypipe.export.catalogues.formats import write_as
        from raypipe.stages.exported import stored_catalogue

        written = write_as(kind, stored_catalogue(store, product), output)
    elif kind == "vtk":
        from raypipe.export.vtk import write_vtk

        written = write_vtk(store, output)
    else:
        from raypipe.export.tables import write_table

        written = write_table(
            store, output, kind == "csv", {"events": "event", "station_terms": "term"}.get(product, "pick")
        )
    print(f"{output}: {written}")
