"""Whether a change to the solvers has changed a result, or its speed. The cases are synthetic, and cover every method.

python -m benchmarks.unchanged 150a3c6   # a commit, or a folder that holds another raypipe

Each side runs in a Python of its own, on the same core, and they take turns, since a machine's speed drifts.
"""

import hashlib
import itertools
import json
import os
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import raypipe
from benchmarks.measure import timed
from benchmarks.sides import ask, sides
from tests.helpers import layers, local_table, on_grid, picks_at, radial, two_layers
from tests.location.samples import LAYERS, NETWORK, synthetic
from tests.location.samples import REGION as REGIONAL

Case = tuple[str, Callable[[], xr.Dataset]]
_SECONDS_PER_CASE = 0.6
RAY_METHODS = ("auto", "shooting", "false_position", "bending", "pseudo_bending")
BOX = {"x": np.linspace(0, 80, 33), "y": np.linspace(0, 40, 17), "z": np.linspace(0, 30, 16)}
REGION = {"depth": np.linspace(0, 400, 21), "latitude": np.linspace(30, 42, 13), "longitude": np.linspace(5, 21, 17)}


def _points(count: int, *axes: np.ndarray, seed: int = 0) -> np.ndarray:
    low, high = np.array([axis[[0, -1]] for axis in axes]).T
    return low + (high - low) * np.random.default_rng(seed).uniform(0.08, 0.92, (count, len(axes)))


