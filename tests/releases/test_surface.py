"""A program written against a release keeps working: all that it could name is still there, and means the same."""

import json
import math
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import raypipe
from tests.helpers import on_grid
from tests.releases.surface import surface

RELEASES = {
    path.parent.name: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*/surface.json"))
}
NEW = json.loads(json.dumps(surface()))
BY_PLACE = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
CATCH_ALL = ("VAR_POSITIONAL", "VAR_KEYWORD")
LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minItems", "minLength")
UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxItems", "maxLength")

# These defaults stood for "not set", which is now None. The last tests show that None does what they did.
NOW_NONE = {"tolerance_s": ("0.0001", 0.0001, 0.0005), "order": ("2", 2)}


def cases(part):
    """Each release with each of the names in one part of its surface."""
    return [pytest.param(old, name, id=f"{commit} {name}") for commit, old in RELEASES.items() for name in part(old)]


def as_today(name, default):
    return None if default in NOW_NONE.get(name, ()) else default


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
    if old.get("minimum", -math.inf) > new.get("exclusiveMinimum", math.inf):  # then it is over that bound too
        old = old | {"exclusiveMinimum": new["exclusiveMinimum"]}
    low = all(key in old and new[key] <= old[key] for key in LOWER_BOUNDS if key in new)
    high = all(key in old and new[key] >= old[key] for key in UPPER_BOUNDS if key in new)
    inner = [key for key in ("items", "additionalProperties", "propertyNames") if isinstance(new.get(key), dict)]
    return same_type and choices and low and high and all(takes_all(new[key], old.get(key, {})) for key in inner)


def test_the_comparison_of_schemas_sees_a_narrowing():
    wide = {"anyOf": [{"type": "number", "minimum": 0}, {"type": "string", "enum": ["a", "b"]}]}
    for narrow in ({"type": "number", "minimum": 1}, {"type": "string", "enum": ["a"]}):
        assert takes_all(wide, narrow)
        assert not takes_all({"anyOf": [narrow, {"type": "null"}]}, wide)


@pytest.mark.parametrize("commit", ["4c6629a", "150a3c6"])
def test_names_keywords_and_numbers(commit):
    release = RELEASES[commit]
    assert set(release["names"]) <= set(NEW["names"])
    grid = on_grid(lambda *_: 5.0, x=[0.0, 1], z=[0.0, 1])
    assert raypipe.load_model(grid, speed_unit="km/s", vp_vs=2).values["vs"].max() == 2.5
    for group, keywords in release["keywords"].items():  # those two now serve every kind of model, and have other homes
        assert set(keywords) - {"speed_unit", "vp_vs"} <= set(NEW["keywords"][group])
    for table in ("status", "flags"):
        assert release[table].items() <= NEW[table].items()


@pytest.mark.parametrize(("release", "name"), cases(lambda old: old["functions"]))
def test_functions(release, name):
    old, new = release["functions"][name], NEW["functions"][name]
    old = [each | {"default": "None"} if each["default"] in NOW_NONE.get(each["name"], ()) else each for each in old]
    placed = [each for each in old if each["kind"] in BY_PLACE]
    assert new[: len(placed)] == placed
    assert [each for each in old if each not in new] == []
    added = [each for each in new if each not in old and each["kind"] not in CATCH_ALL]
    assert [each for each in added if each["default"] is None] == []


@pytest.mark.parametrize(("release", "words"), cases(lambda old: old["commands"]))
def test_commands(release, words):
    old, new = release["commands"][words], NEW["commands"][words]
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
    required = [{each["spellings"][0] for each in side if each["required"]} for side in (new, old)]
    assert required[0] <= required[1]


@pytest.mark.parametrize(("release", "section"), cases(lambda old: sections(old["configuration"])))
def test_configuration(release, section):
    old, new = sections(release["configuration"])[section], sections(NEW["configuration"])[section]
    assert set(new.get("required", ())) <= set(old.get("required", ()))
    for key, before in old["properties"].items():
        now = new["properties"][key]
        assert takes_all(now, before), key
        if isinstance(before.get("default"), dict):  # a whole section, which may have gained keys
            assert before["default"].items() <= now["default"].items(), key
        else:
            assert now.get("default") == as_today(key, before.get("default")), key


def test_a_setting_that_is_not_set_does_what_its_released_default_did():
    """But for `fsm`, in which 1e-4 was wrongly taken as not set."""
    grid = on_grid(lambda x, z: 4 + 0.05 * z + 0.3 * np.sin(x / 9), x=np.arange(0, 61.0, 4), z=np.arange(0, 33.0, 4))
    for method in ("auto", "bending", "fmm"):
        trace = partial(raypipe.trace, grid, (5, 9), [(50, 0), (33, 20)], method=method)
        assert trace()["time"].notnull().all()
        xr.testing.assert_identical(trace(), trace(tolerance_s=1e-4))
    xr.testing.assert_identical(raypipe.sweep(grid, (5, 9)), raypipe.sweep(grid, (5, 9), order=2))
    times = partial(raypipe.travel_times, distance_deg=[20, 60])
    xr.testing.assert_identical(times("iasp91"), times(raypipe.load_model("iasp91", tolerance_s=5e-4)))
