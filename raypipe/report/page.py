"""The report: one page that holds its own figures."""

import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup, escape

from raypipe.files.arrays import open_arrays
from raypipe.files.stores import store_attrs, store_sizes
from raypipe.geography.geodesy import EARTH_RADIUS_KM
from raypipe.models.base import DepthModel
from raypipe.models.kinds import model_class
from raypipe.models.load import load_model
from raypipe.report.agreement import LIMITS_S
from raypipe.report.canvas import picture
from raypipe.report.checks import of_relocation
from raypipe.report.comparison import comparison
from raypipe.report.grids import field_figure, hits_figure, model_figure
from raypipe.report.profiles import velocities_figure
from raypipe.report.relocation import relocation
from raypipe.report.residual_set import residual_set
from raypipe.report.stored_rays import some_rays, stored_rays_figures
from raypipe.results.status import MEANINGS
from raypipe.version import __version__


def page(stores: Mapping[str, Path], catalogues: Mapping[str, Path], settings: str, state: str) -> str:
    """`stores` are by label, such as models/ak135, and `catalogues` by the name of the residual set that uses them."""
    attrs = {label: store_attrs(store) for label, store in stores.items()}
    described: list[dict[str, Any]] = [
        attrs[label] | {"label": label, "name": label.partition("/")[2], "sizes": store_sizes(stores[label])}
        for label in stores
    ]
    for each in described:
        if each["product"] == "residuals":
            each |= residual_set(stores[each["label"]], catalogues[each["name"]], each)
        elif each["product"] in _FIGURES:
            each |= _FIGURES[each["product"]](stores[each["label"]])
        if each["product"] == "events":
            each["checks"] = list(of_relocation(each["relocation"]))
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    pages.filters |= {
        "count": "{:,.0f}".format,
        "counted": _counted,
        "seconds": _seconds,
        "share": _share,
        "code": _code,
    }
    inputs = {path: sum_ for each in attrs.values() for path, sum_ in each["inputs"].items()}
    facts = {"version": __version__, "meanings": MEANINGS, "limits_s": LIMITS_S, "settings": settings, "state": state}
    compared = list(_compared(stores, catalogues))
    return pages.get_template("page.html").render(stores=described, inputs=inputs, compared=compared, **facts)


def _compared(stores: Mapping[str, Path], catalogues: Mapping[str, Path]) -> Iterator[dict[str, Any]]:
    """Each residual set with the first of its catalogue."""
    firsts: dict[Path, str] = {}
    for name, catalogue in catalogues.items():
        if (first := firsts.setdefault(catalogue, name)) != name:
            yield {"first": first, "second": name} | comparison(
                stores[f"residuals/{first}"], stores[f"residuals/{name}"]
            )


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _seconds(value: float, decimals: int = 2) -> str:
    return "" if np.isnan(value) else f"{round(value, decimals) + 0.0:.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def _share(part: float) -> str:
    return f"{part:.1%}"


def _code(text: str) -> Markup:
    """Text, with the keys that it has between backquotes set as code."""
    return Markup(re.sub(r"`(\w+)`", r"<code>\1</code>", escape(text)))


def _model(store: Path) -> dict[str, Any]:
    data = open_arrays(store)
    if model_class(data.attrs["kind"]).varies_laterally:
        return {"pictures": [picture(model_figure(data))], "caption": "A gridded model, cut through its middle."}
    if not isinstance(model := load_model(data), DepthModel):
        return {"pictures": [], "caption": f"A {model.kind} model."}
    return {"pictures": [picture(velocities_figure(model))], "caption": f"A {model.kind} model."}


def _rays(store: Path) -> dict[str, Any]:
    counts, points, among = some_rays(store)
    if not len(counts):
        return {}
    figures = stored_rays_figures(counts, points, store_attrs(store).get("radius_km", EARTH_RADIUS_KM))
    sample = f"{len(counts)} rays from among the first {among:,} picks, from above and from the side."
    return {"pictures": list(map(picture, figures)), "caption": sample}


def _fields(store: Path) -> dict[str, Any]:
    field = open_arrays(store).isel(source=0)
    caption = f"The field of {field.attrs['phase']} from {field['source'].values}, the first source."
    return {"pictures": [picture(field_figure(field))], "caption": caption}


def _tomography(store: Path) -> dict[str, Any]:
    return {
        "pictures": [picture(hits_figure(open_arrays(store)))],
        "caption": "Coverage, from above and from the south.",
    }


_FIGURES: dict[str, Callable[[Path], Mapping[str, Any]]] = {
    "models": _model,
    "rays": _rays,
    "fields": _fields,
    "tomography": _tomography,
    "events": relocation,
}
