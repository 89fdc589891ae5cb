"""The standard errors that a round's circuits should give each c_jk."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.planning.chip import Chip, block_contrast
from ghzsense.planning.parallel import information
from ghzsense.planning.plan import Plan
from ghzsense.planning.size import default_pairs


class Rows(NamedTuple):
    """Blocks compared at one wait. Shots are those of one quadrature."""

    r: Floats
    contrast: Floats
    reference_shots: Floats
    wait_shots: Floats


def _rate_variance(chip: Chip, wait_us: float, rows: Rows) -> Floats:
    decay = np.minimum(np.abs(rows.r) @ chip.rates_per_us * wait_us, 50)
    signal = rows.contrast * np.exp(-decay)
    # Without echo the phase is anywhere, and a quadrature's variance is less than 1 by 3/4 of that.
    squeeze = 1.0 if chip.sequence == "echo" else 0.75
    at_wait = (signal**-2 - squeeze) / rows.wait_shots
    return (at_wait + (rows.contrast**-2 - 1) / rows.reference_shots + 1e-30) / wait_us**2


def bell_information(slope: Floats, wait_us: float) -> Floats:
    """What one shot of a Bell state tells of c_jk, given the signal's slope in c_jk."""
    return slope**2 / (1 - np.minimum(slope / (4 * wait_us), 0.99) ** 2)


def ghz_stderr(chip: Chip, wait_us: float, rows: Rows, singles: Rows) -> Floats:
    """Errors from a joint sparse fit."""
    count = len(chip.qubits)
    variance = _rate_variance(chip, wait_us, rows)
    single_variance = _rate_variance(chip, wait_us, singles)
    active = np.abs(rows.r)
    # Fitting the diagonal takes each row's leverage from what it tells about the pairs.
    normal = active.T @ (active / variance[:, None]) + np.diag(1 / single_variance)
    leverage = np.einsum("ij,ji->i", active, np.linalg.solve(normal, active.T)) / variance
    weight = np.maximum(1 - leverage, 0) / variance / (1 + default_pairs(count) / len(active))
    with np.errstate(divide="ignore"):
        return 1 / (4 * np.sqrt(active.T @ (active * weight[:, None])))


def _planned_rows(plan: Plan, chip: Chip) -> tuple[Rows, Rows]:
    last, count = plan.rounds[-1], len(chip.qubits)
    circuits = Counter((p.setting, p.wait_us) for p in last.probes if p.axis == "x")
    r, table = [], []
    singles = np.zeros((2, count))
    for (index, wait_us), number in circuits.items():
        if wait_us != last.wait_us:
            continue
        shots = last.shots * np.array([circuits[index, 0.0], number])
        for block in plan.settings[index].blocks:
            columns = [chip.column[q] for q in block.qubits]
            if len(columns) == 1:
                singles[:, columns[0]] += shots
            else:
                r.append(np.zeros(count, dtype=np.int8))
                r[-1][columns] = block.signs
                table.append([block_contrast(chip.device, block, chip.sequence), *shots])
    rows = Rows(np.reshape(r, (-1, count)), *np.reshape(table, (-1, 3)).T)
    return rows, Rows(np.eye(count), chip.readout_contrast, *singles)


def _direct_stderr(plan: Plan, chip: Chip) -> Floats:
    last, count = plan.rounds[-1], len(chip.qubits)
    slopes = {t: np.sqrt(information(chip, t)) for t in {p.wait_us for p in last.probes}}
    readout = np.outer(chip.readout_contrast, chip.readout_contrast)
    circuits, cross, square, direct = np.zeros((4, count, count))
    for probe in last.probes:
        blocks = plan.settings[probe.setting].blocks
        if probe.axis == "y" and plan.design == "parallel":
            signs = np.zeros(count)
            signs[[chip.column[block.qubits[0]] for block in blocks]] = 1
            signs[[chip.column[q] for q in probe.flips]] = -1
            parity = np.outer(signs, signs)
            slope = parity * slopes[probe.wait_us] * readout
            circuits += parity**2
            cross += slope
            square += slope**2
        for block in blocks:
            if len(block.qubits) == 2 and probe.axis == "x":
                j, k = (chip.column[q] for q in block.qubits)
                slope = slopes[probe.wait_us][j, k] * block_contrast(
                    chip.device, block, chip.sequence
                )
                direct[j, k] += bell_information(slope, probe.wait_us)
    # Readout crosstalk is fitted beside each covariance.
    total = np.maximum(square - cross**2 / np.maximum(circuits, 1), 0) + direct + direct.T
    with np.errstate(divide="ignore"):
        return 1 / np.sqrt(last.shots * total)


def planned_stderr(plan: Plan, chip: Chip) -> Floats:
    """The expected error of every pair from the last round, infinite where it is not measured."""
    wait_us = plan.rounds[-1].wait_us
    if wait_us is None or plan.design == "pairs":
        return _direct_stderr(plan, chip)
    return ghz_stderr(chip, wait_us, *_planned_rows(plan, chip))
