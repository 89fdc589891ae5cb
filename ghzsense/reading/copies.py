"""Telling a second copy of the same data from an honest repeat that gave the same counts."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ghzsense.model.batch import Counts, Job, joined
from ghzsense.wording import plural, some

Run = Mapping[str, Counts]
Prints = Mapping[str, int]  # a run's fingerprints, by circuit id

_WORD = 1 << 64
# Independent runs reach this log-likelihood ratio with a probability below 10⁻⁸.
_DECISIVE = 20.0
_COPIED_SHARES = np.array([0.001, 0.03, 0.5, 0.97])[:, None]
_RARE_MATCHES = 40


def row_hashes(packed: NDArray[np.uint8]) -> NDArray[np.uint64]:
    """A 64-bit hash of each row. Batch files store their sums, so it must never change."""
    rows, size = packed.shape
    padded = np.zeros((rows, -(-size // 8) * 8), dtype=np.uint8)
    padded[:, :size] = packed
    state = np.zeros(rows, dtype=np.uint64)
    words = np.ascontiguousarray(padded.view(">u8").T, dtype=np.uint64)
    for word in words:  # one SplitMix64 step for each 64 bits of an outcome
        state = (state ^ word) + np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return state


def fingerprint(counts: Counts) -> int:
    """A hash that adds up as counts do, and so is the same for shots and for their counts."""
    return int((row_hashes(counts.packed) * counts.counts.astype(np.uint64)).sum())


def fingerprints(run: Run) -> dict[str, int]:
    """Each circuit's fingerprint."""
    return {circuit: fingerprint(counts) for circuit, counts in run.items()}


def total(prints: Iterable[Prints]) -> dict[str, int]:
    """The fingerprints of the runs' sum."""
    added: dict[str, int] = {}
    for run in prints:
        for circuit, value in run.items():
            added[circuit] = (added.get(circuit, 0) + value) % _WORD
    return added


def _surprise(counts: Counts) -> float:
    """−ln of the best chance that any distribution has of giving exactly these counts again."""
    from scipy.special import gammaln

    n, shots = counts.unordered().counts, counts.shots
    return -float(gammaln(shots + 1) + (n * np.log(n / shots) - gammaln(n + 1)).sum())


def _copied(surprise: Mapping[str, float], shared: int) -> bool:
    """Whether equal counts in some of the `shared` circuits of two runs make them copies.

    Equal counts in one circuit may be chance, and are certain in a noiseless one, so all the
    circuits are weighed together. `surprise` is that of each circuit whose counts are equal.
    """
    fresh = np.log1p(-_COPIED_SHARES)
    evidence = np.logaddexp(fresh, np.log(_COPIED_SHARES) + list(surprise.values())).sum(axis=1)
    return bool((evidence + fresh[:, 0] * (shared - len(surprise))).max() > _DECISIVE)


@dataclass
class KnownRuns:
    """The fingerprints of earlier runs, indexed so that a new run need not meet each of them."""

    runs: list[tuple[str, Prints]] = field(default_factory=list)
    holders: dict[tuple[str, int], tuple[int, ...]] = field(default_factory=dict)
    totals: dict[str, int] = field(default_factory=dict)
    shortest: float = math.inf  # the fewest circuits in any run

    def add(self, name: str, prints: Prints) -> None:
        """Remember one more run."""
        for entry in prints.items():
            self.holders[entry] = (*self.holders.get(entry, ()), len(self.runs))
        self.totals = total([self.totals, prints])
        self.shortest = min(self.shortest, len(prints) or math.inf)
        self.runs.append((name, prints))

    def copies_in(self, run: Run, prints: Prints) -> Iterator[tuple[str, set[str]]]:
        """Each source that the run repeats, with the circuits. One may be the sum of all."""
        surprise = cache(lambda circuit: _surprise(run[circuit]))
        equal: dict[int, set[str]] = defaultdict(set)
        matched = {c: surprise(c) for c in prints if (c, prints[c]) in self.holders}
        # A few circuits with a certain outcome match every run, and need not be set against each.
        if matched and (
            len(matched) >= min(len(prints), self.shortest) or _copied(matched, len(matched))
        ):
            for circuit in matched:
                for index in self.holders[circuit, prints[circuit]]:
                    equal[index].add(circuit)
        for index, same in sorted(equal.items()):
            name, other = self.runs[index]
            within = len(same) == min(len(prints), len(other))
            if within or _copied({c: surprise(c) for c in same}, len(prints.keys() & other.keys())):
                yield name, same
        same = {c for c, value in prints.items() if self.totals.get(c) == value}
        shared = len(prints.keys() & self.totals.keys())
        if len(self.runs) > 1 and same and _copied({c: surprise(c) for c in same}, shared):
            names = (name for name, other in self.runs if not prints.keys().isdisjoint(other))
            yield some(list(dict.fromkeys(names))), same


