"""Giving a public function a group of settings as its keywords."""

import inspect
import textwrap
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

from raypipe.settings.declaration import checked, declarations

Result = TypeVar("Result")
_PLACEHOLDER = "        {settings}\n"


def takes(
    group: type, positional: tuple[str, ...] = (), catch_all: bool = False
) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Replace a function's keyword `settings` by one keyword for each setting of a group.

    The function gets them checked, as one object. Its signature lists them, and its docstring describes them at the
    line `{settings}`.

    Args:
        group: The dataclass that declares the settings.
        positional: Those that may also follow the function's own positional arguments.
        catch_all: Whether the signature ends in `**options`, as those of some released functions do.
    """

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        signature = inspect.signature(function)
        own = {name: each for name, each in signature.parameters.items() if name != "settings"}
        by_place = sum(each.kind == each.POSITIONAL_OR_KEYWORD for each in own.values())

        @wraps(function)
        def with_settings(*arguments: Any, **keywords: Any) -> Result:
            given = {name: keywords.pop(name) for name in list(keywords) if name not in own}
            if 0 < len(arguments) - by_place <= len(positional):
                given |= zip(positional, arguments[by_place:], strict=False)
                arguments = arguments[:by_place]
            return function(*arguments, **keywords, settings=checked(group, given))

        parameters = [*own.values(), *_parameters(group, positional, catch_all)]
        in_order = sorted(parameters, key=lambda parameter: parameter.kind)
        with_settings.__signature__ = signature.replace(parameters=in_order)  # type: ignore[attr-defined]
        with_settings.__doc__ = (function.__doc__ or "").replace(_PLACEHOLDER, _described(group, catch_all))
        return with_settings

    return decorate


def _parameters(group: type, positional: tuple[str, ...], catch_all: bool) -> list[inspect.Parameter]:
    kind = inspect.Parameter
    named = [
        kind(name, kind.POSITIONAL_OR_KEYWORD if name in positional else kind.KEYWORD_ONLY, default=each.python_default)
        for name, each in declarations(group).items()
    ]
    return [*named, kind("options", kind.VAR_KEYWORD)] if catch_all else named


def _described(group: type, catch_all: bool) -> str:
    entries = [f"{name}: {each.setting.sentence}" for name, each in declarations(group).items()]
    if catch_all:
        entries.append("**options: Any other keyword is an `InputError`.")
    return "".join(
        textwrap.fill(entry, 120, initial_indent=" " * 8, subsequent_indent=" " * 12) + "\n" for entry in entries
    )
