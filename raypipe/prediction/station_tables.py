"""The station tables that a catalogue needs, so that they can be swept ahead of its chunks."""

from dataclasses import replace

import numpy as np
import pandas as pd

from raypipe.catalogues.picks import traced_names
from raypipe.prediction.geometry import pick_geometry
from raypipe.prediction.operator import ForwardOperator
from raypipe.prediction.planning import CatalogueView
from raypipe.results.columns import Columns, take
from raypipe.results.status import Status
from raypipe.solvers.shared.call import TableEnds


def needed_tables(operator: ForwardOperator, catalogue: CatalogueView, is_relocation: bool) -> TableEnds:
    """For each wave, the distinct stations that have picks of its first arrival."""
    needed: TableEnds = {}
    if (tables := operator.tables) is None:
        return needed
    # A relocation also predicts the picks of events that have no origin yet.
    wanted = [Status.NOT_COMPUTED, *[Status.NO_ORIGIN, Status.NO_DEPTH] * is_relocation]
    for picks in map(_one_pick_each, catalogue.batches(traced_names(catalogue.variables))):
        pairs, geometry = pick_geometry(picks, operator.solver)
        is_wanted = np.isin(geometry["status"], wanted)
        for name in set(picks["phase"]):
            own = pairs.take((picks["phase"] == name) & is_wanted)
            for wave, ends in tables.stations_of(replace(operator.request, phase=name), own).items():
                needed[wave] = np.unique(np.concatenate([needed.get(wave, np.empty((0, 3))), ends]), axis=0)
    return dict(sorted(needed.items()))


def _one_pick_each(picks: Columns) -> Columns:
    """A pick of each phase at each sensor; one with an origin, if there is any."""
    telling = {name: values for name, values in picks.items() if name.startswith(("station", "sensor", "phase"))}
    lacks = {name: pd.isna(values) for name, values in picks.items() if name.startswith(("event", "origin"))}
    return take(picks, np.flatnonzero(~pd.DataFrame(telling | lacks).duplicated()))
