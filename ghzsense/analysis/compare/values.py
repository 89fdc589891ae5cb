"""Testing pairs, ZZ and T2 values one by one. Each p-value allows for all tests of its kind."""

import math
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Bools, Floats
from ghzsense.model.comparison import Change, Kind
from ghzsense.model.estimate import Estimate, Lifetime
from ghzsense.stats.correlation import as_correlation, pair_scale
from ghzsense.stats.measured import Measured, errors_apart
from ghzsense.stats.significance import detectable, family_p_value, threshold

Ids = tuple[int, ...]

# The variance of 1/f noise over five decades scatters by √(2·Σ1/k²) / Σ1/k from run to run.
_DRIFT_SCATTER = 0.15


class Known(NamedTuple):
    """A square matrix over the shared qubits.

    A sparse fit gives zero for what it does not list, which may lie as far off as `slack`.
    """

    size: Measured
    slack: Floats


class RunMatrices(NamedTuple):
    """One run's matrix, in 1/µs and as correlations, and its modes' loadings as columns."""

    rates: Known
    correlations: Known
    loadings: Floats


def _places(estimate: Estimate, qubits: Ids) -> list[int]:
    return [estimate.plan.column[q] for q in qubits]


def matrices(estimate: Estimate, qubits: Ids) -> RunMatrices:
    """What a run knows of these qubits' pairs. Those that ZZ may explain count as unknown."""
    places, column = _places(estimate, qubits), {q: i for i, q in enumerate(qubits)}
    block, whole = np.ix_(places, places), estimate.measured_per_us
    values = (estimate.matrix_per_us if whole is None else whole)[block]
    stderr = estimate.stderr_per_us[block]
    diagonal, slack = Measured(values, stderr)[np.diag_indices(len(qubits))], np.zeros_like(values)
    if whole is None:
        slack = threshold(estimate.alpha, math.comb(len(estimate.qubits), 2)) * stderr
        listed = estimate.excess_pairs if estimate.common_modes else estimate.pairs
        for pair in (pair for pair in listed if column.keys() >= set(pair.qubits)):
            j, k = (column[q] for q in pair.qubits)
            slack[j, k] = slack[k, j] = 0
            if not estimate.common_modes:  # the matrix may have shrunk it to stay positive
                values[j, k] = values[k, j] = pair.value_per_us
    for pair in estimate.suspect_pairs:
        if column.keys() >= set(pair.qubits):
            j, k = (column[q] for q in pair.qubits)
            # Where new shots have refuted the pair, they have measured it too.
            values[j, k] = values[k, j] = pair.value_per_us
            slack[j, k] = slack[k, j] = 0
            if pair.confirmed is None:
                stderr[j, k] = stderr[k, j] = np.inf
    known = diagonal.known & (diagonal.value > 0)
    stderr[~np.outer(known, known) | np.eye(len(qubits), dtype=bool)] = np.inf
    slack[np.isinf(stderr)] = 0
    scale = pair_scale(diagonal.where(known, Measured(1.0, 0.0)), *np.indices(values.shape))
    correlations = as_correlation(Measured(values, stderr), scale, clip=False)
    loadings = np.reshape([m.loadings for m in estimate.common_modes], (-1, len(estimate.qubits)))
    return RunMatrices(
        Known(Measured(values, stderr), slack),
        Known(correlations, slack / scale.value),
        loadings.T[places],
    )


def _z(before: Known, after: Known, explained: Floats | float = 0.0) -> Floats:
    rest = after.size - Measured(explained, 0.0)
    return np.asarray(errors_apart(before.size, rest, before.slack + after.slack))


def _tested(before: Known, after: Known) -> Bools:
    """The pairs that both runs know. Against a sparse fit, only one that a run lists can differ."""
    known = np.triu(before.size.known & after.size.known, 1)
    if before.slack.any() and after.slack.any():
        known &= (before.slack == 0) | (after.slack == 0)
    return known


def _changes(
    kind: Kind, qubits: Ids, before: Known, after: Known, z: Floats, level: float
) -> list[Change]:
    tested = _tested(before, after)
    tests = int(tested.sum())
    return [
        Change(
            kind,
            (qubits[j], qubits[k]),
            float(before.size.value[j, k]),
            float(after.size.value[j, k]),
            None if before.slack[j, k] else float(before.size.stderr[j, k]),
            None if after.slack[j, k] else float(after.size.stderr[j, k]),
            float(family_p_value(z[j, k], tests)),
        )
        for j, k in np.argwhere(tested & (z > threshold(level, tests))).tolist()
    ]


