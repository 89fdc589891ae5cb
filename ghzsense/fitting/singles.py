"""Circuits of one-qubit blocks as whole arrays, and each qubit's coherence in them.

A qubit's coherence z depends on the part of the run, on its wait and on which neighbour waits
beside it. All circuits that agree in these are pooled. Axis x reads Re z, and axis y reads Im z.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ghzsense.arrays import Bools, Complexes, Floats, Ints
from ghzsense.fitting.coherence import OFFSET_PRIOR
from ghzsense.model.batch import Counts, Job
from ghzsense.model.plan import Plan, Probe
from ghzsense.units import RAD_PER_US_PER_KHZ

REST, X, Y, Z = -1, 0, 1, 2
# ZZ that turns a neighbour by less than this in a wait costs under 1e-4 of its coherence.
HARMLESS_ZZ_RAD = 0.02
_VISIBLE = 3.0  # standard errors
# A circuit weighs as (coherence × wait)², so a chance coherence at many times a qubit's usual wait
# would fill its record with noise. Chance passes 3 errors once in 100 times, and 5 once in 300,000.
_LATE, _VISIBLE_LATE = 3.0, 5.0
# Detunings move between visits to a chip, so a round's jobs may fall into parts. With this many
# parts they stay one, since a record from job to job can then show a pair: z ≤ √terms.
MOST_PARTS = 12
# Pooling two halves whose phases differ by this costs a quarter of every pair's signal.
_MOVED_RAD = 1.0
# Keeps a circuit whose mean is near ±1 from taking all the weight.
_LEAST_VARIANCE = 0.3


@dataclass(frozen=True, eq=False)
class Probed:
    """What some circuits do. Each array has a row for each circuit and a column for each qubit."""

    axis: Ints
    sign: Floats  # −1 under a readout flip
    wait_us: Floats
    partner: Ints  # the neighbour that waits in |+⟩ too, or −1

    @cached_property
    def guards(self) -> Bools:
        """The circuits that read some of their qubits on Z."""
        return np.asarray((self.axis == Z).any(axis=1))

    @cached_property
    def neighbours(self) -> Bools:
        """The pairs that were partners in any circuit."""
        pairs = np.zeros((self.axis.shape[1],) * 2, dtype=bool)
        rows, qubits = np.nonzero(self.partner >= 0)
        pairs[qubits, self.partner[rows, qubits]] = True
        return pairs

    @cached_property
    def next_neighbours(self) -> Bools:
        """The other pairs with a neighbour in common. Undeclared ZZ is likeliest among them."""
        beside = csr_array(self.neighbours)
        return np.asarray(
            (beside @ beside).toarray() & ~self.neighbours & ~np.eye(beside.shape[0], dtype=bool)
        )


def probed(plan: Plan, probes: list[Probe]) -> Probed:
    """These circuits of one-qubit blocks as arrays."""
    shape = (len(probes), len(plan.qubits))
    axis, sign, wait_us = np.full(shape, REST), np.ones(shape), np.zeros(shape)
    ids, order = np.sort(plan.qubits), np.argsort(plan.qubits)
    for row, probe in enumerate(probes):
        columns = order[np.searchsorted(ids, plan.settings[probe.setting].roots)]
        axis[row, columns] = np.frombuffer(plan.axes(probe).encode(), dtype=np.uint8) - ord("x")
        sign[row, order[np.searchsorted(ids, probe.flips)]] = -1
        wait_us[row, columns] = probe.waits_us or probe.wait_us
    harmless_khz = HARMLESS_ZZ_RAD / RAD_PER_US_PER_KHZ / max(wait_us.max(initial=0), 1e-9)
    couplers = [
        (plan.column[a], plan.column[b])
        for (a, b), coupler in plan.device.by_pair.items()
        if a in plan.column and b in plan.column
        if coupler.zz_khz is None or abs(coupler.zz_khz) > harmless_khz
    ]
    j, k = np.reshape(couplers, (-1, 2)).astype(int).T
    rows, edges = np.nonzero((axis != REST)[:, j] & (axis != REST)[:, k])
    partner = np.full(shape, -1)
    partner[rows, j[edges]] = k[edges]
    return Probed(axis, sign, wait_us, partner)


def singles_probes(plan: Plan, probes: Iterable[Probe]) -> list[Probe]:
    """The probes that hold only one-qubit blocks, and wait."""
    return [
        probe
        for probe in probes
        if probe.wait_us and not (s := plan.settings[probe.setting]).depth and not s.ones
    ]


@dataclass(frozen=True, eq=False)
class Readings:
    """The results of such circuits, with a row for each circuit in each job that ran it.

    An outcome is +1 for a bit that reads 0, and −1 otherwise, as it was read: with its flip.
    """

    probes: list[Probe]
    results: list[Counts]
    job: Ints
    part: Ints  # the round times `MOST_PARTS`, plus the part of that round
    probed: Probed
    shots: Floats
    mean: Floats  # of the outcomes, less the readout's offset
    coherence: Complexes  # zero where it is not clearly seen
    coherence_stderr: Floats

    @cached_property
    def expected(self) -> Floats:
        """The mean outcome that the coherence gives."""
        axis, z = self.probed.axis, self.coherence
        return self.probed.sign * np.where(axis == X, z.real, z.imag * (axis == Y))

    @cached_property
    def slope(self) -> Floats:
        """How the mean outcome changes with the qubit's phase."""
        axis, z = self.probed.axis, self.coherence
        return self.probed.sign * np.where(axis == X, -z.imag, z.real * (axis == Y))

    @cached_property
    def variance(self) -> Floats:
        """The variance of one outcome."""
        return np.maximum(1 - self.expected**2, _LEAST_VARIANCE)


