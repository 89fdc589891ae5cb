"""Whether a short list of terms describes the data."""

import math

import numpy as np

from ghzsense.arrays import Bools, Floats
from ghzsense.recovery.projection import remove
from ghzsense.recovery.result import Verdict
from ghzsense.recovery.scatter import Scatter
from ghzsense.recovery.search import Model, Search
from ghzsense.recovery.sensing import Indices
from ghzsense.recovery.threshold import fewest_settings, settings_needed

MOST_INFLATION = 2.0
"""Beyond this much scatter, over the stated errors, a list no longer explains the data."""


def _unexplained(scatter: Scatter) -> bool:
    return scatter.inflation > MOST_INFLATION and scatter.p_value < 1e-3


def _shared_field(search: Search, model: Model) -> bool:
    """Whether one term common to all pairs explains most of the excess scatter."""
    problem = search.problem
    raw = problem.sensing.shared() * problem.weights
    column = remove(model.basis, problem.residual(raw))
    dof = problem.dof - len(model.terms) - 1
    if dof < 1 or column @ column <= 1e-12 * (raw @ raw):
        return False
    chi2 = model.residual @ model.residual
    gain = (model.residual @ column) ** 2 / (column @ column)
    chance = Scatter(max(chi2 - gain, 0) / dof, dof).p_values(np.sqrt([gain]), 1)[0]
    return bool(chance < 1e-4 and gain > (chi2 - dof) / 2)


def judge(search: Search, model: Model) -> Verdict:
    """Judge the model that the search ended with."""
    size, dof = search.problem.size, search.problem.dof
    if _shared_field(search, model):
        return "not_sparse"
    if _unexplained(model.scatter):
        qubits = math.isqrt(2 * size) + 1
        ample = dof >= settings_needed(qubits, qubits, unknowns=size)
        return "not_sparse" if ample else "too_few_settings"
    return "ok" if dof >= fewest_settings(len(model.terms), size) else "too_few_settings"


def wild_rows(residuals: Floats, counted: Bools, dof: int) -> Indices:
    """Return the rows that lie far outside the scatter of all others, if they are very few."""
    if min(dof, int(counted.sum())) < 20:
        return np.empty(0, dtype=np.intp)
    sizes = np.abs(residuals) * counted
    scatter = max(1.48 * float(np.median(sizes[counted])), 1)
    wild = np.flatnonzero(sizes > 5 * scatter)
    return wild if len(wild) <= 1 + dof // 30 else wild[:0]
