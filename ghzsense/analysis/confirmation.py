"""Judging the pairs by the shots of the confirming rounds alone. See docs/confirming.md."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ghzsense.analysis.assemble import strongest_first
from ghzsense.analysis.retest import Result, band_size, measure_again, place_of
from ghzsense.arrays import Floats
from ghzsense.fitting.observed import Observed
from ghzsense.model.estimate import Confirmation, Estimate, Pair
from ghzsense.model.plan import PairTest
from ghzsense.model.warning import RunWarning
from ghzsense.recovery.significance import make_psd
from ghzsense.wording import plural, some

# A band, or the whole record, shows a pair by itself if it lies this many errors from zero.
_CLEAR_Z = 3.5

_REPEATED = {
    "no_route": "No working couplers join the two, so the first probe was repeated on them alone.",
    "low_contrast": "Bell states keep too little contrast here, so the first probe was repeated on "
    "the two alone.",
    "slow": "Bell states cannot tell such slow noise from independent drift, so the first probe "
    "was repeated on the two alone.",
}
_DOUBTS = {
    "gates": "The gates may not have entangled the two, so these Bell states decide nothing.",
    "order": "The counts lack the order of the shots, so drift could explain any result.",
}


class Claim(NamedTuple):
    """What the estimate says of a pair, as a test that has no circuits yet."""

    test: PairTest
    size: float  # how far from its null value the correlation is at least
    suspect: bool
    decided: bool
    bell_failed: bool  # the gates of an earlier round's Bell states did not work


def _least(correlation: float, stderr: float) -> float:
    """The weakest size that a selected result allows: two errors less, but at least half."""
    return math.copysign(
        max(abs(correlation) - 2 * stderr, abs(correlation) / 2, 1e-3), correlation
    )


def _first_test(estimate: Estimate, pair: Pair) -> PairTest:
    """What to test of a pair: its correlation, or that of the slow bands that alone show it."""
    size, error, band_hz = pair.correlation, pair.correlation_stderr, None
    least, z = _least(size, error), abs(size) / max(error, 1e-9)
    if (spectra := estimate.spectra) is not None:
        place = place_of(estimate, pair.qubits)
        scores = np.nan_to_num(spectra.z[:, place])
        best = int(np.argmax(np.abs(scores)))
        if abs(scores[-1]) >= _CLEAR_Z:
            # The Bell states see the fast noise and part of the slow, which may dilute it.
            if fast := band_size(spectra, place, np.array([len(scores) - 1])):
                whole = max(least * np.sign(fast[0]), abs(fast[0]) / 2)
                least = math.copysign(min(abs(_least(*fast)), whole), scores[-1])
        elif best < len(scores) - 1 and (abs(scores[best]) > z or z < _CLEAR_Z):
            clear = np.flatnonzero(scores[:-1] * np.sign(scores[best]) >= abs(scores[best]) / 2)
            rows = np.arange(clear[0], clear[-1] + 1)
            band_hz = float(spectra.bands_hz[rows[0], 0]), float(spectra.bands_hz[rows[-1], 1])
            size, error = band_size(spectra, place, rows) or (1e-3 * np.sign(scores[best]), 1.0)
            least = math.copysign(_least(size, error), scores[best])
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
        above = _least(excess.correlation, excess.correlation_stderr)
    failed = pair.confirmation is not None and pair.confirmation.note == _DOUBTS["gates"]
    return Claim(test, abs(above), suspect, (excess or pair).confirmed is not None, failed)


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
        or replace(pair, correlation=pair.correlation + _shared(estimate, pair)[0])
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


def _shared(estimate: Estimate, excess: Pair) -> tuple[float, float]:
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


def _outcome(
    result: Result | None, least: float, z: float
) -> Literal["confirmed", "refuted", "undecided"]:
    if result is None or result.doubt:
        return "undecided"
    along = math.copysign(1, least)
    if along * result.z >= z:
        return "confirmed"
    short = abs(least) - along * result.correlation
    return "refuted" if short >= z * max(result.stderr, result.test_stderr) else "undecided"


def _judged(pair: Pair, test: PairTest, result: Result | None, z: float) -> Pair:
    """The pair with the verdict of the new shots, and their size once they decide."""
    outcome, note = _outcome(result, test.least_correlation, z), _REPEATED.get(test.repeated or "")
    cause = None if outcome == "confirmed" else pair.cause
    if result is not None and outcome == "refuted":
        cause = (
            f"It failed confirmation: new shots gave {result.correlation:+.2f} ± "
            f"{result.stderr:.2f}, where the first gave {test.first_correlation:+.2f}. "
            f"{pair.cause or ''}"
        ).strip()
        # Only a repeat has spoken, and no second mechanism can, so the pair is merely in doubt.
        outcome = "undecided" if test.repeated == "no_route" else outcome
    if test.band_hz:
        note = f"{note} Sizes hold from {test.band_hz[0]:.2g} to {test.band_hz[1]:.2g} Hz."
    if result is None:
        note = f"{note or ''} Its new circuits gave too little signal.".strip()
    elif result.doubt:
        note = _DOUBTS[result.doubt]
    known = result if result and math.isfinite(result.stderr) else None
    record = Confirmation(
        outcome,
        "repeat" if test.repeated else "bell",
        known.correlation if known else None,
        known.stderr if known else None,
        test.first_correlation,
        test.first_stderr,
        note or "",
    )
    confirmed = {"confirmed": True, "refuted": False, "undecided": None}[outcome]
    pair = replace(pair, confirmed=confirmed, confirmation=record, cause=cause)
    if result is None or confirmed is None:
        return pair
    return replace(pair, blamed=() if confirmed else pair.blamed, **result.whole._asdict())


def _judged_excess(
    estimate: Estimate, pair: Pair, test: PairTest, new: Result | None, z: float
) -> Pair:
    """The same for a pair's size above the common modes."""
    if test.band_hz:
        return pair  # a pair alone cannot show how much of its slow noise the others share
    shared, error = _shared(estimate, pair)
    first = pair.correlation, pair.correlation_stderr
    claim = dict(zip(("first_correlation", "first_stderr"), first, strict=True))
    test = test.model_copy(update={**claim, "least_correlation": _least(*first)})
    return _judged(pair, test, new and new.less(shared, error), z)


