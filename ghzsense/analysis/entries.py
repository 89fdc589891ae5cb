"""Pooling and testing entries of the matrix that were measured one by one."""

import numpy as np
from scipy.special import chdtrc

from ghzsense.analysis.findings import Findings
from ghzsense.arrays import Floats
from ghzsense.recovery.significance import family_p_value

# The weak entries together are held to a stricter level, since they change the whole matrix.
_COLLECTIVE_LEVEL = 1e-4
_DENSE_SHARE = 0.3


def pool(values: Floats, stderr: Floats) -> tuple[Floats, Floats]:
    """The inverse-variance mean along the first axis, and its error."""
    weight = stderr**-2.0
    total = weight.sum(axis=0)
    with np.errstate(divide="ignore"):
        return (weight * values).sum(axis=0) / np.where(total > 0, total, 1), total**-0.5


def judge_entries(findings: Findings, z: Floats, alpha: float) -> None:
    """Give directly measured entries their p-values, and notice noise that is not sparse.

    A weak field shared by all qubits passes no test for single pairs, but shifts them all.
    """
    measured = np.isfinite(findings.stderr)
    findings.p_values = family_p_value(z, int(measured.sum()))
    significant = findings.p_values <= alpha
    rest = z[measured & ~significant]
    many = significant.sum() > max(_DENSE_SHARE * measured.sum(), len(findings.diagonal))
    shifted = len(rest) > 5 and chdtrc(1, rest.sum() ** 2 / len(rest)) < (_COLLECTIVE_LEVEL)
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
