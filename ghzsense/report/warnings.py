"""The words for every warning of an analysis. A function here has the name of its caveat."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ghzsense.designs.registry import SCALABLE_DESIGN
from ghzsense.model.caveat import Caveat
from ghzsense.model.plan import Plan
from ghzsense.model.warning import RunWarning
from ghzsense.report.notes import DOUBTS, name_pairs
from ghzsense.stats.measured import Measured
from ghzsense.wording import format_qubits, plural, quoted, some

Pairs = Sequence[tuple[int, int]]
Wording = Callable[..., RunWarning | list[RunWarning]]

_MOST_LISTED = 5
_BETTER_WAIT = "`ghzsense refine RUN` adds a round with a better wait."
_SAVE_ORDER = (
    "Save every shot in order and import that instead: the vendor's own result file, "
    'get_bitstrings() in place of get_counts(), or {"ID": ["0101", ...]}.'
)
_EITHER_ORDER = (
    "So only noise that changes from shot to shot is tested and sized, which holds in any order. "
    "Those shots give no bands and no lines."
)
_IMPORT_AGAIN = "withdraw the batch and import it again with"
_SPOILT = {
    "stuck": "one outcome repeats for far longer than chance allows, as in a record that was "
    "padded, so {size:,} shots are left out",
    "copied": "the same shots come round again, so {size:,} copies are left out",
    "multiplied": "every count is a multiple of {size}, so each was divided by that",
    "random": "about {size:.0%} of the shots have random bits even on qubits at rest. Those cannot "
    "be taken out, and they make every correlation too large",
}

_WORDINGS: dict[str, Wording] = {}
# The warnings whose text is always the same.
_FIXED = {
    "t2_sweep_only": RunWarning(
        "t2_sweep_only",
        "This run is a T2 sweep so far, which measures no pairs.",
        "`ghzsense refine RUN` adds the main round.",
    ),
    "no_decay": RunWarning(
        "no_decay",
        "Next to nothing decayed, even at the longest wait. Most likely the waits never ran: a "
        "transpiler, Amazon Braket and a noiseless simulator all drop them.",
        "Check that before you spend more shots.",
    ),
    "weak_data": RunWarning(
        "weak_data",
        "The data are too weak to show even a perfect correlation on most pairs.",
        "Add shots with `ghzsense refine RUN --detect 0.3`, or plan with fewer qubits or "
        f"--design {SCALABLE_DESIGN}.",
    ),
    "no_pair_measured": RunWarning(
        "unmeasured_pairs",
        "No pair is measured: the circuits for pairs are missing or gave no signal.",
    ),
    "no_signal_after_wait": RunWarning(
        "poor_wait",
        "Most states show no signal after the wait: it is too long, or the shots are too few.",
        _BETTER_WAIT,
    ),
    "bell_contrast_lost": RunWarning(
        "contrast_lost",
        "Contrast is lost: a typical Bell state keeps under a fifth of its signal.",
        "Choose qubits that lie closer, or use --design parallel, whose circuits are shallow.",
    ),
    "most_pairs_listed": RunWarning(
        "not_sparse",
        "The noise is not sparse: most pairs are correlated, as by a field that the qubits share. "
        "The settings are enough to measure each pair, so the list stands.",
    ),
    "no_zz_guard": RunWarning(
        "no_zz_guard",
        "Some of these shots come without the circuits that check for ZZ: those are missing, "
        "or the round was planned before ghzsense had them. ZZ that the profile does not declare "
        "can then look like a correlated pair.",
        "Test any pair with `ghzsense refine RUN --confirm`.",
    ),
    "no_zz_counts": RunWarning(
        "zz_unmeasured", "No ZZ is measured: its circuits have no counts yet."
    ),
    "mode_without_order": RunWarning(
        "no_shot_order",
        "This Ramsey run could not follow each qubit's frequency in time, so qubits that drift "
        "independently cannot be told from a common mode.",
        "Use the parallel design, and save every shot in order.",
    ),
    "unknown_order": RunWarning(
        "unknown_order",
        "Neither the source nor the shots tell whether the circuits took turns or ran one after "
        f"another. {_EITHER_ORDER}",
        f"If you know, {_IMPORT_AGAIN} --order interleaved or --order sequential.",
    ),
    "unknown_couplers": RunWarning(
        "unknown_couplers",
        "Qubits that are coupled by ZZ, to each other or to a common neighbour, mimic correlated "
        "pairs in a simultaneous Ramsey sweep.",
        "Give the chip with --device, and such pairs are listed as suspect.",
    ),
    "assumed_signs": RunWarning(
        "assumed_signs",
        "One quadrature cannot tell the sign of a detuning, so all were taken to share one sign. "
        "Where that is wrong for a qubit, its correlations have the wrong sign.",
        "Name the qubits of the other sign with --negative, or confirm with --negative none.",
    ),
    "sweep_without_order": RunWarning(
        "no_shot_order",
        "Counts do not say in which order the shots ran. The errors allow for drift from wait to "
        "wait, but if the waits took turns, qubits that drift independently can look correlated.",
        "Give one row for each shot, in the order in which they ran.",
    ),
    "weak_sweep": RunWarning(
        "weak_data",
        "The data are too weak to show even a perfect correlation on most pairs.",
        "Take more shots, at waits up to about T2*.",
    ),
    "one_simulated": RunWarning("one_simulated", "Simulated runs are compared with measured ones."),
    "same_shots": RunWarning("same_shots", "Two runs hold the very same shots."),
    "runs_reordered": RunWarning(
        "runs_reordered",
        "The runs were not given in the order of their dates. They are compared, and counted, in "
        "that order.",
    ),
    "change_without_order": RunWarning(
        "no_shot_order",
        "Ramsey counts without an order cannot tell drift within a run from a change.",
        "Save every shot in order.",
    ),
}


def word_warnings(caveats: Iterable[Caveat]) -> tuple[RunWarning, ...]:
    """The caveats in words."""
    found: list[RunWarning] = []
    for name, facts in caveats:
        worded = _FIXED[name] if name in _FIXED else _WORDINGS[name](**facts)
        found += worded if isinstance(worded, list) else [worded]
    return tuple(found)


def _words(function: Wording) -> Wording:
    _WORDINGS[function.__name__.removeprefix("_")] = function
    return function


# The shots


@_words
def _import_doubt(doubts: list[str]) -> list[RunWarning]:
    more = len(doubts) - _MOST_LISTED
    doubts = doubts[:_MOST_LISTED] + [f"The imports raised {more} more such doubts."] * (more > 0)
    return [RunWarning("import_doubt", doubt) for doubt in doubts]


@_words
def _spoilt_shots(faults: list[dict[str, Any]]) -> list[RunWarning]:
    warnings = []
    for kind in dict.fromkeys(fault["fault"] for fault in faults):
        own = [fault for fault in faults if fault["fault"] == kind]
        sources = some(list(dict.fromkeys(quoted(fault["source"]) for fault in own)))
        circuits = sorted(set().union(*(fault["circuits"] for fault in own)))
        size = (sum if kind in ("stuck", "copied") else max)(fault["size"] for fault in own)
        message = (
            f"Shots are spoilt in {plural(len(circuits), 'circuit')} ({some(circuits)}) of "
            f"{sources}: {_SPOILT[kind].format(size=size)}."
        )
        remedy = "Check how these shots were taken and saved, and use the chip's own results."
        warnings.append(RunWarning("spoilt_shots", message, remedy))
    return warnings


@_words
def _missing_circuits(missing: tuple[str, ...], plan: Plan) -> RunWarning:
    return RunWarning(
        "missing_circuits",
        f"No counts yet for {len(missing):,} of {plural(len(plan.probes), 'circuit')} "
        f"({some(missing)}). The result uses the rest;",
        f"`ghzsense export RUN --format {plan.device.export_format} --missing` writes them.",
    )


@_words
def _wrong_order(stated: str, shown: str | None) -> RunWarning:
    start = f"The shots were said to be {stated}, but the qubits' drift shows that they"
    if shown is None:
        message = f"{start} took turns, but not job by job, as when a job runs in chunks."
        remedy = "Import the vendor's own result file, which has the chunks' times."
        return RunWarning("wrong_order", f"{message} {_EITHER_ORDER}", remedy)
    return RunWarning(
        "wrong_order",
        f"{start} were {shown}. They are analysed as {shown}.",
        f"If that is right, {_IMPORT_AGAIN} --order {shown}.",
    )


@_words
def _strong_line(qubits: set[int]) -> RunWarning:
    return RunWarning(
        "strong_line",
        f"A line swings the phases of these qubits too far for the wait: {format_qubits(qubits)}. "
        "Only their strongest line is listed. Its size may be wrong, it may be a multiple of the "
        "true frequency, and it may be the cause of any pair or mode among them.",
        "Plan again with a shorter t2_star_us in the profile, which shortens the wait.",
    )


@_words
def _pairs_without_order(pairs: Pairs) -> RunWarning:
    return RunWarning(
        "no_shot_order",
        "These Ramsey counts do not say in which order the shots ran, so qubits that drift "
        "independently cannot be told from qubits that share noise. That could explain "
        f"{name_pairs(pairs, 3)}, whose errors count only shot noise.",
        _SAVE_ORDER,
    )


def _named_histories(histories: Mapping[tuple[int, int], Measured], joint: str) -> str:
    names = [
        f"qubits {j} and {k} ("
        + joint.join(f"{v:+.2f} ± {e:.2f}" for v, e in zip(own.value, own.stderr, strict=True))
        + ")"
        for (j, k), own in histories.items()
    ]
    return f"{plural(len(names), 'pair')}: {some(names, 6)}"


@_words
def _confirmation_disagrees(histories: Mapping[tuple[int, int], Measured]) -> RunWarning:
    return RunWarning(
        "batches_disagree",
        "The other shots and the confirming round disagree on the correlation of "
        f"{_named_histories(histories, ' against ')}. The chip changed between them.",
        "`ghzsense refine RUN --confirm` measures it again.",
    )


@_words
def _batches_disagree(histories: Mapping[tuple[int, int], Measured]) -> RunWarning:
    return RunWarning(
        "batches_disagree",
        "The batches or rounds disagree on the correlation of "
        f"{_named_histories(histories, ', then ')}. The chip changed between them, so the pooled "
        "value is only their mean, and its error is widened.",
        "Analyse them apart: `ghzsense batches RUN` lists the batches, and --withdraw sets one "
        "aside.",
    )


# The qubits and gates


@_words
def _dead_qubits(qubits: set[int]) -> RunWarning:
    return RunWarning(
        "dead_qubits",
        f"Dead qubits: {format_qubits(qubits)}. They show no contrast even without a wait, so "
        "their pairs are unknown, and they spoil other circuits.",
        "Recalibrate them, or plan a new run without them.",
    )


@_words
def _failed_gate(states: set[object], qubits: set[int]) -> RunWarning:
    return RunWarning(
        "failed_gate",
        f"The analysis leaves out {plural(len(states), 'state')} in which the gates did not reach "
        f"these qubits: {format_qubits(qubits)}. A coupler on the way to them has probably failed.",
        "Mark it dead in the profile, and plan a new run.",
    )


@_words
def _t2_bound(qubits: set[int], too_soon: bool, planned: bool) -> RunWarning:
    cause = "by the shortest wait" if too_soon else "too little to measure"
    return RunWarning(
        "t2_bound",
        f"T2 is only a bound for these qubits, which had decayed {cause}: {format_qubits(qubits)}.",
        "`ghzsense refine RUN` adds a round with better waits."
        if planned
        else "Sweep to longer waits.",
    )


@_words
def _not_exponential(qubits: set[int], exponent: float, wait_us: float | None) -> RunWarning:
    return RunWarning(
        "not_exponential",
        f"The decay of qubits {format_qubits(qubits)} is not exponential: it goes as "
        f"exp(−(t/T2)^{exponent:.1f}), so the noise is not white.",
        f"The matrix holds at a wait of {wait_us:.3g} µs; quote it so." if wait_us else "",
    )


@_words
def _ghz_contrast_lost(typical: float, lost: int, of: int) -> RunWarning:
    return RunWarning(
        "contrast_lost",
        f"Contrast is lost: a typical GHZ state keeps {max(typical, 0):.0%} without any wait, and "
        f"{lost} of {of} show none and are left out.",
        "Choose fewer or better qubits, give more shots, or use --design parallel, whose circuits "
        "are shallow.",
    )


@_words
def _warm_starts(qubits: set[int], pairs: Pairs, lost: float) -> RunWarning:
    return RunWarning(
        "warm_starts",
        f"The states pass through qubits {format_qubits(qubits)}, which are not measured or read "
        f"too poorly to show when they start in |1⟩. That may shrink {name_pairs(pairs, 3)} by up "
        f"to {lost:.0%}.",
        "Add those qubits to --qubits, or use --design parallel.",
    )


@_words
def _no_fringe(qubits: set[int]) -> RunWarning:
    return RunWarning(
        "no_fringe",
        f"These qubits show no clear fringe, so their pairs are unknown: {format_qubits(qubits)}.",
        "Check that they were driven, and that the waits sample each period several times.",
    )


@_words
def _slow_fringe(qubits: set[int]) -> RunWarning:
    return RunWarning(
        "slow_fringe",
        "These qubits turn by less than half a period before they decay, so their pairs are "
        f"unknown and their T2* is uncertain: {format_qubits(qubits)}.",
        "Detune them, or repeat each wait with the last pulse's phase at 90°.",
    )


# The waits


@_words
def _poor_wait(what: str, decay: float) -> RunWarning:
    found = (
        f"too short: Γt is {max(decay, 0):.2f}"
        if decay < 1
        else f"too long: Γt is {decay:.1f} or more"
    )
    message = (
        f"The wait is {found} for a typical {what}, where 0.8 is best, so the shots tell little."
    )
    return RunWarning("poor_wait", message, _BETTER_WAIT)


@_words
def _pair_bound(pairs: Pairs) -> RunWarning:
    return RunWarning(
        "pair_bound",
        f"The noise of {name_pairs(pairs)} is so strong that a coherence was lost in the wait. The "
        "correlation is certain, but its size is only a lower bound.",
        _BETTER_WAIT,
    )


@_words
def _round_unused(rounds: list[int], wait_us: float) -> RunWarning:
    return RunWarning(
        "round_unused",
        f"The pairs do not use round {', '.join(str(number + 1) for number in rounds)}: its wait "
        f"differs from {wait_us:.3g} µs, and with a decay that is not exponential each wait has a "
        "matrix of its own.",
    )


@_words
def _drift_between_circuits(widening: float) -> RunWarning:
    return RunWarning(
        "drift_between_circuits",
        "The qubits' frequencies drift from one circuit to the next, which widens a typical "
        f"state's error {widening:.1f} times. Noise that is slower than one circuit is not "
        "measured.",
        "Run the circuits interleaved, or use --design parallel.",
    )


# The pairs


@_words
def _unmeasured_pairs(pairs: Pairs) -> RunWarning:
    return RunWarning(
        "unmeasured_pairs",
        f"Nothing is known of {plural(len(pairs), 'pair')}, such as qubits {pairs[0][0]} and "
        f"{pairs[0][1]}, whose zeros in the matrix are not measurements.",
        "Where circuits are missing or gave no signal, `ghzsense refine RUN` adds a round.",
    )


@_words
def _dense_matrix(mean: float) -> RunWarning:
    return RunWarning(
        "not_sparse",
        f"The noise is not sparse: the mean correlation of all pairs is {mean:+.3f}, as from a "
        "field that the qubits share. The matrix holds every measured entry, significant or not.",
        "Look for a common source, such as a clock or a magnetic field.",
    )


@_words
def _undecided_pairs(doubt: str | None, pairs: Pairs) -> RunWarning:
    message = f"The confirming shots leave {name_pairs(pairs)} undecided. {DOUBTS.get(doubt, '')}"
    if doubt == "order":
        remedy = "Import every shot in order, in place of the counts."
        return RunWarning("no_shot_order", message, remedy)
    remedy = "`ghzsense refine RUN --confirm` tests them again, and more --shots help."
    return RunWarning("undecided_pairs", message.strip(), remedy)


# Sparse fits


@_words
def _no_sparse_fit(what: str) -> RunWarning:
    return RunWarning(
        "not_sparse",
        f"No short list of pairs explains the {what}, so none is given. Either the noise is not "
        "sparse, as with several fields that many qubits share, or the settings are too few for "
        "it.",
        "Use --design parallel, which assumes no sparsity, or add settings with "
        "`ghzsense refine RUN`.",
    )


@_words
def _too_few_settings(what: str) -> RunWarning:
    return RunWarning(
        "too_few_settings",
        f"The settings are too few to tell which pairs explain the {what}, so none is given. Noise "
        "that is not sparse, or strong drift, looks the same.",
        "Run any missing circuits, add settings with `ghzsense refine RUN`, or use --design "
        "parallel.",
    )


@_words
def _poor_fit(what: str, widening: float) -> RunWarning:
    return RunWarning(
        "poor_fit",
        f"The fit is poor: the {what} vary more than their shot noise, so the errors are widened "
        f"{widening:.1f} times. Drift or many weak pairs do this.",
        "Run all circuits close together in time, in the manifest's order.",
    )


@_words
def _outliers(what: str, count: int) -> RunWarning:
    return RunWarning(
        "outliers",
        f"The fit leaves out {plural(count, 'setting')} whose {what} lie far from all the others.",
        "Check that no job failed, ran much later or was saved under another circuit's id.",
    )


@_words
def _ambiguous_pair(j: int, k: int) -> RunWarning:
    return RunWarning(
        "ambiguous_pair",
        f"A weak signal points to qubits {j} and {k}, but another pair would explain it too, so "
        "neither is listed.",
        "`ghzsense refine RUN` adds settings that tell them apart.",
    )


@_words
def _paper_program(method: str, of_solver: tuple[str, ...]) -> list[RunWarning]:
    own = (
        f"Values are from the paper's {method} program, which shrinks them, and the matrix holds "
        "all its entries. Errors and significance are the default fit's. For figures to publish, "
        "leave out --method."
    )
    return [RunWarning("paper_program", text) for text in (*of_solver, own)]


# ZZ and phases


@_words
def _undeclared_zz(pairs: set[tuple[int, int]], mapped: bool) -> RunWarning:
    return RunWarning(
        "undeclared_zz",
        f"The profile lacks the ZZ of {name_pairs(sorted(pairs), 3)}. The covariances allow for "
        "it, but it shortens these qubits' measured T2, which makes their correlations too small.",
        ("Store it" if mapped else "Measure it with --phases and store it")
        + " with `analyze --save-profile`, so that the next plan keeps those qubits apart.",
    )


@_words
def _differs_alone(qubits: set[int]) -> RunWarning:
    return RunWarning(
        "undeclared_zz",
        f"Qubits {format_qubits(qubits)} decay otherwise alone than within GHZ states, so their "
        "own circuits are left out of the fit and their T2 may be off.",
        "ZZ between qubits that share no coupler does this: measure it with --phases.",
    )


@_words
def _zz_unmeasured(pairs: Pairs) -> RunWarning:
    return RunWarning(
        "zz_unmeasured",
        f"Nothing is known of the ZZ of {name_pairs(pairs)}: no probe there gave a signal.",
        "Import any missing circuits, or add shots with `ghzsense refine RUN`.",
    )


@_words
def _zz_ambiguous(pairs: Pairs, max_khz: float) -> RunWarning:
    return RunWarning(
        "zz_ambiguous",
        f"No single ZZ fits all waits on {name_pairs(pairs)}, so the error is widened and the "
        "value may be a whole turn of the phase off.",
        f"If it may exceed {max_khz:g} kHz, plan again with a larger --max-khz. Otherwise add "
        "shots with `ghzsense refine RUN`.",
    )


@_words
def _zz_unequal(pairs: Pairs) -> RunWarning:
    return RunWarning(
        "zz_unequal",
        f"The two qubits of {name_pairs(pairs)} shift each other unequally, as an imaginary part "
        "of C makes them do. Only the mean of the two shifts counts as ZZ.",
        "Measure those qubits with `--design ghz --phases`.",
    )


@_words
def _phase_range(beyond: int, khz: float, max_khz: float) -> RunWarning:
    cause = f"{beyond} settings turn" if beyond else f"A term of {khz:.0f} kHz turns"
    return RunWarning(
        "phase_range",
        f"{cause} faster than the plan's range of {max_khz:.0f} kHz allows for, so phases may be "
        "unwrapped wrongly.",
        "Plan again with a larger --max-khz.",
    )


@_words
def _phases_unclear(unclear: int, of: int) -> RunWarning:
    return RunWarning(
        "phases_unclear",
        f"The phases of {unclear} of {of} settings are too noisy to unwrap and are left out.",
        "Give the plan more shots or fewer qubits.",
    )


# Comparisons


@_words
def _different_names(first: str, second: str) -> RunWarning:
    message = f"The runs name their chips {quoted(first)} and {quoted(second)}."
    return RunWarning("different_names", message, "They were taken to be the same chip.")


@_words
def _not_in_both(qubits: set[int], others: list[str]) -> RunWarning:
    parts = [f"qubit{'s' * (len(qubits) > 1)} {format_qubits(qubits)}"] * bool(qubits) + others
    message = f"Not every run measured these, so they were not compared: {'; '.join(parts)}."
    return RunWarning("not_in_both", message)


@_words
def _pairs_not_compared(which: str, sequence: str, verdict: str) -> RunWarning:
    message = (
        f"The {which} run has no list of pairs under {sequence} ({verdict}), so its pairs and "
        "common modes were not compared."
    )
    return RunWarning("pairs_not_compared", message, "Analyse it to see why.")


@_words
def _silent_qubits(which: str, sequence: str, qubits: list[int]) -> RunWarning:
    return RunWarning(
        "silent_qubits",
        f"These qubits gave no signal in the {which} run under {sequence}, but did in another, "
        f"so that run is left out for them: {format_qubits(qubits)}.",
    )


@_words
def _different_waits(sequence: str, waits_us: tuple[float, float]) -> RunWarning:
    message = (
        f"The noise under {sequence} is not white, and the runs waited {waits_us[0]:.3g} and "
        f"{waits_us[1]:.3g} µs. Their correlations may differ for that reason alone."
    )
    return RunWarning("different_waits", message, "Repeat one plan to rule that out.")
