"""Each qubit's frequency against time, from Ramsey shots in the order that they ran.

An outcome's distance from its circuit's mean, over the slope of that mean, estimates how far the
qubit's phase has moved. The estimates of all shots in a bin of time are averaged. A run gives
records on up to three clocks: within the circuits, from circuit to circuit, and from job to job.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.fft import dct, idct

from ghzsense.arrays import Floats, Ints, Singles
from ghzsense.estimators.singles import Readings
from ghzsense.reading.layout import REST

# Covariances about the mean of so many consecutive shots are free of drift, and lose one of them.
BLOCK_SHOTS = {"interleaved": 16, "sequential": 8}
_MOST_CELLS = 1 << 23  # bins times qubits, which bounds the memory at any number of shots
_FEWEST_BINS = 8  # a shorter job joins the next one's record
# A bin from circuit to circuit is as short as leaves four qubits in five this part of their mean.
_LEAST_SHARE = 0.2
_KRIGING_STEPS = 15
_CLEAR_SHIFT = 3.5  # standard errors; fitting a false shift costs one circuit's worth


@dataclass(frozen=True, eq=False)
class Series:
    """Evenly spaced estimates of some qubits' frequencies, in rad/µs, about their own mean."""

    clock: Literal["sweeps", "shots", "circuits", "jobs"]
    step_s: float
    columns: Ints
    values: Singles  # a row for each bin
    noise: Floats  # each qubit's variance from everything faster than a bin
    shots: float  # in a bin, over all circuits
    block: int = 1  # the bins in a block of `BLOCK_SHOTS`
    whitened: Floats | None = (
        None  # from circuit to circuit: the terms that test best for 1/f drift
    )


def bin_shots(readings: Readings, interleaved: bool) -> int:
    """The consecutive shots of one circuit that make a bin."""
    size = readings.mean.shape[1]
    if not interleaved:
        return max(BLOCK_SHOTS["sequential"], math.ceil(readings.shots.sum() * size / _MOST_CELLS))
    longest: dict[int, int] = {}
    for each in readings.circuits:
        longest[each.job] = max(longest.get(each.job, 0), each.shots.count)
    return math.ceil(sum(longest.values()) * size / _MOST_CELLS)


def block_shots(readings: Readings) -> Ints:
    """For each circuit, the consecutive shots about whose mean the fast covariance is taken."""
    shots = bin_shots(readings, False), bin_shots(readings, True) * BLOCK_SHOTS["interleaved"]
    return np.array([shots[c.interleaved] * c.shots.ordered for c in readings.circuits], np.int64)


def _filled(sums: Floats, information: Floats) -> Floats:
    """Each bin's estimate. One with little information leans on the bins beside it."""
    from scipy.ndimage import gaussian_filter1d  # slow to load, and seldom needed

    typical = information.mean(axis=0) + 1e-100
    smooth = [gaussian_filter1d(a, 1.0, axis=0, mode="constant") for a in (sums, information)]
    beside = smooth[0] / (smooth[1] + 0.01 * typical)
    lean = np.maximum(_LEAST_SHARE * typical - information, 0)
    return np.asarray((sums + lean * beside) / (information + lean))


