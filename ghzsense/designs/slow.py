"""Adding the slowest noise to a matrix that was fitted to sizes which leave it out."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ghzsense.arrays import Floats
from ghzsense.designs.entries import no_order_warning
from ghzsense.designs.findings import Findings
from ghzsense.fitting.drift import Drift
from ghzsense.fitting.observed import Observed
from ghzsense.fitting.series import Record
from ghzsense.fitting.spectra import Bands, fit_bands, transform
from ghzsense.fitting.tracking import Track
from ghzsense.model.jobs import nominal_clock, shot_times_s
from ghzsense.model.spectra import Spectra
from ghzsense.model.warning import RunWarning
from ghzsense.stats.significance import family_p_value, threshold

# Errors this much wider cost twice the shots.
_MUCH_WIDER = 2**0.5
# The share of `alpha` for the slow bands. It raises the threshold of the faster noise by 3%.
_SLOW_LEVEL = 0.25
# A smaller part of a qubit's dephasing is lost in the errors of the two terms that it lies between.
_LEAST_FAST_SHARE = 0.1


class _Pooled(NamedTuple):
    """What all tracks say of the matrix."""

    tracked: Floats  # its part that is slower than their bins
    slow: Floats  # the part of that which the sizes of the states leave out
    slow_variance: Floats
    fast_variance: Floats  # what drift adds to the variance of the rest


def _pool(drift: Drift, wait_us: float) -> _Pooled:
    weights = np.array([track.weights for track in drift.tracks])
    weights /= np.maximum(weights.sum(axis=0), 1e-300)
    scale = wait_us / 4  # a covariance of phases is 4 t c_jk
    parts = [
        (t.covariance, t.slow_covariance, t.slow_variance, t.fast_variance) for t in drift.tracks
    ]
    factors: list[Floats | float] = [scale, scale, scale**2 * weights, scale**2 / drift.repeats]
    columns = zip(factors, np.swapaxes(parts, 0, 1), strict=True)
    return _Pooled(*((factor * weights * part).sum(axis=0) for factor, part in columns))


def _widened(p_values: Floats, factor: Floats, tests: int) -> Floats:
    """Family-wise p-values after each error has grown by its factor."""
    with np.errstate(divide="ignore"):
        z = ndtri(np.maximum(-np.expm1(np.log1p(-p_values) / tests) / 2, 1e-300))
    return np.maximum(family_p_value(z / factor, tests), p_values)


def _record(observed: Observed, track: Track) -> Record:
    """The track on its job's clock, with each bin counted as one shot."""
    job, plan = observed.jobs[track.job], observed.whole_plan
    shots = {circuit: counts.shots for circuit, counts in job.results.items()}
    circuit = next(c for c in shots if c in observed.plan.probes)
    times_s = shot_times_s(job, circuit, nominal_clock(plan, shots, "interleaved"))
    step_s = (
        float(np.ptp(times_s)) / max(len(times_s) - 1, 1) * len(times_s) / len(track.frequencies)
    )
    seen = np.flatnonzero(np.isfinite(track.noise.diagonal()))
    values, noise = track.frequencies[:, seen].astype(np.float32), track.noise.diagonal()[seen]
    return Record("sweeps", plan.round_of[circuit], step_s, seen, values, noise, 1.0)


def _slow_bands(observed: Observed, drift: Drift) -> Bands | None:
    """The bands of all tracks. Each state holds several qubits, which joins their errors."""
    records = [_record(observed, track) for track in drift.tracks]
    terms = transform((r for r in records if r.step_s > 0), len(observed.plan.qubits))
    if terms is None:
        return None
    upper = np.triu_indices(len(observed.plan.qubits), 1)
    errors = np.array([track.noise[upper] for track in drift.tracks])
    precisions = (1 / track.noise.diagonal() for track in drift.tracks)
    weights = np.array([np.outer(each, each)[upper] for each in precisions])
    weights *= [[len(track.frequencies)] for track in drift.tracks]
    crosstalk = (weights * errors).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
    return fit_bands(terms, crosstalk)


