"""How a setting is declared, and how the values that a user gives are checked against the declaration.

A setting is a field of a frozen dataclass. Its annotation has its type, its bounds and a `Setting`. None means that it
is not set. The keywords and docstrings of the public functions, the configuration's schema and the manual's tables are
all made from these fields.
"""

import dataclasses
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, NamedTuple, TypeVar, cast

from annotated_types import Gt

from raypipe.errors import InputError

Settings = TypeVar("Settings")
Positive = Annotated[float, Gt(0)]
Count = Annotated[int, Gt(0)]
_SAME_DEFAULT = object()


@dataclass(frozen=True)
class Setting:
    description: str  # a phrase in Markdown, whose links are to pages of the manual
    unit: str = ""
    unset: str = ""  # what is done if the value is None
    parse: Callable[[Any], Any] | None = None  # turns each form that a user may give into the declared type
    parsed_from: Any = None  # the type of those forms, for the schema
    python_default: Any = _SAME_DEFAULT  # where a released function has another default than the configuration

    def __get_pydantic_core_schema__(self, annotation: Any, schema_of: Any) -> Any:
        from pydantic_core.core_schema import no_info_before_validator_function

        if self.parse is None:
            return schema_of(annotation)
        given = self.parsed_from and schema_of.generate_schema(self.parsed_from)
        return no_info_before_validator_function(self.parse, schema_of(annotation), json_schema_input_schema=given)

    @property
    def sentence(self) -> str:
        """The description as plain text, with the unit and what is done by default."""
        text = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", self.description)
        unit, unset = f" ({self.unit})" * bool(self.unit), f" Default: {self.unset}." * bool(self.unset)
        return f"{text[0].upper()}{text[1:]}{unit}.{unset}"


class Declared(NamedTuple):
    annotation: Any
    setting: Setting
    default: Any  # `dataclasses.MISSING` if a value must be given

    @property
    def python_default(self) -> Any:
        return self.default if self.setting.python_default is _SAME_DEFAULT else self.setting.python_default


def _declarations(group: type) -> dict[str, Declared]:
    """The settings that a class declares or inherits, with those of its bases first."""
    found = {}
    for base in reversed(group.__mro__):
        for name, annotation in vars(base).get("__annotations__", {}).items():
            for setting in getattr(annotation, "__metadata__", ()):
                if isinstance(setting, Setting):
                    found[name] = Declared(annotation, setting, vars(base).get(name, dataclasses.MISSING))
    return found


declarations: Callable[[type], dict[str, Declared]] = cache(_declarations)


def checked(group: type[Settings], given: Mapping[str, Any]) -> Settings:
    """The settings that a function's keywords give. One that is None takes its default."""
    declared, values = declarations(group), dict(_python_defaults(cast(type, group)))
    for name, value in given.items():
        if name not in declared:
            raise InputError(f"there is no option {name!r}")
        if value is not None:
            values[name] = checked_value(group, name, value)
    if lacking := [
        name for name, each in declared.items() if each.default is dataclasses.MISSING and name not in values
    ]:
        raise InputError(f"{lacking[0]} must be given")
    return group(**values)


@cache
def _python_defaults(group: type) -> dict[str, Any]:
    own = {name: each for name, each in declarations(group).items() if each.python_default is not each.default}
    return {
        name: each.setting.parse(each.python_default) if each.setting.parse else each.python_default
        for name, each in own.items()
    }


def checked_value(group: type, name: str, value: Any) -> Any:
    """A setting whose type is `Any` may be an object of many kinds. The code that reads the object checks it."""
    if declarations(group)[name].annotation.__origin__ is Any:
        return value
    from pydantic import ValidationError

    try:
        return _validator(group, name)(value.tolist() if hasattr(value, "tolist") else value)
    except ValidationError as error:
        fault = error.errors()[0]
        if fault["type"] == "value_error":
            raise InputError(f"{name}: {fault['ctx']['error']}") from None
        requirement = re.sub(r"^\w+ should", "must", fault["msg"]).partition(", unable")[0]
        raise InputError(f"{name} {requirement}, not {value!r:.60}") from None


@cache
def _validator(group: type, name: str) -> Callable[[Any], Any]:
    from pydantic import ConfigDict, TypeAdapter

    return TypeAdapter(declarations(group)[name].annotation, config=ConfigDict(allow_inf_nan=False)).validate_python


def settings_of(group: type[Settings], other: object) -> Settings:
    """One group of settings, with the values that another group, or a section of a configuration, has for them."""
    return group(**{name: getattr(other, name) for name in declarations(group) if hasattr(other, name)})
