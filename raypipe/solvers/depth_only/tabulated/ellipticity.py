"""The ellipticity correction from tabulated coefficients (Kennett & Gudmundsson 1996), as ISCloc applies them."""

import math
import re
from collections.abc import Mapping

import numpy as np

from raypipe.geography.sites import site_at
from raypipe.models.tabulated import Nodes
from raypipe.numerics.angles import sine_and_cosine
from raypipe.numerics.hermite import interval_of
from raypipe.numerics.kernel import Floats, kernel, plain
from raypipe.solvers.shared.call import Pairs

# The phases that take another's coefficients. The first pattern that fits counts.
_STAND_INS = {
    r"(?:first)?([PS])[gbn]?|([PS])[gb]\2[gb]": r"\1\2",
    r"([ps])w?([PS])(?:[gbn]|dif)?": r"\1\2",
    r"([PS])dif": r"\1diff",
    r"([PS])n\1n": r"\1\1",
    r"([PS]'[PS]')..": r"\1",
    r"SP[gbn]": "SP",
}
# Beyond this distance a diffracted depth phase takes the coefficients of the diffracted wave.
_DIFFRACTED_DEG = 100.0


def ellipticity_term(tables: Mapping[str, Nodes], phase: str, pairs: Pairs, flattening: float) -> Floats:
    """NaN if there are no tables. The ISC leaves a phase that has none of its own as it is."""
    if not tables:
        return np.full(len(pairs), np.nan)
    matches = (re.fullmatch(pattern, phase) for pattern in _STAND_INS)
    name = next((match.expand(_STAND_INS[match.re.pattern]) for match in matches if match), phase)
    term = _term(tables.get(name), pairs, flattening)
    if re.fullmatch("[ps][PS]dif", phase):
        return np.where(pairs.distance > _DIFFRACTED_DEG, _term(tables.get(f"{phase[1]}diff"), pairs, flattening), term)
    return term


def _term(table: Nodes | None, pairs: Pairs, flattening: float) -> Floats:
    assert pairs.source_position is not None and pairs.azimuth is not None
    term = np.zeros(len(pairs))
    if table is not None:
        latitude, azimuth = plain(pairs.source_position[:, 0]), plain(pairs.azimuth)
        distance, depth, _ = pairs.depths_and_distances()
        _fill_terms(Nodes._make(map(plain, table)), latitude, azimuth, distance, depth, float(flattening), term)
    return term


@kernel()
def _fill_terms(
    table: Nodes, latitude: Floats, azimuth: Floats, distance: Floats, depth: Floats, flattening: float, term: Floats
) -> None:
    """The coefficients are bilinear in distance and depth, and are extrapolated beyond their table."""
    for pair in range(len(term)):
        sin_colatitude, _, cos_colatitude = site_at(latitude[pair], 0.0, flattening).up
        cos_azimuth = sine_and_cosine(azimuth[pair])[1]
        factors = (
            (3 * cos_colatitude**2 - 1) / 2,
            math.sqrt(3) * sin_colatitude * cos_colatitude * cos_azimuth,
            math.sqrt(3) / 2 * sin_colatitude**2 * (2 * cos_azimuth**2 - 1),
        )
        row, column = interval_of(table.distance_deg, distance[pair]), interval_of(table.depth_km, depth[pair])
        along = (distance[pair] - table.distance_deg[row]) / (table.distance_deg[row + 1] - table.distance_deg[row])
        down = (depth[pair] - table.depth_km[column]) / (table.depth_km[column + 1] - table.depth_km[column])
        for order in range(3):
            tau = table.values[:, :, order]
            near = tau[row, column] + down * (tau[row, column + 1] - tau[row, column])
            far = tau[row + 1, column] + down * (tau[row + 1, column + 1] - tau[row + 1, column])
            term[pair] += factors[order] * (near + along * (far - near))
