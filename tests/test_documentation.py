"""The examples, the docstrings and every Python block of the README and the docs run."""

import doctest
import importlib.util
import re
import runpy
import sys
from pathlib import Path

import pytest

import conictr

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# PyTorch takes gigabytes, so it is in no extra, and its blocks run only where it is installed.
HAS_TORCH = importlib.util.find_spec("torch") is not None

pytestmark = pytest.mark.filterwarnings("ignore:.*non-interactive.*")


def name(path):
    return path.name


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=name)
def test_an_example_runs_and_reports(path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(path)])
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=name)
def test_the_code_of_a_page_runs(page):
    namespace = {"__name__": "__main__"}
    for block in BLOCK.findall(page.read_text("utf-8")):
        code = compile(block, page.name, "exec")
        if HAS_TORCH or "import torch" not in block:
            exec(code, namespace)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#\s]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("public", conictr.__all__)
def test_the_examples_in_a_docstring_hold(public):
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(getattr(conictr, public), public):
        test.globs.update(vars(conictr))
        assert runner.run(test).failed == 0
