"""False pairs, missed pairs and the coverage of error bars, from plan to estimate in simulation."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scenarios import coherent_system, imperfect_chip, tally, whole_chip

from ghzsense import analyze, make_plan, simulate
from ghzsense.cli.tour import demo_run
from ghzsense.model.estimate import Estimate
from ghzsense.report.known import truth_of


def small_chip(seed: int, pairs: int = 2, gaussian: bool = False, **options: Any) -> Estimate:
    phases = options.get("phases", False)
    device, noise = imperfect_chip(seed, pairs=pairs, gaussian=gaussian, distant_zz=phases)
    plan = make_plan(device, shots=1_500_000 if phases else 1_000_000, seed=seed, **options)
    return analyze(plan, simulate(plan, noise, seed=seed))


def large_chip(seed: int) -> Estimate:
    device, noise = whole_chip(seed)
    plan = make_plan(device, design="parallel", shots=500_000, seed=seed)
    return analyze(plan, simulate(plan, noise, seed=seed))


def coherent(seed: int) -> Estimate:
    plan, noise = coherent_system(seed, 12_000_000)
    return analyze(plan, simulate(plan, noise, seed=seed))


# Each case with its number of runs.
CASES: dict[str, tuple[Callable[[int], Estimate], int]] = {
    "demo": (lambda seed: analyze(*demo_run(seed)), 50),
    "imperfect": (small_chip, 200),
    "independent": (partial(small_chip, pairs=0), 200),
    "gaussian": (partial(small_chip, pairs=0, gaussian=True), 200),
    "ramsey": (partial(small_chip, sequence="ramsey"), 200),
    "pairs": (partial(small_chip, design="pairs"), 200),
    "parallel": (partial(small_chip, design="parallel"), 200),
    "whole-chip": (large_chip, 40),
    "phases": (partial(small_chip, phases=True), 50),
    "coherent": (coherent, 5),
}


def coherent_tally(estimate: Estimate) -> tuple[int, int, float]:
    """False and missed terms of ZZ and T together, and the worst error of a ZZ in kHz."""
    truth, column = truth_of(estimate), estimate.plan.column
    assert truth is not None
    false = missed = 0
    for terms, matrix in (
        (estimate.zz, truth.zz_khz),
        (estimate.imaginary, truth.imaginary_per_us),
    ):
        found = {tuple(column[q] for q in term.qubits) for term in terms}
        true = set(map(tuple, np.argwhere(np.triu(matrix)).tolist()))
        false, missed = false + len(found - true), missed + len(true - found)
    errors = [abs(z.khz - truth.zz_khz[*(column[q] for q in z.qubits)]) for z in estimate.zz]
    return false, missed, max(errors, default=0.0)


def one_run(name: str, seed: int) -> tuple[Any, ...]:
    estimate = CASES[name][0](seed)
    return *tally(estimate), coherent_tally(estimate) if estimate.plan.phases else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    parser.add_argument("--runs", type=int, help="instead of each case's own number")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--quick", action="store_true")
    args = parser.parse_args()
    for name in args.cases or (["parallel"] if args.quick else CASES):
        runs = 2 if args.quick else args.runs or CASES[name][1]
        results = Parallel(args.jobs)(delayed(one_run)(name, seed) for seed in range(runs))
        false, missed, scores, terms = zip(*results, strict=True)
        z = np.concatenate(scores)
        line = (
            f"{name:<12} {runs} runs: {np.count_nonzero(false)} with a false pair, "
            f"{np.count_nonzero(missed)} with a miss, {np.sum(np.add(false, missed) == 0)} exact"
        )
        if len(z):
            line += f"; 95% intervals cover {np.mean(np.abs(z) < 1.96):.1%} of {len(z)}"
        if terms[0] is not None:
            wrong, lost, error_khz = np.array(terms).T
            line += (
                f"; ZZ and T: {np.count_nonzero(wrong)} with a false term, "
                f"{np.count_nonzero(lost)} with a miss, worst ZZ error {error_khz.max():.1f} kHz"
            )
        print(line, flush=True)


if __name__ == "__main__":
    main()
