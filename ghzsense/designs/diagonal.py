"""The single-qubit circuits of a design that compares its states at one common wait."""

import math

import numpy as np

from ghzsense.designs.chip import Chip
from ghzsense.designs.draft import Draft

# The part of the circuits that measures the diagonal at the common wait.
DIAGONAL_SHARE = 0.08
_MOST_DIAGONAL_COPIES = 24


def diagonal_copies(chip: Chip, circuits: int) -> int:
    """How often each group of single qubits repeats, beside so many circuits for the settings."""
    each = len(chip.groups) * 4 * chip.quadratures
    return int(np.clip(round(DIAGONAL_SHARE * circuits / each), 1, _MOST_DIAGONAL_COPIES))


def add_diagonal(draft: Draft, wait_us: float, lean: bool) -> Draft:
    """Add each qubit alone: at the common wait, and in a T2 sweep."""
    chip, draft.wait_us = draft.chip, wait_us
    copies = 1 if lean else diagonal_copies(chip, draft.size)
    for group in chip.groups:
        singles = draft.add_singles(group)
        for _ in range(copies):
            draft.measure([singles], [0.0, wait_us])
        for _ in range(math.ceil(copies / 4)):
            draft.measure([singles], chip.t2_sweep())
    return draft


def share_shots(chip: Chip, shots: int, circuits: int) -> tuple[float, int]:
    """The shots of a wait and quadrature, both flips together; and the copies of single qubits."""
    copies = diagonal_copies(chip, circuits * chip.quadratures)
    singles = 2 * len(chip.groups) * (2 * copies + math.ceil(copies / 4) * len(chip.t2_sweep()))
    return 2 * shots / chip.quadratures / (circuits + singles), copies
