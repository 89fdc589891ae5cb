"""All pairs' evidence from covariances: distant pairs, neighbours, drift, and what ZZ explains."""

from dataclasses import replace

import numpy as np

from ghzsense.arrays import Bools, Floats
from ghzsense.estimators.covariances.distant import Response, distant_pairs, sum_covariances
from ghzsense.estimators.covariances.hidden_zz import explained_by_zz
from ghzsense.estimators.covariances.neighbours import neighbour_pairs
from ghzsense.estimators.covariances.overlap import Overlap
from ghzsense.estimators.decays.qubits import (
    LOW_CONTRAST,
    Curves,
    diagonal_at,
    exponents_of,
    is_dead,
)
from ghzsense.estimators.drift.follow import follow_drift
from ghzsense.estimators.evidence import PairEvidence
from ghzsense.estimators.observed import Observed
from ghzsense.estimators.singles import Readings
from ghzsense.reading.layout import REST
from ghzsense.stats.correlation import pair_scale
from ghzsense.stats.measured import UNKNOWN, ZERO, Measured, pool

# A coherence within this many errors of zero is known to a fifth at best, too poorly to divide by.
_FAINT = 5.0
# A bound counts only where no other stretch measures the pair.
_BOUND_WEIGHT = 1e-9
# The covariances and the octaves weigh the circuits a little differently, so taking the drift's
# part out of neighbours' K term leaves at most this share of its error.
_K_LEFT = 0.3


def _with_faded(observed: Observed, curves: Curves) -> tuple[Readings, Bools, Floats]:
    """The readings, with an upper limit for each coherence that the wait has wholly destroyed.

    Shared noise leaves a covariance however strong it is. Divided by upper limits, and set against
    the least decay that those imply, it gives a lower bound on the correlation.

    Returns:
        The readings, which qubits have faded, and the least c_jj of those.
    """
    plan, readings = observed.plan, observed.singles
    layout, own_axes = readings.layout, np.array([bool(c.probe.axes) for c in readings.circuits])
    main = (layout.axis != REST) & own_axes[:, None]
    errors = np.where(main, readings.coherence_stderr, np.inf)
    clear = (np.abs(readings.coherence) > _FAINT * errors).any(axis=0)
    faded = ~clear & (_FAINT * errors.min(axis=0) < LOW_CONTRAST)
    least = np.zeros(len(faded))
    coherence = readings.coherence.copy() if faded.any() else readings.coherence
    for j in np.flatnonzero(faded).tolist():
        best, curve = errors[:, j].argmin(), curves.get(plan.qubits[j])
        limit, wait_us = _FAINT * errors[best, j], layout.wait_us[best, j]
        # Without pulses the limit needs a phase, which the shorter waits must give.
        detuning = observed.detunings.get(plan.qubits[j], UNKNOWN)
        phase = (ZERO if plan.pulse_sequence.refocuses else detuning) * wait_us
        faded[j] = curve and not is_dead(curve) and curve.contrast > limit and phase.stderr < 1
        if curve and faded[j]:
            coherence[:, j] = limit * np.exp(1j * phase.value) * (layout.wait_us[:, j] == wait_us)
            least[j] = np.log(min(curve.contrast, 1) / limit) / (2 * wait_us)
    return replace(readings, coherence=coherence) if faded.any() else readings, faded, least


def _slope_noise(readings: Readings, shots: Floats) -> tuple[Floats, Floats]:
    """For each qubit the share of its squared slopes that is noise, and their relative variance.

    Both are averaged as the covariances average them.
    """
    weight = shots[:, None] * (readings.slope * readings.layout.wait_us) ** 2
    noise = np.where(weight > 0, readings.coherence_stderr, 0) ** 2
    sizes = (np.maximum(np.abs(each) ** 2, 1e-100) for each in (readings.slope, readings.coherence))
    share, variance = (pool(Measured(noise / size, 0.0), weight).value for size in sizes)
    return np.minimum(share, 0.5), variance


