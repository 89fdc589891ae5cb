"""From one sequence's findings to its estimate."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ghzsense.arrays import Floats, pair_place
from ghzsense.designs.findings import Coherent, Findings, square
from ghzsense.fitting.lifetime import is_dead
from ghzsense.model.estimate import ZZ, Curve, Detuning, Estimate, Lifetime, Pair
from ghzsense.model.plan import Plan
from ghzsense.stats.psd import make_psd, nearest_psd
from ghzsense.stats.significance import detection_limits


def _lifetime(plan: Plan, qubit: int, curve: Curve | None, findings: Findings) -> Lifetime:
    if curve is None or not curve.rate_per_us or is_dead(curve):
        return Lifetime(qubit)
    spectrum = findings.spectra.of_qubit(plan.column[qubit]) if findings.spectra else ()
    rate, error = curve.rate_per_us, curve.rate_stderr_per_us
    if curve.bound:
        bound = "at most" if curve.bound == "lower" else "at least"
        return Lifetime(qubit, 1 / rate, bound=bound, spectrum=spectrum)  # type: ignore[arg-type]
    t1_us = plan.device.by_id[qubit].t1_us
    pure, pure_error = (rate - 1 / (2 * t1_us), error) if t1_us else (None, None)
    return Lifetime(
        qubit, 1 / rate, error / rate**2, None, curve.exponent, pure, pure_error, spectrum
    )


def _midway(at_rest: tuple[Detuning, ...], zz: tuple[ZZ, ...]) -> tuple[Detuning, ...]:
    """Detunings that go with this ZZ. A neighbour at rest lowers a qubit by half of theirs."""
    moved = {term.qubit: term for term in at_rest}
    for term in zz:
        for qubit in moved.keys() & set(term.qubits):
            own = moved[qubit]
            stderr_khz = math.hypot(own.stderr_khz, term.stderr_khz / 2)
            moved[qubit] = Detuning(qubit, own.khz + term.khz / 2, stderr_khz)
    return tuple(moved.values())


def _matrix(findings: Findings, alpha: float) -> Floats:
    kept = findings.values * (findings.dense | (findings.p_values <= alpha))
    matrix = square(np.maximum(findings.diagonal, 0), kept)
    if not findings.dense:
        return np.asarray(make_psd(matrix), dtype=float)
    return nearest_psd(matrix)


def make_pair(
    plan: Plan, findings: Findings, j: int, k: int, value: float, stderr: float, p_value: float
) -> Pair:
    """The record of the entry in row j and column k, with its correlation."""
    # A diagonal lost in its own error must not blow the correlation up.
    sizes = [(findings.diagonal[i], findings.diagonal_stderr[i]) for i in (j, k)]
    errors = [abs(value) if math.isinf(error) else error for _, error in sizes]
    diagonal = [max(size, error, 1e-150) for (size, _), error in zip(sizes, errors, strict=True)]
    scale = math.sqrt(diagonal[0] * diagonal[1])
    correlation = max(-1.0, min(1.0, float(value) / scale))
    spread = (correlation * e / d / 2 for e, d in zip(errors, diagonal, strict=True))
    count = len(plan.qubits)
    return Pair(
        (plan.qubits[j], plan.qubits[k]),
        float(value),
        float(stderr),
        correlation,
        math.hypot(stderr / scale, *spread),
        float(p_value),
        findings.spectra.of_pair(pair_place(j, k, count)) if findings.spectra else (),
    )


def strongest_first(pairs: list[Pair]) -> tuple[Pair, ...]:
    """The order of every list of pairs."""
    return tuple(sorted(pairs, key=lambda pair: -abs(pair.correlation)))


def assemble(
    plan: Plan,
    findings: Findings,
    curves: Mapping[int, Curve],
    alpha: float,
    coherent: Coherent | None = None,
) -> Estimate:
    """The estimate of the plan's first sequence, without what concerns the run as a whole."""
    coherent = coherent or Coherent()
    j, k = np.triu_indices(len(plan.qubits), 1)
    dead_ids = {q for q, curve in curves.items() if is_dead(curve)}
    dead = np.isin(plan.qubits, list(dead_ids))
    unknown = dead[j] | dead[k]
    findings.values[unknown], findings.stderr[unknown], findings.p_values[unknown] = 0, np.inf, 1
    pairs = [
        make_pair(plan, findings, j[i], k[i], findings.values[i], findings.stderr[i], p_value)
        for i in np.flatnonzero(findings.p_values <= alpha)
        for p_value in [findings.p_values[i]]
    ]
    suspects = [
        replace(
            make_pair(plan, findings, j[i], k[i], *term[:3]), cause=term.cause, blamed=term.blamed
        )
        for i, term in findings.suspects.items()
        if term.p_value <= alpha and not unknown[i]
    ]
    stderr = square(findings.diagonal_stderr, findings.stderr)
    deciding = findings.stderr if findings.limit_stderr is None else findings.limit_stderr
    deciding = square(findings.diagonal_stderr, np.where(unknown, np.inf, deciding))
    reach = detection_limits(
        deciding * findings.strictness, np.maximum(findings.diagonal, 0), alpha
    )
    stands = findings.verdict == "ok"
    limits = [limit if stands and math.isfinite(limit) else None for limit in reach]
    # An empty list from data that could have shown nothing must not pass for a result.
    blind = stands and reach[0] > 1 and not (pairs or findings.dense)
    imaginary = (make_pair(plan, findings, *term) for term in coherent.imaginary)
    return Estimate(
        qubits=plan.qubits,
        pairs=strongest_first(pairs),
        verdict="no_data" if blind else findings.verdict,
        warnings=tuple(findings.warnings),
        matrix_per_us=_matrix(findings, alpha),
        stderr_per_us=stderr,
        dense=findings.dense,
        wait_us=findings.wait_us,
        exponential=None,
        typical_correlation=limits[0],
        detectable_correlation=limits[1],
        alpha=alpha,
        method="default",
        lifetimes=tuple(_lifetime(plan, q, curves.get(q), findings) for q in plan.qubits),
        zz=tuple(term for term in coherent.zz if dead_ids.isdisjoint(term.qubits)),
        imaginary=tuple(replace(p, bands=()) for p in imaginary if dead_ids.isdisjoint(p.qubits)),
        detunings=coherent.detunings or _midway(findings.detunings, coherent.zz),
        shots=0,
        missing=(),
        origins=(),
        truth=None,
        rates=findings.rates,
        curves=(*curves.values(), *findings.curves),
        plan=plan,
        suspect_pairs=strongest_first(suspects),
        detectable_zz_khz=coherent.detectable_zz_khz,
        spectra=findings.spectra,
        measured_per_us=square(findings.diagonal, findings.values) if findings.complete else None,
        zz_khz=coherent.zz_khz,
        zz_stderr_khz=coherent.zz_stderr_khz,
    )
