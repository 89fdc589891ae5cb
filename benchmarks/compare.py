"""How often runs of an unchanged chip differ, and whether a pair that moved is the only change.

    OPENBLAS_NUM_THREADS=1 python benchmarks/compare.py [--quick] [--runs N] [--only TEXT]

Twelve qubits have T2 of 60 to 140 µs, readout errors and ZZ, none of which the profile knows. Each
run is compared with the one before, which had another plan: N comparisons take N + 1 runs. Trends
draw each of their runs from a stock of N / 10 for each size of the pair, and ten more.
"""

import argparse
from collections import Counter
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

import ghzsense
from ghzsense.model.estimate import Estimate

STAYS, GOES = {"qubits": [2, 9], "correlation": -0.3}, {"qubits": [0, 7], "correlation": 0.45}


@dataclass(frozen=True)
class Case:
    """Runs take these designs in turn."""

    name: str
    designs: tuple[str, str] = ("parallel", "parallel")
    share: float = 0.0
    goes: bool = False  # every second run lacks one pair
    sequence: str = "echo"
    phases: bool = False


CASES = (
    Case("unchanged"),
    Case("unchanged, with a field and ZZ", share=0.15, phases=True),
    Case("unchanged, Ramsey with drift", sequence="ramsey"),
    Case("unchanged, ghz against parallel", ("parallel", "ghz")),
    Case("a pair goes", goes=True),
    Case("a pair goes under a field", share=0.15, goes=True),
)


def runs_of(case: Case, count: int, pairs: Any = (STAYS, GOES), first: int = 0) -> list[Estimate]:
    options = {"sequence": case.sequence, "phases": case.phases}
    plans = [
        ghzsense.make_plan("grid-3x4", design=design, shots=shots, seed=shots, **options)
        for design, shots in zip(case.designs, (200_000, 300_000), strict=True)
    ]
    own = {"readout_0_to_1": 0.01, "readout_1_to_0": 0.03}
    own |= {"drift_khz": 2} if case.sequence == "ramsey" else {}
    t2_us = np.random.default_rng(0).uniform(60, 140, 12)
    estimates = []
    for seed in range(first, first + count):
        noise = ghzsense.Noise(
            qubits=[{"id": q, "t2_us": t2} for q, t2 in enumerate(t2_us)],
            every_qubit=own,
            every_coupler={"zz_khz": 3},
            pairs=[STAYS] if case.goes and seed % 2 else pairs,
            common_modes=[{"share": case.share}] if case.share else [],
        )
        plan = plans[seed % 2]
        estimates.append(ghzsense.analyze(plan, ghzsense.simulate(plan, noise, seed=seed)))
    return estimates


def measure(case: Case, runs: int) -> str:
    true = {("pair", (0, 7))} if case.goes else set()
    false, missed, kinds = 0, 0, Counter[str]()
    for before, after in pairwise(runs_of(case, runs + 1)):
        found = {(change.kind, change.qubits) for change in ghzsense.compare(before, after).changes}
        false, missed = false + bool(found - true), missed + bool(true - found)
        kinds.update({kind for kind, _ in found - true})
    return f"{case.name:32} {runs} comparisons: false {false} {dict(kinds)}, missed {missed}"


# The pair's correlation on each day, and the shape that should be named.
TRENDS: dict[str, tuple[tuple[float, ...], str | None]] = {
    "trend: unchanged for 5 days": ((0.1,) * 5, None),
    "trend: 0 to 0.4 in 5 days": ((0, 0.1, 0.2, 0.3, 0.4), "ramp"),
    "trend: a step of 0.1 in 8 days": ((0.1,) * 4 + (0.2,) * 4, "step"),
    "trend: 0.3 on one day of 5": ((0.1, 0.1, 0.3, 0.1, 0.1), "spike"),
}


@cache
def stock(size: float, count: int) -> list[Estimate]:
    pairs = [STAYS, {**GOES, "correlation": size}]
    return runs_of(Case(""), count, pairs, first=round(10_000 * (1 + size)))


def measure_trend(name: str, runs: int) -> str:
    (sizes, shape), rng = TRENDS[name], np.random.default_rng(0)
    false = found = named = by_neighbours = 0
    count = 10 + runs // 10
    for _ in range(runs):
        left = {size: rng.permutation(count).tolist() for size in sorted(set(sizes))}
        days = [stock(size, count)[left[size].pop()] for size in sizes]
        changes = ghzsense.compare(*days).changes
        true = [c for c in changes if shape and (c.kind, c.qubits) == ("pair", (0, 7))]
        false, found = false + (len(changes) > len(true)), found + len(true)
        named += any(change.shape == shape for change in true)
        two_by_two = (c for two in pairwise(days) for c in ghzsense.compare(*two).changes)
        by_neighbours += any(change.qubits == (0, 7) for change in two_by_two)
    return (
        f"{name:32} {runs} comparisons: false {false}, found {found}, as a {shape} {named}; "
        f"found between successive days {by_neighbours}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--only", default="", help="the cases whose name holds this")
    parser.add_argument("--quick", action="store_true")
    args = parser.parse_args()
    for case in CASES:
        if args.only in case.name:
            print(measure(case, 1 if args.quick else args.runs), flush=True)
    for name in TRENDS:
        if args.only in name and not args.quick:
            print(measure_trend(name, args.runs), flush=True)


if __name__ == "__main__":
    main()
