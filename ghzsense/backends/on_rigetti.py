"""Rigetti's chips, and any other pyQuil computer."""

import re
from typing import Any

import numpy as np

from ghzsense.backends.base import (
    Backend,
    Circuits,
    Cloud,
    Download,
    JobFailed,
    Local,
    outcomes_text,
)
from ghzsense.backends.records import Submission
from ghzsense.devices.convert import device_from
from ghzsense.export.quil import to_quil
from ghzsense.model.device import Device
from ghzsense.model.plan import Plan


def _result_text(result: Any, circuit_id: str) -> str:
    bits = np.asarray(result.get_register_map()[circuit_id], dtype=np.uint8)
    rows = np.packbits(bits, axis=1, bitorder="little")
    shots = [int.from_bytes(row.tobytes(), "little") for row in rows]
    return outcomes_text(bits.shape[1], {circuit_id: shots})


class _Computer(Backend):
    single = True

    def __init__(self, computer: Any) -> None:
        self.computer, self.name = computer, str(computer.name)
        self.simulator = "QVM" in type(getattr(computer, "qam", None)).__name__

    def circuit(self, plan: Plan, circuit_id: str) -> Any:
        """It bypasses quilc, which rejects DELAY. Translation is the chip's own check."""
        from pyquil import Program

        program = Program(to_quil(plan, circuit_id))
        if self.simulator:
            program = program.remove_quil_t_instructions()  # a QVM knows no time
        program.wrap_in_numshots_loop(plan.shots[circuit_id])  # or it would run once
        try:
            return self.computer.compiler.native_quil_to_executable(program)
        except RuntimeError as error:
            raise ValueError(error) from error


class Qvm(_Computer, Local):
    """A computer that answers at once."""

    def run(self, circuits: Circuits, shots: int) -> str:
        ((circuit_id, executable),) = circuits.items()
        return _result_text(self.computer.run(executable), circuit_id)


class Qpu(_Computer, Cloud):
    """A real chip. Its jobs cannot be searched, so one that was cut off needs the user."""

    vendor = "rigetti"

    def device(self) -> Device:
        from qcs_sdk.qpu.isa import get_instruction_set_architecture

        return device_from(get_instruction_set_architecture(self.name).json(), name=self.name)

    def details(self, circuits: Circuits) -> dict[str, str]:
        """Which of the chip's readout streams each bit is: a result does not say."""
        (executable,) = circuits.values()
        return {bit.out(): stream for bit, stream in executable.ro_sources.items()}

    def send(self, circuits: Circuits, shots: int, tag: str) -> str:
        return str(self.computer.qam.execute(*circuits.values()).job_id)

    def fetch(self, submission: Submission) -> Download | None:
        from pyquil.api import EncryptedProgram, QPUExecuteResponse
        from pyquil.api._compiler import parse_mref
        from rpcq.messages import ParameterSpec

        (circuit_id,), qpu = submission.circuits, self.computer.qam
        streams = {parse_mref(bit): stream for bit, stream in submission.details.items()}
        region = {circuit_id: ParameterSpec(type="BIT", length=len(streams))}
        executable = EncryptedProgram("", region, streams)
        try:
            result = qpu.get_result(
                QPUExecuteResponse(submission.id, executable, qpu.execution_options)
            )
        except RuntimeError as error:
            # There is no status to ask for. The request waits for the job until it times out.
            if "job failed with status" in str(error):
                raise JobFailed(error) from error
            if re.search("timeout|timed out|deadline", str(error), re.IGNORECASE):
                return None
            raise
        return Download(_result_text(result, circuit_id))


def adapt(given: Any) -> Backend:
    """A pyQuil QuantumComputer."""
    real = any(kind.__name__ == "QPU" for kind in type(getattr(given, "qam", None)).__mro__)
    return Qpu(given) if real else Qvm(given)


def connect(name: str) -> Backend:
    """What pyQuil's get_qc gives for this name."""
    from pyquil import get_qc

    return adapt(get_qc(name))
