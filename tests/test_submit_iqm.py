"""IQM's own client and adapter, with a stand-in for its server. They need an environment apart."""

import json
import uuid
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest

import ghzsense
from tests.clouds import START, Server, small

qiskit_iqm = pytest.importorskip("iqm.qiskit_iqm", reason="needs iqm-client[qiskit]")
PLAN = small(ghzsense.make_plan("iqm_garnet", qubits="QB7,QB8,QB9", settings=2), 3, 3)


class IqmServer(Server):
    """The executor and storage under IQMClient, for a Garnet whose QB1 is out of service."""

    client = SimpleNamespace(quantum_computer="garnet")

    def __init__(self):
        from iqm.iqm_client import IQMClient
        from iqm.qiskit_iqm.fake_backends.fake_garnet import IQMFakeGarnet

        super().__init__()
        chip = IQMFakeGarnet().architecture.model_dump()
        chip["qubits"].remove("QB1")
        for gate in chip["gates"].values():
            for way in gate["implementations"].values():
                way["loci"] = [locus for locus in way["loci"] if "QB1" not in locus]
        self.architecture = type(IQMFakeGarnet().architecture)(**chip)
        self.backend = qiskit_iqm.IQMBackend(IQMClient(executor=self, storage=self))

    def get_dynamic_quantum_architecture(self, _):
        return self.architecture

    def submit_job(self, definition, use_timeslot):
        from iqm.station_control.client.job_trackers import CircuitJobTracker

        bits = {}
        for circuit in definition.circuits:
            known = PLAN.known_bits(PLAN.probes[circuit.name])
            row = [bool(known.get(i)) for i in range(3)]
            bits[circuit.name] = self.noisy(np.array([row] * definition.shots))
        self.accept(name := uuid.uuid4(), bits, definition=definition)
        return CircuitJobTracker(job_data=self.get_job(name), _executor=self)

    def get_job(self, name):
        from iqm.station_control.interface.models.jobs_new import JobData

        steps = ("execution_started", "execution_ended")
        timeline = [
            {"source": "iqm-server", "status": step, "timestamp": START + timedelta(seconds=i)}
            for i, step in enumerate(steps)
        ]
        status = {"done": "completed"}.get(state := self.jobs[name].state, state)
        return JobData(id=name, type="circuit", status=status, timeline=timeline)

    def get_job_payload(self, name, job_type):
        return self.jobs[name].definition

    def get_artifact_measurements(self, name):
        job, place = self.jobs[name], {f"QB{q}": i for q, i in PLAN.column.items()}
        return [
            {
                step.args["key"]: job.bits[c.name][:, [place[step.locus[0]]]].astype(int).tolist()
                for step in c.instructions
                if step.name == "measure"
            }
            for c in job.definition.circuits
        ]


def test_waits_reach_the_named_qubits_and_shots_come_back_in_order(tmp_path):
    server = IqmServer()
    server.state = "failed"
    with pytest.raises(ghzsense.InputError, match="no result"):
        ghzsense.execute(PLAN, server.backend, tmp_path)
    server.state = "done"
    ghzsense.execute(PLAN, server.backend, tmp_path)
    batch = ghzsense.execute(PLAN, server.backend, tmp_path)
    assert server.paid() == sorted(PLAN.probes) and not batch.notes
    for job in batch.jobs:
        sent = server.jobs[uuid.UUID(job.name)]
        assert sent.definition.max_circuit_duration_over_t2 == 0 and job.times_s
        for circuit in sent.definition.circuits:
            assert np.array_equal(job.results[circuit.name].bits(), sent.bits[circuit.name])
            waits = [s for s in circuit.instructions if s.name == "delay" and "QB7" in s.locus]
            waited_us = 1e6 * sum(step.args["duration"] for step in waits)
            assert waited_us == pytest.approx(PLAN.probes[circuit.name].wait_us)


def test_a_refused_job_can_be_sent_again_but_one_in_doubt_needs_its_id(tmp_path):
    from exa.common.errors.iqm_error import DataSizeError

    def refuse():
        raise DataSizeError("too large")

    def drop():
        if server.jobs:
            raise ConnectionError

    server = IqmServer()
    for server.step, error, words in [
        (refuse, ghzsense.InputError, "too large"),
        (drop, ConnectionError, None),
        (lambda: None, ghzsense.InputError, "may have arrived"),
    ]:
        with pytest.raises(error, match=words):
            ghzsense.execute(PLAN, server.backend, tmp_path)
    (path,), (name,) = tmp_path.glob("jobs/*.json"), server.jobs
    path.write_text(json.dumps({**json.loads(path.read_text()), "id": str(name)}))
    ghzsense.execute(PLAN, server.backend, tmp_path)
    assert server.paid() == sorted(PLAN.probes)


def test_the_fake_runs():
    assert ghzsense.execute(PLAN, "fake").shots == sum(PLAN.shots.values())
