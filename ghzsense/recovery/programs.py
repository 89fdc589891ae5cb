"""The paper's programs as it states them, in CVXPY, and its rules for ε₁, ε₂ and λ.

The notation is the paper's: g is the measured diagonal, h the measured rates, and Φ(W) the
vector of 2 rᵀWr. These build the m × n² matrix, so they suit about a hundred qubits at most.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ghzsense.arrays import Floats
from ghzsense.errors import InputError
from ghzsense.recovery.cone import psd_part

_MOST_INTERIOR_POINT_QUBITS = 24
# The paper leaves its constants open. Gaussian errors in ten or more values stay within this τ at
# least 98 times in 100, and ½ suits them for both constants of λ.
_TAU, _C = 1.5, 0.5


@dataclass(frozen=True, eq=False)
class Optimum:
    """A program's minimiser and least value. `accurate` is false if the solver stopped short."""

    matrix: Floats
    objective: float
    accurate: bool


def epsilon(measured: Floats, delta: float) -> float:
    """Return ε = τδ/(1 − τδ) ‖measured‖₂, for values with relative error δ.

    This is ε₁ for g and ε₂ for h.
    """
    return _widened(delta, _TAU) * _TAU * float(np.linalg.norm(measured))


def penalty(g: Floats, h: Floats, delta_1: float, delta_2: float) -> float:
    """Return the paper's λ."""
    n, m = len(g), len(h)
    epsilon_1 = _widened(delta_1, 2 * math.sqrt(math.log(n) / _C)) * np.abs(g).max()
    epsilon_2 = _widened(delta_2, 2 * math.sqrt(math.log(m) / _C)) * np.abs(h).max()
    noise = epsilon_1 * 4 * math.sqrt(m * n) + epsilon_2
    return float(noise * 4 * math.sqrt(m) * (1 + math.sqrt(2)) * math.sqrt(math.log(n) / _C))


def _widened(delta: float, factor: float) -> float:
    if factor * delta >= 1:
        raise InputError(
            f"The paper's rules need relative errors well below {1 / factor:.0%}, but these are "
            f"{delta:.0%}. Use the default method, or take more shots."
        )
    return delta / (1 - factor * delta)


def _phi(r: Floats, w: cp.Expression) -> cp.Expression:
    rows = [sparse.csr_array(2.0 * np.outer(row, row).reshape(1, -1)) for row in r]
    return sparse.vstack(rows) @ cp.vec(w, order="F")


def _variable(r: Floats) -> tuple[cp.Variable, cp.Expression]:
    """Return a symmetric W and Σ_{i≠j} |W_ij|."""
    w = cp.Variable((r.shape[1],) * 2, symmetric=True)
    return w, 2 * cp.norm1(cp.upper_tri(w))


def _within(difference: cp.Expression, radius: float) -> cp.Constraint:
    return cp.norm(difference, 2) <= radius if radius else difference == 0


def _solve(
    w: cp.Variable, objective: cp.Expression, constraints: list[Any], options: dict[str, Any]
) -> Optimum:
    if not options:
        small = w.shape[0] <= _MOST_INTERIOR_POINT_QUBITS
        options = {"solver": cp.CLARABEL} if small else {"solver": cp.SCS, "eps": 1e-7}
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # `accurate` says so.
        try:
            problem.solve(**options)
        except cp.SolverError as error:
            raise InputError(f"CVXPY could not solve this program: {error}") from error
    if w.value is None:
        raise InputError(
            "The data are infeasible: no matrix that this program allows fits the rates and the "
            "diagonal. If they were measured, give their errors and use the default method."
        )
    return Optimum(np.array(w.value), float(problem.value), problem.status == cp.OPTIMAL)


def noiseless(r: Floats, h: Floats, g: Floats | None, **options: Any) -> Optimum:
    """Minimise Σ_{i≠j} |W_ij| with diag W = g, Φ(W) = h and W ⪰ 0. `options` go to CVXPY."""
    return simultaneous(r, h, g, 0.0, 0.0, **options)


def simultaneous(
    r: Floats, h: Floats, g: Floats | None, epsilon_1: float, epsilon_2: float, **options: Any
) -> Optimum:
    """Minimise Σ_{i≠j} |W_ij| with ‖diag W − g‖ ≤ ε₁, ‖Φ(W) − h‖ ≤ ε₂ and W ⪰ 0."""
    w, norm = _variable(r)
    constraints = [_within(_phi(r, w) - h, epsilon_2), w >> 0]
    if g is not None:
        constraints.append(_within(cp.diag(w) - g, epsilon_1))
    return _solve(w, norm, constraints, options)


def _sequential(
    r: Floats, h: Floats, g: Floats, epsilon_1: float, epsilon_2: float
) -> tuple[cp.Variable, cp.Expression, list[Any]]:
    w, norm = _variable(r)
    radius = epsilon_2 + epsilon_1 * math.sqrt(r.size)
    return w, norm, [cp.diag(w) == g, _within(_phi(r, w) - h, radius)]


def sequential(
    r: Floats, h: Floats, g: Floats, epsilon_1: float, epsilon_2: float, **options: Any
) -> Optimum:
    """Minimise Σ_{i≠j} |W_ij| with diag W = g, ‖Φ(W) − h‖ ≤ ε₂ + ε₁√(mn) and d(W, K₊) ≤ ε₁.

    The matrix returned is W with its negative eigenvalues cut.
    """
    w, norm, constraints = _sequential(r, h, g, epsilon_1, epsilon_2)
    near = cp.Variable(w.shape, PSD=True)
    constraints.append(_within(cp.vec(w - near, order="F"), epsilon_1))
    return _projected(_solve(w, norm, constraints, options))


def unconstrained(
    r: Floats, h: Floats, g: Floats, epsilon_1: float, epsilon_2: float, **options: Any
) -> Optimum:
    """Solve the sequential program without its cone constraint, then project on the cone."""
    return _projected(_solve(*_sequential(r, h, g, epsilon_1, epsilon_2), options))


def lasso(r: Floats, h: Floats, g: Floats, weight: float, **options: Any) -> Optimum:
    """Minimise ½‖Φ(W) − h‖² + λ Σ_{i<j} |W_ij| with diag W = g, then project on the cone."""
    w, norm = _variable(r)
    objective = cp.sum_squares(_phi(r, w) - h) / 2 + weight * norm / 2
    return _projected(_solve(w, objective, [cp.diag(w) == g], options))


def _projected(optimum: Optimum) -> Optimum:
    return Optimum(psd_part(optimum.matrix), optimum.objective, optimum.accurate)
