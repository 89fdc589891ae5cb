"""False pairs and coverage over random combinations of everything that a run can be.

    python benchmarks/combinations.py [--runs N] [--jobs N] [--with WORD ...] [--without NAME ...]

Each run draws a design, sequences, an order, repeats, further rounds and faults that the analysis
is not told of. --with keeps the runs that have all those words, and --without analyses the same
shots again with each named safeguard switched off, or with "each".
"""

import argparse
from collections import defaultdict
from itertools import count, islice
from typing import Any, NamedTuple
from unittest.mock import patch

import networkx as nx
import numpy as np
from joblib import Parallel, delayed
from scenarios import bare_profile

from ghzsense import (
    Batch,
    Counts,
    InputError,
    Job,
    analyze,
    make_plan,
    refine,
    simulate,
    true_values,
)
from ghzsense.model.estimate import Estimate
from ghzsense.model.plan import Plan

EDGES = list(nx.convert_node_labels_to_integers(nx.grid_2d_graph(2, 3)).edges)
CHOICES = {
    "design": ["parallel", "parallel", "pairs", "ghz"],
    "sequence": ["echo", "ramsey", "cpmg-80khz", "ramsey,echo"],
    "order": ["interleaved", "sequential"],
    "repeats": ["once", "once", "2 repeats", "5 repeats", "14 repeats"],
    "rounds": ["one round", "one round", "refined", "confirmed"],
}
# The chance of each fault, and of a ZZ map in the parallel design.
FAULTS = {
    **dict.fromkeys(["readout", "relaxation", "zz", "detunings", "stale T2"], 0.5),
    **dict.fromkeys(["drift", "T2 changes", "warm starts", "gates", "crosstalk"], 0.25),
    **dict.fromkeys(["jumps", "T2 wanders", "hidden zz", "strong zz", "dead qubit"], 0.1),
    **dict.fromkeys(["counts", "missing circuits", "copied shots", "phases"], 0.07),
}
EVERY_QUBIT: dict[str, dict[str, float]] = {
    "readout": {"readout_0_to_1": 0.01, "readout_1_to_0": 0.04},
    "drift": {"drift_khz": 2},
    "jumps": {"jump_khz": 3, "jump_every_s": 10},
    "T2 wanders": {"t2_wander": 0.1},
    "warm starts": {"warm_start": 0.02},
    "gates": {"over_rotation": 0.02},
}
EVERY_COUPLER: dict[str, dict[str, float]] = {
    "zz": {"zz_khz": 5},
    "gates": {"gate_error": 0.01, "phase_error_rad": 0.05},
}
# These warnings say that sizes are off.
SIZES_IN_DOUBT = {"undeclared_zz", "warm_starts", "pair_bound", "t2_bound", "no_shot_order"}
# By name: the module, its constant, and the value that switches it off.
SAFEGUARDS: dict[str, tuple[str, str, float]] = {
    "least-shots": ("reading.stretches", "_LEAST_SHOTS", 0),
    "moved": ("reading.stretches", "_LEVEL", 0),
    "reliable-bits": ("estimators.readout", "_UNRELIABLE", 1),
    "turned": ("estimators.coherence", "_TURNED", np.inf),
    "visible": ("estimators.singles", "VISIBLE", 0),
    "visible-late": ("estimators.singles", "_LATE", np.inf),
    "least-variance": ("estimators.singles", "LEAST_VARIANCE", 1e-3),
    "unsteady": ("estimators.bell", "_UNSTEADY", 0),
    "strong": ("estimators.evidence", "_STRONG", 0),
    "safe-phase": ("estimators.decays.points", "_SAFE_RAD", np.inf),
    "notable": ("analysis.decision", "_NOTABLE", 0),
    "most-forced": ("analysis.compressed.selection", "_MOST_FORCED", np.inf),
    "useful-exponent": ("analysis.lifetimes", "_USEFUL_EXPONENT_ERROR", 1e9),
}


class Outcome(NamedTuple):
    """One run. `pulls` are the found pairs' distances from the truth, in errors."""

    words: frozenset[str]
    false: bool
    pairs: int
    found: int
    pulls: list[float]
    spoilt: bool


