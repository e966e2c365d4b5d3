"""What every kind of model offers."""

import hashlib
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

if TYPE_CHECKING:
    import xarray as xr


class Model:
    """An Earth model, which does not change. Two are equal if they give equal results."""

    kind: ClassVar[Literal["radial", "layered", "gridded"]]
    name: str
    flattening: float  # of the planet's surface: it sets geocentric latitudes and the ellipticity term

    @property
    def radius_km(self) -> float:
        """The planet's mean radius."""
        raise NotImplementedError

    def to_dataset(self) -> "xr.Dataset":
        """The model as `load_model` takes it back."""
        raise NotImplementedError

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
