"""What each design's fit hands back."""

from dataclasses import dataclass, field

import numpy as np

from ghzsense.analysis.estimate import Rates, Verdict
from ghzsense.arrays import Floats
from ghzsense.estimation.lifetime import Curve


@dataclass(eq=False)
class Findings:
    """Pairs follow np.triu_indices. An error is infinite where nothing was measured."""

    values: Floats
    stderr: Floats
    p_values: Floats
    diagonal: Floats
    diagonal_stderr: Floats
    wait_us: float | None = None
    verdict: Verdict = "ok"
    dense: bool = False
    strictness: float = 1.0  # how far an uncertain scatter has raised the detection limit
    rates: Rates = field(default_factory=lambda: Rates(*np.zeros((3, 0))))
    curves: list[Curve] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def nothing(qubits: int) -> Findings:
    """The findings of a run that has no usable circuit for pairs yet."""
    pairs = qubits * (qubits - 1) // 2
    unknown = np.full(pairs, np.inf), np.ones(pairs), np.zeros(qubits), np.full(qubits, np.inf)
    return Findings(np.zeros(pairs), *unknown, verdict="no_data")
