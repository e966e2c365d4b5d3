"""Sixteen sources at once, against closed forms and against fast marching."""

import numpy as np
import pytest
import xarray as xr

import raypipe
from raypipe.limits import memory
from raypipe.solvers.sweeps.fast_sweeping import passes, scheme
from tests.helpers import gradient_time, nodes_of, on_grid, on_sphere, two_layers

AXIS = np.linspace(0, 40, 33)
UNEVEN = 40 * np.linspace(0, 1, 33) ** 1.3


def rough(random, **axes):
    return on_grid(lambda *at: (4 + 0.05 * at[-1]) * random.uniform(0.9, 1.1, at[0].shape), **axes)


@pytest.mark.parametrize("axes", [{"x": AXIS, "y": UNEVEN, "z": UNEVEN}, {"x": UNEVEN, "z": AXIS}])
def test_a_gradient_from_sources_on_and_off_the_nodes(axes, random):
    sources = random.uniform(0, 15, (19, len(axes)))
    sources[:2] = [[0] * len(axes), [each[7] for each in axes.values()]]
    fields = raypipe.sweep(on_grid(lambda *at: 4 + 0.04 * at[-1], **axes), sources, method="fsm")
    assert fields["time"].dims == ("source", *axes)
    for at, source in enumerate(sources):
        field = fields.isel(source=at)
        exact = gradient_time(source, nodes_of(field), 4, 0.04 * np.eye(len(axes))[-1])
        np.testing.assert_allclose(field["time"], exact, atol=2e-3)
    assert fields["source_x"].values.tolist() == sources[:, 0].tolist()


def test_the_error_falls_as_the_square_of_the_spacing():
    errors = []
    for size in (21, 41, 81):
        axis = np.linspace(0, 40, size)
        field = raypipe.sweep(on_grid(lambda x, z: 2 + 0.2 * z, x=axis, z=axis), (20, 10), method="fsm")
        errors.append(
            np.abs(field["time"] - gradient_time((20, 10), nodes_of(field), 2, np.array([0, 0.2]))).mean(skipna=False)
        )
    assert min(errors[0] / errors[1], errors[1] / errors[2]) > 3


def test_a_spherical_grid_across_the_dateline():
    axes = {
        "depth": np.linspace(0, 200, 21),
        "latitude": np.linspace(58, 62, 31),
        "longitude": np.linspace(176, 184, 31),
    }
    sources = np.array([(100, 60.2, -179.1), (120, 59.5, 178)])
    fields = raypipe.sweep(on_grid(lambda *at: 7 + 0.002 * on_sphere(*at)[..., 1], **axes), sources, method="fsm")
    inner = fields.isel(depth=slice(2, 17), latitude=slice(3, -3), longitude=slice(3, -3))
    for at, source in enumerate(sources):
        points = on_sphere(*np.moveaxis(nodes_of(inner.isel(source=at)), -1, 0))
        exact = gradient_time(on_sphere(*source), points, 7, np.array([0, 0.002, 0]))
        np.testing.assert_allclose(inner["time"][at], exact, atol=3e-3)


@pytest.mark.parametrize("longitude", [np.arange(0, 61.0), np.arange(0, 360.0, 2)])
def test_a_shell_has_great_circles(longitude):
    data = on_grid(lambda *at: 4.0, latitude=np.arange(-30, 31.0), longitude=longitude)
    field = raypipe.sweep(data, (3.3, 20.4), method="fsm").sel(latitude=slice(-20, 20), longitude=slice(0, 60))
    chord = np.linalg.norm(on_sphere(0, *np.moveaxis(nodes_of(field), -1, 0)) - on_sphere(0, 3.3, 20.4), axis=-1)
    np.testing.assert_allclose(field["time"], 2 * 6371 * np.arcsin(chord / 2 / 6371) / 4, rtol=2e-4)


def test_a_head_wave_runs_along_a_level_interface():
    model = two_layers(lambda x: 10 + 0 * x, x=np.arange(0, 120.1, 0.5), z=np.arange(0, 20.1, 0.5))
    fields = raypipe.sweep(model, [(0, 0), (0, 10), (0, 4.2)], method="fsm")
    rise = np.sqrt(1 / 16 - 1 / 36)
    np.testing.assert_allclose(fields["time"].sel(x=120, z=0), 20 + rise * np.array([20, 10, 15.8]), atol=0.02)


