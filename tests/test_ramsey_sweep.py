"""A lab's own Ramsey sweep, against plain models of it, Cirq, and real shots."""

import itertools
import json

import cirq
import numpy as np
import pytest

import ghzsense
from ghzsense import InputError, analyze_fringes
from ghzsense.cli import main

WAITS_US = np.linspace(0, 20, 41)
KHZ = np.array([210.0, 250, 230, 290, 270])


def shots(matrix=None, *, khz=KHZ, exponent=1, phases=0.0, drift_khz=0.0, count=600, seed=0):
    """Bits with a T2* of 12 µs. `matrix` holds the correlations."""
    rng, t = np.random.default_rng(seed), WAITS_US[:, None, None]
    matrix = np.eye(len(khz)) if matrix is None else matrix
    noise = rng.multivariate_normal(np.zeros(len(khz)), matrix, (len(t), count))
    angle = 2e-3 * np.pi * (khz + drift_khz) * t + noise * np.sqrt(2 * (t / 12) ** exponent)
    return 1.0 * (rng.random(noise.shape) < 0.01 + 0.96 * np.sin((angle + phases) / 2) ** 2)


def with_pair(correlation, j=0, k=4):
    matrix = np.eye(5)
    matrix[j, k] = matrix[k, j] = correlation
    return matrix


def only_pair(estimate, qubits, correlation):
    (pair,) = estimate.pairs
    assert pair.qubits == qubits
    assert pair.correlation == pytest.approx(correlation, abs=3 * pair.correlation_stderr)
    assert pair.correlation_stderr < 0.1


@pytest.mark.parametrize(("exponent", "correlation"), [(1, -0.5), (2, 0.8)])
def test_fringes_decays_and_a_pair_are_measured_although_qubits_get_lost(exponent, correlation):
    bits = shots(with_pair(correlation), exponent=exponent)
    bits[np.random.default_rng(1).random(bits.shape) < 0.1] = np.nan
    estimate = analyze_fringes(WAITS_US, bits)
    only_pair(estimate, (0, 4), correlation)
    assert estimate.exponential == (exponent == 1)
    for life, detuning, khz in zip(estimate.lifetimes, estimate.detunings, KHZ, strict=True):
        assert life.t2_us == pytest.approx(12, abs=4 * life.t2_stderr_us)
        assert detuning.khz == pytest.approx(khz, abs=4 * detuning.stderr_khz)
    assert {"unknown_couplers", "assumed_signs"} <= set(estimate.warning_codes)


def test_one_quadrature_needs_the_signs_of_the_detunings():
    bits = shots(with_pair(0.6), khz=KHZ * [1, 1, 1, 1, -1])
    only_pair(analyze_fringes(WAITS_US, bits), (0, 4), -0.6)
    told = analyze_fringes(WAITS_US, bits, negative=[4])
    only_pair(told, (0, 4), 0.6)
    assert told.detunings[4].khz == pytest.approx(-270, abs=3)
    assert "assumed_signs" not in told.warning_codes


def test_two_quadratures_tell_the_signs_even_without_a_detuning():
    phases = np.pi / 2 * (np.arange(600) % 2) * np.ones((41, 1))
    bits = shots(with_pair(0.6), khz=KHZ * [0, 1, 1, 1, -1], phases=phases[..., None])
    estimate = analyze_fringes(WAITS_US, bits, phases_rad=phases)
    only_pair(estimate, (0, 4), 0.6)
    assert "assumed_signs" not in estimate.warning_codes


@pytest.mark.parametrize("ramp_khz", [250, -250])
def test_a_phase_that_grows_with_the_wait_is_an_artificial_detuning(ramp_khz):
    phases, khz = 2e-3 * np.pi * ramp_khz * WAITS_US, KHZ - 250
    bits = shots(with_pair(0.6), khz=khz, phases=phases[:, None, None])
    estimate = analyze_fringes(WAITS_US, bits, phases_rad=phases)
    only_pair(estimate, (0, 4), 0.6)
    assert [term.khz for term in estimate.detunings] == pytest.approx(khz, abs=3)


def test_qubits_without_a_fringe_are_unknown_and_not_zero():
    bits = shots(khz=KHZ * [0, 1, 1, 1, 1])
    bits[..., 1], bits[..., 2] = 0, np.nan
    estimate = analyze_fringes(WAITS_US, bits)
    assert {"no_fringe", "slow_fringe"} <= set(estimate.warning_codes)
    assert np.isinf(estimate.stderr_per_us[:3, 3:]).all()
    assert np.isfinite(estimate.stderr_per_us[3, 4])
    assert analyze_fringes(WAITS_US, np.zeros((41, 5, 3))).verdict == "no_data"


@pytest.mark.parametrize("seed", range(3))
def test_drift_and_readout_crosstalk_make_no_pair(seed):
    rng = np.random.default_rng(seed)
    between = 8 * rng.normal(size=(41, 1, 1))  # even where all qubits share it
    lasting = rng.normal(size=(1, 600, 5)).cumsum(axis=1)  # the waits take turns
    bits = shots(khz=np.full(5, 250), drift_khz=between + lasting - lasting.mean(axis=1), seed=seed)
    bits = np.where(rng.random(bits.shape) < 0.05, np.roll(bits, 1, axis=2), bits)
    estimate = analyze_fringes(WAITS_US, bits)
    assert not estimate.pairs and not estimate.common_modes


