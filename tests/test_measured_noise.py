"""The example that takes a measured result into Cirq, QuTiP and Qiskit Aer."""

import re

import numpy as np
import pytest

from ghzsense import DephasingNoiseModel

pytest.importorskip("qutip")
pytest.importorskip("qiskit_aer")

from examples import measured_noise as example


def test_the_three_agree_on_the_decay_of_a_measured_pair(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["measured_noise.py"])
    example.main()
    heading, _, *rows = capsys.readouterr().out.splitlines()
    kept = np.array([re.findall(r"\d\.\d+", row) for row in rows], dtype=float)
    assert "(0, 3)" in heading and kept.shape == (6, 3)
    assert np.ptp(kept, axis=1).max() < 2e-4
    # The chip has Γ = 2 (1 ± 0.6) / T2, which the result knows only within its errors.
    true = np.exp(-np.outer([1.6, 0.4], [5, 10, 20]) * 2 / 50).ravel()
    assert kept[:, 0] == pytest.approx(true, abs=0.03)


@pytest.mark.parametrize("bit", [0, 1])
def test_the_three_agree_on_phases_and_on_the_order_of_the_qubits(bit):
    matrix = [[0.01, 0, 0.004 + 0.003j], [0, 0.05, 0], [0.004 - 0.003j, 0, 0.02]]
    whole = DephasingNoiseModel(
        matrix, [4, 5, 6], zz_khz=30 * (1 - np.eye(3)), detuning_khz=[7, 0, -18]
    )
    model = example.restricted(whole, [2, 0])
    state = example.in_qutip(model, bit, 9)
    assert abs(state[bit, 3 - bit].imag) > 0.05
    assert example.in_cirq(model, bit, 9) == pytest.approx(state, abs=1e-5)
    assert example.in_aer(model, bit, 9) == pytest.approx(state, abs=1e-5)
