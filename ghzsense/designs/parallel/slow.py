"""What Ramsey shots in order add to the parallel design: the slow part of every covariance."""

from dataclasses import dataclass

import numpy as np

from ghzsense.arrays import Floats, Ints
from ghzsense.designs.findings import Findings
from ghzsense.designs.parallel.covariances import Distant
from ghzsense.designs.parallel.doublets import Shortening
from ghzsense.fitting.observed import Observed
from ghzsense.fitting.series import block_shots, frequency_records, order_of
from ghzsense.fitting.spectra import Bands, Terms, fit_bands, slow_covariance, transform
from ghzsense.model.spectra import Spectra

# Taking the drift's part out of a block's covariance leaves at most this share of its variance,
# since the two weigh the circuits a little differently.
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


@dataclass(frozen=True, eq=False)
class Slow:
    """Covariances of the phases at each qubit's usual wait, for the pairs of np.triu_indices."""

    terms: Terms | None
    waits_us: Floats
    own: Floats  # each qubit's variance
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

    def split(self, in_blocks: Floats, apart: Distant, zz: Shortening) -> tuple[Floats, ...]:
        """Each pair's fast part, the variance that drift adds to that, and its slow part."""
        floor, floor_variance = self.floor(apart)
        slow, leak = self.values - self.flat[0] * floor, self.leak - self.flat[1] * floor
        # Where a doublet's phases drift together, K cos a cos b looks like sinh C.
        fast = in_blocks - leak - zz.values * (slow - leak)
        variance = _LEAK_LEFT * (self.leak_variance + zz.values**2 * self.variance)
        return fast, variance + zz.variance * slow**2 + self.flat[1] * floor_variance, slow

    def bands(self, apart: Distant) -> Bands:
        """The bands, with the floor taken out."""
        assert self.terms is not None
        j, k = np.triu_indices(len(self.waits_us), 1)
        (floor, variance), scale = self.floor(apart), self.waits_us[j] * self.waits_us[k]
        return fit_bands(self.terms, floor / scale, variance / scale**2)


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
    scale = np.outer(usual_us, usual_us)
    ordered = np.average([counts.ordered for counts in readings.results], weights=weight.sum(1))
    whole, leak = (slow_covariance(terms, ordered, in_blocks=each) for each in (False, True))
    own = np.arcsinh(np.maximum(whole.values.diagonal(), 0) * usual_us**2)
    clocks = {record.clock for record in terms.records}
    return Slow(
        terms=terms,
        waits_us=usual_us,
        own=own,
        between_circuits=own * bool(clocks - {"sweeps"}),
        values=(whole.values * scale)[upper],
        variance=(whole.variance * scale**2)[upper],
        leak=(leak.values * scale)[upper],
        leak_variance=(leak.variance * scale**2)[upper],
        flat=(whole.flat, leak.flat),
    )


def with_fast_band(
    spectra: Spectra,
    slow: Slow,
    findings: Findings,
    observed: Observed,
    fast: tuple[Floats, Floats, Floats],
) -> Spectra:
    """Add the band of everything faster, from its part of sinh C, that part's variance, and h."""
    (linear, variance, span_us), wait_us = fast, findings.wait_us or 1.0
    j, k = np.triu_indices(len(slow.own), 1)
    curves = [observed.curves.get(q) for q in observed.plan.qubits]
    spread = np.array(
        [2 * c.decay(t) if c else 0 for c, t in zip(curves, slow.waits_us, strict=True)]
    )
    share = 1 - slow.own / np.maximum(spread, 1e-100)
    diagonal = findings.diagonal * np.where(share > _LEAST_FAST_SHARE, share, np.nan)
    whole = np.arcsinh(linear + slow.values)
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = span_us * np.sqrt(diagonal[j] * diagonal[k])
        correlation = np.clip((whole - np.arcsinh(slow.values)) / scale, -1, 1)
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
