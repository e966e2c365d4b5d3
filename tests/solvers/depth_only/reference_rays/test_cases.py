"""Awkward models and geometries, and properties that any answer must have."""

import numpy as np
import pytest

import raypipe
from tests.helpers import TAUP_DATA, flagged, meanings, radial

OCEAN = [(0, 1.5, 0), (4, 1.5, 0), (4, 6, 3.5), (12, 6, 3.5), (12, 8, 4.5), (6371, 8, 4.5)]
LOW_VELOCITY_ZONE = [(0, 8, 4.5), (100, 8, 4.5), (100, 7, 4), (200, 7, 4), (200, 8.2, 4.7), (6371, 8.2, 4.7)]


def times(model, phase, distance, source=0.0, receiver=0.0, **options):
    return raypipe.travel_times(
        model, phase, distance_deg=distance, source_depth_km=source, receiver_depth_km=receiver, **options
    )


def chord(radius, distance, source, receiver):
    a, b = radius - np.asarray(source), radius - np.asarray(receiver)
    return np.sqrt((a - b) ** 2 + 4 * a * b * np.sin(np.radians(distance) / 2) ** 2)


def test_crustal_branches_each_have_their_own_name():
    found = times("iasp91", ["Pn", "Pb", "Pg", "P", "P*", "PN"], 3, 10)
    np.testing.assert_allclose(found["time"], [47.58, 53.50, 57.49, 47.58, 53.50, 47.58], atol=0.005)
    assert found["branch"].values.tolist() == ["Pn", "Pb", "Pg", "Pn", "Pb", "Pn"]


@pytest.mark.parametrize("depth", [20, 35, 210, 410, 660])
@pytest.mark.parametrize("wave", "PS")
def test_time_is_continuous_across_an_interface(depth, wave):
    found = times("iasp91", wave, np.linspace(0, 90, 361)[:, None], depth + np.array([-1e-3, 0, 1e-3]))
    assert np.ptp(found["time"].values.reshape(-1, 3), axis=1).max() < 1e-3


def test_short_and_shallow_rays():
    found = times("iasp91", "P", [0.01, 4.63, 1, 1, 0, 0], [0, 102.1, 0.0015, -1, 0, 5], [0.1, 0, 0, 0, 0, -1])
    assert meanings(found["status"]) == ["ok"] * 6
    straight = chord(6371, [0.01, 1, 1, 0, 0], [0, 0.0015, -1, 0, 5], [0.1, 0, 0, 0, -1]) / 5.8
    np.testing.assert_allclose(found["time"][[0, 2, 3, 4, 5]], straight, atol=2e-4)
    assert found["takeoff_angle"][1] > 90


@pytest.mark.parametrize("radius", [6371, 2387])
def test_a_uniform_sphere_gives_chords_between_any_two_depths(radius, random):
    model = radial([(0, 6, 3, 3, 200, 80), (radius, 6, 3, 3, 200, 80)], radius_km=radius)
    distance = np.append(180 * random.random(2000) ** 2, [0, 180, 179.9999])
    source, receiver = radius * 0.999 * random.random((2, len(distance))) ** 4
    length = chord(radius, distance, source, receiver)
    np.testing.assert_allclose(times(model, "P", distance, source, receiver)["time"], length / 6, atol=5e-4)
    found = times(model, "S", distance, source, receiver, amplitudes=True)
    np.testing.assert_allclose(found["t_star"], length / 3 / 80, rtol=1e-5, atol=1e-8)
    error = np.abs(found["spreading"] / (length * 3) - 1)  # from a finite difference, which is noisy next to a boundary
    assert error.quantile(0.99) < 1e-4
    assert error.max(skipna=False) < 1e-2


@pytest.mark.parametrize("file", sorted(path.name for path in TAUP_DATA.glob("*") if path.suffix in (".nd", ".tvel")))
def test_obspys_odd_models_give_vertical_times(file):
    model = raypipe.load_model(TAUP_DATA / file)
    depth = np.linspace(0, 300, 300_001)
    exact = np.sum(1e-3 / np.interp((depth[1:] + depth[:-1]) / 2, model.depth, model.values["vp"]))
    assert times(model, "P", 0, 300)["time"].item() == pytest.approx(exact, abs=1e-3)


def test_distances_at_and_past_the_antipode():
    found = times("iasp91", "PKPdf", [179.999, 180], all_arrivals=True)
    assert np.ptp(found["time"].values[:, 0]) < 1e-3
    assert np.isnan(found["time"].values[1, 1:]).all()
    both, major = times("iasp91", "SKKS", 105, naming="taup", all_arrivals=True), times("iasp91", "SKKSac", 255)
    np.testing.assert_allclose(both["arc_deg"][0], [105, 255])
    assert major["time"].item() == pytest.approx(both["time"].values[0, 1])


