"""A table's column is taken for the counts only if it holds them."""

import numpy as np
import pandas as pd
import pytest

from ghzsense import InputError, analyze, make_plan, read_results, simulate

PLAN = make_plan("line-3", settings=3, shots=8000)
BATCH = simulate(PLAN, {"every_qubit": {"readout_0_to_1": 0.1}})
SHOTS = PLAN.rounds[0].shots
COUNTS = pd.DataFrame(
    [
        (circuit, "".join(map(str, bits[::-1])), count)
        for circuit, table in BATCH.counts.items()
        for bits, count in zip(table.bits().tolist(), table.counts, strict=True)
    ],
    columns=["circuit", "bitstring", "count"],
)
EACH_SHOT = COUNTS.loc[COUNTS.index.repeat(COUNTS["count"]), ["circuit", "bitstring"]]
NUMBERS = np.arange(len(EACH_SHOT)) % SHOTS
TITLES = ["repetition", "n", "shots", "timestamp"]


@pytest.fixture
def read(tmp_path):
    def saved(table, header=True, **options):
        table.to_csv(tmp_path / "table.csv", index=False, header=header)
        return read_results(PLAN, tmp_path / "table.csv", vendor="qiskit", **options)

    return saved


def assert_right(batch):
    for circuit, table in BATCH.counts.items():
        assert batch.counts[circuit].counts.tolist() == table.counts.tolist()


@pytest.mark.parametrize("title", TITLES)
@pytest.mark.parametrize("values", [NUMBERS, 3, SHOTS], ids=["numbered", "constant", "total"])
@pytest.mark.parametrize("place", [1, 2])
def test_a_column_beside_single_shots_is_no_count(read, title, values, place):
    table = EACH_SHOT.copy()
    table.insert(place, title, values)
    assert_right(read(table))


def test_nor_is_it_without_a_header(read):
    assert_right(read(EACH_SHOT.assign(number=NUMBERS), header=False))


@pytest.mark.parametrize("title", ["hits", "n", "shots"])
def test_counts_under_another_title_are_counts(read, title):
    assert_right(read(COUNTS.rename(columns={"count": title})))


def test_a_total_beside_probabilities_is_no_count(read):
    table = COUNTS.assign(shots=SHOTS, probability=COUNTS["count"] / SHOTS).drop(columns="count")
    assert_right(read(table, shots=SHOTS))


@pytest.mark.parametrize("extra", [{"shots": SHOTS}, {"day": 3}])
def test_a_table_that_leaves_the_count_in_doubt_is_refused(read, extra):
    with pytest.raises(InputError, match="Title that column count"):
        read(COUNTS.rename(columns={"count": "hits"}).assign(**extra))


def test_counts_cut_to_the_likeliest_outcomes_are_doubted_in_the_analysis(read):
    top = COUNTS.sort_values("count").groupby("circuit").tail(2).sort_index()
    assert any("filtered out" in warning for warning in analyze(PLAN, read(top)).warnings)
