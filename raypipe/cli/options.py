"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from raypipe.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from raypipe.models.base import Model

ModelName = Annotated[str, typer.Option("--model", "-m", help="A standard model's name, or a file.")]
Keywords = Annotated[list[str] | None, typer.Option("--set", help="A model's setting, as smooth_km=0.1; repeatable.")]
Phases = Annotated[list[str] | None, typer.Option("--phase", "-p", help="Names or groups, repeated or with commas.")]
Depth = Annotated[float, typer.Option("--depth", "-z", help="Source depth in km.")]
ReceiverDepth = Annotated[float, typer.Option(help="Receiver depth in km.")]
Output = Annotated[Path, typer.Option("--output", "-o", help="A .png, .pdf or .svg file.")]
OnePhase = Annotated[str, typer.Option("--phase", "-p", help="A phase's name.")]
NamingOption = Annotated[str, typer.Option(help="How names are read: iaspei, isc or taup.")]

_MOST_STEPS = 100_000
_USUAL = "P,S,pP,sP,sS,PP,SS,PcP,ScS,Pdif,Sdif,PKiKP,PKP,SKS"


def loaded(name: str, keywords: list[str] | None) -> "Model":
    """A model with settings that are written, and checked, as in a configuration."""
    from raypipe.files.shipped import MODELS_WITH_QKAPPA, STANDARD_MODELS
    from raypipe.models.formats.taup import standard_model

    if not keywords and name in STANDARD_MODELS and name not in MODELS_WITH_QKAPPA:  # spare the other readers' imports
        return standard_model(name)
    from raypipe.config.file import assigned, model_settings
    from raypipe.models.load import model_with_account

    entry = model_settings(name, assigned(keywords or ()))
    return model_with_account(entry.source, entry.settings)[0]


def phase_names(given: list[str] | None, naming: str, model: "Model") -> list[str]:
    usual = _USUAL if model.distance_name == "distance_deg" else "P,S"
    if naming == "taup":
        usual = "p,s," + usual.replace("dif", "diff").replace("PKP", "PKP,PKIKP")
    return list(dict.fromkeys(name.strip() for names in given or [usual] for name in names.split(",")))


def numbers(option: str, text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"{option} takes numbers with commas between them, not {text!r}") from None


def number_list(option: str, text: str) -> list[float]:
    """Numbers and ranges with commas between them. A range is START:STOP:STEP, and takes in its stop."""
    values: list[float] = []
    for word in text.split(","):
        if ":" not in word:
            values += numbers(option, word)
            continue
        bounds = numbers(option, word.replace(":", ","))
        if len(bounds) != 3 or not (bounds[2] > 0 and 0 <= (bounds[1] - bounds[0]) / bounds[2] <= _MOST_STEPS):
            raise InputError(f"{option} takes a range as START:STOP:STEP, of up to {_MOST_STEPS:,} steps, not {word!r}")
        start, stop, step = bounds
        values += [round(start + at * step, 9) for at in range(int((stop - start) / step + 1e-9) + 1)]
    return values


def distance_keyword(degrees: Any, km: Any) -> dict[str, Any]:
    if (degrees is None) == (km is None):
        raise InputError("give either --distance or --distance-km")
    return {"distance_deg": degrees} if km is None else {"distance_km": km}


def save_figure(figure: "Figure", path: Path) -> None:
    from raypipe.report.canvas import save

    save(figure, path)
    print(path)
