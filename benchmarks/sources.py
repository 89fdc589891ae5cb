"""How often common modes are found, truly and falsely, and whether their errors hold.

    OPENBLAS_NUM_THREADS=1 python benchmarks/sources.py [--quick] [--runs N] [--only TEXT]
                                                        [--circuits] [--speed]

Correlations get Gaussian errors that differ tenfold between pairs. With --circuits they come from
simulated shots of the parallel design instead. --speed times 1,024 qubits against one `eigh`.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

import ghzsense
from ghzsense.analysis.assemble import assemble
from ghzsense.analysis.decision import PairTable, decide
from ghzsense.analysis.entries import Entries
from ghzsense.analysis.lifetimes import QubitDecays
from ghzsense.analysis.sources import find_sources
from ghzsense.arrays import Floats, square
from ghzsense.model.estimate import Estimate
from ghzsense.model.plan import Plan
from ghzsense.stats.measured import Measured
from ghzsense.stats.significance import DEFAULT_ALPHA

Pairs = dict[tuple[int, int], float]
THREE: Pairs = {(0, 7): 0.3, (3, 4): -0.3, (11, 18): 0.3}
TRIANGLE: Pairs = {(0, 7): 0.4, (7, 13): 0.4, (0, 13): 0.4}


@dataclass(frozen=True)
class Case:
    """A mode is its share and its pattern. A share of None is the run's own `detectable_share`."""

    name: str
    device: str = "grid-4x5"
    modes: tuple[tuple[float | None, str], ...] = ()
    pairs: Pairs | None = None
    near: tuple[float, float] = (0.0, 1.0)  # the neighbours' correlation, and its decay length
    uneven: float = 0.0  # the relative scatter of those correlations
    stderr: float = 0.012
    understated: float = 1.0
    shots: int = 500_000
    crosstalk: float = 0.0
    drifts: bool = False  # Ramsey, where each qubit drifts on its own; a mode is of the drift


BIG = "heavy-hex-156"
CASES = (
    Case("nothing, 6", "line-6"),
    Case("nothing, 20"),
    Case("nothing, 156", BIG),
    Case("errors 10% understated, 20", understated=1.1),
    Case("errors 10% understated, 156", BIG, understated=1.1),
    Case("three pairs, 20", pairs=THREE),
    Case("triangle, 20", pairs=TRIANGLE),
    Case("marginal triangle, 20", pairs=TRIANGLE, stderr=0.1),
    Case("star, 20", pairs={(0, k): 0.3 for k in (3, 7, 9, 12, 18)}),
    Case("neighbours, 20", near=(0.15, 0.01)),
    Case("uneven neighbours, 20", near=(0.05, 0.01), uneven=1.5),
    Case("decay over 1 coupler, 20", near=(0.2, 1.0), uneven=0.2),
    Case("decay over 2 couplers, 156", BIG, near=(0.1, 2.0), uneven=0.2),
    Case("0.15 and pairs, 20", modes=((0.15, "even"),), pairs=THREE),
    Case("0.15 of any sign and pairs, 20", modes=((0.15, "any"),), pairs=THREE),
    Case("0.1 on half the chip, 20", modes=((0.1, "half"),), pairs=THREE),
    Case("0.1 and neighbours, 20", modes=((0.1, "even"),), near=(0.1, 0.01), pairs=THREE),
    Case("two halves, 20", modes=((0.15, "half"), (0.1, "rest"))),
    Case("two modes, 20", modes=((0.2, "even"), (0.05, "alternating"))),
    Case("0.3, 5", "line-5", modes=((0.3, "any"),)),
    Case("0.01 and pairs, 156", BIG, modes=((0.01, "even"),), pairs=THREE),
    Case("0.01 on eight qubits, 156", BIG, modes=((0.01, "eight"),), pairs=THREE),
    *(
        Case(f"at the limit, {device}", device, modes=((None, "signs"),))
        for device in ("line-4", "line-6", "line-8", "line-10", "grid-4x5", BIG)
    ),
)
CIRCUIT_CASES = (
    Case("readout crosstalk, 20", crosstalk=0.02),
    Case("0.15 and pairs, 20", modes=((0.15, "even"),), pairs=THREE),
    Case("Ramsey drift, 20", drifts=True, shots=100_000),
    Case("Ramsey shared drift, 20", modes=((0.5, "even"),), drifts=True, shots=100_000),
    Case("readout crosstalk, 156", BIG, crosstalk=0.02),
    Case("0.01 and pairs, 156", BIG, modes=((0.01, "even"),), pairs=THREE),
)