def _has_moved(totals: Floats, shots: Floats) -> bool:
    """Whether the phases differ by `_MOVED_RAD` on the whole, given two sets of summed outcomes."""
    both = (shots > 0).all(axis=0)
    (first, second), weight = totals[:, both] / shots[:, both], 1 / (1 / shots[:, both]).sum(axis=0)
    excess = weight @ (first - second) ** 2 - both.sum()
    size = weight @ (first**2 + second**2) - both.sum()
    return bool(excess > max((1 - math.cos(_MOVED_RAD)) * size, 5 * math.sqrt(2 * both.sum())))


def _parts(
    plan: Plan, probes: list[Probe], jobs: Ints, outcomes: tuple[Ints, Ints, Floats, Floats]
) -> Ints:
    """Each row's part. Under Ramsey a job starts one if it repeats a circuit, or has moved.

    `outcomes` lists a row, a key for what it measured, the sum of the outcomes, and their number.
    """
    rounds = np.array([plan.round_of[probe.id] for probe in probes], dtype=np.int64)
    if plan.pulse_sequence.refocuses or len(set(jobs)) < 2:
        return rounds * MOST_PARTS
    (rows, keys, *sums), parts = outcomes, np.zeros_like(rounds)
    keys, cell = np.unique(keys, return_inverse=True)
    for number in np.unique(rounds):
        own, seen, part, before = rounds == number, set[str](), 0, np.zeros((2, len(keys)))
        for job in np.unique(jobs[own]):
            taken = own & (jobs == job)
            here = np.flatnonzero(taken[rows])
            now = [np.bincount(cell[here], each[here], len(keys)) for each in sums]
            circuits = {probes[row].id for row in np.flatnonzero(taken)}
            # A few circuits cannot stand alone, and would only follow the drift.
            large = min(len(seen), len(circuits)) * MOST_PARTS > own.sum()
            if seen & circuits or (large and _has_moved(*np.stack([before, now], axis=1))):
                seen, part, before = set(), part + 1, 0 * before
            seen, before, parts[taken] = seen | circuits, before + now, part
        parts[own] *= part < MOST_PARTS
    return rounds * MOST_PARTS + parts


