"""What Ramsey shots in order add to the parallel design: the slow part of every covariance."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Floats, Ints
from ghzsense.designs.findings import Findings
from ghzsense.designs.parallel.covariances import Distant, Linear
from ghzsense.designs.parallel.doublets import Shortening
from ghzsense.fitting.observed import Observed
from ghzsense.fitting.series import block_shots, frequency_records, order_of
from ghzsense.fitting.spectra import Terms, slow_covariance, transform
from ghzsense.model.spectra import Spectra

# Taking the drift's part out of a block's covariance leaves at most this share of its variance,
# since the two weigh the circuits a little differently. The same holds for a doublet's K term.
_LEAK_LEFT = 0.1
# The fast band's correlation needs at least this part of a qubit's dephasing to be fast.
_LEAST_FAST_SHARE = 0.05


def fast_blocks(observed: Observed) -> Ints:
    """For each circuit the shots in a block of the fast covariance, or zero for all its shots."""
    readings = observed.singles
    if observed.plan.pulse_sequence.refocuses or not readings.probes:
        return np.zeros(len(readings.probes), dtype=np.int64)
    shots = {order: block_shots(readings, order) for order in ("interleaved", "sequential")}
    blocks = [shots[order_of(observed.plan, observed.jobs[number])] for number in readings.job]
    return np.array(blocks) * [counts.ordered for counts in readings.results]


class Split(NamedTuple):
    """Each pair's sinh C, as the sum of two parts."""

    fast: Floats
    fast_variance: Floats
    slow: Floats
    slow_variance: Floats


@dataclass(frozen=True, eq=False)
class Slow:
    """Covariances of the frequencies in (rad/µs)², for the pairs of np.triu_indices."""

    terms: Terms | None
    waits_us: Floats  # each qubit's usual one
    own: Floats  # the variance of its phase after that wait
    between_circuits: Floats  # the part of it by which one circuit differs from another
    values: Floats
    variance: Floats
    leak: Floats  # the part that blocks of shots do not remove
    leak_variance: Floats
    flat: tuple[float, float] = (0.0, 0.0)  # how much of the floor `values` and `leak` hold

    @classmethod
    def nothing(cls, size: int) -> "Slow":
        """For shots with no order, and for sequences that remove slow noise."""
        return cls(
            None, np.ones(size), *np.zeros((2, size)), *np.zeros((4, size * (size - 1) // 2))
        )

    def floor(self, apart: Distant) -> tuple[Floats, Floats]:
        """The covariance from shot to shot, as the records weigh it, and its variance."""
        left = 1 - min(self.flat[1], 0.5)
        return (apart.floor - self.leak) / left, apart.floor_variance / left

    def split(self, linear: Linear, apart: Distant, zz: Shortening) -> Split:
        """Take the covariances within blocks apart."""
        (floor, floor_variance), area = self.floor(apart), linear.area_us2
        slow = area * (self.values - self.flat[0] * floor)
        leak = area * (self.leak - self.flat[1] * floor)
        # Where a doublet's phases drift together, K cos a cos b looks like sinh C.
        fast = linear.values * linear.span_us - leak - zz.values * (slow - leak)
        left = _LEAK_LEFT * (self.leak_variance + zz.values**2 * self.variance)
        variance = area**2 * (left + self.flat[1] * floor_variance) + zz.variance * slow**2
        with np.errstate(divide="ignore"):
            variance += linear.span_us**2 / linear.information
        return Split(fast, variance, slow, area**2 * self.variance)


def read_slow(observed: Observed) -> Slow:
    """Follow every qubit's frequency through the run."""
    readings, size = observed.singles, len(observed.plan.qubits)
    if observed.plan.pulse_sequence.refocuses or not any(c.ordered for c in readings.results):
        return Slow.nothing(size)
    terms = transform(frequency_records(observed.whole_plan, observed.jobs, readings), size)
    if terms is None:
        return Slow.nothing(size)
    waits_us, upper = readings.probed.wait_us, np.triu_indices(size, 1)
    weight = readings.shots[:, None] * (readings.slope * waits_us) ** 2
    usual_us = np.maximum((weight * waits_us).sum(0) / np.maximum(weight.sum(0), 1e-100), 1e-9)
    ordered = np.average([counts.ordered for counts in readings.results], weights=weight.sum(1))
    whole, leak = (slow_covariance(terms, ordered, in_blocks=each) for each in (False, True))
    own = np.arcsinh(np.maximum(whole.values.diagonal(), 0) * usual_us**2)
    clocks = {record.clock for record in terms.records}
    return Slow(
        terms=terms,
        waits_us=usual_us,
        own=own,
        between_circuits=own * bool(clocks - {"sweeps"}),
        values=whole.values[upper],
        variance=whole.variance[upper],
        leak=leak.values[upper],
        leak_variance=leak.variance[upper],
        flat=(whole.flat, leak.flat),
    )


def with_fast_band(
    spectra: Spectra,
    slow: Slow,
    findings: Findings,
    observed: Observed,
    parts: Split,
    span_us: Floats,
) -> Spectra:
    """Add the band of everything faster."""
    (linear, variance, drift, _), wait_us = parts, findings.wait_us or 1.0
    j, k = np.triu_indices(len(slow.own), 1)
    curves = [observed.curves.get(q) for q in observed.plan.qubits]
    spread = np.array(
        [2 * c.decay(t) if c else 0 for c, t in zip(curves, slow.waits_us, strict=True)]
    )
    share = 1 - slow.own / np.maximum(spread, 1e-100)
    diagonal = findings.diagonal * np.where(share > _LEAST_FAST_SHARE, share, np.nan)
    whole = np.arcsinh(linear + drift)
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = span_us * np.sqrt(diagonal[j] * diagonal[k])
        correlation = np.clip((whole - np.arcsinh(drift)) / scale, -1, 1)
        relative = (findings.diagonal_stderr / diagonal / 2) ** 2
        error = np.sqrt(variance / scale**2 + correlation**2 * (relative[j] + relative[k]))
    low_hz = spectra.bands_hz[-1, 1]
    # A wait averages away whatever is faster than itself.
    ends_hz = [low_hz, max(5e5 / wait_us, 2 * low_hz)]
    rows = zip(
        (spectra.bands_hz, spectra.correlation, spectra.stderr, spectra.z),
        (ends_hz, correlation, error, linear / np.sqrt(variance)),
        strict=True,
    )
    stacked = (np.vstack([old, np.asarray(new, dtype=old.dtype)]) for old, new in rows)
    return Spectra(*stacked, spectra.power, spectra.power_stderr, spectra.terms)  # type: ignore[call-arg]
