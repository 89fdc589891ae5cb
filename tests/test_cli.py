"""The commands, as users and their scripts call them."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import ghzsense
from ghzsense.cli import main

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder, and return its output, or its error if it `fails`."""
    monkeypatch.chdir(tmp_path)

    def run(line, fails=False):
        status = main(line.split())
        out, err = capsys.readouterr()
        assert bool(status) == fails, err
        return err if fails else out

    return run


def python(*arguments, **environment):
    env = {**os.environ, "PYTHONPATH": str(ROOT), **environment}
    return subprocess.run([sys.executable, *arguments], capture_output=True, check=True, env=env)


def test_help_loads_nothing_heavy():
    loaded = python("-X", "importtime", "-m", "ghzsense", "--help").stderr.decode()
    assert "typer" in loaded
    assert not any(name in loaded for name in ("cirq", "cvxpy", "numpy", "matplotlib"))


def test_the_demo_finds_its_pairs_and_points_to_its_report(cli):
    Path("ghzsense-demo").mkdir()
    out = cli("demo")
    paper, survey = out.split("2. A survey")
    assert "found 3 of 3 true pairs" in paper and "one field carries" in survey
    assert all("shots, which would take about" in part for part in (paper, survey))
    assert ghzsense.load_run("ghzsense-demo-2/survey")[0].phases
    assert Path(out.splitlines()[-1].removeprefix("Report: ")).parent == Path("ghzsense-demo-2")
    assert "simulat" in Path("ghzsense-demo-2/report.html").read_text(encoding="utf-8")


def test_json_has_the_fixed_fields_and_the_devices_own_ids(cli):
    cli("plan run --device iqm_garnet --qubits 3-5,10 --shots 3e5")
    Path("noise.json").write_text('{"pairs": [{"qubits": [3, 10], "correlation": 0.4}]}')
    assert "from the file noise.json" in cli("simulate run --noise noise.json")
    result = json.loads(cli("analyze run --json --alpha 0.001 --csv tables --save-profile p.json"))
    (pair,) = result["pairs"]
    assert result["qubits"] == [3, 4, 5, 10] and pair["qubits"] == [3, 10]
    assert result["matrix_per_us"][0][3] == pair["value_per_us"] > pair["stderr_per_us"] > 0
    assert pair["correlation"] == pytest.approx(0.4, abs=0.12)
    assert result["simulated"] and result["zz"] == [] and isinstance(result["warnings"], list)
    assert Path("tables/pairs.csv").is_file()
    assert ghzsense.load_device("p.json").by_id[3].t2_us == result["lifetimes"][0]["t2_us"]


def test_a_console_without_unicode_gets_text_and_whole_json(cli):
    cli("plan run --device line-3 --shots 100000")
    Path("noise.json").write_text('{"every_qubit": {"t2_us": 20}}')
    cli("simulate run --noise noise.json")
    ascii_only = {"PYTHONIOENCODING": "ascii"}
    assert b"T2" in python("-m", "ghzsense", "analyze", "run", **ascii_only).stdout
    printed = python("-m", "ghzsense", "analyze", "run", "--json", **ascii_only).stdout
    assert "Γt" in "".join(json.loads(printed)["warnings"])


def test_a_chip_without_t2_goes_through_refine(cli):
    chip = {"name": "a\x1b[31m", "qubits": [{"id": q} for q in range(4)]}
    chip["couplers"] = [{"qubits": [q, q + 1]} for q in range(3)]
    Path("chip.json").write_text(json.dumps(chip))
    out = cli("plan run --device chip.json --shots 200,000")
    assert "T2 sweep" in out and "\x1b" not in out
    assert "1 planted pair" in cli("simulate run --correlation 0.7")
    assert "round 2" in cli("refine run")
    cli("export run --format qasm3 --missing")
    manifest = json.loads(Path("run/circuits/qasm3/manifest.json").read_text())
    second = ghzsense.load_run("run")[0].rounds[1]
    assert [c["id"] for c in manifest["circuits"]] == [probe.id for probe in second.probes]
    assert "earlier counts" in cli("simulate run")
    assert "found 1 of 1 true pair" in cli("analyze run")
    assert "nothing is missing" in cli("export run --format qasm3 --missing")
    assert "Add --missing" in cli("export run --format csv")
    assert "withdrawn" in cli("batches run --withdraw batch-002")
    assert "No counts yet" in cli("analyze run")


def test_a_dry_run_forecasts_and_writes_nothing(cli):
    out = cli("plan run --device ibm_kingston --qubits 0-7,12 --detect 0.3 --dry-run")
    for item in ("Circuits", "Shots", "depth", "contrast", "Device time", "Detectable", "parallel"):
        assert item in out
    assert "whole number" in cli("plan run --device line-3 --shots 1.5", fails=True)
    assert not list(Path().iterdir())


def test_devices_lists_and_converts(cli):
    assert all(name in cli("devices") for name in ("ibm_kingston", "google_willow", "ring-N"))
    Path("edges.txt").write_text("0 1\n1 5\n")
    assert "3 (0-1,5)" in cli("devices edges.txt --save chip.json")
    assert "exists already" in cli("devices line-2 --save chip.json", fails=True)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("plan new --device ibm_kingstn", "Did you mean ibm_kingston"),
        ("plan new --device line-4 --qubits 0-4", "no qubit 4"),
        ("plan new --device profile.json", "profile.json: qubits[0].t2_us"),
        ("plan new --device line-4 --shots 100", "too few"),
        ("plan run --device line-4", "never overwritten"),
        ("plan noise.json --device line-4", "noise.json: cannot be written"),
        ("simulate run --noise noise.json", "positive semidefinite"),
        ("simulate run --noise noise.json --pairs 1", "Leave out"),
        ("analyze run --json", "no counts yet"),
        ("refine run", "no counts yet"),
        ("report new", "no such folder"),
        ("export run --format qasm2", "Unknown format"),
        ("import run absent.json", "absent.json"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(cli, line, words):
    cli("plan run --device line-3 --settings 4")
    Path("profile.json").write_text('{"name": "x", "qubits": [{"id": 0, "t2_us": -1}]}')
    Path("noise.json").write_text('{"qubits": [0, 1], "matrix_per_us": [[1, 2], [2, 1]]}')
    before = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
    (message,) = cli(line, fails=True).splitlines()
    assert message.startswith("Error: ") and words in message
    assert {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")} == before
