"""How many random settings a recovery needs."""

import math


def settings_needed(qubits: int, pairs: int, *, unknowns: int | None = None) -> int:
    """Return the number of random GHZ settings that finds `pairs` pairs, with a margin.

    `unknowns` is the number of entries searched; it defaults to every pair of qubits.
    `benchmarks/significance.py --settings` measures the margin, from 3 to 156 qubits.
    """
    if unknowns is None:
        unknowns = qubits * (qubits - 1) // 2
    pairs = max(1, min(pairs, unknowns))
    return math.ceil(28 + 2.6 * pairs * math.log(math.e * max(unknowns, 1) / pairs))


def fewest_settings(pairs: int, unknowns: int) -> float:
    """Return the settings below which even a good fit of so many pairs may be a coincidence."""
    pairs = max(1, min(pairs, unknowns))
    return 6 + pairs * math.log(math.e * max(unknowns, 1) / pairs)
