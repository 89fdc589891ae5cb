"""Following a circuit gate by gate, to learn what its waits and its measurement act on.

Each qubit's X and Z are pulled back through the gates to the start, where the state is |0…0⟩. At a
wait, a qubit whose Z has no X part there is a classical bit. Qubits whose Z has the same X part S
form a block: they all follow one hidden qubit, whose Z is S and which starts in |+⟩. Noise in a
wait acts on the hidden qubits alone, up to Pauli errors; each measured bit is a parity of theirs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ghzsense.compiler.circuit import Circuit, Op
from ghzsense.errors import InputError
from ghzsense.simulation.clifford import Action, Pauli, action, anticommute, times

CLASSICAL = -1


class Gate(NamedTuple):
    """A gate, as far as Pauli errors go."""

    slots: tuple[int, ...]  # its generators: 2i and 2i + 1 are X and Z of the circuit's qubit i
    action: Action
    error: float  # the average infidelity


class Wait(NamedTuple):
    """Without errors, qubit i holds `bits[i]`, plus the hidden bit of `blocks[i]` if it has one."""

    duration_us: float
    pulsed: bool  # whether a pulse came since the wait before
    blocks: tuple[int, ...]
    bits: tuple[int, ...]


class Outcome(NamedTuple):
    """Without errors, a measured bit is the parity of `bit`, some hidden qubits and some coins."""

    qubit: int  # index into the circuit's qubits
    bit: int
    blocks: list[int]
    coins: list[int]


@dataclass
class Program:
    """A circuit, ready to be sampled."""

    steps: list[Gate | Wait] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)
    axes: list[str] = field(default_factory=list)  # in which each hidden qubit is measured
    coins: int = 0  # fair coins, from superpositions that no wait saw


class _Refused(Exception):
    """Why the circuit is outside the family that can be simulated."""


def _members(mask: int) -> list[int]:
    found = []
    while mask:
        low = mask & -mask
        found.append(low.bit_length() - 1)
        mask ^= low
    return found


class _Hidden:
    """The hidden qubits found so far, and the span of their X parts."""

    def __init__(self) -> None:
        self.operators: list[Pauli] = []
        self.by_x: dict[int, int] = {}
        self.span: dict[int, tuple[int, int]] = {}  # by top bit: an X part and what adds up to it

    def split(self, x: int) -> tuple[int, int]:
        """What is left of an X part outside the span, and a mask of the generators taken out."""
        mask = 0
        while x and (entry := self.span.get(x.bit_length())):
            x, mask = x ^ entry[0], mask ^ entry[1]
        return x, mask

    def place(self, z: Pauli, earlier: int) -> tuple[int, int]:
        """The block and the bit of a waiting qubit. Blocks below `earlier` are of past waits."""
        if any(anticommute(z, other) for other in self.operators[:earlier]):
            raise _Refused("a gate between two waits mixes a block's two branches")
        if not z[0]:
            return CLASSICAL, z[2] >> 1
        if z[0] not in self.by_x:
            rest, mask = self.split(z[0])
            if not rest:
                raise _Refused("its state in a wait is not a product of GHZ states")
            self.span[rest.bit_length()] = rest, mask | 1 << len(self.operators)
            self.by_x[z[0]] = len(self.operators)
            self.operators.append(z)
        block = self.by_x[z[0]]
        return block, times(self.operators[block], z)[2] >> 1


def _read_out(program: Program, hidden: _Hidden, measured: list[tuple[int, Pauli]]) -> None:
    """Write each measured Z as a product of coins and of one Pauli on each hidden qubit."""
    count = len(hidden.operators)
    generators = list(hidden.operators)  # and after them the measured Zs that are coins
    # For each qubit at the start, the hidden qubits whose X its Z is.
    turns: dict[int, int] = {}
    for block, operator in enumerate(hidden.operators):
        for i in _members(operator[0]):
            turns[i] = turns.get(i, 0) | 1 << block
    axes: dict[int, str] = {}
    for qubit, z in measured:
        rest, mask = hidden.split(z[0])
        if rest:
            hidden.span[rest.bit_length()] = rest, mask | 1 << len(generators)
            program.outcomes.append(Outcome(qubit, 0, [], [len(generators) - count]))
            generators.append(z)
            continue
        coins, with_z = _members(mask >> count), mask & ((1 << count) - 1)
        for number in [count + coin for coin in coins] + _members(with_z):
            z = times(generators[number], z)
        with_x = 0
        for i in _members(z[1]):
            with_x ^= turns.get(i, 0)
        blocks = _members(with_x | with_z)
        for block in blocks:
            axis = " xzy"[(with_x >> block & 1) + 2 * (with_z >> block & 1)]
            if axes.setdefault(block, axis) != axis:
                raise _Refused("its measurement entangles separate GHZ blocks")
        sign = z[2] + (with_x & with_z).bit_count()  # ZX = iY
        program.outcomes.append(Outcome(qubit, sign >> 1 & 1, blocks, coins))
    program.axes = [axes.get(block, "z") for block in range(count)]
    program.coins = len(generators) - count


def _gate(op: Op, at: Mapping[int, int], errors: Mapping[tuple[int, ...], float]) -> Gate:
    if (known := action(op.name, op.params)) is None:
        raise _Refused(f"its gate on qubits {list(op.qubits)} is not a Clifford gate")
    if op.qubits not in errors:
        raise _Refused(f"it has a gate on qubits {list(op.qubits)}, which no working coupler joins")
    slots = tuple(2 * at[q] + part for q in op.qubits for part in (0, 1))
    return Gate(slots, known, 0.0 if known.virtual else errors[op.qubits])


class Tracer:
    """Turns circuits on one tuple of qubits into programs."""

    def __init__(self, qubits: tuple[int, ...], errors: Mapping[tuple[int, ...], float]) -> None:
        self._at = {qubit: i for i, qubit in enumerate(qubits)}
        self._errors = errors
        self._gates: dict[Op, Gate] = {}
        self._start = [p for i in range(len(qubits)) for p in ((1 << i, 0, 0), (0, 1 << i, 0))]

    def trace(self, circuit: Circuit) -> Program:
        """The circuit's program."""
        try:
            return self._trace(circuit)
        except _Refused as reason:
            raise InputError(
                f"Circuit {circuit.id} cannot be simulated: {reason}. This simulator runs Clifford "
                "circuits that wait in GHZ states; for others, use Cirq's with DephasingNoiseModel."
            ) from None

    def _trace(self, circuit: Circuit) -> Program:
        program, hidden, rows = Program(), _Hidden(), self._start.copy()
        placed: dict[tuple[int, int], tuple[int, int]] = {}

        def place(z: Pauli, earlier: int) -> tuple[int, int]:
            if z[:2] not in placed:
                block, bit = hidden.place(z, earlier)
                placed[z[:2]] = block, z[2] + 2 * bit
            block, k = placed[z[:2]]
            return block, (z[2] - k) >> 1 & 1

        pulsed = False
        for layer in circuit.layers:
            for op in layer:
                if op.name == "barrier":
                    continue
                if op.name == "wait":
                    earlier, first = len(hidden.operators), not placed
                    blocks, bits = zip(*[place(z, earlier) for z in rows[1::2]], strict=True)
                    program.steps.append(Wait(op.params[0], pulsed, blocks, bits))
                    pulsed = False
                    if not first and len(hidden.operators) > earlier:
                        placed.clear()  # what earlier waits placed may clash with the new blocks
                    continue
                if (gate := self._gates.get(op)) is None:
                    gate = self._gates[op] = _gate(op, self._at, self._errors)
                program.steps.append(gate)
                pulsed |= not gate.action.virtual
                old = [rows[slot] for slot in gate.slots]
                for number, k, word in gate.action.images:
                    image = old[word[0]]
                    for generator in word[1:]:
                        image = times(image, old[generator])
                    rows[gate.slots[number]] = (image[0], image[1], (image[2] + k) & 3)
        measured = [self._at[q] for q in circuit.measured]
        _read_out(program, hidden, [(i, rows[2 * i + 1]) for i in measured])
        return program
