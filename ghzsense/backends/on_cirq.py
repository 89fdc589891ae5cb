"""Any Cirq sampler."""

from typing import Any

from ghzsense.backends.base import Circuits, Local
from ghzsense.export.cirq_format import to_cirq
from ghzsense.model.plan import Plan


def result_text(result: Any) -> str:
    """A Cirq result's shots as JSON, whichever sampler's class it has."""
    import cirq

    return str(cirq.to_json(cirq.ResultDict(records=result.records)))


class CirqSampler(Local):
    """Runs one circuit at a time, so that an interruption costs at most one."""

    single = True

    def __init__(self, sampler: Any, *, simulator: bool = False) -> None:
        self.sampler, self.name, self.simulator = sampler, type(sampler).__name__, simulator

    def circuit(self, plan: Plan, circuit_id: str) -> Any:
        return to_cirq(plan, circuit_id)

    def run(self, circuits: Circuits, shots: int) -> str:
        (circuit,) = circuits.values()
        return result_text(self.sampler.run(circuit, repetitions=shots))
