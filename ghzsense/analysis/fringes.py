"""The route from a Ramsey sweep that ghzsense did not plan to its conclusion."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ghzsense.analysis import advice
from ghzsense.analysis.assemble import assemble, matrix_of, zz_causes
from ghzsense.analysis.decision import PairTable, decide
from ghzsense.analysis.entries import Entries, ZZDoubt
from ghzsense.analysis.lifetimes import CERTAIN, QubitDecays, is_off
from ghzsense.analysis.sources import Sources, find_sources
from ghzsense.arrays import Bools, Floats
from ghzsense.estimators.decays.curve import EXPONENT, TURN
from ghzsense.estimators.fringes.coupling import zz_bounds
from ghzsense.estimators.fringes.moments import Moments, sweep_moments
from ghzsense.estimators.fringes.pairs import drift_error, fit_pairs, share_error, widened
from ghzsense.estimators.fringes.singles import (
    Fringes,
    curves,
    diagonal_at_best_wait,
    fit_fringes,
)
from ghzsense.model.caveat import Caveat, caveat
from ghzsense.model.conclusion import Conclusion
from ghzsense.model.estimate import Detuning
from ghzsense.model.plan import Plan
from ghzsense.reading.sweep import SweepPoint
from ghzsense.stats.measured import ZERO, Measured, pool
from ghzsense.units import RAD_PER_US_PER_KHZ

# A step of this size in ρ leaves an error of about its square.
_CONVERGED, _MOST_STEPS = 0.03, 5
# A mode that is made of K slow terms has a relative error of 1/√K from them.
_FEWEST_SAMPLES = 9


def _decays(plan: Plan, moments: Moments, fringes: Fringes) -> QubitDecays:
    khz = 1 / (float(moments.waits_us[-1]) * RAD_PER_US_PER_KHZ)
    turns = fringes.parameters[TURN] * khz, fringes.stderr_of(TURN) * khz
    detunings = map(Detuning, plan.qubits, *(part.tolist() for part in turns))
    exponent = pool(
        Measured(fringes.parameters[EXPONENT], fringes.stderr_of(EXPONENT))[fringes.clear]
    )
    not_gaussian = abs(exponent.value - 2) > CERTAIN * exponent.stderr
    return QubitDecays(
        curves(moments, fringes, plan.qubits),
        exponential=False if is_off(exponent) else True if not_gaussian else None,
        detunings=tuple(compress(detunings, fringes.turning)),
    )


def _patterns(table: PairTable, sources: Sources) -> Iterator[tuple[Floats, Floats]]:
    """The correlations that each mode gives the pairs, beside the pairs' inverse errors."""
    precision = table.entries.scale.value / table.rates.stderr * ~table.by_zz
    for mode in sources.modes:
        yield (
            np.outer(mode.loadings, mode.loadings)[np.triu_indices(len(mode.loadings), 1)],
            precision,
        )


def _sources(plan: Plan, table: PairTable, moments: Moments, fringes: Fringes) -> Sources:
    """One sample of independent drifts has the form g_j g_k too, so a mode must rest on several."""
    sources = find_sources(plan, table)
    errors = [drift_error(moments, fringes, *each) for each in _patterns(table, sources)]
    sound = sum(error < _FEWEST_SAMPLES**-0.5 for error in errors)
    return sources if sound == len(errors) else find_sources(plan, table, sound)


def _decided(
    plan: Plan, moments: Moments, fringes: Fringes, alpha: float
) -> tuple[PairTable, Sources]:
    """Test every pair at ρ = 0, where the test is exact, and then size what was found.

    Each further step starts from the modes and significant pairs so far. Starting from a pair's own
    noisy value would tie its weight to its noise, which biases a mode.
    """
    count, alone = len(plan.qubits), Entries.of_diagonal(*diagonal_at_best_wait(moments, fringes))
    scale = np.where(alone.scale.known, alone.scale.value, 1)
    guess = np.zeros(len(scale))
    correlation, stderr, scatter = fit_pairs(moments, fringes, guess, guess == 0)
    bounds, paths = zz_bounds(plan, moments, fringes, stderr)
    at_zero = Measured(correlation, widened(stderr, scatter, count)) * scale
    alone, sources = replace(alone, verdict="ok" if at_zero.known.any() else "no_data"), Sources()
    for step in range(_MOST_STEPS + 1):
        rates = Measured(correlation, widened(stderr, scatter, count)) * scale
        # A mode changes every pair's covariance, so the test at zero then no longer holds.
        weaker = np.abs(rates.z) < np.abs(at_zero.z)
        z = np.where(weaker | bool(sources.modes), rates.z, at_zero.z)
        test = Measured(z * np.where(at_zero.known, at_zero.stderr, 0), at_zero.stderr)
        zz = ZZDoubt(ZERO, bounds * scale, rates, paths) if paths else None
        table = decide(replace(alone, rates=rates, test=test, zz=zz), alpha, 1, ~fringes.clear)
        sources = _sources(plan, table, moments, fringes)
        found = np.clip(matrix_of(table, sources)[0][np.triu_indices(count, 1)] / scale, -1, 1)
        moved = (np.abs(found - guess) > _CONVERGED) & at_zero.known & ~table.by_zz
        if step == _MOST_STEPS or not moved.any():
            break
        guess[moved] = found[moved]
        correlation[moved], stderr[moved], scatter[moved] = fit_pairs(
            moments, fringes, guess, moved
        )
    errors = [share_error(moments, fringes, *each) for each in _patterns(table, sources)]
    modes = tuple(
        replace(mode, stderr=max(mode.stderr, mode.share * error))
        for mode, error in zip(sources.modes, errors, strict=True)
    )
    return table, replace(sources, modes=modes)


def analyze_sweep(
    plan: Plan,
    points: Sequence[SweepPoint],
    negative: Bools | None,
    alpha: float,
    *,
    has_device: bool,
) -> Conclusion:
    """The conclusion of a sweep.

    Args:
        plan: Its qubits and chip, without circuits.
        points: Its shots.
        negative: For each qubit whether its fringe turns backwards, or None if nobody said.
        alpha: The accepted chance that the list of pairs holds a false one.
        has_device: Whether the user gave the chip, so that its couplers are known.
    """
    moments = sweep_moments(points)
    fringes = fit_fringes(
        moments, np.zeros(len(plan.qubits), bool) if negative is None else negative
    )
    decays, (table, sources) = (
        _decays(plan, moments, fringes),
        _decided(plan, moments, fringes, alpha),
    )
    of_zz = zz_causes(plan, table)
    estimate = assemble(plan, table, sources, decays, causes=of_zz)
    warnings: list[Caveat] = [
        caveat(name, qubits=set(compress(plan.qubits, chosen)))
        for name, chosen in (
            ("no_fringe", ~fringes.clear),
            ("slow_fringe", fringes.clear & ~fringes.turning),
        )
        if chosen.any()
    ]
    warnings += advice.decay_caveats(
        decays.curves, decays.exponential, estimate.wait_us, planned=False
    )
    applies = {
        "weak_sweep": fringes.turning.sum() > 1 and estimate.verdict != "ok",
        "unknown_couplers": not has_device,
        "assumed_signs": negative is None and not fringes.signed,
        "sweep_without_order": not moments.ordered,
    }
    warnings += map(caveat, compress(applies, applies.values()))
    causes = {place: (cause,) for place, cause in of_zz.items()}
    return Conclusion(estimate, tuple(warnings), causes=advice.by_qubits(plan, causes))
