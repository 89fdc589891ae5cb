"""Designs with one GHZ block a circuit, compared at one common wait; and the ladder for T2."""

import itertools
import math

import numpy as np

from ghzsense.arrays import Floats, Ints
from ghzsense.planning.chip import BEST_DECAY, Chip, block_contrast
from ghzsense.planning.draft import Draft
from ghzsense.progress import track

# The part of the circuits that measures the diagonal at the common wait.
DIAGONAL_SHARE = 0.08
_MOST_DIAGONAL_COPIES = 24
# No power of the golden ratio's square is near enough to an integer to hide an alias at every rung.
_PHASE_LADDER_RATIO = 2.618


def draw_settings(
    count: int, qubits: int, rng: np.random.Generator, *, fewest_active: int = 2
) -> tuple[Ints, Ints]:
    """Uniform bit strings a and b, redrawn where too few qubits are active to tell anything."""
    a, b = rng.integers(2, size=(2, count, qubits))
    while (idle := (a != b).sum(axis=1) < fewest_active).any():
        a[idle], b[idle] = rng.integers(2, size=(2, idle.sum(), qubits))
    return a, b


def common_wait(chip: Chip, r: Ints | Floats) -> float:
    """One wait for all settings: with unequal ones, noise that is not white invents pairs."""
    return chip.on_grid(BEST_DECAY / float(np.mean(np.abs(r) @ chip.rates_per_us)))


def diagonal_copies(chip: Chip, circuits: int) -> int:
    """How often each group of single qubits repeats, beside so many circuits for the settings."""
    each = len(chip.groups) * 4 * chip.quadratures
    return int(np.clip(round(DIAGONAL_SHARE * circuits / each), 1, _MOST_DIAGONAL_COPIES))


def wait_repeats(chip: Chip, contrast: float) -> int:
    """Circuits at the wait for each reference, whose signal is stronger and needs fewer shots.

    Two is within 12% of the least variance at any contrast up to 0.9. Only a profile that declares
    near-perfect readout earns more.
    """
    declared = all(chip.device.by_id[q].readout_0_to_1 is not None for q in chip.qubits)
    if not declared or contrast <= 0.98:
        return 2
    return 4 if contrast <= 0.995 else 8


def _route_all(draft: Draft, r: Ints, ones: Ints) -> list[int]:
    ids = np.array(draft.chip.qubits)
    return [
        draft.add_setting(
            [draft.chip.block(ids[r[i] != 0].tolist(), r[i][r[i] != 0].tolist())],
            ids[ones[i] == 1].tolist(),
        )
        for i in track(range(len(r)), "Routing settings")
    ]


def _add_singles(draft: Draft, wait_us: float, lean: bool) -> Draft:
    chip, draft.wait_us = draft.chip, wait_us
    copies = 1 if lean else diagonal_copies(chip, draft.size)
    for group in chip.groups:
        singles = draft.add_singles(group)
        for _ in range(copies):
            draft.measure([singles], [0.0, wait_us])
        for _ in range(math.ceil(copies / 4)):
            draft.measure([singles], chip.t2_ladder())
    return draft


def draft_ghz(chip: Chip, count: int, rng: np.random.Generator, *, lean: bool) -> Draft:
    """The paper's random settings. Spectators stay in |0⟩, where they cannot relax."""
    a, b = draw_settings(count, len(chip.qubits), rng)
    draft, wait_us = Draft(chip, rng, setting_count=count), common_wait(chip, b - a)
    settings = _route_all(draft, b - a, np.zeros_like(a))
    contrast = min(block_contrast(chip.device, s.blocks[0], chip.sequence) for s in draft.settings)
    for setting in settings:
        draft.measure([setting], [0.0] + [wait_us] * (1 if lean else wait_repeats(chip, contrast)))
    return _add_singles(draft, wait_us, lean)


def pair_wait(chip: Chip) -> float:
    """The common wait of the pairs design."""
    return chip.on_grid(BEST_DECAY / (2 * float(chip.rates_per_us.mean())))


def draft_pairs(chip: Chip, rng: np.random.Generator, *, lean: bool) -> Draft:
    """The baseline: every pair on its own, as two Bell states that run side by side.

    The paper subtracts the single qubits' rates from one Bell state's. That is no more precise,
    and takes any change of T2 between those circuits for a correlation.
    """
    draft, wait_us = Draft(chip, rng), pair_wait(chip)
    for pair in track(list(itertools.combinations(chip.qubits, 2)), "Routing pairs"):
        draft.compare_signs([chip.block(pair, (1, 1))], wait_us)
    return _add_singles(draft, wait_us, lean)


def draft_phases(chip: Chip, count: int, max_khz: float, rng: np.random.Generator) -> Draft:
    """Random settings with random spectators, on a ladder of waits that unwraps Ω."""
    a, b = draw_settings(count, len(chip.qubits), rng, fewest_active=1)
    active = a != b
    # Each active qubit's detuning, each coupler that touches one, and one distant pair may add
    # max_khz to the frequency. The first rung must turn by less than half a cycle.
    terms = active.sum(axis=1) + 1
    for coupler in chip.device.couplers:
        ends = [chip.column[q] for q in coupler.qubits if q in chip.column]
        terms += active[:, ends].any(axis=1) & (coupler.zz_khz != 0)
    half_cycle_khz_us = 500 / terms.max()
    waits_us = [common_wait(chip, b - a)]
    while len(waits_us) < 2 or waits_us[-1] > max(half_cycle_khz_us / max_khz, chip.step_us):
        waits_us.append(chip.on_grid(waits_us[-1] / _PHASE_LADDER_RATIO))
    reach_khz = min(max_khz, float(half_cycle_khz_us / waits_us[-1]))
    draft = Draft(chip, rng, waits_us[0], setting_count=count, max_khz=reach_khz)
    for setting in _route_all(draft, b - a, a & b):
        draft.measure([setting], [0.0, waits_us[0], *waits_us])
    # One qubit at a time: ZZ may be anywhere, and would spoil qubits that shared a circuit.
    for qubit, rate in zip(chip.qubits, chip.rates_per_us, strict=True):
        draft.measure([draft.add_singles([qubit])], [0.0, waits_us[0], chip.on_grid(1 / rate)])
    return draft


def draft_ladder(chip: Chip, rng: np.random.Generator) -> Draft:
    """Single qubits at waits that span three decades around the guess, to learn T2."""
    guess_us = 1 / float(np.median(chip.rates_per_us))
    draft = Draft(chip, rng)
    for group in chip.groups:
        waits_us = chip.ladder(guess_us / 81, guess_us * 9, 3.0)
        draft.measure([draft.add_singles(group)], [0.0, *waits_us])
    return draft
