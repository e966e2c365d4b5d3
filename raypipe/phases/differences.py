"""Differential phases, such as ScS-S: the time of one phase less that of another at the same station."""

from raypipe.phases.expected import wave_of


def parts_of(name: str) -> tuple[str, str]:
    """The two phases. Both are empty for a name that is no difference."""
    first, _, second = (part.strip() for part in name.partition("-"))
    return (first, second) if wave_of(first) and wave_of(second) and "-" not in second else ("", "")
