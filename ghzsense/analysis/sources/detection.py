"""Whether a matrix of z-scores holds a common mode, and how weak a one would have shown.

A weak mode is an outlying eigenvalue. A strong one makes its pairs significant one by one, and
shows as four or more qubits that are all correlated with each other, with signs that g_j g_k can
have. Strong pairs enter the second test only, so that a few of them, or a triangle, pass neither.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array
from scipy.sparse.linalg import eigsh
from scipy.special import chdtrc, gammaincc, ndtri

from ghzsense.arrays import Bools, Floats
from ghzsense.stats.significance import POWER

# Any three correlations are g_j g_k for some g, up to a sign. Six are not, so four qubits test it.
FEWEST_QUBITS = 4
_FEW_QUBITS = 8
# Pairs beyond this |z| stay out of the eigenvalue, which costs 3% of a weak mode's signal.
_STRONG = 3.0
# Tracy-Widom's law as a shifted gamma distribution: Chiani, arXiv:1209.3394.
_SHAPE, _SCALE, _SHIFT = 46.446, 0.186054, 9.84801
# The level is shared out so: the eigenvalue, and each of the two ways to a chance clique.
_EIGENVALUE_PART, _CLIQUE_PART = 0.85, 0.05
# The mean of all pairs answers to any small bias and to a few weak pairs, so it gets next to none.
_MEAN_PART = 0.005
# Errors are taken to be understated by this factor at most. More scatter than that is signal.
_MOST_UNDERSTATED = 1.25
_MEDIAN_ABS_Z = 0.6745


class Scores(NamedTuple):
    """Symmetric z-scores, zero where there is none.

    Attributes:
        used: The pairs that count towards a weak mode.
        samples: At least this many independent samples lie behind each score.
    """

    z: Floats
    used: Bools
    samples: float


class ModeEvidence(NamedTuple):
    """A mode's pattern as a unit vector over the z-scores, and its p-value."""

    direction: Floats
    p_value: float


def top_eigenpair(matrix: Floats) -> tuple[float, Floats]:
    """The largest eigenvalue and its vector. Lanczos' method is the faster above 100 rows."""
    if len(matrix) <= 100 or not matrix.any():
        values, vectors = np.linalg.eigh(matrix)
    else:
        start = np.cos(np.arange(len(matrix)) ** 2).astype(matrix.dtype)  # fixed, and generic
        values, vectors = eigsh(matrix, 1, which="LA", v0=start, tol=1e-3)
    return float(values[-1]), vectors[:, -1]


def eigenvalue_p_value(value: float, partners: int, skew: float = 0.0) -> float:
    """The chance of so large an eigenvalue, where each qubit has this many null scores.

    The edge of the noise lies at 2√n, less 1.5/√n for the empty diagonal. Covariances of K samples
    are not independent of each other, which moves it up by `skew` = n/√K (Marchenko and Pastur).
    """
    root = math.sqrt(partners)
    width = partners ** (-1 / 6) * (1 + skew / root) ** (4 / 3)
    beyond = (value - 2 * root + 1.5 / root - skew) / width
    return float(gammaincc(_SHAPE, max(beyond + _SHIFT, 0) / _SCALE))


def _weak(scores: Scores) -> Floats:
    return scores.z * (scores.used & (np.abs(scores.z) < _STRONG))


def _outlying_eigenvalue(scores: Scores, alpha: float) -> ModeEvidence | None:
    z, partners = _weak(scores), scores.used.sum(axis=1)
    most, level = int(partners.max()), _EIGENVALUE_PART * alpha
    if most < FEWEST_QUBITS - 1 or not z.any():
        return None
    value, vector = top_eigenpair(z)
    if eigenvalue_p_value(value, most) > level:
        return None
    # What the mode leaves shows the true errors of the qubits that carry it.
    left = (np.einsum("jk,jk->j", z, z) - value**2 * vector**2) / np.maximum(partners, 1)
    scale = math.sqrt(max(1.0, float(left @ vector**2)))
    p_value = eigenvalue_p_value(value / scale, most, most / math.sqrt(scores.samples))
    return ModeEvidence(vector, p_value) if p_value <= level else None