def test_p_crosses_an_ocean_and_s_ends_at_its_floor():
    model = radial(OCEAN)
    found = times(model, ["P", "S", "S"], 0, 10, [0, 0, 4])
    np.testing.assert_allclose(found["time"], [4 / 1.5 + 1, np.nan, 6 / 3.5], atol=1e-6)
    assert meanings(found["status"])[1] == "no_such_ray"
    dry, wet = (times(model, phase, 60, 100) for phase in ("pP", "pwP"))
    p = np.degrees(dry["slowness"].item()) / 6371
    assert (wet["time"] - dry["time"]).item() == pytest.approx(8 * np.sqrt(1.5**-2 - p**2), abs=0.01)


def test_low_velocity_zone_casts_a_shadow_and_traps_rays():
    model = radial(LOW_VELOCITY_ZONE)
    assert meanings(times(model, "P", [10, 21, 40])["status"]) == ["ok", "ok", "ok"]
    slow = radial([*LOW_VELOCITY_ZONE[:3], (6371, 7, 4)])
    assert meanings(times(slow, "P", [10, 30, 80])["status"]) == ["ok", "no_such_ray", "ok"]
    assert meanings(times(slow, ["p", "p", "PcP"], [1, 30, 10], 150, naming="taup")["status"]) == [
        "ok",
        *["no_such_ray"] * 2,
    ]
    assert times(slow, "P", 8, 150, 160)["time"].item() == pytest.approx(chord(6371, 8, 150, 160) / 7, abs=5e-4)


def test_a_lid_under_which_no_ray_turns_carries_a_head_wave():
    first, head = (times("1066a", phase, 2, 5, naming=naming) for phase, naming in (("S", "iaspei"), ("Sn", "taup")))
    assert first["time"].item() == head["time"].item()


def test_pairs_without_an_answer_say_why():
    found = times("ak135", "P", [120, 50, np.nan, 50], [0, 7000, 10, -50])
    assert meanings(found["status"]) == ["no_such_ray", "outside_model", "missing_coordinate", "outside_model"]
    assert found["time"].isnull().all()
    assert times("ak135", "P", [], []).sizes["pair"] == 0


def test_the_isc_continues_a_branch_and_then_takes_the_first_arrival():
    found = times("ak135", ["P", "P", "P", "Pdif", "P"], [30, 13, 5, 98.5, 110], naming="isc")
    assert flagged(found["flags"], "branch_extended").tolist() == [False, True, False, True, False]
    assert flagged(found["flags"], "first_arrival_used").tolist() == [False, False, True, False, False]
    assert found["branch"].values.tolist() == ["P", "P", "Pn", "Pdif", ""]
    diffracted = times("ak135", "Pdif", 110)
    assert found["time"][3].item() == pytest.approx((diffracted["time"] - 11.5 * diffracted["slowness"]).item())


@pytest.mark.parametrize("model", ["ak135", "prem", "1066a"])
@pytest.mark.parametrize(("phase", "reverse"), [("P", "P"), ("S", "S"), ("PcS", "ScP"), ("PKP", "PKP"), ("SP", "PS")])
def test_reciprocity(model, phase, reverse, random):
    distance, (one, other) = 180 * random.random(1500) ** 1.5, 700 * random.random((2, 1500)) ** 3
    there, back = times(model, phase, distance, one, other), times(model, reverse, distance, other, one)
    assert there["time"].count() > 20
    np.testing.assert_allclose(there["time"], back["time"], atol=5e-4)


@pytest.mark.parametrize("phase", ["P", "sS", "PKPdf"])
def test_derivatives_and_snells_law(phase, random):
    distance, depth = random.uniform(*((125, 175) if "K" in phase else (35, 90)), 300), random.uniform(40, 200, 300)
    found = times("ak135", phase, distance, depth)
    for name, (farther, deeper) in {"slowness": (0.01, 0), "dt_ddepth": (0, 0.1)}.items():
        ahead, behind = (times("ak135", phase, distance + s * farther, depth + s * deeper)["time"] for s in (1, -1))
        np.testing.assert_allclose(found[name], (ahead - behind) / (2 * (farther + deeper)), atol=3e-3, equal_nan=False)
    speed = 3.46 if phase == "sS" else 5.8
    np.testing.assert_allclose(
        np.sin(np.radians(found["incidence_angle"])), np.degrees(found["slowness"]) * speed / 6371, equal_nan=False
    )


def test_a_pair_does_not_depend_on_its_company(random):
    distance, depth = random.uniform(0, 100, 70_000), random.uniform(0, 700, 70_000)
    few = times("ak135", "S", distance[::997], depth[::997])
    assert few["time"].count() > 60
    assert times("ak135", "S", distance, depth).isel(pair=slice(None, None, 997)).equals(few)
