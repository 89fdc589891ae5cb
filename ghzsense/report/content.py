"""The tables and sentences of the page and the notebook display, as plain text."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ghzsense._version import __version__
from ghzsense.arrays import Floats
from ghzsense.model.estimate import Estimate, Lifetime
from ghzsense.report.summary import (
    PairRow,
    format_limit,
    t2_name,
    to_error,
    true_t2_us,
    with_error,
)
from ghzsense.simulation.truth import Truth
from ghzsense.wording import format_qubits, plural, some

NONE = "–"


class Table(NamedTuple):
    """Rows of text, each with a mark for its style, and how many rows were left out."""

    columns: list[str]
    rows: list[tuple[str, list[str]]]
    more: int = 0


def _table(rows: Sequence[Mapping[str, str]], more: int = 0, marks: Sequence[str] = ()) -> Table:
    """A table of the columns that some row fills."""
    columns = [name for name in (rows[0] if rows else ()) if any(row[name] for row in rows)]
    cells = [[row[name] or NONE for name in columns] for row in rows]
    return Table(columns, list(zip(marks or [""] * len(rows), cells, strict=True)), more)


def _measured(
    value: float | None, stderr: float | None, scale: float = 1, signed: bool = True
) -> str:
    if value is None or stderr is None:
        return ""
    return with_error(scale * value, scale * stderr, signed=signed)


def _true(value: float | None, stderr: float | None, scale: float = 1, signed: bool = True) -> str:
    if not value:
        return "" if value is None else "0"
    return to_error(scale * value, stderr and scale * stderr, signed=signed)


def _p_value(p_value: float | None) -> str:
    return "" if p_value is None else "< 10⁻⁶" if p_value < 1e-6 else f"{p_value:.2g}"


def _ends(qubits: tuple[int, int]) -> str:
    return f"{qubits[0]}, {qubits[1]}"


def true_entry(estimate: Estimate, matrix: Floats, qubits: tuple[int, int]) -> float:
    """A pair's entry in one of the truth's matrices."""
    return float(matrix[estimate.plan.column[qubits[0]], estimate.plan.column[qubits[1]]])


def pair_table(estimate: Estimate, rows: list[PairRow], most: int) -> Table:
    """The strongest pairs. Some false and missed ones stay in view however many are cut."""
    wrong = [row for row in rows if row.status == "false"][: most // 4]
    wrong += [row for row in rows if row.status == "missed"][: most // 4]
    first = set(wrong)
    kept = set([*wrong, *(row for row in rows if row not in first)][:most])
    shown = [row for row in rows if row in kept]
    cells = [
        {
            "Qubits": _ends(row.qubits),
            "Result": row.status * estimate.simulated,
            "Correlation": _measured(row.correlation, row.correlation_stderr),
            "True correlation": _true(row.true_correlation, row.correlation_stderr),
            "c (1/ms)": _measured(row.value_per_us, row.stderr_per_us, 1e3),
            "True c (1/ms)": _true(row.true_value_per_us, row.stderr_per_us, 1e3),
            "p": _p_value(row.p_value),
            "Coupler": "yes" if row.qubits in estimate.plan.device.by_pair else "no",
        }
        for row in shown
    ]
    return _table(cells, len(rows) - len(shown), [row.status for row in shown])


def zz_table(estimate: Estimate, truth: Truth | None, most: int) -> Table:
    """The largest ZZ shifts."""
    terms = sorted(estimate.zz, key=lambda term: -abs(term.khz))[:most]
    cells = [
        {
            "Qubits": _ends(term.qubits),
            "ZZ (kHz)": _measured(term.khz, term.stderr_khz),
            "True": _true(
                true_entry(estimate, truth.zz_khz, term.qubits) if truth else None, term.stderr_khz
            ),
            "Coupler": "yes" if term.coupled else "no",
        }
        for term in terms
    ]
    return _table(cells, len(estimate.zz) - len(terms))


def imaginary_table(estimate: Estimate, truth: Truth | None, most: int) -> Table:
    """The largest imaginary parts."""
    terms = sorted(estimate.imaginary, key=lambda term: -abs(term.value_per_us))[:most]
    cells = []
    for term in terms:
        true = true_entry(estimate, truth.imaginary_per_us, term.qubits) if truth else None
        cells.append(
            {
                "Qubits": _ends(term.qubits),
                "Im c (1/ms)": _measured(term.value_per_us, term.stderr_per_us, 1e3),
                "True": _true(true, term.stderr_per_us, 1e3),
                "p": _p_value(term.p_value),
            }
        )
    return _table(cells, len(estimate.imaginary) - len(terms))


def _t2(time: Lifetime) -> str:
    if time.t2_us is None:
        return "no signal"
    if time.bound:
        return f"{time.bound} {to_error(time.t2_us, time.t2_us)}"
    return _measured(time.t2_us, time.t2_stderr_us, signed=False)


def qubit_table(estimate: Estimate, truth: Truth | None) -> Table:
    """Each qubit's lifetime and detuning."""
    plan, name, true_us = estimate.plan, t2_name(estimate), true_t2_us(estimate)
    detunings = {term.qubit: term for term in estimate.detunings}
    cells = []
    for time in estimate.lifetimes:
        qubit, term = plan.device.by_id[time.qubit], detunings.get(time.qubit)
        profile_us = getattr(qubit, plan.t2_field)
        pure = time.pure_dephasing_per_us, time.pure_dephasing_stderr_per_us
        true_khz = float(truth.detuning_khz[plan.column[time.qubit]]) if truth else None
        cells.append(
            {
                "Qubit": str(time.qubit),
                "Label": qubit.label or "",
                f"{name} (µs)": _t2(time),
                f"True {name}": _true(true_us.get(time.qubit), time.t2_stderr_us, signed=False),
                "In the profile": _true(profile_us, time.t2_stderr_us, signed=False),
                "Exponent": f"{time.exponent:.2f}" * (time.exponent != 1),
                "Pure dephasing (1/ms)": _measured(*pure, 1e3, signed=False),
                "Detuning (kHz)": _measured(term.khz, term.stderr_khz) if term else "",
                "True detuning": _true(true_khz, term.stderr_khz) if term else "",
            }
        )
    return _table(cells)


