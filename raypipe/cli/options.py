"""Options that several commands share."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from raypipe.errors import InputError

if TYPE_CHECKING:
    from raypipe.models.base import Model

ModelName = Annotated[str, typer.Option("--model", "-m", help="A standard model's name, or a file.")]
Keywords = Annotated[list[str] | None, typer.Option("--set", help="A model's setting, as smooth_km=0.1; repeatable.")]
Phases = Annotated[list[str] | None, typer.Option("--phase", "-p", help="Names, repeated or with commas.")]
Depth = Annotated[float, typer.Option("--depth", "-z", help="Source depth in km.")]
ReceiverDepth = Annotated[float, typer.Option(help="Receiver depth in km.")]
NamingOption = Annotated[str, typer.Option(help="How names are read: iaspei, isc or taup.")]

_USUAL = "P,S,pP,sP,sS,PP,SS,PcP,ScS,Pdif,Sdif,PKiKP,PKP,SKS"


def loaded(name: str, keywords: list[str] | None) -> "Model":
    """A model with settings that are written, and checked, as in a configuration."""
    from raypipe.files.shipped import MODELS_WITH_QKAPPA, STANDARD_MODELS
    from raypipe.models.formats.taup import standard_model

    if not keywords and name in STANDARD_MODELS and name not in MODELS_WITH_QKAPPA:  # spare the other readers' imports
        return standard_model(name)
    from raypipe.config.file import assigned, model_settings
    from raypipe.models.load import load_model

    settings = model_settings(name, assigned(keywords or ()))
    return load_model(settings.source, **settings.keywords)


def phase_names(given: list[str] | None, naming: str, model: "Model") -> list[str]:
    usual = "P,S" if model.kind != "radial" else _USUAL
    if naming == "taup":
        usual = "p,s," + usual.replace("dif", "diff").replace("PKP", "PKP,PKIKP")
    return list(dict.fromkeys(name.strip() for names in given or [usual] for name in names.split(",")))


def numbers(option: str, text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"{option} takes numbers with commas between them, not {text!r}") from None


def distance_keyword(degrees: Any, km: Any) -> dict[str, Any]:
    if (degrees is None) == (km is None):
        raise InputError("give either --distance or --distance-km")
    return {"distance_deg": degrees} if km is None else {"distance_km": km}
