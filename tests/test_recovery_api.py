"""`recover` as users call it."""

import doctest
import subprocess
import sys

import numpy as np
import pytest

from ghzsense.errors import InputError
from ghzsense.recovery import api
from ghzsense.recovery.api import METHODS, recover
from ghzsense.recovery.instances import decay_rates, paper_matrix, random_settings


def problem(qubits=12, pairs=3, settings=60, seed=0):
    rng = np.random.default_rng(seed)
    truth, r = paper_matrix(qubits, pairs, rng), random_settings(settings, qubits, rng)
    return truth, r, decay_rates(r, truth), rng.standard_normal(settings)


def true_pairs(truth):
    return [tuple(pair) for pair in np.argwhere(np.triu(truth, 1)).tolist()]


def listed(found):
    return [pair.qubits for pair in found.pairs]


def test_the_docstring_runs():
    failed, attempted = doctest.testmod(api)
    assert attempted and not failed


def test_the_default_needs_no_cvxpy():
    code = (
        "import sys; from ghzsense.recovery.api import recover;"
        "recover([[1, 1]], [5], [1, 1]); recover([[1, 1]], [5], [1, 1], 0.1);"
        "sys.exit('cvxpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("known", [True, False])
def test_any_unit_gives_the_same_answer(unit, known):
    truth, r, rates, noise = problem(64, 6, 220)
    diagonal = truth.diagonal() if known else None
    scaled = unit * truth.diagonal() if known else None
    exact = recover(r, unit * rates, scaled)
    np.testing.assert_allclose(exact.matrix / unit, truth, atol=1e-9)
    assert listed(exact) == true_pairs(truth) and not exact.warnings and exact.gap < 1e-6
    assert exact.pairs[0].correlation == pytest.approx(0.25) and exact.pairs[0].stderr == 0
    plain = recover(r, rates + 0.3 * noise, diagonal, 0.3)
    noisy = recover(r, unit * (rates + 0.3 * noise), scaled, unit * 0.3)
    assert set(true_pairs(truth)) <= set(listed(noisy))
    np.testing.assert_allclose(noisy.matrix / unit, plain.matrix, atol=1e-9)
    assert noisy.detection_limit == pytest.approx(plain.detection_limit)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-6, 1.0])
def test_every_method_finds_clear_pairs(method, unit):
    truth, r, rates, noise = problem()
    error = 0 if method == "noiseless" else 1e-3
    found = recover(
        r,
        unit * (rates + error * noise),
        unit * truth.diagonal(),
        unit * 1e-3,
        diagonal_stderr=unit * 1e-4,
        method=method,
    )
    assert listed(found) == true_pairs(truth)
    np.testing.assert_allclose(found.matrix / unit, truth, atol=0.02)
    assert all(pair.value == found.matrix[pair.qubits] for pair in found.pairs)


@pytest.mark.parametrize("method", METHODS[:-1])
def test_every_method_but_the_lasso_takes_exact_data(method):
    truth, r, rates, _ = problem()
    assert listed(recover(r, rates, truth.diagonal(), method=method)) == true_pairs(truth)


def test_a_program_that_shrinks_pairs_away_says_so():
    truth, r, rates, noise = problem()
    found = recover(r, rates + 0.5 * noise, truth.diagonal(), 0.5, method="lasso")
    assert not found.pairs and "shrinks 3 of 3" in found.warnings[-1]


def test_exact_entries_of_very_different_sizes():
    _, r, _, _ = problem(20, settings=80)
    truth = np.diag(np.geomspace(0.5, 5, 20))
    for j, value in enumerate([0.3, -1e-2, 1e-4]):
        truth[j, j + 7] = truth[j + 7, j] = value
    found = recover(r, decay_rates(r, truth), truth.diagonal())
    assert listed(found) == true_pairs(truth)
    np.testing.assert_allclose(found.matrix, truth, atol=1e-12)


@pytest.mark.parametrize("settings", [45, 200])
def test_exact_rates_may_be_single_precision(settings):
    truth, r, _, _ = problem(settings=settings)
    truth *= np.pi
    found = recover(r, decay_rates(r, truth).astype(np.float32), truth.diagonal())
    assert listed(found) == true_pairs(truth) and not found.warnings


@pytest.mark.parametrize("stderr", [None, 1e-3])
@pytest.mark.parametrize("qubits", [2, 3, 5])
def test_the_pair_by_pair_design_needs_no_sparsity(qubits, stderr):
    root = np.random.default_rng(qubits).uniform(0.3, 1, (qubits, qubits))
    truth, eye = root @ root.T + np.eye(qubits), np.eye(qubits)
    j, k = np.triu_indices(qubits, 1)
    found = recover(eye[j] + eye[k], decay_rates(eye[j] + eye[k], truth), truth.diagonal(), stderr)
    assert listed(found) == true_pairs(truth) and found.verdict == "ok"
    np.testing.assert_allclose(found.matrix, truth)


@pytest.mark.parametrize("stderr", [None, 0.1])
def test_nothing_to_find(stderr):
    truth, r, rates, _ = problem(pairs=0)
    found = recover(r, rates, truth.diagonal(), stderr)
    assert not found.pairs and not found.warnings
    np.testing.assert_array_equal(found.matrix, truth)
    assert recover([[1], [-1]], [4, 4], None, stderr).matrix == pytest.approx(2)


