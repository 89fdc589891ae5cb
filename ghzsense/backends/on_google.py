"""Google's Quantum Engine, and its virtual chips."""

from collections.abc import Collection
from http import HTTPStatus
from typing import Any

from ghzsense.backends.base import (
    Backend,
    Circuits,
    Cloud,
    Download,
    JobFailed,
    Local,
    check_size,
    entangled_qubits,
)
from ghzsense.backends.on_cirq import CirqSampler, result_text
from ghzsense.backends.records import Submission
from ghzsense.devices.convert import device_from
from ghzsense.errors import InputError
from ghzsense.export.cirq_format import to_cirq
from ghzsense.model.device import Device
from ghzsense.model.plan import Plan
from ghzsense.wording import quoted

_WILLOW = "willow_pink"
_VIRTUAL_NAMES = ("fake", "virtual", _WILLOW, f"fake_{_WILLOW}", "fake_willow", "virtual_willow")
# Google's noise needs a density matrix, which on more qubits takes seconds for each circuit.
_MOST_NOISY_QUBITS, _MOST_QUBITS = 8, 20


def _validated(plan: Plan, circuit_id: str, device: Any) -> Any:
    circuit = to_cirq(plan, circuit_id)
    device.validate_circuit(circuit)
    return circuit


class Processor(Cloud):
    """One configuration of a real processor. Each circuit is a program with one job."""

    vendor, single, searchable = "google", True, True

    def __init__(self, processor: Any, config_name: str = "", revision: Any = None) -> None:
        self._processor = processor
        self._config = processor.get_config(revision, config_name)
        place = f"{processor.project_id}/{processor.processor_id}"
        if self._config is None:
            raise InputError(
                f"{place} has no configuration {quoted(config_name or 'by default')}. Name one, as "
                "in PROJECT/PROCESSOR/CONFIG."
            )
        self.name = f"{place}/{self._config.config_name}"

    def device(self) -> Device:
        chip, calibration = self._config.effective_device, self._config.calibration
        return device_from(chip, calibration=calibration, name=self._processor.processor_id)

    def circuit(self, plan: Plan, circuit_id: str) -> Any:
        return _validated(plan, circuit_id, self._config.effective_device)

    def send(self, circuits: Circuits, shots: int, tag: str) -> str:
        # Not the processor's own run_sweep, which streams, and returns before the job exists.
        program = self._processor.engine().create_program(*circuits.values(), program_id=tag)
        snapshot = self._config.snapshot_id  # the calibration that the circuits were checked for
        program.run_sweep(
            self._processor.processor_id,
            device_config_name=self._config.config_name,
            **({"snapshot_id": snapshot} if snapshot else {"run_name": self._config.run_name}),
            job_id=tag,
            repetitions=shots,
        )
        return tag

    def _job(self, job_id: str | None) -> Any:
        return self._processor.engine().get_program(job_id).get_job(job_id)

    def find(self, tag: str) -> str | None:
        from cirq_google.engine import EngineException

        try:
            self._job(tag).status()
        except EngineException as error:
            if error.code == HTTPStatus.NOT_FOUND:
                return None
            raise
        return tag

    def fetch(self, submission: Submission) -> Download | None:
        job = self._job(submission.id)
        if (status := job.status()) in ("FAILURE", "CANCELLED"):
            raise JobFailed(": ".join(job.failure() or [status.lower()]))
        if status != "SUCCESS":
            return None
        (result,) = job.results()
        # The SDK has no public way to the times of execution.
        timing = job._inner_job().execution_status.timing
        start, end = timing.started_time, timing.completed_time
        span_s = (start.timestamp(), end.timestamp()) if start and end else None
        return Download(result_text(result), span_s)


class VirtualWillow(Local):
    """Google's local model of Willow: its validator, its calibration and its noise."""

    name, simulator, single = f"fake_{_WILLOW}", True, True

    def __init__(self) -> None:
        from cirq_google.engine import create_device_from_processor_id

        self._chip = create_device_from_processor_id(_WILLOW)
        self._noise: Any = None

    def device(self) -> Device:
        from cirq_google.engine import load_median_device_calibration

        calibration = load_median_device_calibration(_WILLOW)
        return device_from(self._chip, calibration=calibration, name=self.name)

    def circuit(self, plan: Plan, circuit_id: str) -> Any:
        return _validated(plan, circuit_id, self._chip)

    def check_runnable(self, plan: Plan, ids: Collection[str]) -> str | None:
        from cirq_google import NoiseModelFromGoogleNoiseProperties
        from cirq_google.engine import load_device_noise_properties

        check_size(self.name, qubits := entangled_qubits(plan, ids), _MOST_QUBITS)
        if qubits > _MOST_NOISY_QUBITS:
            return f"{self.name} runs without noise, as over {_MOST_NOISY_QUBITS} qubits entangle."
        self._noise = NoiseModelFromGoogleNoiseProperties(load_device_noise_properties(_WILLOW))
        return None

    def run(self, circuits: Circuits, shots: int) -> str:
        import cirq

        (circuit,) = circuits.values()
        noisy = circuit if self._noise is None else circuit.with_noise(self._noise)
        # Once it has had its noise, a joint wait would only keep Cirq from simulating qubits apart.
        steps = (op for op in noisy.all_operations() if not isinstance(op.gate, cirq.WaitGate))
        simulator = cirq.Simulator() if self._noise is None else cirq.DensityMatrixSimulator()
        return result_text(simulator.run(cirq.Circuit(steps), repetitions=shots))


def adapt(given: Any) -> Backend | None:
    """A real or virtual processor, or the sampler of a real one."""
    from cirq_google import engine

    if isinstance(given, engine.EngineProcessor):
        return Processor(given)
    if isinstance(given, engine.AbstractProcessor):
        return CirqSampler(given.get_sampler(), simulator=True)
    if not isinstance(given, engine.ProcessorSampler):
        return None
    if not isinstance(given.processor, engine.EngineProcessor):
        return CirqSampler(given, simulator=True)
    revision: Any = engine.Run(given.run_name) if given.run_name else None
    revision = engine.Snapshot(given.snapshot_id) if given.snapshot_id else revision
    return Processor(given.processor, given.device_config_name, revision)


def connect(name: str) -> Backend:
    """PROJECT/PROCESSOR, optionally with /CONFIG, or the virtual Willow."""
    from cirq_google import Engine

    if name.lower() in _VIRTUAL_NAMES:
        return VirtualWillow()
    parts = name.split("/")
    if len(parts) not in (2, 3) or not all(parts):
        raise InputError(
            f"Cannot read the backend {quoted(name)}. Write PROJECT/PROCESSOR, with /CONFIG for "
            "another than the default configuration, or `fake` for the virtual Willow."
        )
    return Processor(Engine(project_id=parts[0]).get_processor(parts[1]), *parts[2:])
