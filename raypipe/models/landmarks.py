"""Finding the sea floor, Moho, core and the like in a radial model."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PPoly

from raypipe.phases.routes import Landmarks

Floats = NDArray[np.float64]

MANTLE_VP = 7.6
DEEPEST_MOHO_KM = 100.0
TYPICAL_CONRAD_KM, TYPICAL_MOHO_KM = 20.0, 35.0
TRANSITION_KM, TRANSITION_SEARCH_KM = 410.0, 50.0


def find_landmarks(depth: Floats, vp: PPoly, vs: PPoly, labels: Mapping[str, float]) -> Landmarks:
    """The depths that phase names need. A label in the model's file overrules what the speeds suggest."""
    centre = float(depth[-1])
    interfaces = np.unique(depth[1:][np.diff(depth) == 0])
    interfaces = interfaces[(interfaces > 0) & (interfaces < centre)]
    tops = vs.x[:-1]
    solid = vs(tops) > 0
    sea_floor = _first(tops[solid], 0.0)
    # The outer core is the deepest fluid under solid rock.
    fluid_tops = tops[1:][solid[:-1] & ~solid[1:]]
    cmb = labels.get("cmb", _first(fluid_tops[::-1], centre))
    icb = labels.get("icb", _first(tops[solid & (tops > cmb)], centre))
    upper = interfaces[(interfaces > sea_floor) & (interfaces < cmb)]

    shallow = upper[upper <= DEEPEST_MOHO_KM]
    into_mantle = shallow[(vp(_just_above(shallow)) < MANTLE_VP) & (vp(shallow) >= MANTLE_VP)]
    moho = labels.get("moho", _first(into_mantle, _nearest(shallow, TYPICAL_MOHO_KM, sea_floor)))
    mid_crust = sea_floor + (moho - sea_floor) * TYPICAL_CONRAD_KM / TYPICAL_MOHO_KM
    conrad = _nearest(upper[upper < moho], mid_crust, moho)
    near_transition = upper[np.abs(upper - TRANSITION_KM) <= TRANSITION_SEARCH_KM]
    transition = _nearest(near_transition, TRANSITION_KM, TRANSITION_KM)
    if moho == sea_floor or not moho < transition < cmb:
        transition = moho
    lids = (_lids(upper, vp, centre), _lids(upper, vs, centre))
    return Landmarks(sea_floor, conrad, moho, transition, cmb, icb, centre, tuple(interfaces.tolist()), lids)


def _lids(interfaces: Floats, speed: PPoly, radius: float) -> tuple[float, ...]:
    """Interfaces with a jump up in speed, under which r/v does not fall with depth."""
    faster = speed(interfaces) > speed(_just_above(interfaces)) * (1 + 1e-9)
    bends_down = speed(interfaces, 1) * (radius - interfaces) + speed(interfaces) <= 0
    return tuple(interfaces[faster & bends_down].tolist())


def _just_above(depth: Floats) -> Floats:
    return np.nextafter(depth, -np.inf)


def _first(depths: Floats, otherwise: float) -> float:
    return float(depths[0]) if len(depths) else otherwise


def _nearest(depths: Floats, target: float, otherwise: float) -> float:
    return _first(depths[np.argsort(np.abs(depths - target))], otherwise)
