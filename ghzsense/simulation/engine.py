"""Sampling a circuit under a chip's noise, with no state vector of the chip."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ghzsense.arrays import Bools
from ghzsense.compiler.circuit import Circuit
from ghzsense.simulation.frames import coin_flips, gate_faults, pack, unpack
from ghzsense.simulation.gaussian import uniforms
from ghzsense.simulation.hidden import Arrangement, HiddenQubits, arrange
from ghzsense.simulation.history import ShotClock
from ghzsense.simulation.physics import Physics
from ghzsense.simulation.program import Gate, Program, Tracer, Wait
from ghzsense.simulation.singles import SinglesCircuit, SinglesNoise
from ghzsense.simulation.timeline import read_timeline
from ghzsense.simulation.trajectories import Trajectories

# Shots run in chunks of about this many qubit-shots, which bounds the memory.
_CHUNK_BITS = 1 << 20

APPROXIMATE = (
    "In some circuits ZZ or imaginary correlations entangle too many separately probed blocks for "
    "a state vector, so they were simulated semi-classically: the covariance of two blocks that "
    "interact directly is approximate. See docs/simulation.md."
)


def _run(
    program: Program, physics: Physics, hidden: HiddenQubits, shots: int, rng: np.random.Generator
) -> Bools:
    """The measured qubits' states, a row each."""
    noisy = [step for step in program.steps if isinstance(step, Gate) and step.error]
    faults = gate_faults(noisy, shots, rng)
    # For each generator, the shots in which the errors so far anticommute with it.
    frame = [0] * (2 * len(physics.qubits))
    if physics.warm.any():
        frame[1::2] = pack(rng.random((len(physics.warm), shots)) < physics.warm[:, None])
    for step in program.steps:
        if isinstance(step, Wait):
            for i, relaxed in hidden.wait(step, frame[1::2]):
                frame[2 * i + 1] ^= relaxed
            continue
        slots = step.slots
        old = [frame[slot] for slot in slots]
        for number, _, word in step.action.images:
            row = old[word[0]]
            for generator in word[1:]:
                row ^= old[generator]
            frame[slots[number]] = row
        if step.error:
            for slot in slots:
                frame[slot] ^= next(faults)
    found, coins = hidden.measure(), coin_flips(program.coins, shots, rng)
    rows = []
    for outcome in program.outcomes:
        row = frame[2 * outcome.qubit + 1] ^ ((1 << shots) - 1 if outcome.bit else 0)
        for block in outcome.blocks:
            row ^= found[block]
        for coin in outcome.coins:
            row ^= coins[coin]
        rows.append(row)
    return unpack(rows, shots)


def _misread(
    states: Bools, measured: tuple[int, ...], physics: Physics, rng: np.random.Generator
) -> Bools:
    bits = states
    if physics.crosstalk:
        bits, row = states.copy(), {qubit: i for i, qubit in enumerate(measured)}
        for j, k, chance in physics.crosstalk:
            if j in row and k in row:
                for own, other in ((row[j], row[k]), (row[k], row[j])):
                    np.copyto(bits[own], states[other], where=rng.random(bits.shape[1]) < chance)
    errors = physics.readout[[physics.column[q] for q in measured]].astype(np.float32)
    if not errors.any():
        return bits
    luck = uniforms(bits.shape, rng)
    return (bits & (luck > errors[:, 1:])) | (~bits & (luck <= errors[:, :1]))


class Engine:
    """Samples circuits on the qubits of `physics`, or on some of them."""

    def __init__(self, physics: Physics) -> None:
        self.approximate = False  # whether any circuit so far needed the semi-classical treatment

        # The circuits of one setting follow each other, and share all of this.
        @lru_cache(maxsize=8)
        def chip(qubits: tuple[int, ...]) -> tuple[SinglesNoise, Tracer]:
            return SinglesNoise(physics.on(qubits)), Tracer(qubits, physics.gate_errors)

        @lru_cache(maxsize=8)
        def arrangement(
            qubits: tuple[int, ...], patterns: tuple[tuple[int, ...], ...], count: int
        ) -> Arrangement:
            return arrange(chip(qubits)[0].physics, patterns, count)

        self._chip, self._arrangement = chip, arrangement

    def _prepare(self, circuit: Circuit) -> Callable[[ShotClock, np.random.Generator], Bools]:
        """What samples the measured qubits' states, a row each."""
        noise, tracer = self._chip(circuit.qubits)
        physics = noise.physics
        rows = np.array([physics.column[q] for q in circuit.measured])
        if physics.coherent_errors:
            trajectories = Trajectories(physics, circuit)
            return lambda shots, rng: trajectories.sample(shots, rng)[rows]
        if (timeline := read_timeline(circuit, physics.column)) is not None:
            singles = SinglesCircuit(noise, timeline)
            self.approximate |= singles.approximate
            return lambda shots, rng: singles.sample(shots, rng)[rows]
        program = tracer.trace(circuit)
        patterns = tuple(dict.fromkeys(s.blocks for s in program.steps if isinstance(s, Wait)))
        arrangement = self._arrangement(circuit.qubits, patterns, len(program.axes))
        self.approximate |= arrangement.approximate

        def run(shots: ShotClock, rng: np.random.Generator) -> Bools:
            hidden = HiddenQubits(physics, arrangement, program.axes, shots, rng)
            return _run(program, physics, hidden, shots.count, rng)

        return run

    def sample(self, circuit: Circuit, shots: ShotClock | int, rng: np.random.Generator) -> Bools:
        """The bits that the chip reports, a row for each shot."""
        shots = shots if isinstance(shots, ShotClock) else ShotClock(shots)
        run, physics = self._prepare(circuit), self._chip(circuit.qubits)[0].physics
        bits = np.empty((shots.count, len(circuit.measured)), dtype=bool)
        chunk = max(256, _CHUNK_BITS // len(circuit.qubits))
        for start in range(0, shots.count, chunk):
            states = run(shots.part(start, chunk), rng)
            bits[start : start + chunk] = _misread(states, circuit.measured, physics, rng).T
        return bits
