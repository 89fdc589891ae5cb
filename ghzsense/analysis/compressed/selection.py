"""A sparse fit of all rates at once, with the diagonal fitted beside the pairs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Bools, Floats
from ghzsense.estimators.ghz.states import StateTable, per_round
from ghzsense.model.caveat import Caveat, caveat
from ghzsense.model.estimate import Rates
from ghzsense.model.plan import Plan
from ghzsense.recovery.mode import ModeFit, Rows, fit_with_mode
from ghzsense.recovery.selection import SparseFit
from ghzsense.recovery.sensing import DecayMap
from ghzsense.recovery.verdict import MAD_TO_SIGMA

_MOST_STEPS, _MOST_PASSES = 30, 6
_CONVERGED = 0.02  # in Γt: the linearisation's error is then some 1e-4
_OUTLIER = 4.5  # standard errors: by chance, in one run of 1,500 with a hundred rows
# More pairs than this share of the settings are not fitted together, but added one at a time.
_MOST_FORCED = 0.25


class Selection(NamedTuple):
    """The fit, and the states that it rests on."""

    found: ModeFit
    table: StateTable
    rates: Rates
    unfitted: Floats  # the value that each pair outside the fit would get if it alone were added
    caveats: list[Caveat]


def _free_columns(table: StateTable, best: int) -> Floats:
    """The best round's diagonal, the other rounds', and the relaxation of spectators in |1⟩."""
    columns = np.hstack([per_round(2 * table.r**2, table.round, best), table.ones])
    return columns[:, columns.any(axis=0) | (np.arange(columns.shape[1]) < table.r.shape[1])]


def _reweighted_fit(table: StateTable, columns: Floats, predicted: Floats) -> Floats:
    """The rates that fit the counts best with these unknowns alone.

    A signal that is lost starts at its bound, and each step raises its Γt by about one. Stopping
    early would take such bounds for precise rates, and their differences for pairs.
    """
    for _ in range(_MOST_STEPS):
        rates = table.linearise(predicted)
        fitted = columns @ np.linalg.lstsq(columns / rates.stderr[:, None], rates.z)[0]
        moved, predicted = np.abs(fitted - predicted), fitted
        if (moved < np.maximum(_CONVERGED / table.wait_us, rates.stderr / 4)).all():
            break
    return predicted


def _fit(
    table: StateTable, best: int, alpha: float, forced: Sequence[int], scale: Floats | None
) -> tuple[ModeFit, Rates]:
    """Weights come from the significant pairs only: weights that follow the noise invent pairs."""
    sensing, free = DecayMap(table.r), _free_columns(table, best)
    predicted = _reweighted_fit(table, free, table.rough_rates())
    assumed: tuple[set[int], int] | None = set(), 0
    mode = None
    for _ in range(_MOST_PASSES):
        measured = table.linearise(predicted)
        rates = Rates(measured.value, measured.stderr, predicted)
        rows = Rows(table.r, rates.measured_per_us, rates.stderr_per_us, free, alpha, forced)
        found = ModeFit(rows.sparse()) if scale is None else fit_with_mode(rows, scale, mode)
        fit, mode = found.fit, found.mode
        columns = mode.columns if mode else free[:, :0]
        if fit.verdict != "ok":
            if assumed is None:
                break
            # Strong pairs may lie too far from the start for a straight line. Look again there.
            assumed, predicted = None, fit.predicted
        elif assumed == (set(fit.support), columns.shape[1]):
            break
        else:
            assumed = set(fit.support), columns.shape[1]
            columns = np.hstack([free, columns, sensing.columns(fit.support)])
            predicted = _reweighted_fit(table, columns, predicted)
    return found, rates


def _unfitted(table: StateTable, rates: Rates, fit: SparseFit) -> Floats:
    weighted = (rates.measured_per_us - fit.predicted) / rates.stderr_per_us**2
    weighted[fit.outliers] = 0
    variance = np.nan_to_num(fit.limit_stderr / fit.inflation, posinf=0) ** 2
    values = DecayMap(table.r).adjoint(weighted) * variance
    values[fit.support] = 0
    return values


def _outliers(table: StateTable, best: int, rates: Rates, fit: SparseFit) -> Bools:
    """Rows that lie far from what all the others say.

    A single qubit's row pulls the fit towards itself, so its residual is scaled up to match. Where
    no sparse model fits, outlying GHZ states are a sign of dense noise, and stay.
    """
    own_stderr = 2 * fit.free_stderr[np.argmax(np.abs(table.r), axis=1)] / fit.inflation
    leverage = np.where(table.single & (table.round == best), own_stderr / rates.stderr_per_us, 0)
    z = np.abs(rates.measured_per_us - rates.predicted_per_us) / rates.stderr_per_us
    z /= np.sqrt(np.maximum(1 - leverage**2, 1e-3))
    outlying = z > _OUTLIER * max(1.0, MAD_TO_SIGMA * float(np.median(z[~table.single])))
    if fit.verdict != "ok":
        outlying &= table.single
    outlying[fit.outliers] = True
    return outlying


def misfit_caveats(fit: SparseFit, what: str, left_out: int) -> list[Caveat]:
    """What qualifies a sparse fit of `what`, which has left out so many settings."""
    caveats = [caveat("outliers", what=what, count=left_out)] * bool(left_out)
    if fit.verdict != "ok":
        name = "no_sparse_fit" if fit.verdict == "not_sparse" else "too_few_settings"
        caveats.append(caveat(name, what=what))
    elif fit.poor:
        caveats.append(caveat("poor_fit", what=what, widening=fit.inflation))
    return caveats


def select_pairs(
    plan: Plan,
    table: StateTable,
    best: int,
    alpha: float,
    asked: Sequence[int],
    scale: Floats | None,
) -> Selection:
    """Select the pairs, and fit them without shrinkage.

    Args:
        plan: The plan of one sequence.
        table: Its states, and `best` the round whose diagonal is reported.
        alpha: The accepted chance of a false pair.
        asked: The places of pairs to fit whether or not they stand out, if they are few.
        scale: The root of each c_jj. If it is given, the fit may hold a common mode too.
    """
    count, caveats = len(plan.qubits), []
    forced = asked if len(asked) <= _MOST_FORCED * np.sum(~table.single) else ()
    found, rates = _fit(table, best, alpha, forced, scale)
    outlying = _outliers(table, best, rates, found.fit)
    left_out = int((outlying & ~table.single).sum())
    if (outlying & table.single).any():
        qubits = {plan.qubits[j] for j in np.nonzero(table.r[outlying & table.single])[1]}
        caveats.append(caveat("differs_alone", qubits=qubits))
    if outlying.any():
        table = table[~outlying]
        found, rates = _fit(table, best, alpha, forced, scale)
        left_out += len(found.fit.outliers)
    fit = found.fit
    if fit.verdict == "ok" and len(fit.ambiguous):
        j, k = (plan.qubits[side[fit.ambiguous[0]]] for side in np.triu_indices(count, 1))
        caveats.append(caveat("ambiguous_pair", j=j, k=k))
    if fit.verdict == "ok" and len(fit.support) > max(count, len(fit.limit_stderr) / 2):
        caveats.append(caveat("most_pairs_listed"))
    unfitted = _unfitted(table, rates, fit)
    for place in set(forced) - set(fit.support.tolist()) if fit.verdict == "ok" else ():
        unfitted[place] = fit.estimates[place]
    return Selection(
        found, table, rates, unfitted, caveats + misfit_caveats(fit, "decay rates", left_out)
    )
