"""A spherically symmetric model: properties at knots in depth, linear or splined between them."""

import hashlib
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from raypipe.deferred import Deferred
from raypipe.errors import InputError
from raypipe.files.inputs import counted, span
from raypipe.geography.geodesy import EARTH_RADIUS_KM, EARTH_TOLERANCE_KM, FLATTENING, usual_flattening
from raypipe.limits.sizes import MODEL_KNOTS
from raypipe.models.base import INSIDE_KM, DepthModel
from raypipe.models.checks import Floats, RowError, enforce, given_columns, property_rules
from raypipe.models.landmarks import find_landmarks
from raypipe.models.planet import Planet
from raypipe.models.profile import Profile
from raypipe.phases.routes import Landmarks

if TYPE_CHECKING:
    import xarray as xr

PROPERTIES = ("vp", "vs", "density", "qp", "qs")
# The top layer continues this far above sea level.
AIR_KM = 10.0
_SOLVER = "raypipe.solvers.depth_only.reference_rays.solver"


@dataclass(frozen=True, eq=False, repr=False)
class RadialModel(DepthModel):
    """Knots from the surface to the centre. A depth that is given twice is an interface.

    `values` has vp and vs in km/s, and whichever of density (g/cm³), qp and qs are known.
    `labels` has the depths of the Moho, CMB and ICB where the source of the model names them.
    """

    kind = "radial"
    method, solver, stored_solver = (
        "reference",
        Deferred(_SOLVER, "reference_solver"),
        Deferred(_SOLVER, "stored_solver"),
    )
    distance_name = "distance_deg"

    name: str
    depth: Floats
    values: Mapping[str, Floats]
    labels: Mapping[str, float] = field(default_factory=dict)
    interpolation: str = "linear"
    flattening: float = FLATTENING
    radius_confirmed: bool = False  # whether the last depth is known to be the centre
    qp_confirmed: bool = False  # whether `qp` is known not to be Qκ
    tolerance_s: float | None = None  # of its table of reference rays

    def __post_init__(self) -> None:
        if self.interpolation not in ("linear", "spline"):
            raise InputError(f"interpolation must be 'linear' or 'spline', not {self.interpolation!r}")
        for array in (self.depth, *self.values.values()):
            array.flags.writeable = False

    def __repr__(self) -> str:
        return f"<radial model {self.name}: {len(self.depth)} knots, radius {self.radius:g} km>"

    @property
    def radius(self) -> float:
        return float(self.depth[-1])

    @property
    def radius_km(self) -> float:
        return self.radius

    @property
    def radius_in_doubt(self) -> bool:
        """Whether this may be only the top of the Earth: it ends short, shows no core, and was given no radius."""
        is_short = self.radius < EARTH_RADIUS_KM - EARTH_TOLERANCE_KM
        return is_short and not self.radius_confirmed and self.landmarks.cmb == self.radius

    @cached_property
    def digest(self) -> str:
        """As that of its dataset would serve, but without the cost of importing xarray."""
        columns = {name: values.tobytes() for name, values in {"depth": self.depth, **self.values}.items()}
        stated = self.interpolation, float(self.flattening), self.radius_in_doubt, self.qp_confirmed, self.tolerance_s
        return hashlib.sha256(repr((sorted(columns.items()), sorted(self.labels.items()), stated)).encode()).hexdigest()

    @cached_property
    def landmarks(self) -> Landmarks:
        return find_landmarks(self.depth, self.profile("vp"), self.profile("vs"), self.labels)

    def depth_limits(self, positions: Floats, local: bool) -> Floats:
        return np.full((len(positions), 2), (self.landmarks.sea_floor or -AIR_KM, self.landmarks.floor - INSIDE_KM))

    def on_planet(self, planet: Planet) -> "RadialModel":
        from raypipe.models.continuation import down_to_centre

        if planet == Planet():
            return self
        model = self
        if planet.radius_km is not None:
            model = replace(down_to_centre(self, float(planet.radius_km)), radius_confirmed=True)
        return replace(model, flattening=planet.flattening_for(self))

    def with_interpolation(self, interpolation: str) -> "RadialModel":
        return replace(self, interpolation=interpolation)

    def with_q_column(self, q_column: str | None) -> "RadialModel":
        from raypipe.models.attenuation import with_true_qp

        return with_true_qp(self, q_column)

    def with_table_tolerance(self, tolerance_s: float) -> "RadialModel":
        return replace(self, tolerance_s=tolerance_s)

    def facts(self) -> dict[str, str]:
        return {
            "counts": counted(len(self.depth), "knot"),
            "extent": span("depth", self.depth[0], self.depth[-1], " km"),
        }

    def value_at(self, name: str, depths: Floats) -> Floats:
        return self.profile(name)(np.maximum(depths, 0))

    def profile(self, name: str) -> Profile:
        """A property as a cubic in depth on each layer. At an interface it takes the lower value."""
        values = self.values[name]
        splined = self.interpolation == "spline" and name in ("vp", "vs")
        jumps = np.flatnonzero(np.diff(self.depth) == 0) + 1
        pieces = []
        for first, stop in itertools.pairwise([0, *jumps, len(values)]):
            depth, value = self.depth[first:stop], values[first:stop]
            if splined and len(depth) > 2:
                from scipy.interpolate import CubicSpline

                pieces.append(CubicSpline(depth, value).c)
            else:
                zero = np.zeros(len(depth) - 1)
                pieces.append(np.array([zero, zero, np.diff(value) / np.diff(depth), value[:-1]]))
        return Profile(np.hstack(pieces), np.unique(self.depth))

    def to_dataset(self) -> "xr.Dataset":
        """The model as `load_model` takes it back. A radius that is in doubt is left out, and so stays in doubt."""
        attrs: dict[str, str | float] = {"kind": self.kind, "name": self.name, "interpolation": self.interpolation}
        if not self.radius_in_doubt:
            attrs["radius_km"] = self.radius
        if not self.radius_in_doubt or self.flattening:
            attrs["flattening"] = self.flattening
        if self.qp_confirmed:
            attrs["q_column"] = "qp"
        labels = {f"{label}_depth_km": depth for label, depth in self.labels.items()}
        from raypipe.results.datasets import dataset

        knots = dataset("knot", {"depth": self.depth, **self.values}, attrs | labels)
        return knots.set_coords("depth")


def checked_knots(
    name: str,
    depth: Floats,
    values: Mapping[str, Floats],
    labels: Mapping[str, float],
    error: RowError,
) -> RadialModel:
    """A model from knots that may be wrong. `error` makes the error for a knot's index and a cause."""
    known, step = given_columns(values), np.diff(depth, prepend=np.nan)
    fluid_changes = np.diff(known["vs"] == 0, prepend=False) & (step > 0)
    rules = [
        (np.arange(len(depth)) >= MODEL_KNOTS, f"the model has more than the limit of {MODEL_KNOTS:,} knots"),
        *property_rules(depth, known),
        (depth[:1] != 0, "the first depth must be 0 km"),
        (step < 0, "depth must not decrease"),
        (fluid_changes, "vs can go to or from 0 only at an interface: give this depth twice"),
    ]
    enforce(rules, error)
    if depth[-1] == 0:
        raise error(len(depth) - 1, "the model must go down to the centre of the planet")
    for label, at in labels.items():
        if at not in depth:
            raise error(len(depth) - 1, f"the {label} depth, {at:g} km, is not one of the knots")
    return RadialModel(name, depth, known, labels, flattening=usual_flattening(float(depth[-1])))
