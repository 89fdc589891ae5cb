"""A Ramsey sweep as rows of shots, and its means and covariances at each wait and phase."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghzsense.arrays import Floats, Singles
from ghzsense.errors import InputError
from ghzsense.wording import plural

LOST = -1
# A fringe has six parameters, and its errors come from leaving out one wait after another.
FEWEST_WAITS, FEWEST_POINTS = 4, 8
# The product of two 1/f drifts has 96% of its variance in this many terms of a cosine transform.
SLOW_TERMS = 16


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


@dataclass(frozen=True, eq=False)
class Points:
    """The moments of s = 1 − 2·bit. Rows are the settings, by wait. Pairs follow np.triu_indices.

    Attributes:
        covariances: About each point's own means, so that drift between points adds nothing.
        slow: For each point, the slowest terms of each qubit's cosine transform over the shots.
            A product of two is that term's part of the covariance. Zero without an order.
    """

    waits_us: Floats
    phases_rad: Floats
    shots: Floats
    means: Floats
    pair_shots: Singles
    covariances: Singles
    slow: Singles
    ordered: bool


def _numbers(name: str, given: Any) -> Floats:
    try:
        return np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, with rows of one length.") from None


def from_arrays(waits_us: Any, bits: Any, phases_rad: Any, counts: Any) -> Sweep:
    """The sweep that `analyze_fringes` was given as arrays."""
    if np.asarray(bits, dtype=object if isinstance(bits, list) else None).ndim < 2:
        raise InputError(
            "bits must have the shape (shots, qubits) or (waits, shots, qubits). "
            "Turn a bit string into a row with [int(bit) for bit in string]."
        )
    values = _numbers("bits", bits)
    lost = np.isnan(values)
    if values.ndim > 3 or not (lost | (values == 0) | (values == 1)).all():
        raise InputError(
            "bits must be 0 or 1, or NaN for a lost qubit, in two or three dimensions."
        )

    def of_rows(name: str, given: Any, least: float) -> Floats:
        array = _numbers(name, given)
        if array.shape not in (values.shape[:1], values.shape[:-1]):
            raise InputError(
                f"{name} has the shape {array.shape}, and bits {values.shape}. "
                f"Give {len(values):,} values, one for each entry of bits."
            )
        if not (np.isfinite(array) & (array >= least)).all():
            raise InputError(f"{name} must be finite{' and not negative' * (least == 0)}.")
        return np.repeat(array.ravel(), math.prod(values.shape[array.ndim : -1]))

    nothing = np.zeros(len(values))
    weights = of_rows("counts", nothing + 1 if counts is None else counts, 0)
    if (weights % 1).any():
        raise InputError("counts must be whole numbers of shots, not probabilities.")
    return Sweep(
        "the sweep",
        of_rows("waits_us", waits_us, 0),
        of_rows("phases_rad", nothing if phases_rad is None else phases_rad, -np.inf),
        np.where(lost, LOST, values).astype(np.int8).reshape(len(weights), values.shape[-1]),
        weights,
    )


def _in_order(bits: NDArray[np.int8], counts: Floats) -> bool:
    """Whether these are single shots as they ran, and not counts or shots grouped by outcome."""
    changes = int((bits[1:] != bits[:-1]).any(axis=1).sum())
    if (counts > 1).any() or 2 * changes >= len(bits):
        return not (counts > 1).any()
    return changes >= len({row.tobytes() for row in bits})


def _slow_terms(centred: Floats) -> Floats:
    count = len(centred)
    terms = np.arange(1, SLOW_TERMS + 1)[:, None]
    basis = np.cos(np.pi * terms * (np.arange(count) + 0.5) / count) * (terms < count)
    return basis @ centred * math.sqrt(2) / count


def to_points(sweep: Sweep, columns: list[int]) -> Points:
    """The moments of these columns, in this order."""
    # Phases that differ by rounding alone are one setting.
    turns = np.round(sweep.phases_rad / (2 * np.pi) % 1, 5) % 1
    settings, index = np.unique(sweep.waits_us + 1j * turns, return_inverse=True)
    enough = np.bincount(index, sweep.counts, len(settings)) >= 2
    waits = len(np.unique(settings[enough].real))
    if waits < FEWEST_WAITS or enough.sum() < FEWEST_POINTS:
        raise InputError(
            f"{sweep.name}: has {plural(waits, 'wait')} with more than one shot. A fringe needs "
            f"{FEWEST_POINTS} such waits, or {FEWEST_WAITS} with two phases each."
        )
    groups = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
    groups = [rows for rows, kept in zip(groups, enough, strict=True) if kept]
    count, upper = len(columns), ~np.tri(len(columns), dtype=bool)
    shots, means = np.zeros((2, len(groups), count))
    covariances = np.zeros((len(groups), upper.sum()), np.float32)
    whole = not (sweep.bits == LOST).any()
    pair_shots = np.zeros((len(groups), 1 if whole else upper.sum()), np.float32)
    slow, ordered = np.zeros((len(groups), SLOW_TERMS, count), np.float32), 0
    for p, rows in enumerate(groups):
        bits, weight = sweep.bits[rows][:, columns], sweep.counts[rows, None]
        read = 1.0 * (bits != LOST)
        shots[p] = (weight * read).sum(axis=0)
        means[p] = (weight * read * (1 - 2 * bits)).sum(axis=0) / np.maximum(shots[p], 1)
        centred = read * (1 - 2 * bits - means[p])
        products, both = centred.T @ (weight * centred), weight.sum(axis=0)
        if not whole:
            both, sums = read.T @ (weight * read), centred.T @ (weight * read)
            products -= sums * sums.T / np.maximum(both, 1)
            both = both[upper]
        pair_shots[p], covariances[p] = both, products[upper] / np.maximum(both - 1, 1)
        if _in_order(bits, weight):
            slow[p], ordered = _slow_terms(centred), ordered + 1
    settings = settings[enough]
    return Points(
        settings.real,
        2 * np.pi * settings.imag,
        shots,
        means,
        np.broadcast_to(pair_shots, covariances.shape),
        covariances,
        slow,
        2 * ordered > len(groups),
    )
