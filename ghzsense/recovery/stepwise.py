"""Find the few columns that explain the data: the LASSO proposes, and least squares decides."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpstrf

from ghzsense.arrays import Bools, Floats
from ghzsense.recovery.dispersion import Dispersion, estimate_dispersion, log_chance_of_group
from ghzsense.recovery.lasso import largest, solve_lasso, zero_solution
from ghzsense.recovery.projection import Projected, reciprocal, remove, span, squares
from ghzsense.recovery.sensing import Indices
from ghzsense.stats.significance import threshold

_PENALTY_STEP = 0.5
_MOST_PASSES = 50  # a guard against cycles
# The laxest level at which a term is still fitted, though not reported. For 120 unknowns that is 3
# errors from zero, where the bias from leaving a term out matches the noise from choosing it.
_LAXEST_LEVEL = 0.3


@dataclass(frozen=True, eq=False)
class Subset:
    """A least-squares fit of some columns. `duals` turn the data into each one's z-score."""

    terms: Indices
    basis: Floats
    duals: Floats
    z: Floats
    residual: Floats
    dispersion: Dispersion


class Stepwise:
    """The search in one weighted problem, whose nuisance columns are already removed."""

    def __init__(self, problem: Projected, weighted: Floats, alpha: float) -> None:
        self.alpha, self.tests = alpha, max(problem.size, 1)
        self.influence = problem.sensing.row_norms() * problem.weights**2
        self.y = problem.residual(weighted)
        lengths = np.sqrt(problem.sensing.squared_norms(problem.weights**2 * problem.row_dof))
        scale = reciprocal(lengths, of_zero=0.0)
        self.problem = Projected(problem.sensing, problem.weights, problem.basis, scale)

    def fit(self, terms: Indices, columns: Floats | None = None) -> Subset:
        """Fit these columns without shrinkage."""
        fitted = span(self.problem.columns(terms) if columns is None else columns)
        basis = fitted.basis
        duals = basis @ fitted.inverse.T
        duals *= reciprocal(np.sqrt(squares(duals)), of_zero=0.0) * fitted.estimable
        residual = remove(basis, remove(basis, self.y))
        row_dof = np.maximum(self.problem.row_dof - squares(basis.T), 0)
        dispersion = estimate_dispersion(residual, row_dof, self.influence)
        return Subset(terms, basis, duals, self.y @ duals, residual, dispersion)

    def run(self) -> Subset:
        """Add groups of columns, and drop those that they make needless, until nothing changes."""
        model = self.fit(np.empty(0, dtype=np.intp))
        seen = {frozenset(model.terms)}
        for _ in range(_MOST_PASSES):
            group = self._next_group(model)
            if not len(group):
                break
            grown = self._prune(np.concatenate([model.terms, group]))
            if frozenset(grown.terms) in seen:
                break
            model = grown
            seen.add(frozenset(model.terms))
        return model

    def _level(self, terms: int) -> float:
        # Among many clear terms, a nearly significant one is likely real. Fitting it, unreported,
        # keeps it from biasing the others.
        return min(self.alpha * max(terms, 1), max(self.alpha, _LAXEST_LEVEL))

    def _prune(self, terms: Indices) -> Subset:
        columns = self.problem.columns(terms)
        while True:
            model = self.fit(terms, columns)
            if model.dispersion.p_values(model.z, self.tests).max(initial=0) < self._level(
                len(terms)
            ):
                return model
            kept = np.arange(len(terms)) != np.abs(model.z).argmin()
            terms, columns = terms[kept], columns[:, kept]

    def _next_group(self, model: Subset) -> Indices:
        """Lower the penalty on what the model leaves, until the LASSO offers a real group."""
        nothing = np.empty(0, dtype=np.intp)
        rest = self.problem.without(model.basis)
        if rest.dof < 2 or not rest.size:
            return nothing
        level = self._level(len(model.terms) + 1)
        solution = zero_solution(rest, model.residual)
        scores = np.abs(solution.slope)
        best = largest(scores, 32)
        columns = rest.columns(best)
        z = np.abs(model.residual @ columns) * reciprocal(np.sqrt(squares(columns)), of_zero=0.0)
        needed = threshold(level, self.tests)
        if z.max() < needed and model.dispersion.p_value > 0.01:
            return nothing
        penalty = scores.max()
        while penalty > needed / 2 and len(solution.support) < 0.9 * rest.dof:
            penalty *= _PENALTY_STEP
            rounds = 3 if len(solution.support) else 1
            solution = solve_lasso(
                rest, model.residual, penalty, start=solution, tolerance=1e-2, rounds=rounds
            )
            offered = solution.support[np.argsort(-np.abs(solution.values))]
            group = self._best_group(rest, model, offered[: max(1, 2 * rest.dof // 3)], level)
            if len(group):
                return group
        return self._best_group(rest, model, best[[z.argmax()]], level)

    def _best_group(
        self, rest: Projected, model: Subset, offered: Indices, level: float
    ) -> Indices:
        """Return the part of the offer that chance explains least, if chance can't explain it."""
        columns = rest.columns(offered)
        order = _by_importance(columns, model.residual)
        if not len(order):
            return order
        basis = np.linalg.qr(columns[:, order])[0]
        along = model.residual @ basis
        residuals = model.residual[:, None] - np.cumsum(basis * along, axis=1)
        row_dof = np.maximum(rest.row_dof[:, None] - np.cumsum(basis**2, axis=1), 1e-12)
        total = self.influence @ row_dof
        variance, dof = (
            self.influence @ residuals**2 / total,
            total**2 / (self.influence**2 @ row_dof),
        )
        counts = np.arange(1, len(order) + 1)
        gain = np.cumsum(along**2)
        chance = log_chance_of_group(gain, counts, variance, dof, self.tests)
        # Nothing is gained by fitting below the stated errors.
        chance[along**2 < threshold(max(level, _LAXEST_LEVEL), self.tests) ** 2] = np.inf
        count = int(chance.argmin()) + 1
        return offered[order[: count if chance[count - 1] < np.log(level) else 0]]

    def ambiguous(self, model: Subset) -> Bools:
        """Mark the terms that one other column could replace, for all that the data can tell."""
        if not len(model.terms):
            return np.zeros(0, dtype=bool)
        rivals = np.arange(self.problem.size)
        if not self.problem.small:
            # A rival lies along its term's dual, so one adjoint screens for a bundle of terms.
            bundles = np.array_split(model.duals, 1 + 25 * len(model.z) // self.problem.dof, axis=1)
            slopes = (np.abs(self.problem.adjoint(b.sum(axis=1))) for b in bundles if b.size)
            rivals = np.concatenate([largest(slope, 128) for slope in slopes])
        columns = self.problem.columns(np.setdiff1d(rivals, model.terms))
        columns = columns[:, squares(columns) > 0]
        columns /= np.sqrt(squares(columns))
        outside = np.maximum(squares(remove(model.basis, columns)), 1e-20)
        overlap = model.duals.T @ columns
        overlap[np.abs(overlap) < 1e-7] = 0
        rival_values = np.where(outside > 1e-14, model.residual @ columns / outside, 0)
        # Each term's z-score in the model that holds the rival too.
        z = (model.z[:, None] - overlap * rival_values) / np.sqrt(1 + overlap**2 / outside)
        weakest = (z * np.sign(model.z)[:, None]).min(axis=1, initial=np.inf)
        return weakest < threshold(self.alpha, 1) * model.dispersion.inflation


def _by_importance(columns: Floats, y: Floats) -> Indices:
    """Order independent columns by backward elimination, the last survivor first."""
    alive = np.flatnonzero(squares(columns) > 0)
    if not len(alive):
        return alive
    unit = columns[:, alive] / np.sqrt(squares(columns[:, alive]))
    gram = unit.T @ unit
    _, pivots, rank, _ = dpstrf(gram, tol=1e-10)
    kept = np.sort(pivots[:rank] - 1)
    covariance = np.linalg.inv(gram[np.ix_(kept, kept)])
    alive, values = alive[kept], covariance @ (y @ unit)[kept]
    dropped: list[int] = []
    while len(alive):
        ranking = np.argsort(values**2 / covariance.diagonal())
        out, stay = np.split(ranking, [1 + len(alive) // 16])
        dropped.extend(alive[out])
        cross = covariance[out][:, stay]
        transfer = np.linalg.solve(covariance[out][:, out], cross).T
        values = values[stay] - transfer @ values[out]
        covariance = covariance[stay][:, stay] - transfer @ cross
        alive = alive[stay]
    return np.array(dropped[::-1], dtype=np.intp)
