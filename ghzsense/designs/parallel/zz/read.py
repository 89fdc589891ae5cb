"""From the shots of the ZZ circuits to sums for every probe and spectator."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghzsense.arrays import Bools, Floats
from ghzsense.designs.parallel.zz.draft import CIRCUITS_PER_LAYOUT
from ghzsense.model.batch import Counts, Job
from ghzsense.model.plan import Plan, Probe

# How far a profile's readout contrast and 1/T1 may be off. It matters only if circuits are missing.
_CONTRAST_PRIOR, _RELAXATION_PRIOR_PER_US = 0.2, 0.05
# Between 1% and 3% of the qubits of today's chips start in |1⟩.
_MOST_WARM = 0.03

# The distinct circuits of one setting at one wait, each with the results of all its repeats.
Group = list[tuple[Probe, list[Counts]]]


def group_results(plan: Plan, jobs: Iterable[Job]) -> tuple[dict[float, list[Group]], list[Group]]:
    """The layouts that have all their circuits, by wait from short to long; and the calibration."""
    results: dict[tuple[float, int], dict[object, tuple[Probe, list[Counts]]]] = defaultdict(dict)
    for job in jobs:
        for circuit, counts in job.results.items():
            if (probe := plan.probes[circuit]).purpose == "zz" and counts.shots:
                own = results[probe.wait_us, probe.setting]
                own.setdefault((probe.axes, probe.flips), (probe, []))[1].append(counts)
    layouts, calibration = defaultdict(list), []
    for (wait_us, setting), circuits in sorted(results.items()):
        if plan.settings[setting].ones:
            calibration.append(list(circuits.values()))
        elif len(circuits) == CIRCUITS_PER_LAYOUT:
            layouts[wait_us].append(list(circuits.values()))
    return dict(layouts), calibration


def _mask(plan: Plan, qubits: Iterable[int]) -> Bools:
    mask = np.zeros(len(plan.qubits), dtype=bool)
    mask[[plan.column[q] for q in qubits]] = True
    return mask


class Spectators(NamedTuple):
    """What shrinks the ZZ that each qubit shows as a spectator, with errors."""

    contrast: Floats
    contrast_stderr: Floats
    relaxation_per_us: Floats
    relaxation_stderr_per_us: Floats


def _wrong_bits(plan: Plan, calibration: list[Group]) -> dict[float, tuple[Floats, Floats]]:
    """By wait, each qubit's share of wrong bits under each flip, and the variance of their sum."""
    sums: dict[float, Floats] = defaultdict(lambda: np.zeros((2, 2, len(plan.qubits))))
    for probe, parts in (circuit for group in calibration for circuit in group):
        flipped = _mask(plan, probe.flips)
        held = _mask(plan, plan.settings[probe.setting].ones) & [~flipped, flipped]
        for counts in parts:
            wrong = np.abs(counts.share_of_ones() - flipped)
            sums[probe.wait_us] += counts.shots * np.array([held * wrong, held])
    found = {}
    for wait_us, (wrong, shots) in sums.items():
        smoothed = (wrong + 1) / (shots + 2)
        variance = (smoothed * (1 - smoothed) / np.maximum(shots, 1e-30)).sum(axis=0)
        found[wait_us] = wrong / np.maximum(shots, 1), variance
    return found


def _pooled(terms: list[tuple[Floats, Floats | float]]) -> tuple[Floats, Floats]:
    """The mean of values with these variances, and its error."""
    weight = np.asarray(sum(1 / variance for _, variance in terms)) * np.ones(len(terms[0][0]))
    return sum(value / variance for value, variance in terms) / weight, weight**-0.5