@pytest.mark.parametrize("phase", ["P", "Pv1P", "Pv1S"])
def test_phases_at_a_curved_interface_are_those_of_fast_marching(phase):
    model = two_layers(lambda x: 12 + 2 * np.sin(x / 9), x=np.arange(0, 60.1, 0.5), z=np.arange(0, 20.1, 0.5))
    swept, marched = (raypipe.sweep(model, [(9.2, 1), (40, 0)], method=each, phase=phase) for each in ("fsm", "fmm"))
    assert marched["time"].sel(z=0).notnull().all()
    np.testing.assert_allclose(swept["time"], marched["time"], atol=0.025)


def test_waves_go_round_a_wall_and_not_into_a_closed_room():
    data = on_grid(lambda x, z: 5.0, x=np.arange(0, 40.1, 0.25), z=np.arange(0, 30.1, 0.25))
    data["vp"].loc[{"x": 20, "z": slice(0, 20)}] = 0
    data["vp"].loc[{"x": slice(30, 35), "z": slice(24, 29)}] = 0
    data["vp"].loc[{"x": slice(32, 33), "z": slice(26, 27)}] = 5
    time = raypipe.sweep(data, (10, 5), method="fsm")["time"]
    assert time.sel(x=30, z=5).item() == pytest.approx(2 * np.hypot(10, 15.25) / 5, rel=0.015)
    assert time.sel(x=slice(30, 35), z=slice(24, 29)).isnull().all()


def test_a_source_has_the_same_bits_in_any_company_and_in_little_memory(random, monkeypatch):
    model = raypipe.load_model(rough(random, x=AXIS[:20], y=AXIS[:17], z=AXIS[:15]))
    sources = random.uniform(0, 17, (18, 3))
    together = raypipe.sweep(model, sources, method="fsm")
    assert together["time"].notnull().all()
    xr.testing.assert_equal(
        raypipe.sweep(model, sources[::-1], method="fsm").isel(source=slice(None, None, -1)), together
    )
    xr.testing.assert_equal(raypipe.sweep(model, sources[5], method="fsm"), together.isel(source=5))

    widths = []
    monkeypatch.setattr(memory, "memory_bytes", lambda: 4_000_000)
    monkeypatch.setattr(scheme, "fast_sweep", lambda *given: widths.append(len(given[2])) or passes.fast_sweep(*given))
    xr.testing.assert_equal(raypipe.sweep(model, sources, method="fsm"), together)
    assert 1 < max(widths) < 16


def test_a_maze_that_the_passes_cannot_settle_goes_to_fast_marching():
    speed = np.ones((241, 12))
    speed[2::4, 3:], speed[4::4, :-3] = 1e-3, 1e-3
    speed[:, 0] = speed[:, -1] = 1e-3
    data = xr.Dataset({"vp": (("x", "z"), speed)}, {"x": np.arange(241.0), "z": np.arange(12.0)})
    model = raypipe.load_model(data, speed_unit="km/s", interpolation="linear")
    swept, marched = (raypipe.sweep(model, (1, 5), method=each)["time"] for each in ("fsm", "fmm"))
    assert marched.notnull().all()
    xr.testing.assert_equal(swept, marched)


@pytest.mark.parametrize("method", ["fmm", "spr"])
def test_any_method_takes_several_sources(method, random):
    model = raypipe.load_model(rough(random, x=AXIS, z=AXIS))
    both = raypipe.sweep(model, [(3, 4), (30, 1)], method=method)
    assert both["time"].notnull().all()
    xr.testing.assert_equal(both.isel(source=1), raypipe.sweep(model, (30, 1), method=method))
    assert "source" not in raypipe.sweep(model, [(30, 1)], method=method).dims  # as released
    assert raypipe.sweep(model, [(30, 1)], method="fsm").sizes["source"] == 1


def test_stations_above_the_grid_and_distant_sources_are_swept_together():
    axes = {"depth": np.arange(0, 101.0, 5), "latitude": np.linspace(44, 46, 21), "longitude": np.linspace(7, 10, 21)}
    model = raypipe.load_model("ak135", grid=axes)
    sources = [(-1.2, 45, 8), (100, 10, 60), (0, 44.5, 9), (-0.3, 45.5, 8.2), (30, -5, -30)]
    options = {"geometry": "geographic", "reference": "ak135"}
    swept, marched = (raypipe.sweep(model, sources, method=each, **options)["time"] for each in ("fsm", "fmm"))
    np.testing.assert_allclose(swept, marched, atol=0.06, equal_nan=False)
