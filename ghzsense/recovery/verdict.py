"""Whether a short list of terms describes the data."""

import math

import numpy as np

from ghzsense.arrays import Bools, Floats
from ghzsense.model.estimate import Verdict
from ghzsense.recovery.dispersion import Dispersion
from ghzsense.recovery.projection import remove
from ghzsense.recovery.sample_size import fewest_settings, settings_needed
from ghzsense.recovery.sensing import Indices
from ghzsense.recovery.stepwise import Stepwise, Subset

MOST_INFLATION = 2.0
"""Beyond this a list no longer explains the data: three quarters of the residual are signal."""

# Each of these is how often a sound list is withdrawn, which must be rare beside `alpha`.
_MISFIT_LEVEL, _FIELD_LEVEL = 1e-3, 1e-4
MAD_TO_SIGMA = 1.4826  # for Gaussian values
# One Gaussian row in 1.7 million lies so far out. The median of 20 rows fixes their σ to 26%.
_OUTLIER_SIGMAS, _FEWEST_ROWS = 5, 20
# More outliers than one in so many rows are no accident, but a sign of a wrong model.
_ROWS_PER_OUTLIER = 30


def _unexplained(dispersion: Dispersion) -> bool:
    return dispersion.inflation > MOST_INFLATION and dispersion.p_value < _MISFIT_LEVEL


def _shared_field(search: Stepwise, model: Subset) -> bool:
    """Whether one term common to all pairs explains most of the excess χ²."""
    problem = search.problem
    raw = problem.sensing.shared() * problem.weights
    column = remove(model.basis, problem.residual(raw))
    dof = problem.dof - len(model.terms) - 1
    if dof < 1 or column @ column <= 1e-12 * (raw @ raw):
        return False
    chi2 = model.residual @ model.residual
    gain = (model.residual @ column) ** 2 / (column @ column)
    chance = Dispersion(max(chi2 - gain, 0) / dof, dof).p_values(np.sqrt([gain]), 1)[0]
    return bool(chance < _FIELD_LEVEL and gain > (chi2 - dof) / 2)


def judge(search: Stepwise, model: Subset) -> Verdict:
    """Judge the model that the search ended with."""
    size, dof = search.problem.size, search.problem.dof
    if _shared_field(search, model):
        return "not_sparse"
    if _unexplained(model.dispersion):
        qubits = math.isqrt(2 * size) + 1
        ample = dof >= settings_needed(qubits, qubits, unknowns=size)
        return "not_sparse" if ample else "too_few_settings"
    return "ok" if dof >= fewest_settings(len(model.terms), size) else "too_few_settings"


def outlying_rows(residuals: Floats, counted: Bools, dof: int) -> Indices:
    """Return the rows that lie far outside the spread of all others, if they are very few."""
    if min(dof, int(counted.sum())) < _FEWEST_ROWS:
        return np.empty(0, dtype=np.intp)
    sizes = np.abs(residuals) * counted
    sigma = max(MAD_TO_SIGMA * float(np.median(sizes[counted])), 1)
    far = np.flatnonzero(sizes > _OUTLIER_SIGMAS * sigma)
    return far if len(far) <= 1 + dof // _ROWS_PER_OUTLIER else far[:0]
