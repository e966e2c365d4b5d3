"""Errors that the user can mend."""

from os import PathLike


class InputError(ValueError):
    """A bad argument, file or setting."""

    line: int | None = None  # of a file, if the fault is in one


class PhaseError(InputError):
    """A phase name that cannot be read, or that names an interface which the model lacks."""


def file_error(path: str | PathLike[str], line: int | None, cause: str, unit: str = "line") -> InputError:
    """An error that names the file, the line where there is one, and the cause."""
    where = f"{path}" if line is None else f"{path}, {unit} {line}"
    error = InputError(f"{where}: {cause}")
    error.line = line
    return error
