"""Two-point rays through ten flat layers, against LayTracer."""

from functools import partial

import laytracer
import numpy as np
import pandas as pd

import raypipe
from benchmarks.layered_stress import stress
from benchmarks.measure import race, table

PAIRS, PEER_PAIRS, MODELS = 500_000, 1500, 1_000_000


def main() -> None:
    random, vp = np.random.default_rng(0), np.linspace(3, 7.5, 10)
    layers = pd.DataFrame(
        {
            "depth_km": np.arange(10.0),
            "vp": vp,
            "vs": vp / 1.75,
            "density": 1.7 + 0.2 * vp,
            "qp": 100 * vp,
            "qs": 50 * vp,
        }
    )
    theirs = (layers * np.array([1e3, 1e3, 1e3, 1e3, 1, 1])).set_axis(["Depth", "Vp", "Vs", "Rho", "Qp", "Qs"], axis=1)
    depth, offset, rows = 9.5, random.uniform(0.1, 30, PAIRS), []
    ours = partial(raypipe.travel_times, raypipe.load_model(layers), "P", distance_km=offset, source_depth_km=depth)
    receivers = 1e3 * offset[:PEER_PAIRS, None] * (1, 0, 0)
    peer = partial(laytracer.trace_rays, np.array([0, 0, 1e3 * depth]), receivers, theirs, n_jobs=1, verbose=False)
    scales = {"time": ("travel_times", 1), "t_star": ("tstar", 1), "spreading": ("spreading", 1e6)}
    scales["coefficient"] = ("complex_coefficient_product", 1)
    for title, names in {"times": ["time"], "with t*, spreading and coefficients": list(scales)}.items():
        asked = partial(peer, requested=[scales[name][0] for name in names])
        both = race({"ours": partial(ours, amplitudes=len(names) > 1), "peer": asked}, 5)
        tight, found = asked(tol=1e-9, max_iter=200), both["ours"].result.isel(pair=slice(PEER_PAIRS))
        apart = max(
            np.abs(found[name].values * scales[name][1] / getattr(tight, scales[name][0]) - 1).max() for name in names
        )
        rates = PAIRS / both["ours"].seconds, PEER_PAIRS / both["peer"].seconds
        rows.append((title, *rates, rates[0] / rates[1], f"{apart:.0e}"))
    table(("", "raypipe (1/s)", "LayTracer (1/s)", "ratio", "largest relative difference"), rows)
    failures, most, mean = stress(MODELS)
    print(f"Of {MODELS:,} random models and offsets, {failures} fail to converge.")
    print(f"The mean is {mean:.1f} steps, and the most {most}.\n")


if __name__ == "__main__":
    main()
