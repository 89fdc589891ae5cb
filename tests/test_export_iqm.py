"""IQM's adapter as the judge. It pins an old Qiskit, so it needs an environment of its own."""

import json

import pytest

from ghzsense.devices.convert import device_from
from ghzsense.devices.load import load_device
from ghzsense.errors import InputError
from ghzsense.export.folder import export_circuits
from ghzsense.planning.planner import make_plan

iqm = pytest.importorskip("iqm.qiskit_iqm", reason="needs iqm-client[qiskit]")


@pytest.fixture(scope="module")
def garnet():
    from iqm.qiskit_iqm.fake_backends.fake_garnet import IQMFakeGarnet

    return IQMFakeGarnet()


def test_the_backend_and_the_braket_file_give_the_same_chip(garnet):
    converted, bundled = device_from(garnet), load_device("iqm_garnet")
    assert (converted.vendor, converted.gates) == ("iqm", "prx_cz")
    assert converted.timing.wait_step_ns == bundled.timing.wait_step_ns
    assert converted.by_pair.keys() == bundled.by_pair.keys()
    for ours, theirs in zip(converted.qubits, bundled.qubits, strict=True):
        assert (ours.id, ours.position) == (theirs.id, theirs.position)
        assert garnet.index_to_qubit_name(theirs.qasm_index) == theirs.label == ours.label


def test_a_chip_built_round_a_resonator_is_refused():
    from iqm.qiskit_iqm.fake_backends.fake_deneb import IQMFakeDeneb

    with pytest.raises(InputError, match="resonator"):
        device_from(IQMFakeDeneb())


def test_qasm_reaches_the_right_qubits_with_its_delays(garnet, tmp_path):
    from iqm.iqm_client.validation import validate_circuit_instructions
    from iqm.pulse import Circuit
    from iqm.qiskit_iqm.qiskit_to_iqm import serialize_instructions
    from qiskit import qasm3

    plan = make_plan("iqm_garnet", qubits="1,7,20", settings=2)
    manifest = json.loads(export_circuits(plan, tmp_path, "qasm3").read_text(encoding="utf-8"))
    names = {int(index): name for index, name in manifest["qubit_names"].items()}
    for entry in manifest["circuits"]:
        steps = serialize_instructions(qasm3.load(tmp_path / entry["file"]), names)
        validate_circuit_instructions(
            garnet.architecture, [Circuit(name=entry["id"], instructions=tuple(steps))]
        )
        assert [s.locus for s in steps if s.name == "measure"] == [("QB1",), ("QB7",), ("QB20",)]
        waited = sum(s.args["duration"] for s in steps if s.name == "delay" and "QB7" in s.locus)
        assert waited * 1e6 == pytest.approx(plan.probes[entry["id"]].wait_us)
