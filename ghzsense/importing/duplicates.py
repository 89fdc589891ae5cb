"""Telling a second copy of the same data from an honest repeat that gave the same counts."""

from collections.abc import Collection, Iterable, Mapping, Sequence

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
    for word in padded.view(">u8").T:  # one SplitMix64 step for each 64 bits of an outcome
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


def _copied(run: Run, prints: Prints, known: Prints, *, whole: bool) -> set[str]:
    """The circuits of `run` that are copies of those in `known`.

    Equal counts in one circuit may be chance, and are certain in a noiseless one, so all the
    circuits that the two runs share are weighed together. With `whole`, it is also enough that
    one run lies wholly within the other.
    """
    shared = prints.keys() & known.keys()
    equal = {circuit for circuit in shared if prints[circuit] == known[circuit]}
    if not equal or (whole and len(equal) == min(len(prints), len(known))):
        return equal
    surprise = np.array([_surprise(run[circuit]) for circuit in equal])
    fresh = np.log1p(-_COPIED_SHARES)
    evidence = np.logaddexp(fresh, np.log(_COPIED_SHARES) + surprise).sum(axis=1)
    evidence += fresh[:, 0] * (len(shared) - len(equal))
    return equal if evidence.max() > _DECISIVE else set()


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
    jobs: Sequence[Job], known: Sequence[tuple[str, Prints]] = ()
) -> tuple[list[Job], dict[str, set[str]]]:
    """Each job less what is known or in another; and the circuits that repeat, by their source.

    `known` holds named fingerprints of earlier runs. Of two new copies, the more detailed is kept.
    """
    earlier, kept = list(known), list(jobs)
    repeats: dict[str, set[str]] = {}
    groups = runs([(job.name, job.results.keys()) for job in jobs])
    most = [max((detail(job, c) for c in job.results), default=0) for job in jobs]
    for group in sorted(groups, key=lambda group: -max(most[index] for index in group)):
        run = {c: counts for index in group for c, counts in jobs[index].results.items()}
        prints = fingerprints(run)
        related = [pair for pair in earlier if not prints.keys().isdisjoint(pair[1].keys())]
        candidates = [(name, other, True) for name, other in related]
        if len(related) > 1:  # a file in which the user added the earlier runs up
            sources = some(list(dict.fromkeys(name for name, _ in related)))
            candidates.append((sources, total(other for _, other in related), False))
        gone: set[str] = set()
        for name, other, whole in candidates:
            if copies := _copied(run, prints, other, whole=whole) - gone:
                repeats.setdefault(name, set()).update(copies)
                gone |= copies
        prints = {circuit: value for circuit, value in prints.items() if circuit not in gone}
        for index in group:
            kept[index] = jobs[index].only(prints)
        if prints:
            earlier.append((jobs[group[0]].name or "the same import", prints))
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