def loadings(share: float, pattern: str, count: int, rng: np.random.Generator) -> Floats:
    place = np.arange(count)
    g = {
        "even": np.ones(count),
        "signs": rng.choice([-1.0, 1.0], count),
        "any": rng.choice([-1.0, 1.0], count) * rng.uniform(0.5, 1.5, count),
        "alternating": (-1.0) ** place,
        "half": 1.0 * (place < count // 2),
        "rest": 1.0 * (place >= count // 2),
        "eight": 1.0 * (place // 8 == 3),
    }[pattern]
    return g * np.sqrt(share / np.mean(g**2))


def correlations(case: Case, plan: Plan, shares: list[float], rng: np.random.Generator) -> Floats:
    count, distance = len(plan.qubits), plan.device.distances(plan.qubits)
    near = case.near[0] * np.exp(-np.abs(distance - 1) / case.near[1])
    matrix = near * (1 + case.uneven * rng.normal(size=near.shape))
    for share, (_, pattern) in zip(shares, case.modes, strict=True):
        g = loadings(share, pattern, count, rng)
        matrix += np.outer(g, g)
    for pair, value in (case.pairs or {}).items():
        matrix[pair] += value
    return np.triu(matrix, 1) + np.triu(matrix, 1).T + np.eye(count)


def decided(values: Floats, stderr: Floats, count: int, alpha: float = DEFAULT_ALPHA) -> PairTable:
    """The table of these correlations, on qubits whose own rates are exactly 1."""
    diagonal, rates = Measured(np.ones(count), np.zeros(count)), Measured(values, stderr)
    entries = Entries(1.0, diagonal, rates, Measured(1 + 0 * values, 0 * values), rates)
    return decide(entries, alpha, 1, np.zeros(count, dtype=bool))


def with_sources(plan: Plan, table: PairTable) -> Estimate:
    return assemble(plan, table, find_sources(plan, table), QubitDecays({}))


def gaussian_table(case: Case, truth: Floats, rng: np.random.Generator) -> PairTable:
    count = len(truth)
    upper = np.triu_indices(count, 1)
    factor = np.exp(0.35 * np.sin(2.4 * np.arange(count)) * np.sqrt(2))
    stderr = case.stderr * np.outer(factor, factor)[upper]
    stderr *= np.exp(0.3 * np.sin(np.arange(len(stderr)) ** 2))
    noise = stderr * rng.normal(size=len(stderr)) * case.understated
    return decided(truth[upper] + noise, stderr, count)


def from_gaussian(case: Case, plan: Plan, truth: Floats, rng: np.random.Generator) -> Estimate:
    return with_sources(plan, gaussian_table(case, truth, rng))


def from_circuits(case: Case, plan: Plan, truth: Floats, rng: np.random.Generator) -> Estimate:
    """T2 is 60 to 140 µs, and the profile knows of neither that, the readout errors nor ZZ."""
    seed = int(rng.integers(2**31))
    root = (2 * rng.uniform(60, 140, len(truth))) ** -0.5
    if case.drifts:
        own = {"t2_us": 100, "drift_khz": 3, "walk_khz": 1, "readout_1_to_0": 0.03}
        modes = [{"share": truth[0, 1], "of": "drift"}] if truth[0, 1] else []
        noise = ghzsense.Noise(every_qubit=own, common_modes=modes)
        estimate = ghzsense.analyze(plan, ghzsense.simulate(plan, noise, seed=seed))
        slow = sorted(estimate.slow_modes, key=lambda mode: mode.stderr)
        # Any mode is false without a field. With one, the clearest band is to give its share.
        judged = slow if modes else [*slow, *estimate.common_modes]
        return replace(estimate, common_modes=tuple(judged[:1]))
    noise = ghzsense.Noise(
        qubits=plan.qubits,
        matrix_per_us=truth * np.outer(root, root),
        every_qubit={"readout_0_to_1": 0.01, "readout_1_to_0": 0.03},
        every_coupler={"zz_khz": 3},
        pairs=[
            {"qubits": (q, q + 2), "readout_crosstalk": case.crosstalk}
            for q in plan.qubits[:-2]
            if case.crosstalk
        ],
    )
    return ghzsense.analyze(plan, ghzsense.simulate(plan, noise, seed=seed))


def measure(case: Case, runs: int, source: Callable[..., Estimate]) -> str:
    sequence = "ramsey" if case.drifts else "echo"
    plan = ghzsense.make_plan(
        case.device, design="parallel", sequence=sequence, shots=case.shots, seed=1
    )
    rng = np.random.default_rng(0)
    limit = source(case, plan, np.eye(len(plan.qubits)), rng).detectable_share
    shares = [share or limit for share, _ in case.modes]
    more = fewer = exact = 0
    errors, pulls, pair_pulls = [], [], []
    for _ in range(runs):
        estimate = source(case, plan, correlations(case, plan, shares, rng), rng)
        modes, planted = estimate.common_modes, case.pairs or {}
        more, fewer = more + (len(modes) > len(shares)), fewer + (len(modes) < len(shares))
        exact += {pair.qubits for pair in estimate.excess_pairs} == set(planted)
        for mode, share in zip(modes, shares, strict=False):
            errors.append(mode.share - share)
            pulls.append(errors[-1] / mode.stderr)
        pair_pulls += [
            (pair.correlation - planted[pair.qubits]) / pair.correlation_stderr
            for pair in estimate.excess_pairs
            if pair.qubits in planted
        ]
    line = f"{case.name:32} {runs} runs: false mode {more}, missed {fewer}, exact pairs {exact}"
    if errors:
        line += f"; share off by {np.mean(errors):+.5f}, at most {np.abs(errors).max():.4f}"
        line += f", covered {np.mean(np.abs(pulls) < 1.96):.0%}"
    if pair_pulls:
        line += f"; pairs covered {np.mean(np.abs(pair_pulls) < 1.96):.0%}"
    return line + f"; limit {limit or np.nan:.2g}"


def speed() -> None:
    plan = ghzsense.make_plan("grid-32x32", design="parallel", shots=500_000)
    rng = np.random.default_rng(0)
    for case in (Case("no mode"), Case("one mode", modes=((0.01, "any"),), pairs=THREE)):
        truth = correlations(case, plan, [0.01] * len(case.modes), rng)
        table = gaussian_table(case, truth, rng)
        matrix = square(table.diagonal.value, table.rates.value)
        start = time.process_time()
        modes = find_sources(plan, table).modes
        middle = time.process_time()
        np.linalg.eigh(matrix)
        ratio = (middle - start) / (time.process_time() - middle)
        print(f"{case.name}: {len(modes)} found in {middle - start:.2f} s, {ratio:.1f} × eigh")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--only", default="", help="the cases whose name holds this")
    for flag in ("--quick", "--circuits", "--speed"):
        parser.add_argument(flag, action="store_true")
    args = parser.parse_args()
    if args.speed:
        return speed()
    source = from_circuits if args.circuits else from_gaussian
    for case in CIRCUIT_CASES if args.circuits else CASES:
        if args.only in case.name:
            print(measure(case, 3 if args.quick else args.runs, source), flush=True)


if __name__ == "__main__":
    main()