def _clique_threshold(qubits: int, samples: float, alpha: float) -> float:
    """The |z| at which chance seldom makes a clique of four, or adds a qubit to a true triangle."""
    level = _CLIQUE_PART * alpha
    chance = min((8 * level / math.comb(qubits, 4)) ** (1 / 6), (4 * level / qubits) ** (1 / 3))
    z = float(-ndtri(chance / 2))
    return z * (1 + z / math.sqrt(samples))  # few samples favour triangles of consistent signs


def _clique(scores: Scores, alpha: float) -> ModeEvidence | None:
    """The strong pairs that each lie in two triangles of such pairs, with consistent signs."""
    count, size = len(scores.z), np.abs(scores.z)
    sample = size[:: 1 + count // 100]
    if not sample.any():
        return None
    scale = np.clip(np.median(sample[sample > 0]) / _MEDIAN_ABS_Z, 1, _MOST_UNDERSTATED)
    strong = size > scale * _clique_threshold(count, scores.samples, alpha)
    signs = np.sign(scores.z) * strong
    sparse = count > 100 and strong.sum() < 40 * count
    graph = csr_array(signs) if sparse else signs
    edges = math.inf
    while 0 < (left := abs(graph).sum()) < 0.99 * edges:
        twice_triangles = abs(graph) * (abs(graph) @ abs(graph)) + graph * (graph @ graph)
        graph, edges = graph * (twice_triangles >= 4), left
    if not left:
        return None
    return ModeEvidence(top_eigenpair(graph.toarray() if sparse else graph)[1], alpha)


def find_mode(scores: Scores, alpha: float) -> ModeEvidence | None:
    """Evidence of a mode with any loadings, which noise gives with a chance of at most `alpha`."""
    return _clique(scores, alpha) or _outlying_eigenvalue(scores, alpha)


def find_even_mode(scores: Scores, alpha: float) -> float | None:
    """The p-value of a positive mean of all pairs, if it is significant.

    A field that all qubits feel alike shows here well before its loadings can be measured.
    """
    z, pairs = _weak(scores), scores.used.sum() / 2
    if pairs < math.comb(FEWEST_QUBITS, 2):
        return None
    mean = float(z.sum()) / 2 / pairs
    variance = max(1.0, float(np.einsum("jk,jk->", z, z)) / 2 / pairs - mean**2)
    # The sum of all covariances of K samples is χ² with K degrees of freedom.
    samples = max(scores.samples, 1.0)
    total = samples + mean * math.sqrt(2 * samples * pairs / variance)
    p_value = float(chdtrc(samples, max(total, 0.0))) / _MEAN_PART
    return p_value if p_value <= alpha else None


def detectable_share(precision: Floats, scores: Scores, alpha: float) -> float | None:
    """The share found nine times in ten, if all loadings have one size and any signs.

    Args:
        precision: The inverse error of each correlation, zero where there is none.
        scores: Which pairs count.
        alpha: The level of `find_mode`.
    """
    partners = scores.used.sum(axis=1)
    most, count = int(partners.max()), int((partners > 0).sum())
    if most < FEWEST_QUBITS - 1:
        return None
    skew, level = most / math.sqrt(scores.samples), _EIGENVALUE_PART * alpha
    if count <= _FEW_QUBITS:
        # Here a mode strong enough for the eigenvalue has strong pairs, so it takes a clique. Of
        # four qubits the worst pair decides, and of eight the median one.
        z = _MOST_UNDERSTATED * _clique_threshold(count, scores.samples, alpha)
        stderr = np.quantile(1 / precision[precision > 0], 1.5 - count / _FEW_QUBITS)
        return float((z + ndtri(POWER ** (1 / 6))) * stderr)
    needed = brentq(lambda x: eigenvalue_p_value(x, most, skew) - level, 0, 100 * (most + skew))
    # A signal θ gives the eigenvalue θ + n/θ, with a variance of 2 at most.
    needed += float(ndtri(POWER)) * math.sqrt(2)
    signal = (needed + math.sqrt(max(needed**2 - 4 * most, 0))) / 2
    # Strong pairs are left out, which costs small chips most. benchmarks/sources.py checks this.
    signal *= 1.05 + 3 / count
    return signal * count / float((precision * scores.used).sum())
