"""The manual's commands, snippets and tutorial run, its lists are complete, and its links work.

The examples that submit to a vendor and the paper's recovery studies have test files of their own.
"""

import ast
import dataclasses
import doctest
import importlib
import io
import pkgutil
import re
import runpy
import shlex
import sys
from itertools import chain
from pathlib import Path
from typing import get_args, get_type_hints

import nbclient
import nbformat
import numpy as np
import pytest
import typer

import ghzsense
from ghzsense.cli import _app, main
from tests.clouds import IbmServer

ROOT = Path(__file__).resolve().parents[1]
README, RESULTS = ROOT / "README.md", ROOT / "docs" / "results.md"
PAGES = [README, ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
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


def commands(page):
    """The words of each ghzsense command in the page's code blocks, block by block."""
    found = [
        [shlex.split(line, comments=True)[1:] for line in re.findall("(?m)^ghzsense .*", block)]
        for block in re.findall(r"(?ms)^```\w*\n(.*?)^```", page.read_text(encoding="utf-8"))
    ]
    return [block for block in found if block]


def run_all(block, capsys):
    for words in block:
        assert main(words) == 0, capsys.readouterr().err
    return capsys.readouterr().out


@pytest.mark.parametrize("page", [p for p in PAGES if commands(p)], ids=lambda page: page.name)
def test_commands_have_the_options_that_the_manual_gives_them(page):
    known = typer.main.get_command(_app).commands
    for name, *words in chain(*commands(page)):
        known[name].make_context(name, words)


def test_the_readmes_way_to_hardware(monkeypatch, capsys):
    """With a stand-in for IBM's server, which has a chip of five qubits."""
    server = IbmServer()
    monkeypatch.setattr("qiskit_ibm_runtime.QiskitRuntimeService", lambda: server.service)
    monkeypatch.setattr(sys, "stdin", io.StringIO("y\n"))
    smaller = {"1": "0.1", "ibm_kingston": "ibm_manila", "ibm:ibm_kingston": "ibm:ibm_manila"}
    run_all([[smaller.get(w, w) for w in words] for words in commands(README)[0]], capsys)
    assert server.paid() == sorted(ghzsense.load_run("myrun")[0].probes)
    assert Path("myrun/report.html").is_file()


def test_the_readmes_rehearsal_finds_its_pairs(capsys):
    assert "found 2 of 2 true pairs" in run_all(commands(README)[1], capsys)


def test_the_readmes_sweep_of_your_own(capsys):
    rng, waits_us = np.random.default_rng(0), np.repeat(np.linspace(0, 20, 41), 300)
    phases = rng.normal(1.5, 0.1, (len(waits_us), 2))[:, [0, 0, 1]] * waits_us[:, None]
    rows = np.column_stack([waits_us, rng.random(phases.shape) < np.sin(phases / 2) ** 2])
    np.savetxt("sweep.csv", rows, "%g", ",", header="wait_us,q0,q1,q2", comments="")
    assert "qubits 0 and 1, with correlation +" in run_all(commands(README)[2], capsys)


def test_the_readmes_figure_is_the_forecast():
    plan = ghzsense.make_plan("ibm_kingston", design="parallel", minutes=1)
    claim = r"the (\d+) usable qubits.*?correlation\s+of ([\d.]+) on nine"
    qubits, limit = re.search(claim, README.read_text(encoding="utf-8"), re.DOTALL).groups()
    assert int(qubits) == len(plan.qubits)
    assert float(limit) == pytest.approx(ghzsense.forecast(plan).detectable_correlation, abs=0.01)


def test_the_tutorial_finds_and_confirms_what_it_hides(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    text = "".join(output.get("text", "") for output in outputs)
    assert set(re.findall(r"(\w+) (\(.*?\)) .* ± \S+ (\w+)", text)) == {
        ("ramsey", "(6, 21)", "confirmed"),
        ("ramsey", "(2, 25)", "confirmed"),
        ("echo", "(2, 25)", "confirmed"),
    }
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert not any(output.get("name") == "stderr" for output in outputs)
    assert [term.qubits for term in ghzsense.analyze(*ghzsense.load_run("tutorial-run")).zz] == [
        (0, 27)
    ]


def test_docstring_examples():
    names = [m.name for m in pkgutil.walk_packages(ghzsense.__path__, "ghzsense.")]
    modules = [importlib.import_module(name) for name in names if not name.endswith("__main__")]
    failed, attempted = map(sum, zip(*map(doctest.testmod, modules), strict=True))
    assert not failed and attempted > 15


def test_every_warning_code_has_one_row():
    codes = set()
    for path in (ROOT / "ghzsense").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "RunWarning":
                code = node.args[0]
                for choice in [code.body, code.orelse] if isinstance(code, ast.IfExp) else [code]:
                    if isinstance(choice, ast.Constant):
                        codes.add(choice.value)
                    else:  # anything else would escape this test
                        assert choice.attr == "code", path
    table = RESULTS.read_text(encoding="utf-8").partition("\n## Warnings")[2]
    assert sorted(re.findall(r"(?m)^\| `(\w+)`", table)) == sorted(codes)


def test_every_field_of_the_json_is_described():
    plan = ghzsense.make_plan("line-3", design="parallel", shots=20_000)
    top = set(ghzsense.analyze(plan, ghzsense.simulate(plan)).to_dict())
    names, hints = set(top), [h for n, h in get_type_hints(ghzsense.Estimate).items() if n in top]
    for hint in hints:
        hints += get_args(hint)
        if dataclasses.is_dataclass(hint):
            names |= set(get_type_hints(hint))
            hints += get_type_hints(hint).values()
    described = re.findall(r"`(\w+)`", RESULTS.read_text(encoding="utf-8"))
    assert "first_stderr" in names and not names - set(described)


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "docs" / "tutorial.ipynb"], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https:)(\S+?)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
