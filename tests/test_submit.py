"""submit and collect, through the vendors' own SDK classes with a stand-in for each server.

Whatever happens, each circuit is paid for once, and its shots are stored once and in order.
"""

import io
import json
import shutil
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import ghzsense
from ghzsense.cli import machines, main
from ghzsense.model.jobs import split_jobs
from tests.clouds import START, GoogleServer, IbmServer, small

runtime = pytest.importorskip("qiskit_ibm_runtime")
cirq_google = pytest.importorskip("cirq_google")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0, answer=""):
        monkeypatch.setattr(sys, "stdin", io.StringIO(answer))
        returned = main(line.split())
        out, err = capsys.readouterr()
        assert returned == status, out + err
        return out + err

    return run


@pytest.fixture
def ibm(cli, monkeypatch):
    server = IbmServer()
    monkeypatch.setattr(runtime, "QiskitRuntimeService", lambda: server.service)
    device = ghzsense.device_from(server.backend())
    server.plan = small(ghzsense.make_plan(device, qubits="0,2,3", design="pairs"), 2, 2)
    server.submit = "submit run --to ibm --backend ibm_manila"
    ghzsense.save_run("run", server.plan)
    return server


@pytest.fixture
def google(cli, monkeypatch):
    server = GoogleServer()
    monkeypatch.setattr(cirq_google, "Engine", lambda project_id: server.engine)
    server.plan = small(ghzsense.make_plan("google_willow", qubits="0,1,5"), 2)
    server.submit = "submit run --to google --backend lab/willow"
    ghzsense.save_run("run", server.plan)
    return server


@pytest.fixture(params=["ibm", "google"])
def server(request):
    return request.getfixturevalue(request.param)


def assert_whole(server):
    assert server.paid() == sorted(server.plan.probes)
    ran = {c: b for job in server.jobs.values() if job.state == "done" for c, b in job.bits.items()}
    jobs = [job for batch in ghzsense.load_run("run")[1] for job in batch.jobs]
    assert sorted(circuit for job in jobs for circuit in job.results) == server.paid()
    for circuit, shots in (item for job in jobs for item in job.results.items()):
        assert shots.ordered and np.array_equal(shots.bits(), ran[circuit])
    return jobs


def test_it_asks_then_sends_and_collects_what_is_ready(cli, server):
    for answer in ("", "n\n", "\n"):
        out = cli(server.submit, 1, answer)
        assert "all fit" in out and "Device time" in out and "Nothing was submitted" in out
    assert "Dry run" in cli(f"{server.submit} --dry-run --yes") and not server.jobs
    server.state = "queued"
    assert "Submitted" in cli(server.submit, answer="y\n")
    assert "Nothing is left to submit" in cli(f"{server.submit} --yes")
    assert "submitted jobs" in cli("plan run --device line-3 --replace", 1)
    assert "Not ready" in cli("collect run")
    assert "ghzsense collect" in cli("report run", 1)
    first, last = server.jobs.values()
    first.state = "done"
    assert "Not ready" in cli("collect run")
    last.state = "done"
    assert "Every circuit has counts" in cli("collect run")
    assert "Stored" not in cli("collect run")
    for job in assert_whole(server):
        times_s = np.concatenate(list(job.times_s.values()))[:, 1] - START.timestamp()
        assert job.times_s.keys() == job.results.keys() and 0 <= min(times_s) < max(times_s) < 4000


@pytest.mark.parametrize("state", ["failed", "cancelled"])
def test_only_a_job_that_ended_without_a_result_is_sent_again(cli, server, state):
    cli(f"{server.submit} --yes")
    next(iter(server.jobs.values())).state = state
    assert {"failed": "warmed up"}.get(state, state) in cli("collect run", 1)
    cli(f"{server.submit} --yes")
    cli("collect run --wait")
    assert len(server.jobs) == 3
    assert_whole(server)


class Killed(BaseException):
    """From then on, nothing that the process does has any effect."""


