"""Finding the sea floor, Moho, core and the like in a radial model."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from raypipe.models.profile import Profile
from raypipe.phases.routes import Landmarks

Floats = NDArray[np.float64]

STANDARD_LABELS = ("moho", "cmb", "icb")
MANTLE_VP = 7.6
# No rock of the Earth's mantle is slower than this, even where it is hot.
SLOWEST_MANTLE_VP = 7.2
# A smaller change of speed than this part is rounding, and no jump.
SMALLEST_JUMP = 1e-9
DEEPEST_MOHO_KM = 100.0
TYPICAL_CONRAD_KM, TYPICAL_MOHO_KM = 20.0, 35.0
TRANSITION_KM, TRANSITION_SEARCH_KM = 410.0, 50.0


def find_landmarks(depth: Floats, vp: Profile, vs: Profile, labels: Mapping[str, float]) -> Landmarks:
    """The depths that phase names need. A label in the model's file overrules what the speeds suggest."""
    centre = float(depth[-1])
    interfaces = np.unique(depth[1:][np.diff(depth) == 0])
    interfaces = interfaces[(interfaces > 0) & (interfaces < centre)]
    tops = vs.x[:-1]
    solid = vs(tops) > 0
    sea_floor = _first(tops[solid], 0.0)
    # The outer core is the deepest fluid under solid rock.
    fluid_tops = tops[1:][solid[:-1] & ~solid[1:]]
    cmb = labels.get("cmb", _first(fluid_tops[::-1], labels.get("icb", centre) if solid.any() else centre))
    solid_core = cmb < centre and bool(solid[tops >= cmb].all())
    icb = labels.get("icb", cmb if solid_core else _first(tops[solid & (tops > cmb)], centre))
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
    is_guess = "moho" not in labels and not len(into_mantle)
    sharp_moho = moho > sea_floor and _jumps(moho, vp, vs) and not (is_guess and _is_within_crust(moho, vp, cmb))
    return Landmarks(
        sea_floor,
        conrad,
        moho,
        transition,
        cmb,
        icb,
        centre,
        tuple(interfaces.tolist()),
        lids,
        sharp_moho=sharp_moho,
        solid_core=solid_core,
        named=tuple((label, at) for label, at in labels.items() if label not in STANDARD_LABELS),
    )


def _jumps(depth: float, vp: Profile, vs: Profile) -> bool:
    sides = [np.nextafter(depth, -np.inf), depth]
    return any(np.ptp(velocity(sides)) > SMALLEST_JUMP * velocity(depth) for velocity in (vp, vs))


def _is_within_crust(depth: float, vp: Profile, cmb: float) -> bool:
    """Whether an interface has crust under it, which passes into mantle further down without a jump."""
    deepest_moho = min(DEEPEST_MOHO_KM, np.nextafter(cmb, -np.inf))
    return bool(vp(depth) < SLOWEST_MANTLE_VP and vp(deepest_moho) >= MANTLE_VP)


def _lids(interfaces: Floats, velocity: Profile, radius: float) -> tuple[float, ...]:
    """Interfaces with a jump up in speed, under which r/v does not fall with depth."""
    faster = velocity(interfaces) > velocity(_just_above(interfaces)) * (1 + SMALLEST_JUMP)
    bends_down = velocity(interfaces, 1) * (radius - interfaces) + velocity(interfaces) <= 0
    return tuple(interfaces[faster & bends_down].tolist())


def _just_above(depth: Floats) -> Floats:
    return np.nextafter(depth, -np.inf)


def _first(depths: Floats, otherwise: float) -> float:
    return float(depths[0]) if len(depths) else otherwise


def _nearest(depths: Floats, target: float, otherwise: float) -> float:
    return _first(depths[np.argsort(np.abs(depths - target))], otherwise)
