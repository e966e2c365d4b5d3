import os
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(scope="session")
def reference_data():
    """Other people's data, which are not part of the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("RAYPIPE_REFERENCE_DATA", default)).absolute()
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"no reference data in {folder}; set RAYPIPE_REFERENCE_DATA")
    return folder


@pytest.fixture
def random():
    return np.random.default_rng(20240229)
