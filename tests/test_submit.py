"""The submission examples, against the vendors' local fakes."""

import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

from ghzsense.devices.convert import device_from
from ghzsense.devices.load import load_device
from ghzsense.export.folder import export_circuits
from ghzsense.export.qasm import to_qasm
from ghzsense.importing.api import read_results
from ghzsense.model.device import Limits
from ghzsense.planning.planner import make_plan

fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def example(name):
    """The script's own globals, so that a test can replace its connection to the vendor."""
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"].__globals__


def run_of(plan, tmp_path, format):
    export_circuits(plan, tmp_path / "circuits" / format, format)
    return str(tmp_path)


def shots_in(plan, folder, **options):
    batch = read_results(plan, folder, **options)
    return {name: counts.shots for name, counts in batch.counts.items()}


@pytest.fixture
def manila_plan():
    device = device_from(fakes.FakeManilaV2(), name="ibm_manila")
    device = device.model_copy(update={"limits": Limits(circuits_per_job=3)})
    plan = make_plan(device, qubits="0,2", design="pairs", shots=2000)
    first = plan.rounds[0].model_copy(update={"probes": plan.rounds[0].probes[:5], "jobs": (3, 2)})
    return type(plan)(**{**dict(plan.model_dump()), "rounds": [first]})


class Cloud:
    """Stands in for IBM's service: runs each job on Aer, keeps it, and can fail on request."""

    def __init__(self):
        self.jobs, self.fail = {}, None

    def sampler(self, mode):
        from qiskit_ibm_runtime import SamplerV2

        return SimpleNamespace(options=SamplerV2(mode=mode).options, run=self.run)

    def run(self, circuits, shots):
        from qiskit_aer.primitives import SamplerV2

        result = SamplerV2(seed=1).run(circuits, shots=shots).result()
        name = f"job{len(self.jobs)}"

        def fetch():
            if self.fail == "result":
                raise ConnectionError("the line dropped")
            return result

        self.jobs[name] = SimpleNamespace(job_id=lambda: name, result=fetch)
        if self.fail == "submit":
            raise KeyboardInterrupt
        return self.jobs[name]


@pytest.fixture
def ibm():
    script, cloud = example("submit_ibm"), Cloud()
    service = SimpleNamespace(backend=lambda _: fakes.FakeManilaV2(), job=cloud.jobs.__getitem__)
    script |= {"QiskitRuntimeService": lambda: service, "SamplerV2": cloud.sampler}
    return script["main"], cloud


def test_ibm_counts_from_the_fake_are_imported(manila_plan, tmp_path):
    example("submit_ibm")["main"]([run_of(manila_plan, tmp_path, "qasm3")])
    folder = tmp_path / "downloads" / "fake_manila"
    assert sorted(p.name for p in folder.iterdir()) == ["round1-job1.json", "round1-job2.json"]
    assert shots_in(manila_plan, folder, vendor="qiskit") == manila_plan.shots


def test_the_cut_down_fake_still_relaxes_in_a_delay():
    from qiskit import QuantumCircuit

    target = fakes.FakeManilaV2().target
    circuit = QuantumCircuit(5, 1)
    circuit.x(3)
    circuit.delay(round(target.qubit_properties[3].t1 / target.dt), 3)
    circuit.measure(3, 0)
    job = example("submit_ibm")["cut_down"](target, {3}).run(circuit, shots=4000, seed_simulator=1)
    assert job.result().get_counts()["1"] / 4000 == pytest.approx(0.368, abs=0.04)


def test_a_paid_ibm_job_is_fetched_and_never_sent_again(ibm, manila_plan, tmp_path):
    main, cloud = ibm
    args = [run_of(manila_plan, tmp_path, "qasm3"), "--backend", "ibm_manila"]
    cloud.fail = "result"
    with pytest.raises(SystemExit, match="Run again to fetch it"):
        main(args)
    cloud.fail = None
    main(args)
    main(args)
    assert len(cloud.jobs) == 2
    folder = tmp_path / "downloads" / "fake_manila"
    assert shots_in(manila_plan, folder, vendor="qiskit") == manila_plan.shots


