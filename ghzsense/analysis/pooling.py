"""From the stretches of one sequence to its entries, with a test that the stretches agree."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ghzsense.analysis.advice import pair_ids, pair_wait_caveats
from ghzsense.analysis.compressed.matrix import sparse_entries
from ghzsense.analysis.entries import Entries, at_best_wait, direct_entries, total, with_bands
from ghzsense.analysis.lifetimes import QubitDecays, typical_diagonal
from ghzsense.designs.base import Estimator
from ghzsense.estimators.decays.qubits import diagonal_at, exponents_of
from ghzsense.estimators.evidence import PairEvidence
from ghzsense.estimators.ghz.states import RateEvidence
from ghzsense.estimators.observed import Observed
from ghzsense.model.caveat import caveat
from ghzsense.model.plan import Plan
from ghzsense.progress import track
from ghzsense.stats.correlation import as_correlation
from ghzsense.stats.measured import UNKNOWN, Measured, Scatter, differ, widen
from ghzsense.stats.significance import family_p_value

# The chance of a false alarm, over all pairs. It is strict so that stretches that agree stay quiet.
_DISAGREE_LEVEL = 1e-3

Sizes = tuple[Measured, Measured]  # one stretch's c_jk, and their scale


def _checked(plan: Plan, pooled: Entries, stretches: Iterable[Sizes]) -> Entries:
    """The entries with wider errors and a caveat where the stretches disagree."""
    sizes = [(rates, as_correlation(rates, scale, clip=False)) for rates, scale in stretches]
    if len(sizes) < 2:
        return pooled
    rates, correlations = (Measured.stack(column) for column in zip(*sizes, strict=True))
    # With another wait c_jk may differ, and with another T2 the correlation may. Both must.
    relative = differ(correlations)
    scatter = Scatter(np.minimum(differ(rates).chi2, relative.chi2), relative.dof)
    level = _DISAGREE_LEVEL / max((scatter.dof > 0).sum(), 1)
    if not len(places := np.flatnonzero(scatter.p_value < level)):
        return pooled
    places = places[np.argsort(-scatter.chi2[places])]
    histories = {
        qubits: correlations[correlations.known[:, place], place]
        for place, qubits in zip(places, pair_ids(plan, places), strict=True)
    }
    caveats = (*pooled.caveats, caveat("batches_disagree", histories=histories))
    return replace(pooled, rates=widen(pooled.rates, scatter, level), caveats=caveats)


def _direct(plan: Plan, by_stretch: list[list[PairEvidence]], decays: QubitDecays) -> Entries:
    exponents = exponents_of(plan.qubits, decays.curves)
    evidence = at_best_wait([total(at_best_wait(own, exponents)) for own in by_stretch], exponents)
    whole = total(evidence)
    entries = direct_entries(whole, diagonal_at(plan.qubits, decays.curves, whole.wait_us))
    caveats = (*pair_wait_caveats(decays.curves, whole.wait_us), *entries.caveats)

    def sizes(own: PairEvidence) -> Sizes:
        rates, bounded = own.entries(own.fast - own.zz)
        return rates.where(~bounded, UNKNOWN), own.scale

    entries = with_bands(replace(entries, caveats=caveats), whole)
    return _checked(plan, entries, map(sizes, evidence if len(evidence) > 1 else ()))


def _sparse(
    plan: Plan, evidence: list[RateEvidence], decays: QubitDecays, alpha: float, method: str
) -> Entries:
    pooled = sparse_entries(plan, evidence, decays, alpha, method)
    if len(evidence) < 2 or method != "default":
        return pooled

    def each_alone(asked: Sequence[int]) -> list[Entries]:
        stretches = track(evidence, "Comparing batches")
        fits = (sparse_entries(plan, [own], decays, alpha, asked=asked) for own in stretches)
        return [fit for fit in fits if fit.verdict == "ok"]

    # A sparse fit knows only the pairs that it selects, so each stretch must fit those of all.
    z = np.array([fit.test.z for fit in (pooled, *each_alone(()))])
    found = (family_p_value(z, z.shape[1]) <= alpha).any(axis=0)
    fits = each_alone(np.flatnonzero(found).tolist()) if found.any() else []
    return _checked(plan, pooled, ((fit.rates.where(found, UNKNOWN), fit.scale) for fit in fits))


def pool_entries(
    plan: Plan,
    observed: Sequence[Observed],
    decays: QubitDecays,
    estimators: Sequence[Estimator],
    alpha: float,
    method: str = "default",
) -> Entries:
    """Run the estimators on each stretch, and pool their evidence.

    Args:
        plan: The plan of one sequence.
        observed: Its stretches, and `decays` what the qubits did alone in them.
        estimators: Those that the design names.
        alpha: For a sparse fit, the accepted chance that it selects a false pair.
        method: For the same, the default fit or one of the paper's programs.
    """
    by_stretch = [
        [estimator(each, curves) for estimator in estimators]
        for each, curves in zip(observed, decays.by_stretch, strict=True)
    ]
    if of_states := [e for own in by_stretch for e in own if isinstance(e, RateEvidence)]:
        return _sparse(plan, of_states, decays, alpha, method)
    of_pairs = [[e for e in own if isinstance(e, PairEvidence)] for own in by_stretch]
    if any(of_pairs):
        return _direct(plan, list(filter(None, of_pairs)), decays)
    return Entries.of_diagonal(typical_diagonal(plan, decays))
