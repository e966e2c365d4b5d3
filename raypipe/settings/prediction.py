"""The settings of a residual set and of a relocation."""

import os
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from annotated_types import Ge, Le

from raypipe.errors import InputError
from raypipe.phases import Naming
from raypipe.settings.corrections import CORRECTIONS, chosen_corrections
from raypipe.settings.declaration import Positive, Setting
from raypipe.settings.methods import MethodSettings, PairSettings
from raypipe.settings.tomography import rising_values


@dataclass(frozen=True)
class PredictionSettings(MethodSettings):
    """How the times of picks are predicted."""

    naming: Annotated[
        Naming | None,
        Setting(
            "how [phase names](conventions.md#phase-names) are read: `iaspei`, `isc` or `taup`",
            unset="`isc` for the ISC's formats; otherwise `iaspei`",
        ),
    ] = None
    corrections: Annotated[
        tuple[str, ...],
        Setting(
            "true, false, a list of some of `ellipticity`, `elevation` and `bounce`, or a mapping such as "
            "`{elevation: false}`",
            parse=chosen_corrections,
            python_default=True,
        ),
    ] = CORRECTIONS
    elevation: Annotated[
        Literal["traced", "plane_wave"] | None,
        Setting(
            "how a ray reaches [a station's height](conventions.md#heights-and-the-ground) on a sphere: `traced`, or "
            "by the ISC's `plane_wave` term",
            unset="`plane_wave` for the ISC's formats or naming; otherwise `traced`",
        ),
    ] = None
    topography: Annotated[
        Any,
        Setting(
            "a netCDF or zarr grid of heights in m, or CRUST1.0, for the bounce correction; relocated events stay "
            "under it",
            unset="for the bounce correction, the crust's",
        ),
    ] = None
    crust: Annotated[
        Any,
        Setting(
            "CRUST1.0's folder or a gridded model, for the [crustal correction](relocation.md#the-crust); a "
            "configuration also takes the name of a model"
        ),
    ] = None
    station_terms: Annotated[
        Any,
        Setting(
            "true estimates [station terms](relocation.md#station-terms), and in a relocation `source_specific` "
            "estimates terms that vary with the source. Or the terms to apply: a table, a store, a "
            "result that has them, or in a configuration the name of an entry that estimates them",
            python_default=None,
        ),
    ] = False
    identify: Annotated[
        bool,
        Setting("whether to [give each pick the phase](relocation.md#identification) that best explains its time"),
    ] = False
    max_residual_s: Annotated[
        Positive | None,
        Setting(
            "with `identify`, the largest residual that a phase may leave",
            "s",
            unset="ten times the phase's a priori error",
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.max_residual_s and not self.identify:
            raise InputError("`max_residual_s` goes with `identify`")
        if self.identify and self.naming == "taup":
            raise InputError("`identify` gives IASPEI names, and cannot go with TauP's naming")

    @property
    def is_source_specific(self) -> bool:
        return isinstance(self.station_terms, str) and self.station_terms == "source_specific"

    @property
    def estimates_terms(self) -> bool:
        return self.station_terms is True or self.is_source_specific

    @property
    def bounce_topography(self) -> Any:
        """The topography, unless the correction that it serves is off."""
        return self.topography if "bounce" in self.corrections else None

    @property
    def used_topography(self) -> Any:
        return self.bounce_topography


@dataclass(frozen=True)
class RelocationSettings(PredictionSettings):
    fix_depth: Annotated[
        bool, Setting("whether to hold every depth as it is given, and not only those that the picks do not resolve")
    ] = False
    phase_weights: Annotated[
        dict[str, Annotated[float, Ge(0)]] | None,
        Setting(
            "the [weight](relocation.md#weights) of some phases, as `{S: 0.5, Pn: 0}`; P and S stand for all their "
            "direct branches",
            unset="0.8 s over the phase's a priori error",
        ),
    ] = None
    distance_taper_km: Annotated[
        tuple[Annotated[float, Ge(0)], Positive] | None,
        Setting(
            "the epicentral distances between which a pick's weight falls from full to zero",
            "km",
            unset="no taper",
            parse=rising_values,
        ),
    ] = None
    errors: Annotated[
        Literal["independent", "correlated"],
        Setting("whether the picks' errors are `independent`, or [`correlated`](relocation.md#correlated-errors)"),
    ] = "independent"
    variogram: Annotated[
        Any, Setting("with correlated errors, a variogram in the format of ISCloc's file", unset="ISCloc's generic one")
    ] = None

    differential: Annotated[
        Any,
        Setting(
            "true relocates by the [double differences](relocation.md#double-differences) of the picks. A file of "
            "differential times, a table, or a list of those adds its times to them"
        ),
    ] = False
    differential_sign: Annotated[
        Literal["first_minus_second", "second_minus_first"],
        Setting("whether correlation times are `first_minus_second`, as hypoDD has them, or `second_minus_first`"),
    ] = "first_minus_second"
    samples: Annotated[
        Annotated[int, Ge(1), Le(100_000)] | None,
        Setting("how many [samples of each event's posterior](relocation.md#posterior-samples) to add", unset="none"),
    ] = None

    @property
    def is_relative(self) -> bool:
        return self.differential is not None and self.differential is not False

    @property
    def differential_sources(self) -> tuple[Any, ...]:
        if isinstance(self.differential, bool) or self.differential is None:
            return ()
        return tuple(self.differential) if isinstance(self.differential, list | tuple) else (self.differential,)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.samples and (self.is_relative or self.errors == "correlated"):
            raise InputError("`samples` are of single events with independent errors")
        for each in self.differential_sources:
            if not (isinstance(each, str | os.PathLike) or hasattr(each, "columns")):
                raise InputError(f"differential is true, a path, a DataFrame or a list of those, not {each!r:.60}")
        if self.variogram is not None and self.errors != "correlated":
            raise InputError("`variogram` goes with `errors: correlated`")

    @property
    def used_topography(self) -> Any:
        return self.topography


@dataclass(frozen=True)
class RaySampling:
    step_km: Annotated[
        Positive | None,
        Setting("the path length between points", "km", unset="50 in a radial model, 1 in layers, or a grid's spacing"),
    ] = None
    corners: Annotated[bool, Setting("whether to keep every point at which a ray turns, reflects or refracts")] = False


@dataclass(frozen=True)
class ResidualSettings(PairSettings, PredictionSettings):
    arrival: Annotated[
        Literal["earliest", "nearest"],
        Setting("with `wavefront`, whether a pick takes the `earliest` arrival or the `nearest` to its time"),
    ] = "earliest"
    amplitudes: Annotated[bool, Setting("whether to add `t_star`, `spreading` and the products of coefficients")] = (
        False
    )
    relative: Annotated[
        bool, Setting("whether to add the [residual less its event's mean](relocation.md#relative-residuals)")
    ] = False
    rays: Annotated[
        Any, Setting("true to give the path of each pick's ray, or a mapping with `step_km` and `corners`")
    ] = None
