"""Drift in the ghz and pairs designs, and faults of gates in all three, which no profile declares.

    python benchmarks/ghz_faults.py [--runs N] [--quick] [WORD ...] [--without MECHANISM ...]

Runs every case whose name holds one of the words, or all cases.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import networkx as nx
import numpy as np
from joblib import Parallel, delayed
from scenarios import bare_profile, without

from ghzsense import Estimate, Plan, analyze, make_plan, simulate, true_values

EDGES = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (1, 4)]
READOUT = {"readout_0_to_1": 0.01, "readout_1_to_0": 0.03}
PLANS = 10  # each serves many runs, since routing takes longer than a run
# What guards these designs against drift beside the octaves, and what switches each off.
MECHANISMS: dict[str, tuple[str, object]] = {
    "tracking": ("estimators.drift.states.track_frequencies", lambda *_: None),
    "short-bins": ("estimators.drift.states._MOST_BINS", 1),
    "widening": ("estimators.drift.states._DRIFT_LEVEL", 0),
    "turned": ("estimators.coherence._TURNED", np.inf),
}
GATE_FAULTS: dict[str, dict[str, Any]] = {
    "warm": {"every_qubit": {"warm_start": 0.02}},
    "gates": {
        "every_qubit": {"warm_start": 0.02, "over_rotation": 0.02},
        "every_coupler": {"phase_error_rad": 0.05},
        "gate_durations": {"one_qubit_ns": 32, "two_qubit_ns": 200},
    },
}


@cache
def small_plan(design: str, sequence: str, shots: int, seed: int, jobs: int = 1) -> Plan:
    """Six qubits of degree up to 3, of which the profile knows only that T2 is 100 µs."""
    device = bare_profile([100.0] * 6, EDGES)
    if jobs > 1:
        circuits = len(small_plan(design, sequence, shots, seed).probes)
        limits = device.limits.model_copy(update={"circuits_per_job": -(-circuits // jobs)})
        device = device.model_copy(update={"limits": limits})
    return make_plan(device, design=design, sequence=sequence, shots=shots, seed=seed)


def small_chip(rng: np.random.Generator, pairs: list[dict[str, Any]]) -> dict[str, Any]:
    """Relaxation, readout errors, 5 kHz of ZZ and detunings, with these pairs on random qubits."""
    ends = rng.permutation(6).reshape(3, 2).tolist()
    return {
        "every_qubit": {"t1_us": 200.0, **READOUT},
        "every_coupler": {"zz_khz": 5.0},
        "qubits": [
            {"id": q, "t2_us": rng.uniform(80, 120), "detuning_khz": rng.normal(0, 10)}
            for q in range(6)
        ],
        "pairs": [{"qubits": two, **pair} for two, pair in zip(ends, pairs, strict=False)],
    }


def drifting(
    seed: int,
    design: str,
    order: str,
    pairs: tuple[dict[str, Any], ...] = (),
    jobs: int = 1,
    counts: bool = False,
    drift: bool = True,
    sequence: str = "ramsey",
    mains_khz: float = 0.0,
) -> Estimate:
    """1/f drift of 4 kHz, 6 kHz jumps on two qubits, and in every other run a random walk."""
    rng = np.random.default_rng([seed, 17])
    noise = small_chip(rng, list(pairs)) | {"order": order, "job_gap_s": 600.0 * (jobs > 1)}
    if drift:
        noise["every_qubit"] |= {"drift_khz": 4.0, "walk_khz": 3.0 * (seed % 2)}
        for q in rng.choice(6, 2, replace=False):
            noise["qubits"][q] |= {"jump_khz": 6.0, "jump_every_s": 3 * 10 ** rng.random()}
    if mains_khz:
        qubits = rng.permutation(6)[:4].tolist()
        noise["lines"] = [{"frequency_khz": 0.06, "rms_khz": mains_khz, "qubits": qubits}]
    plan = small_plan(design, sequence, 300_000, seed % PLANS, jobs)
    batch = simulate(plan, noise, seed=seed)
    return analyze(plan, replace(batch, counts=dict(batch.counts)) if counts else batch)


def faulty(seed: int, design: str, sequence: str, fault: str, shots: int = 300_000) -> Estimate:
    """Two pairs at ±0.35, and faults of preparation or gates."""
    noise = small_chip(np.random.default_rng([seed, 19]), list(WHITE))
    for key, fields in GATE_FAULTS[fault].items():
        noise[key] = noise.get(key, {}) | fields
    plan = small_plan(design, sequence, shots, seed % PLANS)
    return analyze(plan, simulate(plan, noise, seed=seed))


@cache
def large_plan(seed: int) -> Plan:
    """Twenty qubits on a grid of four by five."""
    edges = nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 5)).edges
    return make_plan(bare_profile([100.0] * 20, list(edges)), shots=3_000_000, seed=seed)


def shared_field(seed: int, loadings: str, pairs: int = 3) -> Estimate:
    """A mode of share 0.15, which is "even", has "signs", lies on "half" the chip or is "none"."""
    rng = np.random.default_rng([seed, 23])
    ends = [pair for _ in range(2) for pair in rng.permutation(20).reshape(10, 2).tolist()]
    ends = list({frozenset(pair): pair for pair in ends}.values())[:pairs]
    sizes = {
        "even": np.ones(20),
        "signs": rng.choice([-1, 1], 20),
        "half": (rng.permutation(20) < 10) * 2**0.5,
    }
    modes = [sizes[loadings] * 0.15**0.5] if loadings != "none" else []
    noise = {
        "every_qubit": {"t1_us": 400.0, **READOUT},
        "qubits": [{"id": q, "t2_us": rng.uniform(80, 120)} for q in range(20)],
        "pairs": [{"qubits": two, "correlation": 0.3 * (-1) ** i} for i, two in enumerate(ends)],
        "common_modes": [{"qubits": list(range(20)), "loadings": g.tolist()} for g in modes],
    }
    plan = large_plan(seed % PLANS)
    return analyze(plan, simulate(plan, noise, seed=seed))


def summarise_mode(estimate: Estimate) -> dict[str, Any]:
    """As `summarise`, for the pairs that stand above the mode."""
    assert estimate.truth is not None
    true = {tuple(sorted(p["qubits"])): p["correlation"] for p in estimate.truth["pairs"]}
    found = {pair.qubits: pair for pair in estimate.excess_pairs}
    right = [(found[ends], value) for ends, value in true.items() if ends in found]
    return summarise(estimate) | {
        "false": bool(found.keys() - true.keys()) or summarise(estimate)["false"],
        "true": len(true),
        "z": [(pair.correlation - value) / pair.correlation_stderr for pair, value in right],
        "size": [pair.correlation / value for pair, value in right],
        "shares": [(mode.share, mode.stderr) for mode in estimate.common_modes],
    }


def _null_z(estimate: Estimate, truth: np.ndarray) -> np.ndarray:
    """Each independent pair's value over its error, in the design that measures them all."""
    if estimate.measured_per_us is None:
        return np.zeros(0)
    return (estimate.measured_per_us / estimate.stderr_per_us)[np.triu(truth == 0)]