def test_the_detection_limit_is_found_nine_times_in_ten():
    hits = 0
    for seed in range(150):
        truth, r, rates, noise = problem(pairs=0, seed=seed)
        limit = recover(r, rates + noise, truth.diagonal(), 1).detection_limit
        truth[2, 9] = truth[9, 2] = 2 * limit
        noise = np.random.default_rng([1, seed]).standard_normal(len(r))
        hits += (2, 9) in listed(recover(r, decay_rates(r, truth) + noise, truth.diagonal(), 1))
    assert 0.88 * 150 <= hits < 150


@pytest.mark.parametrize("stderr", [None, 0.01])
def test_too_few_settings_give_no_wrong_list(stderr):
    for seed in range(8):
        truth, r, rates, noise = problem(32, 14, 35, seed)
        found = recover(r, rates + (stderr or 0) * noise, truth.diagonal(), stderr)
        assert found.verdict == "too_few_settings" and "too few" in " ".join(found.warnings)
        assert set(listed(found)) <= set(true_pairs(truth))


@pytest.mark.parametrize("settings", [70, 400])
def test_a_shared_field_is_called_not_sparse(settings):
    _, r, _, noise = problem(16, settings=settings)
    truth = np.eye(16) + 0.3
    found = recover(r, decay_rates(r, truth) + 0.1 * noise, truth.diagonal(), 0.1)
    assert "not sparse" in found.warnings[0]
    assert len(found.pairs) == (0 if settings < 120 else 120)


@pytest.mark.parametrize("stderr", [None, 0.01])
def test_pairs_that_no_setting_tells_apart_or_measures(stderr):
    truth, r, _, _ = problem(pairs=0)
    truth[0, 5] = truth[5, 0] = 0.5
    r[:, 1] = r[:, 0]
    found = recover(r, decay_rates(r, truth), truth.diagonal(), stderr)
    assert found.verdict == "too_few_settings" and not found.pairs
    r[:, 1] = 0
    found = recover(r, decay_rates(r, truth), truth.diagonal(), stderr)
    assert listed(found) == [(0, 5)] and "do not measure 11 of the pairs" in found.warnings[0]


def test_one_wild_rate_is_named_and_left_out():
    truth, r, rates, noise = problem()
    rates += 0.2 * noise
    wanted = recover(np.delete(r, 7, 0), np.delete(rates, 7), truth.diagonal(), 0.2)
    rates[7] += 5
    found = recover(r, rates, truth.diagonal(), 0.2)
    assert listed(found) == true_pairs(truth) and "rows 7 of" in found.warnings[0]
    np.testing.assert_allclose(found.matrix, wanted.matrix)


def test_the_matrix_is_semidefinite_even_if_the_values_are_not():
    _, r, _, _ = problem()
    truth = np.eye(12)
    truth[0, 1] = truth[1, 0] = 1.02
    found = recover(r, decay_rates(r, truth), truth.diagonal(), 0.3)
    assert np.linalg.eigvalsh(found.matrix)[0] > -1e-12 and "semidefinite" in found.warnings[0]
    assert (found.pairs[0].value, found.pairs[0].correlation) == pytest.approx((1.02, 1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"r": np.ones(60)}, "m × n"),
        ({"r": np.ones((0, 12))}, "m × n"),
        ({"r": [[1, 0], [1]]}, "real numbers"),
        ({"r": np.full((60, 12), 255)}, r"r\[0, 0\] is 255"),
        ({"r": np.full((60, 12), 0.5)}, "-1, 0 or 1"),
        ({"r": np.zeros((60, 12))}, "nothing was measured"),
        ({"rates": np.ones(59)}, r"`rates` must have shape \(60,\)"),
        ({"rates": np.full(60, np.nan)}, "NaN"),
        ({"rates": np.full(60, 1j)}, "complex"),
        ({"diagonal": np.ones(11)}, r"`diagonal` must have shape \(12,\)"),
        ({"diagonal": -np.ones(12)}, "infeasible"),
        ({"stderr": np.zeros(60)}, "`stderr` must be positive"),
        ({"stderr": -1}, "`stderr` must be positive"),
        ({"stderr": np.inf}, "finite"),
        ({"stderr": 1, "diagonal_stderr": 0}, "`diagonal_stderr` must be positive"),
        ({"diagonal_stderr": 1}, "needs `diagonal`, and `stderr`"),
        ({"method": "magic"}, "Choose from default, noiseless"),
        ({"method": "lasso"}, "give `stderr`"),
        ({"method": "sequential", "diagonal": None}, "needs `diagonal`"),
        ({"alpha": 5}, "between 0 and 1"),
    ],
)
def test_bad_input(change, message):
    truth, r, rates, _ = problem()
    with pytest.raises(InputError, match=message):
        recover(**{"r": r, "rates": rates, "diagonal": truth.diagonal(), **change})


@pytest.mark.parametrize("method", ["default", "noiseless"])
@pytest.mark.parametrize("fault", ["noise", "repeat", "empty row", "negative", "too correlated"])
def test_infeasible_data(fault, method):
    truth, r, rates, noise = problem(settings=100 if fault == "noise" else 40)
    if fault == "noise":
        rates += 0.01 * noise
    elif fault == "repeat":
        r[1], rates[1] = -r[0], rates[0] + 1
    elif fault == "empty row":
        r[0] = 0
    elif fault == "negative":
        rates[0] = -1
    else:
        rates = decay_rates(r, 8 * truth - 14 * np.eye(12))
    with pytest.raises(InputError, match="infeasible"):
        recover(r, rates, truth.diagonal(), method=method)
