"""Testing whether the common modes of two runs differ."""

import math

import numpy as np
from scipy.special import chdtrc

from ghzsense.analysis.compare.values import Ids, Measured, Run
from ghzsense.analysis.sources.distance import couplers_between
from ghzsense.analysis.sources.split import Correlations, split_correlations
from ghzsense.arrays import Floats
from ghzsense.model.comparison import Change
from ghzsense.model.estimate import Estimate
from ghzsense.stats.significance import family_p_value, threshold


def _carriers(qubits: Ids, loadings: Floats) -> Ids:
    """The qubits whose loading is at least half the root mean square."""
    strong = 4 * loadings**2 >= np.mean(loadings**2)
    return tuple(q for q, feels in zip(qubits, strong, strict=True) if feels)


def _share(run: Measured, estimate: Estimate, unit: Floats, weight: Floats) -> tuple[float, float]:
    """The share of a mode with the pattern `unit`, whose mean square is 1, and its error."""
    pattern = np.outer(unit, unit)
    response = weight * pattern / (weight * pattern**2).sum()
    share = float((response * run.values).sum())
    shots = 2 * float((response**2 * np.where(weight > 0, run.stderr, 0) ** 2).sum())
    # A mode's own error also counts what its pairs share, such as the samples of its field.
    own = [mode.stderr * min(abs(share) / mode.share, 1) for mode in estimate.common_modes]
    return share, max([math.sqrt(shots), *own])


def _of_whole_matrices(
    qubits: Ids, runs: tuple[Run, Run], estimates: tuple[Estimate, Estimate], level: float
) -> list[Change]:
    """The patterns come from the two runs' mean, whose noise is independent of their difference."""
    first, second = (run.correlations for run in runs)
    old, new = first.stderr**-2.0, second.stderr**-2.0
    precision = np.sqrt(old + new) * (old * new > 0)
    if not precision.any():
        return []
    mean = (old * first.values + new * second.values) / np.maximum(old + new, 1e-300)
    distance = couplers_between(estimates[1].plan.device, qubits)
    pooled = Correlations(mean.astype(np.float32), precision.astype(np.float32), distance)
    split = split_correlations(pooled, estimates[1].alpha)
    # A mode that halves in the mean may be lost there. Then it is too weak to show a change.
    if not (count := split.loadings.shape[1]):
        return []
    weight = (split.weight > 0) / (first.stderr**2 + second.stderr**2)
    basis = np.linalg.qr(split.loadings.astype(float))[0]
    axes = np.linalg.eigh(basis.T @ ((weight > 0) * (second.values - first.values)) @ basis)[1]
    changes = []
    for unit in (basis @ axes).T * math.sqrt(len(qubits)):
        before, before_stderr = _share(first, estimates[0], unit, weight)
        after, after_stderr = _share(second, estimates[1], unit, weight)
        chi2 = (after - before) ** 2 / (before_stderr**2 + after_stderr**2)
        # The axes were chosen among all the ways in which these modes can change.
        if (p_value := float(chdtrc(math.comb(count + 1, 2), chi2))) <= level:
            shares = max(before, 0.0), max(after, 0.0), before_stderr, after_stderr
            changes.append(Change("common_mode", _carriers(qubits, unit), *shares, p_value))
    return changes


def _of_strongest(
    qubits: Ids, runs: tuple[Run, Run], estimates: tuple[Estimate, Estimate], level: float
) -> list[Change]:
    """A sparse fit knows one mode, or else only that any mode lies below its limit."""
    loadings = [run.loadings[:, 0] for run in runs if run.loadings.size]
    shares = [float(np.mean(run.loadings[:, 0] ** 2)) if run.loadings.size else 0.0 for run in runs]
    errors = [run.common_modes[0].stderr if run.common_modes else None for run in estimates]
    slack = sum(run.detectable_share or math.inf for run in estimates if not run.common_modes)
    z = (abs(shares[1] - shares[0]) - slack) / math.hypot(*filter(None, errors))
    if not z > threshold(level, 1):
        return []
    carriers = _carriers(qubits, max(loadings, key=lambda g: float(g @ g)))
    p_value = float(family_p_value(z, 1))
    return [Change("common_mode", carriers, shares[0], shares[1], errors[0], errors[1], p_value)]


def mode_changes(
    qubits: Ids, runs: tuple[Run, Run], estimates: tuple[Estimate, Estimate], level: float
) -> list[Change]:
    """The common modes that came, went or changed, among those that either run reports."""
    if not any(estimate.common_modes for estimate in estimates):
        return []
    whole = all(estimate.measured_per_us is not None for estimate in estimates)
    return (_of_whole_matrices if whole else _of_strongest)(qubits, runs, estimates, level)