def summarise(estimate: Estimate) -> dict[str, Any]:
    """What one run got right and wrong. Each found pair has its error in z and its size."""
    plan = estimate.plan
    noise = {**(estimate.truth or {}), "lines": []}  # a line must not be listed as pairs
    truth = true_values(noise, plan.device, plan.qubits, estimate.wait_us, plan.sequence)
    found = {pair.qubits: pair for pair in estimate.pairs}
    right = [(found[ends], value) for ends, value in truth.pairs.items() if ends in found]
    return {
        "false": bool(found.keys() - truth.pairs.keys()),
        "true": len(truth.pairs),
        "z": [(pair.value_per_us - value) / pair.stderr_per_us for pair, value in right],
        "size": [pair.value_per_us / value for pair, value in right],
        "null": _null_z(estimate, truth.matrix_per_us),
        "limit": estimate.typical_correlation or np.inf,
        "codes": {
            *estimate.warning_codes,
            *(["mode"] if estimate.common_modes else []),
            *(f"line ({line.likely_source})" for line in estimate.lines),
        },
    }


WHITE = ({"correlation": 0.35}, {"correlation": -0.35})
STRONG, SHARED = ({"correlation": 0.7},), ({"drift_correlation": 0.8},)
SLOW = ({"drift_correlation": 0.8, "drift_below_hz": 2.0},)