def draw(seed: int) -> tuple[dict[str, str], frozenset[str]]:
    """A run's choices, and all the words that describe it."""
    rng = np.random.default_rng([seed, 31])
    choices = {name: str(rng.choice(options)) for name, options in CHOICES.items()}
    faults = {name for name, chance in FAULTS.items() if rng.random() < chance}
    return choices, frozenset({*choices.values(), *faults})


class Chip:
    """Six qubits with up to two pairs at ±0.45. Frequencies and T2 may move from day to day."""

    def __init__(self, seed: int, words: frozenset[str]) -> None:
        self.rng, self.words = np.random.default_rng([seed, 37]), words
        self.t2_us, self.shuffled = self.rng.uniform(60, 140, 6), self.rng.permutation(6).tolist()
        ends = [sorted(self.shuffled[i : i + 2]) for i in range(0, 2 * self.rng.integers(3), 2)]
        self.pairs = {(j, k): self.rng.choice([-0.45, 0.45]) for j, k in ends}
        stale = self.rng.choice([0.6, 1.5]) if "stale T2" in words else 1
        self.profile = bare_profile((stale * self.t2_us).tolist(), EDGES)

    def day(self) -> dict[str, Any]:
        """The noise of one more day."""
        rng, words = self.rng, self.words
        t2_us = self.t2_us * np.exp(rng.normal(0, 0.3, 6) * ("T2 changes" in words))
        qubits = [
            {"id": q, "t2_us": t, "detuning_khz": rng.normal(0, 8) * ("detunings" in words)}
            | ({"t1_us": 2 * t} if "relaxation" in words else {})
            for q, t in enumerate(t2_us)
        ]
        if "dead qubit" in words:
            qubits[self.shuffled[-1]] |= {"readout_0_to_1": 0.5, "readout_1_to_0": 0.5}
        terms = {ends: {"correlation": value} for ends, value in self.pairs.items()}
        for ends in [(0, 4), (2, 4)] * ("hidden zz" in words):
            terms.setdefault(ends, {})["zz_khz"] = 3
        for ends in EDGES[1::3] * ("strong zz" in words):
            terms.setdefault(ends, {})["zz_khz"] = 70
        for ends in EDGES[::2] * ("crosstalk" in words):
            terms.setdefault(ends, {})["readout_crosstalk"] = 0.02

        def every(table: dict[str, dict[str, float]]) -> dict[str, float]:
            return {k: v for name in table.keys() & words for k, v in table[name].items()}

        return {
            "every_qubit": every(EVERY_QUBIT),
            "every_coupler": every(EVERY_COUPLER),
            "qubits": qubits,
            "pairs": [{"qubits": ends, **own} for ends, own in terms.items()],
        }

    def saved(self, batch: Batch) -> Batch:
        """The batch as the user kept it."""

        def kept(counts: Counts) -> Counts:
            if "copied shots" in self.words:
                counts = Counts.in_order(counts.width, np.tile(counts.packed, (2, 1)))
            return counts.unordered() if "counts" in self.words else counts

        lost = 0.1 * ("missing circuits" in self.words)
        jobs = [
            Job(
                {c: kept(n) for c, n in job.results.items() if self.rng.random() >= lost}, job.order
            )
            for job in batch.jobs
        ]
        return Batch.from_jobs(jobs, batch.origin)


def judge(chip: Chip, days: list[dict[str, Any]], result: Estimate) -> Outcome:
    estimates, plan, words = result.by_sequence, result.plan, chip.words
    false, found, pulls = False, 0, []
    for name, estimate in estimates.items():
        for pair in estimate.pairs:
            if pair.qubits not in chip.pairs:
                false = True
                continue
            found += 1
            # A confirmed pair has the size of its last day.
            own = (
                days[-1:]
                if pair.confirmed
                else days[: len(days) - (plan.rounds[-1].purpose == "confirm")]
            )
            truths = (
                true_values(d, chip.profile, plan.qubits, estimate.wait_us, name) for d in own
            )
            true = np.mean([truth.correlations[pair.qubits] for truth in truths])
            if SIZES_IN_DOUBT.isdisjoint(estimate.warning_codes):
                pulls.append(
                    float((pair.correlation - true) / pair.correlation_stderr * np.sign(true))
                )
    spoilt = any("spoilt_shots" in estimate.warning_codes for estimate in estimates.values())
    return Outcome(words, false, len(chip.pairs) * len(estimates), found, pulls, spoilt)


