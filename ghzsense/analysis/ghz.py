"""The ghz design: a sparse fit of all rates at once, with the diagonal fitted beside the pairs."""

import numpy as np

from ghzsense.analysis.estimate import Rates
from ghzsense.analysis.findings import Findings
from ghzsense.analysis.table import Table, per_round, sample_curves
from ghzsense.arrays import Bools, Floats
from ghzsense.planning.plan import Plan
from ghzsense.planning.qubits import format_qubits
from ghzsense.recovery.selection import SparseFit, fit_sparse
from ghzsense.recovery.sensing import DecayMap
from ghzsense.recovery.significance import threshold

_MOST_STEPS, _MOST_PASSES = 30, 6
_SETTLED = 0.02  # in Γt: the linearisation's error is then some 1e-4
_OUTLIER = 4.5  # standard errors
_POOR_FIT = 1.3


def _free_columns(table: Table, best: int) -> Floats:
    """The best round's diagonal, the other rounds', and the relaxation of spectators in |1⟩."""
    columns = np.hstack([per_round(2 * table.r**2, table.round, best), table.ones])
    return columns[:, columns.any(axis=0) | (np.arange(columns.shape[1]) < table.r.shape[1])]


def _settle(table: Table, columns: Floats, predicted: Floats) -> Floats:
    """The rates that fit the counts best with these unknowns alone.

    A signal that is lost starts at its bound, and each step raises its Γt by about one. Stopping
    early would take such bounds for precise rates, and their differences for pairs.
    """
    for _ in range(_MOST_STEPS):
        values, stderr = table.decays.linearise(predicted)
        fitted = columns @ np.linalg.lstsq(columns / stderr[:, None], values / stderr)[0]
        moved, predicted = np.abs(fitted - predicted), fitted
        if (moved < np.maximum(_SETTLED / table.decays.wait_us, stderr / 4)).all():
            break
    return predicted


def _fit(table: Table, best: int, alpha: float) -> tuple[SparseFit, Rates]:
    """Weights come from the significant pairs only: weights that follow the noise invent pairs."""
    sensing, free = DecayMap(table.r), _free_columns(table, best)
    predicted = _settle(table, free, table.decays.rough_rates())
    assumed: set[int] | None = set()
    for _ in range(_MOST_PASSES):
        rates = Rates(*table.decays.linearise(predicted), predicted)
        fit = fit_sparse(sensing, rates.measured_per_us, rates.stderr_per_us, free, alpha=alpha)
        if fit.verdict != "ok":
            if assumed is None:
                break
            # Strong pairs may lie too far from the start for a straight line. Look again there.
            assumed, predicted = None, fit.predicted
        elif assumed == set(fit.support):
            break
        else:
            assumed = set(fit.support)
            predicted = _settle(table, np.hstack([free, sensing.columns(fit.support)]), predicted)
    return fit, rates


def _stray_singles(table: Table, best: int, rates: Rates, fit: SparseFit) -> Bools:
    """Qubits that decay otherwise alone than within GHZ states, as under ZZ to a distant one."""
    own_stderr = 2 * fit.free_stderr[np.argmax(np.abs(table.r), axis=1)] / fit.inflation
    with np.errstate(invalid="ignore"):
        left = np.sqrt(np.maximum(1 - (own_stderr / rates.stderr_per_us) ** 2, 1e-3))
    z = np.abs(rates.measured_per_us - fit.predicted) / rates.stderr_per_us / left
    scatter = max(1.0, 1.48 * float(np.median(z[~table.single])))
    return table.single & (table.round == best) & (z > _OUTLIER * scatter)


def misfit_warnings(fit: SparseFit, what: str) -> list[str]:
    """What to tell the user about a sparse fit of `what` that is not to be taken at face value."""
    if fit.verdict == "not_sparse":
        return [
            f"No short list of pairs explains the {what}, so none is given. Either the noise is "
            "not sparse, as with a field shared by all qubits, or the settings are too few for "
            "its pairs. Use --design parallel, which assumes no sparsity, or add settings with "
            "`ghzsense refine`."
        ]
    if fit.verdict != "ok":
        return [
            f"The settings are too few to tell which pairs explain the {what}, so none is given. "
            "Run any missing circuits, or add settings with `ghzsense refine`."
        ]
    if fit.inflation > _POOR_FIT:
        return [
            f"The fit is poor: the {what} scatter {fit.inflation:.1f} times more than their shot "
            "noise, and the errors are widened to match. Drift or many weak pairs do this. Run "
            "all circuits close together in time, in the manifest's order."
        ]
    return []


def fit_ghz(plan: Plan, table: Table, best: int, alpha: float) -> Findings:
    """Select the pairs, and fit them without shrinkage."""
    count, warnings = len(plan.qubits), []
    fit, rates = _fit(table, best, alpha)
    if (stray := _stray_singles(table, best, rates, fit)).any():
        qubits = format_qubits(plan.qubits[j] for j in np.nonzero(table.r[stray])[1])
        warnings.append(
            f"Qubits {qubits} decay otherwise alone than within GHZ states, so their own circuits "
            "are left out of the fit and their T2 may be off. ZZ between qubits that share no "
            "coupler does this: measure it with --phases."
        )
        table = table[~stray]
        fit, rates = _fit(table, best, alpha)
    values, p_values = np.zeros(len(fit.limit_stderr)), np.ones(len(fit.limit_stderr))
    stderr = fit.limit_stderr.copy()
    if fit.verdict == "ok":
        values[fit.support], stderr[fit.support] = fit.values, fit.stderr
        p_values[fit.support] = fit.p_values
    return Findings(
        values,
        stderr,
        p_values,
        fit.free_values[:count],
        fit.free_stderr[:count],
        verdict=fit.verdict,
        strictness=max(1.0, fit.threshold / threshold(alpha, len(values))),
        rates=rates,
        curves=sample_curves(plan, table, rates.predicted_per_us, rates.stderr_per_us),
        warnings=warnings + misfit_warnings(fit, "decay rates"),
    )
