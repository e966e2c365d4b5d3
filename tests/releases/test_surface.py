"""A program written against commit 4c6629a keeps working: all that it could name is still there, and means the same."""

import json
from pathlib import Path

import pytest

import raypipe
from tests.helpers import on_grid
from tests.releases.surface import surface

OLD = json.loads((Path(__file__).parent / "4c6629a" / "surface.json").read_text())
NEW = json.loads(json.dumps(surface()))
BY_PLACE = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
CATCH_ALL = ("VAR_POSITIONAL", "VAR_KEYWORD")
LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minItems", "minLength")
UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxItems", "maxLength")


def sections(schema):
    return {"Config": schema} | schema["$defs"]


def takes_all(new, old):
    """Whether one JSON schema takes every value that another takes."""
    if "anyOf" in old:
        return all(takes_all(new, each) for each in old["anyOf"])
    if "anyOf" in new:
        return any(takes_all(each, old) for each in new["anyOf"])
    same_type = all(new[key] == old.get(key) for key in ("type", "$ref", "prefixItems", "const") if key in new)
    choices = "enum" not in new or ("enum" in old and set(old["enum"]) <= set(new["enum"]))
    low = all(key in old and new[key] <= old[key] for key in LOWER_BOUNDS if key in new)
    high = all(key in old and new[key] >= old[key] for key in UPPER_BOUNDS if key in new)
    inner = [key for key in ("items", "additionalProperties", "propertyNames") if isinstance(new.get(key), dict)]
    return same_type and choices and low and high and all(takes_all(new[key], old.get(key, {})) for key in inner)


def test_the_comparison_of_schemas_sees_a_narrowing():
    wide = {"anyOf": [{"type": "number", "minimum": 0}, {"type": "string", "enum": ["a", "b"]}]}
    for narrow in ({"type": "number", "minimum": 1}, {"type": "string", "enum": ["a"]}):
        assert takes_all(wide, narrow)
        assert not takes_all({"anyOf": [narrow, {"type": "null"}]}, wide)


def test_names_keywords_and_numbers():
    assert set(OLD["names"]) <= set(NEW["names"])
    grid = on_grid(lambda *_: 5.0, x=[0.0, 1], z=[0.0, 1])
    assert raypipe.load_model(grid, speed_unit="km/s", vp_vs=2).values["vs"].max() == 2.5
    for group, keywords in OLD["keywords"].items():  # those two now serve every kind of model, and have other homes
        assert set(keywords) - {"speed_unit", "vp_vs"} <= set(NEW["keywords"][group])
    for table in ("status", "flags"):
        assert OLD[table].items() <= NEW[table].items()


@pytest.mark.parametrize("name", OLD["functions"])
def test_functions(name):
    old, new = OLD["functions"][name], NEW["functions"][name]
    placed = [each for each in old if each["kind"] in BY_PLACE]
    assert new[: len(placed)] == placed
    assert [each for each in old if each not in new] == []
    added = [each for each in new if each not in old and each["kind"] not in CATCH_ALL]
    assert [each for each in added if each["default"] is None] == []


@pytest.mark.parametrize("words", OLD["commands"])
def test_commands(words):
    old, new = OLD["commands"][words], NEW["commands"][words]
    arguments = [each for each in old if each["kind"] == "argument"]
    for before, now in zip(
        arguments, [each for each in new if each["kind"] == "argument"][: len(arguments)], strict=True
    ):
        # One that every caller had to give may have gained a default.
        assert now | ({"required": True, "default": before["default"]} if before["required"] else {}) == before
    by_spelling = {spelling: each for each in new for spelling in each["spellings"]}
    for option in (each for each in old if each not in arguments):
        for spelling in option["spellings"]:
            assert by_spelling[spelling] | {"spellings": option["spellings"]} == option
    required = [{each["spellings"][0] for each in release if each["required"]} for release in (new, old)]
    assert required[0] <= required[1]


@pytest.mark.parametrize("section", sections(OLD["configuration"]))
def test_configuration(section):
    old, new = sections(OLD["configuration"])[section], sections(NEW["configuration"])[section]
    assert set(new.get("required", ())) <= set(old.get("required", ()))
    for key, before in old["properties"].items():
        now = new["properties"][key]
        assert takes_all(now, before), key
        if isinstance(before.get("default"), dict):  # a whole section, which may have gained keys
            assert before["default"].items() <= now["default"].items(), key
        else:
            assert now.get("default") == before.get("default"), key