# Each case with its number of runs.
CASES: dict[str, tuple[Callable[[int], Estimate], int]] = {}
for design in ("pairs", "ghz"):
    for order in ("interleaved", "sequential"):
        run = partial(drifting, design=design, order=order)
        CASES |= {
            f"{design}-{order}-independent": (run, 200),
            f"{design}-{order}-jobs": (partial(run, jobs=5), 100),
            f"{design}-{order}-white": (partial(run, pairs=STRONG), 50),
            f"{design}-{order}-shared": (partial(run, pairs=SHARED), 50),
            f"{design}-{order}-steady": (partial(run, pairs=WHITE, drift=False), 50),
        }
    run = partial(drifting, design=design, order="interleaved")
    CASES[f"{design}-interleaved-slow"] = (partial(run, pairs=SLOW), 50)
    CASES[f"{design}-interleaved-mains"] = (partial(run, mains_khz=3), 50)
    CASES[f"{design}-counts"] = (partial(run, counts=True), 20)
for design in ("pairs", "ghz", "parallel"):
    for sequence in ("echo", "ramsey", "cpmg-80khz"):
        for fault in GATE_FAULTS:
            run = partial(faulty, design=design, sequence=sequence, fault=fault)
            CASES[f"{design}-{sequence}-{fault}"] = (run, 50)
for kind, runs in (("even", 50), ("signs", 30), ("half", 30), ("none", 50)):
    CASES[f"mode-{kind}"] = (partial(shared_field, loadings=kind), runs)
CASES["mode-none-crowded"] = (partial(shared_field, loadings="none", pairs=15), 30)


def one_run(name: str, seed: int, off: list[str]) -> dict[str, Any]:
    with without(off, MECHANISMS):
        return (summarise_mode if name.startswith("mode") else summarise)(CASES[name][0](seed))


def describe(results: list[dict[str, Any]]) -> str:
    z, sizes = (np.concatenate([run[key] for run in results]) for key in ("z", "size"))
    line = f"{sum(run['false'] for run in results)} of {len(results)} runs with a false pair"
    if true := sum(run["true"] for run in results):
        line += f"; found {len(z)} of {true}"
    if len(z):
        line += f", 95% intervals cover {np.mean(np.abs(z) < 1.96):.0%}, size {sizes.mean():.3f}"
        line += f" ± {sizes.std() / len(z) ** 0.5:.3f} of the truth"
    if len(null := np.concatenate([run["null"] for run in results])):
        line += f"; independent pairs lie {np.sqrt(np.mean(null**2)):.2f} errors from zero"
    if len(shares := np.array([share for run in results for share in run.get("shares", ())])):
        cover = np.mean(np.abs(shares[:, 0] - 0.15) < 1.96 * shares[:, 1])
        line += f"; share {shares[:, 0].mean():.3f} ± {shares[:, 1].mean():.3f}, covers {cover:.0%}"
    codes = [code for run in results for code in run["codes"]]
    warned = ", ".join(f"{code} {codes.count(code)}" for code in sorted(set(codes)))
    return f"{line}; typical limit {np.median([run['limit'] for run in results]):.2f}; {warned}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("words", nargs="*", help=f"parts of these names: {', '.join(CASES)}")
    parser.add_argument("--runs", type=int, help="instead of each case's own number")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--without", nargs="*", choices=MECHANISMS, default=[])
    args = parser.parse_args()
    words = args.words or (["interleaved-shared"] if args.quick else [""])
    for name, (_, runs) in CASES.items():
        if any(word in name for word in words):
            seeds = range(args.first, args.first + (2 if args.quick else args.runs or runs))
            results = Parallel(args.jobs, "multiprocessing")(
                delayed(one_run)(name, seed, args.without) for seed in seeds
            )
            print(f"{name:<30} {describe(results)}", flush=True)


if __name__ == "__main__":
    main()
