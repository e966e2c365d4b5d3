"""Telling Qp from Qκ in a radial model's column, and making the one from the other.

    1/Qp = L/Qs + (1 − L)/Qκ,  with L = 4/3·(vs/vp)²

A Q of 0 stands for no loss, as in TauP's files.
"""

from dataclasses import replace

import numpy as np

from raypipe.errors import InputError
from raypipe.files.warnings import warn
from raypipe.models.checks import Floats
from raypipe.models.radial import RadialModel

# Shear alone limits Qp to Qs/L. Rough rules such as Qp = 4·Qs pass that limit twofold, and Qκ tenfold or more.
_SUSPECT_EXCESS = 3.0


def with_true_qp(model: RadialModel, q_column: str | None) -> RadialModel:
    """The model with Qp, given what its column holds. If that is not known, it is left as it is."""
    if q_column is None:
        if not model.qp_confirmed and _looks_like_qkappa(model):
            warn(
                f"model {model.name}: qp is too high for its qs and looks like Qκ, which would make t* of P too small; "
                "set `q_column` to qkappa to convert it, or to qp to keep it"
            )
        return model
    if q_column not in ("qp", "qkappa"):  # as a file's attribute may be
        raise InputError(f"q_column must be 'qp' or 'qkappa', not {q_column!r:.40}")
    if q_column == "qp":
        return replace(model, qp_confirmed=True)
    if model.qp_confirmed:
        raise InputError(f"model {model.name} is known to hold Qp, so `q_column` cannot be qkappa")
    if not {"qp", "qs"} <= model.values.keys():
        raise InputError(f"model {model.name}: `q_column` qkappa needs both columns of Q")
    share = _shear_share(model)
    loss = share * _reciprocal(model.values["qs"]) + (1 - share) * _reciprocal(model.values["qp"])
    return replace(model, values={**model.values, "qp": _reciprocal(loss)}, qp_confirmed=True)


def _looks_like_qkappa(model: RadialModel) -> bool:
    """Whether P loses far less than shear alone would take from it, at most of the solid knots."""
    if not {"qp", "qs"} <= model.values.keys():
        return False
    shear_loss = _shear_share(model) * _reciprocal(model.values["qs"])
    excess = shear_loss * model.values["qp"]
    return bool(np.count_nonzero(excess > _SUSPECT_EXCESS) > np.count_nonzero(excess) / 2)


def _shear_share(model: RadialModel) -> Floats:
    """L, the part of a P wave's energy that is in shear."""
    return np.minimum(4 / 3 * (model.values["vs"] / model.values["vp"]) ** 2, 1.0)


def _reciprocal(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)
