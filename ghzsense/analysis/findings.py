"""What each design's fit hands back, and the rule for entries that were measured one by one."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtrc

from ghzsense.analysis.estimate import Rates, Verdict
from ghzsense.arrays import Floats
from ghzsense.estimation.lifetime import Curve
from ghzsense.recovery.significance import family_p_value

# The weak entries together are held to a stricter level, since they change the whole matrix.
_COLLECTIVE_LEVEL = 1e-4
_DENSE_SHARE = 0.3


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


def pool(values: Floats, stderr: Floats) -> tuple[Floats, Floats]:
    """The inverse-variance mean along the first axis, and its error."""
    weight = stderr**-2.0
    total = weight.sum(axis=0)
    with np.errstate(divide="ignore"):
        return (weight * values).sum(axis=0) / np.where(total > 0, total, 1), total**-0.5


def judge_entries(findings: Findings, z: Floats, alpha: float, *, independent: bool) -> None:
    """Give directly measured entries their p-values, and notice noise that is not sparse.

    A weak field shared by all qubits passes no test for single pairs, but shifts them all.
    """
    measured = np.isfinite(findings.stderr)
    findings.p_values = family_p_value(z, int(measured.sum()))
    significant = findings.p_values <= alpha
    rest = z[measured & ~significant]
    many = significant.sum() > max(_DENSE_SHARE * measured.sum(), len(findings.diagonal))
    shifted = (
        independent
        and len(rest) > 5
        and chdtrc(1, rest.sum() ** 2 / len(rest)) < (_COLLECTIVE_LEVEL)
    )
    if many or shifted:
        findings.dense = True
        j, k = np.triu_indices(len(findings.diagonal), 1)
        scale = np.sqrt(np.maximum(findings.diagonal[j] * findings.diagonal[k], 1e-300))
        mean = pool(findings.values / scale, findings.stderr / scale)[0]
        findings.warnings.append(
            f"The noise is not sparse: the mean correlation of all pairs is {mean:+.3f}, as from a "
            "field that the qubits share. The matrix holds every measured entry, significant or "
            "not. Look for a common source, such as a clock or a magnetic field."
        )
