"""Bounds on input, all far above real use. Past one comes a quick refusal."""

LINE_CHARACTERS = 100_000
PHASE_NAME_CHARACTERS = 64
PHASE_LEGS = 64
MODEL_KNOTS = 3_000
FLAT_LAYERS = 2_000
GRID_NODES = 2_000_000_000
TOMOGRAPHY_CELLS = 50_000_000
CONFIG_BYTES = 1_000_000
CONFIG_NESTING = 20
CONFIG_VALUES = 100_000  # with aliases written out
# A compressed file may grow to this many bytes, or to this multiple of its size if that is more.
UNPACKED_BYTES = 100_000_000
UNPACKED_RATIO = 200
# And to this many lines, or as many for each of its bytes. A line costs time and memory, however short it is.
UNPACKED_LINES = 5_000_000
UNPACKED_LINES_PER_BYTE = 10


def line_limit(packed_bytes: int) -> int:
    return max(UNPACKED_LINES, UNPACKED_LINES_PER_BYTE * packed_bytes)


def unpacked_limit(packed_bytes: int) -> int:
    return max(UNPACKED_BYTES, UNPACKED_RATIO * packed_bytes)
