"""Following a circuit of one-qubit gates, to learn what each qubit is in each of its waits.

A qubit's Z is pulled back through its gates to the start. While that is still ±Z the qubit is a
classical bit. Once it is ±X or ±Y the qubit is in superposition, and π pulses only change the
sign. When it moves to another axis the qubit has been turned back: from then on it is as good as
measured, and is a classical bit again.
"""

from array import array
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import permutations, product

import numpy as np

from ghzsense.arrays import Bools, Floats, Ints
from ghzsense.compiler.circuit import Circuit
from ghzsense.simulation.clifford import Pauli, action, times

BEFORE, COHERENT, AFTER = range(3)  # a qubit's stages

# X, Y and Z, and the 24 Cliffords as what X and Z are pulled back to. The identity comes first.
_AXES: list[Pauli] = [(1, 0, 0), (1, 1, 1), (0, 1, 0)]
_X, _Z = 0, 2
_CLIFFORDS = [
    (times(_AXES[x], (0, 0, flip_x)), times(_AXES[z], (0, 0, flip_z)))
    for (x, z), flip_x, flip_z in product(permutations((0, 2, 1), 2), (0, 2), (0, 2))
]
_AXIS_OF_Z = np.array([[axis[:2] for axis in _AXES].index(z[:2]) for _, z in _CLIFFORDS])
_SIGN_OF_Z = np.array([1.0 if z in _AXES else -1.0 for _, z in _CLIFFORDS])


@lru_cache(maxsize=4096)
def _increments(name: str, params: tuple[float, ...]) -> list[int] | None:
    """What a gate adds to a qubit's state: its Clifford's number, plus 32 for each pulse so far."""
    if (known := action(name, params)) is None:
        return None
    increments = []
    for number, old in enumerate(_CLIFFORDS):
        new = list(old)
        for generator, k, word in known.images:
            new[generator] = (0, 0, k)
            for factor in word:
                new[generator] = times(new[generator], old[factor])
        increments.append(_CLIFFORDS.index((new[0], new[1])) - number + 32 * (not known.virtual))
    return increments


@dataclass(frozen=True, eq=False)
class Timeline:
    """A row for each qubit and a column for each wait. The last, of no length, is the readout."""

    waits_us: Floats
    stages: Ints
    signs: Floats  # Z is this times the stage's own bit: the start, the branch or the outcome
    pulses: Ints  # since the wait before
    offsets: Floats  # for each qubit: turned by φ, its outcome has the mean cos(φ + offset)

    @cached_property
    def turned_back(self) -> Bools:
        """The qubits whose phase is read: those on axis x or y."""
        return self.stages[:, -1] == AFTER

    @cached_property
    def toggling(self) -> Floats:
        """The sign with which each qubit gathers phase in each wait, or zero."""
        return self.signs * (self.stages == COHERENT)

    def starts_us(self, pulse_us: float) -> Floats:
        """When each wait begins, if a layer of pulses takes this long."""
        return np.cumsum(self.waits_us + pulse_us * self.pulses.any(axis=0)) - self.waits_us


def read_timeline(circuit: Circuit, at: Mapping[int, int]) -> Timeline | None:
    """The timeline, or None unless one-qubit Cliffords take each qubit through those stages."""
    state, states, waits_us = array("q", [0]) * len(at), array("q"), []
    for layer in circuit.layers:
        last = None
        for name, qubits, params in layer:
            if name == "wait":
                states += state
                waits_us.append(params[0])
            elif name != "barrier":
                if len(qubits) > 1:
                    return None
                if last != (name, params):
                    last, increments = (name, params), _increments(name, params)
                if increments is None:
                    return None
                i = at[qubits[0]]
                state[i] += increments[state[i] & 31]
    table = np.array(states + state).reshape(-1, len(at)).T
    axes, pulses = _AXIS_OF_Z[table & 31], table >> 5
    moved = axes != _Z
    moved[:, 1:] = axes[:, 1:] != axes[:, :-1]
    stages = np.cumsum(moved, axis=1)
    if stages[:, -1].max() > AFTER:
        return None
    pulses[:, 1:] -= pulses[:, :-1].copy()
    # Rotation about X takes Z towards Y, and rotation about Y takes it away from X.
    offsets = np.where(axes[:, -1] == _Z, 0, np.where(axes[:, -1] == _X, np.pi / 2, -np.pi / 2))
    return Timeline(np.array([*waits_us, 0.0]), stages, _SIGN_OF_Z[table & 31], pulses, offsets)
