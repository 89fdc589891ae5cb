"""The parallel design's matrix: the fast covariance, the slow bands, and what ZZ explains."""

import numpy as np

from ghzsense.arrays import Floats, Ints
from ghzsense.designs import bell, entries
from ghzsense.designs.findings import Findings, Suspect, nothing
from ghzsense.designs.parallel.covariances import Linear, distant_pairs, sum_covariances
from ghzsense.designs.parallel.doublets import doublet_pairs
from ghzsense.designs.parallel.guard import Explained, explained_by_zz, guard_warnings
from ghzsense.designs.parallel.slow import Split, fast_blocks, read_slow, with_fast_band
from ghzsense.designs.parallel.waits import Overlap
from ghzsense.fitting.observed import Observed
from ghzsense.fitting.singles import Readings
from ghzsense.fitting.spectra import Bands, fit_bands
from ghzsense.stats.significance import family_p_value, threshold
from ghzsense.wording import format_qubits

_LARGEST_ARGUMENT = 4.0
# ZZ that explains less of a pair than this many of its errors is corrected, and blames nobody.
_NOTABLE = 0.5


def _main_wait(readings: Readings) -> float | None:
    """The wait that holds the most information, to which all values refer."""
    waits_us, which = np.unique(readings.probed.wait_us, return_inverse=True)
    share = readings.shots[:, None] * (readings.slope * readings.probed.wait_us) ** 2
    information = np.bincount(which.ravel(), share.ravel(), len(waits_us))
    return float(waits_us[np.argmax(information)]) if information.any() else None


def _unbend(linear: Floats, even: Floats) -> Floats:
    """The C for which sinh C + even·(cosh C − 1) has these values."""
    argument = np.arcsinh(linear)
    for _ in range(3):
        bend = np.clip(even, -0.6, 0.6) * (np.cosh(np.clip(argument, -2, 2)) - 1)
        argument = np.arcsinh(linear - bend)
    return np.clip(argument, -_LARGEST_ARGUMENT, _LARGEST_ARGUMENT)


def _scale_variance(readings: Readings, shots: Floats) -> Floats:
    """The relative variance of each pair's slopes, averaged as the covariances average them."""
    weight = shots[:, None] * (readings.slope * readings.probed.wait_us) ** 2
    size = np.abs(readings.coherence)
    relative = np.divide(readings.coherence_stderr, size, out=np.zeros_like(size), where=size > 0)
    own = (weight * relative**2).sum(0) / np.maximum(weight.sum(0), 1e-100)
    return np.asarray(np.add.outer(own, own)[np.triu_indices(len(own), 1)])


def _sizes(
    parts: Split, span_us: Floats, even: Floats, scale_variance: Floats, largest: Floats
) -> tuple[Floats, Floats]:
    """Each c_jk and its error."""
    whole = parts.fast + parts.slow
    argument = _unbend(whole, even)
    variance = parts.fast_variance + parts.slow_variance + whole**2 * scale_variance
    # Far from zero the curve is steeper, but noise alone must not make an error look small.
    stderr = np.sqrt(variance) / np.where(whole**2 > 9 * variance, np.cosh(argument), 1) / span_us
    return np.clip(argument / span_us, -largest, largest) * np.isfinite(stderr), stderr


def _suspects(
    observed: Observed, explained: Explained, places: Ints, raw: tuple[Floats, Floats, Floats]
) -> dict[int, Suspect]:
    qubits = observed.plan.qubits
    j, k = np.triu_indices(len(qubits), 1)
    suspects = {}
    for place in places.tolist():
        blamed = tuple(qubits[m] for m in explained.blamed(j[place], k[place]))
        cause = f"ZZ of both with qubit{'s' * (len(blamed) > 1)} {format_qubits(blamed)}"
        if not blamed:
            blamed, cause = (qubits[j[place]], qubits[k[place]]), "Their own undeclared ZZ"
        cause += " can explain this covariance."
        value, stderr, p_value = (float(part[place]) for part in raw)
        suspects[place] = Suspect(value, stderr, p_value, cause, blamed)
    return suspects


def _add_bell_states(observed: Observed, findings: Findings, z: Floats, largest: Floats) -> Floats:
    """Pool the neighbours of rounds that probed them with Bell states, as format 1 plans do."""
    joined = bell.compare_bell_states(observed)
    if not len(joined.pair):
        return z
    wait_us = findings.wait_us or 1.0
    fit = bell.fit_bell_states(joined, wait_us, entries.decay_exponents(observed), largest)
    stderr = np.array([findings.stderr, fit.stderr])
    findings.values, findings.stderr = entries.pool(np.array([findings.values, fit.values]), stderr)
    findings.limit_stderr = None
    with np.errstate(invalid="ignore"):
        return np.nan_to_num((np.array([z, fit.z]) / stderr).sum(axis=0) * findings.stderr)


