"""Translation to a chip's native gates, with neighbouring one-qubit gates merged.

Every one-qubit gate of a probe is one of the 24 Cliffords, so merging and spelling are look-ups.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache, lru_cache
from itertools import groupby, pairwise, product
from math import pi
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Complexes
from ghzsense.compiler.build import build_circuit
from ghzsense.compiler.circuit import Circuit, Layer, Memo, Op
from ghzsense.compiler.gates import PAULI_X, PAULI_Y, PAULI_Z, unitary
from ghzsense.model.device import Device, GateSet
from ghzsense.model.plan import Plan, Probe

Gate = tuple[str, tuple[float, ...]]
# A Clifford's native gates in time order, with None where a step of the pattern is not needed.
Word = tuple[Gate | None, ...]

_PAULIS = np.array([PAULI_X, PAULI_Y, PAULI_Z])
_QUARTERS = (0.0, pi / 2, pi, -pi / 2)


def _rotation(matrix: Complexes) -> bytes:
    """A Clifford's action on the Bloch sphere, which names it whatever its global phase."""
    turned = matrix @ _PAULIS @ matrix.conj().T
    return np.rint(np.einsum("aij,bji->ab", _PAULIS, turned).real / 2).astype(np.int8).tobytes()


def _group() -> tuple[dict[bytes, int], list[list[int]]]:
    """The Cliffords' numbers, 0 being the identity, and the table of first-then-second products."""
    matrices = [np.eye(2, dtype=complex)]
    number = {_rotation(matrices[0]): 0}
    for matrix in matrices:
        for step in (unitary("h") @ matrix, unitary("s") @ matrix):
            if number.setdefault(_rotation(step), len(matrices)) == len(matrices):
                matrices.append(step)
    return number, [[number[_rotation(b @ a)] for b in matrices] for a in matrices]


_NUMBER, _THEN = _group()


@cache
def _clifford(name: str, params: tuple[float, ...] = ()) -> int:
    return _NUMBER[_rotation(unitary(name, params))]


def _chain(*names: str) -> int:
    merged = 0
    for name in names:
        merged = _THEN[merged][_clifford(name)]
    return merged


_Z_TURNS = [_chain(*["s"] * quarters) for quarters in range(4)]


def _pattern(gates: GateSet) -> list[list[Gate]]:
    """The choices at each step of a one-qubit gate. Only r ever needs two pulses."""
    turns = list(product((pi / 2, pi), _QUARTERS))
    if gates == "prx_cz":
        # S takes two π pulses whose axes lie an eighth of a turn apart.
        return [[("r", turn) for turn in [*turns, (pi, pi / 4), (pi, -pi / 4)]]] * 2
    if gates == "phxz_cz":
        return [[("phxz", (*turn, z)) for z in _QUARTERS for turn in [(0.0, 0.0), *turns]]]
    if gates == "standard":
        phases: list[Gate] = [("s", ()), ("z", ()), ("sdg", ())]
        return [phases, [("h", ()), ("x", ()), ("y", ())], phases]
    frame: list[Gate] = [("rz", (angle,)) for angle in _QUARTERS[1:]]
    if gates == "rx_cz":
        return [frame, [("rx", (angle,)) for angle in _QUARTERS[1:]], frame]
    return [frame, [("sx", ()), ("x", ())], frame]


def _cost(word: Word) -> tuple[int, int, int]:
    used = [gate for gate in word if gate]
    angles = [angle for _, params in used for angle in params]
    return len(used), sum(angle not in _QUARTERS for angle in angles), sum(map(bool, angles))


@cache
def _words(gates: GateSet) -> dict[int, Word]:
    """The shortest spelling of each Clifford."""
    words: dict[int, Word] = {}
    for word in sorted(product(*([*step, None] for step in _pattern(gates))), key=_cost):
        merged = 0
        for gate in filter(None, word):
            merged = _THEN[merged][_clifford(*gate)]
        words.setdefault(merged, word)
    return words


@cache
def _splits(gates: GateSet, z_first: bool) -> dict[int, tuple[int, int]]:
    """Each Clifford as the cheapest other one and a Z turn, which comes first or last."""
    words = _words(gates)
    splits: dict[int, tuple[int, int]] = {}
    for rest, z in product(sorted(words, key=lambda c: _cost(words[c])), _Z_TURNS):
        splits.setdefault(_THEN[z][rest] if z_first else _THEN[rest][z], (rest, z))
    return splits