def _whitened(sums: Floats, information: Floats, variance: Floats) -> Floats:
    """The cosine terms of the likeliest 1/f drift of this variance, scaled to be equally large.

    Plain bins would have to be long for every qubit to appear in each. This bridges a qubit's gaps
    by kriging instead, solved by conjugate gradients. It shrinks the terms, so it gives no sizes.
    """
    count = len(sums)
    stiffness = (np.arange(count)[:, None] + 0.5) / count * math.log(4 * count) / variance
    typical = stiffness + information.mean(axis=0)
    terms, left = np.zeros_like(sums), dct(sums, norm="ortho", axis=0)
    step, size = np.zeros_like(sums), np.ones(sums.shape[1])
    for _ in range(_KRIGING_STEPS):
        before, size = size, (left**2 / typical).sum(axis=0) + 1e-100
        step = left / typical + size / before * step
        pull = information * idct(step, norm="ortho", axis=0)
        pull = stiffness * step + dct(pull, norm="ortho", axis=0)
        length = size / ((step * pull).sum(axis=0) + 1e-100)
        terms, left = terms + length * step, left - length * pull
    # A qubit is in about every other circuit, so the upper half holds little but its gaps.
    return np.asarray(terms * np.sqrt(stiffness))[1 : count // 2]


def _without_company(sums: Floats, totals: Floats, readings: Readings) -> Floats:
    """Take out the shift that a qubit has whenever a certain other one waits beside it.

    Undeclared ZZ gives such shifts, which follow the layouts and so would look like shared drift.
    They are fitted for all next neighbours, and for any other qubit whose shift is clear.
    """
    present = (readings.layout.axis != REST).astype(np.float32)
    spread = (sums**2 / np.maximum(totals, 1e-100)).sum(axis=0) / (totals.sum(axis=0) + 1e-100)
    trust = 1 / (1 + totals * spread)
    weight, pull = (totals * trust).astype(np.float32), (sums * trust).astype(np.float32)
    total = weight.sum(axis=0)[:, None] + 1e-30
    share = weight.T @ present / total
    score = pull.T @ present - pull.sum(axis=0)[:, None] * share
    clear = score**2 > _CLEAR_SHIFT**2 * total * np.maximum(share * (1 - share), 0.01)
    chosen = (clear | readings.layout.next_neighbours) & ~readings.layout.neighbours
    cleaned = sums.copy()
    for j in np.flatnonzero(chosen.any(axis=1) & weight.any(axis=0)):
        others = present[:, chosen[j]] - share[j, chosen[j]]
        normal = (others.T * weight[:, j]) @ others + 1e-3 * total[j] * np.eye(others.shape[1])
        cleaned[:, j] -= totals[:, j] * (others @ np.linalg.solve(normal, others.T @ pull[:, j]))
    return cleaned


class _Maker:
    def __init__(self, readings: Readings) -> None:
        self.readings = readings
        self.ends_s = np.array([(each.start_s, each.end_s) for each in readings.circuits])
        # Qubits that are read on Z may be turning the others.
        slope = readings.slope * readings.layout.wait_us * ~readings.layout.reads_z[:, None]
        self.weight, self.information = slope / readings.variance, slope**2 / readings.variance
        self.totals = readings.shots[:, None] * self.information

    @cached_property
    def sums(self) -> Floats:
        """Each circuit's mean frequency, times its weight in `totals`."""
        readings = self.readings
        sums = readings.shots[:, None] * self.weight * (readings.mean - readings.expected)
        return _without_company(sums, self.totals, readings)

    def within(self, rows: Ints, shots: int, clock: Literal["sweeps", "shots"]) -> Iterator[Series]:
        """The record of one circuit, or of several that took turns."""
        readings = self.readings
        lengths = readings.shots[rows].astype(int)
        # Circuits with unequal shots share the first ones. A very short circuit is left out.
        rows = rows[(kept := 2 * lengths > np.median(lengths))]
        bins = int(lengths[kept].min()) // shots
        information = self.information[rows].sum(axis=0)
        columns = np.flatnonzero(information)
        if (
            bins < 2
            or len(columns) < 2
            or not (step_s := shots * readings.circuits[rows[0]].step_s) > 0
        ):
            return
        sums, noise = np.zeros((len(columns), bins), dtype=np.float32), np.zeros(len(columns))
        for row in rows:
            own = np.flatnonzero(self.weight[row, columns])
            weight = self.weight[row, columns[own]]
            means = readings.circuits[row].shots.binned(columns[own], shots, bins)
            means -= means.mean(axis=0)
            sums[own] += (means * weight.astype(np.float32)).T
            if shots > 1:
                mean = readings.circuits[row].shots.mean[columns[own]]
                spread = 1 - mean**2 - (means**2).mean(axis=0)
                noise[own] += weight**2 * np.maximum(spread, 1e-3) / (shots - 1)
            else:
                noise[own] += weight**2 * np.maximum(
                    (np.diff(means, axis=0) ** 2).mean(0) / 2, 1e-3
                )
        information = information[columns]
        values = np.ascontiguousarray(sums.T / information.astype(np.float32))
        block = BLOCK_SHOTS["interleaved"] if clock == "sweeps" else 1
        yield Series(
            clock, step_s, columns, values, noise / information**2, shots * len(rows), block
        )

    def across(self, rows: Ints) -> Iterator[Series]:
        """The record of circuits that ran one after another, a few of them to a bin."""
        middle_s, totals = self.ends_s[rows].mean(axis=1), self.totals[rows]
        span_s = float(np.ptp(middle_s)) * len(rows) / max(len(rows) - 1, 1)
        columns = np.flatnonzero(totals.any(axis=0))
        if len(rows) < 4 or len(columns) < 2 or not span_s > 0:
            return
        totals, sums = totals[:, columns], self.sums[rows][:, columns]
        excess = (sums**2 / np.maximum(totals, 1e-100)).sum(axis=0) - (totals > 0).sum(axis=0)
        drift = np.maximum(excess, len(rows) ** 0.5) / totals.sum(axis=0)
        # A mean near ±1 falls whichever way the phase moves, which is noise to this estimate.
        readings, cells = self.readings, np.ix_(rows, columns)
        bend = np.minimum(drift * readings.layout.wait_us[cells] ** 2, 1) * readings.expected[cells]
        trust = 1 / (1 + readings.shots[rows, None] * bend**2 / 2)
        totals, sums, order = totals * trust, sums * trust, np.argsort(middle_s)
        whitened = _whitened(sums[order], totals[order], drift)
        for each in range(2, len(rows) // 2 + 1):
            bins = len(rows) // each
            which = ((middle_s - middle_s.min()) / span_s * bins + 0.5 / each).astype(int)
            member = (np.minimum(which, bins - 1) == np.arange(bins)[:, None]).astype(float)
            information = member @ totals
            if (information > _LEAST_SHARE * information.mean(axis=0)).mean() >= 0.8:
                break
        values = _filled(member @ sums, information)
        # A qubit is seen in only a part of each bin. How its circuits scatter says what that costs.
        share = (member @ totals**2) / np.maximum(information, 1e-100) ** 2
        shot_noise = 1 / np.maximum(information, _LEAST_SHARE * information.mean(axis=0))
        scatter = (sums - totals * (member.T @ values)) ** 2 / np.maximum(totals, 1e-100)
        free = (totals > 0).sum(axis=0) - (information > 0).sum(axis=0)
        wander = (scatter.sum(axis=0) - free) / np.maximum(
            (information * (1 - share)).sum(0), 1e-100
        )
        covered = np.diff(self.ends_s[rows]).mean() * bins / span_s
        unseen = np.maximum(np.where(information > 0, share, 1) - covered, 0)
        noise = (shot_noise + np.maximum(wander, 0) * (free > 0) * unseen).mean(axis=0)
        values = (values - values.mean(axis=0)).astype(np.float32)
        shots = self.readings.shots[rows].sum() / bins
        yield Series("circuits", span_s / bins, columns, values, noise, shots, 1, whitened)

    def between(self, groups: list[Ints]) -> Iterator[Series]:
        """The record of whole jobs. Their gaps are taken as equal."""
        groups = sorted(groups, key=lambda rows: self.ends_s[rows].mean())
        step_s = np.ptp([self.ends_s[rows].mean() for rows in groups]) / (len(groups) - 1)
        sums, totals = (np.array([a[r].sum(0) for r in groups]) for a in (self.sums, self.totals))
        columns = np.flatnonzero(totals.any(axis=0))
        if len(columns) > 1 and step_s > 0:
            totals = totals[:, columns]
            values = _filled(sums[:, columns], totals)
            noise = (1 / np.maximum(totals, _LEAST_SHARE * totals.mean(axis=0))).mean(axis=0)
            shots = sum(self.readings.shots[rows].sum() for rows in groups) / len(groups)
            values = (values - values.mean(axis=0)).astype(np.float32)
            yield Series("jobs", float(step_s), columns, values, noise, shots)


def frequency_records(readings: Readings) -> Iterator[Series]:
    """All the records of the shots that have an order."""
    maker, circuits = _Maker(readings), readings.circuits
    usable = np.array([each.shots.ordered for each in circuits]) & maker.weight.any(axis=1)
    jobs = np.array([each.job for each in circuits])
    in_turns, alone = bin_shots(readings, True), bin_shots(readings, False)
    groups, waiting = [], []
    for job in np.unique(jobs[usable]):
        rows = np.flatnonzero(usable & (jobs == job))
        if circuits[rows[0]].interleaved:
            yield from maker.within(rows, in_turns, "sweeps")
            groups.append(rows)
            continue
        for row in rows[:, None]:
            yield from maker.within(row, alone, "shots")
        waiting += rows.tolist()
        if len(waiting) >= 3 * _FEWEST_BINS:
            groups.append(np.array(waiting))
            yield from maker.across(groups[-1])
            waiting = []
    if waiting:
        groups.append(np.array(waiting))
        yield from maker.across(groups[-1])
    if len(groups) > 1:
        yield from maker.between(groups)
