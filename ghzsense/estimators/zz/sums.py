"""From the shots of the ZZ circuits to sums for every probe and spectator."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghzsense.arrays import Bools, Floats
from ghzsense.estimators.readout import error_rates
from ghzsense.model.plan import Plan, Probe
from ghzsense.reading.run import RunShots
from ghzsense.reading.shots import Shots
from ghzsense.stats.measured import Measured, pool

# A layout is one choice of probes at one wait, read on X and on Y under both readout flips.
CIRCUITS_PER_LAYOUT = 4
# How far a profile's readout contrast and 1/T1 may be off. It matters only if circuits are missing.
_CONTRAST_PRIOR, _RELAXATION_PRIOR_PER_US = 0.2, 0.05
# Between 1% and 3% of the qubits of today's chips start in |1⟩.
_MOST_WARM = 0.03

# The distinct circuits of one setting at one wait, each with the results of all its repeats.
Group = list[tuple[Probe, list[Shots]]]


def group_circuits(run: RunShots) -> tuple[dict[float, list[Group]], list[Group]]:
    """The layouts that have all their circuits, by wait from short to long; and the calibration."""
    results: dict[tuple[float, int], dict[object, tuple[Probe, list[Shots]]]] = defaultdict(dict)
    for probe, shots, *_ in run.circuits:
        if probe.purpose == "zz":
            own = results[probe.wait_us, probe.setting]
            own.setdefault((probe.axes, probe.flips), (probe, []))[1].append(shots)
    layouts, calibration = defaultdict(list), []
    for (wait_us, setting), circuits in sorted(results.items()):
        if run.plan.settings[setting].ones:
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


def _wrong_bits(plan: Plan, calibration: list[Group]) -> dict[float, Measured]:
    """By wait, each qubit's share of wrong bits, with a row for each readout flip."""
    sums: dict[float, Floats] = defaultdict(lambda: np.zeros((2, 2, len(plan.qubits))))
    for probe, parts in (circuit for group in calibration for circuit in group):
        flipped = _mask(plan, probe.flips)
        held = _mask(plan, plan.settings[probe.setting].ones) & [~flipped, flipped]
        for shots in parts:
            wrong = (1 - shots.mean * np.where(flipped, -1, 1)) / 2
            sums[probe.wait_us] += shots.count * np.array([held * wrong, held])
    return {wait_us: error_rates(*both) for wait_us, both in sums.items()}


def calibrate(plan: Plan, calibration: list[Group]) -> Spectators:
    """Each qubit's readout contrast and 1/T1, from the circuits that hold it in |1⟩."""
    qubits, wrong = [plan.device.by_id[q] for q in plan.qubits], _wrong_bits(plan, calibration)
    contrasts = [Measured(np.array([1 - 2 * q.readout_error for q in qubits]), _CONTRAST_PRIOR)]
    profile_rates = np.array([1 / (q.t1_us or math.inf) for q in qubits])
    rates, warm = [Measured(profile_rates, _RELAXATION_PRIOR_PER_US)], np.zeros(len(qubits))
    if at_once := wrong.pop(0.0, None):
        contrasts.append(Measured(1.0, 0.0) - at_once[0] - at_once[1])
        warm = np.minimum(at_once.value.min(axis=0), _MOST_WARM)
    pooled = pool(Measured.stack(contrasts))
    contrast, error = np.maximum(pooled.value, 0.01), pooled.stderr
    for wait_us, shares in wrong.items():
        ratio = (Measured(1.0, 0.0) - shares[0] - shares[1]) * (1 / contrast)
        stays = np.clip((1 + ratio.value) / 2, 0.05, 1)
        stderr = np.hypot(ratio.stderr, ratio.value * error / contrast) / (2 * stays)
        rates.append(Measured(-np.log(stays), stderr) * (1 / wait_us))
    # A warm start reads as a readout error here, but does no harm to a spectator in |+⟩. One-qubit
    # circuits cannot tell the two apart, so the true contrast lies up to 2·warm higher.
    rate = pool(Measured.stack(rates))
    return Spectators(
        contrast * (1 + warm), np.hypot(error, contrast * warm), rate.value, rate.stderr
    )


class SpectatorSums(NamedTuple):
    """At one wait, each probe's X + iY (a row) over the shots in which a spectator (a column) was
    read: its mean, and its covariance with that reading. Both are in units of their shot noise.
    """

    mean: NDArray[np.complex64]
    covariance: NDArray[np.complex64]


def sum_layouts(plan: Plan, layouts: list[Group], angles: Floats) -> SpectatorSums:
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
        shots = [sum(own.count for own in parts) for _, parts in layout]
        each = len(shots) / sum(1 / n for n in shots)  # all four must weigh the same
        products = np.zeros(known.shape, dtype=np.complex64)
        total = np.zeros(len(known), dtype=np.complex64)
        read = np.zeros(known.shape[1], dtype=np.float32)
        for (probe, parts), own_shots in zip(layout, shots, strict=True):
            signs = 1 - 2 * _mask(plan, probe.flips).astype(np.int8)
            quadrature = 1 if "x" in probe.axes else -1j  # axis y reads −Y
            for part in parts:
                for times, as_read in part.chunks():
                    outcomes = np.ascontiguousarray((as_read * signs).T)
                    weights = (times * (each / own_shots)).astype(np.float32)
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
    return SpectatorSums(mean * scale, covariance * scale)
