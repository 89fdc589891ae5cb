"""Basis pursuit, min ‖x‖₁ with ‖Ax − y‖ ≤ radius, as a short sequence of LASSO solves."""

from dataclasses import dataclass

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.recovery.lasso import solve_lasso, zero_solution
from ghzsense.recovery.projection import remove, span
from ghzsense.recovery.sensing import Indices, Linear

EXACT = 1e-9
"""A misfit below this part of the data's length is rounding."""

_MOST_SOLVES = 60
_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Pursuit:
    """A sparse x, its misfit ‖Ax − y‖, and how far its norm may lie above the least, relatively.

    If no x comes within the radius, this is the closest, and `misfit` shows it.
    """

    support: Indices
    values: Floats
    misfit: float
    gap: float


def pursue(sensing: Linear, y: Floats, radius: float = 0.0, *, rounding: float = 0.0) -> Pursuit:
    """Minimise ‖x‖₁ subject to ‖Ax − y‖ ≤ radius, overlooking a further misfit of `rounding`.

    On a fixed support the LASSO's solution is linear in the penalty, so each solve tells which
    penalty would meet the radius. Its residual is a dual point, which bounds the least norm.
    """
    length = float(np.linalg.norm(y))
    best = Pursuit(np.empty(0, dtype=np.intp), np.empty(0), length, 0.0)
    allowed = radius + max(rounding, EXACT * length)
    if length <= allowed or not sensing.size:
        return best
    solution = zero_solution(sensing, y)
    steepest = np.abs(solution.slope).max()
    if not steepest:
        return best
    low, high = 0.0, steepest
    penalty = steepest * (radius / length / 2 if radius else 1e-5)
    for _ in range(_MOST_SOLVES):
        solution = solve_lasso(sensing, y, penalty, start=solution, tolerance=_TOLERANCE / 10)
        fitted = span(sensing.columns(solution.support))
        outside = remove(fitted.basis, remove(fitted.basis, y))
        pull = np.sign(solution.values) @ fitted.inverse
        room = radius**2 - outside @ outside
        wanted = np.sqrt(room / (pull @ pull)) if room > 0 and len(pull) else 0.0
        values = fitted.inverse @ (y @ fitted.basis - wanted * pull)
        misfit = float(np.sqrt(outside @ outside + wanted**2 * (pull @ pull)))
        residual, norm = solution.residual, np.abs(values).sum()
        slope = np.abs(solution.slope).max()
        bound = (y @ residual - radius * np.linalg.norm(residual)) / slope if slope else 0.0
        gap = float(max(1 - bound / norm, 0)) if norm else 0.0
        kept = np.abs(values) > EXACT * np.abs(values).max(initial=0)
        found = Pursuit(solution.support[kept], values[kept], misfit, gap)
        if misfit > allowed:
            best = found if misfit < best.misfit else best
        elif gap <= _TOLERANCE:
            return found
        elif best.misfit > allowed or gap < best.gap:
            best = found
        if np.linalg.norm(residual) > radius:
            high = penalty
        else:
            low = penalty
        if high < 1e-10 * steepest:
            break
        penalty = wanted if low < wanted < high else np.sqrt(low * high) if low else high / 30
    return best
