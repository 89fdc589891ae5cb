"""Each qubit's frequency through an interleaved job, from the phases of the states that hold it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ghzsense.arrays import Complexes, Floats
from ghzsense.estimators.drift.acquisitions import Acquisition
from ghzsense.estimators.drift.octaves import Bins

# Frequencies are followed in up to four times as many bins as the sizes, and in 16 if they can be.
_FINER, _FEWEST_BINS = 4, 16
# In rad². Up to here a qubit's phase in one bin is linear in the noise to within 10%.
_MOST_PHASE_VARIANCE = 0.1
_STEPS = 2


@dataclass(frozen=True, eq=False)
class Track:
    """The qubits' frequencies about their means in one job, in rad/µs, a row for each bin of time.

    The sizes of the states were taken in `coarse` bins, which each hold a power of two of these.
    """

    step_s: float
    frequencies: Floats
    noise: Floats  # the covariance that shot noise adds to each row; infinite for a qubit not seen
    coarse: int

    @property
    def weights(self) -> Floats:
        """How much the job tells of each pair, beside other jobs."""
        return len(self.frequencies) / np.add.outer(*[self.noise.diagonal()] * 2)

    @property
    def bins(self) -> Bins:
        """The track as the estimator of slow noise takes it."""
        count, root = len(self.frequencies), np.sqrt(self.noise.diagonal())
        # Each state holds several qubits, which joins the errors of their frequencies.
        floor = np.nan_to_num(self.noise, posinf=0) / np.outer(root, root)
        weights = np.tile(((unit := root.min()) / root) ** 2, (count, 1))
        sums, weights = (
            part.astype(np.float32) for part in (self.frequencies / unit * weights, weights)
        )
        upper = np.triu_indices(len(root), 1)
        return Bins(
            self.step_s, np.arange(count), np.ones(count), sums, weights, unit, floor[upper]
        )


def _follow(scores: Complexes, lever: Floats, gain: Floats) -> Floats:
    """The frequencies that best line up each state's bins, by Gauss-Newton steps.

    Each bin starts from the one before, so that a drift of many radians is followed.
    """
    frequencies = np.zeros((len(scores), lever.shape[1]))
    so_far = scores[0].copy()
    for i in range(1, len(scores)):
        frequencies[i] = frequencies[i - 1]
        for _ in range(_STEPS):
            left = scores[i] * np.exp(-1j * (lever @ frequencies[i] + np.angle(so_far)))
            frequencies[i] += gain @ left.imag
        so_far += scores[i] * np.exp(-1j * (lever @ frequencies[i]))
    for _ in range(_STEPS):
        left = scores * np.exp(-1j * (frequencies @ lever.T))
        frequencies += (left * np.exp(-1j * np.angle(left.sum(axis=0)))).imag @ gain.T
    return frequencies - frequencies.mean(axis=0)


def track_frequencies(
    acquisitions: list[Acquisition], coarse: int, column: Mapping[int, int]
) -> Track | None:
    """The track of one job's acquisitions, or None if they are too weak to follow."""
    lever = np.zeros(
        (len(acquisitions), len(column))
    )  # each state's phase is this times the frequencies
    for row, acquisition in zip(lever, acquisitions, strict=True):
        row[[column[q] for q in acquisition.state.qubits]] = np.multiply(
            acquisition.state.signs, acquisition.wait_us
        )
    bins = [acquisition.binned(coarse) for acquisition in acquisitions]
    square = np.maximum([each.square for each in bins], 0)
    # Across a coherence, the noise is less than that of no signal by a quarter of its square.
    across = np.array([b.variance.mean() + (b.square / 4 / b.shots).mean() for b in bins])
    normal = lever.T @ (lever * (square / across)[:, None])
    inverse = np.linalg.pinv(normal, 1e-9, hermitian=True)
    if not (seen := np.abs((inverse @ normal).diagonal() - 1) < 1e-6).any():
        return None
    phase_variance = np.median(inverse.diagonal()[seen]) * np.abs(lever).max() ** 2
    each = min(
        max(_FINER, _FEWEST_BINS // coarse),
        int(_MOST_PHASE_VARIANCE / phase_variance),
        min(acquisition.most_bins for acquisition in acquisitions) // coarse,
    )
    if each < 2:
        return None
    each = 1 << each.bit_length() - 1
    scores = np.array(
        [acquisition.binned(coarse * each).coherence for acquisition in acquisitions]
    ).T
    frequencies = _follow(scores * np.sqrt(square) / across, lever, inverse @ lever.T)
    noise = each * inverse * np.outer(seen, seen) + np.diag(np.where(seen, 0, np.inf))
    first = acquisitions[0].readings[0].circuit
    step_s = np.ptp(first.ends_s) / len(frequencies)
    return Track(step_s, frequencies * seen, noise, coarse)
