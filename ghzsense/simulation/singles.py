"""Sampling a circuit of one-qubit blocks, at a cost that does not grow with its number of pulses.

Each qubit that is read on x or y gathers one phase. Gaussian noise adds one random angle to it, and
each neighbour adds its ZZ times the integral of its Z. That neighbour is followed as a classical
bit, with its branch drawn at random while it is in superposition. This is exact, unless it is read
on x or y too: such qubits have a bond, and are measured together.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from operator import itemgetter

import numpy as np

from ghzsense.arrays import Bools, Floats, Ints, Singles
from ghzsense.simulation.entangled import (
    MOST_ENTANGLED,
    BondedQubits,
    draw_spins,
    measure_leaves,
    measuring_order,
    peel,
)
from ghzsense.simulation.events import Events, Hazards
from ghzsense.simulation.gaussian import Mixer, linked, uniforms
from ghzsense.simulation.history import ShotClock
from ghzsense.simulation.physics import Physics
from ghzsense.simulation.timeline import AFTER, BEFORE, COHERENT, Timeline


def _column(values: np.ndarray) -> Singles:
    return values.astype(np.float32)[..., None]


def _connected(near: dict[int, dict[int, float]]) -> list[list[int]]:
    """A graph's connected parts. Building it in NetworkX would take longer than the shots."""
    parts, seen = [], set()
    for first in near:
        if first not in seen:
            seen.add(first)
            part = [first]
            for j in part:
                part += (new := [k for k in near[j] if k not in seen])
                seen.update(new)
            parts.append(part)
    return parts


class SinglesNoise:
    """What all circuits on one set of qubits share."""

    def __init__(self, physics: Physics) -> None:
        self.physics = physics
        self.ids = np.array(physics.qubits)
        self.sources, self.targets = np.nonzero(physics.pull.T)
        self.pulls = physics.pull[self.targets, self.sources]
        self.shared = linked(physics.white) | linked(physics.slow)
        self.imaginary = np.count_nonzero(physics.white.imag, axis=1) > 0
        errors = np.array([physics.gate_errors[(q,)] for q in physics.qubits])
        self.per_pulse = -np.log(np.maximum(1 - 2 * errors, 1e-6))


@dataclass(frozen=True, eq=False)
class _Links:
    """The ways in which one qubit's Z turns the phase of another, sorted by source."""

    sources: Ints  # rows of the followed qubits
    targets: Ints  # rows of the phases
    turns: Floats  # the angle in each wait, while the source's bit is +1
    stages: Ints  # of the source

    def total(self, stage: int) -> Floats:
        return np.sum(self.turns * (self.stages == stage), axis=1)


