"""How many random settings a plan needs."""

from ghzsense.designs.chip import Chip
from ghzsense.recovery.sample_size import settings_needed


def default_pairs(qubits: int) -> int:
    """How many correlated pairs to allow for when the user does not say."""
    return min(max(3, round(qubits / 12)), qubits * (qubits - 1) // 2)


def default_settings(chip: Chip, expected_pairs: int | None, *, phases: bool) -> int:
    """Enough settings, with a margin, to recover that many pairs."""
    count = len(chip.qubits)
    pairs = default_pairs(count) if expected_pairs is None else max(1, expected_pairs)
    if not phases:
        return settings_needed(count, pairs)
    # Distant ZZ and imaginary parts are sparse; each detuning and coupler is an unknown of its own.
    couplers = int(chip.conflicts.sum()) // 2
    return settings_needed(count, 2 * pairs, unknowns=count * (count - 1)) + count + couplers
