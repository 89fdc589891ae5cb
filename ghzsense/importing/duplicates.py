"""Telling a second copy of the same data from an honest repeat that gave the same counts."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ghzsense.model.batch import Counts, joined
from ghzsense.wording import plural, some

Run = Mapping[str, Counts]
Prints = Mapping[str, int]  # a run's fingerprints, by circuit id

_WORD = 1 << 64
# Independent runs reach this log-likelihood ratio with a probability below 10⁻⁸.
_DECISIVE = 20.0
_COPIED_SHARES = np.array([0.001, 0.03, 0.5, 0.97])[:, None]
_RARE_MATCHES = 40


def fingerprint(counts: Counts) -> int:
    """A 64-bit hash that adds up as counts do. Batch files store it, so it must never change."""
    rows, size = counts.packed.shape
    padded = np.zeros((rows, -(-size // 8) * 8), dtype=np.uint8)
    padded[:, :size] = counts.packed
    state = np.zeros(rows, dtype=np.uint64)
    for word in padded.view(">u8").T:  # one SplitMix64 step for each 64 bits of an outcome
        state = (state ^ word) + np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return int((state * counts.counts.astype(np.uint64)).sum())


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


def drop_copies(
    runs: Sequence[Run], known: Sequence[tuple[str, Prints]] = (), names: Sequence[str] = ()
) -> tuple[list[dict[str, Counts]], list[dict[str, set[str]]]]:
    """Each run less what is known or in an earlier run; and, for each, what it repeats from where.

    `known` holds named fingerprints of earlier runs, and `names` names the new ones.
    """
    earlier = list(known)
    kept: list[dict[str, Counts]] = []
    repeats: list[dict[str, set[str]]] = []
    for index, run in enumerate(runs):
        prints = fingerprints(run)
        found: dict[str, set[str]] = {}
        related = [pair for pair in earlier if not prints.keys().isdisjoint(pair[1].keys())]
        candidates = [(name, other, True) for name, other in related]
        if len(related) > 1:  # a file in which the user added the earlier runs up
            sources = some(list(dict.fromkeys(name for name, _ in related)))
            candidates.append((sources, total(other for _, other in related), False))
        gone: set[str] = set()
        for name, other, whole in candidates:
            if copies := _copied(run, prints, other, whole=whole) - gone:
                found.setdefault(name, set()).update(copies)
                gone |= copies
        kept.append({circuit: run[circuit] for circuit in run if circuit not in gone})
        repeats.append(found)
        if kept[-1]:
            name = names[index] if names else "the same import"
            earlier.append((name, {circuit: prints[circuit] for circuit in kept[-1]}))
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


def repeat_notes(repeats: list[dict[str, set[str]]]) -> tuple[str, ...]:
    """What to tell the user of the copies that `drop_copies` found."""
    circuits: dict[str, set[str]] = {}
    for found in repeats:
        for name, same in found.items():
            circuits.setdefault(name, set()).update(same)
    return tuple(
        f"The counts of {plural(len(same), 'circuit')} are already in {name}, and count once."
        for name, same in circuits.items()
    )
