"""From what a user asks of a residual set or a relocation to its predictor, in Python and in the workflow alike."""

import os
from pathlib import Path

from raypipe.errors import InputError
from raypipe.models.base import Model
from raypipe.models.crust import Crust, load_crust
from raypipe.models.formats.kinds import crust1_files
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.load import ModelSource
from raypipe.models.topography import Topography, TopographySource
from raypipe.phases import Naming
from raypipe.prediction.crust import CrustCorrection
from raypipe.prediction.predict import Predictor
from raypipe.solvers.methods import METHODS, Method
from raypipe.solvers.shared.call import PhaseRequest, Solver


def naming_to_identify(naming: Naming) -> Naming:
    """An identified P is the mantle's branch, and not any first arrival."""
    if naming == "taup":
        raise InputError("`identify` gives IASPEI names, and cannot go with TauP's naming")
    return "isc"


def make_predictor(
    solver: Solver,
    request: PhaseRequest,
    topography: TopographySource | None = None,
    crust: ModelSource | None = None,
    nearest: bool = False,
) -> Predictor:
    """Without a topography, the crust's surface serves as one."""
    columns = None if crust is None else load_crust(crust)
    surface: Topography | Crust | None = columns
    if isinstance(topography, str | os.PathLike) and crust1_files(Path(topography)):
        surface = load_crust(topography)
    elif topography is not None:
        surface = Topography(topography)
    return Predictor(solver, request, surface, nearest, CrustCorrection(columns, solver) if columns else None)


def quick_method(model: Model, method: str) -> str | None:
    """The method that brings events near their origins, if theirs is slow and station tables can serve."""
    if not isinstance(model, GriddedModel) or method in ("fsm", "perturbation"):
        return None
    if model.reference is not None and METHODS[method].on_reference:
        return "perturbation"
    return None if model.anisotropic or model.grid.wraps or METHODS[method].tables else "fsm"


def side_to_relocate(method: Method, events: int, stations: int) -> str:
    """The ends to sweep from. Tables are always the stations', since the events move."""
    return "receivers" if method.tables or events > stations else "sources"
