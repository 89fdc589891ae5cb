"""The default fit of measured data: which unknowns are there, how large, and how sure."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ghzsense.arrays import Floats, Ints
from ghzsense.errors import InputError
from ghzsense.recovery.projection import reciprocal, span
from ghzsense.recovery.refit import Refit, Rows, refit
from ghzsense.recovery.result import Verdict
from ghzsense.recovery.scatter import Scatter
from ghzsense.recovery.search import Search
from ghzsense.recovery.sensing import Indices, Sensing
from ghzsense.recovery.significance import DEFAULT_ALPHA, POWER, family_p_value, threshold
from ghzsense.recovery.verdict import MOST_INFLATION, judge, wild_rows

_DOUBT = 1e-4  # When the verdict is bad, the significance level shrinks by this factor.
_MOST_DENSE = 2100  # The most unknowns to fit all at once: the pairs of 65 qubits.


@dataclass(frozen=True, eq=False)
class SparseFit:
    """The significant unknowns, in rising order of index, and the quality of the fit.

    Every error already includes `inflation`, the factor for scatter beyond the stated errors.
    `limit_stderr` is the error that each unknown has, or would have if added to the model, and
    a value must lie `threshold` such errors from zero to count. Errors are infinite for what
    the rows do not measure. `ambiguous` unknowns are significant but unreported, since another
    could stand in for each. `outliers` are rows left out because they alone spoil the fit.
    Unless the `verdict` is "ok", `support` is incomplete, and holds only what stands far above
    the doubt.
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
    outliers: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))

    @property
    def limits(self) -> Floats:
        """The smallest value of each unknown that would be found nine times in ten."""
        return (self.threshold + float(ndtri(POWER))) * self.limit_stderr


def _tempered(weights: Floats, exposure: Floats) -> Floats:
    """Cap the weights, so that a few very precise rows cannot choose the model alone."""
    influence = exposure * weights**2
    ranked = np.sort(influence[influence > 0])[::-1]
    if not len(ranked):
        return weights
    cap = 3 * ranked[min(len(ranked) // 4, 30)]
    return weights * np.sqrt(cap / np.maximum(influence, cap))


def _report(
    data: Rows,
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
    )


def _fit_few(data: Rows, weights: Floats, alpha: float) -> SparseFit:
    """Select under the tempered weights of `data`, and refit under the true ones if they hold."""
    search = Search(data.problem, data.values * data.weights, alpha)
    model = search.run()
    verdict = judge(search, model)
    level = alpha if verdict == "ok" else alpha * _DOUBT
    fit = refit(data, model.terms)
    fitted = np.concatenate([data.forced, model.terms])
    own = slice(len(fit.values) - len(fitted), None)
    cautious = fit.scatter.cautious()
    p_values = cautious.p_values(fit.values[own] / fit.stderr[own], search.tests)
    doubts = np.where(search.ambiguous(model), p_values[len(data.forced) :], 1)
    ambiguous = model.terms[doubts < alpha]
    # A marginal term with a rival wants more shots. A clear one wants more settings.
    if verdict == "ok" and (doubts < alpha * _DOUBT).any():
        verdict = "too_few_settings"
    limit_stderr = reciprocal(fit.rest.lengths(), of_zero=np.inf)
    limit_stderr[fitted] = fit.stderr[own]
    inflation = (cautious if fit.scatter.p_value < 0.003 else fit.scatter).inflation
    limit_stderr *= inflation
    sigmas = cautious.threshold(level, search.tests) * cautious.inflation / inflation
    if not np.array_equal(weights, data.weights):
        sharper = refit(data.reweighed(weights), model.terms)
        if min(sharper.plain_scatter.p_value, fit.scatter.p_value) > 0.02:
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


def _fit_all(data: Rows, alpha: float) -> SparseFit | None:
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
    scatter = fit.plain_scatter
    # No term hides in this fit's scatter, so the stated errors stand unless it refutes them.
    if scatter.p_value < 0.05:
        inflation, sigmas = scatter.inflation, scatter.threshold(alpha, tests)
        p_values = scatter.p_values(z, tests)
    else:
        inflation, sigmas = scatter.inflation if dof >= 10 else 1.0, threshold(alpha, tests)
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
    exposure = sensing.exposure()
    if not (y.shape == errors.shape == exposure.shape == nuisance.shape[:-1]):
        raise InputError(
            f"Expected one value, error and row of free columns for each of {len(exposure)} "
            f"settings, but got the shapes {y.shape}, {errors.shape} and {nuisance.shape}."
        )
    y = np.where(errors == np.inf, 0, y)
    if not (np.isfinite(y).all() and (errors > 0).all()):
        raise InputError("Every value must be finite and every error positive.")
    weights = 1 / np.maximum(errors, 1e-11 * np.abs(y))  # Rounding is an error too.
    kept = np.unique(np.asarray(forced, dtype=np.intp))
    always = np.hstack([nuisance, sensing.columns(kept)]) if len(kept) else nuisance
    fit = _fit(sensing, y, weights, always, kept, alpha)
    if Scatter(fit.chi2 / max(fit.dof, 1), fit.dof).p_value < 1e-3:
        outliers = wild_rows((y - fit.predicted) * weights, exposure * weights > 0, fit.dof)
        if len(outliers):
            weights[outliers] = 0
            clean = _fit(sensing, y, weights, always, kept, alpha)
            if clean.verdict == "ok" and clean.inflation < 1.3:
                return replace(clean, outliers=outliers)
    return fit


def _fit(
    sensing: Sensing, y: Floats, weights: Floats, always: Floats, kept: Indices, alpha: float
) -> SparseFit:
    """Fit a few terms, or all of them where that is as sharp or a few do not suffice."""
    tempered = _tempered(weights, sensing.exposure())
    data = Rows(sensing, y, tempered, always, kept, span(always * tempered[:, None]))
    few = _fit_few(data, weights, alpha)
    if np.isfinite(few.limit_stderr).sum() > _MOST_DENSE + len(kept):
        return few
    if not np.array_equal(weights, tempered):
        data = data.reweighed(weights)
    every = _fit_all(data, alpha)
    if every is None:
        return few
    if few.verdict == "ok":
        return every if np.median(every.limits) <= 1.1 * np.median(few.limits) else few
    left = refit(data, np.setdiff1d(every.support, kept)).scatter
    hidden = left.p_value < 1e-3 and left.inflation > every.inflation * (
        1 if few.verdict == "not_sparse" else MOST_INFLATION
    )
    return replace(every, verdict="not_sparse") if hidden else every
