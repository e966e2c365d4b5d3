"""Why a row has no result, and what to know about one that has.

Stores hold these numbers: add new ones at the end and never renumber.
"""

from enum import IntEnum, IntFlag

# The type of `flags`. Stores of format version 1 have the first eight flags, in one byte.
FLAGS_DTYPE = "uint16"


class Status(IntEnum):
    """OK for a row with a result; otherwise the first reason that it has none."""

    NOT_COMPUTED = 0
    OK = 1
    NO_SUCH_RAY = 2
    OUTSIDE_MODEL = 3
    MISSING_COORDINATE = 4
    UNKNOWN_PHASE = 5
    NO_PHASE_NAME = 6
    UNKNOWN_STATION = 7
    NO_ORIGIN = 8
    NO_DEPTH = 9
    NO_ARRIVAL_TIME = 10
    NOT_CONVERGED = 11
    SHEAR_SINGULARITY = 12
    RAY_LIMIT = 13
    NOT_FOLLOWED = 14
    UNIDENTIFIED = 15
    TOO_FEW_PICKS = 16
    UNRESOLVED = 17
    POOR_FIT = 18


class Flag(IntFlag):
    """Caveats on a result. Several can hold at once."""

    BRANCH_EXTENDED = 1
    FIRST_ARRIVAL_USED = 2
    REPORTED_GEOMETRY = 4
    DISTANCE_MISMATCH = 8
    CORRECTION_MISSING = 16
    DIFFRACTED = 32
    NOT_BENT = 64
    FRONT_CUT_SHORT = 128
    TOLERANCE_MISSED = 256
    LATER_ARRIVAL = 512
    REJECTED = 1024
    SENSOR_UNSURE = 2048
    RENAMED = 4096
    NOT_RELOCATED = 8192
    TAKEOFF_DOUBTFUL = 16384
    RELATIVE_TIME = 32768


class Held(IntEnum):
    """Why a relocated event's depth was not free."""

    FREE = 0
    AS_ASKED = 1
    UNRESOLVED = 2
    AT_LIMIT = 3


MEANINGS = {
    "not_computed": "nothing was asked for this row",
    "ok": "there is a result",
    "no_such_ray": "the model has no ray of that name between those points",
    "outside_model": "the source or the receiver lies outside the model, or the picks draw an event out of it",
    "missing_coordinate": "a distance, a depth or a position is not a number",
    "unknown_phase": "the name is not that of a phase which this model can have",
    "no_phase_name": "the pick has no phase name",
    "unknown_station": "the station has no coordinates at the time of the pick",
    "no_origin": "the event has no epicentre or no origin time",
    "no_depth": "the event has no depth",
    "no_arrival_time": "the pick has no time, so there is a prediction and no residual",
    "not_converged": "the iteration found no ray, though there may be one",
    "shear_singularity": "the ray met a direction in which the two shear waves have one speed",
    "ray_limit": "the wavefront grew past max_rays before it got here",
    "not_followed": "this method cannot follow that phase between those points, though there may be a ray",
    "unidentified": "no phase that is allowed for the pick, and is free in its reading, comes near enough in time",
    "too_few_picks": "the event has fewer than four usable picks, or they are at fewer than three stations",
    "unresolved": "the stations lie so that the picks do not settle the epicentre",
    "poor_fit": "no origin was found that explains most of the event's picks",
    "branch_extended": "the named branch ends short of this distance, and is continued along its tangent",
    "first_arrival_used": "the first arrival stands in for the named branch",
    "reported_geometry": "the station has no coordinates, so the bulletin's distance and azimuth are used",
    "distance_mismatch": "the bulletin's distance differs from ours by more than 0.02°; the station may have moved",
    "correction_missing": "a correction counts as zero, for want of an input such as a station's height or topography",
    "diffracted": "the path is the quickest one, and no true ray",
    "not_bent": "bending did not improve on the reference ray, whose perturbed time is given",
    "front_cut_short": "the wavefront was stopped, so later arrivals may be missing",
    "tolerance_missed": "the solver could not refine the time to its tolerance; `time_error` says how good it is",
    "later_arrival": "the ray is a true one, but a quicker path of the same phase is known",
    "rejected": "the file marks the pick, or its event's location, as rejected",
    "sensor_unsure": "the station has sensors at several places and the pick does not say which; the highest is used",
    "renamed": "the pick is identified as another phase than the one reported; `branch` has its name",
    "not_relocated": "the event could not be relocated, and keeps its origin",
    "takeoff_doubtful": "the table was swept from the source, so the take-off angle may be out by over 2°",
    "relative_time": "the time is made from a relative residual, so all those of its event may be out by one constant",
}
