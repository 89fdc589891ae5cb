import csv
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ghzsense.errors import InputError
from ghzsense.model.device import Device
from ghzsense.model.estimate import ZZ, Detuning
from ghzsense.planning.planner import make_plan
from ghzsense.report.content import pair_table
from ghzsense.report.digits import format_limit, with_error
from ghzsense.report.finding import headline, score
from ghzsense.report.known import true_t2_us
from ghzsense.report.summary import pair_rows
from ghzsense.report.tables import estimate_html, write_csv
from tests.estimates import (
    HOSTILE,
    IDS,
    empty,
    estimate,
    hostile,
    pair,
    scored,
    small_plan,
    surveyed,
)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"pairs": [pair(3, 8, 0.4)]},
            "1 correlated pair was found among 5 qubits: qubits 3 and 8",
        ),
        (
            {"pairs": [pair(3, 8, 0.2), pair(5, 21, -0.4)]},
            "5 and 21, with correlation −0.400 ± 0.030",
        ),
        ({}, "a correlation of 0.14 on nine pairs in ten"),
        ({"detectable_correlation": 1.2}, "could be missed on one pair in ten or more"),
        (
            {"detectable_correlation": 3, "typical_correlation": 2},
            "perfect correlation could be missed.",
        ),
        ({"detectable_correlation": None}, "too many pairs went unmeasured"),
        ({"dense": True}, "spread widely"),
        ({"dense": True, "method": "lasso"}, "can shrink true pairs to zero"),
        ({"pairs": [pair(3, 8, 0.1)], "method": "lasso"}, "shrunk by the lasso program"),
        ({"verdict": "not_sparse"}, "none ruled out"),
        ({"verdict": "too_few_settings"}, "settings are too few"),
        ({"verdict": "no_data"}, "say nothing about correlations"),
        ({"truth": {}}, "In this simulation, no"),
    ],
)
def test_the_headline_fits_the_verdict(changes, words):
    text = headline(estimate(**changes))
    assert words in text
    assert text.endswith(".") and ". " not in text


def test_a_ladder_claims_nothing_about_pairs():
    device = Device(name="new", qubits=[{"id": 0}, {"id": 1}], couplers=[{"qubits": [0, 1]}])
    text = headline(estimate(plan=make_plan(device), verdict="no_data"))
    assert text == "T2 is measured for 2 of 2 qubits, and no pair has been probed yet."


def test_rows_mark_false_and_missed_pairs():
    rows = pair_rows(scored())
    assert [(row.qubits, row.status) for row in rows] == [
        ((3, 13), "found"),
        ((5, 8), "false"),
        ((5, 21), "missed"),
    ]
    assert [row.true_correlation for row in rows] == pytest.approx([-0.5, 0, 0.1])
    assert [row.true_value_per_us for row in rows] == pytest.approx([-0.0025, 0, 0.0005])
    assert rows[2].correlation is None
    assert score(rows) == "The analysis found 1 of 2 true pairs, and 1 false pair."


def test_a_real_run_has_no_truth():
    (row,) = pair_rows(estimate([pair(3, 8, 0.4)]))
    assert (row.status, row.true_correlation) == ("found", None)


def test_slow_noise_counts_as_truth_only_without_echo():
    truth = {
        "qubits": [{"id": q, "slow_khz": 10} for q in (3, 5)],
        "pairs": [{"qubits": [3, 5], "slow_correlation": 0.9}],
    }
    assert pair_rows(estimate(truth=truth)) == []
    ramsey = estimate(plan=small_plan().model_copy(update={"sequence": "ramsey"}), truth=truth)
    assert [row.qubits for row in pair_rows(ramsey)] == [(3, 5)]
    assert true_t2_us(ramsey) == pytest.approx({8: 100, 13: 100, 21: 100})


def test_a_cut_table_keeps_the_wrong_pairs_in_view():
    found, false, missed = pair_rows(scored())
    rows = [*(replace(found, p_value=1e-5 * i) for i in range(30)), false, missed]
    table = pair_table(scored(), rows, 8)
    assert [mark for mark, _ in table.rows] == ["found"] * 6 + ["false", "missed"]
    assert table.more == 24


@settings(derandomize=True, deadline=None)
@given(st.floats(-1e6, 1e6), st.floats(1e-9, 1e6))
def test_rounding_hides_nothing_that_the_error_can_tell(value, stderr):
    shown, error = map(float, with_error(value, stderr).replace("−", "-").split(" ± "))
    assert abs(shown - value) <= 0.06 * stderr + 1e-9 * abs(value)
    assert error == pytest.approx(stderr, rel=0.051)
    assert stderr * (1 - 1e-6) <= float(format_limit(stderr)) <= 1.11 * stderr