def one_run(seed: int, budget: int, without: list[str]) -> list[Outcome]:
    """The outcome with all safeguards, and that of the same shots without each of these."""
    choices, words = draw(seed)
    chip, days, batches = Chip(seed, words), list[dict[str, Any]](), list[Batch]()
    repeats = 1 if choices["repeats"] == "once" else int(choices["repeats"].split()[0])
    shots = budget * len(choices["sequence"].split(",")) // repeats

    def run(plan: Plan) -> None:
        days.append(chip.day())
        own, order = [probe.id for probe in plan.rounds[-1].probes], choices["order"]
        batch = simulate(plan, days[-1], seed=100 * seed + len(days), only=own, order=order)
        batches.append(chip.saved(batch))

    options: dict[str, Any] = {"design": choices["design"], "sequence": choices["sequence"]}
    phases = words >= {"phases", "parallel"}
    plan = make_plan(chip.profile, shots=shots, phases=phases, seed=seed, **options)
    for _ in range(repeats):
        run(plan)
    if choices["rounds"] != "one round":
        try:
            plan = refine(plan, batches, confirm=choices["rounds"] == "confirmed")
            run(plan)
        except InputError as error:
            if "no pair to confirm" not in str(error):
                raise
    outcomes = [judge(chip, days, analyze(plan, batches))]
    for module, name, value in map(SAFEGUARDS.__getitem__, without):
        with patch(f"ghzsense.{module}.{name}", value):
            outcomes.append(judge(chip, days, analyze(plan, batches)))
    return outcomes


def row(name: str, runs: list[Outcome]) -> str:
    pulls = np.array([pull for run in runs for pull in run.pulls] or [np.nan])
    found = sum(run.found for run in runs) / max(sum(run.pairs for run in runs), 1)
    return (
        f"{name:<20}{len(runs):>5}{sum(run.false for run in runs):>7}{found:>8.0%}"
        f"{np.mean(np.abs(pulls) < 1.96):>9.1%} of {len(pulls):<5}{pulls.mean():>+8.2f}"
        f"{np.sqrt(np.mean(pulls**2)):>7.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--shots", type=int, default=400_000, help="for each sequence")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--with", dest="words", nargs="*", default=[], metavar="WORD")
    parser.add_argument("--without", nargs="*", choices=[*SAFEGUARDS, "each"], default=[])
    parser.add_argument("--quick", action="store_true", help="too few runs to judge by")
    options = parser.parse_args()
    seeds = (seed for seed in count(options.first) if draw(seed)[1].issuperset(options.words))
    seeds = islice(seeds, 4 if options.quick else options.runs)
    without = list(SAFEGUARDS) if "each" in options.without else options.without
    found = Parallel(options.jobs)(delayed(one_run)(seed, options.shots, without) for seed in seeds)
    runs, *others = map(list, zip(*found, strict=True))
    by_word = defaultdict(list)
    for run in runs:
        for word in run.words:
            by_word[word].append(run)
    print(f"{'':<20} runs  false   found  coverage        mean and rms pull")
    print(row("all", runs))
    for word in dict.fromkeys([*(each for own in CHOICES.values() for each in own), *FAULTS]):
        if by_word[word]:
            print(row(word, by_word[word]))
    for name, own_runs in zip(without, others, strict=True):
        print(row(f"no {name}", own_runs))
    for name, copied in (("with", True), ("without", False)):
        own = [run.spoilt for run in runs if ("copied shots" in run.words) == copied]
        print(f"spoilt_shots in {sum(own)} of {len(own)} runs {name} copied shots")


if __name__ == "__main__":
    main()
