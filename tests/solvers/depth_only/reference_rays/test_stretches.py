"""Ellipticity and bounce points from the reference rays, against a walk along each ray."""

import numpy as np
import pytest

import raypipe
from raypipe.solvers.depth_only.reference_rays import search
from raypipe.solvers.depth_only.reference_rays.solver import reference_solver
from raypipe.solvers.shared.call import Pairs, PhaseRequest


@pytest.mark.parametrize("model", ["ak135", "prem"])
@pytest.mark.parametrize("phase", ["P", "S", "pP", "sS", "PP", "PcP", "ScS", "PKP", "SKS", "PKKP", "pPKPdf", "SP"])
def test_tabulated_terms_are_those_of_the_walk(model, phase, random, monkeypatch):
    count, solver = 3000, reference_solver(raypipe.load_model(model))
    depths = 700 * random.random(count) ** 2, np.zeros(count)
    places = random.uniform(0, 180, count), random.uniform(0, 360, count), random.uniform(-90, 90, (count, 2))
    pairs, request = Pairs(*depths, *places, elevation=np.zeros(count)), PhaseRequest(phase, corrections=True)
    tabulated = solver.arrivals(request, pairs)
    monkeypatch.setattr(search, "interpolate_group", lambda *_: None)
    walked = solver.arrivals(request, pairs)
    assert np.nanmax(np.abs(tabulated["ellipticity_term"] - walked["ellipticity_term"])) > 0
    np.testing.assert_allclose(tabulated["ellipticity_term"], walked["ellipticity_term"], atol=0.002)
    if phase[0].islower():
        assert (np.isfinite(walked["bounce_distance_deg"]) == np.isfinite(walked["time"])).all()
    np.testing.assert_allclose(tabulated["bounce_distance_deg"], walked["bounce_distance_deg"], atol=0.01)
