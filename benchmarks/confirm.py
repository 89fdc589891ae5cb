"""Confirming rounds, on chips with faults that the analysis is not told of.

In each case two pairs are real, and a third has gone when the confirming round runs.
One first round serves several runs, each with a confirming round of its own.
"""

import argparse
import math
from collections import Counter
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy.special import ndtri

from ghzsense import Device, analyze, make_plan, refine, simulate, true_values
from ghzsense.analysis.entries import Entries
from ghzsense.analysis.retest import measure_again
from ghzsense.reading.run import read_run
from ghzsense.stats.measured import Measured

RUNS_PER_FIRST_ROUND = 10
# A ring with two chords: 20 qubits of degree 2 and 3.
EDGES = [*nx.cycle_graph(20).edges, (2, 12), (7, 17)]


class Case(NamedTuple):
    """What the three pairs share, and what else is wrong with the chip."""

    shared: dict[str, float] = {"correlation": 0.3}  # noqa: RUF012
    sequence: str = "echo"
    faults: dict[str, float] = {}  # noqa: RUF012
    order: str = "interleaved"
    gates: bool = True
    first_shots: int = 300_000
    shots: int | None = 60_000
    hidden_khz: float = 0.0  # from both qubits of the third pair to one of the first


DRIFT = {"drift_khz": 4.0, "detuning_khz": 12.0, "t2_wander": 0.12}
SLOW = {"drift_correlation": 0.8, "drift_below_hz": 2.0}
CASES = {
    "echo": Case(),
    "default_shots": Case(shots=None),
    "few_shots": Case(shots=2_000),
    "warm_wandering": Case(faults={"warm_start": 0.02, **DRIFT}, order="sequential"),
    "hidden_zz": Case(hidden_khz=5.0),
    "no_gates": Case(gates=False),
    "cpmg": Case(sequence="cpmg-80khz"),
    "ramsey_interleaved": Case({"correlation": 0.5}, "ramsey", DRIFT, first_shots=600_000),
    "ramsey_sequential": Case({"correlation": 0.5}, "ramsey", DRIFT, "sequential", True, 600_000),
    "shared_drift": Case({"drift_correlation": 0.8}, "ramsey", DRIFT, first_shots=400_000),
    "slow_band": Case(SLOW, "ramsey", DRIFT, first_shots=400_000, shots=None),
}


def chip(case: Case, seed: int) -> tuple[Device, dict[str, Any], dict[str, Any]]:
    """The profile, the noise of the first round, and the same without its last pair."""
    rng = np.random.default_rng([seed, 29])
    t2_us = rng.uniform(70, 130, 20)
    profile = {
        "name": "ring",
        "qubits": [{"id": q, "t2_us": t} for q, t in enumerate(t2_us)],
        "couplers": [{"qubits": edge, "dead": not case.gates} for edge in EDGES],
    }
    pairs = [
        {"qubits": sorted(ends)} | {k: v * sign ** ("corr" in k) for k, v in case.shared.items()}
        for ends, sign in zip(
            rng.permutation(20)[:6].reshape(3, 2).tolist(), (1, -1, 1), strict=True
        )
    ]
    noise = {
        "every_qubit": {"readout_0_to_1": 0.01, "readout_1_to_0": 0.03, **case.faults},
        "every_coupler": {"zz_khz": 5.0, "gate_error": 0.005},
        "qubits": [{"id": q, "t1_us": 2 * t} for q, t in enumerate(t2_us)],
        "order": case.order,
    }
    hub = pairs[0]["qubits"][0]
    hidden = [{"qubits": [hub, q], "zz_khz": case.hidden_khz} for q in pairs[2]["qubits"]]
    before, after = (
        {**noise, "pairs": own + hidden * bool(case.hidden_khz)} for own in (pairs, pairs[:2])
    )
    return Device.model_validate(profile), before, after