def test_an_ibm_submission_in_doubt_is_not_repeated(ibm, manila_plan, tmp_path):
    main, cloud = ibm
    args = [run_of(manila_plan, tmp_path, "qasm3"), "--backend", "ibm_manila"]
    cloud.fail = "submit"
    with pytest.raises(KeyboardInterrupt):
        main(args)
    cloud.fail = None
    with pytest.raises(SystemExit, match="write its id into"):
        main(args)
    (tmp_path / "submitted" / "fake_manila" / "round1-job1.txt").write_text("job0\n")
    main(args)
    assert len(cloud.jobs) == 2


@pytest.mark.parametrize(
    ("device", "backend", "message"),
    [
        ("ibm_kingston", "ibm_fez", "planned for ibm_kingston"),
        ("line-3", "ibm_manila", "Nothing was submitted"),
    ],
)
def test_a_run_for_another_chip_is_not_submitted(ibm, tmp_path, device, backend, message):
    main, cloud = ibm
    run = run_of(make_plan(device, qubits="0-2", settings=2), tmp_path, "qasm3")
    with pytest.raises(SystemExit, match=message):
        main([run, "--backend", backend])
    assert not cloud.jobs


@pytest.mark.parametrize("chip", ["Kingston", "Sherbrooke"])
def test_the_quick_loader_agrees_with_qiskits(chip):
    from qiskit import qasm3

    target = getattr(fakes, f"Fake{chip}")().target
    plan = make_plan(f"ibm_{chip.lower()}", qubits="0,2,4", sequence="ramsey", settings=3)
    probes = [p for p in plan.probes.values() if p.wait_us and p.axis == "y"]
    text = max((to_qasm(plan, probe.id) for probe in probes), key=len)
    load = example("submit_ibm")["load"]

    def steps(circuit, ns):
        return [
            (
                step.name,
                [circuit.find_bit(bit).index for bit in (*step.qubits, *step.clbits)],
                [round(p * (ns if step.name == "delay" else 1), 6) for p in step.params],
            )
            for step in circuit.data
        ]

    assert steps(load(text, target), target.dt * 1e9) == steps(qasm3.loads(text), 1)
    with pytest.raises(ValueError, match="off the chip's time grid"):
        load(text.replace("delay[", "delay[1ns] $0;\ndelay[", 1), target)


@pytest.mark.parametrize("chip", ["Kingston", "Sherbrooke", "Berlin"])
def test_circuits_on_a_whole_chip_pass_ibms_check(chip):
    target = getattr(fakes, f"Fake{chip}")().target
    plan = make_plan(f"ibm_{chip.lower()}", settings=1)
    widest = max(plan.probes.values(), key=lambda p: (p.wait_us > 0, len(to_qasm(plan, p.id))))
    counts = example("submit_ibm")["load"](to_qasm(plan, widest.id), target).count_ops()
    assert counts["measure"] == len(plan.qubits) > 100
    assert counts.get("cz", 0) + counts.get("ecr", 0) > 100


@pytest.fixture
def willow_plan():
    pytest.importorskip("cirq_google")
    return make_plan(load_device("google_willow"), qubits="0,1,5", shots=20_000)


def test_google_results_from_the_fake_are_imported(willow_plan, tmp_path):
    example("submit_google")["main"]([run_of(willow_plan, tmp_path, "cirq")])
    assert shots_in(willow_plan, tmp_path / "downloads" / "fake_willow_pink") == willow_plan.shots


def test_a_paid_google_job_is_fetched_and_never_sent_again(willow_plan, tmp_path):
    script = example("submit_google")
    engine, name, config = script["connect"](None)
    script["connect"] = lambda _: (engine, name, config)
    args = [run_of(willow_plan, tmp_path, "cirq"), "--backend", "project/willow_pink/default"]
    script["main"](args)
    lost = next((tmp_path / "downloads" / name).glob("*.json"))
    records = json.loads(lost.read_text())["records"]
    lost.unlink()
    script["main"](args)
    assert json.loads(lost.read_text())["records"] == records
    assert len(engine.get_processor(name).list_programs()) == len(willow_plan.probes)


@pytest.mark.parametrize("name", ["submit_ibm", "submit_google"])
def test_a_run_without_circuits_says_how_to_export(name, tmp_path):
    with pytest.raises(SystemExit, match="ghzsense export"):
        example(name)["main"]([str(tmp_path)])
