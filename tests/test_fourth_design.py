"""A design that the package does not know, in this one file, goes through every stage."""

from itertools import combinations

import numpy as np
import pytest

from ghzsense import analyze, forecast, load_run, make_plan, refine, save_run, simulate, to_qasm
from ghzsense.designs.base import Design
from ghzsense.designs.diagonal import add_diagonal
from ghzsense.designs.draft import Draft
from ghzsense.designs.registry import DESIGNS
from ghzsense.estimators.decays.qubits import diagonal_at
from ghzsense.estimators.evidence import PairEvidence
from ghzsense.report.page import render_report
from ghzsense.stats.correlation import pair_scale
from ghzsense.stats.measured import Measured


def one_state_evidence(observed, curves):
    wait_us, qubits = observed.plan.rounds[0].wait_us, observed.plan.qubits
    diagonal, (j, k) = diagonal_at(qubits, curves, wait_us), np.triu_indices(len(qubits), 1)
    rows = {state.qubits: own for state, own in observed.coherences.rows.items()}
    before, after = (
        observed.coherences.signals[[rows[pair][t] for pair in combinations(qubits, 2)]].amplitude()
        for t in (0.0, wait_us)
    )
    decay = Measured(np.log(before.value / after.value), 1 / after.z)
    rates = decay * (1 / wait_us / 4) - (diagonal[j] + diagonal[k]) * 0.5
    return PairEvidence(wait_us, rates.stderr**-2, rates, pair_scale(diagonal, j, k), span_us=0.0)


class OneBellState(Design):
    """The paper's baseline: Γ(+,+) = 2 c_jj + 2 c_kk + 4 c_jk."""

    name = "one-bell-state"
    method = "Each pair's Bell state is compared with its two qubits alone."
    estimators = (one_state_evidence,)

    def draft(self, plan, chip, rng, *, lean):
        draft, wait_us = Draft(chip, rng), chip.best_wait(2)
        for pair in combinations(chip.qubits, 2):
            draft.measure([draft.add_setting([chip.block(pair, (1, 1))])], [0.0, wait_us])
        return add_diagonal(draft, wait_us, lean)

    def predict(self, plan, chip, round_):
        coherence = np.exp(-chip.decay(round_.wait_us))
        return 1 / (4 * round_.wait_us * np.outer(coherence, coherence) * (2 * round_.shots) ** 0.5)


def test_a_fourth_design_plans_simulates_analyses_and_reports(monkeypatch, tmp_path):
    monkeypatch.setitem(DESIGNS, OneBellState.name, OneBellState())
    plan = make_plan("line-4", design=OneBellState.name, shots=400_000)
    outlook = forecast(plan)
    assert set(outlook.designs) == set(DESIGNS) and outlook.detectable_correlation < 0.3
    assert all("measure" in to_qasm(plan, circuit) for circuit in plan.probes)
    batch = simulate(plan, {"pairs": [{"qubits": [0, 3], "correlation": 0.5}]})
    save_run(tmp_path / "run", plan, batch)
    estimate = analyze(*load_run(tmp_path / "run"), alpha=1e-3)
    (pair,) = estimate.pairs
    assert pair.qubits == (0, 3)
    assert pair.correlation == pytest.approx(0.5, abs=4 * pair.correlation_stderr)
    assert OneBellState.method.replace("'", "&#39;") in render_report(estimate)
    assert len(refine(plan, batch).rounds) == 2
