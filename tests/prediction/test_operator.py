"""The forward operator: its derivatives, its settings, its distant sources, and a new kind of model."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
import xarray as xr

import raypipe
from raypipe.catalogues.picks import pick_columns
from raypipe.deferred import Deferred
from raypipe.geography.geodesy import EARTH_RADIUS_KM, FLATTENING, KM_PER_DEGREE
from raypipe.models.base import Model
from raypipe.models.kinds import KINDS
from raypipe.prediction.operator import ForwardOperator
from raypipe.results.status import FLAGS_DTYPE, Status
from raypipe.settings.prediction import PredictionSettings
from tests.helpers import each_ray, flagged, layers, local_table, meanings, on_grid, picks_at, run, write_config
from tests.location.samples import LAYERS

SECTION = on_grid(lambda x, z: 4 + 0.05 * z, x=np.arange(0, 61.0, 4), z=np.arange(0, 33.0, 4))
REGION = {"depth": np.linspace(0, 200, 21), "latitude": np.linspace(38, 42, 21), "longitude": np.linspace(8, 12, 21)}


@pytest.mark.parametrize("kind", ["radial", "layered", "gridded"])
def test_source_derivatives_are_those_of_finite_differences(kind, random):
    model = (
        layers(**LAYERS)
        if kind == "layered"
        else raypipe.load_model("ak135", grid=REGION if kind == "gridded" else None)
    )
    operator = ForwardOperator.build(model, PredictionSettings(corrections=()))
    stations = {"station_latitude": random.uniform(39, 41, 8), "station_longitude": random.uniform(9, 11, 8)}

    def linearised(east, north, down):
        event = {"event_latitude": 40 + north / KM_PER_DEGREE, "event_depth_km": 50 + down}
        event["event_longitude"] = 10 + east / KM_PER_DEGREE / np.cos(np.radians(40))
        return operator.linearise(pick_columns(picks_at(**event, **stations, station_elevation_m=0.0)), np.zeros(8))

    differences = [linearised(*-step).residual - linearised(*step).residual for step in 0.5 * np.eye(3)]
    np.testing.assert_allclose(linearised(0, 0, 0).source, np.transpose(differences), atol=7e-4, equal_nan=False)


@pytest.mark.slow
def test_a_tighter_tolerance_gives_better_tables(reference_data, random):
    crop = {"latitude": (48.2, 48.8), "longitude": (-124, -123), "depth": (0, 36)}
    model = raypipe.load_model(reference_data / "models" / "SVI_EQTOMO_Savard2018.r0.1.nc", crop=crop)
    trace = partial(
        raypipe.trace, model, random.uniform((2, 48.3, -123.9), (25, 48.7, -123.1), (40, 3)), (0, 48.5, -123.4)
    )
    exact = trace()["time"]
    errors = [np.median(np.abs(trace(method="fsm", tolerance_s=each)["time"] - exact)) for each in (None, 2e-3, 1e-4)]
    assert errors[0] > errors[1] >= errors[2]
    assert errors[2] < 2e-3


@pytest.mark.parametrize(
    ("call", "unused"),
    [
        (partial(raypipe.sweep, SECTION, (5, 5), method="fmm", star=7), "fmm does not use `star`"),
        (
            partial(raypipe.sweep, SECTION, (5, 5), method="spr", refine=2, order=1),
            "spr does not use `order` or `refine`",
        ),
        (partial(raypipe.trace, layers(**LAYERS), (0, 0, 1), (9, 0, 0), tolerance_s=1), "layered does not use `tol"),
        (partial(raypipe.load_model, SECTION, tolerance_s=0.01), "`tolerance_s` is not used"),
    ],
)
def test_a_setting_that_is_not_used_gives_a_warning(call, unused):
    with pytest.warns(UserWarning, match=unused):
        call()


def test_so_it_does_for_picks_in_python_and_in_a_run(tmp_path):
    SECTION.to_netcdf(tmp_path / "grid.nc")
    local_table([(10, 0, 5)], [(30, 0, 0)], [5]).to_csv(tmp_path / "picks.csv", index=False)
    residuals = partial(raypipe.residuals, raypipe.read_catalogue(tmp_path / "picks.csv"), SECTION, method="bending")
    with pytest.warns(UserWarning, match="bending does not use `max_rays`"):
        found = residuals(max_rays=5)
    with warnings.catch_warnings(action="error"):
        xr.testing.assert_identical(residuals(tolerance_s=1e-4), found)
    sections = {
        "models": {"m": {"source": "grid.nc"}},
        "catalogues": {"c": {"picks": "picks.csv"}},
        "residuals": {"r": {"catalogue": "c", "model": "m", "method": "bending", "max_rays": 5}},
        "fields": {"f": {"model": "m", "sources": "picks.csv", "star": 7}},
    }
    said = run(write_config(tmp_path, **sections), "--dry-run").stderr
    assert "warning: residuals.r: the method bending does not use `max_rays`" in said
    assert "warning: fields.f: the method fmm does not use `star`" in said


@pytest.fixture(scope="module")
def regional():
    slow = on_grid(
        lambda z, north, east: -4 * np.exp(-(((z - 100) / 50) ** 2) - (north - 40) ** 2 - (east - 10) ** 2), **REGION
    )
    return raypipe.load_model(slow.rename(vp="dvp"), reference="ak135")


@pytest.mark.parametrize("method", ["fmm", "fsm"])
@pytest.mark.parametrize(("phase", "source"), [("P", (100, 10, 70)), ("PKPdf", (30, -30, -160))])
def test_a_distant_source_has_the_time_of_its_field(regional, method, phase, source):
    stations = np.array([(0, 40, 10), (0, 40.5, 9.3), (0, 39.1, 11)])
    swept = raypipe.sample_field(raypipe.sweep(regional, source, method=method, phase=phase), stations)["time"]
    rays = raypipe.trace(regional, source, stations, method=method, phase=phase, paths=True)
    np.testing.assert_allclose(rays["time"], swept, rtol=1e-12, equal_nan=False)
    for ray, station, time in zip(each_ray(rays), stations, swept, strict=True):
        ends = ray[["depth_km", "latitude", "longitude"]].to_array().values[:, [0, -1]]
        np.testing.assert_allclose(ends.T, [source, station], atol=1e-6)
        assert (np.diff(ray["path_time"]) >= 0).all()
        assert ray["path_time"][-1] == pytest.approx(time)

    event = dict(zip(("event_depth_km", "event_latitude", "event_longitude"), map(float, source), strict=True))
    where = {"station_latitude": stations[:, 1], "station_longitude": stations[:, 2], "station_elevation_m": 500.0}
    found, perturbed = (
        raypipe.residuals(picks_at(**event, **where, phase=phase), regional, method=each)
        for each in (method, "perturbation")
    )
    assert perturbed["anomaly_delay"].max() > 0.3
    for name, tolerance in {"predicted_time": 0.05, "ellipticity_correction": 0.01, "takeoff_angle": 0.1}.items():
        np.testing.assert_allclose(found[name], perturbed[name], atol=tolerance, equal_nan=False)


def test_distant_and_local_picks_in_one_catalogue(regional):
    event = {
        "event_depth_km": 50.0,
        "event_latitude": [40.0, 10, 10, 40, 10, -40],
        "event_longitude": [9.0, 70, 70, 9, 70, -170],
    }
    station = {"station_latitude": 40.0, "station_longitude": 10.0, "station_elevation_m": 0.0}
    found = raypipe.residuals(
        picks_at(**event, **station, phase=["P", "P", "PcP", "PcP", "pP", "P"]), regional, method="fsm"
    )
    assert meanings(found["status"]) == ["ok", "ok", "ok", "unknown_phase", "ok", "no_such_ray"]
    assert flagged(found["flags"], "correction_missing").tolist() == [False, False, False, False, True, False]


@dataclass(frozen=True, eq=False)
class HalfSpace(Model):
    """A new kind of model, as docs/architecture.md says to add one."""

    kind = "half_space"
    method, solver = "straight", Deferred(__name__, "StraightRays")
    name, flattening, radius_km = "half space", FLATTENING, EARTH_RADIUS_KM
    landmarks = layers(depth_km=[0], vp=[5]).landmarks

    vp: float

    def depth_limits(self, positions, local):
        return np.tile((0.0, np.inf), (len(positions), 1))

    def on_planet(self, planet):
        return self

    def to_dataset(self):
        return xr.Dataset({"vp": ("one", [self.vp])}, attrs={"kind": self.kind})

    @classmethod
    def from_dataset(cls, data):
        return cls(data["vp"].item())


@dataclass
class StraightRays:
    model: HalfSpace
    distance_name, planar, radial, usual_step_km = "distance_km", False, None, 1.0

    def arrivals(self, request, pairs):
        length = np.hypot(pairs.distance, pairs.source_depth)[:, None]
        return {
            "time": length / self.model.vp,
            "slowness_km": pairs.distance[:, None] / length / self.model.vp,
            "dt_ddepth": pairs.source_depth[:, None] / length / self.model.vp,
            "branch": np.full(length.shape, "P", object),
            "status": np.full(length.shape, Status.OK, np.uint8),
            "flags": np.zeros(length.shape, FLAGS_DTYPE),
        }


def test_a_new_kind_of_model_serves_every_job(monkeypatch, random):
    monkeypatch.setitem(KINDS, "half_space", Deferred(__name__, "HalfSpace"))
    model = raypipe.load_model(HalfSpace(5.0).to_dataset())
    assert raypipe.travel_times(model, distance_km=4, source_depth_km=3)["time"].item() == 1
    stations = random.uniform((0, 0, 0), (20, 20, 0), (7, 3))
    seconds = np.linalg.norm(stations - (8, 11, 6), axis=1) / 5
    moved = raypipe.relocate(raypipe.read_catalogue(local_table([(10, 10, 9)], stations, seconds)), model)
    np.testing.assert_allclose(moved[["x_km", "y_km", "depth_km"]].to_array().values.ravel(), (8, 11, 6), atol=1e-3)
    np.testing.assert_allclose(raypipe.residuals(moved, model, identify=True)["residual"], 0, atol=1e-4)
