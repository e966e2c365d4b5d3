"""What a model holds, for the account of its file."""

import numpy as np

from raypipe.files.inputs import Input, span
from raypipe.models.base import Model


def describe_model(source: Input, model: Model) -> None:
    for label, text in model.facts().items():
        source.note(label, text)
    source.note("planet", f"radius {model.radius_km:g} km, flattening {model.flattening:.4g}")
    for wave in ("vp", "vs") if model.values else ():
        velocities = model.values.get(wave, np.zeros(1))
        slowest, fastest = velocities.min(where=velocities > 0, initial=np.inf), velocities.max()
        source.note("extent", span(wave, slowest, fastest, " km/s") if fastest > 0 else f"no {wave}")
    source.note("holds", ", ".join(model.values))
