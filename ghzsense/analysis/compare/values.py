"""Testing pairs, ZZ and T2 values one by one. Each p-value allows for all tests of its kind."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Bools, Floats, pair_ends
from ghzsense.model.comparison import Change, Kind, RunValue
from ghzsense.model.estimate import Estimate, Lifetime
from ghzsense.stats.correlation import as_correlation, pair_scale
from ghzsense.stats.measured import UNKNOWN, Measured, Numbers
from ghzsense.stats.significance import detectable, family_p_value, threshold
from ghzsense.stats.trends import Shape, Trend, best_trend, fit_trend

Ids = tuple[int, ...]

# The variance of 1/f noise over five decades scatters by √(2·Σ1/k²) / Σ1/k from run to run.
_DRIFT_SCATTER = 0.15


class Known(NamedTuple):
    """A square matrix over the shared qubits.

    A sparse fit gives zero for what it does not list, which may lie as far off as `slack`.
    """

    size: Measured
    slack: Floats

    @classmethod
    def of_runs(cls, runs: Sequence["Known"]) -> "Known":
        """The pairs of np.triu_indices, with a row for each run."""
        upper = np.triu_indices(len(runs[0].slack), 1)
        return cls(
            Measured.stack(run.size[upper] for run in runs),
            np.array([run.slack[upper] for run in runs]),
        )

    def trend(self, shape: Shape, explained: Numbers = 0.0) -> Trend:
        """The fit to several runs' values, less what something else explains of them."""
        return fit_trend(self.size - Measured(explained, 0.0), shape.course, self.slack, self.slack)

    @property
    def tested(self) -> Bools:
        """What two runs know. Among sparse fits, only what one of them lists can differ."""
        known = self.size.known
        return np.asarray((known.sum(axis=0) > 1) & (known & (self.slack == 0)).any(axis=0))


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
    known &= estimate.verdict == "ok"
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


def change_of(
    kind: Kind, qubits: Ids, shape: Shape, fit: Trend, p_value: float, runs: Measured, exact: Bools
) -> Change:
    """The record of a change. `exact` says in which of the runs the value is a measurement."""
    history = tuple(
        RunValue(value, stderr if sharp else None)
        if math.isfinite(stderr)
        else RunValue(None, None)
        for value, stderr, sharp in zip(
            runs.value.tolist(), runs.stderr.tolist(), exact, strict=True
        )
    )
    before, after = (
        float(end.stderr) if (exact & runs.known & (shape.course != other)).any() else None
        for end, other in ((fit.before, 1), (fit.after, 0))
    )
    least = 0.0 if kind == "common_mode" else -math.inf
    ends = max(float(fit.before.value), least), max(float(fit.after.value), least), before, after
    return Change(kind, qubits, *ends, p_value, None, shape.name, shape.run, history)


def _changes(
    kind: Kind, qubits: Ids, runs: Known, shapes: list[Shape], z: Floats, level: float
) -> list[Change]:
    """The pairs whose z, in any of the shapes, is significant."""
    tests, changes = int(runs.tested.sum()) * len(shapes), []
    places = np.flatnonzero(runs.tested & (z.max(axis=0) > threshold(level, tests)))
    for place, j, k in zip(places, *pair_ends(places, len(qubits)), strict=True):
        size, slack = runs.size[:, place], runs.slack[:, place]
        p_value, ends = float(family_p_value(z[:, place].max(), tests)), (qubits[j], qubits[k])
        changes.append(
            change_of(
                kind, ends, *best_trend(size, shapes, slack, slack), p_value, size, slack == 0
            )
        )
    return changes


