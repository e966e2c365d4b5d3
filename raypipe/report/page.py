"""The report: one page that holds its own figures."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from raypipe.files.arrays import open_arrays
from raypipe.files.stores import store_attrs, store_sizes
from raypipe.models.load import load_model
from raypipe.report.canvas import data_uri
from raypipe.report.grids import field_figure, hits_figure, model_figure, stored_rays_figure
from raypipe.report.profiles import Profile, speeds_figure
from raypipe.report.relocation import relocation
from raypipe.report.residual_figures import agreement_figure, map_figure, phases_figure, stations_figure
from raypipe.report.tally import AGREEMENT_S, EVENTS_DRAWN, Tally
from raypipe.results.status import MEANINGS, Status
from raypipe.runtime.arrays import array_names, read_columns, read_rows
from raypipe.version import __version__

_RAYS_DRAWN, _RAYS_READ, _POINTS_READ = 150, 20_000, 2_000_000
_FEWEST_PICKS = 3  # for a station to be ranked by its median, if any has so many


def page(stores: Mapping[str, Path], catalogues: Mapping[str, Path], state: str) -> str:
    """`stores` are by label, such as models/ak135, and `catalogues` by the name of the residual set that uses them."""
    attrs = {label: store_attrs(store) for label, store in stores.items()}
    described: list[dict[str, Any]] = [
        attrs[label] | {"label": label, "name": label.partition("/")[2], "sizes": store_sizes(stores[label])}
        for label in stores
    ]
    for each in described:
        if each["product"] == "residuals":
            each |= _residual_set(stores[each["label"]], catalogues[each["name"]], each["summary"])
        elif each["product"] in _FIGURES:
            each |= _FIGURES[each["product"]](stores[each["label"]])
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    pages.filters |= {"count": "{:,}".format, "seconds": "{:.3f}".format, "share": "{:.1%}".format}
    inputs = {path: sum_ for each in attrs.values() for path, sum_ in each["inputs"].items()}
    facts = {"version": __version__, "meanings": MEANINGS, "agreement_s": AGREEMENT_S}
    return pages.get_template("page.html").render(stores=described, inputs=inputs, state=state, **facts)


def _residual_set(store: Path, catalogue: Path, summary: Mapping[str, Any]) -> dict[str, Any]:
    tally = Tally(store, catalogue, summary)
    medians, differences = tally.station_medians.results(), tally.differences.results()
    ranked = [each for each in medians.items() if each[1]["count"] >= _FEWEST_PICKS] or list(medians.items())
    figures = {
        "map": len(tally.events) + len(tally.stations) and map_figure(tally),
        "phases": tally.densities and phases_figure(tally, summary["phases"]),
        "stations": len(tally.stations) and medians and stations_figure(tally, medians),
        "agreement": differences and agreement_figure(tally),
    }
    return {
        "tally": tally,
        "sampled": len(tally.events) == EVENTS_DRAWN,
        "figures": {name: data_uri(figure) for name, figure in figures.items() if figure},
        "station_count": len(medians),
        "stations": sorted(ranked, key=lambda each: -abs(each[1]["median"])),
        "differences": list(differences.items()),
        "culprits": {
            Status(status).name.lower(): [name for name, _ in names.most_common(6) if name]
            for status, names in tally.culprits.items()
        },
    }


def _model(store: Path) -> dict[str, str]:
    data = open_arrays(store)
    if data.attrs["kind"] == "gridded":
        return {"figure": data_uri(model_figure(data)), "caption": "A gridded model, cut through its middle."}
    model = load_model(data)
    assert isinstance(model, Profile)
    return {"figure": data_uri(speeds_figure(model)), "caption": f"A {model.kind} model."}


def _rays(store: Path) -> dict[str, str]:
    counts = read_rows(store / "point_count", slice(_RAYS_READ))
    counts = counts[: np.searchsorted(np.cumsum(counts), _POINTS_READ) + 1]
    if not len(rays := np.flatnonzero(counts)):
        return {}
    shown = np.isin(np.arange(len(counts)), np.random.default_rng(0).permutation(rays)[:_RAYS_DRAWN])
    points = read_columns(store, slice(int(counts.sum())), array_names(store, along="point"))
    figure = stored_rays_figure(counts[shown], {name: each[np.repeat(shown, counts)] for name, each in points.items()})
    return {"figure": data_uri(figure), "caption": f"{shown.sum()} rays from among the first {len(counts):,} picks."}


def _fields(store: Path) -> dict[str, str]:
    field = open_arrays(store).isel(source=0)
    caption = f"The field of {field.attrs['phase']} from {field['source'].values}, the first source."
    return {"figure": data_uri(field_figure(field)), "caption": caption}


def _tomography(store: Path) -> dict[str, str]:
    return {"figure": data_uri(hits_figure(open_arrays(store))), "caption": "Coverage, from above and from the south."}


_FIGURES: dict[str, Callable[[Path], Mapping[str, Any]]] = {
    "models": _model,
    "rays": _rays,
    "fields": _fields,
    "tomography": _tomography,
    "events": relocation,
}
