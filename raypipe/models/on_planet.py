"""Giving each kind of model the radius and the flattening of its planet."""

from dataclasses import replace

from raypipe.errors import InputError
from raypipe.geography.geodesy import EARTH_RADIUS_KM, usual_flattening
from raypipe.models.base import Model
from raypipe.models.continuation import down_to_centre
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.layered import LayeredModel
from raypipe.models.planet import Planet
from raypipe.models.radial import RadialModel


def planet_of(model: Model) -> Planet:
    """What sets a model's planet apart from the usual Earth. A shallow table is taken to be of the Earth."""
    is_shallow = isinstance(model, RadialModel) and model.radius_in_doubt
    return Planet(
        None if is_shallow or model.radius_km == EARTH_RADIUS_KM else model.radius_km,
        None if model.flattening == usual_flattening(model.radius_km) else model.flattening,
    )


def radial_on_planet(model: RadialModel, planet: Planet) -> RadialModel:
    if planet == Planet():
        return model
    flattening = planet.flattening_for(model)
    if planet.radius_km is not None:
        model = replace(down_to_centre(model, float(planet.radius_km)), radius_confirmed=True)
    return replace(model, flattening=flattening)


def layered_on_planet(model: LayeredModel, planet: Planet) -> LayeredModel:
    if planet == Planet():
        return model
    return replace(model, radius_km=planet.radius_for(model), flattening=planet.flattening_for(model))


def gridded_on_planet(model: GriddedModel, planet: Planet) -> GriddedModel:
    radius, flattening = planet.radius_for(model), planet.flattening_for(model)
    if (radius, flattening) == (model.radius_km, model.flattening):
        return model
    if "depth" in model.grid.dims and (bottom := model.grid.named["depth"][-1]) >= radius:
        raise InputError(f"model {model.name} goes down to {bottom:g} km, and its `radius_km` is {radius:g}")
    reference = model.reference and radial_on_planet(model.reference, Planet(radius, flattening))
    return replace(model, grid=replace(model.grid, radius=radius), flattening=flattening, reference=reference)
