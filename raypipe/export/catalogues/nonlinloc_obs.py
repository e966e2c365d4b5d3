"""NonLinLoc's observations, and its statements of the stations."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raypipe.catalogues.picks import map_axes
from raypipe.export.catalogues.events import Catalogue, Events, escaped
from raypipe.export.catalogues.labels import StationLabels
from raypipe.export.catalogues.output import (
    A_STATION,
    A_TIME,
    ACCEPTANCE,
    Output,
    dated,
    decimal,
    joined,
    strings,
    words,
)
from raypipe.export.kinds import STATION_FILE
from raypipe.phases.expected import prior_error_s
from raypipe.results.columns import by_text

_MEASURED = ("coda_duration", "amplitude", "period")
_LONGEST_LABEL, _LONGEST_PHASE, _LONGEST_COMPONENT = 31, 31, 4


def write_observations(catalogue: Catalogue, output: Output) -> None:
    labels, names = StationLabels(catalogue, output, "_"), catalogue.event_names(escaped)
    stations = labels.stations
    place = (decimal(np.nan_to_num(stations[f"station_{axis}"]), 6) for axis in map_axes(stations))
    label, height = output.word(strings(stations["label"]), "station", _LONGEST_LABEL), stations["station_elevation_m"]
    form = "XYZ" if catalogue.is_local else "LATLON"
    output.write(words("GTSRCE", label, form, *place, "0", decimal(np.nan_to_num(height) / 1000, 5)), STATION_FILE)
    for batch in output.batches(
        catalogue, (*_MEASURED, "polarity", "onset", "time_uncertainty"), A_TIME, A_STATION, ACCEPTANCE
    ):
        name = strings(names[batch.origins["event_number"]])
        output.write(joined("PUBLIC_ID ", name, "\n", batch.gathered(_lines(batch, labels, output)), "\n"))


def _lines(batch: Events, labels: StationLabels, output: Output) -> pa.Array:
    """A pick that states no error has its phase's usual one."""

    def known(text: np.ndarray) -> pa.Array:
        return strings(np.where(text == "", "?", text))

    def number(values: np.ndarray) -> pa.Array:
        return pc.fill_null(pa.array(values, from_pandas=True).cast(pa.string()), "-1")

    error = np.where(
        batch["time_uncertainty"] > 0, batch["time_uncertainty"], by_text(prior_error_s, batch["phase"], float)
    )
    return words(
        output.word(strings(labels.of(batch)), "station", _LONGEST_LABEL),
        "?",
        output.word(known(batch["channel"]), "channel", _LONGEST_COMPONENT),
        known(by_text({"impulsive": "i", "emergent": "e", "questionable": "q", "": ""}.__getitem__, batch["onset"])),
        output.word(known(batch["phase"]), "phase", _LONGEST_PHASE),
        strings(np.select([batch["polarity"] > 0, batch["polarity"] < 0], ["U", "D"], "?")),
        dated(batch["arrival_time"], r"\1\2\3 \4\5 \6", 6),
        "GAU",
        *(number(values) for values in (error, *(batch[name] for name in _MEASURED), batch.weights())),
    )
