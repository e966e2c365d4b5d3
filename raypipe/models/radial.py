"""A spherically symmetric model: properties at knots in depth, linear or splined between them."""

import hashlib
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, get_args

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline, PPoly

from raypipe.errors import InputError
from raypipe.limits import MODEL_KNOTS
from raypipe.models.landmarks import find_landmarks
from raypipe.phases.routes import Landmarks
from raypipe.variables import dataset

Floats = NDArray[np.float64]
Interpolation = Literal["linear", "spline"]

PROPERTIES = ("vp", "vs", "density", "qp", "qs")
LABELS = ("moho", "cmb", "icb")
# No rock comes near this speed in km/s, and none is this slow in m/s.
FASTEST_KM_S = 300.0


@dataclass(frozen=True, eq=False, repr=False)
class RadialModel:
    """Knots from the surface to the centre. A depth that is given twice is an interface.

    `values` has vp and vs in km/s, and whichever of density (g/cm³), qp and qs are known.
    `labels` has the depths of the Moho, CMB and ICB where the source of the model names them.
    """

    name: str
    depth: Floats
    values: Mapping[str, Floats]
    labels: Mapping[str, float] = field(default_factory=dict)
    interpolation: Interpolation = "linear"

    def __post_init__(self) -> None:
        if self.interpolation not in get_args(Interpolation):
            raise InputError(f"interpolation must be 'linear' or 'spline', not {self.interpolation!r}")
        for array in (self.depth, *self.values.values()):
            array.flags.writeable = False

    def __repr__(self) -> str:
        return f"<radial model {self.name}: {len(self.depth)} knots, radius {self.radius:g} km>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RadialModel) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @property
    def radius(self) -> float:
        return float(self.depth[-1])

    @cached_property
    def landmarks(self) -> Landmarks:
        return find_landmarks(self.depth, self.profile("vp"), self.profile("vs"), self.labels)

    @cached_property
    def digest(self) -> str:
        """Equal for two models that give equal results."""
        digest = hashlib.sha256(repr((sorted(self.labels.items()), self.interpolation)).encode())
        for name, array in (("depth", self.depth), *sorted(self.values.items())):
            digest.update(name.encode() + array.tobytes())
        return digest.hexdigest()

    def profile(self, name: str) -> PPoly:
        """A property as a cubic in depth on each layer. At an interface it takes the lower value."""
        values = self.values[name]
        splined = self.interpolation == "spline" and name in ("vp", "vs")
        jumps = np.flatnonzero(np.diff(self.depth) == 0) + 1
        pieces = []
        for first, stop in itertools.pairwise([0, *jumps, len(values)]):
            depth, value = self.depth[first:stop], values[first:stop]
            if splined and len(depth) > 2:
                pieces.append(CubicSpline(depth, value).c)
            else:
                zero = np.zeros(len(depth) - 1)
                pieces.append(np.array([zero, zero, np.diff(value) / np.diff(depth), value[:-1]]))
        return PPoly(np.hstack(pieces), np.unique(self.depth))

    def to_dataset(self) -> xr.Dataset:
        """The model as `load_model` takes it back."""
        attrs = {"kind": "radial", "name": self.name, "interpolation": self.interpolation}
        labels = {f"{label}_depth_km": depth for label, depth in self.labels.items()}
        knots = dataset("knot", {"depth": self.depth, **self.values}, attrs | labels)
        return knots.set_coords("depth")


def checked_model(
    name: str,
    depth: Floats,
    values: Mapping[str, Floats],
    labels: Mapping[str, float],
    error: Callable[[int, str], InputError],
) -> RadialModel:
    """A model from knots that may be wrong. `error` makes the error for a knot's index and a cause."""
    known = {key: column for key, column in values.items() if key in ("vp", "vs") or not np.isnan(column).all()}
    vp, vs = known["vp"], known["vs"]
    step = np.diff(depth, prepend=np.nan)
    fluid_changes = np.diff(vs == 0, prepend=False) & (step > 0)
    rules = [
        (np.arange(len(depth)) >= MODEL_KNOTS, f"the model has more than the limit of {MODEL_KNOTS:,} knots"),
        *((~np.isfinite(column), f"{key} is not a number") for key, column in {"depth": depth, **known}.items()),
        (depth[:1] != 0, "the first depth must be 0 km"),
        (step < 0, "depth must not decrease"),
        (depth > 1e5, "depth must be in km; this looks like m"),
        (vp <= 0, "vp must be positive"),
        (vp > FASTEST_KM_S, "speeds must be in km/s; this looks like m/s"),
        *((column < 0, f"{key} must not be negative") for key, column in known.items()),
        (vs > vp, "vs is greater than vp; the columns are depth, vp, vs"),
        (fluid_changes, "vs can go to or from 0 only at an interface: give this depth twice"),
    ]
    for broken, cause in rules:
        if broken.any():
            raise error(int(broken.argmax()), cause)
    if depth[-1] == 0:
        raise error(len(depth) - 1, "the model must go down to the centre of the planet")
    for label, at in labels.items():
        if at not in depth:
            raise error(len(depth) - 1, f"the {label} depth, {at:g} km, is not one of the knots")
    if "density" in known and not 0 < known["density"].max() < 100:
        if known["density"].any():
            raise error(int(known["density"].argmax()), "density must be in g/cm³; this looks like kg/m³")
        del known["density"]
    return RadialModel(name, depth, known, labels)
