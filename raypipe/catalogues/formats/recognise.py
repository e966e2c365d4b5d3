"""Recognising a catalogue's format by its content, and the steps that follow every reader."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from raypipe.catalogues.codes import with_codes
from raypipe.catalogues.event_list import Events, event_format
from raypipe.catalogues.formats.comcat import COMCAT_HEADER, read_comcat
from raypipe.catalogues.formats.hypodd import HYPODD_EVENT, read_hypodd
from raypipe.catalogues.formats.hypoinverse import HYPOINVERSE_PICK, read_hypoinverse
from raypipe.catalogues.formats.isc_csv import ISC_CSV_HEADER, read_isc_csv
from raypipe.catalogues.formats.isc_ehb import ISC_EHB_LINE, read_isc_ehb
from raypipe.catalogues.formats.isf import ISF_MARK, read_isf
from raypipe.catalogues.formats.nonlinloc import NONLINLOC_EVENT, read_nonlinloc
from raypipe.catalogues.formats.nonlinloc_obs import NONLINLOC_PICK, read_observations
from raypipe.catalogues.formats.nordic import NORDIC_EVENT, read_nordic
from raypipe.catalogues.formats.quakemigrate import QUAKEMIGRATE_PICKS, read_quakemigrate_picks
from raypipe.catalogues.formats.quakeml import read_quakeml, read_seiscomp
from raypipe.catalogues.formats.sgt import SGT_TITLES, read_sgt
from raypipe.catalogues.formats.table import read_picks_table
from raypipe.catalogues.formats.through_obspy import read_catalog
from raypipe.catalogues.formats.tomoatt import TOMOATT_SOURCE, read_tomoatt
from raypipe.catalogues.formats.velest import VELEST_EVENT, read_velest
from raypipe.catalogues.picks import ALL_TYPES, complete
from raypipe.catalogues.possible import checked_picks
from raypipe.catalogues.stations.matching import Stations
from raypipe.catalogues.tally import PickTally
from raypipe.files.cells import container
from raypipe.files.inputs import Input
from raypipe.files.lines import Rows
from raypipe.files.refused import refuse_known
from raypipe.files.text import head_text
from raypipe.files.xml import root_name
from raypipe.phases import Naming
from raypipe.results.columns import Columns, blank


class Format(NamedTuple):
    name: str
    mark: str  # a pattern that one of the file's first lines has; for XML, the name of its root
    read: Callable[[Input], Iterator[Columns]]
    naming: Naming = "iaspei"
    depth_unit: str | None = "km"  # as the format's specification has it; None if its reader sees to the unit
    is_named_by_file: bool = False  # whether its event's identifier is the file's name


_CATALOG = Format("ObsPy's Catalog", "", read_catalog)
_XML = (Format("QuakeML", "quakeml", read_quakeml, depth_unit="m"), Format("SeisComP XML", "seiscomp", read_seiscomp))
_TEXT = (
    Format("ISC arrivals", ISC_CSV_HEADER, read_isc_csv, "isc"),
    Format("ISF", ISF_MARK, read_isf, "isc"),
    Format("ISC-EHB", ISC_EHB_LINE, read_isc_ehb),
    Format("hypoDD phases", HYPODD_EVENT, read_hypodd),
    Format("NonLinLoc hypocentres", NONLINLOC_EVENT, read_nonlinloc),
    Format("NonLinLoc observations", NONLINLOC_PICK, read_observations, depth_unit=None),
    Format("QuakeMigrate's picks", QUAKEMIGRATE_PICKS, read_quakemigrate_picks, depth_unit=None, is_named_by_file=True),
    Format("pyGIMLi's first breaks", SGT_TITLES, read_sgt, depth_unit=None),
    Format("Nordic", NORDIC_EVENT, read_nordic),
    Format("libcomcat phases", COMCAT_HEADER, read_comcat),
    Format("Hypoinverse archive", HYPOINVERSE_PICK, read_hypoinverse),
    Format("VELEST phases", VELEST_EVENT, read_velest),
    Format("TomoATT src_rec", TOMOATT_SOURCE, read_tomoatt),
)
# Of a line, this much tells its format.
_MARK_CHARACTERS = 1000


def recognise(source: Input) -> Format | None:
    """The format of an input; None for what can only be a table."""
    if source.content is not None:
        return _CATALOG if hasattr(source.content, "events") and not hasattr(source.content, "columns") else None
    if container(source.path) != "text":
        return None
    head = head_text(source.path, source.options.encoding)
    root, lines = root_name(head), [line[:_MARK_CHARACTERS] for line in head.split("\n")]
    if root == "seiscomp" and "<Inventory" in head and "<EventParameters" not in head:
        return None
    as_xml = (each for each in _XML if each.mark == root)
    return next(as_xml, None) or next((each for each in _TEXT if any(map(re.compile(each.mark).search, lines))), None)


def read_picks(source: Input, stations: Stations | None = None, events: Events | None = None) -> Iterator[Columns]:
    """An input's picks in at least one batch, in the input's order."""
    tally, unit = PickTally(), "line" if source.content is None and container(source.path) == "text" else "row"
    is_local = False
    batches = _batches(source, has_events=events is not None)
    for picks in events.given_to(source, batches) if events else batches:
        picks = picks if "origin_time" in picks else _without_origins(source, picks, stations)
        picks = with_codes(checked_picks(source, Rows(source.path, picks["line"], unit), picks))
        picks = complete(stations.locate(picks) if stations else picks)
        if len(picks["line"]) and is_local != (is_local := "event_x_km" in picks) and tally.picks:
            raise source.error("has some events in local km, and others on the globe")
        tally.add(picks)
        yield picks
    tally.tell(source)
    source.finish()


def _batches(source: Input, has_events: bool) -> Iterator[Columns]:
    known = recognise(source)
    source.note("format", known.name if known else "table of picks")
    if known is None:
        if listed := event_format(source):
            raise source.error(f"is {listed[0]}, which has no picks; give it as `events`, beside the picks")
        refuse_known(source, "a catalogue")
        yield from read_picks_table(source, has_events)
        return
    stated = source.options.depth_unit or known.depth_unit
    if known.depth_unit:
        source.note("units", f"depths in {stated}")
    scale = {("km", "m"): 1e-3, ("m", "km"): 1e3}.get((known.depth_unit or "", stated or ""))
    is_empty = True
    for picks in known.read(source):
        is_empty = False
        yield picks | {"event_depth_km": picks["event_depth_km"] * scale} if scale else picks
    if is_empty:
        yield complete({"phase": np.empty(0, object)})


def _without_origins(source: Input, picks: Columns, stations: Stations | None) -> Columns:
    """Such picks are in local km if their stations are."""
    source.note("origins", "none; give them as `events`, or let `relocate` find them")
    is_local = "station_latitude" not in picks and ("station_x_km" in picks or (stations and stations.is_local))
    names = ("origin_time", "event_x_km" if is_local else "event_latitude")
    return picks | {name: blank(len(picks["line"]), ALL_TYPES[name]) for name in names}


def common_naming(sources: Iterable[Input]) -> Naming:
    """How the files' phase names are meant: as the ISC has them only if every file is the ISC's."""
    return "isc" if all(known and known.naming == "isc" for known in map(recognise, sources)) else "iaspei"
