"""Deciding on ZZ and imaginary parts, which are one more list at the level of the pairs."""

import math
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ghzsense.analysis.advice import pairs_at
from ghzsense.analysis.compressed.selection import misfit_caveats
from ghzsense.arrays import Floats, square
from ghzsense.estimators.ghz.frequencies import Frequencies
from ghzsense.estimators.ghz.states import per_round
from ghzsense.estimators.zz.fit import MISFIT_P, ZZMap
from ghzsense.model.caveat import Caveat, caveat
from ghzsense.model.estimate import ZZ, Detuning
from ghzsense.model.plan import Plan
from ghzsense.recovery.selection import fit_sparse
from ghzsense.recovery.sensing import PhaseMap
from ghzsense.stats.measured import Measured
from ghzsense.stats.significance import correlation_limits, detectable, threshold
from ghzsense.units import RAD_PER_US_PER_KHZ

# Couplers are fitted whether or not they stand out, while they take at most this share of the rows.
_MOST_FIXED_SHARE = 0.6
_MOST_UNCLEAR = 0.1  # of the settings; a few always have a poor contrast


class Couplings(NamedTuple):
    """The coherent terms. `imaginary` has a pair's place, its t_jk and its p-value."""

    zz: tuple[ZZ, ...] = ()
    imaginary: tuple[tuple[int, Measured, float], ...] = ()
    detunings: tuple[Detuning, ...] = ()
    detectable_zz_khz: float | None = None
    zz_khz: Floats | None = None  # of every pair, significant or not, and its error
    zz_stderr_khz: Floats | None = None
    warnings: tuple[Caveat, ...] = ()
    notes: tuple[Caveat, ...] = ()


def _limit_khz(limits_khz: Floats, count: int) -> float | None:
    limit_khz = correlation_limits(limits_khz, np.ones(count))[1]
    return limit_khz if math.isfinite(limit_khz) else None


def _from_map(plan: Plan, found: ZZMap, alpha: float) -> Couplings:
    count, pairs = len(plan.qubits), partial(pairs_at, plan)
    with np.errstate(divide="ignore"):
        p_value = -np.expm1(np.isfinite(found.stderr_khz).sum() * np.log1p(-found.p_value))
    listed = p_value <= alpha
    rows = np.column_stack([found.khz, found.stderr_khz, p_value])[listed].tolist()
    terms = [
        ZZ(qubits, khz, stderr_khz, chance, qubits in plan.device.by_pair)
        for qubits, (khz, stderr_khz, chance) in zip(pairs(listed), rows, strict=True)
    ]
    unsure = listed & (found.doubt * listed.sum() < MISFIT_P)
    warnings = (
        caveat("zz_unmeasured", pairs=pairs(np.isinf(found.stderr_khz))),
        caveat("zz_ambiguous", pairs=pairs(unsure), max_khz=plan.max_khz),
        caveat("zz_unequal", pairs=pairs(abs(found.imbalance) > threshold(MISFIT_P, len(listed)))),
    )
    # A strong coupling hides the size of its own weak limit, which is then nearer its error.
    weak = np.where(listed, found.stderr_khz, found.weak_stderr_khz)
    return Couplings(
        zz=tuple(sorted(terms, key=lambda term: -abs(term.khz))),
        detectable_zz_khz=_limit_khz(detectable(weak, alpha, len(weak)), count),
        zz_khz=square(np.zeros(count), found.khz),
        zz_stderr_khz=square(np.zeros(count), found.stderr_khz),
        warnings=tuple(warning for warning in warnings if warning.facts["pairs"]),
        notes=(caveat("no_imaginary_parts"),),
    )


def _unwrap_caveats(plan: Plan, found: Frequencies, largest_khz: float) -> list[Caveat]:
    caveats, beyond = [], sum(each.beyond_range for each in found.attempts)
    if beyond or largest_khz > (plan.max_khz or math.inf):
        caveats.append(caveat("phase_range", beyond=beyond, khz=largest_khz, max_khz=plan.max_khz))
    unclear = sum(math.isinf(f.stderr_per_us) and not f.beyond_range for f in found.attempts)
    if unclear > _MOST_UNCLEAR * len(found.attempts):
        caveats.append(caveat("phases_unclear", unclear=unclear, of=len(found.attempts)))
    return caveats


def _from_frequencies(plan: Plan, found: Frequencies, alpha: float) -> Couplings:
    """A sparse fit of J and T, with every detuning free."""
    count, r = len(plan.qubits), found.r
    if not len(r):
        return Couplings(warnings=tuple(_unwrap_caveats(plan, found, 0.0)))
    free = per_round(r, found.round, int(np.argmax(np.bincount(found.round))))
    ends = list(combinations(plan.qubits, 2))
    couplers = [plan.device.by_pair.get(qubits) for qubits in ends]
    forced = [i for i, coupler in enumerate(couplers) if coupler and coupler.zz_khz != 0]
    fit = fit_sparse(
        PhaseMap(r, (r == 0) * (1 - 2 * found.ones)),
        found.per_us.value,
        found.per_us.stderr,
        free,
        alpha=alpha,
        forced=forced if len(forced) + free.shape[1] <= _MOST_FIXED_SHARE * len(r) else (),
    )
    zz, imaginary, detunings, limit_khz = [], [], [], None
    if fit.verdict == "ok":
        terms = (part.tolist() for part in (fit.support, fit.values, fit.stderr, fit.p_values))
        for index, value, error, p_value in sorted(zip(*terms, strict=True)):
            if index >= len(ends):
                imaginary.append((index - len(ends), Measured(value, error), p_value))
            else:
                khz, error_khz = 4 * value / RAD_PER_US_PER_KHZ, 4 * error / RAD_PER_US_PER_KHZ
                zz.append(ZZ(ends[index], khz, error_khz, p_value, couplers[index] is not None))
        detunings = [
            Detuning(q, float(value / RAD_PER_US_PER_KHZ), float(error / RAD_PER_US_PER_KHZ))
            for q, value, error in zip(plan.qubits, fit.free_values, fit.free_stderr, strict=False)
            if math.isfinite(error)
        ]
        limit_khz = _limit_khz(4 * fit.limits[: len(ends)] / RAD_PER_US_PER_KHZ, count)
    terms_khz = [abs(term.khz) - 3 * term.stderr_khz for term in zz]
    terms_khz += [abs(term.khz) - 3 * term.stderr_khz for term in detunings]
    warnings = _unwrap_caveats(plan, found, max(terms_khz, default=0.0))
    warnings += misfit_caveats(fit, "phases", len(fit.outliers))
    return Couplings(
        tuple(zz), tuple(imaginary), tuple(detunings), limit_khz, warnings=tuple(warnings)
    )


def decide_couplings(plan: Plan, evidence: ZZMap | Frequencies | None, alpha: float) -> Couplings:
    """The significant ZZ, and any imaginary parts and detunings."""
    if isinstance(evidence, Frequencies):
        return _from_frequencies(plan, evidence, alpha)
    if evidence is not None:
        return _from_map(plan, evidence, alpha)
    missing = (caveat("no_zz_counts"),) * (not plan.only_swept)
    return Couplings(warnings=missing, notes=(caveat("no_imaginary_parts"),))
