"""Speed and memory of sparse recovery, as ratios to peers in the same run.

    OPENBLAS_NUM_THREADS=1 python benchmarks/recovery.py [--quick] [CASE ...]

Times are CPU seconds. Each case runs in a process of its own, so that its peak memory is its own.
The `lasso` case needs the `bench` extra, and 4 GB for the peers' explicit matrix.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.recovery.api import recover
from ghzsense.recovery.instances import decay_rates, paper_matrix, random_settings
from ghzsense.recovery.lasso import solve_lasso
from ghzsense.recovery.sensing import DecayMap
from ghzsense.stats.significance import DEFAULT_ALPHA, threshold

T = TypeVar("T")
NOISE = 1.0


def timed(work: Callable[[], T], repeats: int = 3) -> tuple[T, float]:
    """Return the result and the least CPU time."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return result, min(times)


def peak_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def instance(qubits: int, pairs: int, settings: int, noise: float) -> tuple[Floats, Floats, Floats]:
    print(f"  {qubits} qubits, {pairs} pairs, {settings} settings, noise {noise}")
    rng = np.random.default_rng(0)
    truth, r = paper_matrix(qubits, pairs, rng), random_settings(settings, qubits, rng)
    return truth, r, decay_rates(r, truth) + noise * rng.standard_normal(settings)


def cvxpy(quick: bool) -> None:
    """Noiseless recovery against CVXPY with SCS at its default accuracy. Target: 100 times."""
    from ghzsense.recovery import programs

    truth, r, rates = instance(*((24, 3, 50) if quick else (128, 12, 220)), 0)
    ours, our_s = timed(lambda: recover(r, rates, truth.diagonal()))
    peer, peer_s = timed(lambda: programs.noiseless(r, rates, truth.diagonal(), solver="SCS"), 1)
    print(f"  ghzsense {our_s:.3f} s, error {np.abs(ours.matrix - truth).max():.0e}")
    print(f"  CVXPY {peer_s:.2f} s, error {np.abs(peer.matrix - truth).max():.0e}")
    print(f"  {peer_s / our_s:.0f} times faster")


def adjoints(quick: bool) -> None:
    """Noiseless recovery in units of one adjoint, 2 Rᵀ diag(y) R. Target: 15, in 500 MB."""
    truth, r, rates = instance(*((128, 12, 300) if quick else (1024, 100, 2500)), 0)
    _, adjoint_s = timed(lambda: 2 * r.T @ (rates[:, None] * r))
    ours, our_s = timed(lambda: recover(r, rates, truth.diagonal()))
    print(f"  {our_s:.2f} s, error {np.abs(ours.matrix - truth).max():.0e}, gap {ours.gap:.0e}")
    print(f"  the time of {our_s / adjoint_s:.1f} adjoints, peak {peak_mb():.0f} MB")


def lasso(quick: bool) -> None:
    """The LASSO against skglm and celer (target: 8 times), and the whole analysis (3 solves)."""
    import celer
    import skglm

    truth, r, rates = instance(*((48, 5, 150) if quick else (512, 50, 1500)), NOISE)
    diagonal, sensing = truth.diagonal(), DecayMap(r)
    y = rates - 2 * r**2 @ diagonal
    penalty = threshold(DEFAULT_ALPHA, sensing.size) * NOISE * 2 * np.sqrt(len(r))
    ours, our_s = timed(lambda: solve_lasso(DecayMap(r), y, penalty))
    least = ours.residual @ ours.residual / 2 + penalty * np.abs(ours.values).sum()
    print(f"  bare solve {our_s:.3f} s, gap {ours.gap:.0e}")
    for label, errors in (("exact", None), ("measured", 0.02)):
        found, full_s = timed(
            lambda errors=errors: recover(r, rates, diagonal, NOISE, diagonal_stderr=errors)  # type: ignore[misc]
        )
        print(
            f"  analysis with the diagonal {label} {full_s:.3f} s, {full_s / our_s:.1f} solves, "
            f"{len(found.pairs)} pairs"
        )
    explicit = np.empty((len(r), sensing.size), order="F")
    for chunk in np.array_split(np.arange(sensing.size), 100):
        explicit[:, chunk] = sensing.columns(chunk)
    for peer in (skglm, celer):
        model = peer.Lasso(alpha=penalty / len(r), fit_intercept=False, tol=1e-6)
        model.fit(np.asfortranarray(explicit[:, :200]), y)  # Compile first.
        x, peer_s = timed(lambda model=model: model.fit(explicit, y).coef_, 2)  # type: ignore[misc]
        excess = (np.sum((explicit @ x - y) ** 2) / 2 + penalty * np.abs(x).sum()) / least - 1
        print(
            f"  {peer.__name__} {peer_s:.2f} s, objective higher by {excess:.0e}: "
            f"the bare solve is {peer_s / our_s:.1f} times faster"
        )


def memory(quick: bool) -> None:
    """The default analysis of a very large system. Target: 2 GB."""
    truth, r, rates = instance(*((256, 10, 400) if quick else (4096, 100, 4000)), NOISE)
    found, seconds = timed(lambda: recover(r, rates, truth.diagonal(), NOISE), 1)
    right = sum(truth[pair.qubits] != 0 for pair in found.pairs)
    print(f"  {seconds:.1f} s, {right} true and {len(found.pairs) - right} false pairs")
    print(f"  peak {peak_mb():.0f} MB, the test problem included")


CASES = {case.__name__: case for case in (cvxpy, adjoints, lasso, memory)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--quick", action="store_true", help="small sizes, which meet no target")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"unknown case {unknown.pop()}; choose from {', '.join(CASES)}")
    for name in options.cases or CASES:
        print(f"{name}: {CASES[name].__doc__}", flush=True)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(CASES[name], options.quick).result()


if __name__ == "__main__":
    main()
