"""What a design's fit hands back. Pairs follow np.triu_indices."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.model.estimate import ZZ, CommonMode, Curve, Detuning, Rates, Verdict
from ghzsense.model.spectra import Spectra
from ghzsense.model.warning import RunWarning


class Suspect(NamedTuple):
    """A covariance that is significant as measured, but that something else may explain."""

    value_per_us: float
    stderr_per_us: float
    p_value: float
    cause: str
    blamed: tuple[int, ...] = ()  # qubits, by their ids


@dataclass(eq=False)
class Findings:
    """One sequence's matrix. An error is infinite where nothing was measured."""

    values: Floats
    stderr: Floats
    p_values: Floats  # allowing for all pairs and bands that were tried
    diagonal: Floats
    diagonal_stderr: Floats
    wait_us: float | None = None
    verdict: Verdict = "ok"
    complete: bool = False  # `values` measures every pair, significant or not
    dense: bool = False
    strictness: float = 1.0  # how far the threshold lies above that for one test of each pair
    # The errors that decide what is found, where drift makes those of the sizes larger.
    limit_stderr: Floats | None = None
    spectra: Spectra | None = None
    suspects: dict[int, Suspect] = field(default_factory=dict)  # by the pair's place
    # From a fit that is not `complete`, which has then put the modes into `values` already.
    common_modes: tuple[CommonMode, ...] = ()
    excess: dict[int, tuple[float, float, float]] = field(default_factory=dict)  # c, error, p
    detectable_share: float | None = None
    detunings: tuple[Detuning, ...] = ()
    rates: Rates = field(default_factory=lambda: Rates(*np.zeros((3, 0))))
    curves: list[Curve] = field(default_factory=list)  # of entangled states
    warnings: list[RunWarning] = field(default_factory=list)


class Coherent(NamedTuple):
    """`imaginary` holds (j, k, value, stderr, p-value), with j and k as places in the matrix."""

    zz: tuple[ZZ, ...] = ()
    imaginary: tuple[tuple[int, int, float, float, float], ...] = ()
    detunings: tuple[Detuning, ...] = ()
    warnings: tuple[RunWarning, ...] = ()
    detectable_zz_khz: float | None = None
    zz_khz: Floats | None = None  # of every pair, significant or not, and its error
    zz_stderr_khz: Floats | None = None
    notes: tuple[str, ...] = ()


def nothing(qubits: int) -> Findings:
    """The findings of a run that has no usable circuit for pairs yet."""
    pairs = qubits * (qubits - 1) // 2
    unknown = np.full(pairs, np.inf), np.ones(pairs), np.zeros(qubits), np.full(qubits, np.inf)
    return Findings(np.zeros(pairs), *unknown, verdict="no_data")


def square(diagonal: Floats, upper: Floats) -> Floats:
    """The symmetric matrix with these entries."""
    matrix = np.diag(diagonal)
    j, k = np.triu_indices(len(diagonal), 1)
    matrix[j, k] = matrix[k, j] = upper
    return matrix
