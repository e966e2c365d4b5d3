"""The workflow as a Snakemake user meets it."""

import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

from tests.helpers import cli, made, synthetic_table, write_config

pytestmark = pytest.mark.slow

SNAKEFILE = Path(__file__).parents[2] / "Snakefile"
SECTIONS = {
    "models": {"m": {"source": "ak135"}},
    "catalogues": {"c": {"picks": "picks.csv"}},
    "residuals": {"r": {"catalogue": "c", "model": "m"}},
}


def snakemake(folder, *words):
    words = [sys.executable, "-m", "snakemake", "-c2", *map(str, words)]
    done = subprocess.run(words, capture_output=True, text=True, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done


def test_stores_are_asked_for_forced_and_deleted_as_any_output_is(tmp_path):
    synthetic_table(10).to_csv(tmp_path / "picks.csv", index=False)
    config = write_config(tmp_path, **SECTIONS)
    ours = ("-s", SNAKEFILE, "--configfile", config, "--directory", tmp_path)
    assert made(snakemake(tmp_path, "results/catalogues/c.zarr", *ours)) == {"catalogues/c"}
    rest = made(snakemake(tmp_path, "results/residuals/r.zarr", *ours))
    assert rest == {"models/m", "tables/m", "arrivals/r", "residuals/r"}
    assert not made(cli("run", config))
    assert made(snakemake(tmp_path, "--forcerun", "trace", *ours)) == {"arrivals/r", "residuals/r"}
    snakemake(tmp_path, "--delete-all-output", *ours)
    assert not list(tmp_path.glob("results/*/*.zarr"))
    assert (tmp_path / "picks.csv").exists()


def test_the_default_configuration_runs_and_lints(tmp_path):
    ours = ("-s", SNAKEFILE, "--directory", tmp_path, "--config", f"output={tmp_path / 'out'}")
    assert "synthetic_ak135: " in snakemake(SNAKEFILE.parent, *ours).stdout
    summary = xr.open_zarr(tmp_path / "out" / "residuals" / "synthetic_ak135.zarr").attrs["summary"]["phases"]["P"]
    assert (summary["median"], summary["spread"]) == pytest.approx((0, 0.5), abs=0.02)
    again, linted = snakemake(SNAKEFILE.parent, *ours), snakemake(tmp_path, "--lint", *ours)
    assert "Nothing to be done" in again.stdout + again.stderr
    assert "good condition" in linted.stdout + linted.stderr


def test_a_rule_of_another_workflow_follows_the_picks(tmp_path):
    settings = {"output": "out", "report": False, "catalogues": {"mine": {"picks": "picks.csv"}}}
    (tmp_path / "Snakefile").write_text(f"""
module raypipe:
    snakefile: {str(SNAKEFILE)!r}
    config: {settings!r}

use rule * from raypipe as raypipe_*

rule count:
    input: "out/catalogues/mine.zarr"
    output: "count.txt"
    run:
        import xarray
        Path(output[0]).write_text(str(xarray.open_zarr(input[0]).sizes["pick"]))
""")
    for count in (10, 12):
        synthetic_table(count).to_csv(tmp_path / "picks.csv", index=False)
        snakemake(tmp_path, "count.txt")
        assert (tmp_path / "count.txt").read_text() == str(count)
    assert not made(snakemake(tmp_path, "raypipe_all"))


def test_a_single_rule_can_be_imported(tmp_path):
    settings = {"output": "out", "report": False, "catalogues": {"mine": {"picks": "picks.csv"}}}
    module = f"module raypipe:\n    snakefile: {str(SNAKEFILE)!r}\n    config: {settings!r}\n"
    (tmp_path / "Snakefile").write_text(f"{module}\nuse rule import_catalogue from raypipe\n")
    synthetic_table(10).to_csv(tmp_path / "picks.csv", index=False)
    assert made(snakemake(tmp_path, "out/catalogues/mine.zarr")) == {"catalogues/mine"}
    (tmp_path / "out/catalogues/mine.zarr/phase/c/0").unlink()
    assert made(snakemake(tmp_path, "out/catalogues/mine.zarr")) == {"catalogues/mine"}
