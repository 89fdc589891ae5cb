"""A design that the package does not know, in this one file, goes through every stage."""

from itertools import combinations

import numpy as np
import pytest

from ghzsense import analyze, forecast, load_run, make_plan, refine, save_run, simulate, to_qasm
from ghzsense.designs import entries
from ghzsense.designs.base import Design
from ghzsense.designs.diagonal import add_diagonal
from ghzsense.designs.draft import Draft
from ghzsense.designs.registry import DESIGNS
from ghzsense.report.page import render_report
from ghzsense.stats.significance import family_p_value


class OneBellState(Design):
    """The paper's baseline: Γ(+,+) = 2 c_jj + 2 c_kk + 4 c_jk."""

    name = "one-bell-state"
    method = "Each pair's Bell state is compared with its two qubits alone."

    def draft(self, plan, chip, rng, *, lean):
        draft, wait_us = Draft(chip, rng), chip.best_wait(2)
        for pair in combinations(chip.qubits, 2):
            draft.measure([draft.add_setting([chip.block(pair, (1, 1))])], [0.0, wait_us])
        return add_diagonal(draft, wait_us, lean)

    def predict(self, plan, chip, round_):
        coherence = np.exp(-chip.decay(round_.wait_us))
        return 1 / (4 * round_.wait_us * np.outer(coherence, coherence) * (2 * round_.shots) ** 0.5)

    def fit(self, observed, alpha, method):
        wait_us, qubits = observed.plan.rounds[0].wait_us, observed.plan.qubits
        findings = entries.own_decays(observed, wait_us)
        size, error = observed.coherences.signals.amplitude()
        for state, rows in observed.coherences.rows.items():
            if len(state.qubits) == 2 and wait_us in rows:
                place = list(combinations(qubits, 2)).index(state.qubits)
                both = [qubits.index(q) for q in state.qubits]
                rate = np.log(size[rows[0.0]] / size[rows[wait_us]]) / wait_us
                findings.values[place] = rate / 4 - findings.diagonal[both].sum() / 2
                own = error[rows[wait_us]] / size[rows[wait_us]] / wait_us / 4
                findings.stderr[place] = np.linalg.norm([own, *findings.diagonal_stderr[both] / 2])
        findings.p_values = family_p_value(findings.values / findings.stderr, len(findings.values))
        return findings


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
