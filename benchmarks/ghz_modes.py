"""The fit of a common mode beside sparse pairs, on decay rates with Gaussian errors.

This leaves out the circuits, which `ghz_faults.py mode` has, and so affords many more runs.
"""

import argparse
from typing import NamedTuple

import numpy as np

from ghzsense.recovery.mode import Rows, fit_with_mode
from ghzsense.recovery.sample_size import settings_needed
from ghzsense.stats.significance import DEFAULT_ALPHA


class Case(NamedTuple):
    """`stderr` is about the error of one pair's correlation, and `haze` the rms of all pairs."""

    qubits: int = 20
    pairs: int = 3
    share: float = 0.0
    signs: bool = False
    stderr: float = 0.04
    haze: float = 0.0


CASES = {
    "no mode": Case(),
    "no mode, 6 qubits": Case(qubits=6),
    "no mode, pairs at the threshold": Case(pairs=6, stderr=0.08),
    "no mode, 30 pairs": Case(pairs=30),
    "no mode, every pair random": Case(haze=0.03),
    "share 0.15": Case(share=0.15),
    "share 0.15, random signs": Case(share=0.15, signs=True),
    "share 0.15, 6 qubits": Case(qubits=6, pairs=1, share=0.15),
    "share 0.02": Case(share=0.02),
}


def one_run(case: Case, seed: int) -> tuple[bool, ...]:
    """Whether it has a mode, covers its share, lists a false pair, lists all, and gives a list."""
    rng, n = np.random.default_rng([seed, 29]), case.qubits
    settings, upper = settings_needed(n, 3), np.triu_indices(n, 1)
    r = np.vstack([np.subtract(*rng.integers(2, size=(2, settings, n))), np.eye(n)])
    g = case.share**0.5 * (rng.choice([-1, 1], n) if case.signs else np.ones(n))
    values = np.outer(g, g)[upper] + rng.normal(0, case.haze, len(upper[0]))
    true = rng.choice(len(values), case.pairs, replace=False)
    values[true] += rng.choice([-0.3, 0.3], case.pairs)
    rates = 2 * (r**2).sum(axis=1) + 4 * (r[:, upper[0]] * r[:, upper[1]]) @ values
    stderr = np.repeat([2 * case.stderr * settings**0.5, 0.1], [settings, n])
    rows = Rows(r, rng.normal(rates, stderr), stderr, 2 * r**2, DEFAULT_ALPHA)
    found = fit_with_mode(rows, np.ones(n))
    covers, stands = False, found.fit.verdict == "ok"
    if mode := found.mode:
        slope = 2 * mode.loadings / n
        error = np.sqrt(slope @ mode.covariance @ slope)
        covers = abs(np.mean(mode.loadings**2) - case.share) < 1.96 * error
    listed = set(found.fit.support if stands else ())
    return bool(mode), covers, bool(listed - set(true)), listed >= set(true), stands


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--quick", action="store_true")
    args = parser.parse_args()
    runs = 2 if args.quick else args.runs
    for name, case in CASES.items():
        mode, covers, false, whole, stands = np.sum([one_run(case, s) for s in range(runs)], axis=0)
        print(
            f"{name:<32} {runs} runs: {mode} with a mode, {covers} cover its share, {stands} with "
            f"a list, {false} with a false pair, {whole} with every pair",
            flush=True,
        )


if __name__ == "__main__":
    main()
