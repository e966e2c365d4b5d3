"""Reading a configuration, with errors that name the line."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from raypipe.config.inputs import Model
from raypipe.config.schema import Config, Keys
from raypipe.errors import InputError, file_error
from raypipe.files.text import text_blocks
from raypipe.limits.sizes import CONFIG_BYTES, CONFIG_NESTING, CONFIG_VALUES


def load_config(path: Path, overrides: Mapping[str, Any] | None = None) -> Config:
    """The checked configuration in a YAML or JSON file. `overrides` replace its top-level keys."""
    if path.is_file() and path.stat().st_size > CONFIG_BYTES:
        raise file_error(path, None, f"is larger than the limit of {CONFIG_BYTES:,} bytes for a configuration")
    given, lines = _parsed(path, "\n".join(block for _, block in text_blocks(path)))
    if not isinstance(given, dict):
        raise file_error(path, None, "must hold a mapping with keys such as models, catalogues and residuals")
    return checked_config(given | dict(overrides or {}), path, lines)


def _parsed(path: Path, text: str) -> tuple[Any, dict[Keys, int]]:
    """YAML's value, and the line of each key."""
    try:
        _check_size(path, text)
        lines = dict(_key_lines(path, yaml.compose(text, yaml.SafeLoader), ()))
        return yaml.safe_load(text), lines
    except InputError:
        raise
    except (yaml.YAMLError, ValueError) as error:
        mark, cause = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        raise file_error(path, mark and mark.line + 1, f"is not valid YAML: {cause}") from None


def checked_config(given: Mapping[str, Any], path: Path, lines: Mapping[Keys, int] | None = None) -> Config:
    """Check settings that came from `path`, to whose folder their own paths are relative."""
    try:
        context: dict[str, Any] = {"folder": path.absolute().parent, "nearby": set()}
        config = Config.model_validate(given, context=context)
        config.place_in(context["folder"].resolve(), context["nearby"])
        faults = list(config.faults())
    except ValidationError as error:
        faults = [(fault["loc"], _cause(fault)) for fault in error.errors()]
    if not faults:
        return config
    messages = []
    for keys, cause in faults[:20]:
        keys = tuple(str(key) for key in keys if key != "[key]")
        line = next(filter(None, ((lines or {}).get(keys[:count]) for count in range(len(keys), 0, -1))), None)
        messages.append(str(file_error(path, line, f"{'.'.join(map(str, keys))}: {cause}" if keys else cause)))
    raise InputError("\n".join(messages))


def _cause(fault: Any) -> str:
    if fault["type"] == "extra_forbidden":
        schema = Config.model_json_schema()
        known = {key for section in (schema, *schema["$defs"].values()) for key in section.get("properties", ())}
        near = difflib.get_close_matches(str(fault["loc"][-1]), known - {fault["loc"][-1]}, 1)
        return "unknown key" + (f"; did you mean {near[0]}?" if near else "")
    if fault["type"] == "missing":
        return "is missing"
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    return f"{fault['msg'][0].lower()}{fault['msg'][1:]}, not {fault['input']!r:.60}"


def _check_size(path: Path, text: str) -> None:
    """Refuse deep nesting, and aliases that would grow into a huge tree, before anything is built."""
    open_nodes: list[tuple[str | None, int]] = []
    sizes: dict[str | None, int] = {}
    total = 0
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append((event.anchor, total))
            sizes[event.anchor] = CONFIG_VALUES  # an alias inside its own anchor has no end
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_nodes.pop()
            sizes[anchor] = total - before
        total += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        line = event.start_mark.line + 1 if event.start_mark else None
        if len(open_nodes) > CONFIG_NESTING:
            raise file_error(path, line, f"is nested deeper than the limit of {CONFIG_NESTING} levels")
        if total > CONFIG_VALUES:
            raise file_error(path, line, f"has more than the limit of {CONFIG_VALUES:,} values, aliases included")


def _key_lines(path: Path, node: yaml.Node | None, keys: Keys) -> Iterator[tuple[Keys, int]]:
    if not isinstance(node, yaml.MappingNode) or len(keys) > CONFIG_NESTING:
        return
    seen = set()
    for key, value in node.value:
        name, line = str(key.value), key.start_mark.line + 1
        if name in seen:
            raise file_error(path, line, f"the key {name!r} is given twice")
        seen.add(name)
        yield (*keys, name), line
        yield from _key_lines(path, value, (*keys, name))


def assigned(assignments: Iterable[str]) -> dict[str, Any]:
    """Settings from words such as smooth_km=0.1 on the command line."""
    given = {}
    for assignment in assignments:
        key, sign, text = assignment.partition("=")
        if not sign:
            raise InputError(f"--set takes KEY=VALUE, not {assignment!r}")
        given[key] = _parsed(Path("--set"), text)[0]
    return given


def model_settings(source: str, settings: Mapping[str, Any]) -> Model:
    """One entry of `models`, checked as a configuration's is."""
    given, where = {"source": source, **settings}, "--set"
    try:
        return Model.model_validate(given)
    except ValidationError as error:
        raise InputError(
            "\n".join(f"{fault['loc'][0] if fault['loc'] else where}: {_cause(fault)}" for fault in error.errors())
        ) from None
