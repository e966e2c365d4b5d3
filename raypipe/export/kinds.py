"""The names of the formats that results are exported in. The command line reads these without loading a writer."""

from pathlib import Path

CATALOGUE_FORMATS = ("quakeml", "hypodd", "nonlinloc", "velest", "isf", "skhash")
_TABLES = ("csv", "parquet")
FORMATS_OF_PRODUCTS = {
    "residuals": (*_TABLES, *CATALOGUE_FORMATS),
    "catalogues": (*_TABLES, *CATALOGUE_FORMATS),
    "events": (*_TABLES, "quakeml"),
    "arrivals": _TABLES,
    "station_terms": _TABLES,
    "rays": ("geojson", "vtk"),
    "fields": ("nonlinloc",),
}
# What some writers add to the name of their file, for the files that go with it.
STATION_FILE, NUMBERS_FILE = ".stations", ".events"
_OF_SUFFIXES = {
    "xml": "quakeml",
    "qml": "quakeml",
    "nc": "netcdf",
    "pha": "hypodd",
    "obs": "nonlinloc",
    "cnv": "velest",
}


def format_named(given: str | None, path: Path) -> str:
    name = (given or path.suffix[1:]).lower()
    return _OF_SUFFIXES.get(name, name)
