"""The route from a run's shots to a conclusion for each of its sequences."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from ghzsense.analysis import advice
from ghzsense.analysis.assemble import assemble, zz_causes
from ghzsense.analysis.confirmation import confirm_pairs
from ghzsense.analysis.couplings import Couplings, decide_couplings
from ghzsense.analysis.decision import PairTable, decide
from ghzsense.analysis.lifetimes import QubitDecays, pool_decays
from ghzsense.analysis.lines import decide_lines
from ghzsense.analysis.pooling import pool_entries
from ghzsense.analysis.sources import Sources, find_sources
from ghzsense.arrays import pair_ends
from ghzsense.designs.registry import find_design
from ghzsense.errors import InputError
from ghzsense.estimators.decays.qubits import is_dead
from ghzsense.estimators.observed import Observed
from ghzsense.estimators.warm_starts import warm_start_loss
from ghzsense.model.caveat import Caveat, caveat, merged
from ghzsense.model.conclusion import Conclusion
from ghzsense.model.plan import Plan
from ghzsense.model.sequence import parse_sequence
from ghzsense.reading.run import RunShots


def _warm_starts(observed: list[Observed], decays: QubitDecays, table: PairTable) -> list[Caveat]:
    """The listed pairs that unseen warm starts could have shrunk by more than their errors."""
    if not table.listed.any():
        return []
    plan, lost = observed[0].plan, np.zeros(len(table.listed))
    reliable = set.intersection(*(each.readout.reliable for each in observed))
    ends = pair_ends(np.flatnonzero(table.listed), len(plan.qubits))
    lost[table.listed], unseen = warm_start_loss(plan, reliable, decays.curves, *ends)
    pairs = advice.pairs_at(plan, doubtful := lost * np.abs(table.rates.z) > 1)
    most = lost[doubtful].max(initial=0)
    return [caveat("warm_starts", qubits=unseen, pairs=pairs, lost=most)] * bool(pairs)


def _of_pairs(plan: Plan, table: PairTable, sources: Sources) -> list[Caveat]:
    """What qualifies the list of pairs."""
    entries, caveats = table.entries, []
    followed = entries.sparse or entries.bands or plan.pulse_sequence.refocuses
    if table.mean_correlation is not None and not sources.modes:
        caveats.append(caveat("dense_matrix", mean=table.mean_correlation))
    if bounded := advice.pairs_at(plan, table.listed & entries.bounded):
        caveats.append(caveat("pair_bound", pairs=bounded))
    if not entries.ordered and table.listed.any():
        caveats.append(caveat("pairs_without_order", pairs=advice.pairs_at(plan, table.listed)))
    elif (sources.modes or sources.slow_modes) and not (followed and entries.ordered):
        caveats.append(caveat("mode_without_order"))
    if entries.verdict == "no_data" and not plan.only_swept:
        caveats.append(caveat("no_pair_measured"))
    elif entries.verdict == "ok" and not table.rates.known.all():
        caveats.append(caveat("unmeasured_pairs", pairs=advice.pairs_at(plan, ~table.rates.known)))
    return caveats + [caveat("weak_data")] * ((table.limits[0] or 0) > 1)


def _conclude(
    run: RunShots, name: str, couplings: Couplings, alpha: float, method: str
) -> Conclusion:
    """One sequence's conclusion, step by step."""
    plan, sequences = run.plan, len(run.plan.sequences)
    if name != plan.sequence:
        others = tuple(other for other in plan.sequences if other != name)
        plan = plan.model_copy(update={"sequence": name, "other_sequences": others})
    observed = [Observed(stretch) for stretch in run.stretches(name)]
    decays, estimators = pool_decays(observed), find_design(plan.design).estimators
    entries = pool_entries(plan, observed, decays, estimators, alpha / sequences, method)
    dead = np.array([q in decays.curves and is_dead(decays.curves[q]) for q in plan.qubits])
    table = decide(entries, alpha, sequences, dead)
    sources = find_sources(plan, table)
    lines, of_lines = decide_lines(plan.qubits, entries.drift.searches, alpha)
    warnings = [
        *(() if plan.pulse_sequence.refocuses else run.order_caveats),
        *advice.fault_caveats(decays.curves),
        *advice.gate_caveats(observed),
        *advice.decay_caveats(decays.curves, decays.exponential, entries.wait_us),
        *merged(entries.caveats),
        *of_lines,
        *_warm_starts(observed, decays, table),
        *_of_pairs(plan, table, sources),
    ]
    notes = [caveat("t2_changed", qubits=set(decays.changed))] * bool(decays.changed)
    if not plan.pulse_sequence.refocuses:
        unsearched = entries.verdict == "ok" and not entries.drift.searches
        notes += (*run.order_notes, *[caveat("no_line_search")] * unsearched)
    table, sources, tested = confirm_pairs(run, plan, table, sources, decays)
    of_zz = zz_causes(plan, table)
    estimate = assemble(plan, table, sources, decays, couplings, tested.records, of_zz)
    causes: dict[int, tuple[Caveat, ...]]
    causes = {place: (cause,) for place, cause in of_zz.items()}
    causes |= {place: (cause, *causes.get(place, ())) for place, cause in tested.failures.items()}
    return Conclusion(
        replace(estimate, method=method, lines=lines),
        (*warnings, *tested.warnings),
        (*notes, *tested.notes),
        advice.by_qubits(plan, causes),
        advice.by_qubits(plan, tested.test_notes),
    )


def analyze_run(run: RunShots, alpha: float, method: str = "default") -> list[Conclusion]:
    """The conclusion for each of the plan's sequences.

    Raises:
        InputError: If the method is one of the paper's programs, and the design needs none.
    """
    plan, design = run.plan, find_design(run.plan.design)
    if method != "default" and not design.assumes_sparse:
        raise InputError(
            f"The {plan.design} design measures each pair directly. Leave out --method."
        )
    couplings = Couplings()
    if plan.phases and (estimator := type(design).zz_estimator):
        couplings = decide_couplings(plan, estimator(run), alpha)
    done = {each.probe.id for each in run.circuits}
    missing = tuple(circuit for circuit in plan.probes if circuit not in done)
    blind = all(parse_sequence(name).refocuses for name in plan.sequences)
    conclusions = [_conclude(run, name, couplings, alpha, method) for name in plan.sequences]
    started = run.started_s and datetime.fromtimestamp(run.started_s, UTC).isoformat()
    detunings = next((own for c in conclusions if (own := c.estimate.detunings)), ())
    truth = run.batches[0].truth
    return [
        replace(
            each,
            estimate=replace(
                each.estimate,
                detunings=detunings,
                shots=sum(circuit.shots.count for circuit in run.circuits),
                missing=missing,
                origins=tuple(batch.origin for batch in run.batches),
                truth=None if truth is None else dict(truth),
                started_at=started or None,
            ),
            warnings=(*advice.run_caveats(run, missing), *each.warnings, *couplings.warnings),
            notes=(*[caveat("blind_to_drift", plan=plan)] * blind, *couplings.notes, *each.notes),
        )
        for each in conclusions
    ]
