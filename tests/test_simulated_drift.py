"""The simulator's clock and coloured noise, against closed forms and SciPy's spectra."""

import math

import numpy as np
import pytest
from scipy import signal, special

from ghzsense.devices.load import load_device
from ghzsense.errors import InputError
from ghzsense.model.jobs import nominal_clock, split_jobs
from ghzsense.model.noise import Noise
from ghzsense.model.plan import Block, Plan, Probe, Round, Setting
from ghzsense.routing.router import route_ghz
from ghzsense.simulation.history import History
from ghzsense.simulation.resolve import resolve
from ghzsense.simulation.simulate import simulate
from ghzsense.simulation.truth import true_values

KHZ = 2 * np.pi / 1e3
LINE = load_device("line-4")
TIMED = LINE.model_copy(update={"timing": LINE.timing.model_copy(update={"one_qubit_ns": 200.0})})


def plan_of(probes, shots, *, blocks=(0, 1, 2, 3), device=LINE, jobs=(), rounds=1):
    def round_(number):
        made = [Probe(id=f"g{number}_{i}", setting=0, **probe) for i, probe in enumerate(probes)]
        return Round(shots=shots, probes=made, jobs=jobs)

    return Plan(
        created_by="test",
        design="parallel",
        sequence="ramsey",
        seed=0,
        qubits=tuple(q.id for q in device.qubits),
        left_out={},
        device=device,
        settings=(Setting(blocks=blocks),),
        rounds=[round_(number) for number in range(rounds)],
    )


def spins(batch):
    return {c: 1 - 2.0 * n.bits() for job in batch.jobs for c, n in job.results.items()}


def history(noise, device=LINE, *, seed=0, job=0, start_s=0.0, duration_s=100.0, shot_s=1e-3):
    ids = np.array([q.id for q in device.qubits])
    drift = resolve(Noise(**noise), device, ids.tolist()).drift
    return History(drift, ids, seed, job, start_s, duration_s, shot_s)


def band(x, y, rate_hz, low_hz, high_hz):
    """The covariance of two series within a band, by SciPy."""
    f, density = signal.csd(x, y, rate_hz, nperseg=round(10 * rate_hz / low_hz), detrend="linear")
    edges = np.clip(np.append(f, np.inf) - f[1] / 2, low_hz, high_hz)
    return density.real @ np.diff(edges)


SHARED = {
    "perfect": True,
    "every_qubit": {"drift_khz": 4},
    "drift_band_hz": (0.01, 100),
    "pairs": [
        {"qubits": (0, 1), "drift_correlation": -0.8, "drift_below_hz": 2},
        {"qubits": (2, 3), "drift_correlation": 0.5},
    ],
}
JUMPS = {
    "every_qubit": {"jump_khz": 6, "jump_every_s": 0.2},
    "pairs": [{"qubits": (0, 3), "jump_correlation": -0.6}],
}
MODE = {
    "every_qubit": {"drift_khz": 2, "walk_khz": 30},
    "drift_band_hz": (0.01, 30),
    "common_modes": [{"share": 0.5, "of": "drift", "qubits": (0, 1, 3), "signs": (1, -1, 1)}],
}


@pytest.mark.parametrize("noise", [SHARED, JUMPS, MODE])
def test_the_cross_spectra_are_the_true_ones(noise):
    khz = history(noise, duration_s=1000, shot_s=0.01).detunings / KHZ
    truth = true_values(noise, LINE, range(4))
    for edges in (0.3, 2), (2, 10):
        found = band(khz[:, None], khz, khz.shape[1] / 1000, *edges)
        rms = np.sqrt(found.diagonal())
        assert rms**2 == pytest.approx(truth.band_power(*edges), rel=0.12)
        assert found / np.outer(rms, rms) == pytest.approx(truth.band_correlation(*edges), abs=0.1)


def test_the_true_bands_have_their_closed_forms():
    pink, jumps = (true_values(noise, LINE, range(4)) for noise in (SHARED, JUMPS))
    assert pink.band_power(0, math.inf) == pytest.approx(16)
    assert pink.band_power(1, 10) == pytest.approx(4)
    assert pink.band_correlation(1, 4)[0, 1] == pytest.approx(-0.4)
    assert pink.band_correlation(1, 4)[2, 3] == pytest.approx(0.5)
    assert jumps.band_power(0, 1 / (0.2 * np.pi)) == pytest.approx(9 / 2)
    assert jumps.band_correlation(5, 6)[0, 3] == pytest.approx(-0.6)


