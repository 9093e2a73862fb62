"""The manual's examples run, and its links and its reference are whole."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from command import run
from reference import ROOT, data_file

import sparse_gfss as sg

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning", "ignore:.*only rough")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))], ids=lambda page: page.name
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in set(re.findall(r'"data/(\w+)/', page.read_text("utf-8"))):
        shutil.copytree(data_file(folder), tmp_path / "data" / folder)
    namespace = {}
    for language, code in EXAMPLE.findall(page.read_text("utf-8")):
        if language == "python":
            exec(code, namespace)
            continue
        for line in code.splitlines():
            if words := shlex.split(line, comments=True):
                run_command(*words, detects=page.name == "README.md")


def run_command(program, *arguments, detects):
    if program == "python":
        (script,) = arguments
        runpy.run_path(str(ROOT / script))
        return
    outcome = run(*arguments)
    assert (program, outcome.status) == ("sparse-gfss", 0), outcome.err
    if detects:
        report = Path(arguments[arguments.index("--report") + 1]).read_text("utf-8")
        assert "Detected" in outcome.out and re.search("<svg|<img", report), outcome.out


def test_no_command_hides_outside_a_fence():
    assert [
        page.name for page in PAGES if re.search("^    sparse-gfss ", page.read_text("utf-8"), re.M)
    ] == []


def test_the_manual_names_no_commit():
    hashes = re.compile(r"\b(?=\w*[a-f])(?=\w*\d)[0-9a-f]{7}\b")
    assert [found for page in PAGES for found in hashes.findall(page.read_text("utf-8"))] == []


def test_the_demo_finds_what_it_planted():
    output = run("demo").out
    assert "50,000 nodes" in output and "planted: Detected" in output and "noise: No evidence" in output
    assert min(map(int, re.findall(r"(\d+)% of (?:the planted|it)", output))) >= 75


def test_links_lead_somewhere():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8"))
    ]
    assert links and [link for page, link in links if not (page.parent / link).exists()] == []


def test_the_reference_is_complete():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    names = [
        *sg.__all__,
        *sg.baselines.__all__,
        *sg.plot.__all__,
        *(name for name in dir(sg.Scanner) if name[0] != "_"),
    ]
    flags = set(re.findall(r"--[a-z-]+\b", run("score", "--help-all").out)) - {"--help"}
    assert [name for name in [*names, *flags] if name not in text] == []
