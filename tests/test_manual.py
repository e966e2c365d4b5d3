"""The manual's examples run, its links lead somewhere, and its tables are complete."""

import doctest
import inspect
import re
import shlex
import shutil
import tarfile
from pathlib import Path

import pytest

import raypipe
from raypipe.config.schema import Config
from raypipe.results.status import MEANINGS, Flag, Status
from raypipe.solvers.methods import METHODS
from tests.helpers import in_process, run
from tools.settings_tables import groups, with_tables

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


@pytest.mark.parametrize("page", ["../README", "tutorial", "methods", "models", "taup", "report", "relocation"])
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page)


def test_worked_examples(reference_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(reference_data / "isc" / "bulletin_2010.isf", "bulletin.isf")
    shutil.copy(reference_data / "isc" / "stations_2015.txt", "stations.txt")
    for path in (reference_data / "local" / "parkfield").iterdir():
        shutil.copy(path, ".")
    run_examples("examples")


def run_examples(page):
    """A YAML block is saved under the name on its first line. Of the shell's lines, raypipe's are run."""
    names, blocks = {}, re.findall(r"(?ms)^```(\w+)\n(.*?)^```", (DOCS / f"{page}.md").read_text())
    assert blocks
    for language, code in blocks:
        if language == "yaml":
            Path(code.split()[1]).write_text(code)
        elif language == "python":
            exec(code, names)
        for line in re.findall("(?m)^raypipe (.*)", code) if language == "sh" else ():
            words = shlex.split(line, comments=True)
            assert run(*words[1:] or ["config.yaml"]).stdout if words[0] == "run" else in_process(*words)


@pytest.mark.parametrize("name", [name for name in raypipe.__all__ if name.islower() and name[0] != "_"])
def test_a_docstring_names_every_argument_and_its_example_runs(name, tmp_path, monkeypatch):
    with tarfile.open(ROOT / "tests" / "releases" / "4c6629a" / "project.tar.xz") as tar:
        tar.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path / "project")
    function = getattr(raypipe, name)
    arguments = function.__doc__.partition("Args:")[2]
    assert [each for each in inspect.signature(function).parameters if not re.search(rf"\b{each}[:,]", arguments)] == []
    (example,) = doctest.DocTestFinder().find(function, name)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried
    assert not failed


def test_every_method_is_mapped_to_a_file():
    table = (DOCS / "architecture.md").read_text().partition("## Methods")[2].partition("\n## ")[0]
    assert [name for name in METHODS if f"`{name}`" not in table] == []
    files = re.findall(r"`([\w/]+(?:\.py|/))`", table)
    assert files
    assert [name for name in files if not (ROOT / "raypipe" / "solvers" / name).exists()] == []


def test_links():
    for page in (ROOT / "README.md", ROOT / "config" / "README.md", *DOCS.glob("*.md")):
        for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
            assert (page.parent / path).is_file(), (page, path)
            if anchor:
                headings = re.findall("(?m)^#+ (.*)", (page.parent / path).read_text())
                assert anchor in [each.lower().replace(" ", "-") for each in headings], (page, anchor)


def test_the_tables_of_settings_are_current_and_complete():
    pages = [page.read_text() for page in DOCS.glob("*.md")]
    assert [with_tables(page) for page in pages] == pages, "run `make docs`"
    listed = " ".join(re.findall("<!-- settings: (.*) -->", "".join(pages))).split()
    assert sorted(listed) == sorted(groups())
    schema = Config.model_json_schema()
    keys = [each for section in (schema, *schema["$defs"].values()) for each in section["properties"].items()]
    assert [key for key, properties in keys if "description" not in properties] == []


def test_every_status_and_flag_is_listed():
    text = (DOCS / "conventions.md").read_text()
    for each in (*Status, *Flag):
        assert f"| {each.value} | `{each.name.lower()}` | {MEANINGS[each.name.lower()]} |" in text
