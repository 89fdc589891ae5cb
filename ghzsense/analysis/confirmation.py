"""Judging the pairs by the shots of the confirming rounds alone. See docs/confirming.md."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from ghzsense.analysis.assemble import strongest_first
from ghzsense.analysis.claims import FAILED, GATES_IN_DOUBT, is_settled, least_size, shared_part
from ghzsense.analysis.retest import Result, measure_again
from ghzsense.arrays import Floats
from ghzsense.fitting.observed import Observed
from ghzsense.model.estimate import Confirmation, Estimate, Pair
from ghzsense.model.plan import PairTest
from ghzsense.model.warning import RunWarning
from ghzsense.stats.psd import make_psd, nearest_psd
from ghzsense.wording import plural, some

_REPEATED = {
    "no_route": "No working couplers join the two, so the first probe was repeated on them alone.",
    "low_contrast": "Bell states keep too little contrast here, so the first probe was repeated on "
    "the two alone.",
    "slow": "Bell states cannot tell such slow noise from independent drift, so the first probe "
    "was repeated on the two alone.",
}
_DOUBTS = {
    "gates": GATES_IN_DOUBT,
    "order": "The counts lack the order of the shots, so drift could explain any result.",
}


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
            f"{FAILED}: new shots gave {result.correlation:+.2f} ± "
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
    shared, error = shared_part(estimate, pair)
    first = pair.correlation, pair.correlation_stderr
    claim = dict(zip(("first_correlation", "first_stderr"), first, strict=True))
    test = test.model_copy(update={**claim, "least_correlation": least_size(*first)})
    return _judged(pair, test, new and new.less(shared, error), z)


def _matrix(estimate: Estimate, changed: list[Pair]) -> Floats:
    matrix = estimate.matrix_per_us.copy()
    for pair in changed:
        j, k = (estimate.plan.column[q] for q in pair.qubits)
        kept = pair.cause is None or (estimate.dense and pair.confirmed is False)
        matrix[j, k] = matrix[k, j] = pair.value_per_us if kept else 0.0
    return nearest_psd(matrix) if estimate.dense else np.asarray(make_psd(matrix), dtype=float)


def _warnings(judged: list[Pair]) -> list[RunWarning]:
    def names(pairs: list[Pair]) -> str:
        ends = [f"{pair.qubits[0]}–{pair.qubits[1]}" for pair in pairs]
        return f"{plural(len(ends), 'pair')} ({some(ends, 6)})"

    by_note: dict[str, list[Pair]] = defaultdict(list)
    for pair in judged:
        if pair.confirmation and not is_settled(pair):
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


def _tests_run(confirming: Observed) -> dict[tuple[str, tuple[int, int]], list[PairTest]]:
    """The tests that have any shots, by sequence and pair."""
    plan, tests = confirming.whole_plan, defaultdict(list)
    ran = {plan.probes[circuit].setting for job in confirming.jobs for circuit in job.results}
    for test in (test for round_ in plan.rounds for test in round_.tests):
        if not ran.isdisjoint(range(*test.settings)):
            tests[test.sequence, test.qubits].append(test)
    return tests


def confirm_pairs(estimate: Estimate, confirming: Observed) -> Estimate:
    """The estimate with each tested pair confirmed, refuted or undecided.

    The chance of confirming any false pair is about `alpha`, and so is that of refuting any that
    is as strong as its first result allows. A pair keeps the p-value that got it listed.
    """
    plan, tests = confirming.whole_plan, _tests_run(confirming)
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