def limit_text(estimate: Estimate) -> str:
    """What the absence of a pair means."""
    most, typical = estimate.detectable_correlation, estimate.typical_correlation
    if estimate.verdict != "ok":
        return "There is no list of pairs, so these data rule no correlation out."
    if estimate.method != "default":
        return f"The {estimate.method} program shrinks its entries, and has no detection limit."
    if most is not None and most <= 1:
        return (
            f"A correlation of {format_limit(most)} would have been found with 90% probability on "
            f"nine pairs in ten, and one of {format_limit(typical or most)} on the median pair. "
            "Weaker ones may be present."
        )
    if typical is not None and typical <= 1:
        return (
            f"A correlation of {format_limit(typical)} would have been found with 90% probability "
            "on the median pair, but on one pair in ten or more even a perfect one could be missed."
        )
    return (
        "On half the pairs or more, even a perfect correlation could be missed: that a pair is "
        "not listed says nothing about it."
    )


def scatter_text(estimate: Estimate) -> str:
    """How well the model fits the rates."""
    measured, stderr, predicted = estimate.rates
    usable = np.isfinite(np.array(estimate.rates)).all(axis=0) & (stderr > 0)
    if not usable.any():
        return ""
    scatter = np.sqrt(np.mean(((measured - predicted)[usable] / stderr[usable]) ** 2))
    return (
        f"The {plural(int(usable.sum()), 'rate')} lie {scatter:.2f} standard errors from the line "
        "(rms); shot noise alone gives about 1, or less where the fit has few rates to spare."
    )


def provenance(estimate: Estimate) -> dict[str, str]:
    """Where the result comes from."""
    plan, device = estimate.plan, estimate.plan.device
    reasons: dict[str, list[int]] = {}
    for qubit, why in plan.left_out.items():
        reasons.setdefault(why, []).append(qubit)
    counted = len(plan.probes) - len(estimate.missing)
    facts = {
        "Device": device.name,
        "Profile": device.source or "",
        "Calibrated": device.calibrated or "unknown",
        "Counts from": some(list(dict.fromkeys(estimate.origins))),
        "Simulated noise": str((estimate.truth or {}).get("description") or ""),
        "Qubits": format_qubits(estimate.qubits).replace(",", ", "),
        "Left out": "; ".join(f"{format_qubits(qs)} ({why})" for why, qs in reasons.items()),
        "Design": f"{plan.design}, {plan.sequence}"
        + (f", phases up to {plan.max_khz:g} kHz" if plan.phases else ""),
        "Circuits": f"{counted:,} of {len(plan.probes):,}, in {plural(len(plan.rounds), 'round')}",
        "Shots": f"{estimate.shots:,}",
        "Wait": f"{estimate.wait_us:.4g} µs" if estimate.wait_us else "",
        "Plan's seed": str(plan.seed),
        "Analysis": f"{estimate.method} method, alpha = {estimate.alpha:g}",
        "Planned with": plan.created_by,
        "Analysed with": f"ghzsense {__version__}",
    }
    return {name: text for name, text in facts.items() if text}
