"""Why a row has no result, and what to know about one that has.

Stores hold these numbers: add new ones at the end and never renumber.
"""

from enum import IntEnum, IntFlag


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


class Flag(IntFlag):
    """Caveats on a result. Several can hold at once."""

    BRANCH_EXTENDED = 1
    FIRST_ARRIVAL_USED = 2
    REPORTED_GEOMETRY = 4
    DISTANCE_MISMATCH = 8
    CORRECTION_MISSING = 16
    DIFFRACTED = 32
    NOT_BENT = 64
