"""An independent check of a pair by Bell states, which drift and hidden ZZ cannot pass.

    A(+,−) / A(+,+) = exp(8t c_jk)

Only the pair leaves |0⟩, so no third qubit turns it through ZZ. The two states are compared in
many short spans of time, whose scatter shows any drift.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np

from ghzsense.designs.chip import Chip, block_contrast
from ghzsense.designs.draft import Draft, Entry
from ghzsense.model.plan import Block
from ghzsense.model.sequence import parse_sequence

# The scatter of twelve comparisons gives their error to a fifth.
COMPARISONS = 12
# Each qubit's own decay gets this many circuits for each of a Bell state's: the split that gives
# the least error on a correlation of 0.4.
_OWN_PER_BELL = 1 / 3


def _add_together(draft: Draft, settings: list[int], wait_us: float, flips: Iterable[int]) -> None:
    """Run these settings right beside each other, in random order."""
    axes: list[Literal["x", "y"]] = ["x", "y"]
    own = tuple(flips)
    entries = [Entry(s, wait_us, a, own) for s in settings for a in axes[: draft.chip.quadratures]]
    entries = [entries[i] for i in draft.rng.permutation(len(entries))]
    draft.bundles.append((entries, []) if draft.rng.random() < 0.5 else ([], entries))


def draft_bell_check(
    chip: Chip, rng: np.random.Generator, blocks: list[Block], wait_us: float, comparisons: int
) -> list[Draft]:
    """The circuits that test these pairs side by side, with each qubit's own decay."""
    draft, roots = Draft(chip, rng), [block.route.root for block in blocks]
    for i in range(comparisons):
        turn = 1 if i % 4 < 2 else -1
        settings = [
            draft.add_setting(b.model_copy(update={"signs": (turn, turn * sign)}) for b in blocks)
            for sign in (1, -1)
        ]
        _add_together(draft, settings, wait_us, roots * (i % 2))
    for side in zip(*(block.qubits for block in blocks), strict=True):
        for i in range(2 * math.ceil(comparisons * _OWN_PER_BELL / 2)):
            _add_together(draft, [draft.add_singles(side)], wait_us, side * (i % 2))
    both = tuple(sorted({*roots, *(q for block in blocks for q in block.qubits)}))
    reference = draft.add_singles(both)
    draft.bundles.append(([Entry(reference, 0.0, "x", ())], [Entry(reference, 0.0, "x", both)]))
    # If a gate does nothing, the two states decay alike and would refute a true pair. One π pulse
    # shows that in any sequence, since it inverts a qubit that is not entangled.
    gates = Draft(replace(chip, sequence=parse_sequence("echo"), measured=None), rng)
    gates.measure_once(Entry(gates.add_setting(blocks), 0.0, "x", ()))
    return [draft, gates]


def shot_stderr(chip: Chip, block: Block, wait_us: float) -> float:
    """The error of a weak correlation from one shot of these Bell states."""
    decay = chip.decay(wait_us)[[chip.column[q] for q in block.qubits]]
    signal = block_contrast(chip.device, block) * math.exp(-min(decay.sum(), 50))
    return math.sqrt((chip.quadratures - signal**2 + 1e-3) / decay.prod()) / 2 / signal
