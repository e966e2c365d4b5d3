"""Station terms from residuals, and residuals relative to their event's mean."""

import numpy as np
import pandas as pd
import pytest

import raypipe
from tests.helpers import flagged
from tests.location.samples import GLOBE, synthetic


@pytest.fixture
def made(random):
    return synthetic(random, "ak135", GLOBE, 200, 8)


def test_planted_terms_are_the_medians_and_serve_another_run(made, random):
    planted = random.normal(0, 1, (8, 2))
    delays = planted[made.station, 1 * (made.picks["phase"].values == "S")]
    found = raypipe.residuals(made.observed(random, 0.05, delays=delays), "ak135", station_terms=True)
    np.testing.assert_allclose(found["station_term"], planted.ravel(), atol=0.02)
    np.testing.assert_allclose(found["station_correction"], delays, atol=0.02)
    other = raypipe.residuals(made.observed(random, delays=delays), "ak135", station_terms=found)
    np.testing.assert_allclose(other["residual"], 0, atol=0.02)


def test_a_table_of_terms(made, tmp_path):
    picks = made.picks.isel(pick=made.event < 20).assign(network=lambda own: own["station"].str.replace("S.", "XX"))
    table = pd.DataFrame({"network": ["", "XX", "YY"], "station": ["S0", "S1", "S2"], "phase": "P", "term": [1, 2, 3]})
    table.to_csv(tmp_path / "terms.csv", index=False)
    found = raypipe.residuals(picks, "ak135", station_terms=tmp_path / "terms.csv")
    expected = np.select([picks["station"] == "S0", picks["station"] == "S1"], [1, 2]) * (picks["phase"].values == "P")
    np.testing.assert_array_equal(found["station_correction"], expected)
    assert (flagged(found["flags"], "correction_missing") == (expected == 0)).all()
    pd.concat([table, table[1:2]]).to_csv(tmp_path / "terms.csv", index=False)
    with pytest.raises(raypipe.InputError, match=r"terms.csv, line 5: 'S1' has two terms"):
        raypipe.residuals(picks, "ak135", station_terms=tmp_path / "terms.csv")
    with pytest.raises(raypipe.InputError, match="has no station terms"):
        raypipe.residuals(picks, "ak135", station_terms=found)


def test_relative_residuals(made, random):
    found = raypipe.residuals(made.observed(random, 0.3, (10, 10)), "ak135", relative=True).to_dataframe()
    means = found.groupby(["event_id", "phase"])["residual"].transform("mean")
    np.testing.assert_allclose(found["relative_residual"], found["residual"] - means, atol=1e-7, equal_nan=False)
