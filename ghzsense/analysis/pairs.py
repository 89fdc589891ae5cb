"""The pairs design: c_jk = (Γ_jk − Γ_j − Γ_k)/4, for each pair on its own."""

import numpy as np

from ghzsense.analysis.estimate import Rates
from ghzsense.analysis.findings import Findings, judge_entries, pool
from ghzsense.analysis.table import Table, sample_curves
from ghzsense.arrays import Floats, Ints
from ghzsense.planning.plan import Plan

_STEPS = 8


def own_rates(table: Table) -> tuple[Floats, Floats]:
    """Each row's rate and error from that row alone. A mere bound has an infinite error."""
    rates, stderr = table.decays.linearise(table.decays.rough_rates())
    return rates, np.where(table.decays.has_signal, stderr, np.inf)


def single_rates(table: Table) -> tuple[Floats, Floats, Ints]:
    """Each qubit's own rate and its error in each round, and the rounds' index for each row."""
    rounds, index = np.unique(table.round, return_inverse=True)
    rates, stderr = np.zeros((2, len(rounds), table.r.shape[1]))
    stderr += np.inf
    singles = table.single & (table.r.sum(axis=1) > 0)
    cells = index[singles], np.nonzero(table.r[singles])[1]
    rates[cells], stderr[cells] = own_rates(table[singles])
    return rates, stderr, index


def fit_pairs(plan: Plan, table: Table, alpha: float) -> Findings:
    """The paper's direct estimator, tested about the rate of two independent qubits."""
    count = len(plan.qubits)
    single, single_stderr, index = single_rates(table)
    bell, index = table[~table.single], index[~table.single]
    j, k = np.nonzero(bell.r)[1].reshape(-1, 2).T
    apart = single[index, j] + single[index, k]
    apart_variance = single_stderr[index, j] ** 2 + single_stderr[index, k] ** 2
    upper = np.triu_indices(count, 1)

    def entries(rates: Floats, stderr: Floats) -> tuple[Floats, Floats]:
        values, errors = np.zeros((2, len(single), count, count))
        errors += np.inf
        values[index, j, k] = (rates - apart) / 4
        errors[index, j, k] = np.sqrt(stderr**2 + apart_variance) / 4
        return pool(values[:, *upper], errors[:, *upper])

    def predict(values: Floats) -> Floats:
        matrix = np.zeros((count, count))
        matrix[upper] = values
        return apart + 4 * matrix[j, k]

    # A test about the null has the right tails; a clear pair's size is read about its own rate.
    null, null_stderr = own, own_stderr = entries(*bell.decays.linearise(apart))
    for _ in range(_STEPS):
        own, own_stderr = entries(*bell.decays.linearise(predict(own)))
    diagonal, diagonal_stderr = pool(single / 2, single_stderr / 2)
    findings = Findings(null, null_stderr, np.ones(len(null)), diagonal, diagonal_stderr)
    judge_entries(findings, null / null_stderr, alpha, independent=False)
    clear = findings.p_values <= alpha
    findings.values = np.where(clear, own, null)
    findings.stderr = np.where(clear, own_stderr, null_stderr)
    predicted = predict(findings.values * (clear | findings.dense))
    findings.rates = Rates(*bell.decays.linearise(predicted), predicted)
    findings.curves = sample_curves(plan, bell, predicted, findings.rates.stderr_per_us)
    return findings
