"""Cutting a round into stretches: spans of time in which the chip is taken as steady.

Every estimator works within a stretch, so that shots of different days are never averaged.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.model.plan import Plan
from ghzsense.reading.layout import Y, holds_singles, is_reference, layout_of
from ghzsense.reading.shots import CircuitShots
from ghzsense.stats.measured import Measured, Scatter, differ

# With fewer shots for each circuit, a stretch's own coherences are so noisy that they bias its
# fits, and a bias does not average away: at 8 shots, T2 from the ghz design came out 7% too long.
_LEAST_SHOTS = 64
# Within one pass, a job starts a stretch only if the phases have moved by this much, which would
# cost a quarter of every pair's signal. Less is drift, and is measured as slow noise.
_MOVED_RAD = 1.0
# A smaller share of a pass cannot stand alone, and would only follow the drift.
_LEAST_SHARE = 1 / 12
_LEVEL = 1e-4  # the chance of cutting where nothing has moved


@dataclass(frozen=True, eq=False)
class Stretch:
    """Circuits of one round and sequence, in the order of their jobs and then of the plan."""

    plan: Plan  # with that sequence alone
    round: int
    circuits: tuple[CircuitShots, ...]


class _Signals:
    """The summed outcomes of the qubits that waited alone, by cell and axis, for any jobs."""

    def __init__(self, plan: Plan, circuits: Sequence[CircuitShots]) -> None:
        self._singles = [each for each in circuits if holds_singles(plan, each.probe)]
        self._row = {(each.job, each.probe.id): row for row, each in enumerate(self._singles)}
        self._layout = layout_of(plan, [each.probe for each in self._singles])
        rows, qubits, cells = self._layout.cells
        self._keys = np.full(self._layout.axis.shape, -1)
        self._keys[rows, qubits] = 2 * cells + (self._layout.axis[rows, qubits] == Y)
        self._keys[self._layout.reads_z] = -1
        self._size = self._keys.max(initial=-1) + 1

    def of(self, circuits: Iterable[CircuitShots]) -> Floats:
        """A row of sums, and one of shots."""
        sums = np.zeros((2, self._size))
        for each in circuits:
            if (row := self._row.get((each.job, each.probe.id))) is not None:
                own = self._keys[row] >= 0
                signed = (self._layout.sign[row] * each.shots.mean)[own]
                sums[:, self._keys[row, own]] += each.shots.count * np.array([signed, signed**0])
        return sums


def _has_moved(before: Floats, after: Floats, least_rad: float) -> bool:
    """Whether two sets of signals differ, by as much as turning every phase by this angle does."""
    totals, shots = np.stack([before, after], axis=1)[..., (before[1] > 0) & (after[1] > 0)]
    chi2, dof = (part.sum() for part in differ(Measured(totals / shots, shots**-0.5)))
    power = ((totals / shots) ** 2).sum(axis=0) @ (1 / (1 / shots).sum(axis=0)) - dof
    return bool(
        Scatter(chi2, dof).p_value < _LEVEL and chi2 - dof > (1 - math.cos(least_rad)) * power
    )


def _passes(circuits: Sequence[CircuitShots], batch_of: Sequence[int]) -> list[list[CircuitShots]]:
    """Groups that hold each circuit once. A batch goes on with the last if it repeats nothing."""
    passes: list[list[CircuitShots]] = []
    for _, batch in groupby(circuits, lambda each: batch_of[each.job]):
        times, layers = Counter[str](), dict[int, list[CircuitShots]]()
        for each in batch:
            layers.setdefault(times[each.probe.id], []).append(each)
            times[each.probe.id] += 1
        if passes and times.keys().isdisjoint(each.probe.id for each in passes[-1]):
            passes[-1] += layers.pop(0)
        passes += layers.values()
    return passes


def cut_round(
    plan: Plan, number: int, circuits: Sequence[CircuitShots], batch_of: Sequence[int]
) -> list[Stretch]:
    """The stretches of one round.

    Each pass through its circuits is a stretch. A pass that is too small to stand alone joins the
    one before, unless the qubits' signals differ. A pass without entangled states is cut again
    between two jobs whose signals differ grossly, as when they ran on different days.

    Args:
        plan: With the circuits' sequence alone.
        number: The round's index.
        circuits: Its circuits, job by job.
        batch_of: The batch that each job of the run belongs to.
    """
    if len({each.job for each in circuits}) < 2:
        return [Stretch(plan, number, tuple(circuits))]
    signals, size = _Signals(plan, circuits), len({each.probe.id for each in circuits})
    # The two halves of an entangled state's measurement lie at opposite ends of a pass.
    divisible = not any(plan.settings[each.probe.setting].depth for each in circuits)

    def stands_alone(group: list[CircuitShots]) -> bool:
        shots = sum(each.shots.count for each in group)
        return 2 * len(group) > size and shots >= _LEAST_SHOTS * size

    groups: list[list[CircuitShots]] = []
    so_far = signals.of([])
    for whole in _passes(circuits, batch_of):
        jobs = [list(job) for _, job in groupby(whole, lambda each: each.job)]
        if not groups or (stands_alone(groups[-1]) and stands_alone(whole)):
            apart = True
        else:
            apart = _has_moved(so_far, signals.of(whole), 0.0)
        for place, job in enumerate(jobs):
            now = signals.of(job)
            if place:
                large = min(len(groups[-1]), len(job)) > _LEAST_SHARE * size
                apart = divisible and large and _has_moved(so_far, now, _MOVED_RAD)
            if apart:
                groups, so_far = [*groups, []], 0 * so_far
            groups[-1] += job
            so_far += now
    # The readout is the steadiest thing, so a stretch that lacks a reference borrows the latest.
    references = {each.probe.id: each for each in circuits if is_reference(plan, each.probe)}
    for group in groups:
        held = {each.probe.id for each in group}
        group += [each for circuit, each in references.items() if circuit not in held]
        group.sort(key=lambda each: (each.job, plan.position[each.probe.id]))
    return [Stretch(plan, number, tuple(group)) for group in groups]