def test_a_kill_at_each_step(cli, server, monkeypatch):
    left = None

    def step():
        nonlocal left
        if left is not None and (left := left - 1) < 0:
            raise Killed

    def guarded(function):
        def change(path, *arguments, **options):
            if path.suffix != ".lock" and not (
                function.__name__ == "unlink" and path.suffix == ".tmp"
            ):
                step()
            return function(path, *arguments, **options)

        return change

    server.step = step
    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(Path, name, guarded(getattr(Path, name)))
    monkeypatch.setattr(machines, "_say_calibration", lambda *_: None)  # which changes nothing
    for steps in count():
        left = steps
        try:
            cli(f"{server.submit} --yes")
            cli("collect run")
            break
        except Killed:
            left = None
        cli(f"{server.submit} --yes")
        cli("collect run")
        assert_whole(server)
        server.jobs.clear()
        shutil.rmtree("run")
        ghzsense.save_run("run", server.plan)
    left = None
    assert steps >= 14


def test_two_submits_at_once(ibm, monkeypatch):
    both_asked = threading.Barrier(2, timeout=60)
    monkeypatch.setattr(machines, "_confirm", lambda _: both_asked.wait())
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(main, [ibm.submit.split()] * 2)) == [0, 0]
        assert list(pool.map(main, [["collect", "run"]] * 2)) == [0, 0]
    assert_whole(ibm)


def test_a_dropped_line_costs_nothing(cli, ibm, monkeypatch):
    def drop(*_, **__):
        raise ConnectionError("the line dropped")

    ibm.step = lambda: ibm.jobs and drop()  # the job arrives, and the answer does not
    assert "Run the same command again" in cli(f"{ibm.submit} --yes", 1)
    ibm.step = lambda: None
    with monkeypatch.context() as patch:
        patch.setattr(ibm, "job_results", drop)
        assert "Try again later" in cli(f"{ibm.submit} --yes", 1)
    cli(f"{ibm.submit} --yes")
    cli("collect run")
    assert_whole(ibm)


def test_ibms_jobs_go_unaltered_in_one_batch(cli, ibm):
    cli(f"{ibm.submit} --yes")
    (batch,) = ibm.batches
    assert batch.mode == "batch" and batch.closed and batch.max_time >= 600
    for job, ids in zip(ibm.jobs.values(), split_jobs(ibm.plan).values(), strict=True):
        options = job.passed["post_processor"]["options"]
        assert job.batch == "0" and tuple(job.bits) == ids
        assert not job.passed["post_processor"]["twirling"]
        assert not options["dynamical_decoupling"]["enable"]


def test_a_job_that_ibm_would_stop_goes_in_parts(cli, ibm):
    ibm.configuration.default_rep_delay = 2 * 3600 / 60  # each circuit now takes two hours
    assert "8.0 h" in cli(f"{ibm.submit} --yes")
    assert [len(job.bits) for job in ibm.jobs.values()] == [1] * 4
    cli("collect run")
    assert_whole(ibm)


def test_google_gets_the_configuration_and_its_own_device_judges(cli, google):
    google.missing = {"0_7"}  # the processor's general specification still lists it
    assert "Nothing was submitted" in cli(f"{google.submit} --yes", 1) and not google.programs
    assert "no configuration" in cli(f"{google.submit}/other --yes", 1)
    google.missing = set()
    cli(f"{google.submit} --yes")
    for job in google.jobs.values():
        assert (job.selector.snapshot_id, job.selector.config_alias) == ("s7", "standard")


def test_execute_waits_for_the_vendors_own_objects(server):
    server.state, polls = "queued", []
    if isinstance(server, IbmServer):
        backend, ask = runtime.SamplerV2(mode=server.backend()), "job_get"
    else:
        backend, ask = server.engine.get_processor("willow").get_sampler(), "get_quantum_job"
    answer = getattr(server, ask)

    def finish_soon(*arguments, **options):
        polls.append(1)
        for job in server.jobs.values():
            job.state = "done" if len(polls) > 2 else "queued"
        return answer(*arguments, **options)

    setattr(server, ask, finish_soon)
    for _ in range(2):
        assert ghzsense.execute(server.plan, backend, "run").shots == sum(
            server.plan.shots.values()
        )
    assert_whole(server)


def test_a_sampler_that_would_alter_the_noise_is_refused(ibm):
    sampler = runtime.SamplerV2(mode=ibm.backend())
    sampler.options.dynamical_decoupling.enable = True
    with pytest.raises(ghzsense.InputError, match="dynamical_decoupling"):
        ghzsense.execute(ibm.plan, sampler)
    assert not ibm.jobs