def detail(job: Job, circuit: str) -> int:
    """0 for counts, 1 for shots in order, and 2 for those with real times."""
    return job.results[circuit].ordered * (1 + (circuit in job.times_s))


def runs(jobs: Sequence[tuple[str, Collection[str]]]) -> list[list[int]]:
    """The jobs, each a name and its circuits, that are weighed together, by their indices.

    They follow each other, share no circuit, and come from one file or hold one circuit each.
    """
    groups: list[list[int]] = []
    seen: set[str] = set()
    for index, (name, circuits) in enumerate(jobs):
        last_name, last = jobs[index - 1]
        if not (
            groups
            and (name == last_name != "" or len(circuits) == len(last) == 1)
            and seen.isdisjoint(circuits)
        ):
            groups.append([])
            seen = set()
        groups[-1].append(index)
        seen.update(circuits)
    return groups


def drop_copies(
    jobs: Sequence[Job], known: KnownRuns | None = None
) -> tuple[list[Job], dict[str, set[str]]]:
    """Each job less what is known or in another; and the circuits that repeat, by their source.

    Of two new copies, the more detailed is kept.
    """
    known, kept = known or KnownRuns(), list(jobs)
    earlier = replace(known, runs=list(known.runs), holders=dict(known.holders))
    repeats: dict[str, set[str]] = {}
    groups = runs([(job.name, job.results.keys()) for job in jobs])
    most = [max((detail(job, c) for c in job.results), default=0) for job in jobs]
    for group in sorted(groups, key=lambda group: -max(most[index] for index in group)):
        run = {c: counts for index in group for c, counts in jobs[index].results.items()}
        prints = fingerprints(run)
        gone: set[str] = set()
        for name, same in earlier.copies_in(run, prints):
            if copies := same - gone:
                repeats.setdefault(name, set()).update(copies)
                gone |= copies
        prints = {circuit: value for circuit, value in prints.items() if circuit not in gone}
        for index in group:
            kept[index] = jobs[index].only(prints)
        if prints:
            earlier.add(jobs[group[0]].name or "the same import", prints)
    return kept, repeats


def share_shots(first: Run, second: Run) -> bool:
    """Whether one run's shots are evidently among the other's, as in a sum or an early download.

    It shows only where outcomes are rare: independent runs share few of those, and never all.
    """
    matches = 0
    for circuit in first.keys() & second.keys():
        small, large = sorted((first[circuit], second[circuit]), key=lambda counts: counts.shots)
        if small.shots == large.shots:
            continue
        large = large.unordered()
        both = joined([small, large])
        if len(both.counts) > len(large.counts) or (both.counts > 2 * large.counts).any():
            return False
        matches += int(((large.counts == 1) & (both.counts == 2)).sum())
    return matches >= _RARE_MATCHES


def repeat_notes(repeats: Mapping[str, set[str]]) -> tuple[str, ...]:
    """What to tell the user of the copies that `drop_copies` found."""
    return tuple(
        f"The counts of {plural(len(same), 'circuit')} are already in {name}, and count once."
        for name, same in repeats.items()
        if same
    )
