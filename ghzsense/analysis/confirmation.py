"""Judging the pairs by the shots of the confirming rounds alone. See docs/confirming.md."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ghzsense.analysis.claims import least_size
from ghzsense.analysis.decision import PairTable
from ghzsense.analysis.lifetimes import QubitDecays
from ghzsense.analysis.retest import Doubt, Retest, measure_again, place_of, pool_retests, sharpened
from ghzsense.analysis.sources import Sources
from ghzsense.estimators.decays.qubits import exponents_of
from ghzsense.model.caveat import Caveat, caveat
from ghzsense.model.estimate import Confirmation
from ghzsense.model.plan import PairTest, Plan
from ghzsense.reading.run import RunShots
from ghzsense.stats.correlation import pair_scale
from ghzsense.stats.measured import ZERO, Measured, errors_apart


class _Judgement(NamedTuple):
    """One pair's latest test, and what all the rounds that tested the same thing found."""

    test: PairTest
    result: Retest | None
    doubt: Doubt | None
    shared: Measured = ZERO  # the correlation that modes and distance give it, if it stood above
    passed: bool | None = None

    @property
    def decided(self) -> bool:
        """A failed repeat only puts a pair in doubt where no second mechanism can ever speak."""
        return self.passed or (self.passed is False and self.test.repeated != "no_route")


@dataclass(frozen=True)
class Tested:
    """What there is to say of the tests. The dictionaries go by the pair's place."""

    records: dict[int, Confirmation] = field(default_factory=dict)
    failures: dict[int, Caveat] = field(default_factory=dict)
    test_notes: dict[int, tuple[Caveat, ...]] = field(default_factory=dict)
    warnings: tuple[Caveat, ...] = ()
    notes: tuple[Caveat, ...] = ()


def _measured(
    run: RunShots, tests: list[PairTest], table: PairTable, decays: QubitDecays
) -> dict[int, _Judgement]:
    layouts: dict[tuple[int, int], list[PairTest]] = defaultdict(list)
    for test in tests:
        layouts[test.settings].append(test)
    rounds: dict[int, list[_Judgement]] = defaultdict(list)
    exponents = exponents_of(run.plan.qubits, decays.curves)
    for own in layouts.values():
        results = measure_again(run, own, table.entries, exponents)
        for test, found in zip(own, results, strict=True):
            rounds[place_of(run.plan, test.qubits)].append(_Judgement(test, *found))
    judged = {}
    for place, each in rounds.items():
        same = [one for one in each if one.test.band_hz == each[-1].test.band_hz]
        sound = [one.result for one in same if one.result and not one.doubt]
        judged[place] = _Judgement(each[-1].test, pool_retests(sound), None) if sound else each[-1]
    return judged


def _shared(plan: Plan, table: PairTable, sources: Sources, qubits: tuple[int, int]) -> Measured:
    """The correlation that common modes and distance alone give a pair that stands above them."""
    place = place_of(plan, qubits)
    if not sources.excess or place not in sources.excess:
        return ZERO
    above, scale = sources.excess[place][0], table.entries.scale.value[place]
    # Each loading comes from all pairs of its qubit, and each distance has a pair for each qubit.
    squares, own = [np.square(m.loadings) for m in sources.modes], [plan.column[q] for q in qubits]
    part = sum(each[own].sum() / each.sum() for each in squares) + 1 / len(plan.qubits)
    return Measured(table.rates.value[place] - above.value, above.stderr * part**0.5) * (1 / scale)


def _passes(one: _Judgement, level: float, *, claimed: bool) -> bool | None:
    """Whether the new shots confirm the pair, or refute the least that was claimed of it."""
    if one.result is None or one.doubt:
        return None
    test, new, z, least = one.test, one.result.tested, one.result.z, one.test.least_correlation
    if one.shared.stderr and not test.band_hz:  # a pair alone cannot show what others share
        least = least_size(test.first_correlation - one.shared.value, test.first_stderr)
        new = new - one.shared
        z = new.z
    # A pair that the first shots did not list may have either sign.
    along, needed = math.copysign(1, least if claimed else z), -ndtri(level / (2 - claimed))
    if along * z >= needed:
        return True
    # If the qubits' own decays came out too fast, a true pair would come out too weak.
    claim = Measured(along * abs(least), abs(least) * one.result.scale_error)
    return False if along * new.value < abs(least) and errors_apart(new, claim) >= needed else None


