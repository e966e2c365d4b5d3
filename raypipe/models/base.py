"""The model protocol: all that the rest of the package asks of a model, whatever its kind."""

import hashlib
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from raypipe.deferred import Deferred
from raypipe.errors import InputError
from raypipe.files.warnings import warn
from raypipe.geography.geodesy import EARTH_RADIUS_KM, km_per_degree, usual_flattening
from raypipe.models.checks import Floats
from raypipe.models.planet import Planet, unknown_radius
from raypipe.phases.routes import Landmarks

if TYPE_CHECKING:
    import xarray as xr

# An event is kept this far inside the model, so that it is still inside once it has been written to a file.
INSIDE_KM = 1e-6


class Model:
    """An Earth model, which does not change. Two are equal if they give equal results.

    A position is a row of latitude and longitude, or if it is `local` of x and y in km.
    """

    kind: ClassVar[str]
    name: str
    values: Mapping[str, Floats]  # vp and vs in km/s, and any other properties

    # Its solver

    # The name of the kind's own method, and the function that makes its `Solver` from a model. A kind that has none
    # is served by the methods in solvers/methods.py.
    method: ClassVar[str] = ""
    solver: ClassVar[Deferred | None] = None
    # Makes that solver from what its `to_dataset` gave, and the model. A run then keeps it as a store under `tables/`.
    stored_solver: ClassVar[Deferred | None] = None

    reference: "Model | None" = None  # the radial model that its anomalies are measured from
    reference_waves: str = ""  # "P" or "S", if it has no speeds of its own for that wave, and takes the reference's
    least_water_km: ClassVar[float] = 0.0  # a shallower sea adds no time to pwP

    @property
    def can_be_tabulated(self) -> bool:
        """Whether sweeps can make station tables in it."""
        return False

    # Its geometry

    distance_name: ClassVar[str] = "distance_km"  # or "distance_deg", if rays are traced in a sphere
    varies_laterally: ClassVar[bool] = False
    flattening: float  # of the planet's surface: it sets geocentric latitudes and the ellipticity term

    @property
    def radius_km(self) -> float:
        """The planet's mean radius."""
        raise NotImplementedError

    @property
    def radius_in_doubt(self) -> bool:
        """Whether this may be only the top of a planet."""
        return False

    @property
    def is_spherical(self) -> bool:
        """Whether a km at the surface is longer than the km beneath it."""
        return self.distance_name == "distance_deg"

    @property
    def has_depth(self) -> bool:
        """False for a map of surface-wave velocities."""
        return True

    @property
    def km_per_distance(self) -> float:
        """The length at the surface of a unit of its `distance_name`."""
        return km_per_degree(self.radius_km) if self.distance_name == "distance_deg" else 1.0

    @property
    def planet(self) -> Planet:
        """What sets its planet apart from the usual Earth. A shallow table is taken to be of the Earth."""
        return Planet(
            None if self.radius_in_doubt or self.radius_km == EARTH_RADIUS_KM else self.radius_km,
            None if self.flattening == usual_flattening(self.radius_km) else self.flattening,
        )

    def on_planet(self, planet: Planet) -> "Model":
        """The model with the radius and the flattening that are given."""
        raise NotImplementedError

    def require_radius(self) -> None:
        """Latitudes and longitudes have no meaning without it."""
        if self.radius_in_doubt:
            raise InputError(unknown_radius(self.name, self.radius_km))

    # Its interfaces and its limits

    @property
    def landmarks(self) -> Landmarks:
        """The interfaces that phase names refer to."""
        raise NotImplementedError

    def interface_depths(self, positions: Floats, local: bool) -> Floats:
        """In km, over (interface, position)."""
        return np.array(self.landmarks.interfaces, float)[:, None].repeat(len(positions), axis=1)

    def depth_limits(self, positions: Floats, local: bool) -> Floats:
        """The least and the greatest depth at which an event can be, in km, over (position, 2)."""
        raise NotImplementedError

    # Loading and storing it

    def with_interpolation(self, interpolation: str) -> "Model":
        raise InputError(f"model {self.name} is {self.kind}, and cannot take `interpolation`")

    def with_q_column(self, q_column: str | None) -> "Model":
        """The model with true Qp, given what its file's column holds."""
        if q_column is not None:
            raise InputError(f"model {self.name} is {self.kind}, and cannot take q_column")
        return self

    def with_table_tolerance(self, tolerance_s: float) -> "Model":
        warn(f"model {self.name} is {self.kind}, and has no table of reference rays, so its `tolerance_s` is not used")
        return self

    def facts(self) -> dict[str, str]:
        """Its `counts`, its `extent` and anything else that `raypipe info` should say of it."""
        return {}

    def to_dataset(self) -> "xr.Dataset":
        """The model as `load_model` takes it back, with its `kind` among the attributes."""
        raise NotImplementedError

    @classmethod
    def from_dataset(cls, data: "xr.Dataset") -> "Model | None":
        """The reverse of `to_dataset`. None leaves a dataset to the general readers, which take users' datasets too."""
        return None

    @cached_property
    def digest(self) -> str:
        data = self.to_dataset()
        digest = hashlib.sha256(repr(sorted((data.attrs | {"name": ""}).items())).encode())
        for name in sorted(map(str, data.variables)):
            digest.update(f"{name}{data[name].shape}".encode())
            digest.update(np.ascontiguousarray(data[name].values).data)
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


class DepthModel(Model):
    """A model that varies with depth alone."""

    depth: Floats  # of its knots, or of its layers' tops

    def value_at(self, name: str, depths: Floats) -> Floats:
        """One of its `values`. On an interface it is that of the lower side, and above the top that of the top."""
        raise NotImplementedError

    def outline(self, name: str, deepest: float) -> tuple[Floats, Floats]:
        """The depths and the values of a line that draws a property, down to at least some depth."""
        return self.depth, self.values[name]


def depth_model(model: Model, remedy: str) -> DepthModel:
    """The model, for a job that takes no other kind."""
    if not isinstance(model, DepthModel):
        raise InputError(f"model {model.name} is {model.kind}; {remedy}")
    return model
