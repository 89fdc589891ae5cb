"""The separate times at which a stretch measured each Ramsey state, and what it read at each."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghzsense.arrays import Complexes, Floats
from ghzsense.estimators.coherence import State, read_roots, state_of
from ghzsense.estimators.observed import Observed
from ghzsense.reading.shots import CircuitShots


class RootOutcomes(NamedTuple):
    """One circuit's outcomes for one block."""

    circuit: CircuitShots
    quadrature: int
    offset: float  # what unequal readout errors add to each outcome that is not 0
    outcomes: NDArray[np.int8]


class Binned(NamedTuple):
    """A state in successive bins of time. Arrays have a row for each, and columns for x and y."""

    mean: Floats
    variance: Floats  # of the mean, from shot noise
    shots: Floats

    @property
    def coherence(self) -> Complexes:
        """x + iy."""
        return self.mean[:, 0] + 1j * self.mean[:, 1]

    @property
    def square(self) -> float:
        """The mean of |x + iy|² over the bins, less what shot noise adds to it."""
        return float((self.mean**2 - self.variance).sum(axis=1).mean())


@dataclass(frozen=True, eq=False)
class Acquisition:
    """Circuits for both quadratures of one state that ran at about the same time.

    In an `interleaved` job they all span the whole job. Otherwise they ran one after another.
    """

    state: State
    wait_us: float
    readings: tuple[RootOutcomes, ...]
    interleaved: bool

    @property
    def jobs(self) -> set[int]:
        """The jobs that hold the circuits."""
        return {reading.circuit.job for reading in self.readings}

    @property
    def most_bins(self) -> int:
        """The number of parts into which every circuit's shots can be cut."""
        return min(r.circuit.shots.count if r.circuit.shots.ordered else 1 for r in self.readings)

    def binned(self, bins: int = 1) -> Binned:
        """The coherence in so many equal parts of each circuit's shots."""
        total, passed, shots = np.zeros((3, bins, 2))
        for circuit, column, offset, outcomes in self.readings:
            weights = circuit.shots.weights
            starts = np.arange(bins) * len(outcomes) // bins
            kept = np.add.reduceat(np.abs(outcomes) * weights, starts)
            total[:, column] += np.add.reduceat(outcomes * weights, starts) - offset * kept
            passed[:, column] += kept
            shots[:, column] += np.add.reduceat(weights, starts)
        mean = total / shots
        spread = np.maximum(passed / shots - mean**2, 1 / shots)
        return Binned(mean, spread / np.maximum(shots - 1, 1), shots)


def _in_turn(readings: list[RootOutcomes]) -> Iterator[list[RootOutcomes]]:
    """The shortest runs of circuits that hold x and y equally often, or else all that are left."""
    run: list[RootOutcomes] = []
    for reading in readings:
        run.append(reading)
        if 2 * sum(each.quadrature for each in run) == len(run):
            yield run
            run = []
    yield run


def _has_both(readings: list[RootOutcomes]) -> bool:
    return len({reading.quadrature for reading in readings}) == 2


def find_acquisitions(observed: Observed) -> list[Acquisition]:
    """The acquisitions to every state that was probed at a wait of the entangled states."""
    plan, coherences = observed.plan, observed.coherences
    waits_us = {t for s, rows in coherences.rows.items() if len(s.qubits) > 1 for t in rows if t}
    # By state and wait: the circuits of each interleaved job, and those of each pass of the plan.
    together: dict[tuple[State, float], dict[int, list[RootOutcomes]]] = defaultdict(dict)
    passes: dict[tuple[State, float], dict[tuple[int, bool], list[RootOutcomes]]] = defaultdict(
        dict
    )
    repeats: Counter[str] = Counter()
    for circuit in sorted(observed.stretch.circuits, key=lambda c: plan.position[c.probe.id]):
        if (probe := circuit.probe).wait_us not in waits_us or probe.axes:
            continue
        repeats[probe.id] += 1
        outcomes, offsets = read_roots(plan, circuit, observed.readout)
        blocks = plan.settings[probe.setting].blocks
        for block, own, offset in zip(blocks, outcomes.T, offsets, strict=True):
            state = state_of(plan, probe, block)
            if probe.wait_us in coherences.rows.get(state, ()):
                flipped, key = state.root in probe.flips, (state, probe.wait_us)
                reading = RootOutcomes(circuit, int(probe.axis == "y"), offset, own)
                passes[key].setdefault((repeats[probe.id], flipped), []).append(reading)
                if circuit.interleaved:
                    together[key].setdefault(circuit.job, []).append(reading)
    acquisitions = []
    for key, groups in passes.items():
        whole = list(filter(_has_both, together[key].values()))
        runs = whole or [r for group in groups.values() for r in _in_turn(group) if _has_both(r)]
        runs = runs or [[reading for group in groups.values() for reading in group]]
        acquisitions += [Acquisition(*key, tuple(run), interleaved=bool(whole)) for run in runs]
    return acquisitions
