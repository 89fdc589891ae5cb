"""The default fit of measured data: which unknowns are there, how large, and how sure."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtri

from ghzsense.arrays import Floats, Ints
from ghzsense.errors import InputError
from ghzsense.model.estimate import Verdict
from ghzsense.recovery.dispersion import Dispersion
from ghzsense.recovery.projection import reciprocal, span
from ghzsense.recovery.refit import Refit, WeightedRows, refit
from ghzsense.recovery.sensing import Indices, Sensing
from ghzsense.recovery.stepwise import Stepwise
from ghzsense.recovery.verdict import MOST_INFLATION, judge, outlying_rows
from ghzsense.stats.significance import DEFAULT_ALPHA, POWER, family_p_value, threshold

# Under a bad verdict the residuals are not Gaussian, so the level shrinks by this factor, which
# moves the threshold for 16 qubits from 3.8 to 5.6 errors. With too few settings it leaves a
# false pair in 4 runs of 600, against 9 (benchmarks/significance.py --without strict-level).
_BAD_VERDICT_LEVEL = 1e-4
# The most unknowns to fit all at once, in a time that grows as their cube: the pairs of 65 qubits.
_MOST_DENSE = 2100
# No row may have more than three times the influence of the one at the upper quartile, or of the
# 30th: a variance needs some 30 terms for Student's threshold to near the normal one.
# Without the cap, 18% of runs with uneven errors and weak pairs lose their list, against 0.3%
# (benchmarks/significance.py --without influence-cap).
_INFLUENCE_CAP, _INFLUENTIAL_ROWS = 3, 30
# Levels of the χ² test of the stated errors. Each is how often a sound fit gets treated otherwise.
_USE_STUDENT = 0.05  # the fit of all unknowns loses a little power
_KEEP_CAPS = 0.02  # the values lose a little precision
_WIDEN_ERRORS = 0.003  # the reported errors take the conservative dispersion
_MISFIT = 1e-3  # outliers, or terms that hide in the residuals, are looked for
# Errors 10% larger cost a fifth more shots, which is a fair price for assuming no sparsity.
_AS_SHARP = 1.1
# Outliers explain a misfit if the rest then fit: the 99.9th percentile of √(χ²/dof) at 50 dof.
_CLEAN_INFLATION = 1.3


@dataclass(frozen=True, eq=False)
class SparseFit:
    """The significant unknowns, in rising order of index, and the quality of the fit.

    Every error already includes `inflation`, the root of the overdispersion.
    `limit_stderr` is the error that each unknown has, or would have if added to the model, and
    a value must lie `threshold` such errors from zero to count. Errors are infinite for what
    the rows do not measure. `ambiguous` unknowns are significant but unreported, since another
    could stand in for each. `outliers` are rows left out because they alone spoil the fit.
    Unless the `verdict` is "ok", `support` is incomplete, and holds only what stands far above
    the doubt. `estimates` has the value of every unknown in the model, significant or not.
    """

    support: Indices
    values: Floats
    stderr: Floats
    p_values: Floats
    free_values: Floats = field(repr=False)
    free_stderr: Floats = field(repr=False)
    predicted: Floats = field(repr=False)
    chi2: float
    dof: int
    inflation: float
    limit_stderr: Floats = field(repr=False)
    verdict: Verdict
    threshold: float
    ambiguous: Indices
    estimates: dict[int, float] = field(repr=False)
    outliers: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))

    @property
    def poor(self) -> bool:
        """Whether to warn of the wider errors, which one sound fit in 500 earns by chance."""
        return self.inflation > _AS_SHARP and chdtrc(self.dof, self.chi2) < 1 / 500

    @property
    def limits(self) -> Floats:
        """The smallest value of each unknown that would be found nine times in ten."""
        return (self.threshold + float(ndtri(POWER))) * self.limit_stderr


def _cap_influence(weights: Floats, row_norms: Floats) -> Floats:
    """Cap the weights, so that a few very precise rows cannot choose the model alone."""
    influence = row_norms * weights**2
    ranked = np.sort(influence[influence > 0])[::-1]
    if not len(ranked):
        return weights
    cap = _INFLUENCE_CAP * ranked[min(len(ranked) // 4, _INFLUENTIAL_ROWS)]
    return weights * np.sqrt(cap / np.maximum(influence, cap))


def _report(
    data: WeightedRows,
    terms: Indices,
    fit: Refit,
    *,
    p_values: Floats,
    level: float,
    inflation: float,
    limit_stderr: Floats,
    verdict: Verdict,
    sigmas: float,
    ambiguous: Indices,
) -> SparseFit:
    fitted = np.concatenate([data.forced, terms])
    free = len(fit.values) - len(fitted)
    shown = np.flatnonzero((p_values < level) & ~np.isin(fitted, ambiguous))
    shown = shown[np.argsort(fitted[shown])]
    return SparseFit(
        support=fitted[shown],
        values=fit.values[free:][shown],
        stderr=inflation * fit.stderr[free:][shown],
        p_values=p_values[shown],
        free_values=fit.values[:free],
        free_stderr=inflation * fit.stderr[:free],
        predicted=fit.predicted,
        chi2=fit.chi2,
        dof=fit.rest.dof,
        inflation=inflation,
        limit_stderr=limit_stderr,
        verdict=verdict,
        threshold=sigmas,
        ambiguous=np.sort(ambiguous),
        estimates=dict(zip(fitted.tolist(), fit.values[free:].tolist(), strict=True)),
    )


def _fit_few(data: WeightedRows, weights: Floats, alpha: float) -> SparseFit:
    """Select under the capped weights of `data`, and refit under the true ones if they hold."""
    search = Stepwise(data.problem, data.values * data.weights, alpha)
    model = search.run()
    verdict = judge(search, model)
    level = alpha if verdict == "ok" else alpha * _BAD_VERDICT_LEVEL
    fit = refit(data, model.terms)
    fitted = np.concatenate([data.forced, model.terms])
    own = slice(len(fit.values) - len(fitted), None)
    conservative = fit.dispersion.conservative()
    p_values = conservative.p_values(fit.values[own] / fit.stderr[own], search.tests)
    doubts = np.where(search.ambiguous(model), p_values[len(data.forced) :], 1)
    ambiguous = model.terms[doubts < alpha]
    # A marginal term with a rival wants more shots. A clear one wants more settings.
    if verdict == "ok" and (doubts < alpha * _BAD_VERDICT_LEVEL).any():
        verdict = "too_few_settings"
    limit_stderr = reciprocal(fit.rest.lengths(), of_zero=np.inf)
    limit_stderr[fitted] = fit.stderr[own]
    inflation = (
        conservative if fit.dispersion.p_value < _WIDEN_ERRORS else fit.dispersion
    ).inflation
    limit_stderr *= inflation
    sigmas = conservative.threshold(level, search.tests) * conservative.inflation / inflation
    if not np.array_equal(weights, data.weights):
        sharper = refit(data.reweighed(weights), model.terms)
        if min(sharper.pearson.p_value, fit.dispersion.p_value) > _KEEP_CAPS:
            fit = sharper
    chi2 = float(np.sum((weights * (data.values - fit.predicted)) ** 2))
    return _report(
        data,
        model.terms,
        replace(fit, chi2=chi2),
        p_values=p_values,
        level=level,
        inflation=inflation,
        limit_stderr=limit_stderr,
        verdict=verdict,
        sigmas=sigmas,
        ambiguous=ambiguous,
    )


def _fit_all(data: WeightedRows, alpha: float) -> SparseFit | None:
    """Fit every unknown, if the rows tell them all apart. This assumes no sparsity."""
    problem, tests = data.problem, max(data.sensing.size, 1)
    measured = np.flatnonzero(data.sensing.squared_norms(data.weights**2))
    terms = np.setdiff1d(measured, data.forced)
    if len(terms) > min(problem.dof, _MOST_DENSE) or (problem.size and not len(measured)):
        return None
    fit = refit(data, terms)
    if np.isinf(fit.stderr[len(fit.stderr) - len(terms) :]).any():
        return None
    fitted = np.concatenate([data.forced, terms])
    own = slice(len(fit.values) - len(fitted), None)
    z, dof = fit.values[own] / fit.stderr[own], fit.rest.dof
    dispersion = fit.pearson
    # No term hides in this fit's residuals, so the stated errors stand unless they refute them.
    if dispersion.p_value < _USE_STUDENT:
        inflation, sigmas = dispersion.inflation, dispersion.threshold(alpha, tests)
        p_values = dispersion.p_values(z, tests)
    else:
        # With under ten degrees of freedom, chance alone would widen errors by 25% or more.
        inflation, sigmas = dispersion.inflation if dof >= 10 else 1.0, threshold(alpha, tests)
        p_values = family_p_value(z / inflation, tests)
    limit_stderr = np.full(problem.size, np.inf)
    limit_stderr[fitted] = inflation * fit.stderr[own]
    return _report(
        data,
        terms,
        fit,
        p_values=p_values,
        level=alpha,
        inflation=inflation,
        limit_stderr=limit_stderr,
        verdict="ok",
        sigmas=sigmas,
        ambiguous=terms[:0],
    )


def fit_sparse(
    sensing: Sensing,
    values: ArrayLike,
    stderr: ArrayLike,
    free: ArrayLike,
    *,
    alpha: float = DEFAULT_ALPHA,
    forced: Sequence[int] | Ints = (),
) -> SparseFit:
    """Fit `values` ≈ A x + `free` u with a sparse x, and test each entry of x.

    The m × p columns of `free` are always fitted, and may be dependent. So are the unknowns
    in `forced`, which are reported only if significant. `alpha` is the chance of reporting any
    unknown that is really zero. A row with an infinite error is ignored.
    """
    threshold(alpha, 1)
    y, errors, nuisance = (np.asarray(a, dtype=float) for a in (values, stderr, free))
    row_norms = sensing.row_norms()
    if not (y.shape == errors.shape == row_norms.shape == nuisance.shape[:-1]):
        raise InputError(
            f"Expected one value, error and row of free columns for each of {len(row_norms)} "
            f"settings, but got the shapes {y.shape}, {errors.shape} and {nuisance.shape}."
        )
    y = np.where(errors == np.inf, 0, y)
    if not (np.isfinite(y).all() and (errors > 0).all()):
        raise InputError("Every value must be finite and every error positive.")
    weights = 1 / np.maximum(errors, 1e-11 * np.abs(y))  # Rounding is an error too.
    kept = np.unique(np.asarray(forced, dtype=np.intp))
    nuisance = np.hstack([nuisance, sensing.columns(kept)]) if len(kept) else nuisance
    fit = _fit(sensing, y, weights, nuisance, kept, alpha)
    if Dispersion(fit.chi2 / max(fit.dof, 1), fit.dof).p_value < _MISFIT:
        outliers = outlying_rows((y - fit.predicted) * weights, row_norms * weights > 0, fit.dof)
        if len(outliers):
            weights[outliers] = 0
            clean = _fit(sensing, y, weights, nuisance, kept, alpha)
            if clean.verdict == "ok" and clean.inflation < _CLEAN_INFLATION:
                return replace(clean, outliers=outliers)
    return fit


def _fit(
    sensing: Sensing, y: Floats, weights: Floats, nuisance: Floats, kept: Indices, alpha: float
) -> SparseFit:
    """Fit a few terms, or all of them where that is as sharp or a few do not suffice."""
    capped = _cap_influence(weights, sensing.row_norms())
    data = WeightedRows(sensing, y, capped, nuisance, kept, span(nuisance * capped[:, None]))
    few = _fit_few(data, weights, alpha)
    if np.isfinite(few.limit_stderr).sum() > _MOST_DENSE + len(kept):
        return few
    if not np.array_equal(weights, capped):
        data = data.reweighed(weights)
    every = _fit_all(data, alpha)
    if every is None:
        return few
    if few.verdict == "ok":
        return every if np.median(every.limits) <= _AS_SHARP * np.median(few.limits) else few
    left = refit(data, np.setdiff1d(every.support, kept)).dispersion
    hidden = left.p_value < _MISFIT and left.inflation > every.inflation * (
        1 if few.verdict == "not_sparse" else MOST_INFLATION
    )
    return replace(every, verdict="not_sparse") if hidden else every