def pair_changes(
    qubits: Ids, before: RunMatrices, after: RunMatrices, level: float, modes: bool
) -> list[Change]:
    """The pairs that changed, beyond what the common modes did if `modes` changed.

    With another wait c_jk may differ, and with another T2 the correlation may. So both must.
    """
    z = np.minimum(_z(before.rates, after.rates), _z(before.correlations, after.correlations))
    if modes:
        explained = after.loadings @ after.loadings.T - before.loadings @ before.loadings.T
        # A fitted g_j g_k adds (g_j² + g_k²)/Σg² of a pair's variance.
        both = np.hstack([before.loadings, after.loadings]) ** 2
        leverage = (both / np.maximum(both.sum(axis=0), 1e-300)).sum(axis=1)
        above = _z(before.correlations, after.correlations, explained)
        z = np.minimum(z, above / np.sqrt(1 + np.add.outer(leverage, leverage)))
    return _changes("pair", qubits, before.correlations, after.correlations, z, level)


def detectable_change(first: RunMatrices, second: RunMatrices, level: float) -> float | None:
    """The change that would be found with 90% probability on nine in ten of the known pairs."""
    before, after = first.correlations, second.correlations
    stderr, tests = (after.size - before.size).stderr, int(_tested(before, after).sum())
    limits = detectable(stderr, level, tests) + np.maximum(before.slack, after.slack)
    limits = limits[np.isfinite(limits)]
    return float(np.quantile(limits, 0.9)) if len(limits) else None


def _zz(estimate: Estimate, qubits: Ids) -> Known:
    places, nothing = _places(estimate, qubits), np.zeros((len(qubits), len(qubits)))
    if estimate.zz_khz is not None and estimate.zz_stderr_khz is not None:
        block = np.ix_(places, places)
        return Known(Measured(estimate.zz_khz, estimate.zz_stderr_khz)[block], nothing)
    limit, column = estimate.detectable_zz_khz, {q: i for i, q in enumerate(qubits)}
    values, stderr, slack = nothing, nothing + (0 if limit else np.inf), nothing + (limit or 0)
    for term in estimate.zz:
        if column.keys() >= set(term.qubits):
            j, k = sorted(column[q] for q in term.qubits)
            values[j, k], stderr[j, k], slack[j, k] = term.khz, term.stderr_khz, 0
    return Known(Measured(values, stderr), slack)


def zz_changes(qubits: Ids, before: Estimate, after: Estimate, level: float) -> list[Change]:
    """The ZZ shifts that changed."""
    first, second = _zz(before, qubits), _zz(after, qubits)
    return _changes("zz", qubits, first, second, _z(first, second), level)


def _from_drift(life: Lifetime) -> float:
    """The relative scatter of T2* between runs, each of which holds few samples of its drift.

    A variance V of the frequency adds (2πt)²·V/2 to the decay's exponent. A band of drift falls as
    1/f, and the slowest band is made of so few samples that all of it is uncertain.
    """
    variances = [
        math.sqrt(band.low_hz * band.high_hz)
        * math.log(band.high_hz / band.low_hz)
        * math.hypot(band.stderr_hz2_per_hz, max(band.hz2_per_hz, 0) * (i == 0))
        for i, band in enumerate(life.spectrum)
        if band.hz2_per_hz > band.stderr_hz2_per_hz
    ]
    measured = (2e-6 * math.pi * (life.t2_us or 0.0)) ** 2 / 2 * math.hypot(*variances)
    # The decay's shape shows about how much of it is slow, which is all there is without an order.
    return max(min(measured, 1.0), _DRIFT_SCATTER * (life.exponent - 1)) / life.exponent


def _t2_z(before: Lifetime, after: Lifetime, drifts: bool) -> float:
    """Times differ by factors, and a bound counts only against a value on its far side."""
    if not before.t2_us or not after.t2_us:
        return 0.0
    shorter, longer = sorted((before, after), key=lambda life: life.t2_us or 0.0)
    errors = [(life.t2_stderr_us or 0.0) / (life.t2_us or 1.0) for life in (before, after)]
    if shorter.bound == "at least" or longer.bound == "at most" or not any(errors):
        return 0.0
    # A bound lies two errors from its own fit, and is no more certain than the other run's value.
    logarithms = (
        Measured(
            math.log(life.t2_us or 1.0),
            math.hypot(error or max(errors), drifts * _from_drift(life)),
        )
        for life, error in zip((before, after), errors, strict=True)
    )
    return float(errors_apart(*logarithms))


def t2_changes(qubits: Ids, before: Estimate, after: Estimate, level: float) -> list[Change]:
    """The qubits whose T2 changed."""
    changes, drifts = [], not after.plan.pulse_sequence.refocuses
    for q in qubits:
        old, new = (run.lifetimes[run.plan.column[q]] for run in (before, after))
        p_value = float(family_p_value(_t2_z(old, new, drifts), len(qubits)))
        if p_value <= level and old.t2_us and new.t2_us:
            errors = old.t2_stderr_us, new.t2_stderr_us
            changes.append(Change("t2", (q,), old.t2_us, new.t2_us, *errors, p_value))
    return changes