def test_a_live_device_and_a_calibration_that_has_moved(cli, ibm):
    cli("plan live --device ibm:ibm_manila --qubits 0-2 --design pairs")
    cli("devices ibm:ibm_manila --save old.json")
    profile = json.loads(Path("old.json").read_text())
    assert ghzsense.load_run("live")[0].device == ghzsense.load_device("old.json")
    assert "not changed much" in cli("submit live --backend ibm_manila --dry-run")
    profile["qubits"][1]["t2_us"] /= 3
    Path("old.json").write_text(json.dumps(profile))
    cli("plan old --device old.json --qubits 0-2 --design pairs")
    out = cli("submit old --backend ibm_manila --dry-run")
    assert "calibration has moved" in out and "1.5 times: 1\n" in out


@pytest.mark.parametrize(
    ("device", "words"),
    [("ibm_kingston", "planned for ibm_kingston"), ("line-3", "Nothing was submitted")],
)
def test_a_run_for_another_chip_is_not_submitted(cli, ibm, device, words):
    cli(f"plan other --device {device} --qubits 0-2 --design pairs")
    assert words in cli("submit other --to ibm --backend ibm_manila --yes", 1)
    assert not ibm.jobs


def test_a_fakes_counts_never_join_a_chips(cli, ibm):
    cli("submit run --backend fake --yes")
    assert "will be withdrawn" in cli(ibm.submit, 1) and ghzsense.load_run("run")[1]
    cli(f"{ibm.submit} --yes")
    assert "cannot join" in cli("submit run --backend fake --yes", 1)
    assert_whole(ibm)


def test_a_job_that_the_first_releases_script_sent_is_fetched(cli, ibm):
    cli(f"{ibm.submit} --yes")
    shutil.rmtree("run/jobs")
    notes = Path("run/submitted/ibm_manila")
    notes.mkdir(parents=True)
    (notes / "round1-job1.txt").write_text("job0")
    (notes / "round1-job2.txt").write_text("")
    assert "may have arrived" in cli(f"{ibm.submit} --yes", 1)
    (path,) = Path("run/jobs").glob("round1-job2*")
    record = json.loads(path.read_text())
    path.write_text(json.dumps({**record, "id": "job0"}))
    assert "other circuits" in cli(f"{ibm.submit} --yes", 1)
    path.write_text(json.dumps({**record, "id": " job1 "}))
    copy = path.rename(path.with_name("copy.json"))
    assert "Rename it" in cli(f"{ibm.submit} --yes", 1)
    shutil.copy(copy, path)
    cli(f"{ibm.submit} --yes")
    assert "already" in cli("import run run/downloads/ibm_manila --from qiskit")
    assert_whole(ibm)


def test_a_stored_record_of_format_1_opens(cli, ibm):
    cli(f"{ibm.submit} --yes")
    shutil.rmtree("run/jobs")
    Path("run/jobs").mkdir()
    sample = json.loads((Path(__file__).parent / "data" / "job-v1.json").read_text())
    for number, (name, ids) in enumerate(split_jobs(ibm.plan).items()):
        record = {**sample, "job": name, "id": f"job{number}", "circuits": ids}
        Path(f"run/jobs/{name}-{sample['tag']}.json").write_text(json.dumps(record))
    cli("collect run")
    assert_whole(ibm)


@pytest.mark.parametrize(
    ("vendor", "sdk"),
    [
        ("ibm", "qiskit_ibm_runtime"),
        ("google", "cirq_google"),
        ("iqm", "iqm"),
        ("rigetti", "pyquil"),
    ],
)
def test_a_missing_sdk_gets_the_line_that_installs_it(cli, monkeypatch, vendor, sdk):
    monkeypatch.setitem(sys.modules, sdk, None)
    cli("plan run --device line-2 --design pairs")
    line = f'pip install "ghzsense[{vendor}]"'
    assert line in cli(f"submit run --to {vendor} --backend fake_x", 1)
    assert line in cli(f"plan other --device {vendor}:fake_x", 1)
    assert "--to" in cli("submit run --backend fake_x", 1)
