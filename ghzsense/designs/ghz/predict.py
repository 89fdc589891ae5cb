"""The standard errors that a round's circuits should give each c_jk."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.designs.chip import Chip, block_contrast
from ghzsense.designs.diagonal import share_shots
from ghzsense.designs.ghz.draft import common_wait, draw_settings, wait_repeats
from ghzsense.designs.ghz.size import default_pairs, default_settings
from ghzsense.model.plan import Plan, Round, Setting
from ghzsense.units import RAD_PER_US_PER_KHZ

_SAMPLED_ROUTES = 6


class PlannedStates(NamedTuple):
    """Blocks compared at one wait. Shots are those of one quadrature."""

    r: Floats
    contrast: Floats
    reference_shots: Floats
    wait_shots: Floats


def _rate_variance(chip: Chip, wait_us: float, rows: PlannedStates) -> Floats:
    decay = np.minimum(np.abs(rows.r) @ chip.decay(wait_us), 50)
    signal = rows.contrast * np.exp(-decay)
    # Without echo the phase is anywhere, and a quadrature's variance is less than 1 by 3/4 of that.
    squeeze = 1.0 if chip.sequence.refocuses else 0.75
    at_wait = (signal**-2 - squeeze) / rows.wait_shots
    return (at_wait + (rows.contrast**-2 - 1) / rows.reference_shots + 1e-30) / wait_us**2


def ghz_stderr(chip: Chip, wait_us: float, rows: PlannedStates, singles: PlannedStates) -> Floats:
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


def planned_rows(plan: Plan, chip: Chip, last: Round) -> tuple[PlannedStates, PlannedStates]:
    count = len(chip.qubits)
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
                table.append([block_contrast(chip.device, block), *shots])
    rows = PlannedStates(np.reshape(r, (-1, count)), *np.reshape(table, (-1, 3)).T)
    return rows, PlannedStates(np.eye(count), chip.readout_contrast, *singles)


def sketch(chip: Chip, shots: int, rng: np.random.Generator) -> Floats:
    """The errors of the ghz design, from a sample of routes: routing all would take long."""
    count = len(chip.qubits)
    a, b = draw_settings(default_settings(chip, None, phases=False), count, rng)
    r = (b - a).astype(float)
    sampled = r[: _SAMPLED_ROUTES if count <= 256 else 1]  # large states are all much alike
    active = [[chip.qubits[i] for i in np.flatnonzero(row)] for row in sampled]
    blocks = [chip.block(qubits, [1] * len(qubits)) for qubits in active]
    sample = [block_contrast(chip.device, block) for block in blocks]
    contrast, repeats = math.sqrt(np.mean(np.square(sample))), wait_repeats(chip, min(sample))
    each, copies = share_shots(chip, shots, 2 * (1 + repeats) * len(r))
    rows = PlannedStates(r, *(np.full(len(r), value) for value in (contrast, each, repeats * each)))
    single = np.full(count, copies * each)
    singles = PlannedStates(np.eye(count), chip.readout_contrast, single, single)
    return ghz_stderr(chip, common_wait(chip, r), rows, singles)


def _frequency_information(chip: Chip, setting: Setting, shots: Mapping[float, int]) -> float:
    """The inverse variance of a state's Ω, from the shots of one quadrature at each wait."""
    (block,), waits_us = setting.blocks, np.array(list(shots))
    active = [chip.column[q] for q in block.qubits]
    relaxation = sum(1 / (chip.device.by_id[q].t1_us or math.inf) for q in setting.ones)
    decay = np.array([chip.decay(t)[active].sum() + relaxation * t for t in waits_us])
    signal = block_contrast(chip.device, block) * np.exp(-np.minimum(decay, 50))
    weight = np.array(list(shots.values())) * signal**2 / (1 - signal**2 / 4)
    return float(weight @ (waits_us - np.average(waits_us, weights=weight)) ** 2)


def zz_stderr_khz(plan: Plan, chip: Chip) -> Floats:
    """The error of each pair's ZZ from all rounds of a plan with only Ramsey circuits."""
    count, shots = len(chip.qubits), defaultdict[int, Counter[float]](Counter)
    for probe in plan.probes.values():
        if probe.axis == "x" and len(plan.settings[probe.setting].blocks) == 1:
            shots[probe.setting][probe.wait_us] += plan.shots[probe.id]
    settings = [plan.settings[index] for index in shots]
    active = np.array([np.isin(chip.qubits, s.blocks[0].qubits) for s in settings], dtype=float)
    weight = [_frequency_information(chip, plan.settings[i], own) for i, own in shots.items()]
    # J_jk turns a state by 2J if one of the two is active. Each fitted term takes one setting.
    one_way = 4 * (active.T * weight) @ (1 - active)
    fitted = count + chip.conflicts.sum() / 2 + 2 * default_pairs(count)
    with np.errstate(divide="ignore"):
        stderr = ((one_way + one_way.T) * max(1 - fitted / len(settings), 0)) ** -0.5
    return np.asarray(4 * stderr / RAD_PER_US_PER_KHZ)
