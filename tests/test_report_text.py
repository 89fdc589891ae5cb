"""The finding in sentences, and the text that `analyze` prints."""

from dataclasses import replace
from itertools import combinations

import pytest

from ghzsense.api import analyze
from ghzsense.cli.answers import print_estimate
from ghzsense.model.estimate import DistanceBin
from ghzsense.planning.planner import make_plan
from ghzsense.report import finding, summary
from ghzsense.report.known import true_share
from ghzsense.report.terminal import describe_estimate
from ghzsense.simulation.simulate import simulate
from tests.estimates import IDS, bare_plan, estimate, mode, pair, surveyed

THREE = (pair(3, 8, 0.3), pair(5, 13, -0.3), pair(8, 21, 0.2))


@pytest.mark.parametrize(
    ("changes", "sentence"),
    [
        (
            {"common_modes": (mode(),), "excess_pairs": THREE},
            "One field carries 15 ± 1% of every qubit's dephasing, and three pairs stand above it.",
        ),
        (
            {"common_modes": (mode(), mode(0.05)), "excess_pairs": THREE[:1]},
            "Two fields carry 15 ± 1% and 5 ± 1% of the average qubit's dephasing, and one pair "
            "stands above them.",
        ),
        (
            {"common_modes": (mode(0.1, [0.5, -0.5, 0, 0, 0]),)},
            "One field carries 10 ± 1% of the average qubit's dephasing, mostly on 2 of the 5 "
            "qubits, and no pair stands above it.",
        ),
        (
            {"slow_modes": (mode(0.5, band_hz=(0.1, 1)),)},
            "One field carries 50 ± 1% of every qubit's drift in the band 0.1–1 Hz, and no pair "
            "stands above it.",
        ),
        (
            {"pairs": THREE, "by_distance": (DistanceBin(2, 0.25, 0.01, 3),)},
            "Qubits two couplers apart have a mean correlation of +0.250 ± 0.010, and no pair "
            "stands above that.",
        ),
    ],
)
def test_the_headline_names_the_source(changes, sentence):
    assert finding.headline(estimate(**changes)) == sentence


def test_a_pair_that_only_a_later_sequence_shows_is_in_the_headline():
    run = surveyed()
    run = replace(run, pairs=(), verdict="no_data", others=run.others[1:])
    assert finding.headline(run).endswith("with correlation −0.300 ± 0.030 under cpmg-80khz.")
    assert finding.further_findings(run)[0].startswith("Under ramsey, the data so far say nothing")


def test_a_slow_pair_is_quoted_by_its_band():
    text = finding.headline(replace(surveyed(), others=()))
    assert text.endswith("3 and 13, with correlation +0.800 ± 0.050 in the band 0.1–1 Hz.")


def test_an_empty_list_does_not_hide_a_suspect():
    found = estimate(suspect_pairs=THREE[:1])
    assert "apart from one suspect pair" in finding.headline(found)


def test_the_text_leads_with_the_finding_and_the_limits(capsys):
    print_estimate(None, surveyed())
    first, second, *rest = capsys.readouterr().out.split("\n\n")
    assert first.startswith("One field carries") and "one pair that shares no coupler" in first
    assert all(limit in second for limit in ("0.14 under echo", "3.1% under ramsey", "0.80 kHz"))
    rows = [" ".join(line.split()) for line in "\n".join(rest).splitlines()]
    assert "5, 21 3 echo +0.300 ± 0.030 confirmed – +0.00150 ± 0.00015 < 1e-6" in rows
    assert rows[rows.index("3, 21 4 echo +0.180 ± 0.030 8") + 1] == "ZZ may explain it."
    assert "0.1–1 Hz – – +0.800 ± 0.050" in rows
    assert rows[-1] == "Warning: (echo) Only the echo has this warning."


@pytest.mark.parametrize("modes", [(), (mode(count=156),)])
def test_hundreds_of_pairs_are_never_printed(modes):
    plan = bare_plan("ibm_kingston")
    pairs = [pair(j, k, 0.15) for j, k in combinations(plan.qubits, 2)]
    found = estimate(pairs, plan, dense=True, common_modes=modes, excess_pairs=(pair(0, 9, 0.3),))
    assert len("\n".join(describe_estimate(found)).splitlines()) < (12 if modes else 35)


def test_pairs_are_scored_above_the_true_mode():
    planted = [{"qubits": [3, 8], "correlation": 0.3}, {"qubits": [5, 21], "correlation": 0.1}]
    found = estimate(
        [pair(j, k, 0.15) for j, k in combinations(IDS, 2)],
        truth={"common_modes": [{"share": 0.12}], "pairs": planted},
        common_modes=(mode(),),
        excess_pairs=THREE[:2],
    )
    rows = summary.named_rows(found)
    assert [(row.qubits, row.status) for row in rows] == [
        ((3, 8), "found"),
        ((5, 13), "false"),
        ((5, 21), "missed"),
    ]
    assert [row.true_correlation for row in rows] == pytest.approx([0.3, 0, 0.1])
    assert {row.status for row in summary.pair_rows(found)} == {"found"}
    assert true_share(found, found.common_modes[0]) == pytest.approx(0.12, rel=1e-3)


def test_a_mode_that_is_not_there_has_no_true_share():
    found = estimate(truth={"common_modes": [{"share": 0.12}]})
    assert true_share(found, mode(loadings=[0.4, -0.4, 0.4, -0.4, 0])) == 0
    assert true_share(found, mode(band_hz=(0.1, 1))) == 0
    drift = {"every_qubit": {"drift_khz": 3}, "common_modes": [{"share": 0.4, "of": "drift"}]}
    ramsey = replace(surveyed(), truth=drift)
    assert true_share(ramsey, mode(band_hz=(0.1, 1))) == pytest.approx(0.4)


def test_a_pair_is_missed_only_if_no_sequence_found_it():
    planted = [{"qubits": [5, 8], "correlation": -0.3}, {"qubits": [3, 5], "correlation": 0.1}]
    run, truth = surveyed(), {"pairs": planted}
    run = replace(run, truth=truth, others=tuple(replace(e, truth=truth) for e in run.others))
    assert [row.qubits for row in summary.named_rows(run) if row.status == "missed"] == [(3, 5)]


def test_an_echo_run_says_that_it_cannot_see_slow_noise():
    plan = make_plan("line-3", design="parallel", sequence="echo", shots=20_000)
    text = "\n".join(describe_estimate(analyze(plan, simulate(plan))))
    assert "slow noise" in text and "--sequence ramsey" in text
