"""A sequence's matrix with its errors, pooled over all stretches, before anything is decided.

Pairs follow np.triu_indices.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.estimators.drift.bands import Bands, fit_bands
from ghzsense.estimators.drift.slow_noise import SlowNoise
from ghzsense.estimators.evidence import PairEvidence, ZZPath
from ghzsense.model.caveat import Caveat
from ghzsense.model.estimate import CommonMode, Curve, Rates, Verdict
from ghzsense.stats.correlation import as_correlation, pair_scale
from ghzsense.stats.measured import Measured, Numbers

# A smaller part of a qubit's dephasing is lost in the errors of the two terms that it lies between.
_LEAST_FAST_SHARE = 0.05


class ZZDoubt(NamedTuple):
    """What ZZ makes of each pair."""

    explained: Measured  # the part of `Entries.test` that measured ZZ gives
    bound: Numbers  # how much more it could give
    uncorrected: Measured  # c_jk, if none of it were ZZ
    paths: tuple[ZZPath, ...]


@dataclass(frozen=True, eq=False)
class SparseResult:
    """What a fit adds that does not measure each pair, and so has looked for a mode itself.

    Attributes:
        curves: A few GHZ decays, to show beside `rates`.
        excess: With a mode, by a pair's place, its c_jk above the mode and the p-value of that.
        shrunk: The values are those of a program that shrinks them, so no limit can be promised.
    """

    rates: Rates
    curves: tuple[Curve, ...]
    detectable_share: float | None
    modes: tuple[CommonMode, ...] = ()
    excess: Mapping[int, tuple[Measured, float]] = field(default_factory=dict)
    shrunk: bool = False


@dataclass(frozen=True, eq=False)
class Entries:
    """Every route from the shots ends in this record, and one decision reads it.

    Attributes:
        diagonal: Each c_jj in 1/µs, at `wait_us`.
        rates: Each c_jk, less what measured ZZ explains.
        scale: √(c_jj c_kk), with the error that matters to the pair's correlation.
        test: Each pair's response to noise that is faster than drift, with the error that it has
            if the pair shares nothing.
        bounded: Whether the size of each c_jk is only a lower bound.
        bands: The slower noise, from Ramsey shots in order.
        drift: The bridged test and the searches for lines. Its own bands have become `bands`.
        ordered: False for Ramsey counts, in which drift cannot be told from shared noise.
    """

    wait_us: float | None
    diagonal: Measured
    rates: Measured
    scale: Measured
    test: Measured
    verdict: Verdict = "ok"
    bounded: Numbers = False
    zz: ZZDoubt | None = None
    bands: Bands | None = None
    sparse: SparseResult | None = None
    ordered: bool = True
    caveats: tuple[Caveat, ...] = ()
    drift: SlowNoise = field(default_factory=SlowNoise)

    @classmethod
    def of_diagonal(cls, diagonal: Measured, wait_us: float | None = None) -> "Entries":
        """The entries of a run that has no usable circuit for pairs."""
        j, k = np.triu_indices(len(diagonal.value), 1)
        unknown = Measured.unknown(len(j))
        return cls(wait_us, diagonal, unknown, pair_scale(diagonal, j, k), unknown, "no_data")


def at_best_wait(evidence: Sequence[PairEvidence], exponents: Floats) -> list[PairEvidence]:
    """The evidence at the wait that holds the most information."""
    waits_us, which = np.unique([each.wait_us for each in evidence], return_inverse=True)
    best = np.argmax(np.bincount(which, [each.information.sum() for each in evidence]))
    return [each.at_wait(float(waits_us[best]), exponents) for each in evidence]


def total(evidence: Sequence[PairEvidence]) -> PairEvidence:
    """The sum of evidence at one wait."""
    return reduce(add, evidence)


def to_mean_scale(evidence: PairEvidence, diagonal: Measured) -> Floats:
    """The factor on each mean c_jk that lets it stand in one matrix with the run's diagonal.

    A correlation is the mean c_jk over the mean √(c_jj c_kk) of the same shots. If T2 changed, that
    differs from what the run's diagonal gives, and the matrix would imply another correlation.
    """
    scale = pair_scale(diagonal, *np.triu_indices(len(diagonal.value), 1))
    both = scale.known & evidence.scale.known
    return np.divide(scale.value, evidence.scale.value, out=np.ones(len(both)), where=both)


def direct_entries(evidence: PairEvidence, diagonal: Measured) -> Entries:
    """The entries from evidence on every pair, with the run's diagonal."""
    j, k = np.triu_indices(len(diagonal.value), 1)
    factor, drift = to_mean_scale(evidence, diagonal), Measured(0.0, evidence.own_slow.stderr)
    # How T2 changed between the stretches is no error of a correlation, but its drift within is.
    scale = pair_scale(Measured(diagonal.value, np.where(diagonal.known, 0, np.inf)) + drift, j, k)
    scale += Measured(0.0, evidence.scale.stderr * factor)
    rates, bounded = evidence.entries(evidence.fast - evidence.zz)
    doubt = None
    if evidence.zz_paths or np.any(evidence.zz.stderr):
        uncorrected = evidence.entries(evidence.fast)[0] * factor
        doubt = ZZDoubt(evidence.zz * factor, evidence.zz_bound, uncorrected, evidence.zz_paths)
    return Entries(
        evidence.wait_us,
        diagonal + drift,
        rates * factor,
        scale,
        evidence.fast * factor,
        bounded=bounded,
        zz=doubt,
        ordered=evidence.ordered,
        caveats=evidence.caveats,
    )


