"""The ghz design: a sparse fit of all rates at once, with the diagonal fitted beside the pairs."""

from collections.abc import Sequence

import numpy as np

from ghzsense.arrays import Bools, Floats
from ghzsense.designs.findings import Findings
from ghzsense.designs.ghz.sources import add_mode
from ghzsense.designs.ghz.states import StateTable, per_round, sample_curves
from ghzsense.model.estimate import Rates
from ghzsense.model.plan import Plan
from ghzsense.model.warning import RunWarning
from ghzsense.recovery.mode import Mode, ModeFit, Rows, fit_with_mode
from ghzsense.recovery.selection import SparseFit
from ghzsense.recovery.sensing import DecayMap
from ghzsense.recovery.verdict import MAD_TO_SIGMA
from ghzsense.stats.significance import threshold
from ghzsense.wording import format_qubits, plural

_MOST_STEPS, _MOST_PASSES = 30, 6
_CONVERGED = 0.02  # in Γt: the linearisation's error is then some 1e-4
_OUTLIER = 4.5  # standard errors: by chance, in one run of 1,500 with a hundred rows
# More GHZ states than this share, a few of the default 30 to 70, are no accident.
_MOST_OUTLIERS = 0.04
# More pairs than this share of the settings are not fitted together, but added one at a time.
_MOST_FORCED = 0.25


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
        values, stderr = table.decays.linearise(predicted)
        fitted = columns @ np.linalg.lstsq(columns / stderr[:, None], values / stderr)[0]
        moved, predicted = np.abs(fitted - predicted), fitted
        if (moved < np.maximum(_CONVERGED / table.decays.wait_us, stderr / 4)).all():
            break
    return predicted


def _fit(
    table: StateTable, best: int, alpha: float, forced: Sequence[int], scale: Floats | None
) -> tuple[ModeFit, Rates]:
    """Weights come from the significant pairs only: weights that follow the noise invent pairs."""
    sensing, free = DecayMap(table.r), _free_columns(table, best)
    predicted = _reweighted_fit(table, free, table.decays.rough_rates())
    assumed: tuple[set[int], int] | None = set(), 0
    mode = None
    for _ in range(_MOST_PASSES):
        rates = Rates(*table.decays.linearise(predicted), predicted)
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
    """The value that each pair outside the fit would get if it alone were added."""
    weighted = (rates.measured_per_us - fit.predicted) / rates.stderr_per_us**2
    weighted[fit.outliers] = 0
    variance = np.nan_to_num(fit.limit_stderr / fit.inflation, posinf=0) ** 2
    values = DecayMap(table.r).adjoint(weighted) * variance
    values[fit.support] = 0
    return values


def _outliers(table: StateTable, best: int, rates: Rates, fit: SparseFit) -> Bools:
    """Rows that lie far from what all the others say.

    A single qubit's row pulls the fit towards itself, so its residual is scaled up to match. Many
    outlying GHZ states are no accident but a sign of dense noise, and stay.
    """
    own_stderr = 2 * fit.free_stderr[np.argmax(np.abs(table.r), axis=1)] / fit.inflation
    leverage = np.where(table.single & (table.round == best), own_stderr / rates.stderr_per_us, 0)
    z = np.abs(rates.measured_per_us - rates.predicted_per_us) / rates.stderr_per_us
    z /= np.sqrt(np.maximum(1 - leverage**2, 1e-3))
    outlying = z > _OUTLIER * max(1.0, MAD_TO_SIGMA * float(np.median(z[~table.single])))
    if fit.verdict != "ok" or outlying[~table.single].mean() > _MOST_OUTLIERS:
        outlying &= table.single
    outlying[fit.outliers] = True
    return outlying


