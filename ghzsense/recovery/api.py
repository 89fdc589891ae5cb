"""`recover`: from decay rates to the dephasing matrix."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ghzsense.arrays import Floats
from ghzsense.errors import InputError
from ghzsense.recovery.cone import psd_part
from ghzsense.recovery.exact import GOOD_GAP, describe_exact, recover_exact
from ghzsense.recovery.inputs import Measurements, check
from ghzsense.recovery.noisy import recover_noisy
from ghzsense.recovery.pursuit import pursue
from ghzsense.recovery.result import Recovery, assemble, list_pairs
from ghzsense.recovery.sensing import DecayMap
from ghzsense.stats.significance import DEFAULT_ALPHA, threshold

METHODS = (
    "default",
    "noiseless",
    "simultaneous",
    "sequential",
    "unconstrained",
    "pursuit",
    "lasso",
)
"""The default, then the paper's programs. CVXPY solves all of those but "pursuit"."""


def recover(
    r: ArrayLike,
    rates: ArrayLike,
    diagonal: ArrayLike | None = None,
    stderr: ArrayLike | None = None,
    *,
    diagonal_stderr: ArrayLike | None = None,
    method: str = "default",
    alpha: float = DEFAULT_ALPHA,
) -> Recovery:
    """Recover a matrix C with few off-diagonal entries from rates Γ = 2 rᵀCr.

    Args:
        r: m × n, with entries -1, 0 and 1: each setting's b − a.
        rates: The m decay rates, in any unit. The result has the same unit.
        diagonal: The n values c_jj = 1/(2 T2). Without it they are fitted, which takes n more
            settings.
        stderr: The rates' standard errors, or one for all. Without it the rates are exact, and
            the paper's noiseless program is solved.
        diagonal_stderr: The diagonal's standard errors. Without it the diagonal is exact.
        method: One of `METHODS`. The paper's programs give the matrix and the pairs' values;
            the errors, and which pairs are significant, are always the default's.
        alpha: The level of the test: about this share of runs list a pair that is not there.

    Returns:
        The matrix, its significant pairs, and a verdict on whether that list is the whole answer.

    Raises:
        InputError: If the arrays do not fit together, or no matrix gives the exact rates.

    >>> r = np.random.default_rng(0).integers(-1, 2, (20, 8))
    >>> c = np.eye(8)
    >>> c[2, 5] = c[5, 2] = 0.3
    >>> (pair,) = recover(r, 2 * ((r @ c) * r).sum(axis=1), np.diag(c)).pairs
    >>> pair.qubits, round(pair.value, 6)
    ((2, 5), 0.3)
    """
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}. Choose from {', '.join(METHODS)}.")
    threshold(alpha, 1)
    data = check(r, rates, diagonal, stderr, diagonal_stderr)
    if method != "default":
        return _recover_by_program(data, method, alpha)
    if data.stderr is None:
        return recover_exact(data)
    return recover_noisy(data, data.stderr, alpha)


def _recover_by_program(data: Measurements, method: str, alpha: float) -> Recovery:
    matrix, accurate = _basis_pursuit(data) if method == "pursuit" else _run_program(data, method)
    if data.stderr is None:
        found = describe_exact(data, matrix, None)
    else:
        found = recover_noisy(data, data.stderr, alpha)
        kept = [p for p in found.pairs if abs(matrix[p.qubits]) > 1e-3 * abs(p.value)]
        j, k = np.array([p.qubits for p in kept], dtype=np.intp).reshape(-1, 2).T
        errors, p_values = np.array([p.stderr for p in kept]), np.array([p.p_value for p in kept])
        if lost := len(found.pairs) - len(kept):
            found.warnings.append(
                f"The {method} program, with the paper's worst-case bounds, shrinks {lost} of "
                f"{len(found.pairs)} significant pairs to zero. The default method keeps them."
            )
        found = replace(found, matrix=matrix, pairs=list_pairs(matrix, (j, k), errors, p_values))
    if not accurate:
        found.warnings.append(
            "The solver stopped short of full accuracy, so the matrix is approximate."
        )
    return found


def _basis_pursuit(data: Measurements) -> tuple[Floats, bool]:
    """The program of the paper's numerical studies: a known diagonal, and no cone constraint."""
    if data.diagonal is None:
        raise InputError("The pursuit program needs `diagonal`.")
    own, sensing = 2 * data.r**2, DecayMap(data.r)
    variance = 0.0 if data.stderr is None else data.stderr @ data.stderr
    if data.diagonal_stderr is not None:
        variance += (own**2 @ data.diagonal_stderr**2).sum()
    found = pursue(sensing, data.rates - own @ data.diagonal, float(variance**0.5))
    matrix = assemble(data.diagonal, sensing.pairs(found.support), found.values)
    return psd_part(matrix), found.gap <= GOOD_GAP


def _relative(errors: Floats | None, values: Floats | None) -> float:
    if errors is None or values is None:
        return 0.0
    return float(np.linalg.norm(errors)) / max(float(np.linalg.norm(values)), 1e-300)


def _run_program(data: Measurements, method: str) -> tuple[Floats, bool]:
    from ghzsense.recovery import programs

    if data.r.shape[1] < 2:
        raise InputError(f"The {method} program needs two qubits or more.")
    if method == "lasso" and data.stderr is None:
        raise InputError("The lasso program sets its λ from the errors: give `stderr`.")
    delta_1 = _relative(data.diagonal_stderr, data.diagonal)
    delta_2 = _relative(data.stderr, data.rates)
    # CVXPY's tolerances are absolute, so it is given entries of about one.
    unit = float(np.abs(data.rates).sum() / np.abs(data.r).sum() / 2) or 1.0
    r, h = data.r, data.rates / unit
    g = None if data.diagonal is None else data.diagonal / unit
    if method == "noiseless":
        optimum = programs.noiseless(r, h, g)
    elif g is None:
        raise InputError(f"The {method} program needs `diagonal`.")
    elif method == "lasso":
        optimum = programs.lasso(r, h, g, programs.penalty(g, h, delta_1, delta_2))
    else:
        radii = programs.epsilon(g, delta_1), programs.epsilon(h, delta_2)
        optimum = getattr(programs, method)(r, h, g, *radii)
    return psd_part(optimum.matrix * unit), optimum.accurate
