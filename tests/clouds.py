"""Stand-ins for the vendors' servers. The SDKs' own classes talk to them, and nothing goes out."""

import json
from datetime import UTC, datetime, timedelta
from functools import cache
from types import SimpleNamespace

import numpy as np

START = datetime(2026, 1, 5, 12, tzinfo=UTC)


def small(plan, *jobs, shots=60, probes=None):
    """The plan with only a few circuits, in jobs of these sizes."""
    probes = tuple(probes or plan.rounds[0].probes[: sum(jobs)])
    first = plan.rounds[0].model_copy(update={"probes": probes, "jobs": jobs, "shots": shots})
    return type(plan)(**{**plan.model_dump(), "rounds": [first]})


class Server:
    """Keeps the jobs. `step` is called before and after each request that changes anything."""

    def __init__(self):
        self.jobs, self.step, self.state = {}, lambda: None, "done"
        self.rng = np.random.default_rng(0)

    def paid(self):
        """Each circuit, as often as it has run."""
        return sorted(c for job in self.jobs.values() if job.state == "done" for c in job.bits)

    def accept(self, name, bits, **fields):
        self.step()
        self.jobs[name] = SimpleNamespace(bits=bits, state=self.state, **fields)
        self.step()

    def noisy(self, bits):
        return bits ^ (self.rng.random(bits.shape) < 0.03)


class IbmServer(Server):
    """What qiskit-ibm-runtime's RuntimeClient offers, for a chip like FakeManilaV2."""

    _instance = "crn"

    def __init__(self):
        from qiskit_ibm_runtime import QiskitRuntimeService
        from qiskit_ibm_runtime.fake_provider import FakeManilaV2

        super().__init__()
        self.fake, self.batches = FakeManilaV2(), []
        self.configuration, self.properties = self.fake.configuration(), self.fake.properties()
        self.configuration.backend_name = "ibm_manila"
        # Its constructor would look for an account and sign in.
        self.service = service = object.__new__(QiskitRuntimeService)
        service._channel, service._active_api_client = "ibm_quantum_platform", self
        service._api_clients, service._backend_instance_groups = {"crn": self}, []
        service._create_backend_obj = service.backend = self.backend

    def backend(self, name="ibm_manila", **_):
        from qiskit_ibm_runtime import IBMBackend

        backend = IBMBackend(self.configuration, self.service, self, "crn")
        backend._properties = self.properties
        return backend

    def cloud_usage(self):
        return {}

    def backend_status(self, name):
        return {**self.fake.status().to_dict(), "status_msg": "active"}

    def create_session(self, backend, instance, max_time, mode):
        self.batches.append(SimpleNamespace(mode=mode, max_time=max_time, closed=False))
        return {"id": str(len(self.batches) - 1)}

    def close_session(self, number):
        self.batches[int(number)].closed = True

    def program_run(self, program_id, backend_name, params, job_tags, session_id, **_):
        from ibm_quantum_schemas.executor.version_2_0 import ParamsModel
        from qiskit_ibm_runtime.quantum_program.params_converters import (
            QUANTUM_PROGRAM_PARAMS_CONVERTERS as CONVERTERS,
        )

        program, _ = CONVERTERS["v2.0"].decoder(ParamsModel.model_validate(params))
        circuits = [item.circuit for item in program.items]
        bits = {c.cregs[0].name: self.noisy(self._sample(c, program.shots)) for c in circuits}
        name, passed = f"job{len(self.jobs)}", params["quantum_program"]["passthrough_data"]
        self.accept(name, bits, tags=job_tags, batch=session_id, passed=passed, circuits=circuits)
        return {"id": name, "backend": backend_name}

    def _sample(self, circuit, shots):
        from qiskit.quantum_info import Statevector

        steps = [step for step in circuit.data if step.name == "measure"]
        steps.sort(key=lambda step: circuit.find_bit(step.clbits[0]).index)
        measured = [circuit.find_bit(step.qubits[0]).index for step in steps]
        odds = Statevector(circuit.remove_final_measurements(False)).probabilities(measured)
        drawn = self.rng.choice(len(odds), shots, p=odds)
        return (drawn[:, None] >> np.arange(len(measured)) & 1).astype(bool)

    def job_get(self, job_id, **_):
        job = self.jobs[job_id]
        status = {"done": "Completed"}.get(job.state, job.state.title())
        state = {"status": status, "reason": "the fridge warmed up" * (job.state == "failed")}
        return {"id": job_id, "state": state, "tags": job.tags, "program": {"id": "executor"}}

    def jobs_get(self, job_tags, **_):
        found = [self.job_get(n) for n, job in self.jobs.items() if set(job_tags) <= set(job.tags)]
        return {"jobs": found, "count": len(found)}

    def job_results(self, job_id):
        from ibm_quantum_schemas.common import CompressedTensorModel

        job = self.jobs[job_id]
        if job.state != "done":
            return ""
        start = START + timedelta(hours=int(job_id[3:]))
        times = {"start": start.isoformat(), "stop": (start + timedelta(seconds=2)).isoformat()}
        parts = [
            {"idx_item": i, "size": 1, "permutation": [], "element_range": [0, 1, 1]}
            for i in range(len(job.bits))
        ]
        data = [
            {"results": {c: CompressedTensorModel.from_numpy(b).model_dump()}, "metadata": {}}
            for c, b in job.bits.items()
        ]
        metadata = {"chunk_timing": [{**times, "parts": parts}]}
        rest = {"passthrough_data": job.passed, "semantic_role": "sampler_v2"}
        return json.dumps({"schema_version": "v2.0", "data": data, "metadata": metadata, **rest})


