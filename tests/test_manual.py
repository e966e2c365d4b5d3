"""The manual's examples run, its links lead somewhere, and its tables are complete."""

import re
import shlex
from pathlib import Path

import pytest

from raypipe.config.schema import Config
from raypipe.results.status import MEANINGS, Flag, Status
from tests.helpers import cli, in_process

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/methods.md", "docs/taup.md"])
def test_examples(page, tmp_path, monkeypatch):
    """A YAML block is saved under the name on its first line. Of the shell's lines, raypipe's are run."""
    monkeypatch.chdir(tmp_path)
    names, blocks = {}, re.findall(r"(?ms)^```(\w+)\n(.*?)^```", (ROOT / page).read_text())
    assert blocks
    for language, code in blocks:
        if language == "yaml":
            Path(code.split()[1]).write_text(code)
        elif language == "python":
            exec(code, names)
        for line in re.findall("(?m)^raypipe (.*)", code) if language == "sh" else ():
            words = shlex.split(line, comments=True)
            assert cli(*words).stdout if words[0] == "run" else in_process(*words)


def test_links():
    for page in (ROOT / "README.md", ROOT / "config" / "README.md", *DOCS.glob("*.md")):
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            assert (page.parent / path).is_file(), (page, path)
            if anchor:
                headings = re.findall("(?m)^#+ (.*)", (page.parent / path).read_text())
                assert anchor in [each.lower().replace(" ", "-") for each in headings], (page, anchor)


def test_every_key_is_listed():
    schema, text = Config.model_json_schema(), (DOCS / "configuration.md").read_text()
    keys = {key for section in (schema, *schema["$defs"].values()) for key in section["properties"]}
    assert {key for key in keys if not re.search(f"`{{?{key}[`:]", text)} == set()


def test_every_status_and_flag_is_listed():
    text = (DOCS / "conventions.md").read_text()
    for each in (*Status, *Flag):
        assert f"| {each.value} | `{each.name.lower()}` | {MEANINGS[each.name.lower()]} |" in text
