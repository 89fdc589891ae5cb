"""The parallel and pairs designs, which measure every pair directly.

Qubits probed side by side give a covariance, and two Bell states of a pair a difference:

    cov(Y_j, Y_k) = X_j X_k sinh(4t c_jk) + κ_jk f_j f_k      f = ±1 is the readout flip
    Z(+,−) − Z(+,+) = [Z(+,−) + Z(+,+)] tanh(4t c_jk)

Readout crosstalk κ follows the flips and dephasing does not, so both are fitted. No reference
enters: contrast and relaxation cancel in either ratio.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.designs import bell, entries
from ghzsense.designs.findings import Findings, nothing
from ghzsense.fitting.coherence import Coherences, State
from ghzsense.fitting.observed import Observed
from ghzsense.model.batch import Counts
from ghzsense.model.plan import Plan
from ghzsense.progress import track
from ghzsense.recovery.significance import family_p_value

_VISIBLE = 3.0  # standard errors
_LOW_CONTRAST = 0.2
_STEPS = 6
_LARGEST_ARGUMENT = 4.0

Rung = tuple[int, float]  # a round and a wait


class _Series(NamedTuple):
    """Sums over shots, by rung and pair, for a signal = scale·shape(4·span_us·c) + κ·parity."""

    weight: Floats
    signal: Floats
    parity: Floats
    parity_signal: Floats
    scale: Floats
    scale_variance: Floats


def _covariances(
    plan: Plan, counts: Mapping[str, Counts], coherences: Coherences, rungs: list[Rung]
) -> _Series:
    count = len(plan.qubits)
    sums = np.zeros((4, len(rungs), count, count))
    probes = [
        (rungs.index((number, probe.wait_us)), probe)
        for number, round_ in enumerate(plan.rounds)
        for probe in round_.probes
        if probe.axis == "y"
        if probe.id in counts and counts[probe.id].shots > 1
    ]
    for rung, probe in track(probes, "Reading covariances"):
        table, flips = counts[probe.id], set(probe.flips)
        roots = [block.route.root for block in plan.settings[probe.setting].blocks]
        columns = [plan.column[q] for q in roots]
        read = 1 - 2.0 * table.bits()[:, columns]
        read -= table.counts @ read / table.shots
        products = (read.T * table.counts) @ read
        sign = np.array([-1.0 if q in flips else 1.0 for q in roots])
        parity, weight = np.outer(sign, sign), table.shots - 1
        # A variance of 1 is the most that ±1 outcomes can have, and Y is even on a working qubit.
        parts = [np.full_like(parity, weight), products * parity, weight * parity, products]
        sums[:, rung, np.array(columns)[:, None], columns] += parts
    x, x_variance = np.zeros((2, len(rungs), count))
    size, error = coherences.signals.amplitude()
    for i, (number, wait_us) in enumerate(rungs):
        for j, q in enumerate(plan.qubits):
            row = coherences.rows.get(State(number, (q,), (1,), (), q), {}).get(wait_us)
            if row is not None and size[row] > _VISIBLE * error[row]:
                x[i, j], x_variance[i, j] = size[row], error[row] ** 2
    j_, k_ = np.triu_indices(count, 1)
    variance = x_variance[:, j_] * x[:, k_] ** 2 + x_variance[:, k_] * x[:, j_] ** 2
    weight_, signal, parity, parity_signal = sums[..., j_, k_]
    return _Series(weight_, signal, parity, parity_signal, x[:, j_] * x[:, k_], variance)


def _solve(
    series: _Series, span_us: Floats, largest: Floats, *, bell: bool
) -> tuple[Floats, Floats, Floats]:
    """Each pair's value and error by Gauss-Newton, and its z about zero from the first step."""
    shots = np.maximum(series.weight.sum(axis=0), 1e-300)
    value = np.zeros(series.weight.shape[1])
    steps = []
    for _ in range(_STEPS):
        argument = np.clip(4 * span_us * value, -_LARGEST_ARGUMENT, _LARGEST_ARGUMENT)
        shape = np.tanh(argument) if bell else np.sinh(argument)
        slope = series.scale * 4 * span_us * (1 - shape**2 if bell else np.cosh(argument))
        model = series.scale * shape
        # Eliminate κ: project the slope off the parity.
        overlap = (series.parity * slope).sum(axis=0) / shots
        information = (series.weight * slope**2).sum(axis=0) - overlap**2 * shots
        known = information > 1e-9 * (series.weight * slope**2).sum(axis=0)
        information = np.where(known, information, np.inf)
        score = (slope * (series.signal - series.weight * model)).sum(axis=0)
        score -= overlap * (series.parity_signal - series.parity * model).sum(axis=0)
        steps.append((score / np.sqrt(information), information))
        value = np.clip(value + score / information, -largest, largest)
    pull = (series.weight * slope - series.parity * overlap) * shape / information
    variance = 1 / information + (pull**2 * series.scale_variance).sum(axis=0)
    z, null_information = steps[0]
    # Far from zero tanh flattens, which says little about how well the pair was measured.
    weak = np.abs(z) < _VISIBLE
    value = np.where(weak, z / np.sqrt(null_information), value)
    variance = np.where(weak, 1 / null_information, variance)
    return value, np.where(known, np.sqrt(variance), np.inf), z


def fit_parallel(observed: Observed, alpha: float) -> Findings:
    """Every pair on its own, over all waits and rounds."""
    plan, count = observed.plan, len(observed.plan.qubits)
    rungs = sorted({(i, p.wait_us) for i, round_ in enumerate(plan.rounds) for p in round_.probes})
    apart = _covariances(plan, observed.counts, observed.coherences, rungs)
    joined = bell.compare_bell_states(observed)
    waits_us = np.array([wait_us for _, wait_us in rungs])
    information = (apart.weight * apart.scale**2).sum(axis=1) * waits_us**2
    if not information.any() and not len(joined.pair):
        return nothing(count)
    wait_us = (
        float(waits_us[np.argmax(information)])
        if information.any()
        else bell.most_telling_wait(joined)
    )
    exponent = entries.decay_exponents(observed)
    j, k = np.triu_indices(count, 1)
    span_us = wait_us * (waits_us[:, None] / wait_us) ** ((exponent[j] + exponent[k]) / 2)
    findings = entries.own_decays(observed, wait_us)
    largest = entries.largest_values(findings)
    fits = (
        _solve(apart, span_us, largest, bell=False),
        bell.fit_bell_states(joined, wait_us, exponent, largest),
    )
    values, stderr, z = np.stack(fits, axis=1)
    findings.values, findings.stderr = entries.pool(values, stderr)
    findings.p_values = family_p_value(z.sum(axis=0), int(np.isfinite(findings.stderr).sum()))
    entries.notice_dense(findings, z.sum(axis=0), alpha)
    findings.warnings += entries.pair_wait_warnings(observed.curves, wait_us)
    return findings
