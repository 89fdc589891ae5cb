"""What the analysis hands to `report/`: an estimate, and caveats that are still to be worded."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ghzsense.model.caveat import Caveat
from ghzsense.model.estimate import Estimate


@dataclass(frozen=True, eq=False)
class Conclusion:
    """One sequence's result.

    Attributes:
        estimate: All its numbers, without a warning, a note or a pair's cause.
        causes: By a suspect pair's qubits, why it is in doubt.
        test_notes: By a tested pair's qubits, what qualifies its confirmation.
    """

    estimate: Estimate
    warnings: tuple[Caveat, ...] = ()
    notes: tuple[Caveat, ...] = ()
    causes: Mapping[tuple[int, int], tuple[Caveat, ...]] = field(default_factory=dict)
    test_notes: Mapping[tuple[int, int], tuple[Caveat, ...]] = field(default_factory=dict)
