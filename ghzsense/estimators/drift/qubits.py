"""The slow part of every covariance, from each qubit's frequency through a stretch."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Floats, Ints
from ghzsense.estimators.drift.series import block_shots, frequency_records
from ghzsense.estimators.drift.spectra import Terms, slow_covariance, transform
from ghzsense.estimators.observed import Observed
from ghzsense.estimators.singles import Readings
from ghzsense.stats.measured import ZERO, Measured, Numbers, pool

# Taking the drift's part out of a block's covariance leaves at most this share of its variance,
# since the two weigh the circuits a little differently. The same holds for neighbours' K term.
_LEAK_LEFT = 0.1


class FastAndSlow(NamedTuple):
    """Each pair's sinh C as the sum of two parts, and the records' floor in (rad/µs)²."""

    fast: Measured
    slow: Measured
    floor: Measured


@dataclass(frozen=True, eq=False)
class QubitDrift:
    """Covariances of the frequencies in (rad/µs)², for the pairs of np.triu_indices.

    Attributes:
        blocks: For each circuit the shots in a block of the fast covariance, or zero for all.
        own: The variance of each qubit's phase after `waits_us`, its usual wait.
        between_circuits: The part of that by which one circuit differs from another.
        whole: All that the records hold, and `leak` the part that blocks of shots do not remove.
        flat: How much of the floor each of those two holds.
        together: How much of their weight in the records two qubits have in the same circuits,
            relative to chance. Neighbours with strong ZZ have next to none.
    """

    blocks: Ints
    between_circuits: Floats
    terms: tuple[Terms, ...] = ()
    waits_us: Numbers = 1.0
    own: Numbers = 0.0
    whole: Measured = ZERO
    leak: Measured = ZERO
    flat: tuple[float, float] = (0.0, 0.0)
    together: Numbers = 1.0

    def split(
        self, in_blocks: Measured, area_us2: Floats, floor: Measured, shortening: Measured
    ) -> FastAndSlow:
        """Take the covariances apart.

        Args:
            in_blocks: Each pair's sinh C within the blocks.
            area_us2: The mean product of its two waits, by which drift turns into C.
            floor: The same covariance in (rad/µs)², in the circuits that hold both.
            shortening: K / A of neighbours.
        """
        if not self.terms:
            return FastAndSlow(in_blocks, ZERO, ZERO)
        left, floor = 1 - min(self.flat[1], 0.5), floor * self.together
        floor = Measured((floor.value - self.leak.value) / left, floor.stderr / left**0.5)
        slow = area_us2 * (self.whole.value - self.flat[0] * floor.value)
        leak = area_us2 * (self.leak.value - self.flat[1] * floor.value)
        # Where neighbours' phases drift together, K cos a cos b looks like sinh C.
        removed = leak + shortening.value * (slow - leak)
        variance = _LEAK_LEFT * (self.leak.stderr**2 + (shortening.value * self.whole.stderr) ** 2)
        variance = area_us2**2 * (variance + self.flat[1] * floor.stderr**2)
        fast = in_blocks - Measured(removed, np.sqrt(variance + (shortening.stderr * slow) ** 2))
        return FastAndSlow(fast, Measured(slow, area_us2 * self.whole.stderr), floor)


def _together(readings: Readings) -> Floats:
    """One record holds all circuits that took turns. A circuit that ran alone has its own."""
    slope = readings.slope * readings.layout.wait_us * ~readings.layout.reads_z[:, None]
    shots = readings.shots * slope.any(axis=1)
    in_turns = np.array([each.interleaved for each in readings.circuits])
    if not (share := shots @ in_turns / max(shots.sum(), 1)):
        return np.ones((slope.shape[1],) * 2)
    weight, own = (
        shots[in_turns, None] / (shots @ in_turns),
        (slope**2 / readings.variance)[in_turns],
    )
    own *= np.sqrt(weight) / np.maximum((weight * own).sum(axis=0), 1e-100)
    return np.asarray(1 - share + share * own.T @ own)


def follow_qubits(observed: Observed) -> QubitDrift:
    """The drift in the circuits of one-qubit blocks. Pulses remove it, and counts hide it."""
    readings, size = observed.singles, len(observed.plan.qubits)
    in_order = [each.shots.ordered for each in readings.circuits]
    if observed.plan.pulse_sequence.refocuses or not any(in_order):
        return QubitDrift(np.zeros(len(in_order), dtype=np.int64), np.zeros(size))
    if (terms := transform(frequency_records(readings), size)) is None:
        return QubitDrift(block_shots(readings), np.zeros(size))
    waits_us, upper = readings.layout.wait_us, np.triu_indices(size, 1)
    weight = readings.shots[:, None] * (readings.slope * waits_us) ** 2
    usual_us = np.maximum(pool(Measured(waits_us, 0.0), weight).value, 1e-9)
    ordered = np.average(in_order, weights=weight.sum(1))
    whole, leak = (slow_covariance(terms, ordered, in_blocks=each) for each in (False, True))
    own = np.arcsinh(np.maximum(whole.values.diagonal(), 0) * usual_us**2)
    return QubitDrift(
        blocks=block_shots(readings),
        between_circuits=own * any(record.clock != "sweeps" for record in terms.records),
        terms=(terms,),
        waits_us=usual_us,
        own=own,
        whole=Measured(whole.values[upper], np.sqrt(whole.variance[upper])),
        leak=Measured(leak.values[upper], np.sqrt(leak.variance[upper])),
        flat=(whole.flat, leak.flat),
        together=_together(readings)[upper],
    )
