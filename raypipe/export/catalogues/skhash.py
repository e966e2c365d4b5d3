"""First motions of direct P, with the directions in which their rays leave the source, as SKHASH reads them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raypipe.catalogues.codes import by_station, station_code
from raypipe.errors import InputError
from raypipe.export.catalogues.events import Catalogue, Events, escaped
from raypipe.export.catalogues.output import A_POLARITY, A_RAY, ACCEPTANCE, Output, decimal, joined, strings
from raypipe.export.tables import as_text_in_spreadsheets
from raypipe.geography.geodesy import EARTH_RADIUS_KM, km_per_degree

_EMERGENT_WEIGHT = 0.5  # as in HASH
_COLUMNS = (
    "event_id,network,station,location,channel,p_polarity,takeoff,takeoff_uncertainty,azimuth,azimuth_uncertainty,"
    "sr_dist_km"
)
_ORIGIN = {
    "origin_latitude": "event_latitude",
    "origin_longitude": "event_longitude",
    "origin_depth_km": "event_depth_km",
}


def write_polarities(catalogue: Catalogue, output: Output) -> None:
    if "takeoff_angle" not in catalogue.variables:
        raise InputError(
            f"{catalogue.label} have no take-off angles; their residuals have, and so have relocated picks"
        )
    origin, names = {} if catalogue.is_local else _ORIGIN, catalogue.event_names(escaped)
    output.write(",".join([_COLUMNS, *origin]) + "\n")
    for batch in output.batches(catalogue, catalogue.variables, ACCEPTANCE, A_POLARITY, A_RAY):
        codes = batch["network"], by_station(station_code, batch.picks), batch["location"], batch["channel"]
        cells = (
            as_text_in_spreadsheets(strings(names[batch["event_number"]])),
            *(_code(values, output) for values in codes),
            *_ray(batch),
            *(decimal(batch[name], 6) for name in origin.values()),
        )
        output.write(joined(pc.binary_join_element_wise(*cells, ","), "\n"))


def _code(values: np.ndarray, output: Output) -> pa.Array:
    """SKHASH takes a # anywhere for the start of a comment, and needs a code in every cell."""
    text = strings(values)
    output.refuse(pc.match_substring_regex(text, r'[#,"\p{C}]').to_numpy(False), text, "code", "it is not one word")
    return pc.if_else(values == "", "--", as_text_in_spreadsheets(text))


def _ray(batch: Events) -> tuple[pa.Array | str, ...]:
    """Its take-off angles are from straight up. A ray has no stated error."""
    polarity = batch["polarity"] * np.where(batch["onset"] == "emergent", _EMERGENT_WEIGHT, 1.0)
    azimuth = np.where(np.isnan(batch["takeoff_azimuth"]), batch["azimuth"], batch["takeoff_azimuth"])
    along_arc = batch["distance_deg"] * km_per_degree(EARTH_RADIUS_KM)
    distance = np.where(np.isnan(batch["distance_km"]), along_arc, batch["distance_km"])
    takeoff = 180 - batch["takeoff_angle"]
    return decimal(polarity, 3), decimal(takeoff, 3), "0.0", decimal(azimuth, 3), "0.0", decimal(distance, 3)