def measure(name: str, runs: int) -> None:
    """Print the rates of one case."""
    case, pulls, errors, spent = CASES[name], [], [], []
    real, gone, false, methods = (Counter[str]() for _ in range(4))
    for seed in range(runs):
        if seed % RUNS_PER_FIRST_ROUND == 0:
            device, before, after = chip(case, seed)
            plan = make_plan(
                device, design="parallel", sequence=case.sequence, shots=case.first_shots, seed=seed
            )
            first = simulate(plan, before, seed=seed)
            estimate = analyze(plan, first)
            if not (estimate.pairs or estimate.suspect_pairs):
                continue
            plan = refine(plan, first, confirm=True, shots=case.shots)
        if plan.rounds[-1].purpose != "confirm":
            continue
        new = simulate(plan, after, seed=seed + 10**6, only=[p.id for p in plan.rounds[-1].probes])
        result = analyze(plan, [first, new])
        spent.append(new.shots)
        truth = true_values(after, device, plan.qubits, estimate.wait_us, case.sequence)
        bands = {test.qubits: test.band_hz for test in plan.rounds[-1].tests}
        for pair in (*result.pairs, *result.suspect_pairs):
            if (record := pair.confirmation) is None:
                continue
            there = list(pair.qubits) in [each["qubits"] for each in after["pairs"][:2]]
            doubted = " but suspect" * (record.outcome == "undecided" and pair.cause is not None)
            went = list(pair.qubits) == before["pairs"][2]["qubits"]
            (real if there else gone if went else false)[record.outcome + doubted] += 1
            methods[record.method] += 1
            if record.correlation is not None and record.stderr is not None:
                errors.append(record.stderr)
                if band_hz := bands[pair.qubits]:
                    true = truth.band_correlation(*band_hz)[pair.qubits]
                elif there and case.sequence == "ramsey":
                    continue  # its size depends on how much of the drift a stretch of time holds
                else:
                    true = truth.correlations[pair.qubits]
                pulls.append((record.correlation - true) / record.stderr * (np.sign(true) or 1))
    print(
        f"{name}: {len(spent)} runs of {np.median(spent):,.0f} shots, by {dict(methods)}\n"
        f"  real {dict(real)}; gone {dict(gone)}; never there {dict(false)}\n"
        f"  coverage {np.mean(np.abs(pulls) < 1.96):.1%} of {len(pulls)}, "
        f"mean pull {np.mean(pulls):+.2f}, median error {np.median(errors):.3f}"
    )


def measure_null(runs: int) -> None:
    """Print how often Bell states pass one-sided tests on two qubits that share nothing."""
    unknown = Entries.of_diagonal(Measured.unknown(3))
    for sequence in ("echo", "ramsey"):
        plan = make_plan("line-3", design="pairs", sequence=sequence, shots=100_000)
        first = simulate(plan, {"pairs": [{"qubits": [0, 2], "correlation": 0.6}]})
        noise = {"every_qubit": {**DRIFT, "walk_khz": 5, "jump_khz": 6, "jump_every_s": 3}}
        plans = [
            refine(plan.model_copy(update={"seed": seed}), first, confirm=True, shots=15_000)
            for seed in range(math.ceil(runs / 50))
        ]
        for order in ("interleaved", "sequential"):
            z = []
            for seed in range(runs):
                last = (own := plans[seed // 50]).rounds[-1]
                new = simulate(own, noise, seed=seed, only=[p.id for p in last.probes], order=order)
                if result := measure_again(read_run(own, new), last.tests, unknown, np.ones(3))[0][
                    0
                ]:
                    z.append(result.z)
            print(
                f"null, {sequence}, {order}: {len(z)} runs pass a 2% test of either sign in "
                f"{np.mean(np.abs(z) > ndtri(0.98)) / 2:.1%}; largest z {np.abs(z).max():.1f}"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join([*CASES, "null"]))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--quick", action="store_true", help="two runs of each")
    options = parser.parse_args()
    count = 2 if options.quick else options.runs
    for chosen in options.cases or [*CASES, "null"]:
        if chosen == "null":
            measure_null(count)
        else:
            measure(chosen, count)
