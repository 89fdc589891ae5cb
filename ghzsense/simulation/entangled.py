"""Measuring separately probed qubits that ZZ or T has entangled.

In one shot their amplitudes are a product of one factor for each qubit and exp(i b h_j h_k) for
each bond, with branches h = ±1. A qubit can be measured as soon as its own bonds are applied, and
then leaves the state. So the state never needs to hold more than a qubit, its neighbours, and
those that earlier measurements left entangled with them: a few qubits, even for a long chain.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ghzsense.arrays import Complexes, Singles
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


def measure_doubles(
    phase: Singles, coherence: Singles, bias: Singles, bond: Singles, rng: np.random.Generator
) -> Singles:
    """The outcomes of pairs with one bond each. Arrays are 2 × pairs × shots, and `bias` is ⟨h⟩."""
    cos, sin = coherence * np.cos(phase), coherence * np.sin(phase)
    mean = cos * np.cos(2 * bond) - sin * bias[::-1] * np.sin(2 * bond)
    first = draw_spins(mean[0], rng)
    # The product of the two outcomes commutes with the bond.
    given_first = (mean[1] + first * cos[0] * cos[1]) / np.maximum(1 + first * mean[0], 1e-12)
    return np.stack([first, draw_spins(given_first, rng)])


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
