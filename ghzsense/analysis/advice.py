"""Warnings about the data, each with what to do."""

from collections.abc import Iterable, Mapping

import numpy as np

from ghzsense.analysis.findings import Findings
from ghzsense.analysis.table import Table
from ghzsense.estimation.lifetime import Curve
from ghzsense.export.routes import default_format
from ghzsense.planning.plan import Plan
from ghzsense.results.counts import DOUBT, Batch, Counts
from ghzsense.wording import format_qubits, plural, some

_MOST_DOUBTS = 5
_DEAD_CONTRAST = 0.2
_LOW_CONTRAST = 0.2
_NO_DECAY = 0.02
# Outside these values of Γt a wait needs over three times the shots of the best one.
_SHORT_DECAY, _LONG_DECAY = 0.2, 2.3


def is_dead(curve: Curve) -> bool:
    """Whether the qubit shows next to no contrast even without a wait."""
    size, error = curve.coherence[0], curve.stderr[0]
    return bool(curve.waits_us[0] == 0 and size < _DEAD_CONTRAST and size + 2 * error < 0.6)


def import_warnings(batches: Iterable[Batch]) -> list[str]:
    """The doubts that came up when the counts were imported."""
    doubts = [
        n.removeprefix(DOUBT) for batch in batches for n in batch.notes if n.startswith(DOUBT)
    ]
    more = len(doubts) - _MOST_DOUBTS
    return doubts[:_MOST_DOUBTS] + [f"The imports raised {more} more such doubts."] * (more > 0)


def coverage_warnings(plan: Plan, counts: Mapping[str, Counts]) -> list[str]:
    """What has not been measured yet."""
    warnings = []
    if missing := [circuit for circuit in plan.probes if circuit not in counts]:
        warnings.append(
            f"No counts yet for {len(missing):,} of {plural(len(plan.probes), 'circuit')} "
            f"({some(missing)}). The result uses the rest; "
            f"`ghzsense export RUN --format {default_format(plan.device)} --missing` writes them."
        )
    if all(plan.is_ladder(round_) for round_ in plan.rounds):
        warnings.append(
            "This run is a ladder of waits so far, which measures T2 and no pairs. "
            "`ghzsense refine RUN` adds the main round."
        )
    return warnings


def dead_qubits(curves: Mapping[int, Curve]) -> list[int]:
    """Those without contrast."""
    return [q for q, curve in curves.items() if is_dead(curve)]


def fault_warnings(curves: Mapping[int, Curve]) -> list[str]:
    """Faults that no further round can mend."""
    warnings = []
    if dead := dead_qubits(curves):
        warnings.append(
            f"Dead qubits: {format_qubits(dead)}. They show no contrast even without a wait, so "
            "their pairs are unknown, and they spoil other circuits. Recalibrate them, or plan a "
            "new run without them."
        )
    working = [curve for q, curve in curves.items() if q not in dead]
    still = [c for c in working if c.bound == "upper" or 0 < c.decay(c.waits_us[-1]) < _NO_DECAY]
    if len(still) > 0.5 * len(working):
        warnings.append(
            "Next to nothing decayed, even at the longest wait. Most likely the waits never ran: "
            "a transpiler, Amazon Braket and a noiseless simulator all drop them. Check that "
            "before you spend more shots."
        )
    return warnings


def gate_warnings(unreached: list[set[int]]) -> list[str]:
    """Blocks whose bits show that the state was never made."""
    if not unreached:
        return []
    return [
        f"The analysis leaves out {plural(len(unreached), 'state')} in which the gates did not "
        f"reach these qubits: {format_qubits(set().union(*unreached))}. A coupler on the way to "
        "them has probably failed. Mark it dead in the profile, and plan a new run."
    ]


