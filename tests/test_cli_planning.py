"""The options of plan, refine, export and report, and the progress that commands show."""

import json
import shlex
import time
from pathlib import Path

import joblib
import pytest

import ghzsense
from ghzsense import progress
from ghzsense.cli import main


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, fails=False):
        status = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert bool(status) == fails, err
        return err if fails else out

    return run


def stored(run="run"):
    return ghzsense.load_run(run)[0]


@pytest.mark.parametrize(
    ("text", "shots"),
    [("50k", 50_000), ("1.5M", 1_500_000), ("5e4", 50_000), ("50,000", 50_000), ("8.2K", 8200)],
)
def test_shots_as_people_write_them(cli, text, shots):
    cli(f"plan run --device line-2 --design pairs --shots {text}")
    assert stored().budget == shots


@pytest.mark.parametrize("text", ["1.5", "500.000", "1,500k", "k", "5kk", "-5k", "nan", "1.0001k"])
def test_shots_that_could_be_misread_are_refused(cli, text):
    assert "whole number" in cli(f"plan run --device line-2 --shots={text}", fails=True)


def test_a_plan_out_of_reach_starts_with_a_command_that_works(cli):
    out = cli("plan 'my run' --device ibm_kingston --qubits 0-59 --shots 150k --seed 3")
    assert "out of reach" in out.splitlines()[0] and stored("my run").design == "ghz"
    command = next(line for line in out.splitlines() if line.startswith("  ghzsense plan"))
    assert "out of reach" not in cli(command.removeprefix("  ghzsense")).splitlines()[0]
    plan = stored("my run")
    assert (plan.design, plan.seed, plan.budget, max(plan.qubits)) == ("parallel", 3, 150_000, 59)


def test_auto_sequences_minutes_and_names(cli):
    out = cli("plan run --device iqm_garnet --qubits QB3,QB4,QB5 --design auto --minutes 2")
    assert stored().qubits == (3, 4, 5) and "about 2 min" in out
    cli("plan run --replace --device line-3 --sequence ramsey,echo --sequence cpmg-80khz")
    assert stored().sequences == ("ramsey", "echo", "cpmg-80khz")


def test_replace_keeps_a_plan_whose_circuits_were_exported(cli):
    cli("plan run --device ibm_kingston --qubits 0-2 --replace")
    first = stored()
    assert "--replace" in cli("plan run --device line-3", fails=True)
    assert "too few" in cli("plan run --device line-3 --shots 9 --replace", fails=True)
    cli("export run")
    assert "replaced-1" in cli("plan run --device line-3 --replace")
    assert stored("run/replaced-1") == first and stored().device.name == "line-3"
    assert Path("run/replaced-1/circuits/qasm3/manifest.json").is_file()
    assert not Path("run/circuits").exists()


def test_replace_refuses_a_run_with_counts_even_withdrawn(cli):
    cli("plan run --device line-2 --design pairs")
    cli("simulate run")
    assert "has counts" in cli("plan run --device line-3 --replace", fails=True)
    cli("batches run --withdraw batch-001")
    assert "has counts" in cli("plan run --device line-3 --replace", fails=True)
    assert stored().device.name == "line-2"


def test_export_takes_the_vendors_format_and_asks_where_there_is_none(cli):
    cli("plan run --device rigetti_cepheus --qubits 0,1 --design pairs")
    cli("export run --jobs 1")
    assert json.loads(Path("run/circuits/quil/manifest.json").read_text())["format"] == "quil"
    assert "jobs" in cli("export run --jobs 0", fails=True)
    cli("plan other --device line-2 --design pairs")
    assert "--format" in cli("export other", fails=True)


def test_refine_changes_the_design_after_willows_sweep_and_report_takes_a_path(cli):
    cli("plan run --device google_willow --qubits 0-3 --shots 100k")
    cli("simulate run --pairs 0")
    assert "parallel design" in cli("refine run --design parallel")
    cli("simulate run")
    assert ".html" in cli("report run --output run/plan.json", fails=True)
    cli("report run --output pages/willow.html")
    assert Path("pages/willow.html").is_file() and not Path("run/report.html").exists()


def test_only_a_long_wait_shows_progress_and_only_in_a_command(monkeypatch, capsys):
    with progress.showing_progress():
        assert list(progress.track("ab", "Quick")) == ["a", "b"]
    monkeypatch.setattr(progress, "_QUIET_S", 0.0)
    assert list(progress.track("ab", "In a library call")) == ["a", "b"]
    assert capsys.readouterr() == ("", "")
    shown, deadline_s = "", time.monotonic() + 30
    monkeypatch.setattr(progress, "_LOG_EVERY_S", 0.0)
    with progress.showing_progress():
        for _ in progress.track("ab", "Slow"):
            while "Slow: 0 of 2" not in shown and time.monotonic() < deadline_s:
                time.sleep(0.05)
                shown += capsys.readouterr().err
    assert "Slow: 0 of 2" in shown


def test_long_jobs_are_cut_in_a_new_plan_and_pointed_out_in_an_old_one(cli):
    cli("plan run --device ibm_berlin --qubits 0-3 --design pairs --shots 5M")
    assert "3 hours" not in cli("export run")
    jobs = json.loads(Path("run/circuits/qasm3/manifest.json").read_text())["jobs"]
    hours = [job["shots"] * len(job["circuits"]) * 4e-3 / 3600 for job in jobs]  # 4 ms a shot
    assert sum(hours) > 5 and max(hours) < 2.5
    uncut = stored().rounds[0].model_copy(update={"jobs": ()})
    ghzsense.save_run("old", stored().model_copy(update={"rounds": (uncut,)}))
    assert "3 hours" in cli("export old")


def test_a_dask_cluster_exports_the_same_files(tmp_path):
    distributed = pytest.importorskip("distributed")
    plan = ghzsense.make_plan("line-4", design="parallel", sequence="ramsey,echo")
    ghzsense.export_circuits(plan, tmp_path / "alone")
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": False}
    with (
        distributed.Client(**options, dashboard_address=None) as client,
        distributed.get_task_stream(client) as tasks,
        joblib.parallel_config("dask", n_jobs=-1),
    ):
        ghzsense.export_circuits(plan, tmp_path / "spread")
    alone, spread = (
        {p.name: p.read_bytes() for p in folder.iterdir()} for folder in tmp_path.iterdir()
    )
    assert tasks.data and alone == spread and len(alone) > len(plan.probes)
