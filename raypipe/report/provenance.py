"""The settings of a run, as its user would write them."""

from typing import Any

import yaml

from raypipe.config.schema import Config
from raypipe.files.shipped import as_written

_SECTIONS = {"models", "catalogues", "residuals", "fields", "tomography"}
_LONGEST_LIST = 20


def settings_text(config: Config) -> str:
    """YAML without what is at its default, and with paths that stay true if the project is moved."""
    given = config.model_dump(mode="json", include=_SECTIONS, exclude_defaults=True)
    return yaml.safe_dump(
        _plain(given, config), sort_keys=False, default_flow_style=None, allow_unicode=True, width=100
    )


def _plain(value: Any, config: Config, key: str = "") -> Any:
    if (key, value) in (("rays", {}), ("corrections", [])):
        return key == "rays"
    if isinstance(value, dict):
        return {name: _plain(each, config, name) for name, each in value.items()}
    if key == "picks" and isinstance(value, list) and len(value) == 1:
        return _plain(value[0], config)
    if isinstance(value, list):
        more = [f"and {len(value) - _LONGEST_LIST:,} more"] * (len(value) > _LONGEST_LIST and isinstance(value[0], str))
        return [_plain(each, config) for each in (value[:_LONGEST_LIST] if more else value)] + more
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return as_written(config.portable(value)) if isinstance(value, str) and value.startswith("/") else value
