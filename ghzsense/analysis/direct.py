"""The parallel and pairs designs, which measure every pair directly.

Qubits probed side by side give a covariance, and two Bell states of a pair a difference:

    cov(Y_j, Y_k) = X_j X_k sinh(4t c_jk) + κ_jk f_j f_k      f = ±1 is the readout flip
    Z(+,−) − Z(+,+) = [Z(+,−) + Z(+,+)] tanh(4t c_jk)

Readout crosstalk κ follows the flips and dephasing does not, so both are fitted. No reference
enters: contrast and relaxation cancel in either ratio.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ghzsense.analysis.entries import judge_entries, pool
from ghzsense.analysis.estimate import Rates
from ghzsense.analysis.findings import Findings, nothing
from ghzsense.arrays import Floats, Ints
from ghzsense.estimation.coherence import Coherences, Signals, State
from ghzsense.estimation.lifetime import Curve
from ghzsense.planning.plan import Plan
from ghzsense.progress import track
from ghzsense.results.counts import Counts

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
        if plan.design == "parallel" and probe.axis == "y"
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


def _compare(signals: Signals, same: Ints, opposite: Ints) -> tuple[Floats, Floats, Floats]:
    """The difference and the sum of two states' signals, and the variance of either."""
    both = signals[same], signals[opposite]
    low, high = (part.amplitude()[0] for part in both)
    # About their mean, so that the error does not follow the difference.
    variances = (part.variances((low + high) / 2) * part.direction**2 for part in both)
    return high - low, high + low, np.sum(list(variances), axis=(0, 2))


def _bell_states(plan: Plan, coherences: Coherences, rungs: list[Rung]) -> _Series:
    count = len(plan.qubits)
    rows: dict[tuple[int, int, int], dict[int, int]] = defaultdict(dict)
    for state, waits in coherences.rows.items():
        if len(state.qubits) == 2:
            j, k = sorted(plan.column[q] for q in state.qubits)
            for wait_us, row in waits.items():
                rows[rungs.index((state.round, wait_us)), j, k][math.prod(state.signs)] = row
    whole = [(*cell, row[1], row[-1]) for cell, row in rows.items() if len(row) == 2]
    *cells, same, opposite = np.array(whole, dtype=np.int64).reshape(-1, 5).T
    difference, total, variance = _compare(coherences.signals, same, opposite)
    visible = total > _VISIBLE * np.sqrt(variance)
    # If T2 jumps between the two states' circuits, only one half of the shots shows a difference.
    first, second = (_compare(half, same, opposite) for half in coherences.halves)
    disagreement = (first[0] - second[0]) ** 2 / (first[2] + second[2])
    variance *= np.where(disagreement > _VISIBLE**2, disagreement, 1)
    sums = np.zeros((6, len(rungs), count, count))
    none = np.zeros_like(total)
    sums[:, cells[0], cells[1], cells[2]] = visible * np.array(
        [1 / variance, difference / variance, none, none, total, variance]
    )
    j_, k_ = np.triu_indices(count, 1)
    return _Series(*sums[..., j_, k_])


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


def fit_direct(
    plan: Plan,
    counts: Mapping[str, Counts],
    coherences: Coherences,
    curves: Mapping[int, Curve],
    alpha: float,
) -> Findings:
    """Every pair on its own, over all waits and rounds."""
    count = len(plan.qubits)
    rungs = sorted({(i, p.wait_us) for i, round_ in enumerate(plan.rounds) for p in round_.probes})
    apart, joined = (
        _covariances(plan, counts, coherences, rungs),
        _bell_states(plan, coherences, rungs),
    )
    waits_us = np.array([wait_us for _, wait_us in rungs])
    information = sum((s.weight * s.scale**2).sum(axis=1) for s in (apart, joined)) * waits_us**2
    if not information.any():
        return nothing(count)
    wait_us = float(waits_us[np.argmax(information)])
    # Noise that is not white has a matrix for each wait. Taking the correlation as the same at all
    # of them, each qubit's own shape brings the other waits to this one.
    exponent = np.array([curves[q].exponent if q in curves else 1.0 for q in plan.qubits])
    j, k = np.triu_indices(count, 1)
    span_us = wait_us * (waits_us[:, None] / wait_us) ** ((exponent[j] + exponent[k]) / 2)
    findings = nothing(count)
    findings.diagonal, findings.diagonal_stderr = diagonal_from_curves(plan, curves, wait_us)
    # Noise can push a ratio past what any value gives. No correlation is far above 1.
    most = findings.diagonal + 3 * findings.diagonal_stderr
    largest = np.minimum(1.2 * np.sqrt(most[j] * most[k]), _LARGEST_ARGUMENT / 4 / wait_us)
    fits = _solve(apart, span_us, largest, bell=False), _solve(joined, span_us, largest, bell=True)
    values, stderr, z = np.stack(fits, axis=1)
    findings.values, findings.stderr = pool(values, stderr)
    findings.verdict, findings.wait_us = "ok", wait_us
    judge_entries(findings, z.sum(axis=0), alpha)  # no pair is in both series
    findings.rates = _single_rates(curves)
    if plan.design == "pairs":
        decay = np.exp(-2 * wait_us * (findings.diagonal[j] + findings.diagonal[k]))
        contrast = joined.scale[np.argmax(information)] / 2 / np.maximum(decay, 1e-9)
        if np.median(decay) > _LOW_CONTRAST > np.median(contrast):
            findings.warnings.append(
                "Contrast is lost: a typical Bell state keeps under a fifth of its signal. Choose "
                "qubits that lie closer, or use --design parallel, whose circuits are shallow."
            )
    return findings


def diagonal_from_curves(
    plan: Plan, curves: Mapping[int, Curve], wait_us: float
) -> tuple[Floats, Floats]:
    """c_jj at this wait and its error, from each qubit's whole decay."""
    diagonal, stderr = np.zeros(len(plan.qubits)), np.full(len(plan.qubits), np.inf)
    for qubit, curve in curves.items():
        if curve.rate_per_us > 0:
            j = plan.column[qubit]
            diagonal[j] = curve.decay(wait_us) / wait_us / 2
            stderr[j] = diagonal[j] * curve.exponent * curve.rate_stderr_per_us / curve.rate_per_us
    return diagonal, stderr


def _single_rates(curves: Mapping[int, Curve]) -> Rates:
    """Each qubit's rate at each wait where it is clear, beside its fitted curve's."""
    rows = [
        (np.log(curve.contrast / size) / t, error / size / t, curve.decay(t) / t)
        for curve in curves.values()
        for t, size, error in zip(curve.waits_us, curve.coherence, curve.stderr, strict=True)
        if t and not curve.bound and min(size, curve.contrast - size) > 2 * _VISIBLE * error
    ]
    return Rates(*np.reshape(rows, (-1, 3)).T)
