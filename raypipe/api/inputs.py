"""How an input file is understood, whatever it holds."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from raypipe.catalogues.event_list import event_format, read_events
from raypipe.catalogues.formats.recognise import read_picks, recognise
from raypipe.catalogues.formats.table import EVENTS_TABLE, ONE_TABLE, PICKS_TABLE
from raypipe.catalogues.stations.recognise import is_station_list, read_stations
from raypipe.config.file import model_settings
from raypipe.errors import InputError
from raypipe.files.cells import find_header
from raypipe.files.inputs import Input
from raypipe.files.paths import find_files
from raypipe.files.refused import refuse_known
from raypipe.files.shipped import standard_model_file
from raypipe.files.text import first_bytes, head_text
from raypipe.models.account import describe_model
from raypipe.models.formats.kinds import LAYER_COLUMNS, LAYERS, NODES, TAUP, is_named_as_a_model, model_format
from raypipe.models.load import model_with_account
from raypipe.settings.declaration import checked
from raypipe.settings.files import CatalogueSettings, TextSettings

ROLES = ("picks", "events", "stations", "model")


def accounts(path: Path, role: str | None, settings: Mapping[str, Any]) -> list[Input]:
    """Read a file whole, and give its account, after those of the `stations` and `events` among the settings."""
    if role not in (None, *ROLES):
        raise InputError(f"--as is one of {', '.join(ROLES)}, not {role!r}")
    role = role or _role(Input.of(path, checked(TextSettings, {"encoding": settings.get("encoding")})), settings)
    if role == "model":
        entry = model_settings(str(path), settings)
        model, source = model_with_account(entry.source, entry.settings)
        describe_model(source, model)
        return [source]
    lists = {name: settings[name] for name in ("stations", "events") if name in settings}
    options = checked(CatalogueSettings, {name: value for name, value in settings.items() if name not in lists})
    source = Input.of(path, options)
    if role != "picks":
        return [(read_stations(source) if role == "stations" else read_events([source])).source]
    stations = read_stations(Input.of(str(lists["stations"]), options)) if "stations" in lists else None
    events = (
        read_events([Input.of(each, options) for each in find_files([str(lists["events"])])])
        if "events" in lists
        else None
    )
    for _ in read_picks(source, stations, events):
        pass
    return [*(each.source for each in (stations, events) if each), source]


def _role(source: Input, settings: Mapping[str, Any]) -> str:
    path = source.path
    if path.is_dir() or is_named_as_a_model(path) or (standard_model_file(str(path)) and not path.exists()):
        return "model"
    if first_bytes(path, 4).startswith((b"CDF", b"\x89HDF", b"\x93NUM")) or "columns" in settings:
        return "model"
    if recognise(source) or settings.keys() & {"stations", "events"}:
        return "picks"
    if event_format(source):
        return "events"
    if "station_columns" in settings or is_station_list(source, surely=True):
        return "stations"
    refuse_known(source, "picks, events, stations or a model")
    of_picks = {match.column.name for match in find_header(source, ONE_TABLE).matches}
    for role, columns in (("picks", ONE_TABLE), ("picks", PICKS_TABLE[1:]), ("events", EVENTS_TABLE)):
        if not find_header(source, columns).lacks(columns):
            return "picks" if {"station", "phase"} <= of_picks else role
    known = model_format(source)
    if known in (TAUP, LAYERS, NODES) and is_station_list(source, surely=False):
        return "stations"
    if known not in (TAUP, LAYERS):
        return "model"
    if len(of_picks) > 4:
        return "picks"
    if known == LAYERS and not any(match.column.name[0] == "v" for match in find_header(source, LAYER_COLUMNS).matches):
        raise source.error(
            "has the columns of neither picks, events, stations nor a model; a model without a header needs `columns`"
        )
    if known == TAUP and not re.search(r"(?m)^\s*[-+.]?\d", head_text(path, source.options.encoding)):
        raise source.error("is in no format of picks, events, stations or models that raypipe reads")
    return "model"
