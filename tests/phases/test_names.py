import pytest

import raypipe
from raypipe.phases.spellings import modern_spelling

OLD_SPELLINGS = "P*=Pb PN=Pn SG=Sg PCP=PcP SCS=ScS AP=pP *PP=pP XP=sP *SS=sS PKP2=PKPab PDIFF=Pdif PP=PP SP=SP"
OLD_SPELLINGS += (
    " PKP2ab=P'P'ab PKP2bc=P'P'bc PKP2DF=P'P'df PKP3bc=P'P'P'bc PKPPKP=P'P' PKPPKPbc=P'P'bc SKSSKSac=S'S'ac"
)


def time(phase, distance, naming="iaspei", depth=30):
    return raypipe.travel_times("ak135", phase, distance_deg=distance, source_depth_km=depth, naming=naming)[
        "time"
    ].item()


@pytest.mark.parametrize("pair", OLD_SPELLINGS.split())
def test_old_spellings(pair):
    old, new = pair.split("=")
    assert modern_spelling(old) == new


@pytest.mark.parametrize(
    ("iaspei", "taup", "distance"),
    [
        ("PKPdf", "PKIKP", 140),
        ("P'P'df", "PKIKPPKIKP", 40),
        ("PKKPdf", "PKIKKIKP", 60),
        ("P4KPbc", "PKKKKP", 45),
        ("ScS2", "ScSScS", 40),
        ("PmP", "PvmP", 1),
        ("P660-P", "P^660P", 100),
        ("P410+P", "Pv410P", 10),
        ("sSdif", "sSdiff", 120),
        ("SKSac", "SKS", 100),
    ],
)
def test_iaspei_names_mean_their_taup_spellings(iaspei, taup, distance):
    assert time(iaspei, distance) == pytest.approx(time(taup, distance, "taup"), abs=1e-9)


def test_pkp_branches_meet_at_the_caustic_and_ab_is_the_flatter():
    found = raypipe.travel_times("ak135", "PKP", distance_deg=150, all_arrivals=True).isel(pair=0)
    assert found["branch"].values.tolist() == ["PKPdf", "PKPbc", "PKPab"]
    assert (found["slowness"].diff("arrival") > 0).all()


def test_taups_pn_is_a_head_wave_and_the_iscs_is_not():
    assert time("Pn", 15, "taup") > time("Pn", 15, "isc") + 0.3


@pytest.mark.parametrize(
    "name", ["", "X", "LR", "Pp", "PIP", "Pc", "PKPac", "P" * 65, "P9K9K9K9K9K9K9K9KP", "0kmps", None]
)
def test_unknown_names_are_errors(name):
    with pytest.raises(raypipe.InputError, match="phase"):
        time(name, 30)


def test_a_depth_with_no_interface_is_an_error_that_lists_them():
    with pytest.raises(raypipe.InputError, match=r"no interface at 500 km.*20, 35, 210, 410, 660"):
        time("Pv500P", 30, "taup")


@pytest.mark.parametrize(("phase", "distance", "tabled"), [("S", 12, 298.69), ("Sn", 15, 370.07)])
def test_the_iscs_s_and_sn_part_at_210_km(phase, distance, tabled):
    """The times are those of the ISC's tables for a source at 200 km."""
    assert time(phase, distance, "isc", depth=200) == pytest.approx(tabled, abs=0.02)


def test_iaspeis_sn_goes_down_to_410_km():
    assert time("Sn", 15, depth=200) == time("S", 15, "taup", depth=200) < 370


def test_a_pick_of_s_that_turns_above_410_km_has_the_iscs_residual(reference_data):
    picks = raypipe.read_catalogue(
        reference_data / "awkward" / "isc_S_branch.isf", reference_data / "isc" / "stations_2015.txt"
    )
    found = raypipe.residuals(picks, "ak135")
    assert found["residual"].values[picks["station"] == "FITZ"] == pytest.approx([-1.9], abs=0.1)


def test_picks_of_pkp2bc_arrive_when_p_prime_p_prime_does(reference_data):
    picks = raypipe.read_catalogue(
        reference_data / "isc" / "bulletin_2010_deep.isf", reference_data / "isc" / "stations_2015.txt"
    )
    found = raypipe.residuals(picks.isel(pick=(picks["phase"] == "PKP2bc").values), "ak135")
    assert found["branch"].values.tolist() == ["P'P'bc"] * 3
    assert (abs(found["residual"]) < 10).all()
