"""Testing whether the common modes of two runs differ."""

import math

import numpy as np

from ghzsense.analysis.compare.values import Ids, RunMatrices
from ghzsense.analysis.sources.distance import couplers_between
from ghzsense.analysis.sources.split import Correlations, split_correlations
from ghzsense.arrays import Floats
from ghzsense.model.comparison import Change
from ghzsense.model.estimate import Estimate
from ghzsense.stats.measured import Measured, Scatter, differ, errors_apart, pool
from ghzsense.stats.significance import family_p_value, threshold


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
    runs: tuple[RunMatrices, RunMatrices],
    estimates: tuple[Estimate, Estimate],
    level: float,
) -> list[Change]:
    """The patterns come from the two runs' mean, whose noise is independent of their difference."""
    first, second = (run.correlations.size for run in runs)
    mean = pool(Measured.stack([first, second]))
    precision = (first.known & second.known) / mean.stderr
    if not precision.any():
        return []
    distance = couplers_between(estimates[1].plan.device, qubits)
    pooled = Correlations(mean.value.astype(np.float32), precision.astype(np.float32), distance)
    split = split_correlations(pooled, estimates[1].alpha)
    # A mode that halves in the mean may be lost there. Then it is too weak to show a change.
    if not (count := split.loadings.shape[1]):
        return []
    weight = (split.weight > 0) / (first.stderr**2 + second.stderr**2)
    basis = np.linalg.qr(split.loadings.astype(float))[0]
    axes = np.linalg.eigh(basis.T @ ((weight > 0) * (second.value - first.value)) @ basis)[1]
    changes = []
    for unit in (basis @ axes).T * math.sqrt(len(qubits)):
        before = _share(first, estimates[0], unit, weight)
        after = _share(second, estimates[1], unit, weight)
        chi2 = differ(Measured.stack([before, after])).chi2
        # The axes were chosen among all the ways in which these modes can change.
        if (p_value := float(Scatter(chi2, math.comb(count + 1, 2)).p_value)) <= level:
            shares = max(before.value, 0.0), max(after.value, 0.0), before.stderr, after.stderr
            changes.append(Change("common_mode", _carriers(qubits, unit), *shares, p_value))
    return changes


def _of_strongest(
    qubits: Ids,
    runs: tuple[RunMatrices, RunMatrices],
    estimates: tuple[Estimate, Estimate],
    level: float,
) -> list[Change]:
    """A sparse fit knows one mode, or else only that any mode lies below its limit."""
    loadings = [run.loadings[:, 0] for run in runs if run.loadings.size]
    shares = [float(np.mean(run.loadings[:, 0] ** 2)) if run.loadings.size else 0.0 for run in runs]
    errors = [run.common_modes[0].stderr if run.common_modes else None for run in estimates]
    slack = sum(run.detectable_share or math.inf for run in estimates if not run.common_modes)
    before, after = (Measured(s, error or 0.0) for s, error in zip(shares, errors, strict=True))
    z = errors_apart(before, after, slack)
    if not z > threshold(level, 1):
        return []
    carriers = _carriers(qubits, max(loadings, key=lambda g: float(g @ g)))
    p_value = float(family_p_value(z, 1))
    return [Change("common_mode", carriers, shares[0], shares[1], errors[0], errors[1], p_value)]


def mode_changes(
    qubits: Ids,
    runs: tuple[RunMatrices, RunMatrices],
    estimates: tuple[Estimate, Estimate],
    level: float,
) -> list[Change]:
    """The common modes that came, went or changed, among those that either run reports."""
    if not any(estimate.common_modes for estimate in estimates):
        return []
    whole = all(estimate.measured_per_us is not None for estimate in estimates)
    return (_of_whole_matrices if whole else _of_strongest)(qubits, runs, estimates, level)
