"""Whether two runs can be compared, and what qualifies the comparison."""

import numpy as np

from ghzsense.analysis.compare.values import Ids
from ghzsense.devices.load import bundled_names
from ghzsense.errors import InputError
from ghzsense.model.caveat import Caveat, caveat
from ghzsense.model.estimate import Estimate
from ghzsense.wording import format_qubits, quoted

# Under a Gaussian decay, rates follow the wait. Waits within this factor count as the same.
_SAME_WAIT = 1.1


def _are_other_chips(before: Estimate, after: Estimate) -> bool:
    """A profile may be named after its file, so another name alone does not settle it."""
    chips = before.plan.device, after.plan.device
    names, both = {chip.name for chip in chips}, chips[0].by_id.keys() & chips[1].by_id.keys()
    if len(names) == 1 or not all(chip.couplers for chip in chips):
        return False
    first, second = ({ends for ends in chip.by_pair if both.issuperset(ends)} for chip in chips)
    # Vendors leave broken couplers out of a calibration, which on real chips are below one in five.
    return names <= set(bundled_names()) or len(first & second) < 0.8 * len(first | second)


def shared(before: Estimate, after: Estimate) -> tuple[Ids, tuple[str, ...]]:
    """The qubits and sequences of both runs. Refuses runs that have none."""
    if _are_other_chips(before, after):
        raise InputError(
            f"The runs are of different chips, {quoted(before.plan.device.name)} and "
            f"{quoted(after.plan.device.name)}, whose qubits do not correspond. "
            "Compare two runs of one chip."
        )
    sequences = tuple(name for name in before.by_sequence if name in after.by_sequence)
    if not sequences:
        raise InputError(
            f"The first run used {' and '.join(before.by_sequence)}, and the second "
            f"{' and '.join(after.by_sequence)}. Each sequence passes other frequencies of the "
            "noise, so their results differ on an unchanged chip. "
            f"Plan the second run with --sequence {before.sequence}."
        )
    qubits = tuple(sorted(set(before.qubits) & set(after.qubits)))
    if not qubits:
        raise InputError(
            f"The runs share no qubit: the first has {format_qubits(before.qubits)}, and the "
            f"second {format_qubits(after.qubits)}. Plan both runs with the same --qubits."
        )
    return qubits, sequences


def _of_sequence(name: str, old: Estimate, new: Estimate, qubits: Ids) -> list[Caveat]:
    found = []
    for which, run, other in (("first", old, new), ("second", new, old)):
        if run.verdict != "ok":
            found.append(
                caveat("pairs_not_compared", which=which, sequence=name, verdict=run.verdict)
            )
        silent = [
            q
            for q in qubits
            if not run.lifetimes[run.plan.column[q]].t2_us
            and other.lifetimes[other.plan.column[q]].t2_us
        ]
        if silent:
            found.append(caveat("silent_qubits", which=which, sequence=name, qubits=silent))
    white = old.exponential is not False and new.exponential is not False
    waits_us = old.wait_us or 0.0, new.wait_us or 0.0
    if not white and max(waits_us) > _SAME_WAIT * min(waits_us) > 0:
        found.append(caveat("different_waits", sequence=name, waits_us=waits_us))
    return found


def doubts(
    before: Estimate, after: Estimate, qubits: Ids, sequences: tuple[str, ...]
) -> list[Caveat]:
    """What was left out, and what may differ although the chip did not change."""
    found, names = [], (before.plan.device.name, after.plan.device.name)
    if names[0] != names[1]:
        found.append(caveat("different_names", first=names[0], second=names[1]))
    if before.simulated != after.simulated:
        found.append(caveat("one_simulated"))
    if before.shots == after.shots and np.array_equal(before.matrix_per_us, after.matrix_per_us):
        found.append(caveat("same_shots"))
    lone = {*before.qubits, *after.qubits} - set(qubits)
    others = [name for name in (*before.by_sequence, *after.by_sequence) if name not in sequences]
    others += ["ZZ"] * (before.plan.phases != after.plan.phases)
    if lone or others:
        found.append(caveat("not_in_both", qubits=lone, others=others))
    for name in sequences:
        found += _of_sequence(name, before.by_sequence[name], after.by_sequence[name], qubits)
    runs = [run.by_sequence[name] for run in (before, after) for name in sequences]
    if any("no_shot_order" in run.warning_codes for run in runs):
        found.append(caveat("change_without_order"))
    return found
