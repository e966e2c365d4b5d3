"""The settings of the methods. solvers/methods.py says which method uses which."""

from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Ge, Interval

from raypipe.settings.declaration import Count, Positive, Setting

Geometry = Literal["geographic", "sphere"]
_Small = Annotated[int, Interval(ge=1, le=20)]


@dataclass(frozen=True)
class MethodSettings:
    """For the ray between a source and a receiver."""

    method: Annotated[str, Setting("the [method](methods.md) by its name; `auto` suits every model")] = "auto"
    tolerance_s: Annotated[
        Positive | None,
        Setting(
            "the error allowed in a ray through a grid. A sweep is allowed 0.3% of the time if that is more; but with "
            "`fsm`, the [station tables](methods.md#station-tables) are refined to the value that is given",
            "s",
            unset="0.0001 for a ray, and 0.3% for a sweep",
        ),
    ] = None


@dataclass(frozen=True)
class FrontSettings:
    """For wavefront construction."""

    front_rays: Annotated[
        Annotated[int, Ge(8)] | None,
        Setting("the number of a wavefront's rays to a full circle at the source", unset="180 in 2-D, 120 in 3-D"),
    ] = None
    time_step_s: Annotated[
        Positive | None, Setting("a wavefront's time step", "s", unset="set by the model's size")
    ] = None
    max_time_s: Annotated[
        Positive | None, Setting("the time at which a wavefront stops", "s", unset="set by the model's size")
    ] = None
    max_rays: Annotated[
        Count,
        Setting("the number of rays at which a wavefront is stopped; later arrivals then have the status `ray_limit`"),
    ] = 200_000


@dataclass(frozen=True)
class PairSettings(FrontSettings, MethodSettings):
    """All that a solver for pairs may be given."""

    sweep_from: Annotated[
        Literal["events", "stations"] | None,
        Setting(
            "the ends that sweeps start from, `events` or `stations`",
            unset="whichever the catalogue has fewer of; with `fsm`, `stations`",
        ),
    ] = None


@dataclass(frozen=True)
class SchemeSettings:
    """For the scheme that sweeps a field."""

    method: Annotated[
        str, Setting("the [sweep](methods.md#sweeps): `fmm`, `fsm`, `spr`, `gmm`, `vidale` or `weno`")
    ] = "fmm"
    order: Annotated[
        Literal[1, 2, 3] | None,
        Setting("the order of the differences: 1 or 2; for `weno` 3, or 2 for ENO", unset="the highest"),
    ] = None
    factored: Annotated[bool, Setting("whether the singularity at the source is factored out")] = True
    refine: Annotated[_Small, Setting("how many times finer the grid round the source is")] = 1
    post_sweep: Annotated[bool, Setting("whether `vidale` and `weno` sweep again until no time changes")] = True
    star: Annotated[_Small | None, Setting("how many nodes the edges of `spr` reach", unset="3 in 3-D, 5 in 2-D")] = (
        None
    )
    face_nodes: Annotated[
        _Small | None, Setting("in place of a star, the number of nodes on each edge of a block model's cells")
    ] = None


@dataclass(frozen=True)
class FieldSettings(SchemeSettings):
    phase: Annotated[
        str, Setting("the phase. Interfaces go by their numbers: `Pv1S` converts as it reflects from the first")
    ] = "P"
    tolerance_s: Annotated[
        Positive | None,
        Setting(
            "the grid is refined until the error at every node is under this, as far as that is feasible",
            "s",
            unset="no refinement, and a flag on errors over 0.3%",
        ),
    ] = None
    geometry: Annotated[
        Geometry,
        Setting(
            "`sphere`; or `geographic`, [as for residuals](conventions.md#distances): geocentric latitudes, "
            "ellipticity, and a source that may stand above the grid",
            python_default="sphere",
        ),
    ] = "geographic"
    amplitudes: Annotated[bool, Setting("with `weno`, whether to add `spreading` and `t_star`")] = False
