"""Warm starts that the check of a shot's bits cannot catch.

A qubit that starts in |1⟩ reverses the signs of all qubits behind it on the route. Its own bit
gives that away, unless it is a bridge that the plan does not measure, or its readout is too poor.
"""

import numpy as np

from ghzsense.designs.findings import Findings
from ghzsense.fitting.observed import Observed
from ghzsense.model.plan import Block, checked_qubits
from ghzsense.model.warning import RunWarning
from ghzsense.wording import format_qubits, plural, some


def reversed_by(block: Block, warm: int) -> set[int]:
    """The qubits whose bits in the prepared state are flipped if this qubit starts in |1⟩."""
    flipped = {warm}
    for layer in block.route.layers:
        flipped ^= {target for control, target in layer if control in flipped}
    return flipped


def warm_start_warnings(observed: Observed, findings: Findings, alpha: float) -> list[RunWarning]:
    """The listed pairs that unseen warm starts could have shrunk by more than their errors."""
    plan, listed = observed.plan, np.flatnonzero(findings.p_values <= alpha)
    references = [curve.coherence[0] for curve in observed.curves.values() if not curve.waits_us[0]]
    if not len(listed) or not references:
        return []
    j, k = (side[listed] for side in np.triu_indices(len(plan.qubits), 1))
    states, reversals = np.zeros((2, len(listed)))
    unseen: set[int] = set()
    for index in {probe.setting for probe in plan.probes.values()}:
        for block in plan.settings[index].blocks if plan.settings[index].depth else ():
            active = np.isin(plan.qubits, block.qubits)
            states += (both := active[j] & active[k])
            for qubit in checked_qubits(block, ()) - observed.coherences.reliable:
                flipped = np.isin(plan.qubits, list(reversed_by(block, qubit)))
                reversals += (apart := both & (flipped[j] != flipped[k]))
                unseen |= {qubit} if apart.any() else set()
    # Warm starts take twice their chance from a single qubit's contrast, which bounds that chance.
    kept = min(float(np.median(references)), 1.0)
    lost = 1 - max(kept, 0.0) ** (reversals / np.maximum(states, 1))
    doubtful = np.flatnonzero(lost * np.abs(findings.values[listed]) > findings.stderr[listed])
    if not len(doubtful):
        return []
    names = [f"{plan.qubits[j[i]]}–{plan.qubits[k[i]]}" for i in doubtful]
    return [
        RunWarning(
            "warm_starts",
            f"The states pass through qubits {format_qubits(unseen)}, which are not measured or "
            "read too poorly to show when they start in |1⟩. That may shrink "
            f"{plural(len(names), 'pair')} ({some(names)}) by up to {lost[doubtful].max():.0%}.",
            "Add those qubits to --qubits, or use --design parallel.",
        )
    ]