def read_singles(plan: Plan, jobs: Iterable[Job]) -> Readings:
    """Read the circuits of one sequence that hold only one-qubit blocks."""
    wanted = {probe.id for probe in singles_probes(plan, plan.probes.values())}
    found = [
        (number, plan.probes[circuit], job.results[circuit])
        for number, job in enumerate(jobs)
        for circuit in sorted(wanted & job.results.keys(), key=plan.position.__getitem__)
        if job.results[circuit].shots
    ]
    probes, results = [row[1] for row in found], [row[2] for row in found]
    layout, size = probed(plan, probes), len(plan.qubits)
    numbers = np.array([row[0] for row in found], dtype=np.int64)
    shots = np.array([counts.shots for counts in results], dtype=float)
    mean = 1 - 2 * np.reshape([counts.share_of_ones() for counts in results], (-1, size))

    rows, qubits = np.nonzero(layout.axis != REST)
    level = np.unique(layout.wait_us[rows, qubits], return_inverse=True)[1]
    keys = (level * (size + 1) + layout.partner[rows, qubits] + 1) * size + qubits
    axis, flipped = layout.axis[rows, qubits], layout.sign[rows, qubits] < 0
    weight = shots[rows] * ~layout.guards[rows]  # a qubit read on Z may be turning the others
    signed = weight * (layout.sign * mean)[rows, qubits]
    part = _parts(plan, probes, numbers, (rows, 2 * keys + (axis == Y), signed, weight))
    keys += part[rows] * (level.max(initial=0) + 1) * (size + 1) * size
    keys, pool = np.unique(keys, return_inverse=True)
    cell = 4 * pool + 2 * (axis == Y) + flipped
    count, total = (
        np.bincount(cell, w, 4 * len(keys)).reshape(-1, 2, 2)
        for w in (weight, weight * mean[rows, qubits])
    )
    # Half the sum of the two flips is the readout's offset.
    both = (4 * count.prod(axis=2) / np.maximum(count.sum(axis=2), 1)).sum(axis=1)
    halves = (total / np.maximum(count, 1)).mean(axis=2) * 4 * count.prod(axis=2)
    offset = np.bincount(keys % size, (halves / np.maximum(count.sum(axis=2), 1)).sum(axis=1), size)
    offset = offset / (np.bincount(keys % size, both, size) + OFFSET_PRIOR**-2)
    total = total - count * offset[keys % size, None, None]
    taken = count.sum(axis=2)
    parts = (total[..., 0] - total[..., 1]) / np.maximum(taken, 1)
    with np.errstate(divide="ignore"):
        variances = np.maximum(1 - parts**2, 4 / np.maximum(taken, 4)) / taken
    if plan.pulse_sequence.refocuses:
        z, stderr = parts[:, 0] + 0j, np.sqrt(variances[:, 0])
    else:
        z, along = parts[:, 0] + 1j * parts[:, 1], parts**2 + 1e-12
        stderr = np.sqrt((variances * along).sum(axis=1) / along.sum(axis=1))
    coherence, error = np.zeros(mean.shape, dtype=complex), np.full(mean.shape, np.inf)
    waits_us = layout.wait_us[rows, qubits]
    usual_us = np.bincount(qubits, waits_us, size) / np.maximum(np.bincount(qubits, None, size), 1)
    least = np.where(waits_us > _LATE * usual_us[qubits], _VISIBLE_LATE, _VISIBLE)
    coherence[rows, qubits] = np.where(np.abs(z[pool]) > least * stderr[pool], z[pool], 0)
    error[rows, qubits] = stderr[pool]
    return Readings(probes, results, numbers, part, layout, shots, mean - offset, coherence, error)


def lone_coherences(readings: Readings) -> dict[tuple[int, int, float], tuple[complex, float]]:
    """Each clear coherence with no partner and its error, by part, column and wait.

    T2 sweeps are left out, unless their round has several parts.
    """
    layout, part = readings.probed, readings.part
    wanted = np.isin(part // MOST_PARTS, part[part % MOST_PARTS > 0] // MOST_PARTS)
    wanted |= np.array([bool(probe.axes) for probe in readings.probes], dtype=bool)
    rows, qubits = np.nonzero((readings.coherence != 0) & (layout.partner < 0) & wanted[:, None])
    level = np.unique(layout.wait_us[rows, qubits], return_inverse=True)[1]
    keys = (level * (part.max(initial=0) + 1) + part[rows]) * layout.axis.shape[1] + qubits
    first = np.unique(keys, return_index=True)[1]
    return {
        (int(part[r]), int(j), float(layout.wait_us[r, j])): (
            complex(readings.coherence[r, j]),
            float(readings.coherence_stderr[r, j]),
        )
        for r, j in zip(rows[first], qubits[first], strict=True)
    }
