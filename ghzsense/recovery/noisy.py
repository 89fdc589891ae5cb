"""The default method for rates with errors."""

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.recovery.inputs import Measurements
from ghzsense.recovery.result import Recovery, assemble, list_pairs, unmeasured_warnings
from ghzsense.recovery.selection import SparseFit, fit_sparse
from ghzsense.recovery.sensing import DecayMap
from ghzsense.stats.psd import make_psd
from ghzsense.stats.significance import correlation_limits

_VERDICTS = {
    "not_sparse": (
        "The noise is not sparse, as with a field shared by all qubits: no short list of pairs "
        "explains the rates, and any pair listed is only one of many. Measure with more settings "
        "than there are pairs, or with the parallel design."
    ),
    "too_few_settings": (
        "The settings are too few to tell which pairs explain the rates, or the noise is not "
        "sparse, or the errors are understated. The list of pairs is incomplete. Add settings."
    ),
}


def recover_noisy(data: Measurements, stderr: Floats, alpha: float) -> Recovery:
    """Select the significant pairs, and fit them and the diagonal without shrinkage."""
    r, rates, diagonal = data.r, data.rates, data.diagonal
    if diagonal is None:
        free = 2 * r**2
    elif data.diagonal_stderr is None:
        rates, free = rates - 2 * np.einsum("ij,ij,j->i", r, r, diagonal), r[:, :0]
    else:
        r = np.vstack([r, np.eye(len(diagonal))])
        rates, free = np.concatenate([rates, 2 * diagonal]), 2 * r**2
        stderr = np.concatenate([stderr, 2 * data.diagonal_stderr])
    sensing = DecayMap(r)
    fit = fit_sparse(sensing, rates, stderr, free, alpha=alpha)
    if diagonal is None or free.size:
        diagonal = fit.free_values
    ends = sensing.pairs(fit.support)
    raw = assemble(diagonal, ends, fit.values)
    matrix = make_psd(raw)
    warnings = _warnings(fit, len(diagonal))
    if matrix is not raw:
        warnings.append(
            "The fitted values are not positive semidefinite, so the matrix holds smaller ones "
            "than the pairs do."
        )
    return Recovery(
        matrix=matrix,
        pairs=list_pairs(raw, ends, fit.stderr, fit.p_values),
        warnings=warnings,
        verdict=fit.verdict,
        detection_limit=correlation_limits(fit.limits, diagonal)[1],
    )


def _warnings(fit: SparseFit, qubits: int) -> list[str]:
    warnings = unmeasured_warnings(int(np.isinf(fit.limit_stderr).sum()))
    if np.isinf(fit.free_stderr).any():
        warnings.append(
            "The settings do not fix the whole diagonal, so correlations may be wrong. "
            "Give `diagonal`, or add settings."
        )
    if len(fit.outliers):
        warnings.append(
            f"Left out as outliers: rows {', '.join(map(str, fit.outliers))} of the settings, "
            "counted from 0, which lie far from a fit that suits all others. Measure them again."
        )
    if fit.verdict != "ok":
        return [_VERDICTS[fit.verdict], *warnings]
    if fit.poor:
        warnings.append(
            "The rates vary more than their errors allow, so the pairs' errors are widened "
            f"{fit.inflation:.1f} times. Many weak pairs, drift or understated errors do this."
        )
    if len(fit.support) > max(qubits, len(fit.limit_stderr) / 2):
        warnings.append(
            "The noise is not sparse: most pairs are correlated, as by a field shared by all "
            "qubits. The settings are enough to measure each pair, so the list stands."
        )
    return warnings
