"""The one entry to the estimates of drift."""

from dataclasses import dataclass
from functools import cached_property

from ghzsense.estimators.drift.qubits import QubitDrift, follow_qubits
from ghzsense.estimators.drift.states import StateDrift, follow_states
from ghzsense.estimators.observed import Observed


@dataclass(frozen=True, eq=False)
class StretchDrift:
    """A stretch's drift. Each view of it is worked out when it is first used."""

    _observed: Observed

    @cached_property
    def of_qubits(self) -> QubitDrift:
        """As the circuits of one-qubit blocks show it."""
        return follow_qubits(self._observed)

    @cached_property
    def of_states(self) -> StateDrift:
        """As the entangled states show it."""
        return follow_states(self._observed)


def follow_drift(observed: Observed) -> StretchDrift:
    """Follow the qubits' frequencies through one stretch."""
    return StretchDrift(observed)
