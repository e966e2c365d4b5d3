"""Write the manual's tables of settings from their declarations: python -m tools.settings_tables

A table stands between `<!-- settings: A B -->` and `<!-- end -->`, where A and B are the classes that declare its rows.
"""

import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path

from raypipe.config.schema import Config
from raypipe.settings.declaration import Declared, declarations

DOCS = Path(__file__).parents[1] / "docs"
_TABLE = re.compile(r"(?s)(<!-- settings: ([\w ]+) -->\n).*?(<!-- end -->)")


def groups() -> dict[str, type]:
    """Each section of the configuration, and each class that one takes settings from."""
    sections = [Config.__mro__[1]]
    for section in sections:
        sections += section.__subclasses__()
    return {group.__name__: group for section in sections for group in section.__mro__ if own_settings(group)}


def own_settings(group: type) -> dict[str, Declared]:
    """Those that it does not inherit."""
    inherited = {name for base in group.__bases__ for name in declarations(base)}
    return {name: each for name, each in declarations(group).items() if name not in inherited}


def with_tables(page: str) -> str:
    return _TABLE.sub(lambda table: table[1] + "".join(_rows(table[2].split())) + table[3], page)


def _rows(names: list[str]) -> Iterator[str]:
    yield "| key | unit | default | meaning |\n| --- | --- | --- | --- |\n"
    for group in map(groups().__getitem__, names):
        for name, each in own_settings(group).items():
            cells = f"`{name}`", each.setting.unit, _default(group, name, each), each.setting.description
            yield f"| {' | '.join(cells)} |\n".replace("  ", " ")


def _default(group: type, name: str, declared: Declared) -> str:
    default = declared.default
    if field := getattr(group, "model_fields", {}).get(name):  # pydantic takes the defaults off its classes
        default = dataclasses.MISSING if field.is_required() else field.get_default(call_default_factory=True)
    if default is dataclasses.MISSING:
        return "required"
    if default is None:
        return declared.setting.unset
    if isinstance(default, bool | str):
        return f"`{str(default).lower() if isinstance(default, bool) else default}`"
    if isinstance(default, tuple):
        return f"`[{', '.join(map(str, default))}]`" if default else ""
    return f"{default:,}" if isinstance(default, int | float) else ""


if __name__ == "__main__":
    for path in DOCS.glob("*.md"):
        path.write_text(with_tables(path.read_text("utf-8")), "utf-8")
