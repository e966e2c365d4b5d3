"""TauP's groups and later grammar, and the rest of IASPEI's list, against ObsPy and quadrature."""

import numpy as np
import pytest
from obspy.taup import TauPyModel
from obspy.taup.utils import get_phase_names

import raypipe
from raypipe.phases.groups import members
from tests.helpers import each_ray, layers, meanings
from tests.oracles.quadrature import leg

AK135 = raypipe.load_model("ak135")
CMB, ICB = AK135.landmarks.cmb, AK135.landmarks.icb
GROUPS = ("ttp", "tts", "ttp+", "tts+", "ttbasic", "ttall")


def arrivals(phase, distance, depth=10.0, naming="iaspei", model=AK135):
    found = raypipe.travel_times(
        model, phase, distance_deg=distance, source_depth_km=depth, naming=naming, all_arrivals=True
    )
    return found.isel(pair=0)


@pytest.mark.parametrize("group", GROUPS)
def test_a_group_has_obspys_members(group):
    assert sorted(members(group, "taup")) == sorted(set(get_phase_names(group)))


@pytest.mark.parametrize(("distance", "depth"), [(5, 10), (67, 100), (150, 550)])
def test_ttall_is_obspys(distance, depth):
    theirs, ours = (
        TauPyModel("ak135").get_travel_times(depth, distance, ["ttall"]),
        arrivals("ttall", distance, depth, "taup"),
    )
    assert {each.name for each in theirs} == set(ours["branch"].values)
    for each in theirs:
        assert np.abs(ours["time"].values[ours["branch"] == each.name] - each.time).min() < 0.03
    assert (np.diff(ours["time"]) >= 0).all()
    is_head_wave = ours["branch"].isin(["Pn", "Sn"]).values
    np.testing.assert_allclose(
        arrivals("ttall", distance, depth)["time"], ours["time"][~is_head_wave], atol=1e-6, equal_nan=False
    )


def test_a_groups_paths_are_its_members_and_the_first_is_the_earliest():
    where = {"distance_deg": [3, 110, 150, np.nan], "source_depth_km": 50}
    first = raypipe.travel_times(AK135, ["ttp", "ttp", "TTP", "ttp"], **where)
    assert first["branch"].values.tolist() == ["Pn", "Pdif", "Pdif", ""]
    assert meanings(first["status"])[-1] == "missing_coordinate"
    times, paths = (
        call(AK135, "ttbasic", **where, all_arrivals=True) for call in (raypipe.travel_times, raypipe.pierce_points)
    )
    assert (paths["branch"] == times["branch"]).all()
    counts = paths["point_count"].values.ravel()
    assert (counts > 0).tolist() == times["time"].notnull().values.ravel().tolist()
    np.testing.assert_allclose(
        paths["time"][np.cumsum(counts)[counts > 0] - 1],
        times["time"].values.ravel()[counts > 0],
        atol=2e-3,
        equal_nan=False,
    )
    flat = raypipe.travel_times(
        layers(depth_km=[0, 30], vp=[6, 8], vs=[3.5, 4.6]), "ttall", distance_km=300, all_arrivals=True
    )
    assert {"Pg", "Pn", "Sg", "Sn"} <= set(flat["branch"].values.ravel())


@pytest.mark.parametrize(
    ("ours", "obspys", "distance", "depth"),
    [
        ("pmP", "p^mP", 50, 200),
        ("smP", "s^mP", 50, 200),
        ("PmP2", "PvmPPvmP", 2, 10),
        ("SmS3", "SvmSSvmSSvmS", 3, 10),
        ("P'3df", "PKIKPPKIKPPKIKP", 100, 10),
        ("P'2", "PKIKPPKIKP", 30, 10),
        ("PK2IKP", "PKIIKP", 150, 10),
        ("Pv_moho_P", "PvmP", 1, 10),
        ("Lg", "3.5kmps", 8, 10),
        ("RG", "3kmps", 2, 1),
    ],
)
def test_iaspei_names_are_obspys(ours, obspys, distance, depth):
    theirs = TauPyModel("ak135").get_travel_times(depth, distance, [obspys])[0]
    assert arrivals(ours, distance, depth)["time"][0].item() == pytest.approx(theirs.time, abs=0.03)


