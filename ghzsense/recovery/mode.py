"""One field that many qubits feel, beside a few pairs: c_jk = h_j h_k + a sparse excess."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtrc, fdtrc, ndtri

from ghzsense.arrays import Floats
from ghzsense.recovery.projection import remove, span
from ghzsense.recovery.selection import SparseFit, fit_sparse
from ghzsense.recovery.sensing import DecayMap, Indices
from ghzsense.stats.significance import POWER, threshold

_FEWEST_QUBITS = 4  # on three qubits, any three pairs of the right signs are a mode
# The shares of `alpha` for a mode that all qubits feel alike, and for one with any loadings.
_EVEN_LEVEL, _UNEVEN_LEVEL = 0.5, 0.25
_MISFIT = 0.01  # the level of χ² below which uneven loadings are worth a search
# So many starts find a mode with random signs in 99 runs of 100 (benchmarks/ghz_modes.py).
_STARTS, _MOST_STEPS, _MOST_PASSES = 24, 40, 4


@dataclass(frozen=True, eq=False)
class Mode:
    """The loadings h, in the root of the rates' unit, and the unknowns fitted for them."""

    loadings: Floats
    covariance: Floats
    columns: Floats  # what the rates gain from each unknown
    p_value: float


@dataclass(frozen=True, eq=False)
class ModeFit:
    """A sparse fit, whose terms are the pairs' excess over the `mode` if there is one.

    `smallest` is the multiple of the even loadings' products that would be found nine times in ten.
    """

    fit: SparseFit
    mode: Mode | None = None
    smallest: float | None = None


@dataclass(frozen=True, eq=False)
class Rows:
    """The settings, their rates and errors, and the columns that are always fitted."""

    r: Floats
    rates: Floats
    stderr: Floats
    free: Floats
    alpha: float
    forced: Sequence[int] = ()

    def sparse(self, columns: Floats | None = None) -> SparseFit:
        """The sparse fit, with these columns free too."""
        free = self.free if columns is None else np.hstack([self.free, columns])
        return fit_sparse(
            DecayMap(self.r), self.rates, self.stderr, free, alpha=self.alpha, forced=self.forced
        )

    def slopes(self, loadings: Floats) -> Floats:
        """The derivative of the mode's part of each rate by each loading."""
        return 4 * self.r * ((self.r @ loadings)[:, None] - self.r * loadings)

    def column(self, loadings: Floats) -> Floats:
        """The mode's part of each rate, without the diagonal."""
        return self.slopes(loadings) @ loadings[:, None] / 2

    def left(self, fit: SparseFit, terms: Indices) -> tuple[Floats, Floats, Floats]:
        """Weights without the fit's outliers, the basis of these terms, and the rates beyond it."""
        weights = 1 / self.stderr
        weights[fit.outliers] = 0
        columns = np.hstack([self.free, DecayMap(self.r).columns(terms)])
        basis = span(columns * weights[:, None]).basis
        return weights, basis, remove(basis, self.rates * weights)


def _misfit(rows: Rows, fit: SparseFit, terms: Indices, columns: Floats) -> tuple[float, int]:
    """χ² and its degrees of freedom, with these terms and a mode's columns."""
    weights, basis, left = rows.left(fit, terms)
    if columns.size:
        added = span(remove(basis, columns * weights[:, None])).basis
        left = remove(added, left)
    return float(left @ left), int((weights > 0).sum()) - basis.shape[1] - columns.shape[1]


def _chance(rows: Rows, before: ModeFit, fit: SparseFit, columns: Floats, unknowns: int) -> float:
    """The chance that a mode with so many unknowns improves this much on the fit before it.

    Every pair and outlier of either fit costs the χ² that made it significant, so that a few pairs
    do not pass for a mode. The gain must stand against the stated errors and the residuals too.
    """
    chi2, dof = _misfit(rows, fit, fit.support, columns)
    if fit.verdict != "ok" or (dof := dof + columns.shape[1] - unknowns) < 1:
        return 1.0
    each = threshold(rows.alpha, len(fit.limit_stderr)) ** 2 * fit.inflation**2
    old, none = before.fit, rows.r[:, :0]
    cost = min(
        _misfit(rows, old, terms, before.mode.columns if before.mode else none)[0]
        + each * (len(terms) + len(old.outliers))
        for terms in (old.support, np.array(list(old.estimates), dtype=np.intp))
    )
    gain = max(cost - chi2 - each * (len(fit.support) + len(fit.outliers)), 0)
    ratio = gain / unknowns / max(chi2 / dof, 1e-300)
    return float(max(chdtrc(unknowns, gain), fdtrc(unknowns, dof, ratio)))


