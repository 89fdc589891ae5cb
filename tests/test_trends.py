"""What changed over several simulated runs. benchmarks/compare.py has the rates."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import linregress

import ghzsense
from ghzsense import compare
from ghzsense.cli import main
from ghzsense.stats.measured import Measured
from ghzsense.stats.trends import best_trend, fit_trend, shapes_for

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@cache
def planned(design="parallel", shots=60_000, **options):
    return ghzsense.make_plan("line-6", design=design, shots=shots, **options)


def pair(size):
    return {"pairs": [{"qubits": [0, 5], "correlation": size}]}


def runs(noises, plan=None):
    plan = plan or planned()
    return [
        ghzsense.analyze(plan, ghzsense.simulate(plan, n, seed=i)) for i, n in enumerate(noises)
    ]


def on_days(estimates, days):
    dates = (f"2026-03-{day:02d}T09:00:00+00:00" for day in days)
    return [replace(run, started_at=date) for run, date in zip(estimates, dates, strict=True)]


def test_the_fit_is_scipys_regression():
    rng = np.random.default_rng(0)
    course, values = np.linspace(0, 1, 7) ** 2, rng.normal(size=7)
    theirs = linregress(course, values)
    scatter = np.sqrt(((values - theirs.intercept - theirs.slope * course) ** 2).sum() / 5)
    fit = fit_trend(Measured(values, np.full(7, scatter)), course)
    assert (fit.change.value, fit.change.stderr) == pytest.approx((theirs.slope, theirs.stderr))
    assert fit.before.stderr == pytest.approx(theirs.intercept_stderr)
    assert fit.after.value == pytest.approx(theirs.intercept + theirs.slope)


def test_a_pair_that_grows_slowly_is_a_ramp_that_no_two_days_show():
    sizes = np.linspace(0, 0.3, 7)
    days = runs(map(pair, sizes))
    (change,) = compare(*days).changes
    assert (change.kind, change.qubits, change.shape, change.run) == ("pair", (0, 5), "ramp", None)
    assert (change.before, change.after) == pytest.approx((0, 0.3), abs=0.05)
    assert all(
        abs(r.value - s) < 3.5 * r.stderr for r, s in zip(change.history, sizes, strict=True)
    )
    assert not compare(*days[2:4]).changes


def test_an_unchanged_chip_has_no_trend():
    comparison = compare(*runs([pair(0.3) | {"common_modes": [{"share": 0.2}]}] * 6))
    assert not comparison.changes and not comparison.warnings and len(comparison.runs) == 6


@pytest.mark.parametrize(
    ("noise", "kind", "qubits", "ends"),
    [
        (pair(0.4), "pair", (0, 5), (0, 0.4)),
        ({"common_modes": [{"share": 0.3}]}, "common_mode", tuple(range(6)), (0, 0.3)),
        ({"qubits": [{"id": 2, "t2_us": 50}]}, "t2", (2,), (100, 50)),
    ],
)
@pytest.mark.parametrize(("shape", "course"), [("step", "00111"), ("spike", "00100")])
def test_steps_and_spikes_of_every_kind_are_named_with_their_run(
    noise, kind, qubits, ends, shape, course
):
    steady = {"every_qubit": {"t2_us": 100}}
    (change,) = compare(*runs(steady | (noise if on == "1" else {}) for on in course)).changes
    assert (change.kind, change.qubits, change.shape, change.run) == (kind, qubits, shape, 2)
    assert (change.before, change.after) == pytest.approx(ends, abs=0.15 * max(ends))


def test_zz_may_ramp_and_a_run_without_it_is_left_out():
    noises = [{"pairs": [{"qubits": [0, 1], "zz_khz": khz}]} for khz in (3, 4, 5, 6, 7)]
    days = runs(noises, planned(phases=True))
    days[2] = runs([noises[2]] * 8)[-1]
    (change,) = compare(*days).changes
    assert (change.kind, change.shape) == ("zz", "ramp")
    assert [run.value and round(run.value) for run in change.history] == [3, 4, None, 6, 7]


def test_sparse_fits_show_a_step_too():
    days = runs([{}, {}, pair(0.6), pair(0.6)], planned("ghz", 400_000))
    (change,) = compare(*days).changes
    assert (change.shape, change.run, change.before_stderr) == ("step", 2, None)
    assert [run.stderr is None for run in change.history] == [True, True, False, False]


def test_dates_set_the_order_and_the_pace_of_a_ramp():
    numbers = [1, 2, 3, 11, 19, 20, 21]
    days = on_days(runs(pair(0.025 * (day - 1)) for day in numbers), numbers)
    in_order, mixed = compare(*days), compare(*days[3:], *days[:3])
    (change,) = in_order.changes
    assert change.shape == "ramp" and change.after == pytest.approx(0.5, abs=0.05)
    assert mixed.changes == in_order.changes and mixed.warning_codes == ("runs_reordered",)
    page = ghzsense.render_comparison(in_order)
    assert "Run by run" in page and "evenly spaced" not in page


def test_the_command_takes_any_number_of_runs(tmp_path, capsys):
    folders = [str(tmp_path / f"day{day}") for day in range(4)]
    for day, folder in enumerate(folders):
        batch = ghzsense.simulate(planned(), pair(0.4 * (day > 1)), seed=day)
        ghzsense.save_run(folder, planned(), batch)
    assert main(["compare", *folders, "--json"]) == 0
    (change,) = json.loads(capsys.readouterr().out)["changes"]
    assert [run["value"] for run in change["history"]] == pytest.approx([0, 0, 0.4, 0.4], abs=0.1)
    assert main(["compare", *folders, "-o", str(tmp_path)]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "step at run 3" in printed and "evenly spaced" in printed
    assert "Run by run" in (tmp_path / "comparison.html").read_text(encoding="utf-8")


def test_a_run_that_knows_nothing_is_not_extrapolated_to():
    values = Measured(np.array([0, 0, 10.0]), np.array([np.inf, 0.1, 0.1]))
    shape, fit = best_trend(values, shapes_for(np.arange(3)))
    assert (shape.name, shape.run) == ("step", 2)
    assert (fit.before.value, fit.after.value) == pytest.approx((0, 10))


def test_values_that_are_only_limits_still_decide_the_shape():
    values, slack = (
        Measured(np.array([0, 0, 0.3]), np.array([0, 0, 0.01])),
        np.array([0.1, 0.03, 0]),
    )
    shape, fit = best_trend(values, shapes_for(np.arange(3)), slack, slack)
    assert (shape.name, shape.run, fit.before.value) == ("step", 2, pytest.approx(0))
