"""What a stretch shows of noise that outlasts a shot, in a form that adds over stretches."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.estimators.drift.bands import BandSums, with_octaves
from ghzsense.estimators.drift.lines import Search
from ghzsense.estimators.drift.octaves import Octave
from ghzsense.stats.measured import ZERO, Measured, Numbers


@dataclass(frozen=True, eq=False)
class SlowNoise:
    """Bands and lines.

    Attributes:
        bridged: From `bridged_products`.
        searches: One for each stretch that was searched for lines.
    """

    bands: BandSums = field(default_factory=dict)
    bridged: Measured = ZERO
    searches: tuple[Search, ...] = ()

    def __add__(self, other: "SlowNoise") -> "SlowNoise":
        bands = with_octaves(self.bands, other.bands.values())
        return SlowNoise(bands, self.bridged + other.bridged, self.searches + other.searches)


class Covariance(NamedTuple):
    """That of the qubits' frequencies in (rad/µs)²: the pairs of np.triu_indices, and their own."""

    pairs: Measured = ZERO
    own: Measured = ZERO

    def plus(self, octave: Octave, part: float) -> "Covariance":
        """With this part of what an octave holds."""
        if not part:
            return self
        pairs, own = (each.where(each.known, ZERO) for each in (octave.pairs, octave.power))
        share = part * octave.share
        return Covariance(self.pairs + pairs * share, self.own + own * share)

    def with_lines(self, matrix: Floats) -> "Covariance":
        """With what some lines add to each qubit's own. A line is listed once, and in no pair."""
        return Covariance(self.pairs, self.own + Measured(matrix.diagonal(), 0.0))


STEADY = Covariance()


def slower_part(bin_s: float, length_s: Numbers) -> Numbers:
    """The part of an octave that centring on the mean of so long a time takes out."""
    with np.errstate(divide="ignore"):
        return np.clip(np.log2(2 * bin_s / length_s), 0, 1)


def gather(
    octaves: Iterable[Octave], taken_out: Callable[[float], float]
) -> tuple[BandSums, Covariance, Covariance]:
    """The bands, and the octaves' covariance in two parts: what is taken out, and what is left.

    Args:
        octaves: Of one stretch.
        taken_out: For the length of an octave's bins, the part that the test of fast noise lacks.
    """
    bands: BandSums = {}
    slow = left = STEADY
    for octave in octaves:
        bands, part = with_octaves(bands, [octave]), taken_out(octave.bin_s)
        slow, left = slow.plus(octave, part), left.plus(octave, 1 - part)
    return bands, slow, left
