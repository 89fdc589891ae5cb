"""The hidden qubits of many shots, carried through the waits and measured.

Every noise in a wait is diagonal, apart from the flip when a qubit relaxes. So populations move
classically: each shot draws a branch h = ±1 for each block, and from it the relaxation jumps. A
jump reveals the branch. A block without one keeps the amplitudes exp(h (weight + i phase)).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ghzsense.arrays import Bools, Ints, Singles
from ghzsense.simulation.blocks import Cluster, WaitArrays, find_clusters, lay_out
from ghzsense.simulation.clusters import Passed, add_interactions, measure_cluster
from ghzsense.simulation.frames import coin_flips, pack, unpack
from ghzsense.simulation.gaussian import factor, normals
from ghzsense.simulation.history import ShotClock
from ghzsense.simulation.physics import Physics
from ghzsense.simulation.program import CLASSICAL, Wait

# A weight that leaves nothing of the other branch.
_CERTAIN = 1e4


@dataclass(frozen=True, eq=False)
class Arrangement:
    """How a circuit's qubits are grouped in its waits. Many circuits share one."""

    layouts: dict[tuple[int, ...], WaitArrays]  # by Wait.blocks
    clusters: list[Cluster]
    approximate: bool  # some blocks interact in a cluster too large for a state vector
    slow_qubits: Ints  # those that are ever in a block
    slow: Singles | None  # turns unit normals into half their slow detunings


def arrange(physics: Physics, patterns: Sequence[tuple[int, ...]], count: int) -> Arrangement:
    """The arrangement of waits with these patterns of `count` blocks."""
    arrays = [np.array(blocks) for blocks in patterns]
    clusters, approximate = find_clusters(physics, arrays, count)
    qubits = np.flatnonzero(np.any([blocks != CLASSICAL for blocks in arrays], axis=0))
    slow = physics.slow[np.ix_(qubits, qubits)]
    return Arrangement(
        {p: lay_out(physics, a, count, clusters) for p, a in zip(patterns, arrays, strict=True)},
        clusters,
        approximate,
        qubits,
        (factor(slow) / 2).astype(np.float32) if slow.any() else None,
    )


def _column(values: np.ndarray) -> Singles:
    return values.astype(np.float32)[:, None]


def _spins(bits: Bools) -> Singles:
    return (1 - 2 * bits.view(np.int8)).astype(np.float32)


