"""The rays of a residual set, as they are given to the user."""

from collections.abc import Iterator

import numpy as np

from raypipe.prediction.operator import ForwardOperator
from raypipe.results.columns import Columns
from raypipe.settings.prediction import RaySampling
from raypipe.solvers.shared.call import Sampling


def stored_rays(
    operator: ForwardOperator, picks: Columns, how: RaySampling
) -> Iterator[tuple[slice, Columns, Columns]]:
    """As `ForwardOperator.paths`. Single precision places a point to a metre, in half the room."""
    for part, rays, points in operator.paths(
        picks, Sampling(how.step_km or operator.solver.usual_step_km, how.corners)
    ):
        halved = {name: values.astype(np.float32) for name, values in points.items() if name not in ("time", "wave")}
        yield part, rays, points | halved
