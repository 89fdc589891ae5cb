"""Whether some runs can be compared, and what qualifies the comparison."""

from collections.abc import Sequence

from ghzsense.analysis.compare.values import Ids
from ghzsense.devices.load import bundled_names
from ghzsense.errors import InputError
from ghzsense.model.caveat import Caveat, caveat
from ghzsense.model.estimate import Estimate
from ghzsense.wording import format_qubits, ordinal, quoted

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


def shared(runs: Sequence[Estimate]) -> tuple[Ids, tuple[str, ...]]:
    """The qubits and sequences of all runs. Refuses runs that have none."""
    first, sequences, qubits = runs[0], list(runs[0].by_sequence), set(runs[0].qubits)
    for number, run in enumerate(runs[1:], start=1):
        earlier, this = "first run" if number == 1 else "earlier runs", ordinal(number + 1)
        if _are_other_chips(first, run):
            raise InputError(
                f"The runs are of different chips, {quoted(first.plan.device.name)} and "
                f"{quoted(run.plan.device.name)}, whose qubits do not correspond. "
                "Compare runs of one chip."
            )
        if run.by_sequence.keys().isdisjoint(sequences):
            raise InputError(
                f"The {earlier} used {' and '.join(sequences)}, and the {this} "
                f"{' and '.join(run.by_sequence)}. Each sequence passes other frequencies of the "
                "noise, so their results differ on an unchanged chip. "
                f"Plan the {this} run with --sequence {sequences[0]}."
            )
        if qubits.isdisjoint(run.qubits):
            raise InputError(
                f"The runs share no qubit: the {earlier} measured {format_qubits(qubits)}, and the "
                f"{this} {format_qubits(run.qubits)}. Plan all runs with the same --qubits."
            )
        sequences, qubits = [s for s in sequences if s in run.by_sequence], qubits & set(run.qubits)
    return tuple(sorted(qubits)), tuple(sequences)


def _of_sequence(name: str, runs: Sequence[Estimate], qubits: Ids) -> list[Caveat]:
    found = []
    heard = [{life.qubit for life in run.lifetimes if life.t2_us} & set(qubits) for run in runs]
    for number, (run, own) in enumerate(zip(runs, heard, strict=True), start=1):
        facts = {"which": ordinal(number), "sequence": name}
        if run.verdict != "ok":
            found.append(caveat("pairs_not_compared", **facts, verdict=run.verdict))
        if silent := sorted(set().union(*heard) - own):
            found.append(caveat("silent_qubits", **facts, qubits=silent))
    white = all(run.exponential is not False for run in runs)
    waits_us = [run.wait_us for run in runs if run.wait_us]
    if not white and waits_us and max(waits_us) > _SAME_WAIT * min(waits_us):
        found.append(
            caveat("different_waits", sequence=name, waits_us=(min(waits_us), max(waits_us)))
        )
    return found


def doubts(runs: Sequence[Estimate], qubits: Ids, sequences: tuple[str, ...]) -> list[Caveat]:
    """What was left out, and what may differ although the chip did not change."""
    found, names = [], list(dict.fromkeys(run.plan.device.name for run in runs))
    if len(names) > 1:
        found.append(caveat("different_names", first=names[0], second=names[1]))
    if len({run.simulated for run in runs}) > 1:
        found.append(caveat("one_simulated"))
    if len({(run.shots, run.matrix_per_us.tobytes()) for run in runs}) < len(runs):
        found.append(caveat("same_shots"))
    lone = {q for run in runs for q in run.qubits} - set(qubits)
    others = list(dict.fromkeys(s for run in runs for s in run.by_sequence if s not in sequences))
    others += ["ZZ"] * (sum(run.plan.phases for run in runs) == 1)
    if lone or others:
        found.append(caveat("not_in_both", qubits=lone, others=others))
    by_name = {name: [run.by_sequence[name] for run in runs] for name in sequences}
    for name, own in by_name.items():
        found += _of_sequence(name, own, qubits)
    if any("no_shot_order" in run.warning_codes for own in by_name.values() for run in own):
        found.append(caveat("change_without_order"))
    return found
