import laytracer
import numpy as np
import pytest

import raypipe

ANGLES = np.linspace(0, 89.9, 300)


def medium(random, kind):
    vp = random.uniform(1.5, 8)
    return None if kind == "vacuum" else (vp, vp / random.uniform(1.5, 2.5) * (kind == "solid"), random.uniform(1, 3.5))


@pytest.mark.parametrize("far", ["solid", "fluid", "vacuum"])
@pytest.mark.parametrize(("near", "incident"), [("solid", "P"), ("solid", "SV"), ("solid", "SH"), ("fluid", "P")])
def test_normalised_coefficients_conserve_energy(near, far, incident, random):
    for _ in range(10):
        found = raypipe.interface_coefficients(
            medium(random, near), medium(random, far), angle_deg=ANGLES, incident=incident
        )
        travelling = ~(found["angle"] > found["critical_angle"])
        np.testing.assert_allclose(
            (abs(found["normalised_coefficient"]) ** 2 * travelling).sum("scattered"), 1, atol=1e-10
        )


def test_all_ten_coefficients_against_laytracer(random):
    for _ in range(10):
        near, far = medium(random, "solid"), medium(random, "solid")
        for incident, keys in {"P": "Rpp Rps Tpp Tps", "SV": "Rsp Rss Tsp Tss", "SH": "Rshsh Tshsh"}.items():
            p = np.sin(np.radians(ANGLES)) / near[incident != "P"]
            theirs = laytracer.psv_rt_coefficients(p, *near, *far) | laytracer.sh_rt_coefficients(
                p, *near[1:], *far[1:]
            )
            ours = raypipe.interface_coefficients(near, far, angle_deg=ANGLES, incident=incident)["coefficient"]
            np.testing.assert_allclose(
                ours, [theirs[key] for key in keys.split()], rtol=1e-6, atol=1e-12, equal_nan=False
            )


def test_critical_and_brewster_angles_of_sh():
    found = raypipe.interface_coefficients((5, 3, 3), (7, 4, 2.5), angle_deg=0, incident="SH")
    np.testing.assert_allclose(found["critical_angle"], [np.nan, np.degrees(np.arcsin(3 / 4))])
    sine_squared = (10**2 - 9**2) / (10**2 * (4 / 3) ** 2 - 9**2)  # where the two sides' ρβ·cos j are equal
    np.testing.assert_allclose(
        found["brewster_angle"], [[np.degrees(np.arcsin(sine_squared**0.5))], [np.nan]], atol=1e-5
    )
