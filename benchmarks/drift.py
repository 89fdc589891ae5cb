"""The parallel design under drift: false pairs and lines, slow pairs, bands, lines and sequences.

    python benchmarks/drift.py [--runs N] [--jobs N] [WORD ...] [--without MECHANISM ...]

Runs every case whose name holds one of the words, or all cases. The analysis knows only T2.
"""

import argparse
import time
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scenarios import bare_profile, without

from ghzsense import (
    Batch,
    Estimate,
    Forecast,
    Plan,
    analyze,
    forecast,
    load_device,
    make_plan,
    simulate,
    true_values,
)
from ghzsense.stats.measured import ZERO

PLANS = 8  # each serves many runs
ORDERS = ("interleaved", "sequential")
SLOW = {"drift_correlation": 0.8, "drift_below_hz": 2}
Result = dict[str, Any]
FORECASTS: dict[str, Forecast] = {}
# What guards against drift beside the octaves, and what switches each off.
MECHANISMS: dict[str, tuple[str, object]] = {
    "bridging": ("estimators.drift.qubits.bridged_products", lambda bins: ZERO),
    "company": ("estimators.drift.qubits._without_company", lambda sums, *_: sums),
    "blocks": ("estimators.drift.qubits.BLOCK_SHOTS", 10**4),
    "tied-terms": ("analysis.sources.bands._TIED_TERMS", 1),
    "order-check": ("reading.interleaving._LEVEL", 0),
}


