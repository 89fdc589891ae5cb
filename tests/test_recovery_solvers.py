"""The sensing maps against the model's own formulas, and the solvers against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

from ghzsense.errors import InputError
from ghzsense.recovery import cone, exact, programs
from ghzsense.recovery.api import recover
from ghzsense.recovery.instances import decay_rates, paper_matrix, random_settings
from ghzsense.recovery.lasso import solve_lasso
from ghzsense.recovery.pursuit import pursue
from ghzsense.recovery.sensing import DecayMap, PhaseMap


def explicit(r):
    j, k = np.triu_indices(r.shape[1], 1)
    return 4 * r[:, j] * r[:, k]


def off_diagonal_norm(matrix):
    return np.abs(matrix).sum() - np.abs(matrix.diagonal()).sum()


def nearly_singular(qubits, correlation):
    matrix = np.eye(qubits)
    matrix[: qubits // 2, : qubits // 2] = correlation
    np.fill_diagonal(matrix, 1)
    return matrix


@pytest.mark.parametrize(("settings", "qubits"), [(30, 2), (30, 7), (4, 12)])
def test_maps_follow_the_model(settings, qubits):
    rng = np.random.default_rng(qubits)
    a, b = rng.integers(0, 2, (2, settings, qubits))
    r, alpha, beta = b - a, 1 - 2 * a, 1 - 2 * b
    v, j, t = np.triu(rng.standard_normal((3, qubits, qubits)), 1)
    upper = np.triu_indices(qubits, 1)
    gamma = 2 * np.einsum("ij,jk,ik->i", r, v + v.T, r)
    omega = np.einsum("ij,jk,ik->i", beta, t - t.T, alpha)
    omega -= np.einsum("ij,jk,ik->i", alpha, j, alpha) - np.einsum("ij,jk,ik->i", beta, j, beta)
    for sensing, x, wanted in [
        (DecayMap(r), v[upper], gamma),
        (PhaseMap(r, (r == 0) * alpha), np.concatenate([j[upper], t[upper]]), omega),
    ]:
        matrix, y = sensing.columns(np.arange(sensing.size)), rng.standard_normal(settings)
        np.testing.assert_allclose(matrix @ x, wanted, atol=1e-10)
        np.testing.assert_allclose(sensing.adjoint(y), y @ matrix, atol=1e-10)
        np.testing.assert_allclose(sensing.squared_norms(y**2), y**2 @ matrix**2, atol=1e-10)
        np.testing.assert_allclose(sensing.row_norms(), (matrix**2).sum(axis=1))
        np.testing.assert_allclose(sensing.shared(), matrix[:, : len(upper[0])].sum(axis=1))


@pytest.mark.parametrize("settings", [12, 40, 300])
@pytest.mark.parametrize("part", [0.5, 0.01])
def test_lasso_and_pursuit_agree_with_cvxpy(settings, part):
    rng = np.random.default_rng(settings)
    r = random_settings(settings, 14, rng)
    a, noise = explicit(r), 0.1 * rng.standard_normal(settings)
    y = a @ (rng.standard_normal(91) * (rng.random(91) < 0.1)) + noise
    x, penalty = cp.Variable(91), part * np.abs(y @ a).max()
    least = cp.Problem(cp.Minimize(cp.sum_squares(a @ x - y) / 2 + penalty * cp.norm1(x))).solve(
        cp.CLARABEL
    )
    found = solve_lasso(DecayMap(r), y, penalty)
    misfit = a[:, found.support] @ found.values - y
    assert len(found.support) and found.gap < 1e-7
    assert misfit @ misfit / 2 + penalty * np.abs(found.values).sum() == pytest.approx(least, 1e-6)

    radius = np.linalg.norm(noise) + part * np.linalg.norm(y)
    least = cp.Problem(cp.Minimize(cp.norm1(x)), [cp.norm(a @ x - y) <= radius]).solve(cp.CLARABEL)
    ball = pursue(DecayMap(r), y, radius)
    assert np.linalg.norm(a[:, ball.support] @ ball.values - y) <= radius * (1 + 1e-8)
    assert np.abs(ball.values).sum() == pytest.approx(least, 1e-5)


def test_a_lasso_cut_short_shows_its_gap():
    rng = np.random.default_rng(0)
    r, y = random_settings(60, 30, rng), rng.standard_normal(60)
    assert solve_lasso(DecayMap(r), y, 0.1, rounds=1).gap > 0.01


@pytest.mark.parametrize("seed", range(12))
def test_too_few_settings_still_give_the_minimiser(seed):
    rng = np.random.default_rng(seed)
    truth, r = paper_matrix(14, 8, rng), random_settings(8 + 2 * seed, 14, rng)
    rates, diagonal = decay_rates(r, truth), None if seed % 4 == 3 else truth.diagonal()
    found = recover(r, rates, diagonal)
    least = programs.noiseless(r, rates, diagonal).objective
    assert off_diagonal_norm(found.matrix) == pytest.approx(least, rel=1e-4, abs=1e-6)
    np.testing.assert_allclose(decay_rates(r, found.matrix), rates, atol=1e-3)
    assert np.abs(found.matrix - truth).max() < 1e-4 or found.warnings


@pytest.mark.parametrize(("qubits", "settings"), [(8, 12), (12, 20), (16, 30)])
@pytest.mark.parametrize("correlation", [0.95, 1.0])
def test_the_minimiser_when_the_cone_binds(qubits, settings, correlation):
    r = random_settings(settings, qubits, np.random.default_rng(qubits))
    rates, ones = decay_rates(r, nearly_singular(qubits, correlation)), np.ones(qubits)
    least = programs.noiseless(r, rates, ones).objective
    assert programs.unconstrained(r, rates, ones, 0, 0).objective < 0.999 * least
    found = recover(r, rates, ones)
    assert off_diagonal_norm(found.matrix) == pytest.approx(least, 1e-4)
    np.testing.assert_allclose(decay_rates(r, found.matrix), rates, atol=1e-3)
    assert np.linalg.eigvalsh(found.matrix)[0] > -1e-10 and found.gap < 1e-4


def test_a_cone_solve_that_stops_short_is_finished_or_reported(monkeypatch):
    r = random_settings(20, 12, np.random.default_rng(12))
    rates, ones = decay_rates(r, nearly_singular(12, 0.95)), np.ones(12)
    monkeypatch.setattr(cone, "_MOST_STEPS", 20)
    least = programs.noiseless(r, rates, ones).objective
    assert off_diagonal_norm(recover(r, rates, ones).matrix) == pytest.approx(least, 1e-4)
    monkeypatch.setattr(exact, "_MOST_CVXPY_QUBITS", 0)
    found = recover(r, rates, ones)
    assert found.gap > 1e-5 and any("stopped short" in text for text in found.warnings)


def test_the_papers_rules():
    assert programs.epsilon(np.array([3.0, 4.0]), 0.1) == pytest.approx(5 * 0.15 / 0.85)
    # With an exact diagonal and c = ½, λ = δ/(1 − 2δ√(2 ln m)) ‖h‖∞ 4√m (1 + √2) √(2 ln n).
    wanted = 0.01 / (1 - 0.02 * 3.03485) * 7 * 40 * 2.41421 * 2.35482
    assert programs.penalty(np.ones(16), np.full(100, 7.0), 0, 0.01) == pytest.approx(wanted, 1e-5)
    with pytest.raises(InputError, match="relative errors"):
        programs.epsilon(np.ones(3), 0.9)


def test_the_noisy_programs_meet_their_constraints():
    rng = np.random.default_rng(0)
    truth, r = paper_matrix(10, 3, rng), random_settings(40, 10, rng)
    u, v = 0.005 * rng.standard_normal(10), 0.05 * rng.standard_normal(40)
    g, h = truth.diagonal() + u, decay_rates(r, truth) + v
    radii = np.linalg.norm(u), np.linalg.norm(v)
    both = programs.simultaneous(r, h, g, *radii)
    assert np.linalg.norm(both.matrix.diagonal() - g) == pytest.approx(radii[0], 1e-3)
    assert np.linalg.norm(decay_rates(r, both.matrix) - h) == pytest.approx(radii[1], 1e-3)
    assert 2 < both.objective <= off_diagonal_norm(truth)
    for program in (programs.sequential, programs.unconstrained):
        matrix = program(r, h, g, *radii).matrix
        np.testing.assert_allclose(matrix.diagonal(), g, atol=1e-6)
        misfit = np.linalg.norm(decay_rates(r, matrix) - h)
        assert misfit == pytest.approx(radii[1] + 20 * radii[0], 1e-3)
    fast = solve_lasso(DecayMap(r), h - 2 * r**2 @ g, 3.0)
    matrix = programs.lasso(r, h, g, 3.0).matrix
    np.testing.assert_allclose(matrix[DecayMap(r).pairs(fast.support)], fast.values, atol=1e-4)
