"""How often the default recovery lists a false pair, and how often its intervals hold the truth.

    OPENBLAS_NUM_THREADS=1 python benchmarks/significance.py [--quick] [--runs N] [--settings]

Rates get Gaussian errors; no circuit is simulated. A pair's strength is its value over the error
that a typical pair would have if it were the only unknown. Pairs of strength 8 or more are "clear".
With --settings, it measures the settings that recovery needs, beside `settings_needed`.
With --without, one of the fit's safeguards is switched off, to show what it buys.
"""

import argparse
from dataclasses import dataclass, replace

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.recovery import dispersion, selection
from ghzsense.recovery.api import recover
from ghzsense.recovery.instances import decay_rates, random_settings
from ghzsense.recovery.result import Recovery
from ghzsense.recovery.sample_size import settings_needed

CLEAR = 8.0
SAFEGUARDS = {
    "strict-level": (selection, "_BAD_VERDICT_LEVEL", 1.0),
    "influence-cap": (selection, "_INFLUENCE_CAP", 1e12),
    "excess-weight": (dispersion, "_EXCESS_WEIGHT", 1.0),
}


@dataclass(frozen=True)
class Scenario:
    """`spread` is the ratio of the largest error to the least. No `settings` means the plan's."""

    name: str
    qubits: int
    strengths: tuple[float, ...]
    settings: int = 0
    spread: float = 3.0
    shared: float = 0.0
    understated: float = 1.0

    @property
    def rows(self) -> int:
        clear = sum(strength >= CLEAR for strength in self.strengths)
        return self.settings or settings_needed(self.qubits, max(clear, 3))


SCENARIOS = (
    Scenario("no pair", 16, ()),
    Scenario("3 clear pairs", 16, (10,) * 3),
    Scenario("6 marginal pairs", 16, (4,) * 6),
    Scenario("2 clear, 10 weak", 16, (15,) * 2 + (3,) * 10),
    Scenario("errors over 2 decades", 16, (25,) * 3, 120, spread=100),
    Scenario("the same, with 10 weak", 16, (25,) * 3 + (3,) * 10, 120, spread=100),
    Scenario("errors understated 1.5x", 16, (20,) * 3, understated=1.5),
    Scenario("3 pairs, few settings", 16, (30,) * 3, 20),
    Scenario("15 pairs, few settings", 16, (30,) * 15, 40),
    Scenario("shared field", 16, (), shared=3),
    Scenario("3 qubits", 3, (10,)),
    Scenario("5 qubits", 5, (10, 3, 3)),
    Scenario("10 marginal pairs", 32, (6,) * 10, 150),
    Scenario("12 clear pairs", 64, (10,) * 12),
)


def simulate(scenario: Scenario, seed: int) -> tuple[Floats, Floats, Recovery]:
    """Return the true matrix, each pair's strength, and the recovery of one random run."""
    rng = np.random.default_rng([scenario.qubits, scenario.rows, seed])
    n, m = scenario.qubits, scenario.rows
    r = random_settings(m, n, rng)
    while not r.any():
        r = random_settings(m, n, rng)
    stderr = scenario.spread ** rng.uniform(size=m)
    stderr *= 0.002 * np.sqrt(4 * np.sum(stderr**-2))  # A lone pair's error is then 0.002.
    j, k = np.triu_indices(n, 1)
    chosen = rng.choice(len(j), len(scenario.strengths), replace=False)
    strength = np.zeros((n, n))
    strength[j[chosen], k[chosen]] = scenario.strengths * rng.choice([-1, 1], len(chosen))
    field = rng.uniform(0.5, 1.5, n)
    truth = np.eye(n) + 0.002 * (strength + strength.T + scenario.shared * np.outer(field, field))
    rates = decay_rates(r, truth) + scenario.understated * stderr * rng.standard_normal(m)
    own = 0.002 * np.sqrt(m / n)  # The diagonal then adds half again to a rate's variance.
    diagonal = truth.diagonal() + own * rng.standard_normal(n)
    return truth, np.abs(strength), recover(r, rates, diagonal, stderr, diagonal_stderr=own)


def score(scenario: Scenario, seed: int) -> tuple[int, ...]:
    """Return: any false pair, all clear pairs found, flagged, clear pairs listed, and covered."""
    truth, strength, found = simulate(scenario, seed)
    clear = [pair for pair in found.pairs if strength[pair.qubits] >= CLEAR]
    return (
        any(truth[pair.qubits] == 0 for pair in found.pairs),
        len(clear) == np.sum(strength >= CLEAR),
        found.verdict != "ok",
        len(clear),
        sum(abs(pair.value - truth[pair.qubits]) <= 1.96 * pair.stderr for pair in clear),
    )


def scores(scenario: Scenario, runs: int) -> Floats:
    return np.array([score(scenario, seed) for seed in range(runs)])


def error_rates(runs: int) -> None:
    print(f"{runs} runs each")
    print(f"{'':25}qubits  settings  any false  all clear found  flagged  95% coverage")
    for scenario in SCENARIOS:
        false, complete, flagged, listed, covered = scores(scenario, runs).mean(axis=0)
        found = f"{complete:.1%}" if max(scenario.strengths, default=0) >= CLEAR else "-"
        coverage = f"{covered / listed:.1%}" if listed * runs >= 100 else "-"
        print(
            f"{scenario.name:25}{scenario.qubits:6}{scenario.rows:10}{false:11.1%}{found:>17}"
            f"{flagged:9.1%}{coverage:>14}",
            flush=True,
        )


def success(scenario: Scenario, runs: int) -> float:
    _, complete, flagged, _, _ = scores(scenario, runs).T
    return float(np.mean(complete * (1 - flagged)))


def thresholds(sizes: list[tuple[int, int]], runs: int) -> None:
    print(f"Settings at which 90% of {runs} runs find every pair of strength 10, unflagged")
    print("qubits  pairs  measured  planned  success as planned")
    for qubits, pairs in sizes:
        planned = settings_needed(qubits, pairs)
        scenario = Scenario("", qubits, (10,) * pairs, planned)
        low, high = planned // 4, planned * 5 // 4
        while high - low > 1 + high // 25:
            middle = (low + high) // 2
            enough = success(replace(scenario, settings=middle), runs) >= 0.9
            low, high = (low, middle) if enough else (middle, high)
        print(f"{qubits:6}{pairs:7}{high:10}{planned:9}{success(scenario, runs):20.0%}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="too few runs to judge by")
    parser.add_argument("--runs", type=int)
    parser.add_argument("--settings", action="store_true")
    parser.add_argument("--without", choices=SAFEGUARDS)
    options = parser.parse_args()
    if options.without:
        setattr(*SAFEGUARDS[options.without])
    runs = options.runs or (5 if options.quick else 60 if options.settings else 1000)
    if options.settings:
        sizes = [(3, 1), (5, 3), (8, 3), (16, 1), (16, 3), (16, 10), (32, 3), (32, 10), (64, 12)]
        thresholds(sizes[:4] if options.quick else [*sizes, (156, 3), (156, 13)], runs)
    else:
        error_rates(runs)


if __name__ == "__main__":
    main()