def test_a_common_field_is_one_mode():
    estimate = analyze_fringes(WAITS_US, shots(0.6 + 0.4 * np.eye(5), exponent=2))
    (mode,) = estimate.common_modes
    assert mode.share == pytest.approx(0.6, abs=3 * mode.stderr)
    assert mode.stderr < 0.05 and not estimate.excess_pairs


def line(zz_khz):
    couplers = [{"qubits": (q, q + 1), "zz_khz": zz_khz} for q in range(4)]
    return ghzsense.Device(name="line", qubits=[{"id": q} for q in range(5)], couplers=couplers)


def test_zz_with_a_common_neighbour_is_suspect():
    qubits, rows = cirq.LineQubit.range(3), []
    for t in WAITS_US:
        circuit = cirq.Circuit(
            cirq.H.on_each(qubits),
            [cirq.rz(2e-3 * np.pi * khz * t)(q) for q, khz in zip(qubits, KHZ, strict=False)],
            [cirq.ZZ(*ends) ** (1e-3 * 12 * t) for ends in itertools.pairwise(qubits)],
            cirq.H.on_each(qubits),
        )
        chances = np.abs(cirq.final_state_vector(circuit)) ** 2
        counts = np.random.default_rng(int(2 * t)).poisson(5000 * chances)
        outcomes = itertools.product((0, 1), repeat=3)
        rows += [(t, count, *bits) for count, bits in zip(counts, outcomes, strict=True)]
    table = np.array(rows)
    given = {"waits_us": table[:, 0], "counts": table[:, 1], "bits": table[:, 2:]}
    assert (0, 2) in [pair.qubits for pair in analyze_fringes(**given).pairs]
    for zz_khz in (None, 12):
        estimate = analyze_fringes(**given, qubits=[0, 1, 2], device=line(zz_khz))
        assert not estimate.pairs
        assert {pair.qubits: pair.blamed for pair in estimate.suspect_pairs}[0, 2] == (1,)


def test_a_pair_beyond_the_known_zz_stands():
    bits = shots(with_pair(0.7, 0, 2))
    only_pair(analyze_fringes(WAITS_US, bits, device=line(1)), (0, 2), 0.7)
    unknown = analyze_fringes(WAITS_US, bits, device=line(None))
    assert not unknown.pairs and unknown.detectable_correlation < 0.5


def test_aquila_has_one_dominant_mode(real_data):
    estimate = analyze_fringes(real_data / "fringes/aquila/shots.csv")
    (mode,) = estimate.common_modes
    assert mode.share > 0.5 and min(mode.loadings) > 0 and not estimate.excess_pairs
    assert np.median([life.exponent for life in estimate.lifetimes]) == pytest.approx(2, abs=0.3)


def test_marrakesh_has_only_suspects(real_data):
    paths = sorted(real_data.glob("fringes/marrakesh/price_pair_ibm_*.json"))
    assert len(paths) == 3
    for path in paths:
        rows = []
        for point in json.loads(path.read_text())["dataset"]["A"]:
            for axis, bits in itertools.product("XY", itertools.product((0, 1), repeat=3)):
                terms = [v * (-1) ** np.dot(bits, [*map(int, k)]) for k, v in point[axis].items()]
                count = max(round(1024 * (1 + sum(terms))), 0)
                rows.append((point["t_us"], np.pi / 2 * (axis == "Y"), count, *bits))
        t, phases, counts, *bits = np.array(rows).T
        estimate = analyze_fringes(
            t, np.transpose(bits), phases_rad=phases, counts=counts, device="line-3"
        )
        assert not estimate.pairs
        assert [(pair.qubits, pair.blamed) for pair in estimate.suspect_pairs] == [((0, 2), (1,))]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bits": ["01", "10"]}, "shape"),
        ({"bits": np.full((41, 9, 2), 2)}, "0 or 1"),
        ({"bits": np.zeros((41, 9, 1))}, "a pair needs two"),
        ({"waits_us": WAITS_US[1:]}, "41 values"),
        ({"waits_us": -WAITS_US}, "not negative"),
        ({"waits_us": np.ones(41)}, "1 wait"),
        ({"counts": np.full(41, 0.5)}, "whole numbers"),
        ({"qubits": "3,3"}, "two columns"),
        ({"qubits": "a"}, "list of ids"),
        ({"device": "line-3"}, "--qubits"),
        ({"device": "line-3", "qubits": [1, 7]}, "no qubit 7"),
        ({"negative": [5]}, "no qubit 5"),
    ],
)
def test_bad_arrays_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        analyze_fringes(**{"waits_us": WAITS_US, "bits": np.zeros((41, 9, 2)), **change})


def test_the_command_reads_counts_in_qiskits_order_and_writes_a_page(tmp_path, capsys):
    lines = ["delay (ns);bitstring;counts"]
    for t, bits in zip(WAITS_US, shots(with_pair(0.7, 0, 3)).astype(int), strict=True):
        for row, count in zip(*np.unique(bits, axis=0, return_counts=True), strict=True):
            lines.append(f"{1000 * t:.0f};{''.join(map(str, row[::-1]))};{count}")
    (path := tmp_path / "lab.csv").write_text("\n".join(lines))
    page = tmp_path / "lab.html"
    arguments = ["fringes", str(path), "--qubits", "4-0", "--device", "line-5"]
    assert main([*arguments, "--json", "-o", str(page)]) == 0
    result = json.loads(capsys.readouterr().out)
    assert [pair["qubits"] for pair in result["pairs"]] == [[0, 3]]
    assert (result["design"], result["shots"]) == ("fringes", 41 * 600)
    assert "no_shot_order" in result["warning_codes"]
    assert "ghzsense refine" not in page.read_text(encoding="utf-8")