class HiddenQubits:
    """The state of a circuit's blocks in each of a number of shots."""

    def __init__(
        self,
        physics: Physics,
        arrangement: Arrangement,
        axes: list[str],
        when: ShotClock,
        rng: np.random.Generator,
    ) -> None:
        shots = when.count
        self._physics, self._arrangement, self._axes = physics, arrangement, axes
        self._shots, self._when, self._rng = shots, when, rng
        self._branch = coin_flips(len(axes), shots, rng)
        self._jumped = [0] * len(axes)
        self._weight, self._phase = np.zeros((2, len(axes), shots), dtype=np.float32)
        self._passed: list[Passed] = []
        self._now_us = 0.0
        self._drift = when.detunings(np.array(physics.qubits))
        self._wander = when.dephasing_scales(np.array(physics.qubits))

    def wait(self, wait: Wait, flipped: list[int]) -> list[tuple[int, int]]:
        """Pass a wait, given each qubit's bit-flip errors. Return which relax, in which shots."""
        physics, shots, t = self._physics, self._shots, wait.duration_us
        layout = self._arrangement.layouts[wait.blocks]
        everywhere = (1 << shots) - 1
        own = [
            row ^ everywhere if bit else row for row, bit in zip(flipped, wait.bits, strict=True)
        ]
        ones = [
            row if block == CLASSICAL else row ^ self._branch[block]
            for row, block in zip(own, wait.blocks, strict=True)
        ]
        spins = _spins(unpack([ones[i] for i in layout.sources.tolist()], shots))
        jumps = self._relax(wait, ones, layout, spins)
        if len(layout.active):
            signs = _spins(unpack([own[i] for i in layout.active.tolist()], shots))
            angles = _column(physics.detuning[layout.active] * t / 2)
            if layout.white is not None:
                white = (layout.white * t**0.5) @ normals(signs.shape, self._rng)
                if self._wander is not None:
                    white *= self._wander[layout.active]
                angles = angles + white
            if self._drift is not None:
                angles = angles + self._drift[layout.active] * (t / 2)
            if len(spins):
                angles = angles + (layout.pull * t) @ spins
            self._phase += layout.members @ (signs * angles)
            if (rates := physics.relaxation[layout.active]).any():
                self._weight += (layout.members * _column(rates * t / 4).T) @ signs
        else:
            signs = np.empty((0, shots), dtype=np.float32)
        start_us = self._now_us + wait.pulsed * physics.pulse_us
        self._passed.append(Passed(start_us, t, layout, signs))
        self._now_us = start_us + t
        return jumps

    def _relax(
        self, wait: Wait, ones: list[int], layout: WaitArrays, spins: Singles
    ) -> list[tuple[int, int]]:
        """Draw the jumps, and make `spins` the sources' mean Z over the wait."""
        decay = self._physics.relaxation * wait.duration_us
        excited = [i for i in np.flatnonzero(decay).tolist() if ones[i]]
        if not excited:
            return []
        chance = _column(-np.expm1(-decay[excited]))
        luck = self._rng.random((len(excited), self._shots), dtype=np.float32)
        source = {i: row for row, i in enumerate(layout.sources.tolist())}
        jumps = [(i, ones[i] & row) for i, row in zip(excited, pack(luck < chance), strict=True)]
        for i, row in jumps:
            if wait.blocks[i] != CLASSICAL:
                self._jumped[wait.blocks[i]] |= row
        if felt := [at for at, (i, row) in enumerate(jumps) if row and i in source]:
            cells = np.flatnonzero(unpack([jumps[at][1] for at in felt], self._shots))
            which, shot = np.divmod(cells, self._shots)
            at = np.array(felt)[which]
            when = -np.log1p(-luck[at, shot]) / decay[excited][at]
            spins[np.array([source[excited[a]] for a in felt])[which], shot] = 1 - 2 * when
        return jumps

    def _add_slow_noise(self, slow: Singles) -> None:
        """Slow noise is correlated between the waits, so it is drawn for all of them at once."""
        durations = [passed.duration_us for passed in self._passed]
        if self._physics.slow_time_us is None:
            mixing = np.array(durations)[:, None]
        else:
            mixing = factor(self._physics.slow_kernel(durations))
        shape = mixing.shape[1], len(slow), self._shots
        fields = slow @ normals(shape, self._rng)
        for (*_, layout, signs), shares in zip(
            self._passed, mixing.astype(np.float32), strict=True
        ):
            rows = np.searchsorted(self._arrangement.slow_qubits, layout.active)
            self._phase += layout.members @ (signs * np.tensordot(shares, fields, 1)[rows])

    def _add_lines(self) -> None:
        starts_us, waits_us = np.array([passed[:2] for passed in self._passed]).T
        for line in self._physics.lines:
            amplitudes = line.draw(self._when, self._rng)
            integrals = line.integrals(starts_us, waits_us)
            for (*_, layout, signs), integral in zip(self._passed, integrals, strict=True):
                felt = (layout.members * _column(line.rms[layout.active] / 2).T) @ signs
                self._phase += felt * (amplitudes * integral).real.astype(np.float32)

    def measure(self) -> list[int]:
        """The outcome of each hidden qubit, along its axis."""
        if not self._axes:
            return []
        if self._arrangement.slow is not None:
            self._add_slow_noise(self._arrangement.slow)
        self._add_lines()
        alive = ~unpack(self._jumped, self._shots)
        quarter = _column(np.array([np.pi / 2 * (axis == "y") for axis in self._axes]))
        mean = np.cos(2 * self._phase + quarter) * alive
        mean /= np.cosh(np.minimum(2 * np.abs(self._weight), 60))
        bits = 2 * self._rng.random(mean.shape, dtype=np.float32) - 1 >= mean
        branch = unpack(self._branch, self._shots)
        along_z = [axis == "z" for axis in self._axes]
        bits[along_z] = branch[along_z]
        if self._arrangement.clusters:
            spins = _spins(branch)
            for cluster in self._arrangement.clusters:
                bits[cluster.blocks] = self._measure_cluster(cluster, spins, alive)
        return pack(bits)

    def _measure_cluster(self, cluster: Cluster, branch: Singles, alive: Bools) -> Bools:
        blocks = cluster.blocks
        terms = np.zeros((len(blocks) + len(cluster.links), self._shots), dtype=complex)
        terms[: len(blocks)] = np.where(
            alive[blocks],
            self._weight[blocks] + 1j * self._phase[blocks],
            _CERTAIN * branch[blocks],
        )
        for passed in self._passed:
            add_interactions(cluster, self._physics, passed, branch, alive, terms, self._rng)
        return measure_cluster(cluster, terms, self._axes, self._rng)
