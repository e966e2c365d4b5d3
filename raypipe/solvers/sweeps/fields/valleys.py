"""What a field's waves lose by going under valleys, where the sweep has let them through the air."""

import numpy as np

from raypipe.models.gridded.grid import Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats
from raypipe.solvers.shared.ground import air_step_km, lowered
from raypipe.solvers.sweeps.fields.field import Field
from raypipe.solvers.sweeps.fields.sources import LocalSources
from raypipe.solvers.sweeps.schemes import Scheme


def valley_delay(
    model: GriddedModel, sources: LocalSources, row: int, scheme: Scheme, through_air: Field, nodes: Grid
) -> tuple[Floats, float]:
    """How much later each node is reached through the rock alone, and how much more it may be.

    A node in the air has the delay of the ground under it. The ground is known only to a cell, so a delay is not
    counted below the time that a wave takes to cross one and to come down from the source. From twice that it counts in
    full.
    """
    rock, wave = model.under_ground, sources.legs[0].wave
    source, height = lowered(rock, sources.coordinates[row : row + 1])
    (through_rock,) = LocalSources(source, sources.legs).fields(rock, scheme)
    on_ground = lowered(rock, nodes.nodes())[0]
    delay = through_rock.sample(on_ground)[0] - through_air.sample(on_ground)[0]
    unsure = float((air_step_km(model) + height[0]) / model.sample(wave, source)[0])
    counted = np.maximum(np.minimum(delay, 2 * (delay - unsure)), 0)
    return np.nan_to_num(counted).reshape(nodes.shape), 2 * unsure
