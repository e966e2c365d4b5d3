"""One label for each place that a catalogue has a station at, for programs that know a station by one word."""

import numpy as np
import pandas as pd

from raypipe.catalogues.codes import by_station, full_name, station_code
from raypipe.export.catalogues.events import Catalogue, Events, distinct
from raypipe.export.catalogues.output import Output
from raypipe.results.columns import Columns, by_text

# Positions that agree to so many decimal places of a degree or a km, and of a metre in height, are one place.
_PLACES = (4, 4, 0)


class StationLabels:
    """The station's code. Where that stands for several places, the network goes before it; then a number after it."""

    def __init__(self, catalogue: Catalogue, output: Output, joint: str) -> None:
        self._names, self._rows = catalogue.station_variables, catalogue.survey[1]
        rows = {name: self._rows[name].to_numpy(object if at < 2 else float) for at, name in enumerate(self._names)}
        sites = pd.DataFrame({name: rows[name].round(at) for name, at in zip(self._names[2:], _PLACES, strict=True)})
        codes = by_station(station_code, rows)
        has_place = sites[self._names[2]].notna().to_numpy()
        place_counts = sites.assign(code=codes)[has_place].drop_duplicates()["code"].value_counts()
        is_shared = place_counts.reindex(codes, fill_value=0).to_numpy() > 1
        with_network = by_text(lambda name: name.replace(".", joint), by_station(full_name, rows))
        sites["label"] = np.where(is_shared, with_network, codes)
        placed = sites[has_place].drop_duplicates()
        final = placed.assign(final=distinct(placed["label"].to_numpy(object), joint))
        merged = sites.merge(final, how="left")
        self._labels = merged["final"].fillna(merged["label"]).to_numpy(object)
        self.stations: Columns = {name: values[placed.index] for name, values in rows.items()}
        self.stations["label"] = self._labels[placed.index]
        if renamed := sorted(set(self._labels[self._labels != codes])):
            output.remarks.append(
                f"stations that share a code are named {', '.join(renamed[:8])}{' …' * (len(renamed) > 8)}"
            )
        if count := len(set(self._labels) - set(self.stations["label"]) - {""}):
            output.remarks.append(f"{count:,} stations have no coordinates, and are not in the list of stations")

    def of(self, batch: Events) -> np.ndarray:
        own = pd.DataFrame({name: batch[name] for name in self._names})
        return np.asarray(own.merge(self._rows.assign(label=self._labels), how="left")["label"].to_numpy(object))
