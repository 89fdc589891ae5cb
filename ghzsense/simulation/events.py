"""Warm starts, gate errors and relaxation of separately probed qubits.

Within a stage a qubit's Z is the timeline's sign times one bit, u = ±1. Each of the three faults
sets u at a random moment, whatever it was: a warm start to |1⟩, a depolarising error to a fair
coin, and relaxation to |0⟩. So they come as a Poisson process. For a qubit that shifts no other,
only their average matters; for the others they are drawn.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ghzsense.arrays import Bools, Floats, Ints, Singles
from ghzsense.simulation.timeline import AFTER, BEFORE, COHERENT, Timeline

_TIME_BITS = 16  # to which the moment of a relaxation within its wait is drawn
_CERTAIN = 14.0  # a mean number of events that leaves one shot in a million without any


@dataclass(frozen=True, eq=False)
class Hazards:
    """The mean number of events in each slot, a row for each qubit.

    Slot 0 is the warm start. Then each wait has a slot for the gates before it, and one for itself.
    """

    rates: Floats
    values: Floats  # what an event sets u to; 0 is a coin
    stages: Ints

    @classmethod
    def of(
        cls, timeline: Timeline, warm: Floats, per_pulse: Floats, relaxation: Floats
    ) -> "Hazards":
        """From each qubit's chance of a warm start, its hazard in one pulse, and its 1/T1."""
        count, waits = timeline.stages.shape
        rates, values = np.zeros((2, count, 2 * waits + 1))
        rates[:, 0], values[:, 0] = -np.log1p(-warm), -1
        rates[:, 1::2] = per_pulse[:, None] * timeline.pulses
        rates[:, 2::2], values[:, 2::2] = relaxation[:, None] * timeline.waits_us, timeline.signs
        stages = np.full(rates.shape, BEFORE)
        stages[:, 1::2] = stages[:, 2::2] = timeline.stages
        return cls(rates, values, stages)

    def averages(self) -> tuple[Floats, Floats, Floats]:
        """What the events do to each qubit on average.

        Returns:
            The mean of u at the end of each stage, a row each, if it starts from 1, 0 and 0. Then
            what is left of the coherence, which relaxation takes at half its rate, and what is
            left of the outcome after the qubit has been turned back.
        """
        count = len(self.rates)
        cells = self.stages * count + np.arange(count)[:, None]

        def by_stage(terms: Floats) -> np.ndarray:
            return np.bincount(cells.ravel(), terms.ravel(), 3 * count).reshape(3, count)

        totals = by_stage(self.rates)
        later = np.cumsum(totals, axis=0).take(cells) - np.cumsum(self.rates, axis=1)
        means = by_stage(self.values * -np.expm1(-self.rates) * np.exp(-np.maximum(later, 0)))
        means[BEFORE] += np.exp(-totals[BEFORE])
        relaxation = by_stage(self.rates * np.abs(self.values))[COHERENT]
        return means, np.exp(relaxation / 2 - totals[COHERENT]), np.exp(-totals[AFTER])


