"""Runs the manual's examples: every fenced block that follows the line `<!-- tested -->`."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MARK = "<!-- tested -->"
EXAMPLE = re.compile(rf"^{MARK}\n+```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [p for p in PAGES if MARK in p.read_text("utf-8")], ids=name)
def test_examples_run(page, cohort, tmp_path, monkeypatch):
    """A page's examples run in order, in one folder that holds a small cohort."""
    text = page.read_text("utf-8")
    examples = EXAMPLE.findall(text)
    assert len(examples) == text.count(MARK), "a mark is not followed by a sh or python block"
    monkeypatch.chdir(shutil.copytree(cohort.parent, tmp_path / "study"))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    namespace = {"__name__": "__main__"}
    for language, code in examples:
        if language == "python":
            exec(compile(code, name(page), "exec"), namespace)
        else:
            ended = subprocess.run(["sh", "-ec", code], capture_output=True, text=True)
            assert ended.returncode == 0, f"{code}\n{ended.stderr}"


@pytest.mark.parametrize("page", [*PAGES, *sorted(ROOT.glob("results/**/README.md"))], ids=name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_study_is_listed():
    index = (ROOT / "results/README.md").read_text("utf-8")
    studies = [page.parent.name for page in ROOT.glob("results/*/README.md")]
    assert [study for study in studies if f"({study}/README.md)" not in index] == []
