"""Files that ObsPy ships, found without the cost of importing it."""

import importlib.util
from pathlib import Path

_STANDARD_MODELS = {name: f"{name}.tvel" for name in ("ak135", "iasp91")} | {
    name: f"{name}.nd" for name in ("1066a", "1066b", "ak135f_no_mud", "herrin", "jb", "prem", "pwdk", "sp6")
}
STANDARD_MODELS = sorted(_STANDARD_MODELS)
# Their files hold Qκ where the others hold Qp.
MODELS_WITH_QKAPPA = ("1066a", "1066b")


def obspy_file(relative: str) -> Path:
    """A path inside the installed ObsPy package."""
    spec = importlib.util.find_spec("obspy")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("raypipe needs ObsPy for its standard models and samples")
    return Path(spec.origin).parent / relative


def standard_model_file(name: str) -> Path | None:
    """The file of a standard Earth model, or None if the name is not one."""
    file = _STANDARD_MODELS.get(name.lower())
    return obspy_file(f"taup/data/{file}") if file else None


def workflow_folder() -> Path:
    """The folder with the Snakefile: inside the package if that came from a wheel, or else the checkout."""
    package = Path(__file__).parents[1]
    return package / "_workflow" if (package / "_workflow").is_dir() else package.parent


def as_written(path: str) -> str:
    """A standard model's name for its portable path; any other path as it is."""
    return next((name for name, file in _STANDARD_MODELS.items() if path == f"obspy:taup/data/{file}"), path)
