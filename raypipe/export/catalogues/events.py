"""A catalogue as the writers take it: batches of whole events, from memory or from a store."""

import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from raypipe.catalogues.events import EVENT_KEY, STATION_KEY, event_keys
from raypipe.catalogues.picks import ALL_TYPES, map_axes
from raypipe.errors import InputError
from raypipe.numerics.kernel import Integers
from raypipe.results.columns import Columns, blank, by_text, numbered, take

# What a relocation says of an origin. With picks, each has a copy, whose name starts with `located_`.
LOCATED = (
    *("status", "depth_held", "origin_time_error", "depth_error_km", "rms_after", "pick_count", "station_count", "gap"),
    *("ellipse_major_km", "ellipse_minor_km", "ellipse_azimuth", "covariance"),
)
_SURVEYED = (*EVENT_KEY, *STATION_KEY, "station_elevation_m")


@dataclass(frozen=True)
class Events:
    """The picks of some events, one event after another. A variable that the catalogue lacks is blank."""

    picks: Columns  # with `event_number` and `pick_number`, which count from 0 through the whole catalogue

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self.picks:
            return self.picks[name]
        return blank(len(self.picks["event_number"]), ALL_TYPES.get(name, np.dtype(float)))

    @property
    def starts(self) -> Integers:
        return np.flatnonzero(np.diff(self["event_number"], prepend=-1))

    @property
    def origins(self) -> "Events":
        """A row for each event."""
        return self.only(self.starts)

    def only(self, rows: np.ndarray) -> "Events":
        return Events(take(self.picks, rows))

    def for_each_pick(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, np.diff(self.starts, append=len(self["event_number"])))

    def gathered(self, text: pa.Array) -> pa.Array:
        """For each event, the texts of its picks joined."""
        return pc.binary_join(pa.ListArray.from_arrays(np.append(self.starts, len(text)), text), "")

    def weights(self) -> np.ndarray:
        """1 unless the file or a relocation gives another; 0 for a pick that is not defining."""
        return np.where(self["time_defining"] == 0, 0.0, np.nan_to_num(self["weight"], nan=1.0))


@dataclass(frozen=True)
class Catalogue:
    label: str  # for messages, such as "the picks of a.zarr"
    variables: Container[str]
    parts: Callable[[Container[str] | None], Iterable[Columns]]  # each of whole events, with some variables or all

    def batches(self, names: Container[str] | None = None) -> Iterator[Events]:
        events = picks = 0
        for part in self.parts(names):
            event, firsts = numbered(event_keys(part))
            order = np.argsort(event, kind="stable")
            numbers = {"event_number": events + event[order], "pick_number": picks + np.arange(len(order))}
            yield Events(take(part, order) | numbers)
            events, picks = events + len(firsts), picks + len(order)

    @property
    def is_local(self) -> bool:
        return map_axes(self.variables) != ("latitude", "longitude")

    def require_latitudes(self, format_name: str) -> None:
        if self.is_local:
            raise InputError(f"{self.label} are in local km, and {format_name} needs latitudes and longitudes")

    @property
    def station_variables(self) -> list[str]:
        return [*STATION_KEY, *(f"station_{axis}" for axis in map_axes(self.variables)), "station_elevation_m"]

    @cached_property
    def survey(self) -> tuple[np.ndarray, pd.DataFrame]:
        """The identifier of each event, and each distinct row of the `station_variables`."""
        identifiers, stations = [np.empty(0, object)], pd.DataFrame(columns=self.station_variables)
        for batch in self.batches({*_SURVEYED, *self.station_variables}):
            identifiers.append(batch["event_id"][batch.starts])
            own = pd.DataFrame({name: batch[name] for name in self.station_variables})
            stations = (pd.concat([stations, own]) if len(stations) else own).drop_duplicates()
        return np.concatenate(identifiers), stations.reset_index(drop=True)

    def event_names(self, spelling: Callable[[str], str]) -> np.ndarray:
        """By event number: the identifiers as a format can spell them, with no two alike."""
        return distinct(by_text(spelling, self.survey[0]))


def escaped(name: str) -> str:
    """A name of ASCII letters, digits and `_.-~` alone. Different names stay different."""
    return re.sub(r"[^A-Za-z0-9_.-]", lambda sign: f"~{ord(sign[0]):x}~", name) or "~"


def distinct(names: np.ndarray, joint: str = "~") -> np.ndarray:
    """A name that comes again is given a number."""
    repeats = np.flatnonzero(pd.Series(names).duplicated())
    names, taken, counts = names.copy(), set(names) if len(repeats) else set(), Counter[str]()
    for row in repeats:
        name = names[row]
        while names[row] in taken:
            counts[name] += 1
            names[row] = f"{name}{joint}{counts[name] + 1}"
        taken.add(names[row])
    return names


def with_located(picks: Columns, events: Columns) -> Columns:
    """Relocated picks with what is said of their origins. Unless they have residuals, the relocation's serve."""
    copies = {f"located_{name}": events[name][picks["event_index"]] for name in LOCATED}
    used = {"weight": picks["location_weight"], "time_defining": np.sign(picks["location_weight"])}
    return {"residual": picks["residual_after"]} | picks | copies | used


def in_memory(picks: Columns) -> Catalogue:
    return Catalogue("the picks", picks, lambda names: [picks])
