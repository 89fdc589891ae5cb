"""Warnings about the data that hold in any design, each with what to do."""

import shlex
from collections.abc import Iterable, Mapping

import numpy as np

from ghzsense.designs.findings import Findings
from ghzsense.designs.registry import SCALABLE_DESIGN
from ghzsense.fitting.lifetime import is_dead
from ghzsense.model.batch import DOUBT, Batch
from ghzsense.model.estimate import Curve
from ghzsense.model.plan import Plan
from ghzsense.model.sequence import parse_sequence
from ghzsense.model.warning import RunWarning
from ghzsense.wording import format_qubits, plural, some

_MOST_DOUBTS = 5
# Waits are planned near T2, so this little decay means a T2 that is fifty times the profile's.
_NO_DECAY = 0.02


def import_warnings(batches: Iterable[Batch]) -> list[RunWarning]:
    """The doubts that came up when the counts were imported."""
    doubts = [
        n.removeprefix(DOUBT) for batch in batches for n in batch.notes if n.startswith(DOUBT)
    ]
    more = len(doubts) - _MOST_DOUBTS
    doubts = doubts[:_MOST_DOUBTS] + [f"The imports raised {more} more such doubts."] * (more > 0)
    return [RunWarning("import_doubt", doubt) for doubt in doubts]


def coverage_warnings(plan: Plan, missing: tuple[str, ...]) -> list[RunWarning]:
    """What has not been measured yet."""
    warnings = []
    if missing:
        warnings.append(
            RunWarning(
                "missing_circuits",
                f"No counts yet for {len(missing):,} of {plural(len(plan.probes), 'circuit')} "
                f"({some(missing)}). The result uses the rest;",
                f"`ghzsense export RUN --format {plan.device.export_format} --missing` writes "
                "them.",
            )
        )
    if plan.only_swept:
        message = "This run is a T2 sweep so far, which measures no pairs."
        remedy = "`ghzsense refine RUN` adds the main round."
        warnings.append(RunWarning("t2_sweep_only", message, remedy))
    return warnings


def blind_spots(plan: Plan) -> list[str]:
    """What the plan's sequences cannot see, and the command that can."""
    if not all(parse_sequence(name).refocuses for name in plan.sequences):
        return []
    return [
        "An echo removes slow noise, so this run cannot see correlated drift. To measure that: "
        f"`ghzsense plan NEW_RUN --device {shlex.quote(plan.device.name)} --qubits "
        f"{format_qubits(plan.qubits)} --design {SCALABLE_DESIGN} --sequence ramsey`."
    ]


def fault_warnings(curves: Mapping[int, Curve]) -> list[RunWarning]:
    """Faults that no further round can mend."""
    warnings = []
    if dead := [q for q, curve in curves.items() if is_dead(curve)]:
        warnings.append(
            RunWarning(
                "dead_qubits",
                f"Dead qubits: {format_qubits(dead)}. They show no contrast even without a wait, "
                "so their pairs are unknown, and they spoil other circuits.",
                "Recalibrate them, or plan a new run without them.",
            )
        )
    working = [curve for q, curve in curves.items() if q not in dead]
    still = [c for c in working if c.bound == "upper" or 0 < c.decay(c.waits_us[-1]) < _NO_DECAY]
    if len(still) > 0.5 * len(working):
        warnings.append(
            RunWarning(
                "no_decay",
                "Next to nothing decayed, even at the longest wait. Most likely the waits never "
                "ran: a transpiler, Amazon Braket and a noiseless simulator all drop them.",
                "Check that before you spend more shots.",
            )
        )
    return warnings


def gate_warnings(unreached: list[set[int]]) -> list[RunWarning]:
    """Blocks whose bits show that the state was never made."""
    if not unreached:
        return []
    return [
        RunWarning(
            "failed_gate",
            f"The analysis leaves out {plural(len(unreached), 'state')} in which the gates did not "
            f"reach these qubits: {format_qubits(set().union(*unreached))}. A coupler on the way "
            "to them has probably failed.",
            "Mark it dead in the profile, and plan a new run.",
        )
    ]


def decay_warnings(
    curves: Mapping[int, Curve], exponential: bool | None, wait_us: float | None
) -> list[RunWarning]:
    """Qubits that gave no T2, and decay that is not exponential."""
    warnings = []
    for bound, cause in (("lower", "by the shortest wait"), ("upper", "too little to measure")):
        if bounded := [q for q, c in curves.items() if c.bound == bound and not is_dead(c)]:
            warnings.append(
                RunWarning(
                    "t2_bound",
                    f"T2 is only a bound for these qubits, which had decayed {cause}: "
                    f"{format_qubits(bounded)}.",
                    "`ghzsense refine RUN` adds a round with better waits.",
                )
            )
    if exponential is False:
        shaped = {q: curve.exponent for q, curve in curves.items() if curve.exponent != 1}
        warnings.append(
            RunWarning(
                "not_exponential",
                f"The decay of qubits {format_qubits(shaped)} is not exponential: it goes as "
                f"exp(−(t/T2)^{np.median(list(shaped.values())):.1f}), so the noise is not white.",
                f"The matrix holds at a wait of {wait_us:.3g} µs; quote it so." if wait_us else "",
            )
        )
    return warnings


def limit_warnings(typical_correlation: float | None) -> list[RunWarning]:
    """Data so weak that an empty list would mislead."""
    if typical_correlation is None or typical_correlation <= 1:
        return []
    return [
        RunWarning(
            "weak_data",
            "The data are too weak to show even a perfect correlation on most pairs.",
            "Add shots with `ghzsense refine RUN --detect 0.3`, or plan with fewer qubits or "
            f"--design {SCALABLE_DESIGN}.",
        )
    ]


def unmeasured_warnings(plan: Plan, findings: Findings) -> list[RunWarning]:
    """Pairs about which the data say nothing, so that their absence is not taken for a zero."""
    unseen = np.flatnonzero(np.isinf(findings.stderr))
    if findings.verdict == "no_data" and not plan.only_swept:
        message = "No pair is measured: the circuits for pairs are missing or gave no signal."
        return [RunWarning("unmeasured_pairs", message)]
    if findings.verdict != "ok" or not len(unseen):
        return []
    j, k = (plan.qubits[side[unseen[0]]] for side in np.triu_indices(len(plan.qubits), 1))
    return [
        RunWarning(
            "unmeasured_pairs",
            f"Nothing is known of {plural(len(unseen), 'pair')}, such as qubits {j} and {k}, whose "
            "zeros in the matrix are not measurements.",
            "Where circuits are missing or gave no signal, `ghzsense refine RUN` adds a round.",
        )
    ]
