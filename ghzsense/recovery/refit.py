"""Weighted least squares on chosen terms, beside the columns that are always fitted."""

from dataclasses import dataclass, replace

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.recovery.dispersion import Dispersion, estimate_dispersion
from ghzsense.recovery.projection import ColumnSpace, Projected, span, squares
from ghzsense.recovery.sensing import Indices, Sensing


@dataclass(frozen=True, eq=False)
class WeightedRows:
    """The rows under one weighting, with the span of the free and forced columns."""

    sensing: Sensing
    values: Floats
    weights: Floats
    nuisance: Floats
    forced: Indices
    fixed: ColumnSpace

    @property
    def problem(self) -> Projected:
        """The weighted map, with that span removed."""
        return Projected(self.sensing, self.weights, self.fixed.basis)

    def reweighed(self, weights: Floats) -> "WeightedRows":
        """Return the same rows under other weights."""
        return replace(self, weights=weights, fixed=span(self.nuisance * weights[:, None]))


@dataclass(frozen=True, eq=False)
class Refit:
    """Least squares, with stated errors. The order is free columns, forced ones, then terms."""

    values: Floats
    stderr: Floats
    predicted: Floats
    chi2: float
    dispersion: Dispersion
    rest: Projected

    @property
    def pearson(self) -> Dispersion:
        """χ² over its degrees of freedom, in which every row counts alike."""
        dof = self.rest.dof
        return Dispersion(self.chi2 / dof if dof else 1.0, dof)


def refit(data: WeightedRows, terms: Indices) -> Refit:
    """Fit the terms without shrinkage."""
    problem, fixed = data.problem, data.fixed
    columns, y = data.sensing.columns(terms), data.values * data.weights
    added = span(problem.columns(terms))
    rest = problem.without(added.basis)
    values = added.inverse @ (problem.residual(y) @ added.basis)
    overlap = fixed.basis.T @ (columns * data.weights[:, None])
    left = y - data.weights * (columns @ values)
    nuisance = fixed.inverse @ (left @ fixed.basis)
    nuisance += fixed.inverse @ ((left - data.weights * (data.nuisance @ nuisance)) @ fixed.basis)
    variance = squares(fixed.inverse.T) + squares((fixed.inverse @ overlap @ added.inverse).T)
    stderr = np.sqrt(np.concatenate([variance, squares(added.inverse.T)]))
    stderr[~np.concatenate([fixed.estimable, added.estimable])] = np.inf
    residual = rest.residual(y)
    influence = data.sensing.row_norms() * data.weights**2
    return Refit(
        values=np.concatenate([nuisance, values]),
        stderr=stderr,
        predicted=data.nuisance @ nuisance + columns @ values,
        chi2=float(residual @ residual),
        dispersion=estimate_dispersion(residual, rest.row_dof, influence),
        rest=rest,
    )
