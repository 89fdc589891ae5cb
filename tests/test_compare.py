"""What changed between two simulated runs."""

import json

import pytest

import ghzsense
from ghzsense import InputError, compare
from ghzsense.cli import main

PAIR = {"pairs": [{"qubits": [0, 5], "correlation": 0.45}]}


def run(noise=None, seed=1, device="grid-2x4", design="parallel", shots=200_000, **options):
    plan = ghzsense.make_plan(device, design=design, shots=shots, seed=seed, **options)
    return ghzsense.analyze(plan, ghzsense.simulate(plan, noise, seed=seed))


def changed(comparison):
    return [(change.kind, change.qubits) for change in comparison.changes]


@pytest.fixture(scope="module")
def before():
    return run(PAIR, seed=0)


@pytest.mark.parametrize("design", ["parallel", "ghz", "pairs"])
def test_only_the_pair_that_went_has_changed_whatever_the_design(before, design):
    assert not compare(before, run(PAIR, design=design, shots=1_000_000)).changes
    (change,) = compare(before, run(design=design, shots=1_000_000)).changes
    assert (change.kind, change.qubits, change.sequence) == ("pair", (0, 5), "echo")
    assert (change.before, change.after) == pytest.approx((0.45, 0), abs=0.08)


def test_a_new_field_is_one_change_and_not_every_pair(before):
    (change,) = compare(before, run({**PAIR, "common_modes": [{"share": 0.3}]})).changes
    assert (change.kind, change.qubits) == ("common_mode", tuple(range(8)))
    assert (change.before, change.after) == pytest.approx((0, 0.3), abs=0.03)


def test_a_field_that_keeps_its_share_but_not_its_signs_has_changed():
    mode = {"share": 0.3, "qubits": list(range(8))}
    first = run({"common_modes": [mode]}, seed=2)
    assert not compare(first, run({"common_modes": [mode]})).changes
    other = run({"common_modes": [{**mode, "signs": [1, -1, -1, 1, 1, 1, -1, -1]}]})
    assert {change.kind for change in compare(first, other).changes} == {"common_mode"}


def test_t2_is_compared_on_the_shared_qubits(before):
    comparison = compare(before, run({**PAIR, "qubits": [{"id": 3, "t2_us": 50}]}, qubits="0-5"))
    assert changed(comparison) == [("t2", (3,))]
    assert comparison.changes[0].after == pytest.approx(50, rel=0.1)
    assert comparison.qubits == tuple(range(6)) and "not_in_both" in comparison.warning_codes


def test_zz_that_changed_is_listed():
    first, second = (
        run({"pairs": [{"qubits": [0, 1], "zz_khz": khz}]}, khz, "line-4", phases=True)
        for khz in (3, 8)
    )
    (change,) = compare(first, second).changes
    assert (change.kind, change.qubits) == ("zz", (0, 1))
    assert (change.before, change.after) == pytest.approx((3, 8), abs=0.5)
    assert "ZZ (kHz)" in ghzsense.render_comparison(compare(first, second))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sequence": "ramsey", "design": "pairs", "qubits": "0-2"}, "echo, and the second ramsey"),
        ({"device": "ring-8"}, "different chips"),
    ],
)
def test_what_is_not_comparable_is_refused(before, options, message):
    with pytest.raises(InputError, match=message):
        compare(before, run(**options))


def test_other_qubits_and_folders_are_refused():
    with pytest.raises(InputError, match="share no qubit"):
        compare(run(qubits="0-1"), run(qubits="2-3"))
    with pytest.raises(InputError, match="load_run"):
        compare("monday", "tuesday")


def test_the_command_prints_json_and_text_and_writes_a_page(tmp_path, capsys):
    plan = ghzsense.make_plan("line-6", design="parallel", shots=200_000, seed=1)
    folders = [str(tmp_path / name) for name in "ab"]
    for seed, (folder, noise) in enumerate(zip(folders, (PAIR, None), strict=True)):
        ghzsense.save_run(folder, plan, [ghzsense.simulate(plan, noise, seed=seed)])
    assert main(["compare", *folders, "--json"]) == 0
    (change,) = json.loads(capsys.readouterr().out)["changes"]
    assert change["qubits"] == [0, 5] and change["p_value"] < 1e-6
    assert change["before"] - change["after"] == pytest.approx(0.45, abs=0.1)
    assert main(["compare", *folders, "-o", str(tmp_path)]) == 0
    sentence = "1 pair changed on 6 qubits of line-6."
    assert sentence in capsys.readouterr().out
    assert sentence in (tmp_path / "comparison.html").read_text(encoding="utf-8")