def _correlation_beyond(entries: Entries, pairs: Measured, own: Numbers) -> Measured:
    """The correlation of these c_jk, in what is left of each c_jj without `own`. Or else NaN."""
    whole, (j, k) = entries.diagonal, np.triu_indices(len(entries.diagonal.value), 1)
    left = Measured(whole.value - own, whole.stderr)
    enough, size = (
        left.value > _LEAST_FAST_SHARE * whole.value,
        as_correlation(pairs, pair_scale(left, j, k)),
    )
    return size.where(enough[j] & enough[k] & size.known, Measured(np.nan, np.nan))


def with_bands(entries: Entries, evidence: PairEvidence) -> Entries:
    """The entries with the bands of the evidence's drift, and a last one for all that is faster."""
    entries = replace(entries, drift=replace(evidence.drift, bands={}))
    if not evidence.drift.bands or entries.verdict != "ok":
        return entries
    bands, span_us = fit_bands(evidence.drift.bands), np.maximum(evidence.span_us, 1e-12)
    test = entries.test - entries.zz.explained if entries.zz else entries.test

    def rates_without(response: Numbers) -> Floats:
        bent = np.arcsinh(response * span_us) / span_us
        return np.asarray(entries.rates.value - np.where(evidence.is_ratio, response, bent))

    fast = Measured(rates_without(evidence.slow.value), test.stderr)
    rest = test - evidence.in_bands
    last = Measured(rates_without(evidence.slow.value + evidence.in_bands.value), rest.stderr)
    last, slow = _correlation_beyond(entries, last, evidence.own_in_bands), bands.spectra
    low_hz = slow.bands_hz[-1, 1]  # a wait averages away whatever is faster than itself
    row = {
        "bands_hz": [low_hz, max(5e5 / evidence.wait_us, 2 * low_hz)],
        "correlation": last.value,
        "stderr": last.stderr,
        "z": rest.z,
    }
    rows = {name: getattr(slow, name) for name in row}
    rows = {name: np.vstack([old, np.asarray(row[name], old.dtype)]) for name, old in rows.items()}
    fast = _correlation_beyond(entries, fast, evidence.own_followed)
    return replace(entries, bands=replace(bands, spectra=replace(slow, **rows), fast=fast))
