"""The size and shape of the planet that a model belongs to."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

from raypipe.errors import InputError
from raypipe.geography.geodesy import usual_flattening

if TYPE_CHECKING:
    from raypipe.models.base import Model

# Jupiter is the largest planet, at 70,000 km. A number above this is in metres.
_LARGEST_RADIUS_KM = 1e5
# Saturn is the flattest, at 0.098, and the ellipticity term is of first order.
_LARGEST_FLATTENING = 0.1


@dataclass(frozen=True)
class Planet:
    """What has been said of a model's planet. None leaves a number to the model."""

    radius_km: float | None = None
    flattening: float | None = None

    def __post_init__(self) -> None:
        radius, flattening = self.radius_km, self.flattening
        if radius is not None and not (_is_number(radius) and 0 < radius <= _LARGEST_RADIUS_KM):
            raise InputError(f"radius_km must be a positive number of km, such as 6371, not {radius!r:.40}")
        if flattening is not None and not (_is_number(flattening) and 0 <= flattening <= _LARGEST_FLATTENING):
            raise InputError(
                f"flattening must be a number from 0 to {_LARGEST_FLATTENING}, such as 0.003353, not {flattening!r:.40}"
            )

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any]) -> "Planet":
        """What a dataset says. A flattening that merely goes with its radius must not outlive that radius."""
        said = cls(attrs.get("radius_km"), attrs.get("flattening"))
        if said.radius_km is not None and said.flattening == usual_flattening(said.radius_km):
            return cls(said.radius_km)
        return said

    def over(self, other: "Planet") -> "Planet":
        """These numbers, and the other's where these are None."""
        return Planet(
            other.radius_km if self.radius_km is None else self.radius_km,
            other.flattening if self.flattening is None else self.flattening,
        )

    def radius_for(self, model: "Model") -> float:
        return model.radius_km if self.radius_km is None else float(self.radius_km)

    def flattening_for(self, model: "Model") -> float:
        """The flattening that was said, now or earlier; else the usual one for the radius."""
        if self.flattening is not None:
            return float(self.flattening)
        if model.flattening != usual_flattening(model.radius_km):
            return model.flattening
        return usual_flattening(self.radius_for(model))


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def unknown_radius(name: str, last_depth_km: float) -> str:
    """What to say of a radial model that may be only the top of a planet."""
    return (
        f"model {name} ends at {last_depth_km:g} km and shows no core, so the planet's radius is not known: "
        f"set `radius_km` to 6371 for the top of the Earth, or to {last_depth_km:g} for a whole planet"
    )
