"""Settling the match and the bit order of a file's readings, or refusing them."""

import math
from dataclasses import dataclass, replace

from ghzsense.errors import InputError
from ghzsense.importing import checks
from ghzsense.importing.matching import BY_ID, candidates
from ghzsense.importing.outcomes import read_alike
from ghzsense.importing.reading import Reading
from ghzsense.model.batch import DOUBT
from ghzsense.model.plan import Plan
from ghzsense.wording import plural, some

# Whether each vendor's bit strings have bit 0 rightmost.
RIGHTMOST = {
    "qiskit": True,
    "ibm": True,
    "cirq": False,
    "google": False,
    "iqm": False,
    "rigetti": False,
    "pytket": False,
    "azure": False,
    "braket": False,
}
# How many circuits with a wrong bit are put down to the chip, for each that is right. The surer
# the match, the more: a register's name cannot slip as a label or a position can.
_BY_POSITION, _BY_LABEL, _BY_REGISTER = 0.05, 1.0, math.inf


@dataclass(frozen=True)
class Verified:
    """Readings that name their circuits and have bit 0 first. A circuit may come more than once."""

    readings: list[Reading]
    notes: list[str]


def verify(
    plan: Plan, name: str, readings: list[Reading], vendor: str | None, job: str | None
) -> Verified:
    """Match the readings, and check them against the bits that their circuits must give."""
    passed, errors = {}, []
    for label, named in candidates(plan, name, read_alike(readings), job).items():
        try:
            passed[label] = _verify_match(plan, name, named, vendor, label)
        except InputError as error:
            errors.append(error)
    if len(passed) > 1:
        raise InputError(
            f"{name}: holds results without circuit ids, which fit {' and '.join(passed)} alike. "
            "Say which with --job."
        )
    if len(errors) > 1 and not passed:
        raise InputError(f"{errors[-1]} No other round of that length fits either.")
    if not passed:
        raise errors[0]
    return passed.popitem()[1]


def _verify_match(
    plan: Plan, name: str, readings: list[Reading], vendor: str | None, position: str
) -> Verified:
    verified: list[Reading] = []
    notes = []
    if position:
        notes.append(f"{name}: has no circuit ids, and was matched to {position} by position.")
    for oriented in (True, False):
        chosen = [reading for reading in readings if reading.oriented == oriented]
        part = [(str(r.place.circuit), r.counts) for r in chosen]
        if not part:
            continue
        evidence = checks.gather(plan, part)
        mirrored = checks.is_mirrored(evidence)
        if oriented or len(plan.qubits) == 1:
            turn = False
        else:
            said = None if mirrored is not None and all(r.loose for r in chosen) else vendor
            notes += _order_notes(name, mirrored, said)
            turn = not RIGHTMOST[said] if said else bool(mirrored)
        # Counts of other circuits fit neither order, and must not be blamed on the order.
        best = turn if mirrored is None else mirrored
        tolerated = _BY_POSITION if position else _BY_REGISTER if oriented else _BY_LABEL
        misfit = checks.misfit(
            evidence.mirrored() if best else evidence, tolerated, by_id=not position
        )
        if misfit.refuted is not None:
            raise _other_circuits(name, part[misfit.refuted][0], position)
        if best != turn:
            raise _reversed(name, None if oriented else vendor)
        notes += _misfit_notes(plan, name, misfit, [circuit for circuit, _ in part], position)
        verified += [replace(r, counts=r.counts.mirrored()) if turn else r for r in chosen]
    return Verified(verified, notes)


def _other_circuits(name: str, circuit: str, position: str) -> InputError:
    if position:
        return InputError(
            f"{name}: taken as {position} in order, the counts of circuit {circuit} contradict the "
            "bits that it must give, so they are out of order or from other circuits. "
            f"{BY_ID}."
        )
    return InputError(
        f"{name}, circuit {circuit}: its counts contradict the bits that it must give. Check that "
        "each result has its own circuit's id, and that no step reversed, moved or inverted bits."
    )


def _reversed(name: str, vendor: str | None) -> InputError:
    if vendor is None:
        return InputError(
            f"{name}: its bits are in the reverse of the order that this format prescribes. "
            "Import the vendor's own result, or save the counts as bit strings, whose order is "
            "found from the data."
        )
    said, seen, other = (
        ("right", "left", "cirq") if RIGHTMOST[vendor] else ("left", "right", "qiskit")
    )
    return InputError(
        f"{name}: --from {vendor} puts bit 0 {said}most, but the bit order check shows it "
        f"{seen}most: the bits are reversed. Import it with --from {other}."
    )


def _order_notes(name: str, mirrored: bool | None, vendor: str | None) -> list[str]:
    if mirrored is None and vendor is None:
        raise InputError(
            f"{name}: neither the format nor these counts show the bit order. Give --from qiskit "
            "if bit 0 is rightmost, or --from cirq if it is leftmost."
        )
    if mirrored is None:
        return [f"{DOUBT}{name}: these counts cannot confirm the bit order of --from {vendor}."]
    side = "left" if mirrored else "right"
    return [] if vendor else [f"The circuits' known bits show that bit 0 is {side}most."]


def _misfit_notes(
    plan: Plan, name: str, misfit: checks.Misfit, circuits: list[str], position: str
) -> list[str]:
    notes = []
    if misfit.odd_rows:
        odd = some([circuits[row] for row in misfit.odd_rows])
        notes.append(
            f"{DOUBT}{name}: a bit that the plan knows is mostly wrong in "
            f"{plural(len(misfit.odd_rows), 'circuit')} ({odd}). "
            "Check for swapped results, or a failed gate."
        )
    if misfit.stuck_bits:
        qubits = some([str(plan.qubits[bit]) for bit in misfit.stuck_bits])
        notes.append(f"{DOUBT}{name}: these qubits' readout seems stuck or inverted: {qubits}.")
    if position and not misfit.confirmed:
        notes.append(f"{DOUBT}{name}: these counts cannot confirm the match by position.")
    return notes