def pair_changes(
    qubits: Ids, runs: Sequence[RunMatrices], shapes: list[Shape], level: float, modes: bool
) -> tuple[list[Change], float | None]:
    """The pairs that changed, beyond what the common modes did if `modes` changed.

    With another wait c_jk may differ, and with another T2 the correlation may. So both must.

    Returns:
        The changes, and the one that would be found with 90% probability on nine pairs in ten.
    """
    rates, sizes = (
        Known.of_runs([getattr(run, name) for run in runs]) for name in ("rates", "correlations")
    )
    z = np.array([np.minimum(rates.trend(shape).z, sizes.trend(shape).z) for shape in shapes])
    if modes:
        j, k = np.triu_indices(len(qubits), 1)
        explained = np.array([(run.loadings @ run.loadings.T)[j, k] for run in runs])
        # A fitted g_j g_k adds (g_j² + g_k²)/Σg² of a pair's variance.
        squares = np.hstack([run.loadings for run in runs]) ** 2
        leverage = (squares / squares.sum(axis=0).clip(1e-300)).sum(axis=1)
        widening = np.sqrt(1 + (leverage[j] + leverage[k]) * 2 / len(runs))
        z = np.minimum(z, [sizes.trend(shape, explained).z / widening for shape in shapes])
    stderr, tests = sizes.trend(shapes[0]).change.stderr, int(sizes.tested.sum()) * len(shapes)
    limits = detectable(stderr, level, tests) + sizes.slack.max(axis=0)
    limit = (
        float(np.quantile(limits[np.isfinite(limits)], 0.9)) if np.isfinite(limits).any() else None
    )
    return _changes("pair", qubits, sizes, shapes, z, level), limit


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


def zz_changes(
    qubits: Ids, estimates: Sequence[Estimate], shapes: list[Shape], level: float
) -> list[Change]:
    """The ZZ shifts that changed."""
    runs = Known.of_runs([_zz(estimate, qubits) for estimate in estimates])
    z = np.array([runs.trend(shape).z for shape in shapes])
    return _changes("zz", qubits, runs, shapes, z, level)


def _from_drift(life: Lifetime) -> float:
    """The relative scatter of T2* between runs, each of which holds few samples of its drift.

    A variance V of the frequency adds (2πt)²·V/2 to the decay's exponent. A band of drift falls as
    1/f, and the slowest bands are made of so few samples that their errors rival their power.
    """
    variances = [
        math.sqrt(band.low_hz * band.high_hz)
        * math.log(band.high_hz / band.low_hz)
        * min(band.stderr_hz2_per_hz, max(band.hz2_per_hz, 0))
        for band in life.spectrum
    ]
    measured = (2e-6 * math.pi * (life.t2_us or 0.0)) ** 2 / 2 * math.hypot(*variances)
    # The decay's shape shows about how much of it is slow, which is all there is without an order.
    return max(min(measured, 1.0), _DRIFT_SCATTER * (life.exponent - 1)) / life.exponent


def _t2_change(lives: list[Lifetime], drifts: bool, shapes: list[Shape], tests: int) -> Change:
    """Times differ by factors, and a bound counts only against values on its far side."""
    times_us = np.array([life.t2_us or np.inf for life in lives])
    errors = np.array([life.t2_stderr_us or 0.0 for life in lives]) / times_us
    known = np.isfinite(times_us) & errors.any()
    # A bound lies two errors from its own fit, and is no more certain than the other runs' values.
    errors, exact = np.where(errors > 0, errors, errors.max()), errors > 0
    spread = np.hypot(errors, [drifts * _from_drift(life) for life in lives])
    logarithms = Measured(np.log(times_us), spread).where(known, UNKNOWN)
    slack = [
        np.where([life.bound == b for life in lives], np.inf, 0) for b in ("at most", "at least")
    ]
    shape, tested = best_trend(logarithms, shapes, *slack)
    # The stated errors are those of the runs themselves, without what drift does between them.
    fit = fit_trend(Measured(logarithms.value, errors).where(known, UNKNOWN), shape.course)
    before, after = (Measured(1.0, end.stderr) * np.exp(end.value) for end in fit[:2])
    runs = Measured(times_us, errors * np.where(known, times_us, 0)).where(known, UNKNOWN)
    p_value = float(family_p_value(tested.z, tests))
    fit = fit._replace(before=before, after=after)
    return change_of("t2", (lives[0].qubit,), shape, fit, p_value, runs, exact)


def t2_changes(
    qubits: Ids, estimates: Sequence[Estimate], shapes: list[Shape], level: float
) -> list[Change]:
    """The qubits whose T2 changed."""
    drifts, tests = not estimates[0].plan.pulse_sequence.refocuses, len(qubits) * len(shapes)
    by_qubit = ([run.lifetimes[run.plan.column[q]] for run in estimates] for q in qubits)
    changes = (_t2_change(lives, drifts, shapes, tests) for lives in by_qubit)
    return [change for change in changes if change.p_value <= level]