def _wavy(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    return 4.5 + 0.06 * z + 0.3 * np.sin(x / 9) * np.cos(y / 7 + z / 11)


def _depth_only() -> Iterator[Case]:
    degrees, depth = _points(20_000, np.array([-8, 190]), np.array([-50, 700])).T
    for phase in ("P", "S", "pP", "PP", "PKP", "SKS", "Pdif", "Pn"):
        where = {"distance_deg": degrees, "source_depth_km": depth}
        yield f"reference {phase}", partial(raypipe.travel_times, "ak135", phase, **where, all_arrivals=True)
    few = {"distance_deg": degrees[:500], "source_depth_km": depth[:500]}
    yield "reference amplitudes", partial(raypipe.travel_times, "prem", "ScS", **few, amplitudes=True)
    yield "reference paths", partial(raypipe.ray_paths, "ak135", "sP", **few)
    yield "reference pierce", partial(raypipe.pierce_points, "ak135", "PKP", **few, depths_km=[100, 1000])
    yield "fan", partial(raypipe.ray_paths, "ak135", "P", **few, method="fan")
    crust = {"depth_km": [0, 3, 12, 20, 33], "vp": [4, 5.8, 5.5, 6.8, 8], "vs": [2.3, 3.4, 3.2, 3.9, 4.5]}
    crust |= {"density": 2.8, "qp": 400, "qs": 200}
    for name, model in (
        ("constant", layers(**crust)),
        ("graded", layers(**crust, vp_gradient=[0.2, 0.02, 0, 0.01, 0.005])),
    ):
        where = {"distance_km": degrees, "source_depth_km": depth / 15}
        yield f"layered {name}", partial(raypipe.travel_times, model, "P", **where)
        where = {key: values[:1000] for key, values in where.items()}
        more = {"all_arrivals": True, "amplitudes": True, "derivatives": True}
        for phase in ("P", "PmP", "sP"):
            yield f"layered {name} all {phase}", partial(raypipe.travel_times, model, phase, **where, **more)
        yield f"layered {name} paths", partial(raypipe.ray_paths, model, "P", **where, all_arrivals=True)
        yield f"layered {name} pierce", partial(raypipe.pierce_points, model, "P", **where, depths_km=[7])


def _grids() -> dict[str, object]:
    holed = on_grid(lambda x, y, z: _wavy(x, y, z) * (np.hypot(x - 40, z - 12) > 6), **BOX)
    globe = {"latitude": np.linspace(-90, 90, 37), "longitude": np.arange(0.0, 360, 5)}
    shell = on_grid(
        lambda north, east: 4 + 0.2 * np.cos(np.radians(north)) ** 2 * np.sin(np.radians(2 * east)), **globe
    )
    return {
        "smooth": raypipe.load_model(on_grid(_wavy, **BOX).assign(qp=300.0), vp_vs=1.7),
        "linear": raypipe.load_model(on_grid(_wavy, **BOX), interpolation="linear", vp_vs=1.7),
        "holed": raypipe.load_model(holed),
        "interface": two_layers(lambda x: 20 + 2 * np.sin(x / 15), x=BOX["x"], z=np.linspace(0, 40, 21)),
        "region": raypipe.load_model("ak135", grid=REGION),
        "shell": raypipe.load_model(shell),
    }


def _ends(model: object, count: int) -> tuple[np.ndarray, np.ndarray]:
    axes = model.grid.named.values()
    return _points(1, *axes, seed=1)[0], _points(count, *axes, seed=2)


def _two_point(grids: dict[str, object]) -> Iterator[Case]:
    for name, model in grids.items():
        for method in (*RAY_METHODS, "fmm", "fsm", *["spr"] * (name in ("smooth", "interface"))):
            yield f"{method} {name}", partial(raypipe.trace, model, *_ends(model, 20), method=method, paths=True)
    for name, phase in (("interface", "Pv1S"), ("smooth", "pP"), ("smooth", "PP"), ("region", "sP")):
        source, receivers = _ends(grids[name], 4)
        upward = 0 if name == "region" else -1
        source[upward], receivers[:, upward] = 6.0, 0.0
        for method in ("auto", "shooting", "bending", "fmm"):
            call = partial(raypipe.trace, grids[name], source, receivers, method=method, phase=phase, paths=True)
            yield f"{method} {phase}", call
            yield f"{method} {phase} backward", partial(call.func, grids[name], receivers + 1, source, **call.keywords)
    region = grids["region"]
    yield "auto geographic", partial(raypipe.trace, region, *_ends(region, 10), geometry="geographic", paths=True)


def _sweeps(grids: dict[str, object]) -> Iterator[Case]:
    def sampled(model: object, **options: object) -> xr.Dataset:
        source, points = _ends(model, 50)
        field = raypipe.sweep(model, source, **options)
        return raypipe.sample_field(field, points, paths=True).assign(nodes=("node", field["time"].values.ravel()))

    for name, model in grids.items():
        for method in ("fmm", "fsm", "spr"):
            yield f"sweep {method} {name}", partial(sampled, model, method=method)
    for options in ({"order": 1}, {"factored": False}, {"refine": 3}, {"method": "spr", "face_nodes": 2}):
        yield f"sweep {options}", partial(sampled, grids["smooth"], **options)
    yield "sweep reflected", partial(raypipe.sweep, grids["interface"], (10, 3), phase="Pv1S")
    yield "sweep pP", partial(raypipe.sweep, grids["smooth"], (10, 20, 12), phase="pP")
    yield "sweep geographic", partial(raypipe.sweep, grids["region"], (10, 35, 9), geometry="geographic")
    yield "sweep distant", partial(raypipe.sweep, grids["region"], (100, 0, 70), phase="Pms", reference="ak135")
    for shape in ((81, 81, 81), (701, 701)):
        axes = dict(zip("xyz" if len(shape) == 3 else "xz", (np.linspace(0, 100, size) for size in shape), strict=True))
        model = raypipe.load_model(on_grid(lambda *at: 4 + 0.04 * at[-1], **axes))
        yield f"sweep {shape}", partial(raypipe.sweep, model, [50.0] * len(shape))


def _initial_value(grids: dict[str, object]) -> Iterator[Case]:
    tilted = on_grid(_wavy, **BOX).assign(epsilon=0.1, delta=0.05, gamma=0.08, tilt=30.0)
    grids = grids | {"anisotropic": raypipe.load_model(tilted.assign(vs=tilted["vp"] / 1.8))}
    for name, model in grids.items():
        source, receivers = _ends(model, 30)
        angles = {"azimuth": np.arange(0, 360, 9)} if name == "shell" else {"takeoff_angle": np.arange(2, 180, 4)}
        yield f"shoot {name}", partial(raypipe.shoot, model, source, **angles)
        coarse = {"front_rays": 40 if len(source) == 3 else None}
        yield f"wavefronts {name}", partial(raypipe.wavefronts, model, source, receivers, paths=True, **coarse)
    yield (
        "wavefronts reflected",
        partial(raypipe.wavefronts, grids["interface"], (10, 3), [(50, 0)], phase="Pv1P", paths=True),
    )
    yield "shooting anisotropic", partial(raypipe.trace, model, source, receivers[:5], phase="qS1", paths=True)


def _residuals(grids: dict[str, object]) -> Iterator[Case]:
    def picks(events: np.ndarray, stations: np.ndarray, phase: object) -> xr.Dataset:
        event = dict(zip(("event_depth_km", "event_latitude", "event_longitude"), events.T, strict=True))
        station = {"station_latitude": stations[:, 1], "station_longitude": stations[:, 2]}
        return picks_at(**event, **station, station_elevation_m=3 * stations[:, 0], phase=phase)

    stations, far = (
        _points(40, *REGION.values()),
        _points(40, np.array([0, 600]), np.array([-20, 20]), np.array([40, 90])),
    )
    teleseisms = picks(far, stations, np.resize(["P", "S", "pP", "PcP"], 40))
    blob = on_grid(
        lambda z, north, east: 3 * np.exp(-((z / 200) ** 2) - (north - 36) ** 2 / 8 - (east - 13) ** 2 / 8), **REGION
    )
    anomaly = raypipe.load_model(blob.rename(vp="dvp"), reference="ak135")
    local = picks(_points(40, *REGION.values(), seed=3), stations, "P")
    for method in ("perturbation", "bending"):
        yield f"{method} teleseismic", partial(raypipe.residuals, teleseisms, anomaly, method=method)
        yield f"{method} on a reference", partial(raypipe.residuals, local, anomaly, method=method)
    yield "residuals radial", partial(raypipe.residuals, teleseisms, "ak135")
    ocean = radial([(0, 1.5, 0), (4, 1.5, 0), (4, 6, 3.5), (6371, 11, 6)])
    yield "residuals ocean", partial(raypipe.residuals, teleseisms, ocean)
    yield "residuals grid", partial(raypipe.residuals, local, grids["region"], method="bending")


def _other_schemes(grids: dict[str, object]) -> Iterator[Case]:
    smooth, ends = grids["smooth"], _ends(grids["smooth"], 4)
    for method in ("gmm", "vidale", "weno"):
        yield f"sweep {method}", partial(raypipe.sweep, smooth, ends[0], method=method, amplitudes=method == "weno")
    for method in ("gmm", "annealing", "simplex", "genetic"):
        yield f"{method} smooth", partial(raypipe.trace, smooth, *ends, method=method, paths=True)
    wall = {"vertices": [[0, 0], [60, 0], [60, 30], [0, 30]], "vp": 6.0}
    faulted = raypipe.load_model({"blocks": [wall, {"vertices": [[0, 0], [40, 0], [20, 30], [0, 30]], "vp": 4.0}]})
    yield "mesh", partial(raypipe.trace, faulted, *_ends(faulted, 10), paths=True)


def _catalogues(grids: dict[str, object]) -> Iterator[Case]:
    """Each has more events than stations, so the end to sweep from is not in question."""
    random, flat = np.random.default_rng(4), layers(**LAYERS)
    regional = synthetic(random, "ak135", REGIONAL, 150, 12, ("P", "Pg", "S")).observed(random, 0.1, (10, 5))
    local = synthetic(random, flat, NETWORK, 100, 10).observed(random, 0.02, (3, 2))
    for name, picks, model in (("radial", regional, "ak135"), ("layered", local, flat)):
        for options in ({}, {"identify": True}, {"station_terms": True}, {"corrections": False}):
            yield f"relocate {name} {options}", partial(raypipe.relocate, picks, model, **options)
            yield f"residuals {name} {options}", partial(raypipe.residuals, picks, model, relative=True, **options)
        yield f"relocate {name} fixed", partial(raypipe.relocate, picks, model, True)
    events, stations = _points(8, *BOX.values(), seed=5), _points(6, *BOX.values(), seed=6) * (1, 1, 0)
    seconds = np.linalg.norm(events[:, None] + 1 - stations, axis=-1).ravel() / 5.2
    picks = raypipe.read_catalogue(local_table(events, stations, seconds))
    for method in ("auto", "bending", "fmm", "fsm"):
        yield f"residuals {method}", partial(raypipe.residuals, picks, grids["smooth"], method=method)
        yield f"relocate {method}", partial(raypipe.relocate, picks, grids["smooth"], method=method)


def _serve() -> None:
    """List the cases. Then answer each one's name with its time, and with a digest of each of its variables."""
    warnings.simplefilter("ignore")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    grids, in_grids = _grids(), (_two_point, _sweeps, _initial_value, _residuals, _other_schemes, _catalogues)
    calls = dict(itertools.chain(_depth_only(), *(cases(grids) for cases in in_grids)))
    print(json.dumps(list(calls)), flush=True)
    for name in map(json.loads, sys.stdin):
        seconds, result = timed(calls[name], 1)
        arrays = {key: each.values.astype(str if each.dtype == object else each.dtype) for key, each in result.items()}
        digests = {key: hashlib.sha256(array.tobytes()).hexdigest() for key, array in arrays.items()}
        print(json.dumps([seconds, digests]), flush=True)


def _compare(other: str) -> None:
    with sides([str(Path(__file__).resolve())], other) as both:
        names, _ = (json.loads(side.stdout.readline()) for side in both)
        variables, changed, families = 0, [], defaultdict(lambda: np.zeros(2))
        for name in names:
            (first_s, now), (_, before) = (ask(side, name) for side in both)
            variables += len(before)
            changed += [
                f"{name}: {key}" for key in sorted(now.keys() | before.keys()) if now.get(key) != before.get(key)
            ]
            turns = int(np.clip(_SECONDS_PER_CASE / first_s, 2, 15))
            families[name.split()[0]] += np.min([[ask(side, name)[0] for side in both] for _ in range(turns)], axis=0)
    print(f"{len(names)} cases, {variables} variables, {len(changed)} changed:", *changed, sep="\n  ")
    for family, (now_s, before_s) in sorted(families.items()):
        print(f"{family}: {now_s:.2f} s, {now_s / before_s:.2f} of the time before")


if __name__ == "__main__":
    _compare(sys.argv[1]) if len(sys.argv) > 1 else _serve()