def test_many_qubits_have_the_stated_sizes_and_rates():
    device = load_device("line-300")

    def of(fields, **options):
        return history({"every_qubit": fields}, device, shot_s=0.05, **options)

    assert np.std(of({"drift_khz": 4}, duration_s=5).detunings) / KHZ == pytest.approx(4, rel=0.05)
    walk = of({"walk_khz": 3}, duration_s=240).detunings / KHZ
    assert np.std(walk[:, 0]) < 0.5
    assert np.std(walk[:, -1]) == pytest.approx(6, rel=0.12)
    jumps = of({"jump_khz": 6, "jump_every_s": 5}).detunings / KHZ
    assert np.abs(jumps) == pytest.approx(3)
    assert np.count_nonzero(np.diff(jumps)) / 300 == pytest.approx(20, rel=0.05)
    rates = of({"t2_wander": 0.2}).dephasing_scales ** 2
    assert (rates.mean(), rates.std()) == pytest.approx((1, 0.2), abs=0.02)


@pytest.mark.parametrize("fields", [{"walk_khz": 5}, {"jump_khz": 6}])
def test_the_next_job_carries_on_where_the_last_one_ended(fields):
    noise, device = {"every_qubit": fields}, load_device("line-100")
    first = history(noise, device, duration_s=30, shot_s=0.05).detunings
    second = history(noise, device, job=1, start_s=30, duration_s=11, shot_s=0.05).detunings
    assert np.corrcoef(first[:, -1], second[:, 0])[0, 1] > 0.95


Y = {"wait_us": 20, "pulses": 0, "axis": "y"}


@pytest.mark.parametrize("order", ["interleaved", "sequential"])
def test_shots_laid_on_the_clock_show_the_true_spectrum(order):
    plan = plan_of([Y] * 5, 60_000)
    noise = SHARED | {"every_qubit": {"drift_khz": 3}}
    batch = simulate(plan, noise, order=order)
    (job,) = batch.jobs
    clock = nominal_clock(plan, plan.shots, job.order)
    times_s = np.concatenate([shot_times_s(job, c, clock) for c in job.results])
    series = np.concatenate(list(spins(batch).values()))[np.argsort(times_s)].T
    # An outcome has the mean sin φ, which responds to a small change as exp(−var φ / 2).
    gain = (20 * KHZ) ** 2 * np.exp(-((3 * 20 * KHZ) ** 2))
    found = band(series[2], series[3], len(times_s) / times_s.max(), 2, 100) / gain
    assert job.order == order
    assert found == pytest.approx(0.5 * 9 * math.log(50) / math.log(1e4), rel=0.15)


def test_jobs_have_gaps_and_later_rounds_new_drift():
    plan = plan_of([Y] * 4, 4000, jobs=(2, 2), rounds=2)
    noise = {"perfect": True, "every_qubit": {"drift_khz": 8}, "drift_band_hz": (3, 30)}
    batch = simulate(plan, noise | {"job_gap_s": 600, "order": "interleaved"})
    assert [tuple(job.results) for job in batch.jobs] == list(split_jobs(plan).values())
    times = [np.concatenate([t[:, 1] for t in job.times_s.values()]) for job in batch.jobs]
    assert times[2].min() - times[1].max() == pytest.approx(600, abs=1e-3)
    shots = spins(batch)
    assert np.mean(shots["g0_0"] * shots["g0_1"]) > 0.3
    assert abs(np.mean(shots["g0_0"] * shots["g1_0"])) < 0.1
    later = simulate(plan, batch.truth, only=["g1_0"])
    assert np.array_equal(spins(later)["g1_0"], shots["g1_0"])
    assert not simulate(plan, noise).jobs[0].times_s


COLOURED = {
    "perfect": True,
    "every_qubit": {"t2_us": 150, "slow_khz": 3, "drift_khz": 3, "t2_wander": 0.01},
    "slow_time_us": 15,
    "drift_band_hz": (100, 1000),
    "lines": [{"frequency_khz": 80, "rms_khz": 4, "qubits": (0, 1, 3), "signs": (1, 1, -1)}],
    "common_modes": [{"share": 0.3}, {"of": "slow", "qubits": (1, 2), "loadings": (0.9, -0.7)}],
    "pairs": [{"qubits": (0, 1), "drift_correlation": 0.7}],
}


