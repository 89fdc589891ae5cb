"""The run folder. tests/data/runs has a sample of each released format, to open for ever."""

import json
from pathlib import Path

import cirq
import numpy as np
import pytest

from ghzsense import InputError, analyze, load_run, make_plan, refine, save_run, simulate, to_cirq

SAMPLES = sorted((Path(__file__).parent / "data" / "runs").iterdir())


@pytest.fixture(scope="module")
def plan():
    return make_plan("iqm_garnet", qubits="1-4", settings=8, shots=20_000)


@pytest.mark.parametrize("folder", SAMPLES, ids=lambda folder: folder.name)
def test_released_runs_open_whole_and_give_their_answer(folder):
    plan, batches = load_run(folder)
    assert sum(batch.shots for batch in batches) == sum(plan.shots.values())
    assert [pair.qubits for pair in analyze(plan, batches, alpha=1e-3).pairs] == [(0, 2)]


def test_a_run_comes_back_as_it_was_saved(plan, tmp_path):
    batch = simulate(plan)
    save_run(tmp_path, plan, batch)
    save_run(tmp_path, plan, batch)
    loaded, batches = load_run(tmp_path)
    assert loaded.model_dump() == plan.model_dump() and len(batches) == 1
    assert analyze(loaded, batches).to_dict() == analyze(plan, batch).to_dict()


def test_only_a_refined_plan_may_replace_a_stored_one(plan, tmp_path):
    save_run(tmp_path, plan)
    grown = refine(plan, simulate(plan))
    save_run(tmp_path, grown)
    save_run(tmp_path, plan)
    for other in (make_plan("line-3"), refine(plan, simulate(plan), shots=30_000)):
        with pytest.raises(InputError, match="never overwritten"):
            save_run(tmp_path, other)
    assert load_run(tmp_path)[0].rounds == grown.rounds


def test_reformatting_a_plan_is_harmless_and_editing_it_is_noticed(plan, tmp_path):
    save_run(tmp_path, plan)
    path = tmp_path / "plan.json"
    data = json.loads(path.read_text(encoding="utf-8"))
    path.write_text(json.dumps(data, indent=4, sort_keys=True), encoding="utf-16")
    assert load_run(tmp_path)[0].rounds == plan.rounds

    data["rounds"][0]["probes"][1].update(id="../elsewhere")
    for change, message in [
        ({}, "has been changed"),
        ({"checksum": None}, "do not match"),
        ({"format_version": 3}, "Upgrade"),
    ]:
        path.write_text(json.dumps(data | change))
        with pytest.raises(InputError, match=message):
            load_run(tmp_path)


def test_an_estimate_becomes_a_noise_model_that_gives_the_measured_decay():
    plan = make_plan("line-3", shots=200_000)
    estimate = analyze(plan, simulate(plan, {"pairs": [{"qubits": [0, 2], "correlation": 0.7}]}))
    a, _, c = qubits = cirq.LineQubit.range(3)
    assert to_cirq(plan, next(iter(plan.probes))).all_qubits() == set(qubits)
    bell = cirq.Circuit(cirq.H(a), cirq.CNOT(a, c), cirq.wait(a, c, micros=20))
    state = cirq.DensityMatrixSimulator(noise=estimate.noise_model()).simulate(bell)
    coherence = 2 * abs(state.final_density_matrix[0, 3])
    assert coherence == pytest.approx(np.exp(-20 * 0.01 * (2 + 2 * 0.7)), rel=0.06)
    assert "<table" in estimate._repr_html_()
