"""The settings of a model: the keywords of `load_model`, and the keys of an entry under `models`."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from annotated_types import Ge, Gt, Interval

from raypipe.settings.declaration import Positive, Setting
from raypipe.settings.files import ModelFileSettings


@dataclass(frozen=True)
class GridOptions:
    """What the file of a gridded model may not say, and how the model is prepared."""

    axes: Annotated[
        str | tuple[str, ...] | None,
        Setting(
            "the order of the axes of `.npy` or SEG-Y; or of a mesh or `.vtr`, as `xy-z` where the last is a height",
            unset="`xyz`; for a section `xz`, or in a `.npy` file `zx`",
            parse=lambda given: "".join(map(str, given)) if isinstance(given, list | tuple) else given,
        ),
    ] = None
    spacing_km: Annotated[
        Positive | tuple[Positive, ...] | None,
        Setting("the node spacing of a `.npy` or SEG-Y file, in that order of axes", "km"),
    ] = None
    origin_km: Annotated[
        float | tuple[float, ...] | None, Setting("its first node; or where the box of a series starts", "km")
    ] = None
    variables: Annotated[dict[str, str] | None, Setting("which of the file's variables is which, as `{vp: vpv}`")] = (
        None
    )
    extent: Annotated[
        dict[Literal["depth", "latitude", "longitude"], tuple[float, float]] | None,
        Setting(
            "the domain of a TomoATT model, as `{depth: [-10, 50], latitude: [30, 32], longitude: [100, 103]}`",
            "km, degrees",
        ),
    ] = None
    groups: Annotated[
        dict[str, Positive | dict[Literal["vp", "vs"], Annotated[float, Ge(0)]]] | None,
        Setting(
            "the velocity of each physical group of a Gmsh mesh, by name or number, as `{sediment: 2.5, 2: 6}` or "
            "`{rock: {vp: 6, vs: 3.5}}`",
            "km/s",
            parse=lambda given: {str(key): each for key, each in given.items()} if isinstance(given, dict) else given,
        ),
    ] = None
    node_unit: Annotated[
        Literal["km", "degrees"] | None,
        Setting(
            "the unit of a tomoDD model's x and y, `km` or `degrees`",
            unset="km if they lie round 0 or are too large for degrees",
        ),
    ] = None
    latitude_positive: Annotated[
        Literal["north", "south"] | None,
        Setting(
            "`north` or `south`",
            unset="north; with a warning if latitudes are labelled `degrees_south`, as TX2000's wrongly are",
        ),
    ] = None
    projection: Annotated[
        Any, Setting("the [map](models.md#maps) of a Cartesian grid, so that it takes latitudes and longitudes")
    ] = None
    map_origin: Annotated[
        tuple[float, float] | None,
        Setting("the latitude and longitude of a SIMULPS or tomoDD model's origin", "degrees"),
    ] = None
    rotation_deg: Annotated[float | None, Setting("the rotation of such a model's axes", "degrees")] = None
    reference: Annotated[
        Any,
        Setting(
            "the radial model that anomalies are measured from, and that lies outside the grid",
            unset="none; for a model in percent, ak135 with a warning",
        ),
    ] = None
    scattered: Annotated[
        bool | None,
        Setting("whether the rows of a table are scattered nodes", unset="true if they fill under a fifth of a grid"),
    ] = None
    size_km: Annotated[
        Positive | tuple[Positive, ...] | None,
        Setting("the size of a Fourier series' box, or the depth range of Chebyshev polynomials", "km"),
    ] = None
    normalisation: Annotated[
        Literal["orthonormal", "4pi", "schmidt"] | None,
        Setting("the normalisation of spherical harmonics: `orthonormal`, `4pi` or `schmidt`"),
    ] = None
    condon_shortley: Annotated[
        bool | None, Setting("whether spherical harmonics have the factor (−1)ᵐ", unset="false")
    ] = None
    grid_tolerance: Annotated[
        Annotated[float, Interval(gt=0, lt=1)] | None,
        Setting("the mean relative error allowed in the velocities of a mesh or series on its grid", unset="0.0005"),
    ] = None
    grid: Annotated[
        Any,
        Setting(
            "the axes to put a radial or layered model on, as `{x: [0, 1, 2], z: [0, 1]}`; a configuration also takes "
            "`{start, stop, step}`",
            "km, degrees",
        ),
    ] = None
    crop: Annotated[Any, Setting("the ranges to keep, as `{latitude: [45, 50]}`", "km, degrees")] = None
    resample_km: Annotated[
        Positive | tuple[Positive, ...] | None,
        Setting("the spacing of new, even axes: one number, or one for each dimension", "km"),
    ] = None
    smooth_km: Annotated[
        Positive | tuple[Positive, ...] | None,
        Setting("the standard deviation of a Gaussian mean of slowness; interfaces and holes stay", "km"),
    ] = None


@dataclass(frozen=True)
class PhysicalSettings:
    """These serve more than one kind of model."""

    interpolation: Annotated[
        Literal["cells", "linear", "spline"] | None,
        Setting(
            "`linear` or `spline`; on a grid also `cells`; for layers, `linear` between the rows",
            unset="`linear` if radial, `spline` on a grid",
        ),
    ] = None
    vp_vs: Annotated[
        Annotated[float, Gt(1)] | None,
        Setting("the ratio that makes `vs` from `vp`, or `vp` from `vs` if that is all there is; a fluid stays fluid"),
    ] = None
    radius_km: Annotated[
        Positive | None,
        Setting(
            "the [planet's](models.md#radial) radius; with 6371, a shallow radial model continues as ak135",
            "km",
            unset="a radial model's last depth; otherwise 6371",
        ),
    ] = None
    flattening: Annotated[
        Annotated[float, Ge(0)] | None,
        Setting(
            "the planet's flattening, which sets geocentric latitudes and the ellipticity correction",
            unset="1/298.257 within 30 km of the Earth's radius; otherwise 0",
        ),
    ] = None
    q_column: Annotated[
        Literal["qp", "qkappa"] | None, Setting("`qkappa` if a radial model has Qκ in place of Qp", unset="`qp`")
    ] = None
    tolerance_s: Annotated[
        Annotated[float, Interval(ge=1e-5, le=1)] | None,
        Setting("the error allowed in a radial model's table of reference rays", "s", unset="0.0005"),
    ] = None


@dataclass(frozen=True)
class ModelSettings(GridOptions, ModelFileSettings, PhysicalSettings):
    pass