@pytest.mark.parametrize(
    ("sequence", "pulses", "waits_us"),
    [
        ("ramsey", 0, [30, 14, 30, 22]),
        ("echo", 1, [14, 30, 22, 30]),
        ("cpmg-80khz", 8, [48.4, 24.2, 48.4, 24.2]),
    ],
)
def test_single_qubits_show_the_effective_matrix(sequence, pulses, waits_us):
    probes = [
        {"wait_us": max(waits_us), "waits_us": waits_us, "pulses": pulses, "axis": axis}
        for axis in "xy"
    ]
    x, y = spins(simulate(plan_of(probes, 150_000, device=TIMED), COLOURED)).values()
    matrix = true_values(COLOURED, TIMED, range(4), waits_us, sequence).matrix_per_us
    covariance = 4 * np.minimum.outer(waits_us, waits_us) * matrix
    means = np.exp(-covariance.diagonal() / 2)
    assert x.mean(axis=0) == pytest.approx(means, abs=0.012)
    expected = np.outer(means, means) * np.sinh(covariance)
    assert np.triu(y.T @ y / len(y), 1) == pytest.approx(np.triu(expected, 1), abs=0.012)
    assert np.abs(np.triu(expected, 1)).max() > 0.04


@pytest.mark.parametrize(("sequence", "pulses"), [("ramsey", 0), ("cpmg-80khz", 4)])
def test_a_bell_state_shows_the_effective_matrix(sequence, pulses):
    block = Block(qubits=(0, 1), signs=(1, 1), route=route_ghz(LINE.graph(), (0, 1)))
    plan = plan_of([{"wait_us": 24.2, "pulses": pulses}], 60_000, blocks=[block], device=TIMED)
    (found,) = spins(simulate(plan, COLOURED)).values()
    rate = true_values(COLOURED, TIMED, range(4), 24.2, sequence).decay_per_us([1, 1, 0, 0])
    assert found[:, block.route.root].mean() == pytest.approx(np.exp(-rate * 24.2), abs=0.016)


@pytest.mark.parametrize("constant", [False, True])
def test_a_line_passes_the_filter_of_the_true_pulse_times(constant):
    """Twenty pulses of 0.2 µs in a wait of 16 µs pass 500 kHz, where instant ones pass 625."""
    plan = plan_of([{"wait_us": 16, "pulses": 20}], 20_000, device=TIMED)
    t = (np.arange(20_000) + 0.5) / 1e3
    toggling = np.sign(np.cos(np.pi * t)) * (np.abs(t % 1 - 0.5) > 0.1)
    means = []
    for khz in (500, 625):
        line = {"frequency_khz": khz, "rms_khz": 15, "constant_amplitude": constant}
        (found,) = spins(simulate(plan, {"perfect": True, "lines": [line]})).values()
        rms = 15 * KHZ * abs(toggling @ np.exp(1j * khz * KHZ * t)) / 1e3
        means.append(special.j0(2**0.5 * rms) if constant else np.exp(-(rms**2) / 2))
        assert found.mean() == pytest.approx(means[-1], abs=0.02)
    assert means[0] < 0.6 and means[1] > 0.98


def test_a_wandering_t2_moves_the_signal_but_not_its_neighbours():
    noise = {"every_qubit": {"t2_us": 20}, "qubits": [{"id": 0, "t2_wander": 0.5}]}
    (found,) = spins(simulate(plan_of([{"wait_us": 20}], 200_000), noise)).values()
    spread = found.reshape(100, -1, 4).mean(axis=1).std(axis=0)
    assert spread[0] > 3 * spread[1]
    assert spread[1] == pytest.approx(np.sqrt((1 - np.exp(-2)) / 2000), rel=0.25)


def test_a_common_mode_sets_correlations_and_leaves_t2_alone():
    noise = {"common_modes": [{"share": 0.15}], "pairs": [{"qubits": (0, 2), "correlation": -0.3}]}
    truth, plain = (true_values(n, LINE, range(4)) for n in (noise, None))
    assert truth.correlations[0] == pytest.approx([1, 0.15, -0.15, 0.15])
    assert truth.matrix_per_us.diagonal() == pytest.approx(plain.matrix_per_us.diagonal())
    noise = {"common_modes": [{"share": 0.15}], "qubits": [{"id": 1, "t1_us": 20, "t2_us": 40}]}
    assert true_values(noise, LINE, range(4)).correlations[0] == pytest.approx([1, 0, 0.15, 0.15])
    assert "weakened on qubit 1" in simulate(plan_of([Y], 10), noise).notes[0]


