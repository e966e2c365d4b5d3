"""The choices that are made once for a whole catalogue, so that its division into chunks changes no result."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raypipe.catalogues.events import EVENT_KEY, keys_of
from raypipe.catalogues.picks import map_axes
from raypipe.errors import InputError
from raypipe.files.warnings import warn
from raypipe.models.base import Model
from raypipe.phases import Naming, check_name
from raypipe.results.columns import Columns
from raypipe.settings.declaration import settings_of
from raypipe.settings.prediction import PredictionSettings, RelocationSettings, ResidualSettings
from raypipe.solvers.methods import APPROXIMATE_METHODS, METHODS, Method, pick_method


class CatalogueView(NamedTuple):
    """A catalogue in memory or in a store."""

    naming: Naming  # that of its format
    variables: Sequence[str]
    batches: Callable[[Sequence[str]], Iterable[Columns]]  # gives some of the variables, for all the picks

    @classmethod
    def of(cls, picks: Columns, naming: Naming) -> "CatalogueView":
        return cls(naming, list(picks), lambda names: [{name: picks[name] for name in names}])

    def position_names(self, end: str) -> list[str]:
        """The variables that place each pick's "event" or "station"."""
        height = "event_depth_km" if end == "event" else "station_elevation_m"
        return [*(f"{end}_{axis}" for axis in map_axes(self.variables)), height]

    def distinct_count(self, names: Sequence[str]) -> int:
        seen = np.empty(0, np.uint64)
        for columns in self.batches(names):
            seen = np.union1d(seen, keys_of(columns.values()))
        return len(seen)


def planned(settings: PredictionSettings, kind: type[Model], catalogue: CatalogueView) -> ResidualSettings:
    """The settings of a residual set or a relocation, with `naming`, `elevation` and `sweep_from` decided."""
    naming = settings.naming or catalogue.naming
    check_name("P", naming)
    if settings.identify and naming == "taup":
        raise InputError("`identify` gives IASPEI names, and cannot go with TauP's naming")
    method, given = pick_method(kind, settings), settings_of(ResidualSettings, settings)
    elevation = settings.elevation or ("plane_wave" if "isc" in (naming, catalogue.naming) else "traced")
    given = replace(given, naming=naming, elevation=elevation)
    if not method.sweeps:
        return replace(given, sweep_from=None)
    from_events = _sweeps_from_events(method, catalogue, isinstance(settings, RelocationSettings), given.sweep_from)
    return replace(given, sweep_from="events" if from_events else "stations")


def _sweeps_from_events(method: Method, catalogue: CatalogueView, is_relocation: bool, chosen: str | None) -> bool:
    """In a relocation they move, so only the stations can have tables."""
    if chosen:
        return chosen == "events"
    if method.always_tables or (is_relocation and method.tables):
        return False
    events = catalogue.distinct_count(EVENT_KEY if is_relocation else catalogue.position_names("event"))
    return events <= catalogue.distinct_count(catalogue.position_names("station"))


def has_wave(waves: str, phase: str) -> bool:
    """Whether a phase has a leg of one of some waves, "P" or "S", in the crust or the mantle."""
    return not phase.endswith("kmps") and any(wave in phase.upper() for wave in waves)


def warn_of_reference_waves(waves: str, catalogue: CatalogueView) -> None:
    """Say so if picks need the `reference_waves` of their model."""
    batches = catalogue.batches(["phase"]) if waves else ()
    if any(has_wave(waves, phase) for columns in batches for phase in set(columns["phase"])):
        warn(
            f"the model has no {waves} speeds of its own, so those legs have the times of its reference, and the flag "
            "correction_missing; `vp_vs` makes one wave's speeds from the other's"
        )


def traced_naming(settings: PredictionSettings) -> Naming:
    """An identified P is the mantle's branch, and not any first arrival."""
    return "isc" if settings.identify else settings.naming or "iaspei"


def approximate_method(model: Model, name: str) -> str | None:
    """The method that brings events near their origins, if theirs is slow."""
    if model.solver or name in APPROXIMATE_METHODS:
        return None
    if model.reference is not None and METHODS[name].on_reference:
        return "perturbation"
    return "fsm" if model.can_be_tabulated and not METHODS[name].tables else None
