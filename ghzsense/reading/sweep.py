"""A Ramsey sweep that ghzsense did not plan, as the shots at each of its waits and phases."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghzsense.arrays import Floats
from ghzsense.errors import InputError
from ghzsense.model.batch import Counts
from ghzsense.model.caveat import Caveat
from ghzsense.reading.shots import Shots
from ghzsense.reading.soundness import mended_shots
from ghzsense.wording import plural

LOST = -1
# A fringe has six parameters, and its errors come from leaving out one wait after another.
FEWEST_WAITS, FEWEST_POINTS = 4, 8


@dataclass(frozen=True, eq=False)
class Sweep:
    """Rows of bits, each with its wait, its phase and how often it came up. `LOST` is no reading.

    `labels` are the headings of the qubits' columns, if there were any.
    """

    name: str
    waits_us: Floats
    phases_rad: Floats
    bits: NDArray[np.int8]
    counts: Floats
    labels: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


class SweepPoint(NamedTuple):
    """The shots at one wait and phase."""

    wait_us: float
    phase_rad: float
    shots: Shots


def read_points(sweep: Sweep, columns: list[int]) -> tuple[list[SweepPoint], list[Caveat]]:
    """The sweep's points by wait, with these columns in this order, and what was wrong with them.

    Raises:
        InputError: If they are too few to fit a fringe.
    """
    # Phases that differ by rounding alone are one setting.
    turns = np.round(sweep.phases_rad / (2 * np.pi) % 1, 5) % 1
    settings, index = np.unique(sweep.waits_us + 1j * turns, return_inverse=True)
    times = sweep.counts * (sweep.bits != LOST).any(axis=1)  # a shot without a reading is none
    enough = np.bincount(index, times, len(settings)) >= 2
    waits = len(np.unique(settings[enough].real))
    if waits < FEWEST_WAITS or enough.sum() < FEWEST_POINTS:
        raise InputError(
            f"{sweep.name}: has {plural(waits, 'wait')} with more than one shot. A fringe needs "
            f"{FEWEST_POINTS} such waits, or {FEWEST_WAITS} with two phases each."
        )
    groups = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
    # The checks see a row's losses as further bits, which follow its readings.
    size, any_lost = -(-len(columns) // 8), bool((sweep.bits == LOST).any())
    results, kept = {}, {}
    for number in np.flatnonzero(enough).tolist():
        rows = groups[number][times[groups[number]] > 0]
        bits, counts = sweep.bits[rows][:, columns], sweep.counts[rows].astype(np.int64)
        packed = np.hstack([np.packbits(bits == v, axis=1) for v in (1, LOST)[: 1 + any_lost]])
        name = f"{settings[number].real:.15g} µs at {360 * settings[number].imag:.8g}°"
        kept[name] = settings[number]
        results[name] = Counts(8 * packed.shape[1], packed, counts, bool((counts == 1).all()))
    results, caveats = mended_shots(results, sweep.name)
    points = []
    for name, own in results.items():
        readings = Counts(len(columns), own.packed[:, :size], own.counts, own.ordered)
        shots = Shots(readings, own.packed[:, size:] if any_lost else None)
        points.append(SweepPoint(float(kept[name].real), 2 * np.pi * float(kept[name].imag), shots))
    return points, caveats
