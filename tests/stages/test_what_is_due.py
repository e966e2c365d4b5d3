"""A run makes what a change affects, and no more."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import raypipe
from raypipe import version
from tests.helpers import local_table, made, on_grid, run, write_config
from tests.location.samples import LAYERS

pytestmark = pytest.mark.slow

SETS = {
    "layers": {"catalogue": "c", "model": "layers"},
    "genetic": {"catalogue": "c", "model": "grid", "method": "genetic"},
    "simplex": {"catalogue": "c", "model": "grid", "method": "simplex"},
}


def configure(folder, **sets):
    models = {"layers": {"source": "layers.csv"}, "grid": {"source": "grid.nc"}}
    return write_config(folder, models=models, catalogues={"c": {"picks": "*picks.csv"}}, residuals=SETS | sets)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("due")
    pd.DataFrame(LAYERS).to_csv(folder / "layers.csv", index=False)
    on_grid(lambda x, z: 4 + 0.05 * z, x=np.arange(0, 61.0, 6), z=np.arange(0, 31.0, 6)).to_netcdf(folder / "grid.nc")
    local_table([(10, 0, 5)], [(30, 0, 0), (50, 0, 0)], [5, 9]).to_csv(folder / "picks.csv", index=False)
    run(configure(folder))
    return folder


@pytest.fixture
def project(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "project")


def due(config):
    said = run(config, "--dry-run").stderr.strip()
    return set() if said == "Nothing to be done." else set(said.removeprefix("To make: ").split(", "))


def of_sets(*names):
    return {f"{folder}/{name}" for folder in ("arrivals", "residuals") for name in names}


def test_a_dry_run_lists_what_the_run_then_makes(project):
    config = project / "config.yaml"
    assert due(config) == set()
    changes = [
        (lambda: configure(project, layers=SETS["layers"] | {"corrections": False}), {"residuals/layers"}),
        (lambda: (project / "layers.csv").write_text("depth_km,vp\n0,5\n"), {"models/layers", *of_sets("layers")}),
        (lambda: shutil.copy(project / "picks.csv", project / "more picks.csv"), {"catalogues/c", *of_sets(*SETS)}),
        ((project / "results/arrivals/simplex.zarr/time/c/0").unlink, {"arrivals/simplex"}),
    ]
    for change, expected in changes:
        change()
        assert due(config) == expected
        assert made(run(config)) == expected
        assert due(config) == set()


@pytest.mark.parametrize(
    ("module", "expected"),
    [
        ("solvers.two_point.searches.genetic", of_sets("genetic")),
        ("solvers.two_point.bending.newton", of_sets("genetic", "simplex")),
        ("solvers.depth_only.flat_layers.direct", of_sets(*SETS)),  # a search starts from a ray in flat layers
        ("solvers.sweeps.box.weno", set()),
        ("errors", set()),
        ("catalogues.formats.table", {"catalogues/c", *of_sets(*SETS)}),
    ],
)
def test_an_edit_outdates_only_the_stores_that_use_that_code(project, monkeypatch, module, expected):
    source = version._source
    assert source(f"raypipe.{module}")
    monkeypatch.setattr(version, "_source", lambda name: source(name) + b"# edited" * (name == f"raypipe.{module}"))
    version.code_digest.cache_clear()
    try:
        assert due(project / "config.yaml") == expected
    finally:
        version.code_digest.cache_clear()


def test_an_edit_outdates_only_the_kernels_that_use_that_code(tmp_path):
    package = shutil.copytree(Path(raypipe.__file__).parent, tmp_path / "raypipe")
    script = (
        "from raypipe.numerics.fingerprint import fingerprint\n"
        "from raypipe.solvers.two_point.searches import genetic, simplex\n"
        "print(fingerprint(genetic._search_all), fingerprint(simplex._search_all))"
    )

    def fingerprints(file="errors.py", old="", new=""):
        text = (package / file).read_text()
        assert old in text
        (package / file).write_text(text.replace(old, new, 1))
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
        return np.array(subprocess.check_output([sys.executable, "-P", "-c", script], env=environment).split())

    before = fingerprints()
    assert (fingerprints("errors.py", "class InputError", "EDITED = 1\nclass InputError") == before).all()
    edits = [
        ("solvers/two_point/searches/genetic.py", " = 8, 24, 120", " = 8, 25, 120", [True, False]),  # a constant
        ("numerics/vectors.py", "a[0] - b[0]", "b[0] - a[0]", [True, True]),  # a kernel that both reach through others
        (
            "models/gridded/medium.py",
            "    geometry: int",
            "    added: int\n    geometry: int",
            [True, True],
        ),  # a record
    ]
    for *edit, changes in edits:
        after = fingerprints(*edit)
        assert (after != before).tolist() == changes
        before = after