def _matrix(estimate: Estimate, changed: list[Pair]) -> Floats:
    matrix = estimate.matrix_per_us.copy()
    for pair in changed:
        j, k = (estimate.plan.column[q] for q in pair.qubits)
        kept = pair.cause is None or (estimate.dense and pair.confirmed is False)
        matrix[j, k] = matrix[k, j] = pair.value_per_us if kept else 0.0
    if not estimate.dense:
        return np.asarray(make_psd(matrix), dtype=float)
    weights, vectors = np.linalg.eigh(matrix)
    return matrix if weights[0] >= 0 else (vectors * np.maximum(weights, 0)) @ vectors.T


def _warnings(judged: list[Pair]) -> list[RunWarning]:
    def names(pairs: list[Pair]) -> str:
        ends = [f"{pair.qubits[0]}–{pair.qubits[1]}" for pair in pairs]
        return f"{plural(len(ends), 'pair')} ({some(ends, 6)})"

    by_note: dict[str, list[Pair]] = defaultdict(list)
    for pair in judged:
        if pair.confirmed is None and pair.confirmation:
            doubt = pair.confirmation.note
            by_note[doubt if doubt in _DOUBTS.values() else ""].append(pair)
    again = "`ghzsense refine RUN --confirm` tests them again, and more --shots help."
    order = "Import every shot in order, in place of the counts."
    return [
        RunWarning(
            "no_shot_order" if note == _DOUBTS["order"] else "undecided_pairs",
            f"The confirming shots leave {names(pairs)} undecided. {note}".strip(),
            order if note == _DOUBTS["order"] else again,
        )
        for note, pairs in by_note.items()
    ]


