"""Whether shots are still in the order in which they ran.

Shots that were sorted, or expanded from counts, would show a slow drift that all qubits share.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ghzsense.arrays import Floats
from ghzsense.model.batch import Counts
from ghzsense.reading.copies import row_hashes

# Shots that ran in a random order reach this surprise with a probability below 10⁻⁶.
DECISIVE = 14.0
# Noise that is slow beside three shots costs no turning points. Sorting leaves next to none.
_FEWEST_TURNS = 0.25
_REVERSED_BITS = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8))[::-1])[::-1]

Keys = NDArray[np.uint64]


def _ranks(leading_bytes: NDArray[np.uint8]) -> Keys:
    """A number for each row of up to eight bytes, which sorts as the rows do."""
    padded = np.zeros((len(leading_bytes), 8), dtype=np.uint8)
    padded[:, : leading_bytes.shape[1]] = leading_bytes
    return padded.view(">u8")[:, 0].astype(np.uint64)


def _turning_points(counts: Counts, keys: Keys) -> Floats:
    """Seen and expected numbers of three shots in a row whose middle one stands out.

    Of three shots with two outcomes it is the odd one a third of the time, unless they were
    grouped. Of three different ones it is the largest or smallest two thirds of the time, unless
    they were sorted, from either end of the register. The result has a row for each of these tests.
    """
    first, second, ends = keys[:-2] == keys[1:-1], keys[1:-1] == keys[2:], keys[:-2] == keys[2:]
    tests = [[np.sum(ends & ~first), np.sum((first | second | ends) & ~(first & second)) / 3]]
    for end in (counts.packed[:, :8], _REVERSED_BITS[counts.packed[:, :-9:-1]]):
        ranks = _ranks(end)
        a, b, c = ranks[:-2], ranks[1:-1], ranks[2:]
        different = (a != b) & (b != c) & (a != c)
        tests.append([np.sum(different & ((a < b) == (c < b))), 2 * np.sum(different) / 3])
    return np.array(tests, dtype=float)


def _too_tidy(turning_points: Floats) -> bool:
    """Whether any test has far too few turning points, by Chernoff's bound on a Poisson count."""
    seen, expected = turning_points.T
    surprise = expected - seen - seen * np.log(np.maximum(expected, 1) / np.maximum(seen, 1))
    return bool(((seen < _FEWEST_TURNS * expected) & (surprise > DECISIVE)).any())


def _grouping_surprise(keys: Keys) -> float | None:
    """−ln of the chance that a random order keeps all equal shots together, if this one does.

    With two or three outcomes there are too few turning points to show that.
    """
    starts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
    firsts = np.sort(keys[starts])
    if (firsts[1:] == firsts[:-1]).any():
        return None
    sizes = np.diff(starts, append=len(keys))
    orders = math.lgamma(len(keys) + 1) - sum(math.lgamma(n + 1) for n in sizes[sizes > 1].tolist())
    return orders - math.lgamma(len(starts) + 1)


def drop_false_order(results: Mapping[str, Counts]) -> dict[str, Counts]:
    """The results, with shots that were sorted or grouped, in whole or in parts, as counts.

    A circuit with few shots may be tidy by chance. It loses its order only if all together are.
    """
    turns, surprises = {}, {}
    for circuit, counts in results.items():
        if counts.ordered:
            keys = row_hashes(counts.packed)
            turns[circuit] = _turning_points(counts, keys)
            surprises[circuit] = _grouping_surprise(keys)
    grouped = [surprise for surprise in surprises.values() if surprise is not None]
    whole = len(grouped) == len(surprises) and sum(grouped) > DECISIVE
    whole = whole or _too_tidy(sum(turns.values(), np.zeros((3, 2))))
    false = {c for c in turns if whole or (surprises[c] or 0) > DECISIVE or _too_tidy(turns[c])}
    return {c: counts.unordered() if c in false else counts for c, counts in results.items()}