def calibrate(plan: Plan, calibration: list[Group]) -> Spectators:
    """Each qubit's readout contrast and 1/T1, from the circuits that hold it in |1⟩."""
    qubits, wrong = [plan.device.by_id[q] for q in plan.qubits], _wrong_bits(plan, calibration)
    contrasts: list[tuple[Floats, Floats | float]]
    rates: list[tuple[Floats, Floats | float]]
    contrasts = [(np.array([1 - 2 * q.readout_error for q in qubits]), _CONTRAST_PRIOR**2)]
    rates = [(np.array([1 / (q.t1_us or math.inf) for q in qubits]), _RELAXATION_PRIOR_PER_US**2)]
    warm = np.zeros(len(qubits))
    if at_once := wrong.pop(0.0, None):
        contrasts.append((1 - at_once[0].sum(axis=0), at_once[1]))
        warm = np.minimum(at_once[0].min(axis=0), _MOST_WARM)
    contrast, error = _pooled(contrasts)
    contrast = np.maximum(contrast, 0.01)
    for wait_us, (shares, variance) in wrong.items():
        ratio = (1 - shares.sum(axis=0)) / contrast
        stays = np.clip((1 + ratio) / 2, 0.05, 1)
        variance = (variance + (ratio * error) ** 2) / (2 * contrast * stays * wait_us) ** 2
        rates.append((-np.log(stays) / wait_us, variance))
    # A warm start reads as a readout error here, but does no harm to a spectator in |+⟩. One-qubit
    # circuits cannot tell the two apart, so the true contrast lies up to 2·warm higher.
    return Spectators(contrast * (1 + warm), np.hypot(error, contrast * warm), *_pooled(rates))


class Sums(NamedTuple):
    """At one wait, each probe's X + iY (a row) over the shots in which a spectator (a column) was
    read: its mean, and its covariance with that reading. Both are in units of their shot noise.
    """

    mean: NDArray[np.complex64]
    covariance: NDArray[np.complex64]


def read_layouts(plan: Plan, layouts: list[Group], angles: Floats) -> Sums:
    """Add up the layouts of one wait.

    In each shot a probe is first turned back by the `angles` that its spectators are expected to
    have given it. That restores the contrast which strong ZZ takes, and wrong angles cost nothing
    but contrast.
    """
    count = len(plan.qubits)
    mean, covariance = np.zeros((2, count, count), dtype=np.complex64)
    noise = np.zeros((count, count), dtype=np.float32)
    for layout in layouts:
        probed = np.array([axis != "z" for axis in layout[0][0].axes])
        cells = np.ix_(probed, ~probed)
        known = angles[cells].astype(np.float32)
        shots = [sum(counts.shots for counts in parts) for _, parts in layout]
        each = len(shots) / sum(1 / n for n in shots)  # all four must weigh the same
        products = np.zeros(known.shape, dtype=np.complex64)
        total = np.zeros(len(known), dtype=np.complex64)
        read = np.zeros(known.shape[1], dtype=np.float32)
        for (probe, parts), own_shots in zip(layout, shots, strict=True):
            signs = 1 - 2 * _mask(plan, probe.flips).astype(np.int8)
            quadrature = 1 if "x" in probe.axes else -1j  # axis y reads −Y
            for counts in parts:
                for rows, bits in counts.chunks():
                    outcomes = np.ascontiguousarray(((1 - 2 * bits.view(np.int8)) * signs).T)
                    weights = (counts.counts[rows] * (each / own_shots)).astype(np.float32)
                    z, own = outcomes[~probed].astype(np.float32), outcomes[probed] * weights
                    phase = known @ z
                    cos, sin = own * np.cos(phase), own * np.sin(phase)
                    products += quadrature * (cos @ z.T - 1j * (sin @ z.T))
                    total += quadrature * (cos.sum(axis=1) - 1j * sin.sum(axis=1))
                    read += z @ weights
        # For each spectator, put its own angle back in: that is the one to be measured.
        size, cos, sin = each * len(shots), np.cos(known), 1j * np.sin(known)
        plain, signed = total[:, None] * cos + products * sin, products * cos + total[:, None] * sin
        # ZZ between two probes cannot be turned back. It scales their signals, and so their weight.
        weight = np.cos(angles[np.ix_(probed, probed)]).prod(axis=1)[:, None]
        mean[cells] += weight * plain
        covariance[cells] += weight * (signed - read / size * plain) * (size / (size - 1))
        noise[cells] += weight**2 * size / 2
    scale = 1 / np.sqrt(np.maximum(noise, 1e-20))
    return Sums(mean * scale, covariance * scale)