@cache
def _willow_calibration():
    from cirq_google.engine import load_median_device_calibration, util

    return util.pack_any(load_median_device_calibration("willow_pink").to_proto())


class GoogleServer(Server):
    """The gRPC client under cirq-google's Engine, for a Willow with some qubits out of service."""

    def __init__(self, missing=()):
        import cirq_google
        from cirq_google.engine import engine_client, virtual_engine_factory

        super().__init__()
        self.programs, self.missing = {}, set(missing)
        self.whole = virtual_engine_factory.create_device_spec_from_processor_id("willow_pink")
        client = engine_client.EngineClient()
        client.__dict__["grpc_client"] = self
        context = cirq_google.engine.engine.EngineContext(client=client)
        self.engine = cirq_google.Engine("lab", context=context)

    async def get_quantum_processor(self, request):
        from cirq_google.cloud import quantum
        from cirq_google.engine.util import pack_any

        key = quantum.DeviceConfigKey(run="monday", config_alias="standard")
        spec = pack_any(self.whole)
        return quantum.QuantumProcessor(
            name=request.name, default_device_config_key=key, device_spec=spec
        )

    async def get_quantum_processor_config(self, request):
        from cirq_google.cloud import quantum
        from cirq_google.engine.util import pack_any
        from google.api_core.exceptions import NotFound

        if not request.name.endswith("/standard"):
            raise NotFound("no such configuration")
        spec = type(self.whole)()
        spec.CopyFrom(self.whole)
        for qubit in self.missing:
            spec.valid_qubits.remove(qubit)
        for targets in spec.valid_targets:
            for target in [t for t in targets.targets if self.missing & set(t.ids)]:
                targets.targets.remove(target)
        return quantum.QuantumProcessorConfig(
            name="projects/lab/processors/willow/configSnapshots/s7/configs/standard",
            device_specification=pack_any(spec),
            characterization=_willow_calibration(),
        )

    async def create_quantum_program(self, request):
        self.step()
        self.programs[request.quantum_program.name] = request.quantum_program
        self.step()
        return request.quantum_program

    async def create_quantum_job(self, request):
        import cirq
        import cirq_google
        from cirq_google.api import v2

        job, code = request.quantum_job, self.programs[request.parent].code
        circuit = cirq_google.CIRCUIT_SERIALIZER.deserialize(
            v2.program_pb2.Program.FromString(code.value)
        )
        context = v2.run_context_pb2.RunContext.FromString(job.run_context.value)
        simulator = cirq.Simulator(seed=len(self.jobs))
        result = simulator.run(circuit, repetitions=context.parameter_sweeps[0].repetitions)
        bits = {key: self.noisy(rows.astype(bool)) for key, rows in result.measurements.items()}
        selector = job.scheduling_config.processor_selector.device_config_selector
        self.accept(job.name, bits, circuit=circuit, selector=selector, number=len(self.jobs))
        return job

    async def get_quantum_job(self, request):
        from cirq_google.cloud import quantum
        from google.api_core.exceptions import NotFound

        if (job := self.jobs.get(request.name)) is None:
            raise NotFound("no such job")
        states = {"done": "SUCCESS", "queued": "READY", "failed": "FAILURE"}
        status = {"state": states.get(job.state, job.state.upper())}
        if job.state == "failed":
            status["failure"] = {"error_code": "SYSTEM_ERROR", "error_message": "warmed up"}
        start = START + timedelta(minutes=job.number)
        status["timing"] = {"started_time": start, "completed_time": start + timedelta(seconds=3)}
        return quantum.QuantumJob(name=request.name, execution_status=status)

    async def get_quantum_result(self, request):
        import cirq
        from cirq_google.api import v2
        from cirq_google.cloud import quantum
        from cirq_google.engine.util import pack_any

        job = self.jobs[request.parent]
        result = cirq.ResultDict(measurements=job.bits)
        proto = v2.results_to_proto([[result]], v2.find_measurements(job.circuit))
        return quantum.QuantumResult(parent=request.parent, result=pack_any(proto))
