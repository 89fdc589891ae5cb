"""What qualifies the result of a sweep that ghzsense did not plan."""

from itertools import compress

from ghzsense.analysis.advice import decay_warnings
from ghzsense.analysis.fringes.singles import Fringes
from ghzsense.analysis.fringes.sweep import Points
from ghzsense.model.estimate import Estimate
from ghzsense.model.warning import RunWarning
from ghzsense.wording import format_qubits

_NO_DEVICE = RunWarning(
    "unknown_couplers",
    "Qubits that are coupled by ZZ, to each other or to a common neighbour, mimic correlated "
    "pairs in a simultaneous Ramsey sweep.",
    "Give the chip with --device, and such pairs are listed as suspect.",
)
_ASSUMED_SIGNS = RunWarning(
    "assumed_signs",
    "One quadrature cannot tell the sign of a detuning, so all were taken to share one sign. "
    "Where that is wrong for a qubit, its correlations have the wrong sign.",
    "Name the qubits of the other sign with --negative, or confirm with --negative none.",
)
_NO_ORDER = RunWarning(
    "no_shot_order",
    "Counts do not say in which order the shots ran. The errors allow for drift from wait to "
    "wait, but if the waits took turns, qubits that drift independently can look correlated.",
    "Give one row for each shot, in the order in which they ran.",
)
_WEAK = RunWarning(
    "weak_data",
    "The data are too weak to show even a perfect correlation on most pairs.",
    "Take more shots, at waits up to about T2*.",
)


def warnings(
    estimate: Estimate, points: Points, fringes: Fringes, no_device: bool, no_signs: bool
) -> tuple[RunWarning, ...]:
    """All warnings. Their remedies are a lab's own, since there is no run to refine."""
    found = []
    if flat := list(compress(estimate.qubits, ~fringes.clear)):
        found.append(
            RunWarning(
                "no_fringe",
                f"These qubits show no clear fringe, so their pairs are unknown: "
                f"{format_qubits(flat)}.",
                "Check that they were driven, and that the waits sample each period several times.",
            )
        )
    if still := list(compress(estimate.qubits, fringes.clear & ~fringes.turning)):
        found.append(
            RunWarning(
                "slow_fringe",
                "These qubits turn by less than half a period before they decay, so their pairs "
                f"are unknown and their T2* is uncertain: {format_qubits(still)}.",
                "Detune them, or repeat each wait with the last pulse's phase at 90°.",
            )
        )
    curves = {curve.qubits[0]: curve for curve in estimate.curves}
    for warning in decay_warnings(curves, estimate.exponential, estimate.wait_us):
        remedy = "Sweep to longer waits." if warning.code == "t2_bound" else warning.remedy
        found.append(RunWarning(warning.code, warning.message, remedy))
    stands = estimate.verdict == "ok"
    found += [_WEAK] * bool(fringes.turning.sum() > 1 and not stands)
    found += [_NO_DEVICE] * no_device
    found += [_ASSUMED_SIGNS] * (no_signs and not fringes.signed)
    found += [_NO_ORDER] * (not points.ordered)
    return tuple(found)
