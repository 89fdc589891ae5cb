"""A fitted common mode as the pairs' values, and as its share of each qubit's dephasing."""

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.designs.findings import Findings
from ghzsense.model.estimate import CommonMode
from ghzsense.recovery.mode import Mode
from ghzsense.stats.significance import family_p_value


def _products(mode: Mode) -> tuple[Floats, Floats]:
    """The mode's part of every c_jk, and its variance."""
    h, spread = mode.loadings, mode.covariance
    j, k = np.triu_indices(len(h), 1)
    variance = h[k] ** 2 * spread[j, j] + h[j] ** 2 * spread[k, k] + 2 * h[j] * h[k] * spread[j, k]
    return h[j] * h[k], variance


def add_mode(findings: Findings, mode: Mode, unfitted: Floats) -> None:
    """Make the findings' pairs the excess over this mode, and their values the sum of both.

    A pair is listed only if the rates would refute a zero in its place, whatever the mode suggests.
    `unfitted` is the value that each pair outside the fit would get if it were added.
    """
    findings.excess = {
        int(i): (findings.values[i], findings.stderr[i], findings.p_values[i])
        for i in np.flatnonzero(findings.p_values < 1)
    }
    products, variance = _products(mode)
    findings.values = findings.values + products
    findings.stderr = np.sqrt(findings.stderr**2 + variance)
    z = (findings.values + unfitted) / findings.stderr
    z = np.minimum(np.abs(z), np.abs(findings.values / findings.stderr)) / findings.strictness
    findings.p_values, findings.dense = family_p_value(z, len(z)), True


def name_mode(findings: Findings, mode: Mode, slow: Floats, slow_variance: Floats) -> None:
    """Record the mode, once the diagonal is final. `slow` is what tracks added to each value."""
    products, _ = _products(mode)
    pattern = products.copy()
    pattern[list(findings.excess)] = 0
    pattern /= max(float(pattern @ pattern), 1e-300)
    gain = max(1 + float(slow @ pattern), 0.0)
    for i, (value, stderr, p_value) in findings.excess.items():
        value += slow[i] - (gain - 1) * products[i]
        findings.excess[i] = float(value), float(np.sqrt(stderr**2 + slow_variance[i])), p_value
    known = np.isfinite(findings.diagonal_stderr)
    errors = np.where(known, findings.diagonal_stderr, 0)
    diagonal = np.where(known, np.maximum(findings.diagonal, errors), np.inf)
    squares = gain * mode.loadings**2 / diagonal
    slope = 2 * gain * mode.loadings / diagonal / len(diagonal)
    variance = slope @ mode.covariance @ slope
    variance += np.sum((squares * errors / diagonal) ** 2) / len(diagonal) ** 2
    # A run holds few samples of a slow field, which fix its power to about a half.
    gain_variance = slow_variance @ pattern**2 + (gain - 1) ** 2 / 4
    variance += squares.mean() ** 2 * gain_variance / max(gain, 1) ** 2
    loadings = np.sign(mode.loadings) * np.sqrt(np.minimum(squares, 1))
    share, stderr = float(np.mean(loadings**2)), float(np.sqrt(variance))
    findings.common_modes = (CommonMode(share, stderr, tuple(loadings.tolist()), mode.p_value),)