@cache
def planned(chip: str, sequence: str, shots: int, seed: int, jobs: int = 1) -> Plan:
    """The chip's own profile for Kingston; otherwise only its couplers and a T2 of 100 µs."""
    device = load_device(chip)
    if chip != "ibm_kingston":
        device = bare_profile([100.0] * len(device.qubits), [c.qubits for c in device.couplers])
    if jobs > 1:
        circuits = len(planned(chip, sequence, shots, seed).probes)
        limits = device.limits.model_copy(update={"circuits_per_job": -(-circuits // jobs)})
        device = device.model_copy(update={"limits": limits})
    return make_plan(device, design="parallel", sequence=sequence, shots=shots, seed=seed)


def outlook_of(plan: Plan) -> Forecast:
    """The plan's forecast, worked out once."""
    key = next(iter(plan.probes))
    if key not in FORECASTS:
        FORECASTS[key] = forecast(plan)
    return FORECASTS[key]


def three_pairs(plan: Plan, rng: np.random.Generator) -> list[list[int]]:
    """Neighbours, and two other pairs, among the qubits with T2 above 50 µs."""
    good = [q for q in plan.qubits if (plan.device.by_id[q].t2_us or 0) > 50]
    edges = [c.qubits for c in plan.device.couplers if set(c.qubits) <= set(good)]
    first = edges[rng.integers(len(edges))]
    others = rng.choice([q for q in good if q not in first], (2, 2), replace=False)
    return [sorted(map(int, ends)) for ends in (first, *others)]


def drifting(plan: Plan, rng: np.random.Generator, *, jumps: bool = False) -> dict[str, Any]:
    """1/f drift of 4 kHz, detunings, relaxation, readout errors and 5 kHz of ZZ."""
    qubits: list[dict[str, Any]] = [
        {"id": q, "detuning_khz": rng.uniform(-20, 20)} for q in plan.qubits
    ]
    every: dict[str, Any] = {"drift_khz": 4.0}
    if plan.device.name != "ibm_kingston":
        every |= {"t1_us": 200.0, "readout_0_to_1": 0.01, "readout_1_to_0": 0.03}
        for qubit in qubits:
            qubit["t2_us"] = rng.uniform(80, 120)
    for i in rng.permutation(len(qubits))[: jumps * len(qubits) // 3]:
        qubits[i] |= {"jump_khz": 6.0, "jump_every_s": 3 * 10 ** rng.random()}
    return {"every_qubit": every, "every_coupler": {"zz_khz": 5.0}, "qubits": qubits, "pairs": []}


def errors(estimate: Estimate, plan: Plan) -> Result:
    """The spread of all pairs' z, and the limits and errors beside the forecast's."""
    upper, outlook = np.triu_indices(len(plan.qubits), 1), outlook_of(plan)
    assert estimate.measured_per_us is not None
    z = (estimate.measured_per_us / estimate.stderr_per_us)[upper]
    return {
        "z spread": np.sqrt(np.mean(z**2)),
        "limit on half": estimate.typical_correlation,
        "limit on nine in ten": estimate.detectable_correlation,
        "limit over forecast": (estimate.typical_correlation or np.nan)
        / outlook.typical_correlation,
    }


def restless(plan: Plan, rng: np.random.Generator) -> dict[str, Any]:
    """The same with jumps on a third of the qubits, and random walks on all."""
    noise = drifting(plan, rng, jumps=True)
    noise["every_qubit"]["walk_khz"] = 2.0
    return noise


def falsehoods(estimate: Estimate, pairs: Collection[Any] = (), lines: int = 0) -> Result:
    """What a run lists beyond these pairs and so many lines."""
    pair = any(list(each.qubits) not in pairs for each in estimate.pairs)
    line = len(estimate.lines) > lines
    return {
        "runs with a false pair or line": pair or line,
        "runs with a false line": line,
        "runs with a mode": bool(estimate.common_modes or estimate.slow_modes),
    }


def nothing_shared(seed: int, chip: str, order: str, jobs: int = 1) -> Result:
    """With several jobs there are gaps between them, and T2 wanders too."""
    rng = np.random.default_rng([seed, 1])
    plan = planned(chip, "ramsey", 400_000, seed % PLANS, jobs)
    noise = restless(plan, rng) | {"job_gap_s": 300.0 * (jobs > 1)}
    noise["every_qubit"]["t2_wander"] = 0.12 * (jobs > 1)
    estimate = analyze(plan, simulate(plan, noise, seed=seed, order=order))
    doubted = "wrong_order" in estimate.warning_codes
    return {**falsehoods(estimate), "runs with wrong_order": doubted, **errors(estimate, plan)}


def large_chip(seed: int, order: str) -> Result:
    """1,024 qubits that drift independently, and so far outnumber the slowest band's terms."""
    plan = make_plan("grid-32x32", design="parallel", sequence="ramsey", shots=200_000)
    noise = {"every_qubit": {"drift_khz": 3}}
    return falsehoods(analyze(plan, simulate(plan, noise, seed=seed, order=order)))


def hidden_zz(seed: int, chip: str, order: str) -> Result:
    """Undeclared ZZ of 2 kHz joins a tenth of all pairs, on a chip that hardly drifts."""
    rng, plan = np.random.default_rng([seed, 7]), planned(chip, "ramsey", 400_000, seed % PLANS)
    noise = drifting(plan, rng)
    noise["every_qubit"]["drift_khz"] = 0.3
    ends = np.array(plan.qubits)[np.argwhere(np.triu(plan.device.distances(plan.qubits) > 1))]
    chosen = rng.permutation(ends)[: len(ends) // 10].tolist()
    noise["pairs"] = [{"qubits": two, "zz_khz": 2.0} for two in chosen]
    estimate = analyze(plan, simulate(plan, noise, seed=seed, order=order))
    return falsehoods(estimate) | {"suspect pairs": len(estimate.suspect_pairs)}


def misstated(seed: int, chip: str, order: str, drift_khz: float, stated: bool = True) -> Result:
    """The other order is stated, or none."""
    rng, plan = np.random.default_rng([seed, 4]), planned(chip, "ramsey", 400_000, seed % PLANS)
    noise = restless(plan, rng) if drift_khz >= 4 else drifting(plan, rng)
    noise["every_qubit"]["drift_khz"] = drift_khz
    other = next(each for each in ORDERS if each != order) if stated else None
    jobs = [replace(job, order=other) for job in simulate(plan, noise, seed=seed, order=order).jobs]
    estimate = analyze(plan, Batch.from_jobs(jobs, "misstated"))
    code = "wrong_order" if stated else "unknown_order"
    return {**falsehoods(estimate), f"runs with {code}": code in estimate.warning_codes}


def band_errors(estimate: Estimate, ends: list[list[int]]) -> Result:
    """How the bands of these pairs, and one qubit's own, compare with the truth."""
    plan, wait_us = estimate.plan, estimate.wait_us
    truth = true_values(estimate.truth, plan.device, plan.qubits, wait_us, "ramsey")
    bands, whole = [], []
    for pair in (pair for pair in estimate.pairs if list(pair.qubits) in ends):
        cell = tuple(plan.column[q] for q in pair.qubits)
        whole.append((pair.correlation - truth.correlations[cell]) / pair.correlation_stderr)
        for band in pair.bands[:-1]:
            if band.correlation is not None and band.stderr:
                true = truth.band_correlation(band.low_hz, band.high_hz)[cell]
                bands.append((band.correlation - true) / band.stderr)
    own = [
        (band.hz2_per_hz * (band.high_hz - band.low_hz) / 1e6)
        / truth.band_power(band.low_hz, band.high_hz)[0]
        for band in estimate.lifetimes[0].spectrum
        if 0.1 <= band.low_hz < 100
    ]
    return {
        "bands within two errors": np.abs(bands) < 2,
        "sizes within two errors": np.abs(whole) < 2,
        "own power over the truth": own,
    }


def slow_pairs(seed: int, chip: str, order: str, jumps: bool = True) -> Result:
    """Three pairs that share ±0.8 of their drift below 2 Hz."""
    rng, plan = np.random.default_rng([seed, 2]), planned(chip, "ramsey", 400_000, seed % PLANS)
    noise, ends = (restless if jumps else drifting)(plan, rng), three_pairs(plan, rng)
    noise["pairs"] = [
        {"qubits": two, **SLOW, "drift_correlation": 0.8 * (-1) ** i} for i, two in enumerate(ends)
    ]
    estimate = analyze(plan, simulate(plan, noise, seed=seed, order=order))
    found = [pair for pair in estimate.pairs if list(pair.qubits) in ends]
    last = [(b.correlation, b.stderr) for p in found if (b := p.bands[-1]).correlation is not None]
    return {
        "pairs found": len(found) / 3,
        "runs with all three": len(found) == 3,
        **falsehoods(estimate, ends),
        **band_errors(estimate, ends),
        "last bands within two errors": [abs(value) < 2 * error for value, error in last],
    }


def middle_pairs(seed: int, chip: str, order: str) -> Result:
    """Three pairs that share 0.8 of their drift from 5 to 100 Hz.

    Each shares a mode of all its drift, which its own entry cancels below 5 Hz. The drift ends at
    100 Hz, and noise that is new in each shot stands in for the decade above.
    """
    rng, plan = np.random.default_rng([seed, 5]), planned(chip, "ramsey", 400_000, seed % PLANS)
    noise, ends = restless(plan, rng) | {"drift_band_hz": (0.01, 100)}, three_pairs(plan, rng)
    noise["every_qubit"] |= {"drift_khz": 4 * 0.8**0.5, "slow_khz": 4 * 0.2**0.5}
    noise["common_modes"] = [{"qubits": two, "share": 0.8, "of": "drift"} for two in ends]
    noise["pairs"] = [{"qubits": e, "drift_correlation": -0.8, "drift_below_hz": 5} for e in ends]
    estimate = analyze(plan, simulate(plan, noise, seed=seed, order=order))
    found = [pair for pair in estimate.pairs if list(pair.qubits) in ends]
    bands = [[b for b in pair.bands if b.correlation is not None and b.stderr] for pair in found]
    inside = [[b for b in own if 10 <= b.low_hz < 99] for own in bands]
    return {
        "pairs found": len(found) / 3,
        "with both bands from 10 to 100 Hz over three errors": [
            sum(b.correlation > 3 * b.stderr for b in own) == 2 for own in inside
        ],
        "their correlation": [b.correlation for own in inside for b in own],
        "bands below 3 Hz over three errors": [
            abs(b.correlation) > 3 * b.stderr for own in bands for b in own if b.high_hz < 4
        ],
        **falsehoods(estimate, ends),
        **band_errors(estimate, ends),
    }


def mains(seed: int, chip: str, order: str, cooler: bool = False, rms_khz: float = 0.7) -> Result:
    """Mains of about 50 or 60 Hz on twelve qubits, and on request a cooler on the other eight."""
    rng, plan = np.random.default_rng([seed, 6]), planned(chip, "ramsey", 400_000, seed % PLANS)
    noise, qubits = restless(plan, rng), rng.permutation(plan.qubits).tolist()
    true = {"mains": (rng.choice([50, 60]) + rng.normal(0, 0.05), qubits[:12])}
    true |= {"pulse-tube cooler": (1.4, qubits[-8:])} if cooler else {}
    noise["lines"] = [
        {"frequency_khz": hz / 1000, "rms_khz": rms_khz, "qubits": ids} for hz, ids in true.values()
    ]
    estimate, result, right = analyze(plan, simulate(plan, noise, seed=seed, order=order)), {}, 0
    for source, (hz, ids) in true.items():
        near = [line for line in estimate.lines if abs(line.frequency_hz - hz) < 0.2]
        lines, right = [line for line in near if line.likely_source == source], right + bool(near)
        sizes = [size / rms_khz for line in lines for size in line.rms_khz]
        result |= {
            f"{source}: found within 0.2 Hz": len(lines) == 1,
            f"{source}: within two errors": [
                abs(line.frequency_hz - hz) < 2 * line.stderr_hz for line in lines
            ],
            f"{source}: with just its qubits": [set(line.qubits) == set(ids) for line in lines],
            f"{source}: mean size within 25%": [abs(np.mean(sizes) - 1) < 0.25] if sizes else [],
            f"{source}: qubits within 25%": np.abs(np.subtract(sizes, 1)) < 0.25,
            f"{source}: size over the truth": sizes,
        }
    return result | falsehoods(estimate, lines=right)


def three_kinds(seed: int, chip: str, order: str, shots: int = 750_000) -> Result:
    """A slow pair, a white pair at 0.3, and a pair that shares a line of 4 kHz rms at 80 kHz."""
    rng = np.random.default_rng([seed, 3])
    plan = planned(chip, "ramsey,echo,cpmg-80khz", shots, seed % PLANS)
    noise, ends = drifting(plan, rng), three_pairs(plan, rng)
    slow, white, line = (tuple(ends[(i + seed) % 3]) for i in range(3))
    noise["pairs"] = [{"qubits": slow, **SLOW}, {"qubits": white, "correlation": 0.3}]
    noise["lines"] = [{"qubits": line, "frequency_khz": 80, "rms_khz": 4}]
    estimate = analyze(plan, simulate(plan, noise, seed=seed, order=order))
    ramsey, echo, cpmg = ({p.qubits for p in e.pairs} for e in estimate.by_sequence.values())
    outlook = outlook_of(plan).by_sequence
    return {
        "slow pair under ramsey alone": slow in ramsey - echo - cpmg,
        "white pair under echo and cpmg": white in echo & cpmg,
        "white pair under ramsey": white in ramsey,
        "line under cpmg": line in cpmg,
        "line under echo, which passes a little of it": line in echo,
        "line under ramsey": line in ramsey,
        "runs with a false pair": bool((ramsey | echo | cpmg) - {slow, white, line}),
        **{
            f"limit of {name}": e.detectable_correlation for name, e in estimate.by_sequence.items()
        },
        **{
            f"{name} over forecast": (e.typical_correlation or np.nan)
            / outlook[name].typical_correlation
            for name, e in estimate.by_sequence.items()
        },
    }


def cost_of_bands(seed: int, chip: str, order: str) -> Result:
    """The time to analyse shots in order, over that for their counts."""
    plan = planned(chip, "ramsey", 400_000, seed % PLANS)
    shots = simulate(plan, drifting(plan, np.random.default_rng(seed)), seed=seed, order=order)
    counts, times = replace(shots, counts=dict(shots.counts)), []
    for batch in (shots, counts):
        start = time.process_time()
        analyze(plan, batch)
        times.append(time.process_time() - start)
    return {"time with bands over time without": times[0] / times[1]}


def cases() -> dict[str, tuple[Callable[[int], Result], float]]:
    """Each case, and its runs as a share of those asked for."""
    table: dict[str, tuple[Callable[[int], Result], float]] = {}
    for chip, share in (("heavy-hex-20", 1.0), ("ibm_kingston", 0.1)):
        for order in ORDERS:
            on = {"chip": chip, "order": order}
            own = {
                "nothing": (partial(nothing_shared, **on), 1),
                "gaps": (partial(nothing_shared, **on, jobs=4), 0.5),
                "hidden ZZ": (partial(hidden_zz, **on), 0.25),
                "misstated 4 kHz": (partial(misstated, **on, drift_khz=4), 1),
                "misstated 20 kHz": (partial(misstated, **on, drift_khz=20), 1),
                "unstated 0.5 kHz": (partial(misstated, **on, drift_khz=0.5, stated=False), 0.25),
                "below 2 Hz": (partial(slow_pairs, **on), 0.5),
                "below 2 Hz without jumps": (partial(slow_pairs, **on, jumps=False), 0.25),
                "5 to 100 Hz": (partial(middle_pairs, **on), 0.25),
                "mains": (partial(mains, **on), 0.25),
                "mains and cooler": (partial(mains, **on, cooler=True), 0.25),
                "strong mains": (partial(mains, **on, rms_khz=3), 0.1),
            }
            for name, (case, part) in own.items():
                table[f"{name}, {chip} {order}"] = case, share * part
            table[f"kinds, {chip} {order}"] = partial(three_kinds, **on), share / 4
            table[f"cost, {chip} {order}"] = partial(cost_of_bands, **on), 0.015
    return table | {f"large, {o}": (partial(large_chip, order=o), 0.005) for o in ORDERS}


def run_cases(table: dict[str, tuple[Callable[[int], Result], float]], about: str | None) -> None:
    """Print each chosen case's means over its runs."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--without", nargs="*", choices=MECHANISMS, default=[])
    given = parser.parse_args()
    for name, (case, share) in table.items():
        if not given.words or any(word in name for word in given.words):
            seeds = range(max(1, round(share * given.runs)))
            with without(given.without, MECHANISMS):
                runs = Parallel(given.jobs, "multiprocessing")(map(delayed(case), seeds))
            print(f"{name}, {len(runs)} runs:")
            for key in runs[0]:
                values = np.concatenate([np.array(run[key], dtype=float).ravel() for run in runs])
                print(f"    {key}: {np.nanmean(values) if len(values) else np.nan:.3f}", flush=True)


if __name__ == "__main__":
    run_cases(cases(), __doc__)
