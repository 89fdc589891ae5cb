"""The working-set LASSO: exact solves on a few columns, and one adjoint to find the next few."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpstrf
from scipy.optimize import nnls

from ghzsense.arrays import Floats
from ghzsense.recovery.sensing import Indices, Linear

_FEWEST_NEW = 32


@dataclass(frozen=True, eq=False)
class Solution:
    """A sparse x with its residual y − Ax, the slope Aᵀ(y − Ax), and its relative duality gap."""

    support: Indices
    values: Floats
    residual: Floats
    slope: Floats
    gap: float


def zero_solution(sensing: Linear, y: Floats) -> Solution:
    """Return x = 0, from which a solve starts."""
    return Solution(np.empty(0, dtype=np.intp), np.empty(0), y, sensing.adjoint(y), np.inf)


def largest(scores: Floats, count: int) -> Indices:
    """Return the places of the `count` largest scores, in no order."""
    if count >= len(scores):
        return np.arange(len(scores))
    return np.argpartition(scores, -count)[-count:]


def _solve_nonnegative(columns: Floats, y: Floats, penalty: float) -> Floats:
    """Minimise ½‖Ax − y‖² + penalty Σx over x ≥ 0.

    The dual projects y on a polytope, which is one non-negative least-squares problem (Lawson
    and Hanson, chapter 23). That is exact, and indifferent to repeated or surplus columns.
    """
    rows, count = columns.shape
    length = np.linalg.norm(y)
    norms = np.linalg.norm(columns, axis=0)
    norms[norms == 0] = 1
    unit = columns / norms
    gain = (y @ unit - penalty / norms) / length
    if rows > 1.5 * count:
        # Only AᵀA matters, so its Cholesky factor can stand in for A.
        factor, order, rank, _ = dpstrf(unit.T @ unit)
        unit = np.triu(factor[:rank])[:, np.argsort(order)]
    target = np.zeros(len(unit) + 1)
    target[-1] = 1
    weights, _ = nnls(np.vstack([unit, gain]), target, maxiter=100 * count)
    return weights * length / (norms * (1 - gain @ weights))


def _gap(
    values: Floats, residual: Floats, fitted: Floats, steepest: float, penalty: float
) -> float:
    shrink = penalty / max(steepest, penalty)
    norm, misfit = penalty * np.abs(values).sum(), residual @ residual / 2
    # Primal less dual, arranged so that the large terms cancel exactly.
    gap = (1 - shrink) ** 2 * misfit + norm - shrink * (fitted @ residual)
    return float(max(gap, 0) / (misfit + norm)) if misfit + norm else 0.0


def solve_lasso(
    sensing: Linear,
    y: Floats,
    penalty: float,
    *,
    start: Solution | None = None,
    tolerance: float = 1e-7,
    rounds: int = 500,
) -> Solution:
    """Minimise ½‖Ax − y‖² + penalty ‖x‖₁, with one adjoint a round.

    It stops when the relative gap is within `tolerance`, when rounding error ends all progress,
    or after `rounds`. The caller must read `.gap`.
    """
    now = start or zero_solution(sensing, y)
    support, values, residual, slope = now.support, now.values, now.residual, now.slope
    stalled, seen = False, support
    for done in range(rounds + 1):
        scores = np.abs(slope)
        gap = _gap(values, residual, y - residual, scores.max(initial=0), penalty)
        if gap <= tolerance or stalled or done == rounds:
            break
        scores[support] = 0
        new = largest(scores, max(_FEWEST_NEW, len(y) // 12, 2 * len(support)))
        # Columns that were tried and nearly bind stay on, or the residual zigzags between them.
        new = np.union1d(new, seen[largest(scores[seen], 1 + 2 * len(support))])
        new = new[scores[new] > penalty / 2]
        seen = np.union1d(seen, new)
        # Each column enters with one sign. If it wants the other, the next round offers that.
        working = np.concatenate([support, new])
        signs = np.sign(np.concatenate([values, slope[new]]))
        columns = sensing.columns(working) * signs
        sizes = _solve_nonnegative(columns, y, penalty)
        kept = sizes > 0
        stalled = done > 0 and np.array_equal(working[kept], support)
        support, values = working[kept], (signs * sizes)[kept]
        residual = y - columns @ sizes
        slope = sensing.adjoint(residual)
    return Solution(support, values, residual, slope, gap)
