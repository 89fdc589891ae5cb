"""execute on local samplers and the vendors' fakes, and the examples that call it."""

import runpy
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import cirq
import numpy as np
import pytest

import ghzsense
from ghzsense.backends.connect import adapt
from ghzsense.cli import main
from tests.clouds import small

qiskit = pytest.importorskip("qiskit")
fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
ROOT = Path(__file__).resolve().parents[1]
PLAN = small(ghzsense.make_plan("line-4", qubits="0,1,3", settings=3), 3, 3)


class Recording(cirq.Sampler):
    """A lab's own sampler, which can break down."""

    def __init__(self, most=100):
        self.ran, self.most = [], most

    def run_sweep(self, program, params, repetitions=1):
        if len(self.ran) >= self.most:
            raise ConnectionError("the line dropped")
        (result,) = cirq.Simulator().run_sweep(program, params, repetitions)
        self.ran += result.measurements.items()
        return [result]


def shots_of(batch):
    return {circuit: counts.shots for circuit, counts in batch.counts.items()}


def test_a_second_call_runs_only_what_is_left_and_keeps_the_order(tmp_path):
    sampler = Recording(most=4)
    with pytest.raises(ConnectionError):
        ghzsense.execute(PLAN, sampler, tmp_path)
    assert [len(batch.counts) for batch in ghzsense.load_run(tmp_path)[1]] == [3, 1]
    sampler.most = 100
    ghzsense.execute(PLAN, sampler, tmp_path)
    batch = ghzsense.execute(PLAN, sampler, tmp_path)
    assert [circuit for circuit, _ in sampler.ran] == list(PLAN.probes)
    stored = {c: shots for job in batch.jobs for c, shots in job.results.items()}
    assert all(np.array_equal(stored[circuit].bits(), bits) for circuit, bits in sampler.ran)
    assert {job.order for job in batch.jobs} == {"sequential"} and shots_of(batch) == PLAN.shots


def test_without_a_folder_an_error_says_where_the_shots_are():
    with pytest.raises(ConnectionError) as caught:
        ghzsense.execute(PLAN, Recording(most=2))
    folder = caught.value.__notes__[0].split("kept in ")[1].split(". Pass")[0]
    ghzsense.execute(PLAN, sampler := Recording(), folder)
    shutil.rmtree(folder)
    assert len(sampler.ran) == 4


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGKILL")
def test_a_killed_process_loses_no_finished_job_and_leaves_no_lock(tmp_path):
    ghzsense.save_run(tmp_path, PLAN)
    program = """if True:
        import os, signal, sys, ghzsense
        from qiskit.primitives import StatevectorSampler

        class Doomed(StatevectorSampler):
            def run(self, pubs, *, shots=None):
                if ghzsense.load_run(sys.argv[1])[1]:
                    os.kill(os.getpid(), signal.SIGKILL)
                return super().run(pubs, shots=shots)

        ghzsense.execute(ghzsense.load_run(sys.argv[1])[0], Doomed(), sys.argv[1])
    """
    done = subprocess.run([sys.executable, "-c", program, tmp_path], cwd=ROOT)
    assert done.returncode == -signal.SIGKILL
    assert shots_of(ghzsense.execute(PLAN, sampler := Recording(), tmp_path)) == PLAN.shots
    assert len(sampler.ran) == 3


def test_a_folder_with_another_plan_is_refused_before_anything_runs(tmp_path):
    ghzsense.save_run(tmp_path, ghzsense.make_plan("line-2", design="pairs"))
    with pytest.raises(ghzsense.InputError, match="holds a run"):
        ghzsense.execute(PLAN, sampler := Recording(), tmp_path)
    assert not sampler.ran


@pytest.mark.parametrize("given", [None, cirq.Simulator, "ibm_kingston", object()])
def test_what_is_no_backend_is_refused(given):
    with pytest.raises(ghzsense.InputError):
        ghzsense.execute(PLAN, given)


@pytest.mark.parametrize("kind", ["state", "aer", "aer sampler", "fake", "ibm sampler", "generic"])
def test_every_kind_of_qiskit_machine_gives_the_bits_that_it_must(kind):
    from qiskit.primitives import BackendSamplerV2, StatevectorSampler
    from qiskit_aer import AerSimulator, primitives
    from qiskit_ibm_runtime import SamplerV2

    plan = ghzsense.make_plan(ghzsense.device_from(fake := fakes.FakeManilaV2()), qubits="0,1,3")
    flipping = [p for p in plan.probes.values() if p.flips and len(plan.known_bits(p)) == 3][:3]
    plan = small(plan, shots=200, probes=flipping)
    backend = {
        "state": StatevectorSampler,
        "aer": AerSimulator,
        "aer sampler": primitives.SamplerV2,
        "fake": lambda: fake,
        "ibm sampler": lambda: SamplerV2(mode=fake),
        "generic": lambda: BackendSamplerV2(backend=AerSimulator()),
    }[kind]()
    (job,) = ghzsense.execute(plan, backend).jobs
    assert any(plan.known_bits(p)[0] != plan.known_bits(p)[2] for p in flipping)
    for probe in flipping:
        assert job.results[probe.id].shots == 200 and job.results[probe.id].ordered
        ones = job.results[probe.id].share_of_ones()
        assert ones.round().tolist() == list(plan.known_bits(probe).values())