def _updated(
    plan: Plan, table: PairTable, sources: Sources, judged: dict[int, _Judgement], tests: int
) -> tuple[PairTable, Sources]:
    """The table in which each decided pair has the size and the status that the new shots give."""
    j, k = np.triu_indices(len(plan.qubits), 1)
    diagonal, rates, correlations = (
        table.diagonal * 1.0,
        table.rates * 1.0,
        table.correlations * 1.0,
    )
    decided = {i: one.result for i, one in judged.items() if one.result and one.decided}
    for place, result in decided.items():
        ends = [j[place], k[place]]
        sharper = sharpened(diagonal[ends], result.diagonal, diagonal[ends])
        diagonal.value[ends], diagonal.stderr[ends] = sharper.value, sharper.stderr
    scale = pair_scale(diagonal, j, k)
    # The pairs that were not decided keep their correlations.
    factor = np.where(table.diagonal.known[j] & table.diagonal.known[k], scale.value, 1)
    factor /= np.where(factor != 1, pair_scale(table.diagonal, j, k).value, 1)
    rates = rates * factor
    excess = {i: (size * factor[i], p) for i, (size, p) in (sources.excess or {}).items()}
    for place, result in decided.items():
        correlations.value[place], correlations.stderr[place] = (
            result.whole.value,
            result.whole.stderr,
        )
        size = (result.whole + Measured(0.0, result.whole.value / scale.z[place])) * scale.value[
            place
        ]
        rates.value[place], rates.stderr[place] = size.value, size.stderr
        if place in excess:
            excess[place] = size - judged[place].shared * scale.value[place], excess[place][1]
    listed, suspect, by_zz = table.listed.copy(), table.suspect.copy(), table.by_zz.copy()
    p_values = table.p_values.copy()
    for place, one in judged.items():
        if one.passed is False:
            listed[place], suspect[place] = False, True
            p_values[place] = min(p_values[place], excess.pop(place, (ZERO, 1.0))[1])
        elif one.passed and one.result and (listed[place] or place not in excess):
            if p_values[place] > table.alpha:  # only the new shots show it
                p_values[place] = min(1.0, 2 * tests * float(ndtr(-abs(one.result.z))))
            listed[place], suspect[place], by_zz[place] = True, False, False
    table = replace(table, listed=listed, suspect=suspect, by_zz=by_zz, p_values=p_values)
    table = replace(table, diagonal=diagonal, rates=rates, correlations=correlations)
    return table, sources if sources.excess is None else replace(sources, excess=excess)


def _record(one: _Judgement) -> Confirmation:
    new = one.result.tested if one.result and one.result.tested.stderr < 1e6 else None
    return Confirmation(
        ("confirmed" if one.passed else "refuted") if one.decided else "undecided",
        "repeat" if one.test.repeated else "bell",
        float(new.value) if new else None,
        float(new.stderr) if new else None,
        one.test.first_correlation,
        one.test.first_stderr,
    )


def _test_notes(one: _Judgement) -> tuple[Caveat, ...]:
    if one.doubt:
        return (caveat(f"{one.doubt}_in_doubt"),)
    notes = [caveat("repeated", reason=one.test.repeated)] * bool(one.test.repeated)
    notes += [caveat("tested_band", band_hz=one.test.band_hz)] * bool(one.test.band_hz)
    return (*notes, *[caveat("no_new_signal")] * (one.result is None))


def _summary(judged: dict[int, _Judgement], untested: int) -> Tested:
    undecided: dict[Doubt | None, list[tuple[int, int]]] = defaultdict(list)
    repeated: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for one in judged.values():
        if one.passed is None:
            undecided[one.doubt].append(one.test.qubits)
        if one.test.repeated:
            repeated[one.test.repeated].append(one.test.qubits)
    notes = [caveat("not_by_bell_states", reason=r, pairs=pairs) for r, pairs in repeated.items()]
    records = {place: _record(one) for place, one in judged.items()}
    return Tested(
        records,
        {
            place: caveat("failed_confirmation", record=records[place], shared=one.shared.value)
            for place, one in judged.items()
            if one.passed is False
        },
        {place: _test_notes(one) for place, one in judged.items()},
        tuple(
            caveat("undecided_pairs", doubt=doubt, pairs=own) for doubt, own in undecided.items()
        ),
        (*notes, *[caveat("untested_pairs", count=untested)] * bool(untested)),
    )


def confirm_pairs(
    run: RunShots, plan: Plan, table: PairTable, sources: Sources, decays: QubitDecays
) -> tuple[PairTable, Sources, Tested]:
    """Confirm or refute each tested pair of the plan's first sequence, or leave it undecided.

    The chance of confirming any false pair is about `alpha`, and so is that of refuting any that
    is as strong as its first result allows. A pair keeps the p-value that got it listed.
    """
    ran = {each.probe.setting for each in run.circuits}
    tests = [t for r in plan.rounds for t in r.tests if not ran.isdisjoint(range(*t.settings))]
    if not (own := [test for test in tests if test.sequence == plan.sequence]):
        return table, sources, Tested()
    count, judged = len({(test.sequence, test.qubits) for test in tests}), {}
    for place, one in _measured(run, own, table, decays).items():
        one = one._replace(shared=_shared(plan, table, sources, one.test.qubits))
        claimed = table.listed[place] or table.suspect[place] or place in (sources.excess or ())
        judged[place] = one._replace(
            passed=_passes(one, table.alpha / count, claimed=bool(claimed))
        )
    # With a mode, only what stands above it is worth a test.
    has_mode = sources.modes or sources.slow_modes
    worth = set(sources.excess or ()) if has_mode else set(np.flatnonzero(table.listed).tolist())
    return *_updated(plan, table, sources, judged, count), _summary(
        judged, len(worth - set(judged))
    )