def _with_last_band(
    spectra: Spectra, findings: Findings, values: Floats, tracked: Floats
) -> Spectra:
    """Add the band of everything that is faster than the tracks, given every pair's whole value."""
    j, k = np.triu_indices(len(tracked), 1)
    diagonal, fast = findings.diagonal - tracked.diagonal(), values - tracked[j, k]
    diagonal = np.where(
        diagonal > np.maximum(_LEAST_FAST_SHARE * findings.diagonal, 0), diagonal, np.nan
    )
    scale, relative = np.sqrt(diagonal[j] * diagonal[k]), findings.diagonal_stderr / diagonal / 2
    correlation, stderr = np.clip(fast / scale, -1, 1), np.asarray(findings.limit_stderr)
    with np.errstate(invalid="ignore"):
        error = np.hypot(stderr / scale, correlation * np.hypot(relative[j], relative[k]))
    low_hz = spectra.bands_hz[-1, 1]  # a wait averages away whatever is faster than itself
    last = (
        [low_hz, max(5e5 / (findings.wait_us or 1.0), 2 * low_hz)],
        correlation,
        error,
        fast / stderr,
    )
    slower = spectra.bands_hz, spectra.correlation, spectra.stderr, spectra.z
    bands_hz, correlation, error, z = map(np.vstack, zip(slower, last, strict=True))
    return Spectra(bands_hz, correlation, error, z, spectra.power, spectra.power_stderr)


def add_slow_noise(
    observed: Observed,
    findings: Findings,
    drift: Drift,
    alpha: float,
    unfitted: Floats | float = 0.0,
) -> tuple[Floats, Floats]:
    """Add what the tracks show to the pairs' values and variances, and return those two terms.

    A pair is listed for its faster noise or for its bands, and never for their plain sum, in which
    a few slow samples count most. `unfitted` is what a sparse fit has left out of each value.
    """
    if not drift.tracks or findings.wait_us is None:
        return np.zeros(len(findings.values)), np.zeros(len(findings.values))
    pooled, known = _pool(drift, findings.wait_us), np.isfinite(findings.stderr)
    upper, tests = np.triu_indices(len(pooled.slow), 1), max(int(known.sum()), 1)
    factor = np.sqrt(1 + pooled.fast_variance[upper] / findings.stderr**2)
    findings.p_values = _widened(findings.p_values, factor, tests)
    for i, (value, stderr, p_value) in findings.excess.items():
        wider = _widened(np.array([p_value]), factor[[i]], tests)
        findings.excess[i] = value, stderr * factor[i], float(wider[0])
    bands = _slow_bands(observed, drift) if findings.verdict == "ok" else None
    if bands:
        slow_p = np.where(known, family_p_value(bands.z, tests * bands.tests), 1)
        findings.p_values = np.minimum(findings.p_values / (1 - _SLOW_LEVEL), slow_p / _SLOW_LEVEL)
        findings.p_values = np.minimum(findings.p_values, 1)
        findings.strictness *= threshold(alpha * (1 - _SLOW_LEVEL), tests) / threshold(alpha, tests)
    whole = findings.values + unfitted + pooled.slow[upper]
    fitted = known & (findings.complete | (findings.values != 0))
    in_bands = np.where(findings.p_values <= alpha, whole, findings.values)
    findings.values = np.where(fitted, findings.values + pooled.slow[upper], in_bands)
    findings.limit_stderr = findings.stderr * factor
    findings.stderr = np.sqrt(findings.limit_stderr**2 + pooled.slow_variance[upper])
    if not findings.complete:  # otherwise it is from each qubit's whole decay
        findings.diagonal = findings.diagonal + pooled.slow.diagonal()
    # The variance of a squared Gaussian term is 2/3 of its mean square.
    own_variance = 2 / 3 * (pooled.slow_variance + pooled.fast_variance).diagonal()
    if bands:
        findings.spectra = _with_last_band(bands.spectra, findings, whole, pooled.tracked)
    findings.diagonal_stderr = np.sqrt(findings.diagonal_stderr**2 + own_variance)
    return pooled.slow[upper], pooled.slow_variance[upper]


def drift_warnings(
    observed: Observed, findings: Findings, drift: Drift, alpha: float
) -> list[RunWarning]:
    """Pairs that drift could explain, and errors that it has widened."""
    warnings = []
    if not drift.ordered:
        warnings += no_order_warning(observed, np.flatnonzero(findings.p_values <= alpha).tolist())
    rows = [
        rows[wait_us]
        for state, rows in observed.coherences.rows.items()
        if len(state.qubits) > 1 and (wait_us := findings.wait_us or -1.0) in rows
    ]
    size, error = drift.signals[rows].amplitude()
    widening = np.sqrt(1 + np.median(drift.variance[rows] * (size / error) ** 2)) if rows else 1.0
    if widening > _MUCH_WIDER:
        warnings.append(
            RunWarning(
                "drift_between_circuits",
                "The qubits' frequencies drift from one circuit to the next, which widens a "
                f"typical state's error {widening:.1f} times. Noise that is slower than one "
                "circuit is not measured.",
                "Run the circuits interleaved, or use --design parallel.",
            )
        )
    return warnings
