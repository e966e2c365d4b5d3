"""The names of the methods, and the kinds of model that each one serves."""

from raypipe.errors import InputError

TWO_POINT = ("auto", "shooting", "false_position", "bending", "pseudo_bending", "fmm", "spr")
METHODS = {
    "radial": ("auto", "reference"),
    "layered": ("auto", "layered"),
    "gridded": (*TWO_POINT, "perturbation", "wavefront"),
}


def check_method(kind: str, method: str) -> None:
    if method not in METHODS[kind]:
        hint = "; `grid` puts the model on a grid" if method in METHODS["gridded"] else ""
        raise InputError(f"a {kind} model takes the methods {', '.join(METHODS[kind])}, not {method!r}{hint}")
