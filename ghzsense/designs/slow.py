"""Adding the slowest noise to a matrix that was fitted to sizes which leave it out."""

import numpy as np
from scipy.special import ndtri

from ghzsense.arrays import Floats
from ghzsense.designs.entries import no_order_warning
from ghzsense.designs.findings import Findings
from ghzsense.fitting.drift import Drift
from ghzsense.fitting.observed import Observed
from ghzsense.model.warning import RunWarning
from ghzsense.recovery.significance import family_p_value

# Errors this much wider cost twice the shots.
_MUCH_WIDER = 2**0.5


def _pooled(drift: Drift, wait_us: float) -> tuple[Floats, Floats, Floats]:
    """The matrix's slow part over all jobs, its variance, and the variance left in the rest."""
    weights = np.array([track.weights for track in drift.tracks])
    weights /= np.maximum(weights.sum(axis=0), 1e-300)
    scale = wait_us / 4  # a covariance of phases is 4 t c_jk
    parts = np.array([(t.covariance, t.slow_variance, t.fast_variance) for t in drift.tracks])
    return (
        scale * (weights * parts[:, 0]).sum(axis=0),
        scale**2 * (weights**2 * parts[:, 1]).sum(axis=0),
        scale**2 * (weights * parts[:, 2]).sum(axis=0) / drift.repeats,
    )


def _widened(p_values: Floats, factor: Floats, tests: int) -> Floats:
    """Family-wise p-values after each error has grown by its factor."""
    with np.errstate(divide="ignore"):
        z = ndtri(np.maximum(-np.expm1(np.log1p(-p_values) / tests) / 2, 1e-300))
    return np.maximum(family_p_value(z / factor, tests), p_values)


def add_slow_noise(findings: Findings, drift: Drift) -> tuple[Floats, Floats]:
    """Add what the tracks show to the pairs' values and variances, and return those two terms.

    Whether a pair is listed stays a matter of the faster noise, of which a run has many samples.
    """
    if not drift.tracks or findings.wait_us is None:
        return np.zeros(len(findings.values)), np.zeros(len(findings.values))
    slow, slow_variance, fast_variance = _pooled(drift, findings.wait_us)
    upper, known = np.triu_indices(len(slow), 1), np.isfinite(findings.stderr)
    factor = np.sqrt(1 + fast_variance[upper] / findings.stderr**2)
    findings.p_values = _widened(findings.p_values, factor, max(int(known.sum()), 1))
    for i, (value, stderr, p_value) in findings.excess.items():
        wider = _widened(np.array([p_value]), factor[[i]], len(factor))
        findings.excess[i] = value, stderr * factor[i], float(wider[0])
    findings.limit_stderr = findings.stderr * factor
    fitted = known & (findings.complete | (findings.values != 0))
    findings.values = findings.values + fitted * slow[upper]
    findings.stderr = np.sqrt(findings.limit_stderr**2 + slow_variance[upper])
    if not findings.complete:  # otherwise it is from each qubit's whole decay
        findings.diagonal = findings.diagonal + slow.diagonal()
    # The variance of a squared term is 2/3 of its mean square.
    findings.diagonal_stderr = np.sqrt(
        findings.diagonal_stderr**2 + 2 / 3 * (slow_variance + fast_variance).diagonal()
    )
    return slow[upper], slow_variance[upper]


def drift_warnings(
    observed: Observed, findings: Findings, drift: Drift, alpha: float
) -> list[RunWarning]:
    """Pairs that drift could explain, and errors that it has widened."""
    warnings = []
    if not drift.ordered:
        warnings += no_order_warning(observed, np.flatnonzero(findings.p_values <= alpha).tolist())
    rows = [
        rows[wait_us]
        for state, rows in observed.coherences.rows.items()
        if len(state.qubits) > 1 and (wait_us := findings.wait_us or -1.0) in rows
    ]
    size, error = drift.signals[rows].amplitude()
    widening = np.sqrt(1 + np.median(drift.variance[rows] * (size / error) ** 2)) if rows else 1.0
    if widening > _MUCH_WIDER:
        warnings.append(
            RunWarning(
                "drift_between_circuits",
                "The qubits' frequencies drift from one circuit to the next, which widens a "
                f"typical state's error {widening:.1f} times. Noise that is slower than one "
                "circuit is not measured.",
                "Run the circuits interleaved, or use --design parallel.",
            )
        )
    return warnings