def read(folder, name):
    with (folder / f"{name}.csv").open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def test_csv_keeps_every_digit_and_the_chips_ids(tmp_path):
    found = estimate([pair(5, 21, -1 / 3)])
    found.stderr_per_us[0, 1] = found.stderr_per_us[1, 0] = np.inf
    paths = write_csv(found, str(tmp_path / "new" / "folder"))
    folder = paths[0].parent
    assert sorted(paths) == sorted(folder.iterdir())
    (row,) = read(folder, "pairs")
    assert (row["qubit_j"], row["qubit_k"], row["simulated"]) == ("5", "21", "false")
    assert float(row["correlation"]) == -1 / 3
    assert "true_correlation" not in row
    table = np.genfromtxt(folder / "matrix_per_us.csv", delimiter=",")
    assert tuple(table[0, 1:]) == tuple(table[1:, 0]) == IDS
    expected = np.where(np.isinf(found.stderr_per_us), np.nan, found.matrix_per_us)
    np.testing.assert_array_equal(table[1:, 1:], expected)


def test_released_columns_keep_their_places(tmp_path):
    write_csv(surveyed(), tmp_path)
    released = {
        "pairs": "qubit_j,qubit_k,status,value_per_us,stderr_per_us,correlation,"
        "correlation_stderr,p_value,simulated",
        "qubits": "qubit,t2_us,t2_stderr_us,bound,exponent,pure_dephasing_per_us,"
        "pure_dephasing_stderr_per_us,label,simulated",
        "zz": "qubit_j,qubit_k,khz,stderr_khz,p_value,coupled,simulated",
    }
    for name, heading in released.items():
        assert ",".join(read(tmp_path, name)[0]).startswith(heading)


def test_csv_holds_every_sequence_and_every_list(tmp_path):
    write_csv(surveyed(), tmp_path)

    def cells(name, *columns):
        return [tuple(row[column] for column in columns) for row in read(tmp_path, name)]

    assert len(read(tmp_path, "pairs")) == 12
    assert cells("excess_pairs", "sequence", "correlation", "distance", "confirmed") == [
        ("ramsey", "0.04", "3", ""),
        ("echo", "0.3", "3", "true"),
        ("cpmg-80khz", "-0.3", "1", ""),
    ]
    assert cells("suspect_pairs", "cause", "blamed") == [("ZZ may explain it.", "8")]
    assert cells("bands", "low_hz", "correlation")[1::2] == [("0.1", "0.8"), ("10", "")]
    assert cells("common_modes", "sequence", "share") == [("echo", "0.15")]
    assert cells("loadings", "qubit") == [(str(q),) for q in IDS]
    assert len(read(tmp_path, "spectra")) == 20 and len(read(tmp_path, "by_distance")) == 4
    assert float(read(tmp_path, "matrix_per_us-echo")[1]["21"]) == pytest.approx(0.00225)
    write_csv(estimate(), tmp_path)
    assert read(tmp_path, "suspect_pairs") == []


def test_csv_gives_no_zeros_without_a_list_of_pairs(tmp_path):
    write_csv(estimate(verdict="not_sparse"), tmp_path)
    assert list(read(tmp_path, "matrix_per_us")[0].values()) == ["3", "0.005", "", "", "", ""]
    write_csv(empty(), tmp_path)
    assert {row["t2_us"] for row in read(tmp_path, "qubits")} == {""}


def test_every_csv_of_a_simulation_says_so(tmp_path):
    found = estimate(
        [pair(3, 5, 0.3)],
        small_plan().model_copy(update={"max_khz": 100.0}),
        truth={"pairs": [{"qubits": [13, 5], "zz_khz": 30, "imaginary_per_us": 0.001}]},
        zz=(ZZ((5, 13), 29.0, 1.0, 1e-9, False),),
        imaginary=(pair(5, 13, -0.2),),
        detunings=(Detuning(8, 1.0, 0.5),),
    )
    paths = write_csv(found, tmp_path)
    assert read(tmp_path, "pairs")[0]["simulated"] == "true"
    for path in paths:
        text = path.read_text(encoding="utf-8-sig")
        assert re.search(r"\(simulated\)|simulated,true|,simulated[,\n]", text), path.name
    assert float(read(tmp_path, "zz")[0]["true_khz"]) == pytest.approx(30)
    assert float(read(tmp_path, "imaginary")[0]["true_value_per_us"]) == -0.001


@pytest.mark.parametrize("text", [HOSTILE, "+1", "-x", "@SUM(A1)", " =1", "\t=1", "1-2"])
def test_names_are_no_formulas_or_dates(tmp_path, text):
    write_csv(hostile(text), tmp_path)
    name = "'" + text.lstrip("\t")  # a profile's names lose their control characters
    assert read(tmp_path, "qubits")[0]["label"] == name
    facts = {row["name"]: row["value"] for row in read(tmp_path, "summary")}
    assert (facts["device"], facts["warning"]) == (name, f"'{text}")


def test_a_file_in_the_folders_place_is_kept(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="cannot be made a folder"):
        write_csv(estimate(), tmp_path / "out")
    assert (tmp_path / "out").read_text() == "mine"


def test_the_notebook_shows_the_answer_as_text():
    html = estimate_html(scored())
    assert headline(scored()) in html and "<td>missed</td>" in html
    assert "<script" not in estimate_html(hostile())
    assert "&lt;script" in estimate_html(hostile())


def test_tables_load_no_matplotlib():
    code = "import sys, ghzsense.report.tables; print({'matplotlib', 'cirq'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "set()"
