"""The examples, snippets and docstrings run, and the manual's links lead somewhere.

The examples that submit to a vendor and the paper's recovery studies have test files of their own.
"""

import doctest
import importlib
import pkgutil
import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

import ghzsense
from ghzsense.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Their snippets need a vendor's account.
ONLINE = {"profiles.md", "vendors.md"}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def example(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_cloud_round_trip(example):
    assert re.search(r"\(4, 8\): correlation \+0\.[56]", example("cloud_round_trip.py", "run"))


def test_simulate_in_cirq(example):
    kept = re.findall(r"coherence of ([\d.]+)", example("simulate_in_cirq.py"))
    assert len(kept) == 2 and kept[0] != kept[1]


def test_own_topology(example):
    *_, planted, found = example("own_topology.py").splitlines()
    pairs = re.findall(r"\(.*?\)", planted)
    assert len(pairs) == 2 and all(pair in found for pair in pairs)


def test_spam_study_shows_the_correction(example):
    rows = example("spam_study.py", "--channels", "10", "--plot", "spam.png").splitlines()[2:]
    assert len(rows) == 3 and Path("spam.png").is_file()
    for row in rows:
        plain, _, corrected = map(float, re.findall(r"([\d.]+)%", row))
        assert corrected < plain / 10


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") and p.name not in ONLINE], ids=lambda p: p.name
)
def test_python_snippets_run(page, capsys):
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out or list(Path().iterdir())


def test_the_readmes_workflow_runs(capsys):
    """With the simulator's counts, saved as Qiskit's, standing in for the vendor's results."""
    (workflow,) = (block for block in blocks(PAGES[0], "sh") if block.startswith("ghzsense plan"))
    for line in workflow.splitlines():
        words = shlex.split(line, comments=True)
        if words[1:2] == ["import"]:
            plan = ghzsense.load_run(words[2])[0]
            rows = [
                f"{circuit},{''.join(map(str, bits[::-1]))},{count}"
                for circuit, table in ghzsense.simulate(plan).counts.items()
                for bits, count in zip(table.bits().tolist(), table.counts, strict=True)
            ]
            Path(words[3]).write_text("\n".join(["circuit,bitstring,count", *rows]))
        if words:
            assert main(words[1:]) == 0, capsys.readouterr().err
    assert list(Path().glob("*/report.html"))


def test_docstring_examples():
    names = [m.name for m in pkgutil.walk_packages(ghzsense.__path__, "ghzsense.")]
    modules = [importlib.import_module(name) for name in names if not name.endswith("__main__")]
    failed, attempted = map(sum, zip(*map(doctest.testmod, modules), strict=True))
    assert not failed and attempted > 15


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for name in set(ghzsense.__all__) - {"__version__"}:
        assert getattr(ghzsense, name).__doc__ and f"`{name}" in manual


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https:)(\S+?)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