def _slow_p_values(bands: Bands) -> Floats:
    """The slow bands' tests together. Bridged gaps, where there are any, get half of the level."""
    p_values = family_p_value(bands.z, len(bands.z) * bands.tests)
    if bands.bridged_z is None:
        return p_values
    return 2 * np.minimum(p_values, family_p_value(bands.bridged_z, len(bands.z)))


def fit_parallel(observed: Observed, alpha: float) -> Findings:
    """Every pair on its own, over all waits and rounds."""
    plan, readings, size = observed.plan, observed.singles, len(observed.plan.qubits)
    echo, (j, k) = plan.pulse_sequence.refocuses, np.triu_indices(size, 1)
    if (wait_us := _main_wait(readings)) is None:
        if not len((joined := bell.compare_bell_states(observed)).pair):
            return nothing(size)
        wait_us = bell.most_telling_wait(joined)
    findings = entries.own_decays(observed, wait_us)
    findings.detunings = observed.detunings
    overlap = Overlap(wait_us, entries.decay_exponents(observed), plan.pulse_sequence)
    slow = read_slow(observed)

    sums = sum_covariances(readings, overlap, fast_blocks(observed))
    apart = distant_pairs(readings, overlap, sums)
    curves = {plan.column[q]: curve for q, curve in observed.curves.items()} if echo else None
    beside, own_zz = doublet_pairs(readings, overlap, sums.doublets, curves, slow.between_circuits)
    doublet = beside.information > 0
    linear = Linear(*(np.where(doublet, *both) for both in zip(beside, apart.linear, strict=True)))
    raw = slow.split(linear, apart, own_zz)

    explained = explained_by_zz(plan, readings, sums.shots, apart.crosstalk)
    unbounded = explained.unbounded[j, k]
    by_zz = np.where(unbounded, raw.fast, explained.values[j, k])
    its_variance = np.maximum(explained.variance[j, k], unbounded * by_zz**2)
    parts = raw._replace(fast=raw.fast - by_zz, fast_variance=raw.fast_variance + its_variance)
    z, raw_z = (each.fast / np.sqrt(each.fast_variance) for each in (parts, raw))
    largest = entries.largest_values(findings)
    shape = linear.span_us, apart.even * ~doublet, _scale_variance(readings, sums.shots), largest
    findings.values, findings.stderr = _sizes(parts, *shape)
    findings.limit_stderr = np.sqrt(parts.fast_variance) / linear.span_us
    z = _add_bell_states(observed, findings, z, largest)

    tests = int(np.isfinite(findings.stderr).sum())
    p_values, raw_p = (family_p_value(each, tests) for each in (z, raw_z))
    if slow.terms is not None:
        bands = fit_bands(slow.terms, *slow.floor(apart))
        # The fast band gets half of the level, and all tests of slow bands share the other half.
        p_values, raw_p = np.minimum(2 * np.minimum([p_values, raw_p], _slow_p_values(bands)), 1)
        findings.strictness = threshold(alpha / 2, tests) / threshold(alpha, tests)
        findings.spectra = with_fast_band(
            bands.spectra, slow, findings, observed, parts, linear.span_us
        )
    # A correction may explain a pair away, but a pair that only the correction makes is none.
    notable = by_zz**2 + its_variance > _NOTABLE**2 * raw.fast_variance
    findings.p_values = np.where(notable, np.maximum(p_values, raw_p), p_values)
    findings.p_values[unbounded] = 1
    doubted = np.flatnonzero(notable & (raw_p <= alpha) & (findings.p_values > alpha))
    findings.suspects = _suspects(observed, explained, doubted, (*_sizes(raw, *shape), raw_p))

    with np.errstate(invalid="ignore"):
        whole_z = np.nan_to_num(findings.values / findings.stderr) if not echo else z
    entries.notice_dense(findings, whole_z, alpha)
    findings.warnings += entries.pair_wait_warnings(observed.curves, wait_us)
    findings.warnings += guard_warnings(plan, readings, sums.shots, explained)
    if not echo and not all(counts.ordered for counts in readings.results):
        findings.warnings += entries.no_order_warning(
            observed, np.flatnonzero(findings.p_values <= alpha)
        )
    return findings
