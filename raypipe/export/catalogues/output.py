"""The files that a writer fills, the fields of their lines, and the count of what they cannot hold."""

from collections import Counter
from collections.abc import Container, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raypipe.catalogues.details import DETAIL_TYPES
from raypipe.errors import file_error
from raypipe.export.catalogues.events import Catalogue, Events
from raypipe.files.warnings import warn
from raypipe.phases.expected import direct_wave
from raypipe.results.columns import by_text, is_blank
from raypipe.results.status import Flag
from raypipe.runtime.files import replacing

Text: TypeAlias = pa.Array | str


def joined(*parts: Text) -> pa.Array:
    """Null wherever a part is."""
    return pc.binary_join_element_wise(*parts, "")


def words(*parts: Text) -> pa.Array:
    """A line of them."""
    return joined(pc.binary_join_element_wise(*parts, " "), "\n")


def strings(values: np.ndarray) -> pa.Array:
    return pa.array(values, pa.string())


def decimal(values: np.ndarray, places: int) -> pa.Array:
    """With so many decimal places; blank where there is no value."""
    is_known = np.abs(values) < 10.0 ** (18 - places)
    units = np.round(np.where(is_known, values, 0) * 10.0**places).astype(np.int64)
    text = joined(strings(np.where(units < 0, "-", "")), pa.array(np.abs(units) // 10**places).cast(pa.string()))
    if places:
        text = joined(text, ".", pc.utf8_lpad(pa.array(np.abs(units) % 10**places).cast(pa.string()), places, "0"))
    return pc.if_else(is_known, text, pa.array(values, from_pandas=True).cast(pa.string()).fill_null(""))


def rounded(times: np.ndarray, places: int) -> np.ndarray:
    """To so many decimal places of a second."""
    step = 10 ** (6 - places)
    return np.where(
        np.isnat(times), times, ((times.astype("M8[us]").view(np.int64) + step // 2) // step * step).view("M8[us]")
    )


def dated(times: np.ndarray, pattern: str, places: int) -> pa.Array:
    """A pattern has \\1 to \\6 for the year, month, day, hour, minute and second. Blank where there is no time."""
    text = strings(np.where(np.isnat(times), "", np.datetime_as_string(rounded(times, places), "us")))
    return pc.replace_substring_regex(text, rf"^(.+)-(..)-(..)T(..):(..):(..\..{{{places}}}).*", pattern)


class Output:
    """The files appear together when the block ends, or not at all."""

    def __init__(self, path: Path, format_name: str, stack: ExitStack) -> None:
        self.path, self.format_name, self._stack = path, format_name, stack
        self._files: dict[str, TextIO] = {}
        self._left_out, self._lost, self.remarks = Counter[str](), dict[str, None](), list[str]()
        self.event_count, self.pick_count, self._has_picks = 0, 0, True
        self.write("")

    def write(self, text: Text, suffix: str = "") -> None:
        """With a suffix, to the file beside the main one whose name ends in it."""
        if suffix not in self._files:
            draft = self._stack.enter_context(replacing(self.path.with_name(self.path.name + suffix)))
            self._files[suffix] = self._stack.enter_context(draft.open("w", encoding="utf-8", newline="\n"))
        assert isinstance(text, str) or not text.null_count
        self._files[suffix].write(text if isinstance(text, str) else "".join(text.to_pylist()))

    def batches(self, catalogue: Catalogue, holds: Container[str], *needs: str) -> Iterator[Events]:
        """The picks that have all that the format needs. It `holds` some of their details."""
        self._has_picks = "phase" in catalogue.variables
        others = [name for name in (*DETAIL_TYPES, "time_uncertainty") if name not in holds]
        for batch in catalogue.batches():
            for need in needs:
                is_lacking = _LACKS[need](batch)
                self._left_out[need] += int(is_lacking.sum())
                batch = batch.only(~is_lacking) if is_lacking.any() else batch
            self._lost |= {name: None for name in others if name in batch.picks and not is_blank(batch[name]).all()}
            self.event_count += len(batch.starts)
            self.pick_count += len(batch["event_number"])
            if len(batch.starts):
                yield batch

    def refuse(self, is_bad: np.ndarray, values: pa.Array, what: str, why: str) -> None:
        if is_bad.any():
            value = values[int(is_bad.argmax())].as_py()
            raise file_error(self.path, None, f"{self.format_name} cannot hold the {what} {value!r:.60}: {why}")

    def field(self, text: pa.Array, width: int, what: str, left: bool = False) -> pa.Array:
        """Padded to a fixed width. What does not fit is an error."""
        self.refuse(pc.match_substring_regex(text, "[^ -~]").to_numpy(False), text, what, "it is not plain ASCII")
        self.refuse(pc.binary_length(text).to_numpy() > width, text, what, f"its field has {width} columns")
        return pc.utf8_rpad(text, width) if left else pc.utf8_lpad(text, width)

    def number(self, values: np.ndarray, width: int, places: int, what: str) -> pa.Array:
        """As Fortran's Fw.d."""
        return self.field(decimal(values, places), width, what)

    def word(self, text: pa.Array, what: str, longest: int) -> pa.Array:
        """For a format whose fields are parted by spaces."""
        is_bad = pc.match_substring_regex(text, r"^$|^[#!*]|[\s\p{Z}\p{C},]").to_numpy(False)
        self.refuse(is_bad, text, what, "it is not one word")
        self.refuse(pc.binary_length(text).to_numpy() > longest, text, what, f"it is longer than {longest} bytes")
        return text

    def finish(self) -> str:
        """Warn once of all that is not written, and say what is."""
        remarks = [f"{count:,} picks {why} are left out" for why, count in self._left_out.items() if count]
        remarks += [f"{self.format_name} has no place for {', '.join(self._lost)}"] * bool(self._lost) + self.remarks
        if remarks:
            warn(f"{self.path}: {'; '.join(remarks)}")
        beside = "".join(f", and {self.path.name}{suffix}" for suffix in self._files if suffix)
        return f"{self.pick_count:,} picks of " * self._has_picks + f"{self.event_count:,} events{beside}"


def is_rejected(batch: Events) -> np.ndarray:
    return np.asarray(batch["flags"] & Flag.REJECTED.value > 0)


def _lacks_origin(batch: Events) -> np.ndarray:
    place = [batch[f"event_{name}"] for name in ("latitude", "longitude", "depth_km")]
    return np.asarray(np.isnat(batch["origin_time"]) | np.isnan(place).any(axis=0))


A_TIME, AN_ORIGIN, A_STATION, ACCEPTANCE = (
    "without a time",
    "without an origin",
    "without a station",
    "that are rejected",
)
P_OR_S, A_POLARITY, A_RAY = "that are no direct P or S", "that are no P polarity", "without a ray"
_LACKS = {
    A_TIME: lambda batch: np.isnat(batch["arrival_time"]),
    AN_ORIGIN: _lacks_origin,
    A_STATION: lambda batch: is_blank(batch["station"]),
    ACCEPTANCE: is_rejected,
    P_OR_S: lambda batch: is_blank(by_text(direct_wave, batch["phase"])),
    A_POLARITY: lambda batch: (by_text(direct_wave, batch["phase"]) != "P") | ~(np.abs(batch["polarity"]) > 0),
    A_RAY: lambda batch: np.isnan(batch["takeoff_angle"]),
}
