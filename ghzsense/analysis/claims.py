"""Which pairs a confirming round should test, and what the first shots claim of each."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ghzsense.analysis.retest import band_size, place_of
from ghzsense.model.estimate import Estimate, Pair
from ghzsense.model.plan import PairTest

# A band, or the whole record, shows a pair by itself if it lies this many errors from zero. Among a
# few listed pairs chance does that less than once in a hundred runs.
_CLEAR_Z = 3.5

FAILED = "It failed confirmation"
GATES_IN_DOUBT = "The gates may not have entangled the two, so these Bell states decide nothing."


class Claim(NamedTuple):
    """What the estimate says of a pair, as a test that has no circuits yet."""

    test: PairTest
    size: float  # how far from its null value the correlation is at least
    suspect: bool
    decided: bool
    bell_failed: bool  # the gates of an earlier round's Bell states did not work


def is_settled(pair: Pair) -> bool:
    """Whether new shots have confirmed the pair, or it has failed their test."""
    return pair.confirmed is not None or (pair.cause or "").startswith(FAILED)


def least_size(correlation: float, stderr: float) -> float:
    """The weakest size that a selected result allows: two errors less, but at least half."""
    return math.copysign(
        max(abs(correlation) - 2 * stderr, abs(correlation) / 2, 1e-3), correlation
    )


def _first_test(estimate: Estimate, pair: Pair) -> PairTest:
    """What to test of a pair: its correlation, or that of the slow bands that alone show it."""
    size, error, band_hz = pair.correlation, pair.correlation_stderr, None
    least, z = least_size(size, error), abs(size) / max(error, 1e-9)
    if (spectra := estimate.spectra) is not None:
        place = place_of(estimate, pair.qubits)
        scores = np.nan_to_num(spectra.z[:, place])
        best = int(np.argmax(np.abs(scores)))
        if abs(scores[-1]) >= _CLEAR_Z:
            # The Bell states see the fast noise and part of the slow, which may dilute it.
            if fast := band_size(spectra, place, np.array([len(scores) - 1])):
                whole = max(least * np.sign(fast[0]), abs(fast[0]) / 2)
                least = math.copysign(min(abs(least_size(*fast)), whole), scores[-1])
        elif best < len(scores) - 1 and (abs(scores[best]) > z or z < _CLEAR_Z):
            clear = np.flatnonzero(scores[:-1] * np.sign(scores[best]) >= abs(scores[best]) / 2)
            rows = np.arange(clear[0], clear[-1] + 1)
            band_hz = float(spectra.bands_hz[rows[0], 0]), float(spectra.bands_hz[rows[-1], 1])
            size, error = band_size(spectra, place, rows) or (1e-3 * np.sign(scores[best]), 1.0)
            least = math.copysign(least_size(size, error), scores[best])
    return PairTest(
        qubits=pair.qubits,
        sequence=estimate.sequence,
        settings=(0, 0),
        band_hz=band_hz,
        first_correlation=size,
        first_stderr=error,
        least_correlation=least,
    )


def _claim(estimate: Estimate, pair: Pair, excess: Pair | None, *, suspect: bool) -> Claim:
    earlier = [
        test
        for round_ in estimate.plan.rounds
        for test in round_.tests
        if (test.sequence, test.qubits) == (estimate.sequence, pair.qubits)
    ]
    test = earlier[-1] if earlier else _first_test(estimate, pair)
    above = test.least_correlation
    if excess is not None:
        above = least_size(excess.correlation, excess.correlation_stderr)
    failed = pair.confirmation is not None and pair.confirmation.note == GATES_IN_DOUBT
    return Claim(test, abs(above), suspect, is_settled(excess or pair), failed)


def claims_of(estimate: Estimate, spot_checks: int) -> list[Claim]:
    """The pairs that a confirming round should test, the most urgent first.

    A common mode can list hundreds of pairs, and is known far better than any one of them. Then
    only the pairs that stand above it are tested, and the strongest others up to `spot_checks`.
    """
    has_mode = bool(estimate.common_modes or estimate.slow_modes)
    excess = {pair.qubits: pair for pair in estimate.excess_pairs if has_mode}
    listed = {pair.qubits: pair for pair in estimate.pairs}
    chosen = [
        listed.get(qubits)
        or replace(pair, correlation=pair.correlation + shared_part(estimate, pair)[0])
        for qubits, pair in excess.items()
    ]
    others = [pair for pair in estimate.pairs if pair.qubits not in excess]
    chosen += others[: max(spot_checks - len(chosen), 0)] if has_mode else others
    claims = [_claim(estimate, pair, excess.get(pair.qubits), suspect=False) for pair in chosen]
    claims[spot_checks:spot_checks] = [
        _claim(estimate, pair, None, suspect=True)
        for pair in estimate.suspect_pairs
        if pair.qubits not in excess
    ]
    return claims


def shared_part(estimate: Estimate, excess: Pair) -> tuple[float, float]:
    """The correlation that common modes and distance alone give an excess pair, and its error."""
    j, k = (estimate.plan.column[q] for q in excess.qubits)
    whole = estimate.matrix_per_us if estimate.measured_per_us is None else estimate.measured_per_us
    rest = float(whole[j, k] - excess.value_per_us) / math.sqrt(
        max(whole[j, j] * whole[k, k], 1e-300)
    )
    # Each loading comes from all pairs of its qubit, and each distance has a pair for each qubit.
    squares = [np.square(mode.loadings) for mode in estimate.common_modes]
    part = sum((g2[j] + g2[k]) / g2.sum() for g2 in squares) + 1 / len(whole)
    return rest, excess.correlation_stderr * math.sqrt(part)
