"""The entries of the matrix from the sparse fit, with what drift adds to them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ghzsense.analysis.compressed.mode import as_common_mode, mode_entries, slow_gain
from ghzsense.analysis.compressed.paper import run_program
from ghzsense.analysis.compressed.rounds import choose_rounds, sample_curves, state_caveats
from ghzsense.analysis.compressed.selection import Selection, select_pairs
from ghzsense.analysis.entries import Entries, SparseResult, to_mean_scale, total, with_bands
from ghzsense.analysis.lifetimes import QubitDecays, typical_diagonal
from ghzsense.arrays import Floats
from ghzsense.estimators.decays.qubits import exponents_of
from ghzsense.estimators.evidence import PairEvidence
from ghzsense.estimators.ghz.states import RateEvidence, StateTable, mean_diagonal
from ghzsense.model.plan import Plan
from ghzsense.stats.correlation import pair_scale
from ghzsense.stats.measured import Measured, agree
from ghzsense.stats.significance import family_p_value, threshold, z_from_p_value

_ZEROED = 1e-3  # of the default fit's value: a program's ℓ₁ norm leaves crumbs


def _sharper(fitted: Measured, own: Measured, exponents: Floats) -> Measured:
    """Take c_jj from a qubit's whole decay, where that is better and agrees with the common wait.

    A wait that suits a large GHZ state is too short to show one qubit's decay well.
    """
    better = (own.stderr < fitted.stderr) & agree(fitted, own)
    return own.where(better & ((exponents == 1) | ~fitted.known), fitted)


def _entries(
    selection: Selection,
    plan: Plan,
    drift: PairEvidence,
    own: Measured,
    exponents: Floats,
    alpha: float,
) -> Entries:
    fit, mode, count = selection.found.fit, selection.found.mode, len(plan.qubits)
    stands, pairs = fit.verdict == "ok", len(fit.limit_stderr)
    chosen = np.isin(np.arange(pairs), fit.support) & stands
    values, stderr, z = selection.unfitted * stands, fit.limit_stderr.copy(), np.zeros(pairs)
    tests = int(np.isfinite(stderr).sum())
    if stands:
        values[chosen], stderr[chosen] = fit.values, fit.stderr
        z[chosen] = np.sign(fit.values) * z_from_p_value(fit.p_values, tests)
    # A search among sparse models needs a higher threshold than one test of each pair does.
    search = float(np.clip(fit.threshold / threshold(alpha, pairs), 1, 1e100))
    fast, chance = Measured(values, stderr), Measured(0.0, drift.fast.stderr)

    def tested(fast: Measured, z: Floats) -> Measured:
        return (Measured(z * np.nan_to_num(fast.stderr, posinf=0), fast.stderr) + chance) * search

    test, rates = tested(fast, z), fast + chance + drift.slow * stands
    diagonal = Measured(fit.free_values[:count], fit.free_stderr[:count]) + drift.own_slow
    diagonal = _sharper(diagonal, own, exponents)
    curves = sample_curves(plan, selection.table, selection.rates)
    sparse = SparseResult(selection.rates, curves, selection.found.smallest if stands else None)
    if mode:
        shared, gain = mode_entries(mode), slow_gain(mode, drift.slow, chosen)
        above = rates - Measured((gain.value - 1) * shared.value, 0.0)
        p_values = family_p_value(test.z, tests)
        excess = {i: (above[i], float(p_values[i])) for i in np.flatnonzero(chosen).tolist()}
        sparse = replace(sparse, modes=(as_common_mode(mode, gain, diagonal),), excess=excess)
        # A pair is listed only if the rates would refute a zero in its place, whatever the mode is.
        fitted = Measured(values * chosen, stderr) + shared
        z = np.sign(fitted.value) * np.minimum(np.abs(fitted.z), np.abs((fast + shared).z))
        test, rates = tested(fitted, z / search), fitted + chance + drift.slow
    j, k = np.triu_indices(count, 1)
    scale, factor = pair_scale(diagonal, j, k), to_mean_scale(drift, own)
    rates, test = rates * factor, test * factor
    caveats = (*selection.caveats, *drift.caveats)
    entries = Entries(drift.wait_us, diagonal, rates, scale, test, fit.verdict, sparse=sparse)
    return with_bands(replace(entries, ordered=drift.ordered, caveats=caveats), drift)


def _by_program(default: Entries, table: StateTable, method: str, alpha: float) -> Entries:
    """The programs give no errors, so those and the significance remain the default fit's."""
    found, (j, k) = run_program(table, method, alpha), np.triu_indices(table.r.shape[1], 1)
    values = found.matrix_per_us[j, k]
    diagonal = Measured(found.matrix_per_us.diagonal(), default.diagonal.stderr)
    kept = np.abs(values) > _ZEROED * np.abs(default.rates.value)
    return replace(
        default,
        diagonal=diagonal,
        rates=Measured(values, default.rates.stderr),
        scale=pair_scale(diagonal, j, k),
        test=Measured(default.test.value * kept, default.test.stderr),
        sparse=default.sparse and replace(default.sparse, rates=found.rates, shrunk=True),
        caveats=(*default.caveats, *found.caveats),
    )


def sparse_entries(
    plan: Plan,
    evidence: Sequence[RateEvidence],
    decays: QubitDecays,
    alpha: float,
    method: str = "default",
    asked: Sequence[int] = (),
) -> Entries:
    """The matrix from every round whose wait allows it to be pooled.

    Args:
        plan: The plan of one sequence.
        evidence: Of each stretch.
        decays: What the qubits did alone.
        alpha: The accepted chance that the fit selects a false pair.
        method: The default fit, or one of the paper's programs.
        asked: The places of pairs to fit whether or not they stand out.
    """
    whole = StateTable.of(plan, evidence)
    table = whole[whole.has_contrast]
    if table.single.all():
        caveats = state_caveats(whole, int(whole.round[~whole.single].max()))
        return replace(Entries.of_diagonal(typical_diagonal(plan, decays)), caveats=tuple(caveats))
    table, best, caveats = choose_rounds(table, decays.exponential)
    wait_us = float(table.wait_us[table.round == best][0])
    used = [each for each in evidence if each.round in table.round]
    own = mean_diagonal(used)
    typical = np.median(own.value[own.known]) if own.known.any() else 1 / wait_us
    scale = np.sqrt(np.where(own.known, own.value, typical)) if method == "default" else None
    exponents = exponents_of(plan.qubits, decays.curves)
    drift = total([each.drift.at_wait(wait_us, exponents) for each in used])
    selection = select_pairs(plan, table, best, alpha, asked, scale)
    entries = _entries(selection, plan, drift, own, exponents, alpha)
    if method != "default":
        entries = _by_program(entries, table[table.round == best], method, alpha)
    return replace(entries, caveats=(*entries.caveats, *caveats, *state_caveats(whole, best)))