def decay_warnings(
    curves: Mapping[int, Curve], exponential: bool | None, wait_us: float | None
) -> list[str]:
    """Qubits that gave no T2, and decay that is not exponential."""
    warnings = []
    for bound, cause in (("lower", "by the shortest wait"), ("upper", "too little to measure")):
        if bounded := [q for q, c in curves.items() if c.bound == bound and not is_dead(c)]:
            warnings.append(
                f"T2 is only a bound for these qubits, which had decayed {cause}: "
                f"{format_qubits(bounded)}. `ghzsense refine RUN` adds a round with better waits."
            )
    if exponential is False:
        shaped = {q: curve.exponent for q, curve in curves.items() if curve.exponent != 1}
        warnings.append(
            f"The decay of qubits {format_qubits(shaped)} is not exponential: it goes as "
            f"exp(−(t/T2)^{np.median(list(shaped.values())):.1f}), so the noise is not white. "
            + (f"The matrix holds at a wait of {wait_us:.3g} µs; quote it so." if wait_us else "")
        )
    return [warning.strip() for warning in warnings]


def _wait_warning(what: str, decay: float) -> list[str]:
    if _SHORT_DECAY <= decay <= _LONG_DECAY:
        return []
    found = (
        f"too short: Γt is {max(decay, 0):.2f}"
        if decay < 1
        else f"too long: Γt is {decay:.1f} or more"
    )
    return [
        f"The wait is {found} for a typical {what}, where 0.8 is best, so the shots tell little. "
        "`ghzsense refine RUN` adds a round with a better wait."
    ]


def state_warnings(table: Table, best: int) -> list[str]:
    """Lost contrast and a poor wait, in the round that tells most."""
    decays = table[~table.single & (table.round == best)].decays
    lost, warnings = ~decays.has_contrast, []
    typical = float(np.median(decays.reference.amplitude()[0]))
    if lost.any() or typical < _LOW_CONTRAST:
        warnings.append(
            f"Contrast is lost: a typical GHZ state keeps {max(typical, 0):.0%} without any wait, "
            f"and {lost.sum()} of {len(lost)} show none and are left out. Choose fewer or better "
            "qubits, give more shots, or use --design parallel, whose circuits are shallow."
        )
    if not lost.all():
        decays = decays[~lost]
        size, error = decays.waited.amplitude()
        decay = float(np.median(decays.rough_rates() * decays.wait_us))
        if np.median(size / error) < 1 and decay < _LONG_DECAY:
            return [
                *warnings,
                "Most states show no signal after the wait: it is too long, or the shots are too "
                "few. `ghzsense refine RUN` adds a round with a better wait.",
            ]
        warnings += _wait_warning("state", decay)
    return warnings


def pair_wait_warnings(curves: Mapping[int, Curve], wait_us: float) -> list[str]:
    """A poor wait for pairs of single qubits."""
    decays = [2 * curve.decay(wait_us) for curve in curves.values() if curve.rate_per_us]
    return _wait_warning("pair", float(np.median(decays))) if decays else []


def limit_warnings(typical_correlation: float | None) -> list[str]:
    """Data so weak that an empty list would mislead."""
    if typical_correlation is None or typical_correlation <= 1:
        return []
    return [
        "The data are too weak to show even a perfect correlation on most pairs. Add shots with "
        "`ghzsense refine RUN --detect 0.3`, or plan with fewer qubits or --design parallel."
    ]


def unmeasured_warnings(plan: Plan, findings: Findings) -> list[str]:
    """Pairs about which the data say nothing, so that their absence is not taken for a zero."""
    unseen = np.flatnonzero(np.isinf(findings.stderr))
    if findings.verdict == "no_data" and not all(map(plan.is_ladder, plan.rounds)):
        return ["No pair is measured: the circuits for pairs are missing or gave no signal."]
    if findings.verdict != "ok" or not len(unseen):
        return []
    j, k = (plan.qubits[side[unseen[0]]] for side in np.triu_indices(len(plan.qubits), 1))
    return [
        f"Nothing is known of {plural(len(unseen), 'pair')}, such as qubits {j} and {k}, whose "
        "zeros in the matrix are not measurements. Where circuits are missing or gave no signal, "
        "`ghzsense refine RUN` adds a round. Neighbours with no working coupler stay unknown."
    ]
