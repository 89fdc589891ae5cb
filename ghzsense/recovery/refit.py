"""Weighted least squares on chosen terms, beside the columns that are always fitted."""

from dataclasses import dataclass, replace

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.recovery.projection import Projected, Span, span, squares
from ghzsense.recovery.scatter import Scatter, measure_scatter
from ghzsense.recovery.sensing import Indices, Sensing


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows under one weighting, with the span of the free and forced columns."""

    sensing: Sensing
    values: Floats
    weights: Floats
    always: Floats
    forced: Indices
    fixed: Span

    @property
    def problem(self) -> Projected:
        """The weighted map, with that span removed."""
        return Projected(self.sensing, self.weights, self.fixed.basis)

    def reweighed(self, weights: Floats) -> "Rows":
        """Return the same rows under other weights."""
        return replace(self, weights=weights, fixed=span(self.always * weights[:, None]))


@dataclass(frozen=True, eq=False)
class Refit:
    """Least squares, with stated errors. The order is free columns, forced ones, then terms."""

    values: Floats
    stderr: Floats
    predicted: Floats
    chi2: float
    scatter: Scatter
    rest: Projected

    @property
    def plain_scatter(self) -> Scatter:
        """χ² over its degrees of freedom, in which every row counts alike."""
        dof = self.rest.dof
        return Scatter(self.chi2 / dof if dof else 1.0, dof)


def refit(data: Rows, terms: Indices) -> Refit:
    """Fit the terms without shrinkage."""
    problem, fixed = data.problem, data.fixed
    columns, y = data.sensing.columns(terms), data.values * data.weights
    added = span(problem.columns(terms))
    rest = problem.without(added.basis)
    values = added.inverse @ (problem.residual(y) @ added.basis)
    overlap = fixed.basis.T @ (columns * data.weights[:, None])
    left = y - data.weights * (columns @ values)
    always = fixed.inverse @ (left @ fixed.basis)
    always += fixed.inverse @ ((left - data.weights * (data.always @ always)) @ fixed.basis)
    variance = squares(fixed.inverse.T) + squares((fixed.inverse @ overlap @ added.inverse).T)
    stderr = np.sqrt(np.concatenate([variance, squares(added.inverse.T)]))
    stderr[~np.concatenate([fixed.estimable, added.estimable])] = np.inf
    residual = rest.residual(y)
    influence = data.sensing.exposure() * data.weights**2
    return Refit(
        values=np.concatenate([always, values]),
        stderr=stderr,
        predicted=data.always @ always + columns @ values,
        chi2=float(residual @ residual),
        scatter=measure_scatter(residual, rest.spare, influence),
        rest=rest,
    )