class _Cnot(NamedTuple):
    """A CNOT as a native gate between Cliffords on (control, target)."""

    name: str
    before: tuple[int, int]
    after: tuple[int, int]


@cache
def _cnot(gates: GateSet, against: bool) -> _Cnot:
    """The CNOT along the coupler's direction, or `against` it, where H on both turns it round."""
    h = _chain("h")
    if gates.endswith("cz"):
        return _Cnot("cz", (0, h), (0, h))
    if gates != "sx_ecr":
        along = _Cnot("cx", (0, 0), (0, 0))
    else:
        along = _Cnot("ecr", (_chain("sdg"), _chain("sx", "x")), (_chain("x"), 0))
    if not against:
        return along
    return _Cnot(
        along.name,
        (_THEN[h][along.before[1]], _THEN[h][along.before[0]]),
        (_THEN[along.after[1]][h], _THEN[along.after[0]][h]),
    )


# For each qubit, its merged gates in time order, as (number of two-qubit layers before, Clifford).
_Timelines = dict[int, list[tuple[int, int]]]


class _Couplers(NamedTuple):
    """The couplers that are unlike the rest, as `Device` lists them."""

    one_way: frozenset[tuple[int, ...]]
    other_gates: frozenset[tuple[tuple[int, ...], GateSet]]


def _merge(
    layers: tuple[Layer, ...], gates: GateSet, couplers: _Couplers, first: bool
) -> tuple[list[Layer], _Timelines]:
    """The native two-qubit layers, and the one Clifford that each qubit needs between them.

    A target is turned back straight after its gate; any other gate waits until it is needed. So a
    qubit stays in |0⟩ until its turn, and is back there as soon as it is released.
    """
    entangling: list[Layer] = []
    timelines: _Timelines = defaultdict(list)
    pending: dict[int, int] = {}
    earliest: dict[int, int] = {}
    was_target: dict[int, bool] = {}
    other_gates = dict(couplers.other_gates)
    for layer in layers:
        slot = len(entangling)
        native = []
        for name, qubits, params in layer:
            if name != "cx":
                (q,) = qubits
                pending[q] = _THEN[pending.get(q, 0)][_clifford(name, params)]
                earliest.setdefault(q, slot)
                continue
            against = qubits[::-1] in couplers.one_way
            cnot = _cnot(other_gates.get(qubits, gates), against)
            native.append(Op(cnot.name, qubits[::-1] if against else qubits))
            for role, q in enumerate(qubits):
                merged = _THEN[pending.get(q, 0)][cnot.before[role]]
                timelines[q].append((earliest[q] if was_target.get(q) else slot, merged))
                pending[q], earliest[q], was_target[q] = cnot.after[role], slot + 1, role == 1
        if native:
            entangling.append(tuple(native))
    for q, merged in pending.items():
        unused_so_far = first and q not in was_target
        timelines[q].append((len(entangling) if unused_so_far else earliest[q], merged))
    return entangling, timelines


def _shed_z(timelines: _Timelines, gates: GateSet, *, backward: bool) -> None:
    """Carry Z turns through the CZs to |0⟩ or to the measurement, where they do nothing.

    This leaves at most one pulse for each merged gate, even where no Z gate is native.
    """
    splits = _splits(gates, backward)
    for timeline in timelines.values():
        z = 0
        for at in range(len(timeline))[:: -1 if backward else 1]:
            slot, merged = timeline[at]
            merged, z = splits[_THEN[merged][z] if backward else _THEN[z][merged]]
            timeline[at] = (slot, merged)


@cache
def _spelt(word: Word) -> Memo[int, tuple[Op | None, ...]]:
    """The word's steps on each qubit."""
    return Memo(lambda q: tuple(gate and Op(gate[0], (q,), gate[1]) for gate in word))


def _spell(cliffords: Mapping[int, int], words: Mapping[int, Word]) -> list[Layer]:
    """The native layers that give each qubit its Clifford."""
    spelt = {c: _spelt(words[c]) for c in set(cliffords.values())}
    steps = zip(*[spelt[cliffords[q]][q] for q in sorted(cliffords)], strict=True)
    return [tuple(filter(None, step)) for step in steps]


