"""What the designs that measure each entry of the matrix directly have in common."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ghzsense.arrays import Floats
from ghzsense.designs.findings import Findings, nothing
from ghzsense.fitting.lifetime import diagonal_from_curves, single_rates
from ghzsense.fitting.observed import Observed
from ghzsense.model.estimate import Curve
from ghzsense.model.warning import RunWarning
from ghzsense.wording import plural, some

# The weak entries together are held to a stricter level, since they change the whole matrix.
_COLLECTIVE_LEVEL = 1e-4
_DENSE_SHARE = 0.3
# Outside these values of Γt a wait needs over three times the shots of the best one.
SHORT_DECAY, LONG_DECAY = 0.2, 2.3


class Entries(NamedTuple):
    """Every pair's c_jk and its error, and how many errors it lies from zero if it is zero."""

    values: Floats
    stderr: Floats
    z: Floats


def pool(values: Floats, stderr: Floats) -> tuple[Floats, Floats]:
    """The inverse-variance mean along the first axis, and its error."""
    weight = stderr**-2.0
    total = weight.sum(axis=0)
    with np.errstate(divide="ignore"):
        return (weight * values).sum(axis=0) / np.where(total > 0, total, 1), total**-0.5


def own_decays(observed: Observed, wait_us: float) -> Findings:
    """Findings at this wait, with the diagonal from each qubit's own decay and no pair yet."""
    qubits, curves = observed.plan.qubits, observed.curves
    findings = nothing(len(qubits))
    findings.diagonal, findings.diagonal_stderr = diagonal_from_curves(qubits, curves, wait_us)
    findings.verdict, findings.wait_us, findings.complete = "ok", wait_us, True
    findings.rates = single_rates(curves)
    return findings


def decay_exponents(observed: Observed) -> Floats:
    """The shape of each qubit's decay, taken as exponential where it is unknown."""
    curves = observed.curves
    return np.array([curves[q].exponent if q in curves else 1.0 for q in observed.plan.qubits])


def largest_values(findings: Findings) -> Floats:
    """A bound on each |c_jk|. Noise can push a ratio past what any correlation up to 1 gives."""
    j, k = np.triu_indices(len(findings.diagonal), 1)
    most = findings.diagonal + 3 * findings.diagonal_stderr
    return np.minimum(1.2 * np.sqrt(most[j] * most[k]), 1 / (findings.wait_us or 1.0))


def notice_dense(findings: Findings, z: Floats, alpha: float) -> None:
    """Mark noise that is not sparse. A weak common field passes no pair's test but shifts all."""
    measured, significant = np.isfinite(findings.stderr), findings.p_values <= alpha
    rest = z[measured & ~significant]
    many = significant.sum() > max(_DENSE_SHARE * measured.sum(), len(findings.diagonal))
    shifted = len(rest) > 5 and chdtrc(1, rest.sum() ** 2 / len(rest)) < _COLLECTIVE_LEVEL
    if many or shifted:
        findings.dense = True
        j, k = np.triu_indices(len(findings.diagonal), 1)
        scale = np.sqrt(np.maximum(findings.diagonal[j] * findings.diagonal[k], 1e-300))
        mean = pool(findings.values / scale, findings.stderr / scale)[0]
        findings.warnings.append(
            RunWarning(
                "not_sparse",
                f"The noise is not sparse: the mean correlation of all pairs is {mean:+.3f}, as "
                "from a field that the qubits share. The matrix holds every measured entry, "
                "significant or not.",
                "Look for a common source, such as a clock or a magnetic field.",
            )
        )


def wait_warnings(what: str, decay: float) -> list[RunWarning]:
    """A wait at which a typical `what` has decayed far too little or too much."""
    if SHORT_DECAY <= decay <= LONG_DECAY:
        return []
    found = (
        f"too short: Γt is {max(decay, 0):.2f}"
        if decay < 1
        else f"too long: Γt is {decay:.1f} or more"
    )
    return [
        RunWarning(
            "poor_wait",
            f"The wait is {found} for a typical {what}, where 0.8 is best, so the shots tell "
            "little.",
            "`ghzsense refine RUN` adds a round with a better wait.",
        )
    ]


def pair_wait_warnings(curves: Mapping[int, Curve], wait_us: float) -> list[RunWarning]:
    """A poor wait for pairs of qubits."""
    decays = [2 * curve.decay(wait_us) for curve in curves.values() if curve.rate_per_us]
    return wait_warnings("pair", float(np.median(decays))) if decays else []


def no_order_warning(observed: Observed, doubtful: Iterable[int]) -> list[RunWarning]:
    """The warning for Ramsey counts without an order, given the pairs that drift could explain.

    Pairs go by their place in np.triu_indices. A run without such pairs needs no warning.
    """
    qubits = observed.plan.qubits
    j, k = np.triu_indices(len(qubits), 1)
    if not (names := [f"{qubits[j[i]]}–{qubits[k[i]]}" for i in doubtful]):
        return []
    return [
        RunWarning(
            "no_shot_order",
            "These Ramsey counts do not say in which order the shots ran, so qubits that drift "
            f"independently cannot be told from qubits that share noise. That could explain "
            f"{plural(len(names), 'pair')} ({some(names)}), whose errors count only shot noise.",
            "Save every shot in order and import that instead: the vendor's own result file, "
            'get_bitstrings() in place of get_counts(), or {"ID": ["0101", ...]}.',
        )
    ]