@pytest.mark.parametrize(
    ("name", "naming", "first", "last"),
    [
        ("SPdifKS", "iaspei", "S", "S"),
        ("SKPdifS", "iaspei", "S", "S"),
        ("SedPdiffKS", "taup", "S", "S"),
        ("SKPdiffs", "taup", "S", "S"),
        ("PedPdiffKP", "taup", "P", "P"),
        ("PdiffdnKP", "taup", "P", "P"),
    ],
)
def test_a_diffraction_on_the_way_into_the_core_or_out_of_it(name, naming, first, last):
    p = (AK135.radius - CMB) / AK135.profile("vp")(CMB - 1e-9) * (1 - 1e-13)
    tau, arc = (leg(AK135, first, p, 100, CMB) + 2 * leg(AK135, "K", p, CMB, ICB) + leg(AK135, last, p, 0, CMB))[:, 0]
    distance = np.degrees(arc) + 2
    where = {"source_depth_km": 100, "naming": naming}
    found = raypipe.travel_times(AK135, name, distance_deg=[distance, distance - 6], **where)
    assert found["time"][0].item() == pytest.approx(tau + p * np.radians(distance), abs=1e-3)
    assert not found["arc_deg"][1] < 180
    (ray,) = each_ray(raypipe.pierce_points(AK135, name, distance_deg=distance, **where))
    assert np.diff(ray["distance_deg"][np.isclose(ray["depth_km"], CMB)]).min() == pytest.approx(2, abs=0.01)


def test_a_diffraction_goes_on_downward():
    p = (AK135.radius - 660) / AK135.profile("vp")(660 - 1e-9) * (1 - 1e-13)
    tau, arc = (leg(AK135, "P", p, 0, 660) + leg(AK135, "S", p, 660, CMB) + leg(AK135, "S", p, 0, CMB))[:, 0]
    found = arrivals("P660diffdnS", np.degrees(arc) + 5, 0, "taup")
    assert found["time"][0].item() == pytest.approx(tau + p * (arc + np.radians(5)), abs=1e-3)


@pytest.mark.parametrize("wave", "PS")
def test_a_critical_reflection_starts_at_the_critical_distance(wave):
    speeds, name, plain = {"P": (6, 8), "S": (3.5, 4.6)}[wave], f"{wave}Vm{wave.lower()}", f"{wave}vm{wave.lower()}"
    flat = layers(depth_km=[0, 30], vp=[6, 8], vs=[3.5, 4.6])
    critical_km = {flat: 60 * np.tan(np.arcsin(speeds[0] / speeds[1]))}
    p = (AK135.radius - 35) / AK135.profile(f"v{wave.lower()}")(35)
    critical_km[AK135] = 2 * leg(AK135, wave, p, 0, 35)[1, 0] * AK135.radius
    for model, km in critical_km.items():
        critical, every = (
            raypipe.travel_times(model, each, distance_km=[km - 0.01, km + 0.01, 200], naming="taup")["time"]
            for each in (name, plain)
        )
        assert every.notnull().all()
        np.testing.assert_allclose(critical, every * [np.nan, 1, 1], atol=1e-6)


def test_interfaces_by_name_and_legs_that_rise_in_the_inner_core(tmp_path):
    rows = "0 8 4.5 3|1000 10 5.5 4|Mid-mantle|1000 11 6 4|3000 13 7 5|outer-core|3000 8 0 10|5000 10 0 12|inner-core"
    (tmp_path / "m.nd").write_text(f"{rows}|5000 11 3.5 13|5500 11 3.5 13|5500 12 4 13|6371 12 4 13".replace("|", "\n"))
    model = raypipe.load_model(raypipe.load_model(tmp_path / "m.nd").to_dataset())
    for one, other in (
        ("Pv_mid-mantle_p", "Pv1000p"),
        ("Pv_cmb_p", "PcP"),
        ("PKIv5500ykp", "PKIv5500IKP"),
        ("PKJv5500jkp", "PKJv5500JKP"),
    ):
        assert arrivals(one, 20, 0, "taup", model)["time"][0] == arrivals(other, 20, 0, "taup", model)["time"][0]
    found = arrivals("PKIv5500ykp", 20, 0, "taup", model)
    tau, _ = 2 * leg(model, "P", p := np.degrees(found["slowness"][0].item()), 0, 5500)[:, 0]
    assert found["time"][0].item() == pytest.approx(tau + p * np.radians(20), abs=2e-3)
    with pytest.raises(raypipe.InputError, match=r"no interface named lid.*mid-mantle"):
        arrivals("Pv_lid_p", 20, 0, "taup", model)


def test_guided_waves_in_layers():
    flat = layers(depth_km=[0, 30], vp=[6, 8], vs=[3.5, 4.6])
    found = raypipe.travel_times(
        flat, ["Lg", "Rg", "2kmps"], distance_km=420, source_depth_km=5, amplitudes=True, derivatives=True
    )
    np.testing.assert_allclose(found["time"], [120, 140, 210])
    assert found["branch"].values.tolist() == ["Lg", "Rg", "2kmps"]
    assert raypipe.ray_paths(flat, "Lg", distance_km=420, source_depth_km=5)["depth_km"].max() < 1e-9