def _y_pulse(gates: GateSet) -> Word:
    """A π pulse that is driven about Y. The shortest spelling may be one about X, and then a Z."""
    shortest = _words(gates)[_clifford("y")]
    if not gates.startswith(("sx", "rx")):
        return shortest
    return ("rz", (-pi / 2,)), _words(gates)[_clifford("x")][1], ("rz", (pi / 2,))


@lru_cache(maxsize=256)
def _translate(
    layers: tuple[Layer, ...],
    gates: GateSet,
    couplers: _Couplers,
    first: bool,
    last: bool,
) -> tuple[Layer, ...]:
    """The gates between two barriers. The probes of one setting share most such stretches.

    `first` and `last` say that none of their qubits has a gate earlier, or later.
    """
    words = _words(gates)
    shed = gates.endswith("cz") and not couplers.other_gates and (first or last)
    names = {op.name for layer in layers for op in layer}
    if names == {"y"} and len(layers) == 1:
        words, shed = {_clifford("y"): _y_pulse(gates)}, False
    native: list[Layer] = []
    if "cx" in names:
        entangling, timelines = _merge(layers, gates, couplers, first)
        if shed:
            _shed_z(timelines, gates, backward=first)
        slots: list[dict[int, int]] = [{} for _ in range(len(entangling) + 1)]
        for q, timeline in timelines.items():
            for slot, merged in timeline:
                slots[slot][q] = merged
        for single, double in zip(slots, [*entangling, ()], strict=True):
            native += [*_spell(single, words), double]
    else:
        # The same in one pass, for the hundreds of one-qubit blocks of a parallel circuit.
        single, number = {}, Memo(_clifford)
        for layer in layers:
            for name, (q,), params in layer:
                step = _clifford(name, params) if params else number[name]
                single[q] = _THEN[single.get(q, 0)][step]
        if shed:
            words = {c: words[rest] for c, (rest, _) in _splits(gates, first).items()}
        native = _spell(single, words)
    return tuple(filter(None, native))


def _is_fence(layer: Layer) -> bool:
    return layer[0].name in ("barrier", "wait")


def _untouched(stretches: Iterable[set[int]]) -> list[bool]:
    """For each stretch's qubits, whether no stretch before it has a gate on any of them."""
    seen: set[int] = set()
    found = []
    for qubits in stretches:
        found.append(seen.isdisjoint(qubits))
        seen |= qubits
    return found


def _native_layers(circuit: Circuit, device: Device) -> Iterator[Layer]:
    runs = [(fence, tuple(run)) for fence, run in groupby(circuit.layers, _is_fence)]
    qubits = [
        set() if fence else {q for layer in run for op in layer for q in op.qubits}
        for fence, run in runs
    ]
    ends = zip(_untouched(qubits), reversed(_untouched(reversed(qubits))), strict=True)
    couplers = _Couplers(device.one_way, device.other_gates)
    for (fence, run), (first, last) in zip(runs, ends, strict=True):
        yield from run if fence else _translate(run, device.gates, couplers, first, last)


def to_native(circuit: Circuit, device: Device) -> Circuit:
    """The circuit in the device's gates, with the same state at every wait and the same outcomes.

    Only a qubit that has had its last gate may differ, by a turn about Z. Nothing crosses a barrier
    or a wait, and the two-qubit depth is unchanged. A layer holds one-qubit gates or two-qubit
    gates, never both.
    """
    return replace(circuit, layers=tuple(_native_layers(circuit, device)))


def compile_probe(plan: Plan, probe: Probe) -> Circuit:
    """The probe's circuit as it is exported and simulated."""
    return to_native(build_circuit(plan, probe), plan.device)


def fence_layers(circuit: Circuit) -> Circuit:
    """The native circuit with a barrier on either side of each layer of two-qubit gates.

    Without them a scheduler may put a qubit into |+⟩ long before its turn, or leave it there after.
    """
    barrier = (Op("barrier", circuit.qubits),)
    layers = list(circuit.layers[:1])
    for before, layer in pairwise(circuit.layers):
        gates = not (_is_fence(before) or _is_fence(layer))
        if gates and 2 in (len(before[0].qubits), len(layer[0].qubits)):
            layers.append(barrier)
        layers.append(layer)
    return replace(circuit, layers=tuple(layers))
