"""The pair table after the confirming rounds, and what there is to say of their tests."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr

from ghzsense.analysis.decision import PairTable
from ghzsense.analysis.judgement import Judgement, judge_pairs
from ghzsense.analysis.lifetimes import QubitDecays
from ghzsense.analysis.retest import Doubt, sharpened
from ghzsense.analysis.sources import Sources
from ghzsense.arrays import Floats
from ghzsense.model.caveat import Caveat, caveat
from ghzsense.model.estimate import Confirmation
from ghzsense.model.plan import Plan
from ghzsense.reading.run import RunShots
from ghzsense.stats.correlation import pair_scale
from ghzsense.stats.measured import ZERO, Measured
from ghzsense.stats.significance import family_p_value


@dataclass(frozen=True)
class Tested:
    """What there is to say of the tests. The dictionaries go by the pair's place."""

    records: dict[int, Confirmation] = field(default_factory=dict)
    failures: dict[int, Caveat] = field(default_factory=dict)
    test_notes: dict[int, tuple[Caveat, ...]] = field(default_factory=dict)
    warnings: tuple[Caveat, ...] = ()
    notes: tuple[Caveat, ...] = ()


def _resized(table: PairTable, judged: dict[int, Judgement]) -> tuple[PairTable, Floats]:
    """The table with each decided pair's new size, and the factor on the other pairs' rates.

    The new shots also sharpen their qubits' c_jj. The other pairs keep their correlations.
    """
    j, k = np.triu_indices(len(table.diagonal.value), 1)
    decided = {i: one.result for i, one in judged.items() if one.result and one.decided}
    diagonal, correlations = table.diagonal * 1.0, table.correlations * 1.0  # copies
    for place, result in decided.items():
        own = diagonal[ends := [j[place], k[place]]]
        own = sharpened(own, result.diagonal, own)
        diagonal.value[ends], diagonal.stderr[ends] = own.value, own.stderr
    before, scale = pair_scale(table.diagonal, j, k), pair_scale(diagonal, j, k)
    factor = np.where(before.known, scale.value / before.value, 1)
    rates = table.rates * factor
    for place, result in decided.items():
        rho = result.whole
        rate = (rho + Measured(0.0, rho.value / scale.z[place])) * scale.value[place]
        correlations.value[place], correlations.stderr[place] = rho.value, rho.stderr
        rates.value[place], rates.stderr[place] = rate.value, rate.stderr
    return replace(table, diagonal=diagonal, rates=rates, correlations=correlations), factor


def _updated(
    table: PairTable, sources: Sources, judged: dict[int, Judgement], tests: int
) -> tuple[PairTable, Sources]:
    """The table and the excess in which each pair has the size and status that its test gives."""
    table, factor = _resized(table, judged)
    scale = pair_scale(table.diagonal, *np.triu_indices(len(table.diagonal.value), 1)).value
    excess = {i: (size * factor[i], p) for i, (size, p) in (sources.excess or {}).items()}
    listed, suspect, by_zz = table.listed.copy(), table.suspect.copy(), table.by_zz.copy()
    p_values = table.p_values.copy()
    for place, one in judged.items():
        if one.passed is False:
            listed[place], suspect[place] = False, True
            p_values[place] = min(p_values[place], excess.pop(place, (ZERO, 1.0))[1])
        elif one.passed and one.result:
            if listed[place] or place not in excess:
                if p_values[place] > table.alpha:  # only the new shots show it
                    p_values[place] = min(1.0, 2 * tests * float(ndtr(-abs(one.result.z))))
                listed[place], suspect[place], by_zz[place] = True, False, False
            above = table.rates[place] - one.shared * scale[place]
            p_value = excess[place][1] if place in excess else float(family_p_value(above.z, tests))
            if p_value <= table.alpha:
                excess[place] = above, p_value
    # A confirmed pair is a result, however weak the first shots were.
    found = table.verdict == "no_data" and listed.any() and table.entries.wait_us
    table = replace(table, listed=listed, suspect=suspect, by_zz=by_zz, p_values=p_values)
    table = replace(table, verdict="ok" if found else table.verdict)
    return table, sources if sources.excess is None else replace(sources, excess=excess)


def _record(one: Judgement) -> Confirmation:
    new = one.result.tested if one.result and one.result.tested.stderr < 1e6 else None
    return Confirmation(
        ("confirmed" if one.passed else "refuted") if one.decided else "undecided",
        "repeat" if one.test.repeated else "bell",
        float(new.value) if new else None,
        float(new.stderr) if new else None,
        one.test.first_correlation,
        one.test.first_stderr,
    )


def _test_notes(one: Judgement) -> tuple[Caveat, ...]:
    if one.doubt:
        return (caveat(f"{one.doubt}_in_doubt"),)
    notes = [caveat("repeated", reason=one.test.repeated)] * bool(one.test.repeated)
    notes += [caveat("tested_band", band_hz=one.test.band_hz)] * bool(one.test.band_hz)
    return (*notes, *[caveat("no_new_signal")] * (one.result is None))


def _summary(judged: dict[int, Judgement], table: PairTable, untested: int) -> Tested:
    undecided: dict[Doubt | None, list[tuple[int, int]]] = defaultdict(list)
    repeated: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for one in judged.values():
        if one.passed is None:
            undecided[one.doubt].append(one.test.qubits)
        if one.test.repeated:
            repeated[one.test.repeated].append(one.test.qubits)
    warnings = [caveat("undecided_pairs", doubt=d, pairs=own) for d, own in undecided.items()]
    changed = {
        one.test.qubits: Measured.stack([table.correlations[place], one.result.whole])
        for place, one in judged.items()
        if one.result and one.changed and one.passed is not False
    }
    warnings += [caveat("confirmation_disagrees", histories=changed)] * bool(changed)
    notes = [caveat("not_by_bell_states", reason=r, pairs=pairs) for r, pairs in repeated.items()]
    records = {place: _record(one) for place, one in judged.items()}
    return Tested(
        records,
        {
            place: caveat(
                "failed_confirmation", record=records[place], shared=one.shared.value * one.above
            )
            for place, one in judged.items()
            if one.passed is False
        },
        {place: _test_notes(one) for place, one in judged.items()},
        tuple(warnings),
        (*notes, *[caveat("untested_pairs", count=untested)] * bool(untested)),
    )


def confirm_pairs(
    run: RunShots, plan: Plan, table: PairTable, sources: Sources, decays: QubitDecays
) -> tuple[PairTable, Sources, Tested]:
    """Confirm or refute each tested pair of the plan's first sequence, or leave it undecided.

    A pair keeps the p-value that got it listed.
    """
    judged, tests = judge_pairs(run, plan, table, sources, decays)
    if not judged:
        return table, sources, Tested()
    # With a mode, only what stands above it is worth a test.
    has_mode = sources.modes or sources.slow_modes
    worth = set(sources.excess or ()) if has_mode else set(np.flatnonzero(table.listed).tolist())
    tested = _summary(judged, table, len(worth - judged.keys()))
    return *_updated(table, sources, judged, tests), tested
