"""Every example in the README and the manual runs, page by page, in an empty folder.

A block titled with a file name is written to that file. Python blocks run in order, in one
namespace. In `sh` blocks, each line that starts with `vfec ` runs and must exit with 0.
The tutorial runs, and links' anchors are checked, when the site is built.
"""

import json
import re
import shlex
from pathlib import Path

import matplotlib
import pytest

import vfec_cvx as vf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md"]
PAGES += sorted((ROOT / "docs").glob("*.md"))
BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@every_page
@pytest.mark.slow
def test_examples_run(page, vfec):
    matplotlib.use("agg")
    namespace = {"__name__": "example"}
    for language, title, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "sh":
            for line in re.findall(r"^vfec (.*)", code.replace("\\\n", " "), re.MULTILINE):
                run = vfec(*shlex.split(line, comments=True))
                assert run.status == 0, f"vfec {line}\n{run.err}"


@every_page
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_shows_what_its_examples_print(vfec, capsys):
    printed, namespace, shown = "", {}, 0
    for language, _, code in BLOCK.findall(PAGES[0].read_text(encoding="utf-8")):
        if language == "python":
            exec(code, namespace)
            printed = capsys.readouterr().out
        elif language == "text":
            printed = vfec("validate").out if code.startswith("Scenario") else printed
            parts = (re.escape(" ".join(part.split())) for part in code.split("..."))
            assert re.search(".*".join(parts), " ".join(printed.split()))
            shown += 1
    assert shown == 4


def test_the_tutorial_is_stored_with_its_outputs_and_no_warning():
    """A warning would give away a local path."""
    cells = json.loads((ROOT / "docs" / "tutorial.ipynb").read_text(encoding="utf-8"))["cells"]
    outputs = [cell["outputs"] for cell in cells if cell["cell_type"] == "code"]
    assert all(outputs)
    assert not [x for cell in outputs for x in cell if x.get("name") == "stderr" or "ename" in x]


def test_the_reference_has_every_public_name():
    page = (ROOT / "docs" / "docstrings.rst").read_text(encoding="utf-8")
    assert (
        set(vf.__all__) - set(re.findall(r"^\.\. auto\w+:: [\w.]*\b(\w+)", page, re.MULTILINE))
        == set()
    )
