"""Drafting a pair's two Bell states, with equal and with opposite signs."""

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.designs.chip import Chip, block_contrast
from ghzsense.designs.draft import Draft
from ghzsense.model.plan import Block, Plan, Round


def compare_signs(draft: Draft, block: Block, wait_us: float) -> None:
    """Add a two-qubit block with equal and with opposite signs, close together in time.

    A sign of −1 takes two more pulses, whose errors add to those of the refocusing pulses. So the
    second pass reverses all signs: the state is the same, and each qubit has had each sign in both.
    """
    signs = draft.rng.choice([-1, 1], size=2)

    def add(turns: tuple[int, int]) -> int:
        own = tuple((signs * turns).tolist())
        return draft.add_setting([block.model_copy(update={"signs": own})])

    settings = [add((1, 1)), add((1, -1))]
    draft.measure(settings, [wait_us])
    if draft.chip.sequence.refocuses:
        reverse = dict(zip(settings, (add((-1, -1)), add((-1, 1))), strict=True))
        second = draft.bundles[-1][1]
        second[:] = [entry._replace(setting=reverse[entry.setting]) for entry in second]


def bell_information(signal: Floats, wait_us: float) -> Floats:
    """What one shot of a Bell state with this coherence tells of c_jk, as an inverse variance."""
    return (4 * wait_us * signal) ** 2 / (1 - np.minimum(signal, 0.99) ** 2)


def planned_information(plan: Plan, chip: Chip, round_: Round) -> Floats:
    """The inverse variance of each c_jk that the round's Bell states should give."""
    total = np.zeros((len(chip.qubits),) * 2)
    for probe in round_.probes:
        if probe.axis == "x" and (setting := plan.settings[probe.setting]).depth:
            coherence = np.exp(-chip.decay(probe.wait_us))
            for block in setting.blocks:
                j, k = (chip.column[q] for q in block.qubits)
                contrast = block_contrast(chip.device, block)
                total[j, k] += bell_information(
                    contrast * coherence[j] * coherence[k], probe.wait_us
                )
    return round_.shots * (total + total.T)
