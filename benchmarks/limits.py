"""What the parallel design gets from its shots, beside the most that they could give.

    python benchmarks/limits.py [--runs N] [WORD ...]

The limit gives every pair its own best wait and a fifth of all shots, with perfect readout and
nothing spent on T2 or on the ZZ check.
"""

from collections import Counter
from functools import cache, partial

import numpy as np
from drift import PLANS, Result, run_cases
from scenarios import tally, whole_chip

from ghzsense import Plan, analyze, forecast, make_plan, simulate
from ghzsense.designs.chip import Chip
from ghzsense.stats.significance import DEFAULT_ALPHA, detection_limits

SHOTS, SHARE = 500_000, 0.2


@cache
def kingston(sequence: str, seed: int) -> Plan:
    return make_plan("ibm_kingston", design="parallel", sequence=sequence, shots=SHOTS, seed=seed)


def limit(plan: Plan) -> tuple[float, float]:
    """At t = 1/(Γ_j + Γ_k), N shots fix a correlation to e (Γ_j + Γ_k) / (2 √(Γ_j Γ_k N))."""
    rates = Chip.of(plan, plan.sequence).rates_per_us
    stderr = np.e * np.add.outer(rates, rates) / 2 / np.sqrt(np.outer(rates, rates) * SHARE * SHOTS)
    return detection_limits(stderr, np.ones(len(rates)), DEFAULT_ALPHA)


def against_the_limit(seed: int, sequence: str) -> Result:
    """Kingston as its profile has it, with 5 kHz of ZZ on every coupler."""
    plan = kingston(sequence, seed % PLANS)
    outlook, (half, most) = forecast(plan), limit(plan)
    noise = {"every_coupler": {"zz_khz": 5.0}}
    if sequence == "ramsey":  # the T2* that the planner guesses
        rates = Chip.of(plan, sequence).rates_per_us
        noise["qubits"] = [
            {"id": q, "t2_us": 1 / r} for q, r in zip(plan.qubits, rates, strict=True)
        ]
    estimate = analyze(plan, simulate(plan, noise, seed=seed))
    kinds = Counter(
        "the ZZ check"
        if "z" in p.axes
        else "covariances"
        if "y" in p.axes
        else "the qubits' own decay"
        for p in plan.probes.values()
    )
    return {
        "circuits": len(plan.probes),
        **{f"share for {kind}": count / len(plan.probes) for kind, count in kinds.items()},
        "limit on half": half,
        "limit on nine in ten": most,
        "forecast on half": outlook.typical_correlation,
        "forecast on nine in ten": outlook.detectable_correlation,
        "result on half": estimate.typical_correlation,
        "result on nine in ten": estimate.detectable_correlation,
        "result over limit, on half": estimate.typical_correlation / half,
        "result over limit, on nine in ten": estimate.detectable_correlation / most,
    }


@cache
def blind_plan(seed: int) -> Plan:
    return make_plan(whole_chip(0)[0], design="parallel", shots=SHOTS, seed=seed)


def blind(seed: int, size: float) -> Result:
    """Twelve pairs, four of them neighbours, on a chip of which the planner knows only T2."""
    plan, noise = blind_plan(seed % PLANS), whole_chip(seed)[1]
    pairs = [
        p.model_copy(update={"correlation": size * np.sign(p.correlation)}) for p in noise.pairs
    ]
    estimate = analyze(
        plan, simulate(plan, noise.model_copy(update={"pairs": tuple(pairs)}), seed=seed)
    )
    false, missed, z = tally(estimate)
    found = {pair.qubits for pair in estimate.pairs}
    return {
        "pairs found": 12 - missed,
        "runs with ten or more": missed <= 2,
        "neighbours found": sum(tuple(sorted(p.qubits)) in found for p in pairs[::3]),
        "runs with a false pair": false > 0,
        "95% intervals that cover": np.abs(z) < 1.96,
        "limit on half": estimate.typical_correlation,
        "limit on nine in ten": estimate.detectable_correlation,
    }


if __name__ == "__main__":
    table = {
        f"limit {name}": (partial(against_the_limit, sequence=name), 0.01)
        for name in ("echo", "ramsey", "cpmg-80khz")
    }
    table |= {f"blind {size}": (partial(blind, size=size), 0.2) for size in (0.1, 0.3)}
    run_cases(table, __doc__)