def _notes(judged: list[Pair], untested: int) -> list[str]:
    notes = []
    for text in _REPEATED.values():
        own = [p for p in judged if p.confirmation and p.confirmation.note.startswith(text)]
        if own:
            ends = some([f"{pair.qubits[0]}–{pair.qubits[1]}" for pair in own], 6)
            notes.append(f"Not tested by Bell states: {ends}. {text}")
    if untested:
        notes.append(f"No confirming round has tested {plural(untested, 'listed pair')}.")
    return notes


def confirm_pairs(estimate: Estimate, confirming: Observed) -> Estimate:
    """The estimate with each tested pair confirmed, refuted or undecided.

    The chance of confirming any false pair is at most `alpha`, and so is that of refuting any that
    is as strong as its first result allows.
    """
    plan = confirming.whole_plan
    ran = {plan.probes[circuit].setting for job in confirming.jobs for circuit in job.results}
    tests: dict[tuple[str, tuple[int, int]], list[PairTest]] = defaultdict(list)
    for test in (test for round_ in plan.rounds for test in round_.tests):
        if not ran.isdisjoint(range(*test.settings)):
            tests[test.sequence, test.qubits].append(test)
    own = {qubits: each for (name, qubits), each in tests.items() if name == estimate.sequence}
    if not own:
        return estimate
    level = estimate.alpha / len(tests)
    z = float(-ndtri(level))
    pairs = {pair.qubits: pair for pair in (*estimate.suspect_pairs, *estimate.pairs)}
    excess = {pair.qubits: pair for pair in estimate.excess_pairs}
    doubted = {pair.qubits for pair in estimate.suspect_pairs}
    judged = []
    for qubits, each in own.items():
        test, result = measure_again(estimate, confirming, each, level)
        plain = qubits in pairs and excess.get(qubits) == pairs[qubits]  # it stands above nothing
        if qubits in excess and not plain:
            excess[qubits] = _judged_excess(estimate, excess[qubits], test, result, z)
        elif (
            qubits not in pairs
            and result
            and _outcome(result, test.least_correlation, z) == "confirmed"
        ):
            # The analysis no longer lists it, as under a stricter alpha, but the new shots do.
            p_value = min(1.0, len(tests) * float(ndtr(-abs(result.z))))
            pairs[qubits] = Pair(qubits, *result.whole, p_value)
        if qubits in pairs:
            pairs[qubits] = _judged(pairs[qubits], test, result, z)
            judged.append(pairs[qubits])
            if plain:
                excess[qubits] = pairs[qubits]
            if pairs[qubits].confirmed:
                doubted.discard(qubits)
                if not estimate.common_modes and not estimate.slow_modes:
                    excess.setdefault(qubits, pairs[qubits])
            elif pairs[qubits].cause:
                doubted.add(qubits)
    listed = [pair for qubits, pair in pairs.items() if qubits not in doubted]
    # What failed to stand above the modes is in doubt too, unless the modes alone get it listed.
    failed = [pair for pair in excess.values() if pair.cause and pair.qubits not in pairs]
    changed = [pair for pair in judged if pair.confirmed or pair.qubits in doubted]
    stderr = estimate.stderr_per_us.copy()
    for pair in (pair for pair in judged if pair.confirmed is not None):
        j, k = (plan.column[q] for q in pair.qubits)
        stderr[j, k] = stderr[k, j] = pair.stderr_per_us
    return replace(
        estimate,
        pairs=strongest_first(listed),
        suspect_pairs=strongest_first([pairs[qubits] for qubits in sorted(doubted)] + failed),
        excess_pairs=strongest_first([pair for pair in excess.values() if not pair.cause]),
        matrix_per_us=_matrix(estimate, changed),
        stderr_per_us=stderr,
        warnings=(*estimate.warnings, *_warnings(judged)),
        notes=(*estimate.notes, *_notes(judged, sum(not p.confirmation for p in listed))),
    )