@pytest.mark.parametrize(
    ("fields", "sequence", "added_per_us"),
    [
        ({"common_modes": [{"share": 0.5, "of": "drift"}]}, "ramsey", (3 * KHZ) ** 2 * 20 / 8),
        ({"common_modes": [{"share": 0.5, "of": "drift"}]}, "echo", 0),
        ({"common_modes": [{"share": 0.5, "of": "slow"}]}, "ramsey", (2 * KHZ) ** 2 * 20 / 8),
        # An echo passes (4/ω) sin²(ωt/4) of a line's amplitude, here at ωt = 2π.
        ({"lines": [{"frequency_khz": 50, "rms_khz": 5}]}, "echo", (4 * 5 / 50) ** 2 / 80),
    ],
)
def test_the_true_modes_have_their_closed_forms(fields, sequence, added_per_us):
    instant = LINE.model_copy(update={"timing": LINE.timing.model_copy(update={"one_qubit_ns": 0})})
    noise = {"perfect": True, "every_qubit": {"t2_us": 50, "drift_khz": 3, "slow_khz": 2}}
    truth = true_values(noise | fields, instant, range(4), 20, sequence)
    (mode,) = truth.common_modes
    assert truth.matrix_per_us[0, 3] == pytest.approx(added_per_us, rel=1e-3)
    assert mode.share == pytest.approx(added_per_us / truth.matrix_per_us[0, 0], rel=1e-3)


def test_the_true_modes_and_lines_make_up_the_correlations():
    truth = true_values(COLOURED | {"pairs": []}, TIMED, (3, 2, 1), 24.2, "cpmg-80khz")
    assert [mode.of for mode in truth.common_modes] == ["white", "slow", "line"]
    loadings = np.array([mode.loadings for mode in truth.common_modes])
    assert np.triu(loadings.T @ loadings, 1) == pytest.approx(np.triu(truth.correlations, 1))
    ((frequency_khz, rms_khz),) = truth.lines
    assert (frequency_khz, *rms_khz) == pytest.approx((80, -4, 0, 4))
    assert truth.t2_wander == pytest.approx([0.01] * 3)


def pair(**fields):
    return {"pairs": [{"qubits": (0, 1), **fields}]}


@pytest.mark.parametrize(
    ("noise", "cause"),
    [
        (pair(drift_correlation=0.5), "Give drift_khz"),
        (pair(jump_correlation=0.5), "Give jump_khz"),
        (pair(drift_below_hz=2), "needs a drift_correlation"),
        (JUMPS | {"qubits": [{"id": 0, "jump_every_s": 3}]}, "same jump_every_s"),
        (SHARED | {"common_modes": [{"of": "drift", "share": 0.9}]}, "drift correlations are not"),
        ({"drift_band_hz": (5, 1)}, "lower frequency"),
        ({"common_modes": [{"share": 0.1, "of": "slow"}]}, "Give slow_khz"),
        ({"common_modes": [{"share": 0.1, "signs": (1, -1)}]}, 'signs needs "qubits"'),
        ({"common_modes": [{"qubits": (0, 1)}]}, "either a share"),
        ({"common_modes": [{"share": 0.7}] * 2}, "not positive semidefinite"),
        ({"lines": [{"frequency_khz": 80, "rms_khz": 1, "qubits": (9,)}]}, "no qubit 9"),
        ({"order": "random"}, "order"),
    ],
)
def test_impossible_noise_is_refused(noise, cause):
    with pytest.raises(InputError, match=cause):
        true_values(noise, LINE, range(4))


def shot_times_s(job, circuit, clock):
    """When each shot of one circuit ran: by the job's real times, or else by `nominal_clock`."""
    index = np.arange(job.results[circuit].shots)
    if (known := job.times_s.get(circuit)) is not None:
        return np.interp(index, known[:, 0], known[:, 1])
    start_s, step_s = clock[circuit]
    return start_s + step_s * index
