"""The means and covariances of a Ramsey sweep at each of its waits and phases."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ghzsense.arrays import Floats, Singles, summing
from ghzsense.reading.shots import Shots
from ghzsense.reading.sweep import SweepPoint

# The product of two 1/f drifts has 98% of its variance in what this many bins of time resolve.
_PARTS = 32


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments of s = 1 − 2·bit. Rows are the settings, by wait. Pairs follow np.triu_indices.

    Attributes:
        covariances: About each point's own means, so that drift between points adds nothing.
        in_parts: Each qubit's Σ(s − mean), and its readings, in equal parts of each point's
            shots. Both are zero without an order.
    """

    waits_us: Floats
    phases_rad: Floats
    shots: Floats
    means: Floats
    pair_shots: Singles
    covariances: Singles
    in_parts: Singles
    ordered: bool


def _in_parts(shots: Shots) -> Floats:
    outcomes = shots.outcomes()
    by_part, read = (
        summing(np.arange(shots.count) * _PARTS // shots.count, _PARTS),
        np.abs(outcomes),
    )
    return np.array([by_part @ ((outcomes - shots.mean) * read), by_part @ read])


def sweep_moments(points: Sequence[SweepPoint]) -> Moments:
    """The moments at these points of a sweep."""
    columns = np.arange(len(points[0].shots.mean))
    upper, whole = ~np.tri(len(columns), dtype=bool), all(p.shots.lost is None for p in points)
    covariances = np.zeros((len(points), upper.sum()), np.float32)
    pair_shots = np.zeros((len(points), 1 if whole else upper.sum()), np.float32)
    in_parts = np.zeros((2, len(points), _PARTS, len(columns)), np.float32)
    for row, (_, _, shots) in enumerate(points):
        sums, dof = shots.products(columns)
        dof = dof if isinstance(dof, int) else dof[upper]
        pair_shots[row], covariances[row] = dof + 1, sums[upper] / np.maximum(dof, 1)
        if shots.ordered:
            in_parts[:, row] = _in_parts(shots)
    return Moments(
        np.array([point.wait_us for point in points]),
        np.array([point.phase_rad for point in points]),
        np.array([point.shots.readings for point in points]),
        np.array([point.shots.mean for point in points]),
        np.broadcast_to(pair_shots, covariances.shape),
        covariances,
        in_parts,
        2 * sum(point.shots.ordered for point in points) > len(points),
    )
