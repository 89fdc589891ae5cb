"""The default fit against plain least squares and against the truth of many random runs."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.significance import SCENARIOS, Scenario, scores, success
from ghzsense.recovery import projection
from ghzsense.recovery.instances import random_settings
from ghzsense.recovery.sample_size import settings_needed
from ghzsense.recovery.selection import fit_sparse
from ghzsense.recovery.sensing import DecayMap, PhaseMap
from ghzsense.stats.psd import make_psd
from ghzsense.stats.significance import detectable, family_p_value, threshold


def least_squares(columns, values, stderr):
    inverse = np.linalg.pinv(columns / stderr[:, None])
    return inverse @ (values / stderr), np.linalg.norm(inverse, axis=1)


def decays(qubits=16, settings=80, seed=0):
    rng = np.random.default_rng(seed)
    r = np.vstack([random_settings(settings, qubits, rng), np.eye(qubits)])
    sensing, free = DecayMap(r), 2 * r**2
    clean = sensing.columns([5, 40, 77]) @ [0.5, -0.4, 0.3] + free @ rng.uniform(1, 2, qubits)
    return sensing, clean, free, rng


def test_thresholds():
    assert threshold(0.05, 1) == pytest.approx(1.959964)
    z = threshold(0.02, 12_090)
    assert 1 - (1 - 2 * stats.norm.sf(z)) ** 12_090 == pytest.approx(0.02)
    np.testing.assert_allclose(family_p_value([0, -z, np.inf], 12_090), [1, 0.02, 0])
    assert stats.norm.sf(z, loc=detectable(3.0, 0.02, 12_090) / 3) == pytest.approx(0.9)


@pytest.mark.parametrize("seed", range(10))
def test_make_psd_keeps_the_diagonal_and_the_zeros(seed):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.standard_normal((9, 9)) * (rng.random((9, 9)) < 0.2), 1)
    upper = upper * (1j if seed % 2 else 1)
    matrix = upper + upper.conj().T + np.diag(rng.uniform(-0.1, 1, 9))
    repaired = make_psd(matrix)
    assert np.linalg.eigvalsh(repaired)[0] > -1e-10 and not repaired[matrix == 0].any()
    np.testing.assert_array_equal(repaired.diagonal(), np.maximum(matrix.diagonal().real, 0))
    assert make_psd(repaired) is repaired


@pytest.mark.parametrize("precise", [0, 6])
def test_the_refit_is_weighted_least_squares(precise):
    sensing, clean, free, rng = decays()
    stderr = rng.uniform(0.1, 0.2, len(clean))
    stderr[:precise] /= 1000
    stderr[50:70] *= 1000
    values = clean + 0.8 * stderr * rng.standard_normal(len(clean))
    fit = fit_sparse(sensing, values, stderr, free)
    assert fit.support.tolist() == [5, 40, 77] and fit.verdict == "ok"
    columns = np.hstack([free, sensing.columns(fit.support)])
    wanted, errors = least_squares(columns, values, stderr)
    np.testing.assert_allclose(np.r_[fit.free_values, fit.values], wanted)
    np.testing.assert_allclose(np.r_[fit.free_stderr, fit.stderr], fit.inflation * errors)
    np.testing.assert_allclose(fit.predicted, columns @ wanted)
    assert fit.chi2 == pytest.approx(np.sum(((values - columns @ wanted) / stderr) ** 2))
    assert fit.dof == 77


@pytest.mark.parametrize(("budget", "tolerance"), [(1e12, 1e-9), (0, 0.1)])
def test_limits_are_the_errors_of_added_terms(monkeypatch, budget, tolerance):
    monkeypatch.setattr(projection, "_EXACT_FLOPS", budget)
    sensing, clean, free, _ = decays(24, 150)
    stderr = np.full(len(clean), 0.1)
    free = np.hstack([free, sensing.columns([3])])
    fit = fit_sparse(sensing, clean, stderr, free)
    assert np.flatnonzero(np.isinf(fit.limit_stderr)).tolist() == [3]
    for index in (0, 100, 275):
        columns = np.hstack([free, sensing.columns([5, 40, 77, index])])
        wanted = least_squares(columns, clean, stderr)[1][-1]
        assert fit.limit_stderr[index] == pytest.approx(wanted, tolerance)


def test_twin_qubits_are_noticed_in_a_large_system():
    r = random_settings(400, 160, np.random.default_rng(0))
    r[:, 1] = r[:, 0]
    sensing = DecayMap(r)
    fit = fit_sparse(sensing, sensing.columns([7, 900]) @ [1, 1], np.ones(400), r[:, :0])
    assert fit.support.tolist() == [900] and fit.verdict == "too_few_settings"
    assert len(fit.ambiguous) == 1


def test_dependent_free_columns_and_ignored_rows():
    sensing, clean, free, _ = decays()
    stderr = np.full(len(clean), 0.05)
    clean[3], stderr[3] = np.nan, np.inf
    fit = fit_sparse(sensing, clean, stderr, np.hstack([free, free[:, :1], 0 * free[:, :1]]))
    np.testing.assert_allclose(fit.values, [0.5, -0.4, 0.3])
    assert np.flatnonzero(np.isinf(fit.free_stderr)).tolist() == [0, 16, 17] and fit.dof == 76


def test_forced_terms_are_fitted_but_reported_only_if_significant():
    rng = np.random.default_rng(0)
    r = random_settings(150, 20, rng)
    sensing = PhaseMap(r, (r == 0) * rng.choice([-1, 1], r.shape))
    forced, x = np.arange(0, 180, 3), np.zeros(sensing.size)
    x[forced[:50]], x[[1, 250]] = rng.uniform(0.5, 1, 50), 0.3
    detunings = rng.standard_normal(20)
    values = sensing.columns(np.arange(380)) @ x + r @ detunings + 0.1 * rng.standard_normal(150)
    fit = fit_sparse(sensing, values, np.full(150, 0.1), r, forced=forced, alpha=0.001)
    np.testing.assert_array_equal(fit.support, np.flatnonzero(x))
    assert fit.dof == 150 - 20 - 62 and fit.verdict == "ok"
    assert (np.abs(fit.values - x[fit.support]) < 4 * fit.stderr).all()
    assert (np.abs(fit.free_values - detunings) < 4 * fit.free_stderr).all()


def test_false_pairs_are_rare_and_intervals_cover():
    small = [scenario for scenario in SCENARIOS if scenario.qubits <= 16]
    table = np.array([scores(scenario, 60) for scenario in small])
    assert table[..., 0].mean() <= 0.05
    assert table[..., 0].sum(axis=1).max() <= stats.binom.ppf(0.999, 60, 0.05)
    assert 0.93 <= table[..., 4].sum() / table[..., 3].sum() <= 0.97


@pytest.mark.parametrize(("qubits", "pairs"), [(2, 1), (4, 2), (16, 3), (32, 8)])
def test_the_planned_settings_suffice(qubits, pairs):
    scenario = Scenario("", qubits, (10,) * pairs, settings_needed(qubits, pairs))
    assert success(scenario, 40) >= 0.9
    assert qubits < 16 or scenario.rows < 0.6 * qubits * (qubits - 1) / 2
