"""The separate times at which a run measured each Ramsey state, and what it read at each."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghzsense.arrays import Complexes, Floats
from ghzsense.fitting.coherence import State, read_roots, state_of
from ghzsense.fitting.observed import Observed
from ghzsense.model.batch import Counts
from ghzsense.model.jobs import default_order


class Reading(NamedTuple):
    """One circuit's outcomes for one block."""

    job: int
    quadrature: int
    offset: float  # what unequal readout errors add to each outcome that is not 0
    outcomes: NDArray[np.int8]
    table: Counts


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
class Visit:
    """Circuits for both quadratures of one state that ran at about the same time.

    In an `interleaved` job they all span the whole job. Otherwise they ran one after another.
    """

    state: State
    wait_us: float
    readings: tuple[Reading, ...]
    interleaved: bool

    @property
    def jobs(self) -> set[int]:
        """The jobs that hold the circuits."""
        return {reading.job for reading in self.readings}

    @property
    def most_bins(self) -> int:
        """The number of parts into which every circuit's shots can be cut."""
        return min(r.table.shots if r.table.ordered else 1 for r in self.readings)

    def binned(self, bins: int = 1) -> Binned:
        """The coherence in so many equal parts of each circuit's shots."""
        total, passed, shots = np.zeros((3, bins, 2))
        for _, column, offset, outcomes, table in self.readings:
            starts = np.arange(bins) * len(outcomes) // bins
            kept = np.add.reduceat(np.abs(outcomes) * table.counts, starts)
            total[:, column] += np.add.reduceat(outcomes * table.counts, starts) - offset * kept
            passed[:, column] += kept
            shots[:, column] += np.add.reduceat(table.counts, starts)
        mean = total / shots
        spread = np.maximum(passed / shots - mean**2, 1 / shots)
        return Binned(mean, spread / np.maximum(shots - 1, 1), shots)


def _in_turn(readings: list[Reading]) -> Iterator[list[Reading]]:
    """The shortest runs of circuits that hold x and y equally often, or else all that are left."""
    run: list[Reading] = []
    for reading in readings:
        run.append(reading)
        if 2 * sum(each.quadrature for each in run) == len(run):
            yield run
            run = []
    yield run


def _has_both(readings: list[Reading]) -> bool:
    return len({reading.quadrature for reading in readings}) == 2


def find_visits(observed: Observed) -> list[Visit]:
    """The visits to every state that was probed at a wait of the entangled states."""
    plan, coherences = observed.plan, observed.coherences
    waits_us = {t for s, rows in coherences.rows.items() if len(s.qubits) > 1 for t in rows if t}
    # By state and wait: the circuits of each interleaved job, and those of each pass of the plan.
    together: dict[tuple[State, float], dict[int, list[Reading]]] = defaultdict(dict)
    passes: dict[tuple[State, float], dict[tuple[int, bool], list[Reading]]] = defaultdict(dict)
    repeats: Counter[str] = Counter()
    held = [(c, i) for i, job in enumerate(observed.jobs) for c in job.results if c in plan.probes]
    for circuit, number in sorted(held, key=lambda item: plan.position[item[0]]):
        probe, job = plan.probes[circuit], observed.jobs[number]
        if probe.wait_us not in waits_us or probe.axes:
            continue
        table, blocks = job.results[circuit], plan.settings[probe.setting].blocks
        repeats[circuit] += 1
        outcomes = read_roots(plan, probe, table, coherences.reliable)
        for block, own in zip(blocks, outcomes.T, strict=True):
            state = state_of(plan, probe, block)
            if probe.wait_us in coherences.rows.get(state, ()):
                flipped, key = state.root in probe.flips, (state, probe.wait_us)
                offset = coherences.offsets[plan.column[state.root]] * (-1 if flipped else 1)
                reading = Reading(number, int(probe.axis == "y"), offset, own, table)
                passes[key].setdefault((repeats[circuit], flipped), []).append(reading)
                if (job.order or default_order(plan.device)) == "interleaved":
                    together[key].setdefault(number, []).append(reading)
    visits = []
    for key, groups in passes.items():
        whole = list(filter(_has_both, together[key].values()))
        runs = whole or [r for group in groups.values() for r in _in_turn(group) if _has_both(r)]
        runs = runs or [[reading for group in groups.values() for reading in group]]
        visits += [Visit(*key, tuple(run), interleaved=bool(whole)) for run in runs]
    return visits
