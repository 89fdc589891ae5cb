"""What the confirming rounds' shots decide of each tested pair. See docs/confirming.md."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ghzsense.analysis.claims import least_size
from ghzsense.analysis.decision import PairTable
from ghzsense.analysis.lifetimes import QubitDecays
from ghzsense.analysis.retest import Doubt, Retest, measure_again, place_of, pool_retests
from ghzsense.analysis.sources import Sources
from ghzsense.estimators.decays.qubits import exponents_of
from ghzsense.model.plan import PairTest, Plan
from ghzsense.reading.run import RunShots
from ghzsense.stats.measured import ZERO, Measured, errors_apart

# Selection lifts a first size by an error or two, so only a far larger gap means a change.
_CHANGED = 5.0  # standard errors


class Judgement(NamedTuple):
    """One pair's latest test, and what all the rounds that tested the same thing found.

    Attributes:
        shared: The correlation that modes and distance give the pair.
        above: Whether the test is against that, and not against zero.
        changed: Whether the new size clearly differs from that of the other shots.
    """

    test: PairTest
    result: Retest | None
    doubt: Doubt | None
    shared: Measured = ZERO
    above: bool = False
    passed: bool | None = None
    changed: bool = False

    @property
    def decided(self) -> bool:
        """A failed repeat only puts a pair in doubt where no second mechanism can ever speak."""
        return self.passed or (self.passed is False and self.test.repeated != "no_route")


def _measured(
    run: RunShots, tests: list[PairTest], table: PairTable, decays: QubitDecays
) -> dict[int, Judgement]:
    layouts: dict[tuple[int, int], list[PairTest]] = defaultdict(list)
    for test in tests:
        layouts[test.settings].append(test)
    rounds: dict[int, list[Judgement]] = defaultdict(list)
    exponents = exponents_of(run.plan.qubits, decays.curves)
    for own in layouts.values():
        results = measure_again(run, own, table.entries, exponents)
        for test, found in zip(own, results, strict=True):
            rounds[place_of(run.plan, test.qubits)].append(Judgement(test, *found))
    judged = {}
    for place, each in rounds.items():
        same = [one for one in each if one.test.band_hz == each[-1].test.band_hz]
        sound = [one.result for one in same if one.result and not one.doubt]
        judged[place] = Judgement(each[-1].test, pool_retests(sound), None) if sound else each[-1]
    return judged


def _shared(plan: Plan, table: PairTable, sources: Sources, qubits: tuple[int, int]) -> Measured:
    place, (j, k) = place_of(plan, qubits), (plan.column[q] for q in qubits)
    if sources.excess is None or not table.rates.known[place]:
        return ZERO
    value = sources.correlations(len(plan.qubits))[j, k]
    if place in sources.excess:  # as fitted to all the other pairs
        value = table.rates.value[place] - sources.excess[place][0].value
        value /= table.entries.scale.value[place]
    # Each loading comes from all pairs of its qubit, and each distance has a pair for each qubit.
    squares = [np.square(mode.loadings) for mode in sources.modes]
    part = sum((each[j] + each[k]) / each.sum() for each in squares) + 1 / len(plan.qubits)
    return Measured(value, table.correlations.stderr[place] * part**0.5)


def _passes(one: Judgement, first: Measured | None, level: float) -> bool | None:
    """Whether the new shots confirm the pair, or refute the least that is claimed of it.

    `first` is the pair's size in the other shots, if they list it.
    """
    if one.result is None or one.doubt:
        return None
    test, new, z, least = one.test, one.result.tested, one.result.z, one.test.least_correlation
    if test.either_sign and first:  # the user named it, and later shots have listed it
        least = least_size(first.value, first.stderr)
    if one.above:
        least = least_size(test.first_correlation - one.shared.value, test.first_stderr)
        new = new - one.shared
        z = new.z
    along = math.copysign(1, z if test.either_sign else least)
    needed = -ndtri(level / (1 + test.either_sign))
    if along * z >= needed:
        return True
    # If the qubits' own decays came out too fast, a true pair would come out too weak.
    claim = Measured(along * abs(least), abs(least) * one.result.scale_error)
    return False if along * new.value < abs(least) and errors_apart(new, claim) >= needed else None


def judge_pairs(
    run: RunShots, plan: Plan, table: PairTable, sources: Sources, decays: QubitDecays
) -> tuple[dict[int, Judgement], int]:
    """The judgement of each tested pair by its place, and the number of tests in all sequences.

    The chance of confirming any false pair is about `alpha`, and so is that of refuting any that
    is as strong as its first result allows. A test decides nothing if shots that came after it
    contradict it.
    """
    last_job = {each.probe.setting: each.job for each in run.circuits}
    tests = [t for r in plan.rounds for t in r.tests if last_job.keys() & range(*t.settings)]
    count = len({(test.sequence, test.qubits) for test in tests})
    judged = _measured(run, [t for t in tests if t.sequence == plan.sequence], table, decays)
    mains = {p.setting for r in plan.rounds if r.purpose == "main" for p in r.probes}
    last_main = max((last_job[setting] for setting in mains & last_job.keys()), default=0)
    for place, one in judged.items():
        first, in_excess = table.correlations[place], place in (sources.excess or ())
        # A pair alone cannot show how much of its slow noise the others share.
        above = in_excess and not one.test.band_hz
        one = one._replace(shared=_shared(plan, table, sources, one.test.qubits), above=above)
        passed = _passes(one, first if table.listed[place] else None, table.alpha / count)
        changed = False
        if one.result and passed is not None and first.known:
            # Without what disagreement among the other shots has added to their error.
            stated = table.entries.test.stderr[place] / table.entries.scale.value[place]
            stated = first.stderr if table.spectra else min(first.stderr, 2 * stated)
            changed = errors_apart(Measured(first.value, stated), one.result.whole) > _CHANGED
        if changed and last_main > max(last_job.get(i, 0) for i in range(*one.test.settings)):
            passed = None
        judged[place] = one._replace(passed=passed, changed=bool(changed))
    return judged, count