@dataclass(frozen=True, eq=False)
class Events:
    """The events of some qubits in many shots, sorted by qubit, shot and time."""

    row: Ints
    shot: Ints
    wait: Ints  # in or before which each falls
    passed: Singles  # the share of that wait that is over
    stage: Ints
    value: NDArray[np.int8]  # u afterwards
    before: NDArray[np.int8]  # 0 stands for the qubit's outcome, which is not yet known
    coin: Bools  # a depolarising error
    last: Bools  # of its qubit, shot and stage

    @classmethod
    def draw(
        cls, hazards: Hazards, rows: Ints, branch: Singles, rng: np.random.Generator
    ) -> "Events":
        """The events of these qubits, which in superposition have drawn these branches."""
        shots, slots = branch.shape[1], hazards.rates.shape[1]
        rates = hazards.rates[rows]
        # One sort of packed integers puts them all in order.
        slot_bits, shot_bits = slots.bit_length(), shots.bit_length()
        cells = np.arange(len(rows))[:, None] << shot_bits + slot_bits | np.arange(slots)
        counts = rng.poisson(np.minimum(rates, _CERTAIN) * shots)
        keys = np.repeat(cells.ravel() << _TIME_BITS, counts.ravel())
        luck = rng.integers(shots << _TIME_BITS, size=len(keys))
        keys |= luck >> _TIME_BITS << slot_bits + _TIME_BITS | luck & (1 << _TIME_BITS) - 1
        keys.sort()
        passed = (keys & (1 << _TIME_BITS) - 1).astype(np.float32) / (1 << _TIME_BITS)
        slot, place = keys >> _TIME_BITS & (1 << slot_bits) - 1, keys >> _TIME_BITS + slot_bits
        row, shot = place >> shot_bits, place & (1 << shot_bits) - 1
        cell = row * slots + slot
        stage = hazards.stages[rows].take(cell)
        value = hazards.values[rows].astype(np.int8).take(cell)
        coin = value == 0
        value[coin] = 1 - 2 * (rng.random(np.count_nonzero(coin)) < 0.5)
        # A wait of many T1 has its events drawn at its start, where the first of them falls.
        squeeze = _CERTAIN / np.maximum(rates, _CERTAIN)
        squeeze[:, 0] = squeeze[:, 1::2] = 0
        passed *= squeeze.astype(np.float32).take(cell)
        before = (stage == BEFORE) + (stage == COHERENT) * branch.take(row * shots + shot)
        before = before.astype(np.int8)
        last = np.ones(len(keys), dtype=bool)
        last[:-1] = (place[1:] != place[:-1]) | (stage[1:] != stage[:-1])
        np.copyto(before[1:], value[:-1], where=~last[:-1])
        wait = np.maximum(slot - 1, 0) >> 1
        return cls(row, shot, wait, passed, stage, value, before, coin, last)

    def set_ends(self, bits: Singles, stages: Ints | int) -> None:
        """Where a qubit had events in its stage, replace its bit by what they left."""
        wanted = stages[self.row] if isinstance(stages, np.ndarray) else stages
        at = np.flatnonzero(self.last & (self.stage == wanted))
        bits[self.row[at], self.shot[at]] = self.value[at]

    def coherent(self, shape: tuple[int, ...]) -> Bools:
        """For each qubit and shot, whether no event revealed its branch."""
        at = np.flatnonzero((self.stage == COHERENT) & (self.coin | (self.value != self.before)))
        coherent = np.ones(shape, dtype=bool)
        coherent[self.row[at], self.shot[at]] = False
        return coherent

    def shifts(self, sources: Ints, turns: Floats, stages: Ints) -> tuple[Ints, Ints, Floats]:
        """What each event changes for each link, from its moment to the end of its stage.

        Args:
            sources: The row of the qubit that acts through each link, in increasing order.
            turns: The angle that a link adds in each wait, for u = 1.
            stages: The stage of each link's source in each wait.

        Returns:
            An event, a link, and the angle that the link has still to add, for each such change.
        """
        left = np.zeros_like(turns)
        for stage in (BEFORE, COHERENT, AFTER):
            own = stages == stage
            left += own * np.cumsum((turns * own)[:, ::-1], axis=1)[:, ::-1]
        changes = np.flatnonzero(self.value != self.before)
        degree = np.bincount(sources, minlength=self.row.max(initial=0) + 1)
        rows = self.row[changes]
        counts = degree[rows]
        event = np.repeat(changes, counts)
        link = np.repeat(np.cumsum(degree)[rows] - np.cumsum(counts), counts) + np.arange(
            len(event)
        )
        cell = link * turns.shape[1] + self.wait[event]
        angles = left.take(cell) - self.passed[event] * turns.take(cell)
        # The stage of a warm start may be over before the first wait.
        return event, link, angles * (stages.take(cell) == self.stage[event])
