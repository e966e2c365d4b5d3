"""The wheel, used outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest
import xarray as xr

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
COEFFICIENT = (
    "import raypipe\n"
    "print(raypipe.interface_coefficients((2, 1, 1), (6, 3, 1), angle_deg=0)['coefficient'].values[0, 0].real)"
)


def files_in(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file() and path.suffix != ".pyc"}


def test_a_project_from_the_wheel_runs_and_writes_nothing_to_the_installation(tmp_path):
    """The new environment borrows the libraries of this one, but not its link to the checkout."""
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    venv.create(tmp_path / "venv", symlinks=True)
    (site,) = (tmp_path / "venv").glob("lib/*/site-packages")
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
        assert "raypipe = raypipe.cli:main" in next(site.glob("raypipe-*/entry_points.txt")).read_text()
    subprocess.run(["chmod", "-R", "a-w", site], check=True)
    before, environment = files_in(site), {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}

    def run(*words):
        python = tmp_path / "venv" / "bin" / "python"
        return subprocess.run([python, *words], cwd=tmp_path, env=environment, capture_output=True, text=True)

    assert run("-c", "import raypipe; print(raypipe.__file__)").stdout.startswith(str(site))
    assert run("-m", "raypipe", "init", "global").returncode == 0
    assert "docs/" not in (tmp_path / "global" / "config.yaml").read_text()
    assert "exists already" in run("-m", "raypipe", "init", "global").stderr
    assert "residuals/caucasus_jb" in run("-m", "raypipe", "run", "global/config.yaml", "--dry-run").stderr
    run("-m", "raypipe", "init", "my network", "--example", "local")
    done = run("-m", "raypipe", "run", "my network/config.yaml")
    assert "report.html" in done.stdout, done.stderr
    residuals = xr.open_zarr(tmp_path / "my network" / "results" / "residuals" / "network_crust.zarr")["residual"]
    assert residuals.values.std() == pytest.approx(0.05, rel=0.05)
    assert files_in(site) == before
    subprocess.run(["chmod", "-R", "u+w", site], check=True)


def test_the_kernel_cache_can_be_shared_or_out_of_reach(tmp_path):
    (tmp_path / "file").touch()
    runs = [
        subprocess.Popen(
            [sys.executable, "-c", COEFFICIENT],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)},
            stdout=subprocess.PIPE,
        )
        for cache in ("shared", "shared", "file/unwritable")
    ]
    assert [float(run.communicate()[0]) for run in runs] == pytest.approx([0.5] * 3)
    assert list((tmp_path / "shared").rglob("*.nbc"))


def test_a_warm_kernel_cache_serves_any_installation_read_only_and_a_damaged_one_is_passed_over(tmp_path):
    def compiles(code=ROOT, before=""):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(code)}
        script = f"import logging\nlogging.basicConfig(level='INFO')\n{before}\n{COEFFICIENT}"
        done = subprocess.run([sys.executable, "-P", "-c", script], env=environment, capture_output=True, text=True)
        assert float(done.stdout) == pytest.approx(0.5)
        return "Compiling kernels" in done.stderr

    assert compiles()
    shutil.copytree(ROOT / "raypipe", tmp_path / "copy" / "raypipe")
    # Permissions do not bind root, but a limit on the size of files does.
    assert not compiles(tmp_path / "copy", "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))")
    for file in (tmp_path / "cache").iterdir():
        file.write_bytes(file.read_bytes()[:-1] + b"x")
    assert compiles()