def covariance_evidence(observed: Observed, curves: Curves) -> PairEvidence | None:
    """Every pair's response sinh(h c_jk) / h = cov(s_j, s_k) / (h g_j g_k), where h ≈ 4t.

    g is the slope of a qubit's mean outcome in its phase. The modules beside this one have the
    terms that readout crosstalk, a neighbour's ZZ and a third qubit's ZZ add.

    Args:
        observed: One stretch.
        curves: Each qubit's own decay in it.

    Returns:
        The evidence at the wait that tells most, or None if no qubit showed a signal.
    """
    plan, j, k = observed.plan, *np.triu_indices(len(observed.plan.qubits), 1)
    if not observed.singles.circuits:
        return None
    readings, faded, least = _with_faded(observed, curves)
    waits_us, which = np.unique(readings.layout.wait_us, return_inverse=True)
    weight = readings.shots[:, None] * (readings.slope * readings.layout.wait_us) ** 2
    if not weight.any():
        return None
    wait_us = float(waits_us[np.argmax(np.bincount(which.ravel(), weight.ravel()))])
    exponents, echo = exponents_of(plan.qubits, curves), plan.pulse_sequence.refocuses
    overlap, drift = (
        Overlap(wait_us, exponents, plan.pulse_sequence),
        follow_drift(observed).of_qubits,
    )

    sums = sum_covariances(readings, overlap, drift)
    apart = distant_pairs(readings, overlap, sums)
    by_column = {plan.column[q]: curve for q, curve in curves.items()} if echo else None
    beside, shortening = neighbour_pairs(
        readings, overlap, sums.neighbours, by_column, drift.between_circuits
    )
    near = beside.information > 0
    both = Response(*(np.where(near, *parts) for parts in zip(beside, apart.response, strict=True)))
    with np.errstate(divide="ignore"):
        in_blocks = Measured(both.values, both.information**-0.5) * both.span_us
    fast, slow, left = in_blocks, ZERO, ZERO
    if drift.noise.bands:
        slow, left = drift.slow.pairs * both.area_us2, drift.left.pairs * both.area_us2
        # Where neighbours' phases drift together, K cos a cos b looks like sinh C.
        together = slow.value + drift.of_lines * both.area_us2
        fast -= shortening * together + Measured(0.0, _K_LEFT * shortening.value * slow.stderr)
    hidden = explained_by_zz(plan, readings, sums.shots, apart.crosstalk)

    def at_common_wait(rates: Floats, own_waits_us: Floats) -> Floats:
        return np.asarray(rates * (wait_us / np.maximum(own_waits_us, 1e-9)) ** (exponents - 1))

    def own_rates(variance: Floats) -> Floats:
        phases = np.arcsinh(np.maximum(variance, 0) * drift.waits_us**2)
        return at_common_wait(phases / (4 * drift.waits_us), drift.waits_us)

    longest_us = np.where(readings.coherence != 0, readings.layout.wait_us, 0).max(axis=0)
    diagonal = Measured(at_common_wait(least, longest_us), 0 * least)
    diagonal = diagonal.where(faded, diagonal_at(plan.qubits, curves, wait_us))
    # Noise in the slopes dilutes a regression on them, and would not average away over stretches.
    diluted, gain_variance = (~faded * each for each in _slope_noise(readings, sums.shots))
    per_us = 1 / both.span_us / np.where(near, 1, (1 - diluted[j]) * (1 - diluted[k]))
    return PairEvidence(
        wait_us=wait_us,
        information=both.information * np.where(faded[j] | faded[k], _BOUND_WEIGHT, 1),
        fast=fast * per_us,
        scale=pair_scale(diagonal, j, k),
        span_us=both.span_us,
        even=apart.even * ~near,
        gain=Measured(1.0, np.sqrt(gain_variance[j] + gain_variance[k])),
        faded=1.0 * (faded[j] | faded[k]) if faded.any() else 0.0,
        zz=hidden.explained * per_us,
        zz_bound=hidden.bound,
        zz_paths=hidden.paths,
        slow=slow * per_us if drift.noise.bands else ZERO,
        drift=drift.noise,
        own_followed=own_rates(drift.slow.own.value),
        in_bands=left * per_us if drift.noise.bands else ZERO,
        own_in_bands=own_rates(drift.slow.own.value + drift.left.own.value),
        ordered=echo or all(each.shots.ordered for each in readings.circuits),
        caveats=hidden.caveats,
    )