@pytest.mark.parametrize(
    ("chip", "qubit", "backend"), [("ibm_kingston", 5, "ibm:fake"), ("google_willow", 2, "fake")]
)
def test_the_fakes_decay_in_a_wait_on_more_qubits_than_a_state_could_hold(chip, qubit, backend):
    plan = ghzsense.make_plan(chip, qubits="0-23", design="parallel", shots=200_000)

    def probing(probe):
        roots = plan.settings[probe.setting].roots
        on = dict(zip(roots, zip(plan.axes(probe), plan.waits_us(probe), strict=True), strict=True))
        return on[qubit][1] if on.get(qubit, "y")[0] == "x" else -1

    longest = max(plan.probes.values(), key=probing)
    batch = ghzsense.execute(small(plan, shots=500, probes=[longest]), backend)
    assert 0.15 < batch.counts[longest.id].share_of_ones()[qubit] < 0.85
    assert ["is a simulator" in note for note in batch.notes] == [True]


def test_a_state_beyond_the_fake_is_checked_but_not_run(tmp_path, capsys):
    plan = ghzsense.make_plan("ibm_kingston", qubits="0-59", settings=1)
    widest = max(plan.probes.values(), key=lambda p: plan.settings[p.setting].depth)
    ghzsense.save_run(run := tmp_path / "run", small(plan, probes=[widest]))
    assert main(["submit", str(run), "--backend", "fake", "--dry-run"]) == 0
    assert main(["submit", str(run), "--backend", "fake", "--yes"]) == 1
    assert "ghzsense simulate" in capsys.readouterr().err


@pytest.mark.parametrize("chip", ["Kingston", "Sherbrooke"])
def test_the_circuits_sent_are_those_of_the_openqasm_files(chip):
    from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

    fake = getattr(fakes, f"Fake{chip}")()
    plan = ghzsense.make_plan(f"ibm_{chip.lower()}", qubits="0,2,4", sequence="ramsey", settings=3)
    turned = [probe.id for probe in plan.probes.values() if probe.wait_us and probe.axis == "y"]
    name = max(turned, key=lambda circuit: len(ghzsense.to_qasm(plan, circuit)))

    def steps(circuit, ns):
        return [
            (
                step.name,
                [circuit.find_bit(bit).index for bit in (*step.qubits, *step.clbits)],
                [round(p * (ns if step.name == "delay" else 1), 6) for p in step.params],
            )
            for step in circuit.data
        ]

    sent = (machine := adapt(fake)).prepare(plan, [name])[name]
    validate_isa_circuits([sent], machine.target)
    assert steps(sent, fake.dt * 1e9) == steps(qiskit.qasm3.loads(ghzsense.to_qasm(plan, name)), 1)


def test_a_wait_off_the_chips_grid_is_refused():
    device = ghzsense.device_from(fake := fakes.FakeManilaV2())
    timing = device.timing.model_copy(update={"wait_step_ns": 7})
    plan = ghzsense.make_plan(device.model_copy(update={"timing": timing}), design="pairs")
    with pytest.raises(ghzsense.InputError, match="off its time grid"):
        ghzsense.execute(plan, fake)


@pytest.mark.parametrize("chip", ["Kingston", "Sherbrooke", "Berlin"])
def test_circuits_on_a_whole_chip_pass_ibms_check(chip):
    from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

    machine = adapt(getattr(fakes, f"Fake{chip}")())
    plan = ghzsense.make_plan(f"ibm_{chip.lower()}", settings=1)
    widest = max(
        plan.probes.values(), key=lambda p: (p.wait_us > 0, plan.settings[p.setting].depth)
    )
    (circuit,) = machine.prepare(plan, [widest.id]).values()
    validate_isa_circuits([circuit], machine.target)
    counts = circuit.count_ops()
    assert counts["measure"] == len(plan.qubits) > 100
    assert counts.get("cz", 0) + counts.get("ecr", 0) > 100


@pytest.mark.parametrize(
    ("vendor", "fake"), [("ibm", "fake_manila"), ("google", "fake_willow_pink")]
)
def test_the_examples_run_and_their_downloads_import_once(vendor, fake, tmp_path):
    device = ghzsense.device_from(fakes.FakeManilaV2()) if vendor == "ibm" else "google_willow"
    plan = small(ghzsense.make_plan(device, qubits="0,1", design="pairs"), 4)
    example = runpy.run_path(str(ROOT / "examples" / f"submit_{vendor}.py"))["main"]
    with pytest.raises(SystemExit, match="not a run"):
        example([str(tmp_path)])
    ghzsense.save_run(tmp_path, plan)
    example([str(tmp_path)])
    assert (
        main(["import", str(tmp_path), str(tmp_path / "downloads" / fake), "--from", "qiskit"]) == 0
    )
    (batch,) = ghzsense.load_run(tmp_path)[1]
    assert shots_of(batch) == plan.shots


def test_qiskits_simulators_are_known_whatever_their_names():
    from qiskit.providers.fake_provider import GenericBackendV2

    aer = pytest.importorskip("qiskit_aer.primitives")
    assert adapt(aer.SamplerV2()).simulator and adapt(GenericBackendV2(2)).simulator


def test_a_folder_that_is_no_path_is_refused():
    with pytest.raises(ghzsense.InputError, match="folder must be a path"):
        ghzsense.execute(PLAN, Recording(), 1000)
