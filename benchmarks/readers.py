"""Reading synthetic QuakeML, ISF and Nordic, against ObsPy."""

import tempfile
import warnings
from pathlib import Path

import obspy

import raypipe
from benchmarks.measure import REFERENCE_DATA, extra_mib, figure, race, table
from raypipe.catalogues.formats.recognise import read_picks
from raypipe.files.inputs import Input
from tests.helpers import obspy_file, synthetic_table

PICKS_PER_EVENT = 10


def _quakeml(folder: Path, events: int) -> Path:
    """Each pick has an arrival. The file is laid out as ObsPy writes it."""
    picks = synthetic_table(100 * PICKS_PER_EVENT)
    origin = ["origin_time", "event_latitude", "event_longitude", "event_depth_km"]
    picks[origin] = picks.groupby("event_id")[origin].transform("first")
    picks = raypipe.read_catalogue(picks)
    raypipe.write_quakeml(picks, raypipe.residuals(picks, "ak135"), path := folder / f"{events}.xml")
    obspy.read_events(path).write(path, "QUAKEML")
    text = path.read_text()
    start, stop = text.index("<event "), text.rindex("</eventParameters>")
    copies = (text[start:stop].replace("smi:local/", f"smi:local/{copy}/") for copy in range(events // 100))
    path.write_text(text[:start] + "".join(copies) + text[stop:])
    return path


def _nordic(folder: Path, copies: int) -> Path:
    """The fifty events that ObsPy ships, again and again."""
    (path := folder / f"{copies}.out").write_bytes(obspy_file("io/nordic/tests/data/select.out").read_bytes() * copies)
    return path


def _stream(path: Path) -> int:
    """As a run reads a file: batch by batch."""
    return sum(len(batch["line"]) for batch in read_picks(Input(path)))


def _against_obspy(name: str, path: Path) -> tuple[object, ...]:
    runs = race({"ours": lambda: raypipe.read_catalogue(path), "ObsPy": lambda: obspy.read_events(path)})
    ours, theirs = runs["ours"].result, raypipe.read_catalogue(runs["ObsPy"].result)
    differing = len(set(theirs["arrival_time"].dropna("pick").values) - set(ours["arrival_time"].values))
    rate = ours.sizes["pick"] / runs["ours"].seconds
    return name, f"{ours.sizes['pick']:,}", figure(rate), runs["ObsPy"].seconds / runs["ours"].seconds, differing


def main(folder: Path) -> None:
    warnings.simplefilter("ignore")
    files = {events: _quakeml(folder, events) for events in (1000, 10_000)}
    rows = [
        _against_obspy("QuakeML", files[1000]),
        _against_obspy("ISF", REFERENCE_DATA / "isc" / "bulletin_2010_deep.isf"),
        _against_obspy("Nordic", _nordic(folder, 20)),
    ]
    table(("format", "picks", "picks a second", "times ObsPy", "times that differ"), rows)
    sized = {f"{events:,} in QuakeML": path for events, path in files.items()}
    sized |= {f"{50 * copies:,} in Nordic": _nordic(folder, copies) for copies in (1000, 4000)}
    rows = [
        (name, path.stat().st_size / 2**20, extra_mib(lambda path=path: _stream(path))) for name, path in sized.items()
    ]
    table(("events", "file (MiB)", "memory (MiB)"), rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
