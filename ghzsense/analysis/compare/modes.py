"""Testing whether the common modes of several runs differ."""

import math
from collections.abc import Sequence

import numpy as np

from ghzsense.analysis.compare.values import Ids, RunMatrices, change_of
from ghzsense.analysis.sources.distance import couplers_between
from ghzsense.analysis.sources.split import Correlations, split_correlations
from ghzsense.arrays import Floats
from ghzsense.model.comparison import Change
from ghzsense.model.estimate import Estimate
from ghzsense.stats.measured import UNKNOWN, ZERO, Measured, Scatter, pool
from ghzsense.stats.significance import family_p_value
from ghzsense.stats.trends import Shape, best_trend, fit_trend


def _carriers(qubits: Ids, loadings: Floats) -> Ids:
    """The qubits whose loading is at least half the root mean square."""
    strong = 4 * loadings**2 >= np.mean(loadings**2)
    return tuple(q for q, feels in zip(qubits, strong, strict=True) if feels)


def _share(run: Measured, estimate: Estimate, unit: Floats, weight: Floats) -> Measured:
    """The share of a mode with the pattern `unit`, whose mean square is 1."""
    pattern = np.outer(unit, unit)
    response = weight * pattern / (weight * pattern**2).sum()
    share = float((response * run.value).sum())
    shots = 2 * float((response**2 * np.where(weight > 0, run.stderr, 0) ** 2).sum())
    # A mode's own error also counts what its pairs share, such as the samples of its field.
    own = [mode.stderr * min(abs(share) / mode.share, 1) for mode in estimate.common_modes]
    return Measured(share, max([math.sqrt(shots), *own]))


def _of_whole_matrices(
    qubits: Ids,
    runs: Sequence[RunMatrices],
    estimates: Sequence[Estimate],
    shapes: list[Shape],
    level: float,
) -> list[Change]:
    """The patterns come from the runs' mean, whose noise is independent of how they differ."""
    sizes = Measured.stack(run.correlations.size for run in runs)
    listed, mean = sizes.known.any(axis=(1, 2)), pool(sizes)
    precision = sizes.known[listed].all(axis=0) / mean.stderr
    if not precision.any():
        return []
    distance = couplers_between(estimates[-1].plan.device, qubits)
    pooled = Correlations(mean.value.astype(np.float32), precision.astype(np.float32), distance)
    split = split_correlations(pooled, estimates[-1].alpha)
    # A mode that is lost in the mean is too weak to show a change.
    if not (count := split.loadings.shape[1]):
        return []
    weight = (split.weight > 0) / (sizes.stderr[listed] ** 2).sum(axis=0)
    basis = np.linalg.qr(split.loadings.astype(float))[0]
    within = basis.T @ ((weight > 0) * sizes.value) @ basis
    within = Measured(within, np.ones(within.shape)).where(listed[:, None, None], UNKNOWN)
    # The patterns that change are the axes of the change in the shape that shows most of it.
    most = max(
        (fit_trend(within, shape.course) for shape in shapes), key=lambda fit: fit.gain.sum()
    )
    changes = []
    for unit in (basis @ np.linalg.eigh(most.change.value)[1]).T * math.sqrt(len(qubits)):
        shares = Measured.stack(
            _share(sizes[i], estimate, unit, weight) if listed[i] else UNKNOWN
            for i, estimate in enumerate(estimates)
        )
        shape, fit = best_trend(shares, shapes)
        # The axes were chosen among all the ways in which these modes can change.
        p_value = len(shapes) * float(Scatter(fit.z**2, math.comb(count + 1, 2)).p_value)
        if p_value <= level:
            carriers = _carriers(qubits, unit)
            changes.append(change_of("common_mode", carriers, shape, fit, p_value, shares, listed))
    return changes


def _of_strongest(
    qubits: Ids,
    runs: Sequence[RunMatrices],
    estimates: Sequence[Estimate],
    shapes: list[Shape],
    level: float,
) -> list[Change]:
    """A sparse fit knows one mode, or else only that any mode lies below its limit."""
    loadings = [run.loadings[:, 0] for run in runs if run.loadings.size]
    has_mode = np.array([bool(run.loadings.size) for run in runs])
    slack = np.array([0 if e.common_modes else e.detectable_share or math.inf for e in estimates])
    shares = Measured.stack(
        Measured(np.mean(run.loadings[:, 0] ** 2), e.common_modes[0].stderr)
        if e.common_modes
        else ZERO
        for run, e in zip(runs, estimates, strict=True)
    ).where(np.isfinite(slack), UNKNOWN)
    shape, fit = best_trend(shares, shapes, *[np.nan_to_num(slack, posinf=0)] * 2)
    if (p_value := float(family_p_value(fit.z, len(shapes)))) > level:
        return []
    carriers = _carriers(qubits, max(loadings, key=lambda g: float(g @ g)))
    return [change_of("common_mode", carriers, shape, fit, p_value, shares, has_mode)]


def mode_changes(
    qubits: Ids,
    runs: Sequence[RunMatrices],
    estimates: Sequence[Estimate],
    shapes: list[Shape],
    level: float,
) -> list[Change]:
    """The common modes that came, went or changed, among those that any run reports."""
    if not any(estimate.common_modes for estimate in estimates):
        return []
    whole = all(run.measured_per_us is not None for run in estimates if run.verdict == "ok")
    return (_of_whole_matrices if whole else _of_strongest)(qubits, runs, estimates, shapes, level)
