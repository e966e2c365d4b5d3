"""The real models of the reference data, each with the region that its users' pairs lie in."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.ndimage import distance_transform_edt

import raypipe
from raypipe.models.gridded.medium import RIM
from raypipe.models.gridded.model import GriddedModel


def parkfield(data: Path, interpolation: str = "spline") -> GriddedModel:
    """Thurber et al. (2006)."""
    place = {"map_origin": (35.96, -120.504667), "rotation_deg": -137.2}
    return raypipe.load_model(data / "local" / "parkfield" / "pkf3D_PS.vel", interpolation=interpolation, **place)


def crust1(data: Path, **options: Any) -> GriddedModel:
    """CRUST1.0's nine layers over 33 to 45°N and 122 to 108°W, and the cell beyond on each side."""
    region = {"latitude": (33, 45), "longitude": (-122, -108), "depth": (-4, 100)}
    return raypipe.load_model(data / "models" / "crust1", crop=region, **options)


def delph_filled(data: Path) -> GriddedModel:
    """Delph et al. (2018), with each column that has no data filled from the nearest that has."""
    speed = xr.open_dataset(data / "models" / "Cascadia-ANT+RF-Delph2018.r0.1.nc")["Vs"].reset_coords(drop=True)
    has_data = speed.notnull().any("depth").transpose("latitude", "longitude").values
    rows, columns = distance_transform_edt(~has_data, return_distances=False, return_indices=True)
    speed = speed.transpose("depth", "latitude", "longitude")
    return raypipe.load_model(speed.copy(data=speed.values[:, rows, columns]).to_dataset())


def _file(name: str, **keywords: Any) -> Callable[..., GriddedModel]:
    return lambda data, **options: raypipe.load_model(data / "models" / name, **keywords, **options)


class RealModel(NamedTuple):
    """`low` and `high` bound the sources, in the order of the model's dimensions."""

    load: Callable[..., GriddedModel]
    waves: str
    low: tuple[float, ...]
    high: tuple[float, ...]
    station_depths: tuple[float, float] = (0.0, 0.0)


REAL_MODELS = {
    "Parkfield": RealModel(parkfield, "PS", (-41, -37, 0), (60, 51, 20)),
    "Parkfield, linear": RealModel(
        lambda data: parkfield(data, interpolation="linear"), "PS", (-41, -37, 0), (60, 51, 20)
    ),
    "SVI_EQTOMO": RealModel(_file("SVI_EQTOMO_Savard2018.r0.1.nc"), "PS", (0, 47, -126), (70, 50.9, -121.1)),
    "Delph": RealModel(_file("Cascadia-ANT+RF-Delph2018.r0.1.nc"), "S", (0, 40, -124.8), (60, 49, -120), (-3, 0)),
    "Delph, filled": RealModel(delph_filled, "S", (0, 40, -124.8), (60, 49, -120), (-3, 0)),
    "CRUST1.0": RealModel(crust1, "PS", (0, 33, -122), (40, 45, -108), (-0.5, 0)),
    "PNW10-S": RealModel(_file("PNW10-S_CVM.r0.1.nc"), "S", (0, 38.2, -124.2), (60, 49, -119)),
    "casc1.6": RealModel(_file("casc1.6-velmdl.r1.1-n4.nc"), "PS", (300, 4900, 5), (600, 5400, 50)),
    "Marmousi": RealModel(_file("marmousi.npy", spacing_km=0.01, speed_unit="m/s"), "P", (0, 0), (9.99, 2.99)),
    "HMSL-P06": RealModel(_file("HMSL-P06_dvp.nc", reference="ak135"), "P", (0, 30, 150), (600, 90, 230)),
    "SAW642AN": RealModel(_file("SAW642AN_vp.nc"), "P", (25, -30, 150), (600, 30, 210), (25, 25)),
}


def random_pairs(
    real: RealModel, model: GriddedModel, sources: int, receivers: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each source has its own receivers: a third of them near it, and a quarter buried. No end is in a hole."""
    grid, wave = model.grid, "PS".index(real.waves[-1])
    vertical = grid.places.index(2)

    def solid(points: np.ndarray, count: int) -> np.ndarray:
        return points[model.carries(wave, grid.coordinates(points), least=RIM)][:count]

    starts = solid(random.uniform(real.low, real.high, (4 * sources, len(real.low))), sources)
    ends = []
    for start in starts:
        points = random.uniform(real.low, real.high, (20 * receivers, len(real.low)))
        nearer = np.where(random.random(len(points)) < 1 / 3, random.uniform(0.05, 0.5, len(points)), 1)
        points = start + nearer[:, None] * (points - start)
        on_top = random.random(len(points)) > 1 / 4
        points[on_top, vertical] = random.uniform(*real.station_depths, on_top.sum())
        ends.append(solid(points, receivers))
    return starts.repeat(receivers, axis=0), np.concatenate(ends)


def parkfield_picks(data: Path) -> xr.Dataset:
    """The picks of pkf05.pha whose stations are listed."""
    folder = data / "local" / "parkfield"
    picks = raypipe.read_catalogue(folder / "pkf05.pha", folder / "station.sel")
    return picks.isel(pick=np.isfinite(picks["station_latitude"].values))
