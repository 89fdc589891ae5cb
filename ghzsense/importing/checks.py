"""Holding counts against the bits that the plan's circuits give on any working chip.

Noise drives a bit towards an even chance, so only a bit that is clearly wrong more often than
right counts against the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ghzsense.arrays import Bools, Floats
from ghzsense.model.batch import Counts
from ghzsense.model.plan import Plan

_WRONG = 0.65
# Coherent errors turn the root of an entangled block even without a wait. Without an echo,
# detuning can turn it right over.
_WRONG_ROOT, _WRONG_RAMSEY_ROOT = 0.8, 1.0
_NOISE = 0.55  # the most that noise is taken to explain


@dataclass(frozen=True)
class KnownBits:
    """What was seen and what was due, with a row for each circuit and a column for each bit."""

    ones: Floats  # the share of shots that gave 1
    shots: Floats  # one column
    due: Floats  # 0, 1, or NaN where the plan does not know
    limit: Floats  # the share of wrong shots from which the bit is called wrong
    undone: Bools  # the bits that rest on two-qubit gates
    is_check: Bools  # for each row, whether it is a round's bit-order check

    def mirrored(self) -> "KnownBits":
        """The same shots, read from the other end."""
        return replace(self, ones=self.ones[:, ::-1])


def gather(plan: Plan, circuits: Sequence[tuple[str, Counts]]) -> KnownBits:
    """The evidence of the counts, if they belong to these circuits."""
    due = np.full((len(circuits), len(plan.qubits)), np.nan)
    limit = np.full(due.shape, _WRONG)
    undone = np.zeros(due.shape, dtype=bool)
    is_check = np.zeros(len(circuits), dtype=bool)
    for row, (circuit, _) in enumerate(circuits):
        probe = plan.probes[circuit]
        known, blocks = plan.known_bits(probe), plan.settings[probe.setting].blocks
        due[row, list(known)] = list(known.values())
        roots = [block.route.root for block in blocks if block.route.layers]
        wrong_root = _WRONG_ROOT if probe.pulses else _WRONG_RAMSEY_ROOT
        limit[row, [plan.column[q] for q in roots if q in plan.column]] = wrong_root
        entangled = (q for block in blocks if block.route.layers for q in block.route.touched)
        undone[row, [plan.column[q] for q in entangled if q in plan.column]] = True
        is_check[row] = not blocks
    ones = np.array([counts.share_of_ones() for _, counts in circuits])
    shots = np.array([[counts.shots] for _, counts in circuits], dtype=float)
    return KnownBits(ones, shots, due, limit, undone, is_check)


def wrong_bits(evidence: KnownBits, surety: float = 3.0) -> Bools:
    """The bits that are wrong beyond noise. Chance gives any with a probability of e^−surety."""
    wrong = np.clip(np.nan_to_num(np.abs(evidence.ones - evidence.due)), 1e-9, 1 - 1e-9)
    divergence = wrong * np.log(wrong / _NOISE) + (1 - wrong) * np.log((1 - wrong) / (1 - _NOISE))
    # Chernoff's bound, over all the bits that are noisy enough to have come out wrong by chance.
    needed = surety + np.log1p(((wrong > 0.3) & (wrong < 0.7)).sum())
    return (wrong > evidence.limit) & (evidence.shots * divergence > needed)


def _seen(evidence: KnownBits) -> tuple[Bools, Bools]:
    """The bits that were mostly 0, and those that were mostly 1, by two standard errors."""
    margin = 0.05 + 1 / np.sqrt(evidence.shots)
    return evidence.ones < 0.5 - margin, evidence.ones > 0.5 + margin


def is_mirrored(evidence: KnownBits) -> bool | None:
    """Whether the bits are in reverse order, or None if the counts do not show it.

    A bit that is due to be 1 and its mirror image, due to be 0, vote only if both are clear, so
    that neither a stuck qubit nor a scrambled one can.
    """
    low, high = _seen(evidence)
    pairs = (evidence.due == 1) & (evidence.due[:, ::-1] == 0)
    kept, turned = (pairs & high & low[:, ::-1]).sum(), (pairs & low & high[:, ::-1]).sum()
    if kept or turned:
        return True if turned > 3 * kept else False if kept > 3 * turned else None
    # Circuits that wait have no such pairs, but their idle qubits still must be 0.
    here, there = (wrong_bits(e).any(axis=0).sum() for e in (evidence, evidence.mirrored()))
    return bool(here) if min(here, there) == 0 and max(here, there) >= 3 else None


@dataclass(frozen=True)
class Misfit:
    """How far counts are from the circuits that they were matched to."""

    refuted: int | None  # the row of a circuit that shows the match to be wrong
    odd_rows: list[int]  # circuits with a wrong bit on a qubit that works in others
    stuck_bits: list[int]  # bits that never change, or are never right
    confirmed: bool  # whether any circuit showed the ones that it should


def misfit(evidence: KnownBits, tolerated: float, *, by_id: bool) -> Misfit:
    """Tell counts of other circuits from those of a chip with a few bad qubits.

    `tolerated` is how many odd circuits may come for each one that confirms the match. Counts
    matched `by_id` are not refuted by what a failed coupler or one bad qubit would explain.
    """
    wrong, (low, high) = wrong_bits(evidence), _seen(evidence)
    right_ones = high & (evidence.due == 1)
    right = right_ones | (low & (evidence.due == 0))
    working = low.any(axis=0) & high.any(axis=0) & right.any(axis=0)
    odd = (wrong & working).any(axis=1)
    good = int((right_ones.any(axis=1) & ~odd).sum())
    failed = evidence.is_check & (wrong.sum(axis=1) > max(1, wrong.shape[1] / 4))
    excused = by_id and (wrong & working & ~evidence.undone).any(axis=0).sum() <= 1
    refuted = None
    if failed.any():
        refuted = int(failed.argmax())
    elif (
        not excused
        and odd.sum() > tolerated * max(good, 1)
        and (odd.sum() > 1 or (wrong_bits(evidence, surety=12) & working).any())
    ):
        refuted = int(odd.argmax())
    stuck = np.flatnonzero(wrong.any(axis=0) & ~working)
    return Misfit(refuted, np.flatnonzero(odd).tolist(), stuck.tolist(), good > 0)
