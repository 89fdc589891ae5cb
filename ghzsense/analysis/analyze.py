"""From a plan and its shots to an estimate."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Real

import numpy as np

from ghzsense.analysis import advice
from ghzsense.analysis.agreement import check_agreement
from ghzsense.analysis.assemble import assemble
from ghzsense.analysis.confirmation import confirm_pairs
from ghzsense.analysis.gather import gather
from ghzsense.analysis.sources import name_sources
from ghzsense.designs.diagonal import sharpen_diagonal
from ghzsense.designs.findings import Coherent, Findings
from ghzsense.designs.registry import find_design
from ghzsense.errors import InputError
from ghzsense.fitting.observed import Observed, observe
from ghzsense.model.batch import Batch
from ghzsense.model.estimate import Estimate
from ghzsense.model.plan import Plan
from ghzsense.recovery.api import METHODS
from ghzsense.stats.significance import DEFAULT_ALPHA, threshold


def check_alpha(alpha: float) -> None:
    """Refuse a level that is no probability."""
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise InputError(f"alpha must be a probability between 0 and 1, not {alpha!r}.")


def _allow_for_sequences(findings: Findings, sequences: int, alpha: float) -> None:
    """Make the p-values hold over all sequences together, by Bonferroni's rule."""
    tests = len(findings.values)
    findings.p_values = np.minimum(sequences * findings.p_values, 1)
    findings.strictness *= threshold(alpha / sequences, tests) / threshold(alpha, tests)
    findings.suspects = {
        place: term._replace(p_value=min(sequences * term.p_value, 1))
        for place, term in findings.suspects.items()
    }


def _estimate(
    observed: Observed, batch_numbers: list[int], coherent: Coherent, alpha: float, method: str
) -> Estimate:
    whole, name = observed.whole_plan, observed.plan.sequence
    design, level = find_design(whole.design), alpha / len(whole.sequences)
    findings = design.fit(observed, level, method)
    if method == "default":
        sharpen_diagonal(observed, findings)
        check_agreement(design, observed, batch_numbers, findings, level)
    _allow_for_sequences(findings, len(whole.sequences), alpha)
    others = tuple(other for other in whole.sequences if other != name)
    plan = whole.model_copy(update={"sequence": name, "other_sequences": others})
    estimate = assemble(
        plan if name != whole.sequence else whole, findings, observed.curves, alpha, coherent
    )
    warnings = (
        *advice.fault_warnings(observed.curves),
        *advice.gate_warnings(observed.coherences.unreached),
        *advice.decay_warnings(observed.curves, observed.exponential, findings.wait_us),
        *findings.warnings,
        *advice.unmeasured_warnings(plan, findings),
        *advice.limit_warnings(estimate.typical_correlation),
    )
    estimate = replace(estimate, warnings=warnings, exponential=observed.exponential, method=method)
    if method == "default":
        estimate = name_sources(estimate, findings)
    if any(round_.purpose == "confirm" for round_ in whole.rounds):
        estimate = confirm_pairs(estimate, observe(whole, observed.jobs, name, confirming=True))
    return estimate


def analyze(
    plan: Plan,
    batches: Batch | Iterable[Batch],
    *,
    alpha: float = DEFAULT_ALPHA,
    method: str = "default",
) -> Estimate:
    """Estimate the dephasing matrix from whatever shots the plan has so far.

    Args:
        plan: From `make_plan`, `refine` or `load_run`.
        batches: From `execute`, `read_results` or `simulate`, or a list of such, which add up.
        alpha: The accepted chance that the lists of pairs hold a false one, over all pairs, bands
            and sequences. ZZ and imaginary parts are one more list, at the same level.
        method: For the ghz design, one of the paper's programs in place of the default fit.

    Returns:
        The estimate of the first sequence, whose `by_sequence` has those of all.

    Raises:
        InputError: If there are no shots, or they are of another plan.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-4", design="parallel", shots=50_000)
    >>> shots = ghzsense.simulate(plan, {"pairs": [{"qubits": [0, 3], "correlation": 0.6}]})
    >>> ghzsense.analyze(plan, shots).pairs[0].qubits
    (0, 3)
    """
    check_alpha(alpha)
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}. Choose from {', '.join(METHODS)}.")
    batches, jobs, batch_numbers = gather(plan, batches)
    design = find_design(plan.design)
    if method != "default" and not design.assumes_sparse:
        raise InputError(
            f"The {plan.design} design measures each pair directly. Leave out --method."
        )
    coherent = design.fit_zz(plan, jobs, alpha) if plan.phases else Coherent()
    done = {circuit for job in jobs for circuit in job.results}
    missing = tuple(circuit for circuit in plan.probes if circuit not in done)
    general = (*advice.import_warnings(batches), *advice.coverage_warnings(plan, missing))
    estimates = []
    for name in plan.sequences:
        estimate = _estimate(observe(plan, jobs, name), batch_numbers, coherent, alpha, method)
        estimates.append(
            replace(
                estimate,
                warnings=(*general, *estimate.warnings, *coherent.warnings),
                notes=(*advice.blind_spots(plan), *coherent.notes, *estimate.notes),
                shots=sum(counts.shots for job in jobs for counts in job.results.values()),
                missing=missing,
                origins=tuple(batch.origin for batch in batches),
                truth=None if batches[0].truth is None else dict(batches[0].truth),
            )
        )
    detunings = next((each.detunings for each in estimates if each.detunings), ())
    estimates = [replace(each, detunings=detunings) for each in estimates]
    return replace(estimates[0], others=tuple(estimates[1:]))
