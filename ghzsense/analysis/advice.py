"""Warnings about the data, each with what to do."""

from collections.abc import Iterable, Mapping

import numpy as np

from ghzsense.analysis.findings import Findings
from ghzsense.analysis.table import Table
from ghzsense.estimation.lifetime import Curve
from ghzsense.planning.plan import Plan
from ghzsense.planning.qubits import format_qubits
from ghzsense.results.counts import Batch, Counts
from ghzsense.results.wording import DOUBT, plural, some

_MOST_DOUBTS = 5
_DEAD_CONTRAST = 0.2
_LOW_CONTRAST = 0.2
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
            f"({some(missing)}). The result uses the rest; `ghzsense export RUN --missing` "
            "writes those to run."
        )
    if all(plan.is_ladder(round_) for round_ in plan.rounds):
        warnings.append(
            "This run is a ladder of waits so far, which measures T2 and no pairs. "
            "`ghzsense refine RUN` adds the main round."
        )
    return warnings


def qubit_warnings(
    curves: Mapping[int, Curve], exponential: bool | None, wait_us: float | None
) -> list[str]:
    """Qubits that gave no T2, and decay that is not exponential."""
    warnings = []
    dead = [q for q, curve in curves.items() if is_dead(curve)]
    if dead:
        warnings.append(
            f"Dead qubits: {format_qubits(dead)}. They show no contrast even without a wait, so "
            "nothing about them can be trusted. Recalibrate them, or leave them out of --qubits."
        )
    for bound, cause in (("lower", "by the shortest wait"), ("upper", "too little to measure")):
        if bounded := [q for q, c in curves.items() if c.bound == bound and q not in dead]:
            warnings.append(
                f"Qubits {format_qubits(bounded)} had decayed {cause}, so their T2 is only a "
                "bound. `ghzsense refine RUN` adds a round with better waits."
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
    found = f"too short: Γt is {decay:.2f}" if decay < 1 else f"too long: Γt is {decay:.1f} or more"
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


def parallel_wait_warnings(curves: Mapping[int, Curve], wait_us: float) -> list[str]:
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
        return [
            "No pair is measured: no circuit for pairs has both a signal and its reference yet."
        ]
    if findings.verdict != "ok" or not len(unseen):
        return []
    j, k = (plan.qubits[side[unseen[0]]] for side in np.triu_indices(len(plan.qubits), 1))
    return [
        f"Nothing is known of {plural(len(unseen), 'pair')}, such as qubits {j} and {k}, whose "
        "zeros in the matrix are not measurements. Where circuits are missing or gave no signal, "
        "`ghzsense refine RUN` adds a round. Neighbours with no working coupler stay unknown."
    ]
