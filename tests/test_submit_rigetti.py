"""pyQuil's own QPU and compiler, with stand-ins for the three calls that they make to QCS."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

import ghzsense
from tests.clouds import Server, small

api = pytest.importorskip("pyquil.api", reason="needs pyquil")
PLAN = small(ghzsense.make_plan("rigetti_cepheus", qubits="0-2", settings=2), 4)


class Qcs(Server):
    def translate(self, native_quil, num_shots, **_):
        measured = re.findall(r"MEASURE (\d+) (\S+)", native_quil)
        sources = {bit: f"q{qubit}" for qubit, bit in measured}
        return SimpleNamespace(program=f"{num_shots}\n{native_quil}", ro_sources=sources)

    def submit(self, program, **_):
        circuit = re.search(r"DECLARE (\w+)", program)[1]
        known = PLAN.known_bits(PLAN.probes[circuit])
        rows = [[bool(known.get(i)) for i in range(3)]] * int(program.split()[0])
        name = f"job{len(self.jobs)}"
        self.accept(name, {circuit: self.noisy(np.array(rows))}, program=program)
        return [name]

    def retrieve(self, job_id, **_):
        if self.jobs[job_id].state == "failed":
            raise RuntimeError("Submitted job failed with status ServiceFailure: warmed up")
        (bits,) = self.jobs[job_id].bits.values()
        buffers = {
            f"q{q}": SimpleNamespace(data=SimpleNamespace(inner=bits[:, i].astype(int).tolist))
            for q, i in PLAN.column.items()
        }
        return SimpleNamespace(buffers=buffers, memory={}, execution_duration_microseconds=None)


def test_programs_keep_their_delays_run_every_shot_and_are_paid_for_once(tmp_path, monkeypatch):
    server, name = Qcs(), "Cepheus-1-108Q"
    monkeypatch.setattr("pyquil.api._compiler.translate", server.translate)
    monkeypatch.setattr("pyquil.api._qpu.submit_with_parameter_batch", server.submit)
    monkeypatch.setattr("pyquil.api._qpu.retrieve_results", server.retrieve)
    compiler = object.__new__(api.QPUCompiler)  # its constructor would look for quilc
    vars(compiler).update(quantum_processor_id=name, api_options=None, _client_configuration=None)
    qpu = api.QPU(quantum_processor_id=name, client_configuration=object())
    computer = api.QuantumComputer(name=name, qam=qpu, compiler=compiler)
    server.state = "failed"
    with pytest.raises(ghzsense.InputError, match="warmed up"):
        ghzsense.execute(PLAN, computer, tmp_path)
    server.state = "done"
    ghzsense.execute(PLAN, computer, tmp_path)
    (job,) = ghzsense.execute(PLAN, computer, tmp_path).jobs
    assert server.paid() == sorted(PLAN.probes)
    for sent in list(server.jobs.values())[4:]:
        ((circuit, bits),) = sent.bits.items()
        assert len(bits) == 60 and np.array_equal(job.results[circuit].bits(), bits)
        waited_s = sum(map(float, re.findall(r"DELAY 0 (\S+)", sent.program)))
        assert 1e6 * waited_s == pytest.approx(PLAN.probes[circuit].wait_us)
