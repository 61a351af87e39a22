"""The examples in the docstrings and the tutorials run, and the docs' links lead somewhere."""

import doctest
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import fastsae as fs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("name", fs.__all__)
def test_public_names_are_documented_and_their_examples_run(name):
    assert f"fs.{name}" in (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert getattr(fs, name).__doc__
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(getattr(fs, name), name):
        assert runner.run(example).failed == 0


@pytest.mark.skipif(shutil.which("bash") is None, reason="the tutorials' commands need bash")
@pytest.mark.parametrize("page", sorted((ROOT / "docs" / "tutorials").glob("*.md")), ids=lambda page: page.stem)
def test_tutorials_run(page, tmp_path):
    blocks = re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    steps = []
    for language, code in blocks:
        if steps and steps[-1][0] == language:
            steps[-1][1] += code
        else:
            steps.append([language, code])
    assert steps
    environment = os.environ | {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]}
    for language, code in steps:
        command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([\w./-]+\.\w+)[#)]", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_two_versions_agree():
    assert f'version = "{fs.__version__}"' in (ROOT / "pyproject.toml").read_text(encoding="utf-8")
