"""From the fitted fringes to an estimate."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ghzsense.analysis.assemble import assemble
from ghzsense.analysis.fringes.coupling import Mimic, find_mimics
from ghzsense.analysis.fringes.pairs import drift_error, fit_pairs, share_error, widened
from ghzsense.analysis.fringes.singles import DECAY, EXPONENT, TURN, Fringes, curves, log_decay
from ghzsense.analysis.fringes.sweep import Points
from ghzsense.analysis.sources import name_sources
from ghzsense.arrays import Floats
from ghzsense.designs.findings import Findings, Suspect, nothing
from ghzsense.model.estimate import Detuning, Estimate
from ghzsense.model.plan import Plan
from ghzsense.stats.significance import family_p_value, threshold
from ghzsense.units import RAD_PER_US_PER_KHZ

# A step of this size in ρ leaves an error of about its square.
_CONVERGED, _MOST_STEPS = 0.03, 5
# A mode that is made of K slow terms has a relative error of 1/√K from them.
_FEWEST_SAMPLES = 9
# An exponent counts as other than 1 if it is both this far off and this many errors.
_OFF_EXPONENT, _CERTAIN = 0.12, 4.0


def _of_qubits(plan: Plan, points: Points, fringes: Fringes) -> Findings:
    """The diagonal at the wait that shows pairs best, where a typical qubit's χ is ½."""
    findings, x, end_us = nothing(len(plan.qubits)), fringes.parameters, float(points.waits_us[-1])
    if not fringes.clear.any():
        return findings
    best = min(1.0, float(np.median(((2 * x[DECAY]) ** (-1 / x[EXPONENT]))[fringes.clear])))
    logarithm, relative = log_decay(fringes, np.full(len(plan.qubits), best))
    diagonal = fringes.clear * np.exp(logarithm) / (2 * best * end_us)
    khz = 1 / (end_us * RAD_PER_US_PER_KHZ)
    detunings = zip(plan.qubits, x[TURN] * khz, fringes.stderr_of(TURN) * khz, strict=True)
    return replace(
        findings,
        diagonal=diagonal,
        diagonal_stderr=np.where(fringes.clear, diagonal * relative, np.inf),
        wait_us=best * end_us,
        detunings=tuple(
            Detuning(q, float(value), float(error))
            for (q, value, error), known in zip(detunings, fringes.turning, strict=True)
            if known
        ),
    )


def _sizes(findings: Findings) -> Floats:
    """Each pair's √(c_jj c_kk), or 1 where a qubit has none."""
    root = np.sqrt(findings.diagonal)
    sizes = np.outer(root, root)[~np.tri(len(root), dtype=bool)]
    return np.where(sizes > 0, sizes, 1)


def _with_pairs(
    findings: Findings, correlation: Floats, stderr: Floats, mimics: dict[int, Mimic], alpha: float
) -> Findings:
    sizes, suspects, stderr = _sizes(findings), {}, stderr.copy()
    needed, limit_stderr = threshold(alpha, len(sizes)), stderr * sizes
    for place, mimic in mimics.items():
        value, error, size = correlation[place], stderr[place], sizes[place]
        # A pair that is not significant yet could still lend ZZ's part to a common mode.
        matters = abs(value) > needed * error or mimic.correlation > error
        if matters and abs(value) < mimic.correlation + needed * error:
            p_value = float(family_p_value(value / error, len(sizes)))
            suspects[place] = Suspect(value * size, error * size, p_value, *mimic[1:])
        # ZZ's part is bounded and not measured, so the bound counts as many errors.
        stderr[place] = math.hypot(error, min(mimic.correlation, abs(value)) / needed)
    p_values, values = family_p_value(correlation / stderr, len(sizes)), correlation * sizes
    p_values[list(suspects)], values[list(suspects)] = 1, 0
    return replace(
        findings,
        values=values,
        stderr=stderr * sizes,
        p_values=p_values,
        verdict="ok" if np.isfinite(stderr).any() else "no_data",
        complete=True,
        limit_stderr=limit_stderr,
        suspects=suspects,
    )


def _is_exponential(fringes: Fringes) -> bool | None:
    if not fringes.clear.any():
        return None
    weights = fringes.stderr_of(EXPONENT)[fringes.clear] ** -2
    mean = np.average(fringes.parameters[EXPONENT, fringes.clear], weights=weights)
    doubt = _CERTAIN * weights.sum() ** -0.5
    if abs(mean - 1) > max(_OFF_EXPONENT, doubt):
        return False
    return True if abs(mean - 2) > doubt else None


def _patterns(estimate: Estimate, findings: Findings) -> Iterator[tuple[Floats, Floats]]:
    """The correlations that each mode gives the pairs, beside the pairs' inverse errors."""
    precision, upper = _sizes(findings) / findings.stderr, ~np.tri(len(estimate.qubits), dtype=bool)
    precision[list(findings.suspects)] = 0
    for mode in estimate.common_modes:
        yield np.outer(mode.loadings, mode.loadings)[upper], precision


def _with_sources(
    plain: Estimate, findings: Findings, points: Points, fringes: Fringes
) -> Estimate:
    """One sample of independent drifts has the form g_j g_k too, so a mode must rest on several."""
    estimate = name_sources(plain, findings)
    errors = [drift_error(points, fringes, *each) for each in _patterns(estimate, findings)]
    sound = sum(error < _FEWEST_SAMPLES**-0.5 for error in errors)
    return estimate if sound == len(errors) else name_sources(plain, findings, sound)


def estimate_from(plan: Plan, points: Points, fringes: Fringes, alpha: float) -> Estimate:
    """Test every pair at ρ = 0, where the test is exact, and then size what was found.

    Each further step starts from the modes and significant pairs so far. Starting from a pair's own
    noisy value would tie its weight to its noise, which biases a mode.
    """
    count, envelopes = len(plan.qubits), curves(points, fringes, plan.qubits)
    findings, upper = _of_qubits(plan, points, fringes), ~np.tri(count, dtype=bool)
    sizes = _sizes(findings)
    guess = np.zeros(len(sizes))
    correlation, stderr, scatter = fit_pairs(points, fringes, guess, guess == 0)
    mimics = find_mimics(plan, points, fringes, stderr)
    first = findings = _with_pairs(
        findings, correlation, widened(stderr, scatter, count), mimics, alpha
    )
    for step in range(_MOST_STEPS + 1):
        estimate = _with_sources(
            assemble(plan, findings, envelopes, alpha), findings, points, fringes
        )
        found = np.clip(estimate.matrix_per_us[upper] / sizes, -1, 1)
        moved = (np.abs(found - guess) > _CONVERGED) & np.isfinite(stderr)
        moved[list(findings.suspects)] = False
        if step == _MOST_STEPS or not moved.any():
            break
        guess[moved] = found[moved]
        correlation[moved], stderr[moved], scatter[moved] = fit_pairs(points, fringes, guess, moved)
        findings = _with_pairs(first, correlation, widened(stderr, scatter, count), mimics, alpha)
        findings.limit_stderr = first.limit_stderr
        if not estimate.common_modes:
            findings.p_values = np.maximum(findings.p_values, first.p_values)
    errors = [share_error(points, fringes, *each) for each in _patterns(estimate, findings)]
    modes = tuple(
        replace(mode, stderr=max(mode.stderr, mode.share * error))
        for mode, error in zip(estimate.common_modes, errors, strict=True)
    )
    return replace(estimate, common_modes=modes, exponential=_is_exponential(fringes))
