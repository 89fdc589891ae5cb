"""From a plan and its counts to an estimate."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np

from ghzsense.analysis import advice
from ghzsense.analysis.direct import diagonal_from_curves, fit_direct
from ghzsense.analysis.estimate import Estimate, Lifetime, Pair
from ghzsense.analysis.findings import Findings, nothing
from ghzsense.analysis.gather import gather
from ghzsense.analysis.ghz import fit_ghz
from ghzsense.analysis.phases import Coherent, fit_phases
from ghzsense.analysis.programs import run_program
from ghzsense.analysis.table import build_table, choose_rounds
from ghzsense.arrays import Floats
from ghzsense.errors import InputError
from ghzsense.estimation.coherence import Coherences, measure_coherences
from ghzsense.estimation.lifetime import Curve, fit_lifetimes
from ghzsense.planning.plan import Plan
from ghzsense.recovery.api import METHODS
from ghzsense.recovery.significance import DEFAULT_ALPHA, detection_limits, make_psd
from ghzsense.results.counts import Batch


def _fit_ghz_rounds(
    plan: Plan, coherences: Coherences, exponential: bool | None, method: str, alpha: float
) -> Findings:
    whole = build_table(plan, coherences)
    table = whole[whole.decays.has_contrast]
    if table.single.all():
        findings = nothing(len(plan.qubits))
        if not whole.single.all():
            findings.warnings = advice.state_warnings(whole, int(whole.round[~whole.single].max()))
        return findings
    table, best, warnings = choose_rounds(table, exponential)
    findings = fit_ghz(plan, table, best, alpha)
    if method != "default":
        findings = run_program(table[table.round == best], findings, method, alpha)
    findings.wait_us = plan.rounds[best].wait_us
    findings.warnings += warnings + advice.state_warnings(whole, best)
    return findings


def _lifetime(plan: Plan, qubit: int, curve: Curve | None) -> Lifetime:
    if curve is None or not curve.rate_per_us or advice.is_dead(curve):
        return Lifetime(qubit)
    rate, error = curve.rate_per_us, curve.rate_stderr_per_us
    if curve.bound:
        return Lifetime(qubit, 1 / rate, bound="at most" if curve.bound == "lower" else "at least")
    t1_us = plan.device.by_id[qubit].t1_us
    pure = (rate - 1 / (2 * t1_us), error) if t1_us else (None, None)
    return Lifetime(qubit, 1 / rate, error / rate**2, None, curve.exponent, *pure)


def _sharpen_diagonal(plan: Plan, findings: Findings, curves: Mapping[int, Curve]) -> None:
    """Take c_jj from a qubit's whole decay, where that is better and agrees with the common wait.

    A wait that suits a large GHZ state is too short to show one qubit's decay well.
    """
    typical_us = 1 / np.median([c.rate_per_us for c in curves.values() if c.rate_per_us] or [1.0])
    values, stderr = diagonal_from_curves(plan, curves, findings.wait_us or float(typical_us))
    agree = np.abs(values - findings.diagonal) < 3 * np.hypot(stderr, findings.diagonal_stderr)
    white = np.array([q in curves and curves[q].exponent == 1 for q in plan.qubits])
    better = (
        (stderr < findings.diagonal_stderr) & agree & (white | np.isinf(findings.diagonal_stderr))
    )
    findings.diagonal = np.where(better, values, findings.diagonal)
    findings.diagonal_stderr = np.where(better, stderr, findings.diagonal_stderr)


def _square(diagonal: Floats, upper: Floats) -> Floats:
    matrix = np.diag(diagonal)
    j, k = np.triu_indices(len(diagonal), 1)
    matrix[j, k] = matrix[k, j] = upper
    return matrix


def _matrix(findings: Findings, alpha: float) -> Floats:
    kept = findings.values * (findings.dense | (findings.p_values <= alpha))
    matrix = _square(np.maximum(findings.diagonal, 0), kept)
    if not findings.dense:
        return np.asarray(make_psd(matrix), dtype=float)
    # With no zeros to keep, the nearest matrix is best: shrinking would bias a shared field.
    weights, vectors = np.linalg.eigh(matrix)
    nearest = (vectors * np.maximum(weights, 0)) @ vectors.T
    return matrix if weights[0] >= 0 else (nearest + nearest.T) / 2


def _pair(
    plan: Plan, findings: Findings, j: int, k: int, value: float, stderr: float, p_value: float
) -> Pair:
    # A diagonal lost in its own error must not blow the correlation up.
    errors = np.nan_to_num(findings.diagonal_stderr[[j, k]], posinf=abs(value))
    diagonal = np.maximum(findings.diagonal[[j, k]], errors)
    scale = math.sqrt(diagonal.prod())
    correlation = float(np.clip(value / scale, -1, 1))
    error = math.hypot(stderr / scale, *(correlation * errors / diagonal / 2))
    qubits = plan.qubits[j], plan.qubits[k]
    return Pair(qubits, float(value), float(stderr), correlation, error, float(p_value))


def analyze(
    plan: Plan,
    batches: Batch | Iterable[Batch],
    *,
    alpha: float = DEFAULT_ALPHA,
    method: str = "default",
) -> Estimate:
    """Estimate the dephasing matrix from whatever counts the plan has so far.

    Args:
        plan: From `make_plan`, `refine` or `load_run`.
        batches: Counts from `read_results` or `simulate`, or a list of such, which add up.
        alpha: The accepted chance that the list of pairs holds a false one. ZZ and imaginary parts
            are one more list, at the same level.
        method: For the ghz design, one of the paper's programs in place of the default fit.
    """
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise InputError(f"alpha must be a probability between 0 and 1, not {alpha!r}.")
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}. Choose from {', '.join(METHODS)}.")
    batches, counts = gather(plan, batches)
    if method != "default" and plan.design != "ghz":
        raise InputError(
            f"The {plan.design} design measures each pair directly. Leave out --method."
        )
    coherences = measure_coherences(plan, counts)
    curves, exponential = fit_lifetimes(coherences)
    if plan.design != "ghz":
        findings = fit_direct(plan, counts, coherences, curves, alpha)
        if findings.wait_us:
            findings.warnings += advice.pair_wait_warnings(curves, findings.wait_us)
    else:
        findings = _fit_ghz_rounds(plan, coherences, exponential, method, alpha)
    if method == "default":
        _sharpen_diagonal(plan, findings, curves)
    coherent = fit_phases(plan, coherences, alpha) if plan.phases else Coherent()

    j, k = np.triu_indices(len(plan.qubits), 1)
    dead = np.isin(plan.qubits, advice.dead_qubits(curves))
    unknown = dead[j] | dead[k]
    findings.values[unknown], findings.stderr[unknown], findings.p_values[unknown] = 0, np.inf, 1
    pairs = [
        _pair(plan, findings, j[i], k[i], findings.values[i], findings.stderr[i], p_value)
        for i, p_value in enumerate(findings.p_values)
        if p_value <= alpha
    ]
    stderr = _square(findings.diagonal_stderr, findings.stderr)
    reach = detection_limits(stderr * findings.strictness, np.maximum(findings.diagonal, 0), alpha)
    stands = findings.verdict == "ok"
    limits = [limit if stands and math.isfinite(limit) else None for limit in reach]
    # An empty list from data that could have shown nothing must not pass for a result.
    blind = stands and reach[0] > 1 and not (pairs or findings.dense)
    warnings = [
        *advice.import_warnings(batches),
        *advice.coverage_warnings(plan, counts),
        *advice.fault_warnings(curves),
        *advice.gate_warnings(coherences.unreached),
        *advice.decay_warnings(curves, exponential, findings.wait_us),
        *findings.warnings,
        *advice.unmeasured_warnings(plan, findings),
        *advice.limit_warnings(limits[0]),
        *coherent.warnings,
    ]
    return Estimate(
        qubits=plan.qubits,
        pairs=tuple(sorted(pairs, key=lambda pair: -abs(pair.correlation))),
        verdict="no_data" if blind else findings.verdict,
        warnings=tuple(warnings),
        matrix_per_us=_matrix(findings, alpha),
        stderr_per_us=stderr,
        dense=findings.dense,
        wait_us=findings.wait_us,
        exponential=exponential,
        typical_correlation=limits[0],
        detectable_correlation=limits[1],
        alpha=alpha,
        method=method,
        lifetimes=tuple(_lifetime(plan, q, curves.get(q)) for q in plan.qubits),
        zz=coherent.zz,
        imaginary=tuple(_pair(plan, findings, *term) for term in coherent.imaginary),
        detunings=coherent.detunings,
        shots=sum(table.shots for table in counts.values()),
        missing=tuple(circuit for circuit in plan.probes if circuit not in counts),
        origins=tuple(batch.origin for batch in batches),
        truth=None if batches[0].truth is None else dict(batches[0].truth),
        rates=findings.rates,
        curves=(*curves.values(), *findings.curves),
        plan=plan,
    )
