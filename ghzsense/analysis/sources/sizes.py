"""The sizes and errors of fitted modes, and of the pairs above them."""

import math

import numpy as np

from ghzsense.analysis.sources.detection import eigenvalue_p_value
from ghzsense.analysis.sources.split import Correlations, Split, information
from ghzsense.arrays import Floats
from ghzsense.model.estimate import CommonMode
from ghzsense.stats.measured import Measured, pool

# Pairs that share a qubit and its shots have correlated errors once there is a mode. That adds to
# each loading's variance a pair's variance times the outcomes' covariance per unit of correlation,
# 2Γt·exp(−2Γt), which is 1/e at most.
_SHARED_SHOTS = 1 / math.e
_CLEAR = 4.0  # errors of a loading
_ITERATIONS = 30
# The errors of two qubits' loadings are correlated by about 1/n, which matters on small chips.
_FEW_LOADINGS = 100


def _rotated(split: Split) -> Floats:
    """Principal axes, unless another rotation gives every mode qubits of its own.

    The data fix only the sum over modes of g_j g_k, which no rotation changes.
    """
    loadings = split.loadings
    if loadings.shape[1] == 1:
        return loadings
    noise = np.trace(np.linalg.inv(information(split.weight, loadings)), axis1=1, axis2=2)
    trusted = loadings / np.sqrt(np.maximum(noise / (4 * np.median(noise)), 1))[:, None]
    axes = np.linalg.svd(trusted, full_matrices=False)[2].T
    turn = axes
    for _ in range(_ITERATIONS):  # quartimax
        left, _, right = np.linalg.svd(trusted.T @ (trusted @ turn) ** 3)
        turn = left @ right
    apart = loadings @ turn
    variance = np.linalg.inv(information(split.weight, apart)).diagonal(axis1=1, axis2=2)
    clear = apart**2 > _CLEAR**2 * variance
    return apart if clear.sum(axis=1).max() == 1 and clear.any(axis=0).all() else loadings @ axes


def _mean_square(loadings: Floats, variance: Floats) -> tuple[float, Floats]:
    """The mean of g² less its noise, and each qubit's weight. Those lost in noise count less."""
    share = float(np.mean(loadings**2))
    for _ in range(_ITERATIONS):
        weight = np.maximum(variance, share) ** -2.0
        weight /= weight.sum()
        share = max(float(weight @ (loadings**2 - variance)), share / 2)
    return share, weight


def _shrunk(loadings: Floats, variance: Floats, share: float) -> Floats:
    """Loadings drawn towards their mean as far as they are uncertain, with this mean square."""
    mean = pool(Measured(loadings, np.sqrt(variance + share))).value
    spread = max(share - mean**2, float(np.median(variance)) / math.sqrt(len(loadings)))
    shrunk = mean + (loadings - mean) * spread / (spread + variance)
    shrunk *= math.sqrt(share / np.mean(shrunk**2)) * (1 if shrunk.sum() >= 0 else -1)
    return np.clip(shrunk, -1, 1)


def common_modes(data: Correlations, split: Split, diagonal_error: Floats) -> list[CommonMode]:
    """The modes, strongest first. `diagonal_error` is the relative error of each c_jj."""
    if not split.loadings.size:
        return []
    partners = (split.weight > 0).sum(axis=1)
    known = partners > 0
    pair_variance = partners[known] / split.weight.sum(axis=1)[known].astype(float)
    rotated, modes = _rotated(split), []
    covariance = np.linalg.inv(information(split.weight, rotated))
    for m, column in enumerate(rotated.T):
        g, plain = column[known].astype(float), covariance[known, m, m].astype(float)
        if split.even:
            share, weight = float(g[0] ** 2), np.full(len(g), 1 / len(g))
            variance, fit_variance = plain, 2 / float(split.weight.sum())
        else:
            # The partners' loadings hold noise too, which tells nothing. If that is a part x of
            # their power, the true x is the root of x(1 − x) = that at face value, and ½ at most.
            power = split.weight[known][:, known] @ np.column_stack([g**2, plain]).astype("f4")
            noise = min(float(np.median(power[:, 1] / np.maximum(power[:, 0], 1e-30))), 0.25)
            noise = (1 - math.sqrt(1 - 4 * noise)) / 2
            variance = plain / (1 - noise)
            share, weight = _mean_square(g, variance)
            # Each pair serves two qubits, which halves the variance 4g²v of a square.
            fit_variance = 2 * float(weight**2 @ (g**2 * plain)) / max(1 - 2 * noise, 0.2)
        loadings = np.zeros(len(column))
        loadings[known] = _shrunk(g, variance, min(share, 1.0))
        squares = loadings[known] ** 2
        others = squares * (
            4 * _SHARED_SHOTS * pair_variance + squares * diagonal_error[known] ** 2
        )
        strength = math.sqrt(float(column**2 @ split.weight @ column**2))
        modes.append(
            CommonMode(
                float(squares.mean()),
                math.sqrt(fit_variance + float(weight**2 @ others)),
                tuple(loadings.tolist()),
                min(split.p_values[m], eigenvalue_p_value(strength, int(partners.max()))),
            )
        )
    return sorted(modes, key=lambda mode: -mode.share)


def _model_variance(split: Split) -> Floats:
    """The variance of each pair's fitted Σ g_j g_k."""
    g, (count, modes) = split.loadings, split.loadings.shape
    own = information(split.weight, g)
    if g.size > _FEW_LOADINGS:
        products = (g[:, :, None] * g[:, None, :]).reshape(count, -1)
        one_end = np.linalg.inv(own).reshape(count, -1) @ products.T
        return one_end + one_end.T
    whole, every = np.einsum("jk,km,jn->jmkn", split.weight, g, g, dtype=float), np.arange(count)
    whole[every, :, every, :] = own
    covariance = np.linalg.inv(whole.reshape(g.size, -1)).reshape(count, modes, count, modes)
    half = np.einsum("km,jmjn,kn->jk", g, covariance, g)
    half += np.einsum("km,jmkn,jn->jk", g, covariance, g)
    return np.asarray(half + half.T)


def excess(data: Correlations, split: Split) -> tuple[Floats, Floats]:
    """Each pair's correlation above a fit to all the other pairs, and its inverse error."""
    loadings = split.loadings
    if not loadings.size or split.even:
        return split.residual, data.precision
    model_variance = _model_variance(split)
    free = np.maximum(1 - split.weight * model_variance, 0.05)  # one less the pair's leverage
    outside = 1 + (data.precision**2 - split.weight) * model_variance
    return split.residual / free, data.precision * np.sqrt(free / outside)
