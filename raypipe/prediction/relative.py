"""A table of relative residuals as a catalogue."""

from collections.abc import Iterable, Iterator

import numpy as np

from raypipe.files.dates import microseconds
from raypipe.files.inputs import Input, counted
from raypipe.models.load import load_model
from raypipe.prediction.operator import ForwardOperator
from raypipe.prediction.residuals import corrected
from raypipe.results.columns import Columns
from raypipe.results.status import Flag
from raypipe.settings.prediction import PredictionSettings


def with_arrival_times(source: Input, batches: Iterable[Columns]) -> Iterator[Columns]:
    """Each is the time in the model `relative_to`, with its corrections, plus the file's residual.

    They lack the mean of their event, and are flagged so.
    """
    if source.options.relative_to is None:
        yield from batches
        return
    operator = ForwardOperator.build(load_model(source.options.relative_to), PredictionSettings())
    lost = 0
    for picks in batches:
        predicted = corrected(picks, operator.predict(picks), operator.settings.corrections)["predicted_time"]
        time = predicted + picks["reported_residual"]
        lost += int(np.isnan(time).sum())
        flags = picks["flags"] | np.uint16(Flag.RELATIVE_TIME)
        yield picks | {"arrival_time": picks["origin_time"] + microseconds(time), "flags": flags}
    if lost:
        source.caution(f"no arrival time for {counted(lost, 'pick')}, for want of a residual or a ray in the model")
