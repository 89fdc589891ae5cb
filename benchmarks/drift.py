"""The parallel design under drift: false pairs, slow pairs, their bands, and several sequences.

    python benchmarks/drift.py [--runs N] [WORD ...]

Runs every case whose name holds one of the words, or all cases. The analysis knows only T2.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from scenarios import bare_profile

from ghzsense import (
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

PLANS = 8  # each serves many runs
ORDERS = ("interleaved", "sequential")
SLOW = {"drift_correlation": 0.8, "drift_below_hz": 2}
Result = dict[str, Any]
FORECASTS: dict[str, Forecast] = {}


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
        "runs with a mode": bool(estimate.common_modes or estimate.slow_modes),
    }


def nothing_shared(seed: int, chip: str, order: str, jobs: int = 1, walk: bool = False) -> Result:
    """Jumps on a third of the qubits too, and on request a random walk and gaps between jobs."""
    rng, plan = (
        np.random.default_rng([seed, 1]),
        planned(chip, "ramsey", 400_000, seed % PLANS, jobs),
    )
    noise = drifting(plan, rng, jumps=True) | {"job_gap_s": 300.0 * (jobs > 1)}
    noise["every_qubit"] |= {"walk_khz": 2.0, "t2_wander": 0.12} if walk else {}
    estimate = analyze(plan, simulate(plan, noise, seed=seed, order=order))
    return {"runs with a false pair": bool(estimate.pairs), **errors(estimate, plan)}


def slow_pairs(seed: int, chip: str, order: str) -> Result:
    """Three pairs that share ±0.8 of their drift below 2 Hz."""
    rng, plan = np.random.default_rng([seed, 2]), planned(chip, "ramsey", 400_000, seed % PLANS)
    noise, ends = drifting(plan, rng), three_pairs(plan, rng)
    noise["pairs"] = [
        {"qubits": two, **SLOW, "drift_correlation": 0.8 * (-1) ** i} for i, two in enumerate(ends)
    ]
    estimate = analyze(plan, simulate(plan, noise, seed=seed, order=order))
    truth = true_values(
        noise, plan.device, plan.qubits, sequence="ramsey", wait_us=estimate.wait_us
    )
    found = [pair for pair in estimate.pairs if list(pair.qubits) in ends]
    slow, last, whole = [], [], []
    for pair in found:
        cell = tuple(plan.column[q] for q in pair.qubits)
        whole.append((pair.correlation - truth.correlations[cell]) / pair.correlation_stderr)
        for band in pair.bands:
            if band.correlation is not None and band.stderr:
                true = truth.band_correlation(band.low_hz, band.high_hz)[cell]
                if band is not pair.bands[-1]:
                    slow.append((band.correlation - true) / band.stderr)
                elif band.low_hz > 2:
                    last.append(band.correlation / band.stderr)
    own = [
        (band.hz2_per_hz * (band.high_hz - band.low_hz) / 1e6)
        / truth.band_power(band.low_hz, band.high_hz)[0]
        for band in estimate.lifetimes[0].spectrum
        if 0.1 <= band.low_hz < 30
    ]
    return {
        "runs with all three": len(found) == 3,
        "runs with a false pair": len(estimate.pairs) > len(found),
        "slow bands within two errors": np.abs(slow) < 2,
        "last bands within two errors": np.abs(last) < 2,
        "sizes within two errors": np.abs(whole) < 2,
        "own power over the truth": own,
    }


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
            table[f"nothing {chip} {order}"] = partial(nothing_shared, **on), share
            table[f"gaps {chip} {order}"] = (
                partial(nothing_shared, **on, jobs=4, walk=True),
                share / 2,
            )
            table[f"slow {chip} {order}"] = partial(slow_pairs, **on), share / 2
            table[f"kinds {chip} {order}"] = partial(three_kinds, **on), share / 4
            table[f"cost {chip} {order}"] = partial(cost_of_bands, **on), 0.015
    return table


def run_cases(table: dict[str, tuple[Callable[[int], Result], float]], about: str | None) -> None:
    """Print each chosen case's means over its runs."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--runs", type=int, default=200)
    given = parser.parse_args()
    for name, (case, share) in table.items():
        if not given.words or any(word in name for word in given.words):
            runs = [case(seed) for seed in range(max(1, round(share * given.runs)))]
            print(f"{name}, {len(runs)} runs:")
            for key in runs[0]:
                values = np.concatenate([np.array(run[key], dtype=float).ravel() for run in runs])
                print(f"    {key}: {np.nanmean(values) if len(values) else np.nan:.3f}", flush=True)


if __name__ == "__main__":
    run_cases(cases(), __doc__)
