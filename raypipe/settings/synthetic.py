"""The settings of a synthetic catalogue."""

from dataclasses import dataclass
from typing import Annotated

from annotated_types import Ge, Le, MinLen

from raypipe.errors import InputError
from raypipe.settings.declaration import Count, Setting
from raypipe.settings.tomography import rising_values


def _range(of_what: str, unit: str) -> Setting:
    return Setting(f"the least and the greatest {of_what}", unit, parse=rising_values)


@dataclass(frozen=True)
class SyntheticSettings:
    events: Annotated[Count, Setting("the number of events, which are placed at random")] = 100
    stations: Annotated[Count, Le(1_000_000), Setting("the number of stations, which are placed at random")] = 100
    phases: Annotated[tuple[str, ...], MinLen(1), Setting("the phases, each of which is picked wherever it exists")] = (
        "P",
        "S",
        "pP",
        "PcP",
        "PKPdf",
    )
    latitude: Annotated[tuple[float, float], _range("latitude", "degrees")] = (-90, 90)
    longitude: Annotated[tuple[float, float], _range("longitude", "degrees")] = (-180, 180)
    depth_km: Annotated[tuple[float, float], _range("depth of an event", "km")] = (0, 700)
    noise_s: Annotated[float, Ge(0), Setting("the standard deviation of the Gaussian noise", "s")] = 0.5
    seed: Annotated[int, Ge(0), Setting("the seed of the random numbers")] = 0

    def __post_init__(self) -> None:
        if max(map(abs, self.latitude)) > 90 or max(map(abs, self.longitude)) > 360:
            raise InputError("latitudes lie within ±90, and longitudes within ±360")
