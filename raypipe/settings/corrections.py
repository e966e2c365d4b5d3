"""The names of the corrections, and the ways to choose among them."""

from collections.abc import Collection, Mapping

from raypipe.errors import InputError

CORRECTIONS = ("ellipticity", "elevation", "bounce")


def chosen_corrections(choice: bool | Collection[str] | Mapping[str, bool]) -> tuple[str, ...]:
    """All or none; those in a list; or all but those that a mapping sets to false."""
    if isinstance(choice, bool):
        return CORRECTIONS if choice else ()
    if isinstance(choice, str):
        choice = [choice]
    if not isinstance(choice, Collection) or any(name not in CORRECTIONS for name in choice):
        raise InputError(f"the corrections are {', '.join(CORRECTIONS)}; found {choice!r:.80}")
    if isinstance(choice, Mapping):
        if not all(isinstance(on, bool) for on in choice.values()):
            raise InputError(f"each correction is true or false; found {choice!r:.80}")
        return tuple(name for name in CORRECTIONS if choice.get(name, True))
    return tuple(name for name in CORRECTIONS if name in choice)
