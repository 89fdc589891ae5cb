"""State vectors, for the faults that are no Pauli errors: wrong angles, and noise during gates.

Qubits that gates or ZZ join form a group, with one state vector for each shot. Correlated noise is
a classical field, so it needs no common state. Neither does a qubit that rests until the end.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import networkx as nx
import numpy as np

from ghzsense.arrays import Bools, Complexes, Floats, Ints, Singles
from ghzsense.compiler.circuit import Circuit, Op
from ghzsense.compiler.gates import unitary
from ghzsense.errors import InputError
from ghzsense.simulation.clifford import matrix_of
from ghzsense.simulation.entangled import MOST_ENTANGLED
from ghzsense.simulation.gaussian import Mixer, factor, uniforms
from ghzsense.simulation.history import ShotClock
from ghzsense.simulation.physics import Physics

_MOST_AMPLITUDES = 1 << 17  # at once, so that they stay in the processor's cache


@lru_cache(maxsize=4096)
def _is_pulse(name: str, params: tuple[float, ...]) -> bool:
    return bool(abs(matrix_of(name, params)[0, 1]) > 1e-9)


@lru_cache(maxsize=4096)
def _pulse(name: str, params: tuple[float, ...], excess: float) -> Complexes:
    """A one-qubit gate as a turn about Z and a pulse, whose angle is too large by this share."""
    if name in ("rx", "r", "phxz"):
        return unitary(name, (params[0] * (1 + excess), *params[1:]))
    matrix = matrix_of(name, params)
    stay, flip = matrix[:, 0] / np.sqrt(np.round(np.linalg.det(matrix), 12) + 0j)
    half = np.arctan2(abs(flip), abs(stay)) * (1 + excess)
    stay = np.cos(half) * np.exp(1j * np.angle(np.round(stay, 12) + 0j))
    flip = np.sin(half) * np.exp(1j * np.angle(flip))
    return np.array([[stay, -flip.conjugate()], [flip, stay.conjugate()]])


def _entangler(op: Op, excess_rad: float) -> Complexes:
    """A two-qubit gate whose conditional phase, or conditional turn about X, is π and a bit."""
    turned = np.array([[1, -1], [-1, 1]]) / 2 if op.name in ("cx", "ecr") else np.diag([0, 1])
    error = np.eye(4) + np.expm1(1j * excess_rad) * np.kron(np.diag([0, 1]), turned)
    return matrix_of(op.name, op.params) @ error


class _Unitary(NamedTuple):
    rows: tuple[int, ...]
    matrix: Complexes
    depolarising: float  # the chance that its qubits get a random Pauli, which may be the identity


@dataclass(eq=False)
class _Group:
    """The amplitudes have an axis for each row, and one for the shots. Their norm is arbitrary."""

    rows: list[int]
    bits: Bools  # each row's bit in each basis state
    energies: Complexes  # of ZZ in each basis state, less i times its rate of losing amplitude
    amplitudes: np.ndarray

    def apply(self, gate: _Unitary, rng: np.random.Generator) -> None:
        axes = [self.rows.index(row) for row in gate.rows]
        front = np.moveaxis(self.amplitudes, axes, range(len(axes)))
        front = (gate.matrix @ front.reshape(len(gate.matrix), -1)).reshape(front.shape)
        if gate.depolarising:
            hit = np.flatnonzero(uniforms(front.shape[-1:], rng) <= gate.depolarising)
            for axis in range(len(axes) * bool(len(hit))):
                flips, turns = (hit[rng.random(len(hit)) < 0.5] for _ in "xz")
                view = np.moveaxis(front, axis, 0)
                view[..., flips] = view[::-1][..., flips]
                view[1][..., turns] *= -1
        self.amplitudes = np.moveaxis(front, range(len(axes)), axes)

    def draw(self, shots: Ints | slice, rng: np.random.Generator) -> Bools:
        """What a measurement would find in these shots. The state stays as it is."""
        chosen = self.amplitudes[..., shots].reshape(self.bits.shape[1], -1)
        sums = np.cumsum(chosen.real**2 + chosen.imag**2, axis=0)
        return self.bits[:, np.sum(sums < uniforms(sums.shape[1:], rng) * sums[-1], axis=0)]

    def wait(self, wait_us: float, angles: Singles, jumped: Bools) -> None:
        """Turn each row's |1⟩ back by its angle, and lower the rows that relaxed."""
        turns = np.cos(angles) - 1j * np.sin(angles)
        diagonal = np.ones((self.bits.shape[1], angles.shape[1]), dtype=np.complex64)
        for level, turn in enumerate(turns[::-1]):
            np.multiply(diagonal[: 1 << level], turn, out=diagonal[1 << level : 2 << level])
        diagonal *= np.exp(-1j * wait_us * self.energies).astype(np.complex64)[:, None]
        self.amplitudes = self.amplitudes * diagonal.reshape(self.amplitudes.shape)
        for axis in np.flatnonzero(jumped.any(axis=1)):
            view, shots = np.moveaxis(self.amplitudes, axis, 0), np.flatnonzero(jumped[axis])
            kept = view[1][..., shots]
            size = np.abs(kept).reshape(-1, len(shots)).max(axis=0)
            view[0][..., shots], view[1][..., shots] = kept / size, 0


