"""What the router returns."""

from ghzsense.files import Record

Layers = tuple[tuple[tuple[int, int], ...], ...]


class Route(Record):
    """H on `root`, then these layers of CNOTs, turn |0…0⟩ into a GHZ state on the active qubits.

    Each CNOT is (control, target), and no layer uses a qubit twice. Bridging qubits end in |0⟩
    again. The root may be one of them: undoing the route returns the coherence to it all the same.
    """

    root: int
    layers: Layers = ()

    @property
    def touched(self) -> frozenset[int]:
        """The active qubits and the bridges."""
        return frozenset([self.root, *(q for layer in self.layers for cx in layer for q in cx)])