def misfit_warnings(fit: SparseFit, what: str) -> list[RunWarning]:
    """What to tell the user about a sparse fit of `what` that is not to be taken at face value."""
    if fit.verdict == "not_sparse":
        return [
            RunWarning(
                "not_sparse",
                f"No short list of pairs explains the {what}, so none is given. Either the noise "
                "is not sparse, as with several fields that many qubits share, or the settings are "
                "too few for it. Use --design parallel, which assumes no sparsity, or add settings "
                "with `ghzsense refine RUN`.",
            )
        ]
    if fit.verdict != "ok":
        return [
            RunWarning(
                "too_few_settings",
                f"The settings are too few to tell which pairs explain the {what}, so none is "
                "given. Noise that is not sparse, or strong drift, looks the same. Run any "
                "missing circuits, add settings with `ghzsense refine RUN`, or use --design "
                "parallel.",
            )
        ]
    if fit.poor:
        return [
            RunWarning(
                "poor_fit",
                f"The fit is poor: the {what} vary more than their shot noise, so the errors "
                f"are widened {fit.inflation:.1f} times. Drift or many weak pairs do this. Run all "
                "circuits close together in time, in the manifest's order.",
            )
        ]
    return []


def outlier_warnings(count: int, what: str) -> list[RunWarning]:
    """The fit left out a few settings that alone spoiled it."""
    warning = RunWarning(
        "outliers",
        f"The fit leaves out {plural(count, 'setting')} whose {what} lie far from all the others. "
        "Check that no job failed, ran much later or was saved under another circuit's id.",
    )
    return [warning] if count else []


def fit_ghz(
    plan: Plan,
    table: StateTable,
    best: int,
    alpha: float,
    asked: Sequence[int],
    scale: Floats | None,
) -> tuple[Findings, Mode | None, Floats]:
    """Select the pairs, and fit them without shrinkage. Those `asked` for get values in any case.

    Given `scale`, the root of each c_jj, the fit may hold a common mode too. The last result is
    what each other pair would gain if it were fitted.
    """
    count, warnings = len(plan.qubits), []
    forced = asked if len(asked) <= _MOST_FORCED * np.sum(~table.single) else ()
    found, rates = _fit(table, best, alpha, forced, scale)
    fit = found.fit
    outlying = _outliers(table, best, rates, fit)
    settings_out = int((outlying & ~table.single).sum())
    if (outlying & table.single).any():
        qubits = format_qubits(
            {plan.qubits[j] for j in np.nonzero(table.r[outlying & table.single])[1]}
        )
        warnings.append(
            RunWarning(
                "undeclared_zz",
                f"Qubits {qubits} decay otherwise alone than within GHZ states, so their own "
                "circuits are left out of the fit and their T2 may be off. ZZ between qubits that "
                "share no coupler does this: measure it with --phases.",
            )
        )
    if outlying.any():
        table = table[~outlying]
        found, rates = _fit(table, best, alpha, forced, scale)
        fit = found.fit
        settings_out += len(fit.outliers)
    warnings += outlier_warnings(settings_out, "decay rates")
    if fit.verdict == "ok" and len(fit.ambiguous):
        j, k = (plan.qubits[side[fit.ambiguous[0]]] for side in np.triu_indices(count, 1))
        warnings.append(
            RunWarning(
                "ambiguous_pair",
                f"A weak signal points to qubits {j} and {k}, but another pair would explain it "
                "too, so neither is listed. `ghzsense refine RUN` adds settings that tell them "
                "apart.",
            )
        )
    if fit.verdict == "ok" and len(fit.support) > max(count, len(fit.limit_stderr) / 2):
        warnings.append(
            RunWarning(
                "not_sparse",
                "The noise is not sparse: most pairs are correlated, as by a field that the qubits "
                "share. The settings are enough to measure each pair, so the list stands.",
            )
        )
    values, p_values = np.zeros(len(fit.limit_stderr)), np.ones(len(fit.limit_stderr))
    stderr = fit.limit_stderr.copy()
    unfitted = _unfitted(table, rates, fit)
    if fit.verdict == "ok":
        values[list(asked)], unfitted[list(asked)] = unfitted[list(asked)], 0
        values[list(forced)] = [fit.estimates[place] for place in forced]
        values[fit.support], stderr[fit.support] = fit.values, fit.stderr
        p_values[fit.support] = fit.p_values
    findings = Findings(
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
        detectable_share=found.smallest if fit.verdict == "ok" else None,
    )
    if found.mode:
        add_mode(findings, found.mode, unfitted)
    return findings, found.mode, unfitted