class Trajectories:
    """One circuit, ready to be sampled."""

    def __init__(self, physics: Physics, circuit: Circuit) -> None:
        self._physics = physics
        self._steps: list[_Unitary | tuple[float, float]] = []  # gates, and waits with their starts
        graph = nx.empty_graph(len(physics.qubits))
        self._read(circuit, graph)
        graph.add_edges_from(np.argwhere(physics.coupling * np.outer(*[self._moving] * 2)).tolist())
        self._parts = sorted(map(sorted, nx.connected_components(graph)))
        self._width = max(map(len, self._parts))
        if self._width > MOST_ENTANGLED:
            raise InputError(
                f"Circuit {circuit.id} joins {self._width} qubits by gates or ZZ, but "
                "over_rotation, phase_error_rad and gate_durations can be simulated on at most "
                f"{MOST_ENTANGLED}. Plan for fewer qubits, or use gate_error instead."
            )
        self._white, self._slow = Mixer.of(physics.white.real), Mixer.of(physics.slow)

    def _read(self, circuit: Circuit, graph: nx.Graph) -> None:
        """List the steps, with each qubit's gates merged until something else acts on it."""
        physics, steps = self._physics, self._steps
        idle = np.eye(2, dtype=complex), 1.0
        pending: dict[int, tuple[Complexes, float]] = {}  # and what is left of the Bloch vector
        pulses, early = np.zeros((2, len(physics.qubits)), dtype=int)
        now_us = due_us = 0.0

        def add(rows: tuple[int, ...], matrix: Complexes, left: float) -> None:
            steps.append(_Unitary(rows, matrix.astype(np.complex64), 1 - left))

        def catch_up() -> None:
            nonlocal now_us, due_us
            for row in list(pending):
                add((row,), *pending.pop(row))
            if due_us:
                steps.append((now_us, due_us))
            now_us, due_us = now_us + due_us, 0.0

        for layer in filter(None, circuit.layers):
            if layer[0].name == "wait":
                due_us += layer[0].params[0]
                early[:] = pulses
            if layer[0].name in ("wait", "barrier"):
                continue
            driven = [len(op.qubits) > 1 or _is_pulse(op.name, op.params) for op in layer]
            size = max(len(op.qubits) * on for op, on in zip(layer, driven, strict=True))
            # Turns about Z commute with a wait. Any other gate acts at the middle of its duration.
            half_us = (0.0, *physics.gate_us)[size] / 2
            due_us += half_us
            if size and due_us:
                catch_up()
            for op, on in zip(layer, driven, strict=True):
                rows = tuple(physics.column[q] for q in op.qubits)
                if op.qubits not in physics.gate_errors:
                    raise InputError(
                        f"Circuit {circuit.id} cannot be simulated: it has a gate on qubits "
                        f"{list(op.qubits)}, which no working coupler joins."
                    )
                levels = 2 ** len(rows)
                left = 1 - on * physics.gate_errors[op.qubits] * levels / (levels - 1)
                if len(rows) == 1:
                    matrix, before = pending.get(rows[0], idle)
                    gate = _pulse(op.name, op.params, physics.over_rotation[rows[0]])
                    pending[rows[0]] = gate @ matrix, left * before
                    pulses[rows[0]] += on
                    continue
                for row in rows:
                    if pending.get(row, idle)[1] < 1:
                        add((row,), *pending.pop(row))
                merged = np.kron(*[pending.pop(row, idle)[0] for row in rows])
                add(rows, _entangler(op, physics.phase_errors[op.qubits]) @ merged, left)
                graph.add_edge(*rows)
                pulses[list(rows)] += 2
            due_us += half_us
            now_us += physics.pulse_us * (size > 0 and not half_us)
        catch_up()
        self._moving = (early > 0) | (pulses > 1)

    def _start(self, rows: list[int], ones: Bools) -> _Group:
        physics, shots = self._physics, ones.shape[1]
        places = 1 << np.arange(len(rows))[::-1]
        bits = np.arange(2 * places[0]) & places[:, None] > 0
        z = 1 - 2.0 * bits
        energies = np.sum(physics.coupling[np.ix_(rows, rows)] @ z * z, axis=0) / 2
        amplitudes = np.zeros((bits.shape[1], shots), dtype=np.complex64)
        amplitudes[places @ ones[rows], np.arange(shots)] = 1
        energies = energies - 0.5j * physics.relaxation[rows] @ bits
        return _Group(rows, bits, energies, amplitudes.reshape(*[2] * len(rows), shots))

    def _angles(self, shots: ShotClock, rng: np.random.Generator) -> Iterator[Floats]:
        """For each wait, the integral of each qubit's δ."""
        physics, ids = self._physics, np.array(self._physics.qubits)
        waits = [step for step in self._steps if not isinstance(step, _Unitary)]
        starts_us, waits_us = np.reshape(waits, (-1, 2)).T
        drift, scales = shots.detunings(ids), shots.dephasing_scales(ids)
        steady = physics.detuning[:, None] + (0 if drift is None else drift)
        mixing = np.zeros((len(waits), 0))
        if physics.slow.any():
            static = physics.slow_time_us is None
            mixing = waits_us[:, None] if static else factor(physics.slow_kernel(waits_us))
        slow = np.array([self._slow.draw(shots.count, rng) for _ in mixing.T])
        lines = [(line, line.draw(shots, rng)) for line in physics.lines]
        for start_us, wait_us, shares in zip(starts_us, waits_us, mixing, strict=True):
            angles = self._white.draw(shots.count, rng) * (1 if scales is None else scales)
            angles = 2 * wait_us**0.5 * angles + steady * wait_us + np.tensordot(shares, slow, 1)
            for line, amplitudes in lines:
                angles += np.outer(line.rms, (amplitudes * line.integrals(start_us, wait_us)).real)
            yield angles

    def _run(self, shots: ShotClock, rng: np.random.Generator) -> Bools:
        physics, shape = self._physics, (len(self._moving), shots.count)
        ones = uniforms(shape, rng) <= physics.warm[:, None]
        groups = [self._start(rows, ones) for rows in self._parts]
        group_of = {row: group for group in groups for row in group.rows}
        # Within a group, ZZ is among the energies. Between groups one of the two qubits rests.
        apart = np.not_equal.outer(*[[group_of[row].rows[0] for row in range(shape[0])]] * 2)
        resting = physics.pull * apart * ~self._moving
        pull = physics.pull * ~apart + resting
        noise = self._angles(shots, rng)
        for step in self._steps:
            if isinstance(step, _Unitary):
                group_of[step.rows[0]].apply(step, rng)
                continue
            wait_us, angles = step[1], next(noise)
            angles += 2 * wait_us * resting @ (1 - 2.0 * ones)
            # Each shot draws a basis state, whose excited qubits relax when their time has come.
            lifetimes = -np.log(uniforms(shape, rng))
            jumped = lifetimes < physics.relaxation[:, None] * wait_us
            for group in groups:
                if len(due := np.flatnonzero(jumped[group.rows].any(axis=0))):
                    jumped[np.array(group.rows)[:, None], due] &= group.draw(due, rng)
            row, shot = np.nonzero(jumped)
            left_us = wait_us - lifetimes[row, shot] / physics.relaxation[row]
            np.add.at(angles.T, shot, 4 * pull.T[row] * left_us[:, None])
            ones &= ~jumped
            for group in groups:
                if self._moving[group.rows[0]] or jumped[group.rows].any():
                    group.wait(wait_us, angles[group.rows].astype(np.float32), jumped[group.rows])
        for group in groups:
            ones[group.rows] = group.draw(slice(None), rng)
        return ones

    def sample(self, shots: ShotClock, rng: np.random.Generator) -> Bools:
        """Each qubit's state when it is measured: a row for each qubit, a column for each shot."""
        step = _MOST_AMPLITUDES >> self._width
        return np.hstack(
            [self._run(shots.part(at, step), rng) for at in range(0, shots.count, step)]
        )
