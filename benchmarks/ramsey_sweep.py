"""False pairs, false modes and the coverage of errors in a lab's own Ramsey sweep.

    OPENBLAS_NUM_THREADS=1 python benchmarks/ramsey_sweep.py [--quick] [--runs N] [--only TEXT]
                                                             [--speed]

The shots come from the plain model below, not from ghzsense's simulator. Eight qubits have T2* of
8 to 16 µs, detunings of 200 to 300 kHz and unequal readout errors, at 41 waits of 500 shots.
"""

import argparse
import time
from dataclasses import dataclass

import numpy as np

import ghzsense
from ghzsense.arrays import Floats

WAITS_US = np.linspace(0, 20, 41)


@dataclass(frozen=True)
class Case:
    """Drift is the rms of each qubit's own, in kHz."""

    name: str
    pair: float = 0.0  # the correlation of qubits 0 and 5
    share: float = 0.0
    exponent: float = 1.0
    between_khz: float = 0.0  # new at each wait
    walk_khz: float = 0.0  # a random walk over the whole sweep
    interleaved: bool = False  # the waits take turns, shot by shot
    crosstalk: float = 0.0  # the chance that a qubit reads as the next one
    lost: float = 0.0
    same_detuning: bool = False
    phases: bool = False
    counts: bool = False
    qubits: int = 8
    shots: int = 500


CASES = (
    Case("nothing"),
    Case("drift between waits", between_khz=8),
    Case("walk", walk_khz=15),
    Case("walk, as counts", walk_khz=15, counts=True),
    Case("walk, interleaved", walk_khz=15, interleaved=True),
    Case("crosstalk", crosstalk=0.03, same_detuning=True),
    Case("pair, white", pair=-0.4),
    Case("pair, Gaussian, 5% lost", pair=0.6, exponent=2, lost=0.05),
    Case("pair, two phases", pair=0.4, phases=True),
    Case("pair, drift between waits", pair=0.4, exponent=2, between_khz=8),
    Case("mode of 0.2", share=0.2),
    Case("mode of 0.2, drift between waits", share=0.2, exponent=2, between_khz=8),
    Case("mode of 0.75", share=0.75, exponent=2, same_detuning=True, qubits=16, shots=100),
)


def sweep(case: Case, rng: np.random.Generator) -> tuple[dict[str, Floats], Floats, Floats]:
    """The arguments of `analyze_fringes`, the true correlations, and each true T2*."""
    count, shape = case.qubits, (len(WAITS_US), case.shots, case.qubits)
    t, t2_us = WAITS_US[:, None, None], rng.uniform(8, 16, count)
    khz = np.full(count, 250.0) if case.same_detuning else rng.uniform(200, 300, count)
    truth = np.full((count, count), case.share) + (1 - case.share) * np.eye(count)
    truth[0, 5] = truth[5, 0] = case.share + case.pair
    noise = rng.normal(size=shape) @ np.linalg.cholesky(truth).T
    drift = case.between_khz * rng.normal(size=(len(t), 1, count))
    if case.walk_khz:
        walk = rng.normal(size=(len(t) * case.shots, count)).cumsum(axis=0)
        walk *= case.walk_khz / walk.std(axis=0)
        walk -= walk.mean(axis=0)
        turns = walk.reshape(case.shots, len(t), count).swapaxes(0, 1)
        drift = turns if case.interleaved else walk.reshape(shape)
    phases_rad = np.pi / 2 * (np.arange(case.shots) % 2) * np.ones(shape[:2]) * case.phases
    khz *= rng.choice([-1, 1], count) if case.phases else 1
    angle = 2e-3 * np.pi * (khz + drift) * t + noise * np.sqrt(2 * (t / t2_us) ** case.exponent)
    bits = rng.random(shape) < 0.01 + 0.95 * np.sin((angle + phases_rad[..., None]) / 2) ** 2
    if case.crosstalk:
        bits = np.where(rng.random(shape) < case.crosstalk, np.roll(bits, -1, axis=2), bits)
    given = {"bits": np.where(rng.random(shape) < case.lost, np.nan, bits)}
    if case.counts:
        given["counts"] = np.ones(shape[:2])
        given["bits"] = np.array([rows[np.lexsort(rows.T)] for rows in given["bits"]])
    # Drift between the waits is part of a qubit's Gaussian decay, and of no pair's covariance.
    total = (t2_us**-2 + (2e-3 * np.pi * case.between_khz) ** 2 / 2) ** -0.5
    truth *= np.outer(total / t2_us, total / t2_us)
    return {"waits_us": WAITS_US, "phases_rad": phases_rad, **given}, truth, total


def measure(case: Case, runs: int) -> str:
    rng, upper = np.random.default_rng(0), np.triu_indices(case.qubits, 1)
    false_pairs = false_modes = missed = 0
    gaps, errors, t2_pulls = [], [], []
    for _ in range(runs):
        given, truth, t2_us = sweep(case, rng)
        estimate = ghzsense.analyze_fringes(**given)
        pairs = {pair.qubits: pair for pair in estimate.excess_pairs}
        false_pairs += bool(set(pairs) - ({(0, 5)} if case.pair else set()))
        false_modes += len(estimate.common_modes) > bool(case.share)
        if case.pair and (pair := pairs.get((0, 5))):
            gaps.append(pair.correlation - truth[0, 5])
            errors.append(pair.correlation_stderr)
        elif case.share and estimate.common_modes:
            gaps.append(estimate.common_modes[0].share - truth[upper].mean())
            errors.append(estimate.common_modes[0].stderr)
        else:
            missed += bool(case.pair or case.share)
        t2_pulls += [
            (life.t2_us - true) / life.t2_stderr_us
            for life, true in zip(estimate.lifetimes, t2_us, strict=True)
            if life.t2_stderr_us
        ]
    line = f"{case.name:34} {runs} runs: false pair {false_pairs}, false mode {false_modes}"
    if gaps:
        line += f", missed {missed}; off by {np.mean(gaps):+.3f}, scatter {np.std(gaps):.3f}"
        line += f", error {np.mean(errors):.3f}"
        line += f", covered {np.mean(np.abs(gaps) < 1.96 * np.array(errors)):.0%}"
    if case.pair or case.share:
        line += f"; T2* covered {np.mean(np.abs(t2_pulls) < 1.96):.0%}"
    return line


def speed() -> None:
    """Against the covariance matrices alone, which any analysis needs."""
    for qubits in (156, 1024):
        given = sweep(Case("", share=0.1, qubits=qubits, shots=200), np.random.default_rng(0))[0]
        start = time.process_time()
        ghzsense.analyze_fringes(**given)
        middle = time.process_time()
        for shots in given["bits"]:
            np.cov(shots.T)
        ratio = (middle - start) / (time.process_time() - middle)
        print(f"{qubits} qubits: {middle - start:.1f} s, {ratio:.0f} × numpy.cov of each wait")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--only", default="", help="the cases whose name holds this")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--speed", action="store_true")
    args = parser.parse_args()
    if args.speed:
        return speed()
    for case in CASES:
        if args.only in case.name:
            print(measure(case, 2 if args.quick else args.runs), flush=True)


if __name__ == "__main__":
    main()
