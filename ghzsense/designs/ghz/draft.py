"""Random GHZ settings, one a circuit, compared at one common wait."""

import numpy as np

from ghzsense.arrays import Floats, Ints
from ghzsense.designs.chip import Chip, block_contrast
from ghzsense.designs.diagonal import add_diagonal
from ghzsense.designs.draft import Draft
from ghzsense.progress import track

# No power of the golden ratio's square is near enough to an integer to hide an alias at every wait.
_PHASE_WAIT_RATIO = 2.618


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
    return chip.best_wait(np.abs(r).mean(axis=0))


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


def draft_ghz(chip: Chip, count: int, rng: np.random.Generator, *, lean: bool) -> Draft:
    """The paper's random settings. Spectators stay in |0⟩, where they cannot relax."""
    a, b = draw_settings(count, len(chip.qubits), rng)
    draft, wait_us = Draft(chip, rng, setting_count=count), common_wait(chip, b - a)
    settings = _route_all(draft, b - a, np.zeros_like(a))
    contrast = min(block_contrast(chip.device, s.blocks[0]) for s in draft.settings)
    for setting in settings:
        draft.measure([setting], [0.0] + [wait_us] * (1 if lean else wait_repeats(chip, contrast)))
    return add_diagonal(draft, wait_us, lean)


def draft_phases(chip: Chip, count: int, max_khz: float, rng: np.random.Generator) -> Draft:
    """Random settings with random spectators, at a geometric series of waits that unwraps Ω."""
    a, b = draw_settings(count, len(chip.qubits), rng, fewest_active=1)
    active = a != b
    # Each active qubit's detuning, each coupler that touches one, and one distant pair may add
    # max_khz to the frequency. The shortest wait must turn by less than half a cycle.
    terms = active.sum(axis=1) + 1
    for coupler in chip.device.couplers:
        ends = [chip.column[q] for q in coupler.qubits if q in chip.column]
        terms += active[:, ends].any(axis=1) & (coupler.zz_khz != 0)
    half_cycle_khz_us = 500 / terms.max()
    waits_us = [common_wait(chip, b - a)]
    while len(waits_us) < 2 or waits_us[-1] > max(half_cycle_khz_us / max_khz, chip.step_us):
        waits_us.append(chip.on_grid(waits_us[-1] / _PHASE_WAIT_RATIO))
    reach_khz = min(max_khz, float(half_cycle_khz_us / waits_us[-1]))
    draft = Draft(chip, rng, waits_us[0], setting_count=count, max_khz=reach_khz)
    for setting in _route_all(draft, b - a, a & b):
        draft.measure([setting], [0.0, waits_us[0], *waits_us])
    # One qubit at a time: ZZ may be anywhere, and would spoil qubits that shared a circuit.
    for qubit, rate in zip(chip.qubits, chip.rates_per_us, strict=True):
        draft.measure([draft.add_singles([qubit])], [0.0, waits_us[0], chip.on_grid(1 / rate)])
    return draft
