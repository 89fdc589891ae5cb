"""Measuring separately probed qubits that ZZ or T has entangled.

In one shot their amplitudes are a product of one factor for each qubit and exp(i b h_j h_k) for
each bond, with branches h = ±1. A qubit can be measured as soon as its own bonds are applied, and
then leaves the state. A qubit with a single bond only changes its neighbour's Bloch vector, so
chains and trees need no state vector. Elsewhere the state holds a qubit, its neighbours, and those
that earlier measurements left entangled with them.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ghzsense.arrays import Complexes, Ints, Singles
from ghzsense.simulation.gaussian import factor, uniforms

# The most qubits in one state vector, which every shot has its own copy of.
MOST_ENTANGLED = 10
_MOST_AMPLITUDES = 1 << 18
_SPIN = np.array([1.0, -1.0])

Bonds = Mapping[int, Mapping[int, float]]  # b, by both of its qubits in either order


def draw_spins(mean: Singles, rng: np.random.Generator) -> Singles:
    """Random ±1 with these means."""
    ups = 2 * uniforms(mean.shape, rng) - 1 <= mean
    return (2 * ups.view(np.int8) - 1).astype(np.float32)


Leaf = tuple[int, int, int, float]  # its step, its qubit, the only neighbour left, and their bond


def peel(bonds: Bonds, ends: Mapping[int, int]) -> tuple[list[Leaf], Bonds]:
    """The qubits that can be measured one bond at a time, and the bonds that then remain.

    No qubit occurs twice in a step, nor before a neighbour that ends earlier.
    """
    near = {j: dict(others) for j, others in bonds.items()}
    free, leaves, todo = dict.fromkeys(near, 0), [], list(near)
    for j in todo:
        if len(near[j]) == 1:
            ((k, bond),) = near[j].items()
            if ends[j] <= ends[k]:
                step = max(free[j], free[k])
                leaves.append((step, j, k, bond))
                free[k] = step + 1
                del near[j][k], near[k][j]
                todo.append(k)
    return leaves, {j: others for j, others in near.items() if others}


def measure_leaves(
    bloch: Singles, leaves: Ints, stems: Ints, bond: Singles, rng: np.random.Generator
) -> Singles:
    """The outcomes of qubits with one bond each, whose neighbours are updated in place.

    `bloch` is 3 × qubits × shots: ⟨X⟩, ⟨Y⟩ and ⟨h⟩ without the bonds, where X is what is read.
    """
    (x, y, h), (stem_x, stem_y, stem_h) = bloch[:, leaves], bloch[:, stems]
    cos, sin = np.cos(2 * bond), np.sin(2 * bond)
    even, odd = x * cos, y * sin
    mean = even - odd * stem_h
    outcome = draw_spins(mean, rng)
    scale = 1 / np.maximum(1 + outcome * mean, 1e-12)
    real, imaginary = (cos + outcome * x) * scale, h * sin * scale
    bloch[0, stems] = stem_x * real - stem_y * imaginary
    bloch[1, stems] = stem_x * imaginary + stem_y * real
    bloch[2, stems] = (stem_h + outcome * (stem_h * even - odd)) * scale
    return outcome


def measuring_order(bonds: Bonds, ends: Mapping[int, int]) -> tuple[list[int], int]:
    """An order that keeps the state small, and the most qubits that it then holds.

    No qubit comes before a neighbour that ends earlier, since it feels that neighbour's outcome.
    """
    near = {j: set(others) for j, others in bonds.items()}
    joined = {j: frozenset([j]) for j in bonds}

    def state(j: int) -> frozenset[int]:
        return joined[j].union(*(joined[k] for k in near[j]))

    order, width = [], 0
    while near and width <= MOST_ENTANGLED:
        ready = (j for j in near if all(ends[k] >= ends[j] for k in near[j]))
        size, j = min((len(state(j)), j) for j in ready)
        rest = state(j) - {j}
        joined.update(dict.fromkeys(rest, rest))
        for k in near.pop(j):
            near[k].remove(j)
        order.append(j)
        width = max(width, size)
    return order, width


@dataclass(eq=False)
class _State:
    qubits: list[int]
    amplitudes: np.ndarray  # an axis for each qubit, and one for the shots


def _merged(states: list[_State]) -> _State:
    qubits, amplitudes = states[0].qubits, states[0].amplitudes
    for other in states[1:]:
        qubits = qubits + other.qubits
        shape = (*amplitudes.shape[:-1], *[1] * len(other.qubits), -1)
        amplitudes = amplitudes.reshape(shape) * other.amplitudes
    return _State(qubits, amplitudes)


@dataclass(frozen=True, eq=False)
class BondedQubits:
    """Qubits that are joined by bonds, and how to measure them exactly."""

    bonds: Bonds
    order: list[int]
    width: int
    # Where T joins some of them: the integral of C between their branches, in the order of `order`.
    complex_noise: Complexes | None = field(default=None)

    def _after_complex_noise(
        self, state: _State, branch: Singles, rng: np.random.Generator
    ) -> _State:
        """One trajectory of the linear stochastic Schrödinger equation with C = FF†.

        Its complex Wiener noise is shifted as the drawn branch demands, so that all shots have
        equal weight.
        """
        assert self.complex_noise is not None
        noise, size = self.complex_noise, len(self.order)
        wiener = rng.standard_normal((size, 2 * branch.shape[1])).view(complex) / np.sqrt(2)
        fields = noise.T @ branch + factor(noise).conj() @ wiener
        h = _SPIN[np.arange(1 << size)[:, None] >> np.arange(size)[::-1] & 1]
        exponent = h @ fields - np.sum(h @ noise.real * h, axis=1, keepdims=True) / 2
        amplitudes = state.amplitudes.reshape(len(h), -1)
        exponent[amplitudes == 0] = -np.inf
        amplitudes = amplitudes * np.exp(exponent - exponent.real.max(axis=0))
        amplitudes /= np.linalg.norm(amplitudes, axis=0)
        return _State(state.qubits, amplitudes.astype(np.complex64).reshape(state.amplitudes.shape))

    def _measure(
        self, phase: Singles, bias: Singles, branch: Singles, rng: np.random.Generator
    ) -> Iterator[tuple[int, Singles]]:
        sizes = np.sqrt(np.stack([1 + bias[self.order], 1 - bias[self.order]], axis=1) / 2)
        states = {j: _State([j], size) for j, size in zip(self.order, sizes, strict=True)}
        if self.complex_noise is not None:
            whole = _merged(list(states.values()))
            states = dict.fromkeys(
                states, self._after_complex_noise(whole, branch[self.order], rng)
            )
        for j in self.order:
            own = states.pop(j)
            near = {k: bond for k, bond in self.bonds[j].items() if k in states}
            state = _merged(list(dict.fromkeys([own, *(states[k] for k in near)])))
            rest = [k for k in state.qubits if k != j]
            angles = np.zeros(1)
            for k in rest:
                angles = np.add.outer(angles, near.get(k, 0.0) * _SPIN).ravel()
            turn = np.exp(1j * angles).astype(np.complex64)[:, None]
            halves = state.amplitudes.reshape(1 << state.qubits.index(j), 2, -1)
            up = halves[:, 0].reshape(len(turn), -1) * turn
            down = halves[:, 1].reshape(len(turn), -1) * turn.conj()
            down *= np.cos(phase[j]) - 1j * np.sin(phase[j])
            products = np.einsum("as,as->s", up.view(np.float32), down.view(np.float32))
            mean = 2 * (products[::2] + products[1::2])
            outcome = draw_spins(mean, rng)
            yield j, outcome
            if rest:
                down *= outcome
                down += up
                down *= 1 / np.sqrt(np.maximum(1 + outcome * mean, 1e-12))
                left = _State(rest, down.reshape(*[2] * len(rest), -1))
                states.update(dict.fromkeys(rest, left))

    def measure(
        self,
        phase: Singles,
        bias: Singles,
        branch: Singles,
        record: Callable[[int, slice, Singles], None],
        rng: np.random.Generator,
    ) -> None:
        """Hand each outcome to `record`, which may change the phases of those still to come."""
        step = _MOST_AMPLITUDES >> self.width
        for start in range(0, phase.shape[1], step):
            shots = slice(start, start + step)
            for j, outcome in self._measure(phase[:, shots], bias[:, shots], branch[:, shots], rng):
                record(j, shots, outcome)
