"""The paper's noiseless program, without its m × n² matrix."""

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.errors import InputError
from ghzsense.recovery.cone import psd_part, solve_in_cone
from ghzsense.recovery.inputs import Measurements
from ghzsense.recovery.projection import Projected, span
from ghzsense.recovery.pursuit import pursue
from ghzsense.recovery.result import Recovery, assemble, list_pairs, unmeasured_warnings
from ghzsense.recovery.sample_size import fewest_settings
from ghzsense.recovery.sensing import DecayMap, Indices
from ghzsense.stats.psd import make_psd

_PRECISION = 1e-6  # Misfits and entries below this part of the largest are rounding.
GOOD_GAP = 1e-5
_MOST_CVXPY_QUBITS = 48
_ADVICE = "If they were measured, give their errors as `stderr`; else check `r` and `diagonal`."


def recover_exact(data: Measurements) -> Recovery:
    """Minimise Σ_{j≠k} |W_jk| over positive semidefinite W that fit exact data."""
    sensing, size = DecayMap(data.r), float(np.linalg.norm(data.rates))
    own = 2 * data.r**2
    free = span(own if data.diagonal is None else own[:, :0])
    problem = Projected(sensing, np.ones(len(own)), free.basis)
    y = data.rates if data.diagonal is None else data.rates - own @ data.diagonal
    del own
    found = pursue(problem, problem.residual(y), rounding=1e-12 * size)
    if found.misfit > _PRECISION * size:
        raise InputError(f"The data are infeasible: no matrix gives exactly these rates. {_ADVICE}")
    diagonal = data.diagonal
    if diagonal is None:
        diagonal = free.inverse @ ((y - sensing.columns(found.support) @ found.values) @ free.basis)
    matrix = assemble(diagonal, sensing.pairs(found.support), found.values)
    # Data that fit only to their rounding leave a problem with nothing to optimise.
    gap = found.gap if found.misfit <= 1e-9 * size else 0.0
    repaired = make_psd(matrix)
    if repaired is matrix or np.abs(repaired - matrix).max() <= 1e-9 * diagonal.max():
        return describe_exact(data, repaired, gap, problem)
    # The rates of this matrix are the data, less any rounding that would make them infeasible.
    matrix, gap = _within_cone(data, matrix)
    return describe_exact(data, matrix, gap, problem)


def _within_cone(data: Measurements, start: Floats) -> tuple[Floats, float]:
    r = data.r if data.diagonal is None else np.vstack([data.r, np.eye(len(start))])
    rates = 2 * np.einsum("ij,ij->i", r @ start, r)
    found = solve_in_cone(r, rates, start)
    if found.infeasible or rates.min() < -_PRECISION * np.abs(rates).max():
        raise InputError(
            f"The data are infeasible: no positive semidefinite matrix gives these rates. {_ADVICE}"
        )
    if found.gap > GOOD_GAP and len(start) <= _MOST_CVXPY_QUBITS:
        # Splitting crawls where the feasible set barely touches the cone; interior points cope.
        from ghzsense.recovery import programs

        unit = np.abs(start).max()
        optimum = programs.noiseless(r, rates / unit, None, solver="CLARABEL")
        # Clarabel's own limits on the gap, for a full and for a reduced solution.
        return psd_part(optimum.matrix * unit), 1e-8 if optimum.accurate else 5e-5
    return psd_part(found.matrix), found.gap


def _doubts(problem: Projected, support: Indices) -> tuple[int, bool]:
    """Count the unmeasured pairs, and say whether another list is likely to fit as well."""
    rng = np.random.default_rng(0)
    fitted = span(problem.columns(support))
    probe = rng.standard_normal(len(problem.weights))
    # A column inside a span is orthogonal to whatever lies outside it.
    inside = np.abs(problem.without(fitted.basis).adjoint(probe)) < 1e-9
    inside[support] = False
    if not inside.any():
        unmeasured, rivals = 0, False
    else:
        unmeasured = int(np.count_nonzero(np.abs(problem.adjoint(probe)) < 1e-9))
        rivals = int(inside.sum()) > unmeasured
    crowded = problem.dof < problem.size - unmeasured and len(support) > problem.dof / 2
    return unmeasured, bool(rivals or crowded or not fitted.estimable.all())


def describe_exact(
    data: Measurements, matrix: Floats, gap: float | None, problem: Projected | None = None
) -> Recovery:
    """List the pairs of a minimiser, unless the settings are too few to single it out."""
    if problem is None:
        free = span(2 * data.r**2 if data.diagonal is None else data.r[:, :0])
        problem = Projected(DecayMap(data.r), np.ones(len(data.r)), free.basis)
    root = np.sqrt(np.maximum(matrix.diagonal(), 1e-6 * matrix.diagonal().max()))
    clear = np.abs(matrix) > 10 * _PRECISION * np.outer(root, root)
    j, k = np.nonzero(np.triu(clear, 1))
    support = j * (2 * len(matrix) - j - 1) // 2 + k - j - 1
    unmeasured, doubtful = _doubts(problem, support)
    thin = problem.dof < min(problem.size - unmeasured, fewest_settings(len(j), problem.size))
    warnings = unmeasured_warnings(unmeasured)
    if data.diagonal is None and problem.basis.shape[1] < len(matrix):
        doubtful = True
        warnings.append("The settings do not fix the diagonal. Give `diagonal`, or add settings.")
    elif doubtful:
        warnings.append(
            "The settings are too few for this noise, or it is not sparse: the matrix fits the "
            "rates, but so do others, and no pair is listed. Add settings. If the rates were "
            "measured or rounded, give their errors as `stderr`."
        )
    elif thin:
        warnings.append(
            "The settings are too few to be sure of this answer: with so few, a wrong list of "
            "pairs can fit exactly by coincidence. Add settings."
        )
    if gap is not None and gap > GOOD_GAP:
        warnings.append(f"The solver stopped short of the minimum, at a relative gap of {gap:.1e}.")
    return Recovery(
        matrix=matrix,
        pairs=[] if doubtful else list_pairs(matrix, (j, k)),
        warnings=warnings,
        verdict="too_few_settings" if doubtful or thin else "ok",
        gap=gap,
    )
