"""The one decision: which pairs are listed, which are suspect, and what could have been found."""

import math
from dataclasses import dataclass

import numpy as np

from ghzsense.analysis.entries import Entries
from ghzsense.arrays import Bools, Floats
from ghzsense.estimators.drift.bands import Bands
from ghzsense.model.estimate import Verdict
from ghzsense.model.spectra import Spectra
from ghzsense.stats.correlation import as_correlation
from ghzsense.stats.measured import UNKNOWN, Measured, pool
from ghzsense.stats.significance import correlation_limits, detectable, family_p_value, threshold

# ZZ that explains less of a pair than this many of its errors is corrected, and blames nobody.
_NOTABLE = 0.5
# The weak entries together are held to a stricter level, since they change the whole matrix.
_COLLECTIVE_LEVEL = 1e-4
_DENSE_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class PairTable:
    """Each pair's one value and one status. Every list, matrix and table is a view of this.

    Attributes:
        entries: What was decided on. A confirming round changes the other fields, and not this.
        p_values: They allow for all pairs, bands and sequences that were tried.
        suspect: Significant, but ZZ can explain it, or it failed confirmation.
        by_zz: ZZ can explain all that the pair shows, whether or not that is significant.
        limits: The correlation that would be found on half of the pairs, and on nine in ten.
        mean_correlation: Of all pairs, if they are not sparse.
    """

    entries: Entries
    alpha: float
    diagonal: Measured
    rates: Measured
    correlations: Measured
    p_values: Floats
    listed: Bools
    suspect: Bools
    by_zz: Bools
    verdict: Verdict
    limits: tuple[float | None, float | None]
    mean_correlation: float | None

    @property
    def spectra(self) -> Spectra | None:
        """The pairs' bands."""
        return self.entries.bands.spectra if self.entries.bands else None


def _slow_p_values(bands: Bands, bridged: Measured) -> Floats:
    """The slow bands' tests together. Bridged gaps, where there are any, get half of the level."""
    p_values = family_p_value(bands.z, len(bands.z) * bands.tests)
    if not np.any(bridged.stderr):
        return p_values
    return 2 * np.minimum(p_values, family_p_value(bridged.z, len(bands.z)))


def _mean_if_dense(entries: Entries, rates: Measured, listed: Bools) -> float | None:
    """Many pairs are listed, or a weak common field passes no pair's test but shifts all."""
    rest = rates.z[rates.known & ~listed]
    many = listed.sum() > max(_DENSE_SHARE * rates.known.sum(), len(entries.diagonal.value))
    shifted = len(rest) > 5 and abs(rest.sum()) > threshold(_COLLECTIVE_LEVEL, 1) * len(rest) ** 0.5
    if entries.sparse or not (many or shifted):
        return None
    return float(pool(rates * (1 / entries.scale.value)).value)


def decide(entries: Entries, alpha: float, sequences: int, dead: Bools) -> PairTable:
    """Test every pair.

    A pair is listed for its fast response or for its slow bands, each at half of the level, and
    never for their plain sum, in which a few slow samples count most. Where ZZ could matter, it
    must be significant both with and without what ZZ explains.

    Args:
        entries: One sequence's matrix.
        alpha: The accepted chance that any sequence lists a false pair.
        sequences: Their number.
        dead: For each qubit, whether it shows no contrast. Its pairs are then unknown.
    """
    j, k = np.triu_indices(len(dead), 1)
    alive, tests = ~(dead[j] | dead[k]), int(entries.rates.known.sum())
    families = sequences * (2 if entries.bands else 1)
    slow = _slow_p_values(entries.bands, entries.drift.bridged) if entries.bands else 1.0

    def p_values_of(z: Floats) -> Floats:
        found = np.minimum(families * np.minimum(family_p_value(z, tests), slow), 1)
        return np.where(alive & entries.rates.known, found, 1.0)

    test, rates, p_values = entries.test, entries.rates, p_values_of(entries.test.z)
    suspect = by_zz = np.zeros(len(j), dtype=bool)
    if zz := entries.zz:
        as_measured, test = p_values, test - zz.explained
        beyond = p_values_of(np.maximum(np.abs(test.value) - zz.bound, 0) / test.stderr)
        notable = np.hypot(zz.explained.value, zz.explained.stderr) > _NOTABLE * entries.test.stderr
        notable |= zz.bound > 0
        # A correction may explain a pair away, but a pair that only the correction makes is none.
        p_values = np.where(notable, np.maximum(beyond, as_measured), beyond)
        p_values[np.isinf(zz.bound) & notable] = 1
        suspect = notable & (as_measured <= alpha) & (p_values > alpha)
        by_zz = suspect | (zz.bound > test.stderr) & (p_values > alpha)
        # A suspect keeps its size. ZZ that is left in a value counts as the threshold's errors.
        left_in = np.abs(zz.uncorrected.value - rates.value) * suspect + zz.bound
        rates = zz.uncorrected.where(suspect, rates)
        rates += Measured(0.0, np.minimum(left_in, np.abs(rates.value)) / threshold(alpha, tests))
        p_values = np.where(suspect, as_measured, p_values)
    listed = (p_values <= alpha) & ~suspect
    # A lower bound that is not significant says nothing.
    rates = rates.where(alive & (listed | suspect | np.logical_not(entries.bounded)), UNKNOWN)
    least = detectable(np.where(rates.known, test.stderr, np.inf), alpha / families, len(j))
    reach = correlation_limits(least, np.maximum(entries.diagonal.value, 0))
    mean = _mean_if_dense(entries, rates.where(~by_zz, UNKNOWN), listed)
    stands, sparse = entries.verdict == "ok", entries.sparse
    promised = stands and not (sparse and sparse.shrunk)
    typical, most = (limit if promised and math.isfinite(limit) else None for limit in reach)
    # An empty list from data that could have shown nothing must not pass for a result.
    found = listed.any() or mean is not None or (sparse and (sparse.modes or sparse.shrunk))
    return PairTable(
        entries=entries,
        alpha=alpha,
        diagonal=entries.diagonal,
        rates=rates,
        correlations=as_correlation(rates, entries.scale),
        p_values=p_values,
        listed=listed,
        suspect=suspect,
        by_zz=by_zz,
        verdict="no_data" if stands and reach[0] > 1 and not found else entries.verdict,
        limits=(typical, most),
        mean_correlation=mean,
    )
