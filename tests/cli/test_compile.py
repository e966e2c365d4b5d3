"""`raypipe compile`, and the folder of kernels."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from raypipe.config.file import load_config
from raypipe.numerics import kernel_files
from raypipe.solvers.methods import FIELD_METHODS, METHODS
from raypipe.stages import compiling
from raypipe.stages.exercises import EXERCISES
from raypipe.stages.project import Project
from tests.helpers import cli, on_grid, write_config

OLD = "0" * 16, "a" * 24


@pytest.mark.slow
def test_it_fills_the_cache_and_removes_only_the_kernels_of_other_versions(tmp_path):
    stale = [f"numerics.numbering._number.{OLD[0]}.{OLD[1]}.nbc", f"solvers.gone._search.{OLD[1]}.nbc"]
    for name in (*stale, "another.program-12.py311.1.nbc"):
        (tmp_path / name).touch()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert "has 2 kernels; 2 of other versions" in cli("compile", "--only", "stores", env=environment).stdout
    assert "has 2 kernels; 0 of other versions" in cli("compile", "--only", "stores", env=environment).stdout
    assert (tmp_path / "another.program-12.py311.1.nbc").exists()
    script = "import logging; logging.basicConfig(level='INFO'); import raypipe.stages.exercises as e; e._stores()"
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True)
    assert "Compiling" not in done.stderr


@pytest.mark.slow
def test_its_errors_name_the_cause(tmp_path):
    (tmp_path / "file").touch()
    unwritable = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache")}
    assert "set NUMBA_CACHE_DIR" in cli("compile", fails=True, env=unwritable).stderr
    assert "'fast' is in none of the names: auto," in cli("compile", "--only", "fast", fails=True).stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", EXERCISES)
@pytest.mark.filterwarnings("ignore")
def test_every_exercise_runs_and_calls_kernels(name, monkeypatch):
    from raypipe.numerics.kernel import _Kernel

    called, call = set(), _Kernel.__call__
    monkeypatch.setattr(_Kernel, "__call__", lambda own, *given: (called.add(own), call(own, *given))[1])
    EXERCISES[name]()
    assert called


def test_a_kernel_that_has_long_been_unused_goes(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    files = {name: tmp_path / f"solvers.{name}.{OLD[0]}.{OLD[1]}.nbc" for name in ("recent", "loaded", "unused")}
    for path, days in zip(files.values(), (20, 40, 40), strict=True):
        path.touch()
        os.utime(path, (time.time() - days * 86_400,) * 2)
    kernel_files.mark_used(files["loaded"])
    kernel_files.prune_unused()
    assert [name for name, path in files.items() if path.exists()] == ["recent", "loaded"]


def test_a_first_run_compiles_what_it_needs_on_all_its_cores(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    calls = []
    monkeypatch.setattr(compiling, "exercised", lambda *given: calls.append(given) or ())
    project = Project(load_config(Path(__file__).parents[2] / "config" / "config.yaml"))
    compiling.compile_for(project, 1)
    compiling.compile_for(project, 4)
    ((names, cores),) = calls
    assert cores == 4 and "radial" in names and set(names) <= set(EXERCISES) and "shooting" not in names

    compiling._done_folder().mkdir(parents=True)
    for name in names:
        (compiling._done_folder() / name).touch()
    compiling.compile_for(project, 4)
    assert len(calls) == 1


def test_every_method_of_a_configuration_has_an_exercise(tmp_path):
    on_grid(lambda *_: 6.0, depth=[0.0, 50], latitude=[0.0, 1], longitude=[0.0, 1]).to_netcdf(tmp_path / "grid.nc")
    models = {"plain": {"source": "grid.nc"}, "global": {"source": "grid.nc", "reference": "ak135"}}
    methods = [name for name, method in METHODS.items() if method.rays or method.on_reference]
    sets = {
        f"{model}_{name}": {"catalogue": "c", "model": model, "method": name} for model in models for name in methods
    }
    catalogues = {"c": {"synthetic": {"model": "global"}}}
    config = write_config(tmp_path, models=models, catalogues=catalogues, residuals=sets)
    needed = set(compiling._needed(Project(load_config(config)))) | {f"field by {name}" for name in FIELD_METHODS}
    assert len(needed) > len(methods) and needed <= set(EXERCISES)