def _even_mode(rows: Rows, plain: SparseFit, scale: Floats, signs: Floats) -> ModeFit:
    """A field that gives all qubits with a sign one share of their noise, or one amount."""
    weights, basis, left = rows.left(plain, plain.support)
    trials = []
    for shape in (signs * scale, signs * np.sqrt(np.mean(scale**2))):
        column = remove(basis, rows.column(shape)[:, 0] * weights)
        length = max(float(np.linalg.norm(column)), 1e-300)
        trials.append((left @ column / length, length, shape))
    level = _EVEN_LEVEL * rows.alpha
    smallest = (plain.inflation * (threshold(level, 1) + ndtri(POWER))) / trials[0][1]
    found = ModeFit(plain, None, float(smallest) if smallest < 1 else None)
    z = max(trial[0] for trial in trials)
    # Pairs that the plain fit took from a mode hide it, so a long list calls for a look too.
    if z < threshold(level, 1) and len(plain.support) < len(scale) - 1 and plain.verdict == "ok":
        return found
    fits = [(rows.sparse(rows.column(each)), each) for _, _, each in trials]
    chances = [_chance(rows, found, fit, rows.column(each), 1) for fit, each in fits]
    best = min(
        range(2), key=lambda i: (chances[i] > level, len(fits[i][0].support), fits[i][0].chi2)
    )
    (fit, shape), chance = fits[best], chances[best]
    size, error = fit.free_values[-1], fit.free_stderr[-1]
    if chance > level or size < threshold(level, 1) * error:
        return found
    slope = shape * error / (2 * np.sqrt(size))
    mode = Mode(np.sqrt(size) * shape, np.outer(slope, slope), rows.column(shape), chance)
    return ModeFit(fit, mode)


def _best_loadings(rows: Rows, fit: SparseFit, terms: Indices, starts: list[Floats]) -> Floats:
    """The least-squares loadings beside these terms. The problem has many local minima."""
    weights, basis, left = rows.left(fit, terms)

    def model(loadings: Floats) -> Floats:
        return remove(basis, rows.column(loadings)[:, 0] * weights)

    def descend(start: Floats) -> tuple[float, Floats]:
        unit = np.sqrt(np.linalg.norm(left) / max(float(np.linalg.norm(model(start))), 1e-300))
        result = least_squares(
            lambda x: model(unit * x) - left,
            start,
            lambda x: unit * remove(basis, rows.slopes(unit * x) * weights[:, None]),
            method="lm",
            ftol=1e-4,
            max_nfev=_MOST_STEPS,
        )
        return result.cost, unit * result.x

    return min(map(descend, starts), key=lambda found: found[0])[1]


def _uneven_mode(rows: Rows, before: ModeFit, scale: Floats, start: Floats | None) -> ModeFit:
    """A field with a loading of its own on each qubit, if that fits clearly better."""
    count, rng = len(scale), np.random.default_rng(0)
    starts = [scale, *(scale * rng.standard_normal((_STARTS, count)))] if start is None else [start]
    terms = np.empty(0, dtype=np.intp)
    loadings = _best_loadings(rows, before.fit, terms, starts)
    for _ in range(_MOST_PASSES):
        columns = rows.slopes(loadings)
        fit = rows.sparse(columns)
        if np.array_equal(fit.support, terms):
            break
        terms = fit.support
        loadings = _best_loadings(rows, fit, terms, [loadings])
    # On noise alone the best of all modes gains about 2n in χ², by Wigner's law, and not n.
    chance = _chance(rows, before, fit, columns, 2 * count - 3)
    if chance > _UNEVEN_LEVEL * rows.alpha:
        return before
    weights, basis, _ = rows.left(fit, fit.support)
    inverse = np.linalg.pinv(remove(basis, columns * weights[:, None]))
    loadings = loadings * (1 if loadings.sum() >= 0 else -1)
    chance = min(chance, before.mode.p_value) if before.mode else chance
    return ModeFit(fit, Mode(loadings, inverse @ inverse.T * fit.inflation**2, columns, chance))


def _simplified(rows: Rows, plain: SparseFit, uneven: ModeFit, scale: Floats) -> ModeFit:
    """The mode with loadings of one size or none, if that fits as well: it leaves sharper pairs."""
    assert uneven.mode is not None
    sizes = np.abs(uneven.mode.loadings / scale)
    felt = sizes > np.average(sizes, weights=sizes**2) / 2
    even = _even_mode(rows, plain, scale, felt * np.sign(uneven.mode.loadings))
    if (
        not even.mode
        or _chance(rows, even, uneven.fit, uneven.mode.columns, len(scale) - 1) < _MISFIT
    ):
        return uneven
    return ModeFit(even.fit, replace(even.mode, p_value=uneven.mode.p_value))


def fit_with_mode(rows: Rows, scale: Floats, last: Mode | None = None) -> ModeFit:
    """Fit sparse pairs, and a common mode where the rates call for one.

    `scale` is the root of each c_jj. `last` is a mode from nearly the same rates, to start from.
    """
    plain, count = rows.sparse(), len(scale)
    if count < _FEWEST_QUBITS:
        return ModeFit(plain)
    found = _even_mode(rows, plain, scale, np.ones(count))
    fit = found.fit
    poor = fit.verdict != "ok" or chdtrc(max(fit.dof, 1), fit.chi2) < _MISFIT
    spare = len(rows.r) - rows.free.shape[1] - 2 * count
    if spare > 0 and (poor or len(fit.support) >= count - 1):
        start = last.loadings if last and last.columns.shape[1] > 1 else None
        if (uneven := _uneven_mode(rows, found, scale, start)) is not found:
            return _simplified(rows, plain, uneven, scale)
    return found