class SinglesCircuit:
    """One circuit, ready to be sampled.

    Attributes:
        approximate: Whether some qubits have too many bonds to be measured exactly.
    """

    def __init__(self, noise: SinglesNoise, timeline: Timeline) -> None:
        self._noise, self._timeline, self._physics = noise, timeline, noise.physics
        physics, t = noise.physics, timeline.waits_us
        self._hazards = Hazards.of(timeline, physics.warm, noise.per_pulse, physics.relaxation)
        self._read = read = np.flatnonzero(timeline.turned_back)
        self._toggling = timeline.toggling[read]
        self._net_us = self._toggling @ t
        place = np.cumsum(timeline.turned_back) - 1

        used = timeline.turned_back[noise.targets]
        sources, targets = noise.sources[used], place[noise.targets[used]]
        turns = 2 * noise.pulls[used, None] * t * self._toggling[targets] * timeline.signs[sources]
        stages = timeline.stages[sources]
        at_rest = np.bincount(targets, np.sum(turns * (stages == BEFORE), axis=1), len(read))
        self._steady = physics.detuning[read] * self._net_us + timeline.offsets[read] + at_rest

        # A qubit is followed shot by shot if its bit may change while another feels it.
        restless = (physics.warm > 0) | timeline.pulses[:, :-1].any(axis=1)
        used = restless[sources] & turns.any(axis=1)
        followed = np.zeros(len(place), dtype=bool)
        followed[sources[used]] = True
        near = self._find_bonds(sources[used], targets[used], stages[used], turns[used], place)
        followed[read[list(near)]] = True
        self._followed = np.flatnonzero(followed)
        self._row = np.cumsum(followed) - 1
        self._links = _Links(self._row[sources[used]], targets[used], turns[used], stages[used])
        self._ends = np.argmax(timeline.stages[read] == AFTER, axis=1)
        self._group(near)

    def _find_bonds(
        self, sources: Ints, targets: Ints, stages: Ints, turns: Floats, place: Ints
    ) -> dict[int, dict[int, float]]:
        """Each bond, by the rows of its two phases."""
        both = self._timeline.turned_back[sources]
        sources, targets = sources[both], targets[both]
        # T pulls the two qubits in opposite directions, and ZZ in the same one.
        overlap = np.sum(turns[both] * (stages[both] == COHERENT), axis=1)
        square = self._read[targets], sources
        angles = -overlap / 2 * self._physics.coupling[square] / self._physics.pull[square]
        near: dict[int, dict[int, float]] = {}
        for j, k, b in zip(targets.tolist(), place[sources].tolist(), angles.tolist(), strict=True):
            near.setdefault(j, {})[k] = near.setdefault(k, {})[j] = b
        # Complex noise is drawn for a whole group, which so takes in all that share its noise.
        todo = np.flatnonzero(self._noise.imaginary[self._read]).tolist()
        if todo:
            white = self._physics.white[np.ix_(self._read, self._read)]
            todo = [j for j in todo if white[j].imag.any()]
        for j in todo:
            for k in np.flatnonzero(white[j]).tolist():
                if k != j:
                    near.setdefault(k, {}).setdefault(j, near.setdefault(j, {}).setdefault(k, 0.0))
            todo += [k for k in near[j] if k not in todo and len(todo) < len(white)]
        return near

    def _group(self, near: dict[int, dict[int, float]]) -> None:
        """Sort the qubits with bonds into leaves, groups, and those with too many."""
        ends, read = dict(enumerate(self._ends.tolist())), self._read
        self._groups: list[BondedQubits] = []
        self._exact, self._real = np.ones((2, len(read)), dtype=bool)
        leaves, has_imaginary = [], self._noise.imaginary.any()
        for part in _connected(near):
            square = np.ix_(read[part], read[part]) if has_imaginary else None
            is_complex = square is not None and self._physics.white[square].imag.any()
            bonds = {j: near[j] for j in part}
            peeled, core = ([], bonds) if is_complex else peel(bonds, ends)
            if core:
                order, width = measuring_order(core, ends)
                if (width := len(part) if is_complex else width) > MOST_ENTANGLED:
                    self._exact[part] = False
                    continue
                noise = None
                if is_complex:
                    toggling = self._toggling[order]
                    overlap_us = toggling * self._timeline.waits_us @ toggling.T
                    noise = self._physics.white[np.ix_(read[order], read[order])] * overlap_us
                    self._real[part] = False
                self._groups.append(BondedQubits(core, order, width, noise))
            leaves += peeled
        self._steps = [
            list(map(np.array, zip(*step, strict=True)))[1:]
            for _, step in groupby(sorted(leaves), itemgetter(0))
        ]
        self.approximate = not self._exact.all()

    def _mixer(self, white: bool, slow: bool) -> Mixer:
        """The random angles that white noise, slow noise or both add to the phases."""
        physics, t, shared = self._physics, self._timeline.waits_us, self._noise.shared[self._read]
        terms = []
        if white:
            terms.append((physics.white.real, np.diag(4 * t), self._toggling * self._real[:, None]))
        if slow and physics.slow.diagonal().any():
            terms.append((physics.slow, physics.slow_kernel(t), self._toggling))
        rows = self._read[shared]
        variance, among = np.zeros(len(shared)), np.zeros((len(rows),) * 2)
        for matrix, kernel, toggling in terms:
            filtered = toggling @ kernel
            variance += matrix.diagonal()[self._read] * np.sum(filtered * toggling, axis=1)
            among += matrix[rows[:, None], rows] * (filtered[shared] @ toggling[shared].T)
        return Mixer(variance, shared, among)

    @cached_property
    def _mixers(self) -> list[Mixer]:
        if self._physics.drift.wander.any():
            return [self._mixer(True, False), self._mixer(False, True)]
        return [self._mixer(True, True)]

    def _own_phases(self, shots: ShotClock, rng: np.random.Generator) -> Singles:
        """The phases without what the followed qubits add."""
        physics, timeline, ids = self._physics, self._timeline, self._noise.ids[self._read]
        phase = self._mixers[0].draw(shots.count, rng)
        if (scales := shots.dephasing_scales(ids)) is not None:
            phase *= scales
        if len(self._mixers) > 1 and physics.slow.diagonal().any():
            phase += self._mixers[1].draw(shots.count, rng)
        phase += _column(np.remainder(self._steady, 2 * np.pi))
        if np.any(np.abs(self._net_us) > 1e-9) and (drift := shots.detunings(ids)) is not None:
            drift *= _column(self._net_us)
            phase += drift
        for line in physics.lines:
            integrals = line.integrals(timeline.starts_us(physics.pulse_us), timeline.waits_us)
            passed = line.rms[self._read] * (self._toggling @ integrals)
            felt = np.flatnonzero(passed)
            phase[felt] += np.outer(passed[felt], line.draw(shots, rng)).real
        return phase

    def _add_neighbours(
        self, phase: Singles, branch: Singles, events: Events
    ) -> tuple[Ints, Singles]:
        """Add what the followed qubits do to the phases, as far as it is known before any outcome.

        Returns:
            The links whose source ends first, and the angle that its outcome multiplies.
        """
        links, shots = self._links, phase.shape[1]
        # Between qubits that are measured together, the bond stands in for the drawn branch.
        bonded = (
            self._exact[links.targets] & self._timeline.turned_back[self._followed][links.sources]
        )
        drawn = links.total(COHERENT) * ~bonded
        if drawn.any():
            matrix = np.zeros((len(phase), len(branch)), dtype=np.float32)
            matrix[links.targets, links.sources] = drawn
            phase += matrix @ branch
        event, link, left = events.shifts(links.sources, links.turns, links.stages)
        shot, before = events.shot[event], events.before[event]
        angles = ((events.value[event] - before) * left).astype(np.float32)
        np.add.at(phase.reshape(-1), links.targets[link] * shots + shot, angles)
        is_late = np.any((links.stages == AFTER) & (links.turns != 0), axis=1)
        late = np.flatnonzero(is_late)
        felt = np.repeat(_column(links.total(AFTER)[late]), shots, axis=1)
        if len(late):
            # The first event after a qubit's end wipes out its outcome.
            at = np.flatnonzero((before == 0) & is_late[link])
            felt[np.searchsorted(late, link[at]), shot[at]] -= left[at]
        return late, felt

    def _follow(self, phase: Singles, rng: np.random.Generator) -> Singles:
        """The last bit of each followed qubit. What they do to the others is added to `phase`."""
        timeline, rows, shots = self._timeline, self._followed, phase.shape[1]
        branch = (
            2 * rng.integers(2, size=(len(rows), shots), dtype=bool).view(np.int8) - 1
        ).astype(np.float32)
        events = Events.draw(self._hazards, rows, branch, rng)
        late, felt = self._add_neighbours(phase, branch, events)
        last_stages = timeline.stages[rows, -1]
        bits = np.where((last_stages == BEFORE)[:, None], np.float32(1), branch)
        if timeline.turned_back[rows].any():
            self._measure(phase, branch, events, (late, felt), bits, rng)
        events.set_ends(bits, last_stages)
        return bits

    def _measure(
        self,
        phase: Singles,
        branch: Singles,
        events: Events,
        feeds: tuple[Ints, Singles],
        bits: Singles,
        rng: np.random.Generator,
    ) -> None:
        """Put the outcomes of the followed qubits that are read on x or y into `bits`."""
        row, (late, felt) = self._row[self._read], feeds
        own = self._followed[row] == self._read  # followed, and still to be measured
        at = np.flatnonzero(events.last & (events.stage == BEFORE) & (events.value < 0))
        qubit = self._followed[events.row[at]]
        at = at[self._timeline.turned_back[qubit]]  # these went into superposition from |1⟩
        phase[np.searchsorted(self._read, self._followed[events.row[at]]), events.shot[at]] += np.pi
        # A qubit that did not relax is more likely in the branch that spent longer in |0⟩.
        lean = np.zeros(len(bits))
        lean[row[own]] = np.clip(self._physics.relaxation[self._read] * self._net_us / 2, -30, 30)[
            own
        ]
        coherent = events.coherent(branch.shape)
        bloch = np.zeros((3, *bits.shape), dtype=np.float32)
        angle = phase[own]
        bloch[0, row[own]], bloch[1, row[own]] = np.cos(angle), np.sin(angle)
        bloch[:2] *= coherent * _column(1 / np.cosh(lean))
        np.add(coherent * _column(np.tanh(lean)), ~coherent * branch, out=bloch[2])
        sources, targets = self._links.sources[late], self._links.targets[late]
        for leaves, stems, bonds in self._steps:
            bits[row[leaves]] = measure_leaves(bloch, row[leaves], row[stems], _column(bonds), rng)
            own[leaves] = False
            if len(late) and len(at := np.flatnonzero(np.isin(sources, row[leaves]))):
                angle = felt[at] * bits[sources[at]]
                (x, y), cos, sin = bloch[:2, row[targets[at]]], np.cos(angle), np.sin(angle)
                bloch[:2, row[targets[at]]] = x * cos - y * sin, x * sin + y * cos

        def record(j: int, shots: slice, outcome: Singles) -> None:
            bits[row[j], shots], own[j] = outcome, False
            if len(at := np.flatnonzero(sources == row[j])):
                phase[targets[at], shots] += felt[at, shots] * outcome

        if self._groups:
            core = [j for group in self._groups for j in group.order]
            phase[core] = np.arctan2(bloch[1, row[core]], bloch[0, row[core]])
            bias, branch = np.clip(bloch[2, row], -1, 1), branch[row]
            for group in self._groups:
                group.measure(phase, bias, branch, record, rng)
        inexact = np.flatnonzero(~self._exact)
        for j in inexact[np.argsort(self._ends[inexact], kind="stable")].tolist():
            coherence = np.hypot(*bloch[:2, row[j]])
            record(j, slice(None), draw_spins(coherence * np.cos(phase[j]), rng))
        bits[row[own]] = draw_spins(bloch[0, row[own]], rng)

    def sample(self, shots: ShotClock, rng: np.random.Generator) -> Bools:
        """Each qubit's state when it is measured: a row for each qubit, a column for each shot."""
        timeline, read = self._timeline, self._read
        phase = self._own_phases(shots, rng)
        bits = self._follow(phase, rng) if len(self._followed) else None
        # All others need only the mean of their last bit.
        means, coherence, kept = self._hazards.averages()
        signs = timeline.signs[:, -1]
        ones = (1 - signs * np.choose(timeline.stages[:, -1], means)) / 2
        luck = uniforms((len(signs), shots.count), rng)
        np.cos(phase, out=phase)
        phase *= _column((signs * means[BEFORE] * coherence * kept)[read] / 2)
        luck[read] += phase
        states = luck <= _column(ones)
        if bits is not None:
            states[self._followed] = bits * _column(signs[self._followed]) < 0
        return states
