"""ZZ, imaginary parts and detunings, from Ω = δ·r − 2rᵀ(J + T)s."""

import math

import numpy as np

from ghzsense.designs.findings import Coherent
from ghzsense.designs.ghz.fit import misfit_warnings, outlier_warnings
from ghzsense.designs.ghz.states import per_round, state_vectors
from ghzsense.fitting.coherence import Coherences, State
from ghzsense.fitting.phase import Frequency, fit_frequency
from ghzsense.model.estimate import ZZ, Detuning
from ghzsense.model.plan import Plan
from ghzsense.model.warning import RunWarning
from ghzsense.progress import track
from ghzsense.recovery.selection import fit_sparse
from ghzsense.recovery.sensing import PhaseMap
from ghzsense.stats.significance import correlation_limits
from ghzsense.units import RAD_PER_US_PER_KHZ

# Couplers are fitted whether or not they stand out, while they take at most this share of the rows.
_MOST_FIXED_SHARE = 0.6


def _frequencies(plan: Plan, coherences: Coherences) -> dict[State, Frequency]:
    """Of every state that has run at zero wait and at its round's shortest."""
    shortest_us = [min([math.inf, *(p.wait_us or math.inf for p in r.probes)]) for r in plan.rounds]
    found = {}
    for state, rows in track(coherences.rows.items(), "Unwrapping phases"):
        if plan.rounds[state.round].wait_us and {0.0, shortest_us[state.round]} <= rows.keys():
            waits_us = sorted(rows)
            signals = coherences.signals[[rows[t] for t in waits_us]]
            found[state] = fit_frequency(np.array(waits_us), signals)
    return found


def _unwrap_warnings(plan: Plan, found: list[Frequency], largest_khz: float) -> list[RunWarning]:
    warnings = []
    beyond = sum(f.beyond_range for f in found)
    if beyond or largest_khz > (plan.max_khz or math.inf):
        cause = f"{beyond} settings turn" if beyond else f"A term of {largest_khz:.0f} kHz turns"
        warnings.append(
            RunWarning(
                "phase_range",
                f"{cause} faster than the plan's range of {plan.max_khz:.0f} kHz allows for, so "
                "phases may be unwrapped wrongly. Plan again with a larger --max-khz.",
            )
        )
    unclear = sum(math.isinf(f.stderr_per_us) and not f.beyond_range for f in found)
    if unclear > 0.1 * len(found):
        warnings.append(
            RunWarning(
                "phases_unclear",
                f"The phases of {unclear} of {len(found)} settings are too noisy to unwrap and are "
                "left out. Give the plan more shots or fewer qubits.",
            )
        )
    return warnings


def fit_phases(plan: Plan, coherences: Coherences, alpha: float) -> Coherent:
    """A sparse fit of J and T, with every detuning free."""
    count, found = len(plan.qubits), _frequencies(plan, coherences)
    states = [state for state, f in found.items() if math.isfinite(f.stderr_per_us)]
    if not states:
        return Coherent(warnings=tuple(_unwrap_warnings(plan, list(found.values()), 0.0)))
    r, ones = state_vectors(plan, states)
    rounds = np.array([state.round for state in states])
    free = per_round(r, rounds, int(np.argmax(np.bincount(rounds))))
    ends = list(zip(*(side.tolist() for side in np.triu_indices(count, 1)), strict=True))
    couplers = [plan.device.by_pair.get((plan.qubits[j], plan.qubits[k])) for j, k in ends]
    forced = [i for i, coupler in enumerate(couplers) if coupler and coupler.zz_khz != 0]
    values, stderr, _ = np.array([found[state] for state in states]).T
    fit = fit_sparse(
        PhaseMap(r, (r == 0) * (1 - 2 * ones)),
        values,
        stderr,
        free,
        alpha=alpha,
        forced=forced if len(forced) + free.shape[1] <= _MOST_FIXED_SHARE * len(r) else (),
    )
    zz, imaginary, detunings = [], [], []
    if fit.verdict == "ok":
        terms = (part.tolist() for part in (fit.support, fit.values, fit.stderr, fit.p_values))
        for index, value, error, p_value in sorted(zip(*terms, strict=True)):
            j, k = ends[index % len(ends)]
            if index >= len(ends):
                imaginary.append((j, k, value, error, p_value))
            else:
                khz, error_khz = 4 * value / RAD_PER_US_PER_KHZ, 4 * error / RAD_PER_US_PER_KHZ
                qubits = plan.qubits[j], plan.qubits[k]
                zz.append(ZZ(qubits, khz, error_khz, p_value, couplers[index] is not None))
        detunings = [
            Detuning(q, float(value / RAD_PER_US_PER_KHZ), float(error / RAD_PER_US_PER_KHZ))
            for q, value, error in zip(plan.qubits, fit.free_values, fit.free_stderr, strict=False)
            if math.isfinite(error)
        ]
    terms_khz = [abs(term.khz) - 3 * term.stderr_khz for term in zz]
    terms_khz += [abs(term.khz) - 3 * term.stderr_khz for term in detunings]
    warnings = _unwrap_warnings(plan, list(found.values()), max(terms_khz, default=0.0))
    warnings += misfit_warnings(fit, "phases") + outlier_warnings(len(fit.outliers), "phases")
    limits_khz = 4 * fit.limits[: len(ends)] / RAD_PER_US_PER_KHZ
    limit_khz = correlation_limits(limits_khz, np.ones(count))[1]
    known = fit.verdict == "ok" and math.isfinite(limit_khz)
    return Coherent(
        tuple(zz), tuple(imaginary), tuple(detunings), tuple(warnings), limit_khz if known else None
    )
