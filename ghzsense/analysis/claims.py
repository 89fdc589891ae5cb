"""Which pairs a confirming round should test, and what the first shots claim of each."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ghzsense.analysis.retest import band_size, place_of
from ghzsense.model.conclusion import Conclusion
from ghzsense.model.estimate import Estimate, Pair
from ghzsense.model.plan import PairTest
from ghzsense.stats.correlation import correlation_in
from ghzsense.stats.measured import Measured

# A band, or the whole record, shows a pair by itself if it lies this many errors from zero. Among a
# few listed pairs chance does that less than once in a hundred runs.
_CLEAR_Z = 3.5


class Claim(NamedTuple):
    """What the estimate says of a pair, as a test that has no circuits yet."""

    test: PairTest
    size: float  # how far from its null value the correlation is at least
    suspect: bool
    decided: bool
    bell_failed: bool  # the gates of an earlier round's Bell states did not work


def least_size(correlation: float, stderr: float) -> float:
    """The weakest size that a selected result allows: two errors less, but at least half."""
    return math.copysign(
        max(abs(correlation) - 2 * stderr, abs(correlation) / 2, 1e-3), correlation
    )


def _first_test(estimate: Estimate, qubits: tuple[int, int], size: Measured) -> PairTest:
    """What to test of a pair: its correlation, or that of the slow bands that alone show it."""
    least, z, band_hz = least_size(size.value, size.stderr), abs(size.z), None
    if (spectra := estimate.spectra) is not None:
        place = place_of(estimate.plan, qubits)
        scores = np.nan_to_num(spectra.z[:, place])
        best = int(np.argmax(np.abs(scores)))
        if abs(scores[-1]) >= _CLEAR_Z:
            # The Bell states see the fast noise and part of the slow, which may dilute it.
            if (fast := band_size(spectra, place, np.array([-1]))).known:
                whole = max(least * np.sign(fast.value), abs(fast.value) / 2)
                own = abs(least_size(fast.value, fast.stderr))
                least = math.copysign(min(own, whole), scores[-1])
        elif best < len(scores) - 1 and (abs(scores[best]) > z or z < _CLEAR_Z):
            clear = np.flatnonzero(scores[:-1] * np.sign(scores[best]) >= abs(scores[best]) / 2)
            rows = np.arange(clear[0], clear[-1] + 1)
            band_hz = float(spectra.bands_hz[rows[0], 0]), float(spectra.bands_hz[rows[-1], 1])
            size = band_size(spectra, place, rows)
            size = size if size.known else Measured(1e-3 * np.sign(scores[best]), 1.0)
            least = math.copysign(least_size(size.value, size.stderr), scores[best])
    return PairTest(
        qubits=qubits,
        sequence=estimate.sequence,
        settings=(0, 0),
        band_hz=band_hz,
        first_correlation=float(size.value),
        first_stderr=float(size.stderr),
        least_correlation=float(least),
    )


def _as_measured(estimate: Estimate, qubits: tuple[int, int]) -> Measured:
    """The correlation of any pair, listed or not. An unmeasured one may be anything."""
    j, k = (estimate.plan.column[q] for q in qubits)
    values = (
        estimate.matrix_per_us if estimate.measured_per_us is None else estimate.measured_per_us
    )
    size = correlation_in(Measured(values, estimate.stderr_per_us), j, k)
    return Measured(float(size.value), min(float(size.stderr), 1.0))


def _claim(conclusion: Conclusion, qubits: tuple[int, int]) -> Claim:
    estimate = conclusion.estimate

    def find(pairs: Sequence[Pair]) -> Pair | None:
        return next((pair for pair in pairs if pair.qubits == qubits), None)

    suspect, excess = find(estimate.suspect_pairs), find(estimate.excess_pairs)
    whole = find(estimate.pairs) or suspect
    tests = (test for round_ in estimate.plan.rounds for test in round_.tests)
    if earlier := [t for t in tests if (t.sequence, t.qubits) == (estimate.sequence, qubits)]:
        test = earlier[-1]
    elif whole:
        test = _first_test(estimate, qubits, Measured(whole.correlation, whole.correlation_stderr))
    elif excess:
        test = _first_test(estimate, qubits, _as_measured(estimate, qubits))
    else:
        # The user suspects a pair that the first shots may just have missed.
        size = _as_measured(estimate, qubits)
        test = PairTest(
            qubits=qubits,
            sequence=estimate.sequence,
            settings=(0, 0),
            first_correlation=size.value,
            first_stderr=size.stderr,
            least_correlation=math.copysign(min(_CLEAR_Z * size.stderr, 0.5), size.value),
        )
    above = test.least_correlation
    if excess and excess != whole:
        above = least_size(excess.correlation, excess.correlation_stderr)
    said = (*conclusion.causes.get(qubits, ()), *conclusion.test_notes.get(qubits, ()))
    names, pair = {each.name for each in said}, whole or excess
    decided = "failed_confirmation" in names or bool(pair and pair.confirmed)
    return Claim(test, abs(above), suspect is not None, decided, "gates_in_doubt" in names)


def _above_modes(estimate: Estimate, suspect: Pair) -> bool:
    """Whether the common modes explain under half of a suspect."""
    j, k = (estimate.plan.column[q] for q in suspect.qubits)
    shared = sum(mode.loadings[j] * mode.loadings[k] for mode in estimate.common_modes)
    return abs(suspect.correlation - shared) >= abs(shared)


def claims_of(conclusion: Conclusion, named: Sequence[tuple[int, int]], first: int) -> list[Claim]:
    """The pairs that a confirming round should test, the most urgent first.

    A common mode can list hundreds of pairs, and is known far better than any one of them. Then
    only the pairs that stand above it are tested.

    Args:
        conclusion: Of one sequence.
        named: The pairs that the user wants tested, if any.
        first: The number of listed pairs that come before the suspects.
    """
    estimate = conclusion.estimate
    has_mode = estimate.common_modes or estimate.slow_modes
    listed = [pair.qubits for pair in (estimate.excess_pairs if has_mode else estimate.pairs)]
    listed[first:first] = [p.qubits for p in estimate.suspect_pairs if _above_modes(estimate, p)]
    listed += [q for q in conclusion.test_notes if not _claim(conclusion, q).decided]
    return [_claim(conclusion, qubits) for qubits in dict.fromkeys(named or listed)]
