"""The tables of the text, the page and the notebook display. Every rate is in 1/µs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ghzsense._version import __version__
from ghzsense.model.estimate import Estimate, Lifetime, Pair
from ghzsense.report import summary
from ghzsense.report.digits import format_band, format_hz, format_share, to_error, with_error
from ghzsense.report.known import true_entry, true_share, true_t2_us, truth_of
from ghzsense.report.summary import Ends, FrequencyPoint, PairRow, sequences
from ghzsense.wording import format_qubits, plural, some

NONE = "–"
_METHODS = {"bell": "Bell states", "repeat": "the same probe", "none": ""}


class Table(NamedTuple):
    """Rows of text, each with a mark for its style, and how many rows were left out."""

    columns: list[str]
    rows: list[tuple[str, list[str]]]
    more: int = 0

    @property
    def ends_in_prose(self) -> bool:
        """Whether the last column holds sentences, which need more than one line."""
        return self.columns[-1:] in (["Reason"], ["Note"])


def _table(rows: Sequence[Mapping[str, str]], more: int = 0, marks: Sequence[str] = ()) -> Table:
    """A table of the columns that some row fills."""
    columns = [name for name in (rows[0] if rows else ()) if any(row[name] for row in rows)]
    cells = [[row[name] or NONE for name in columns] for row in rows]
    return Table(columns, list(zip(marks or [""] * len(rows), cells, strict=True)), more)


def _measured(value: float | None, stderr: float | None, *, signed: bool = True) -> str:
    return "" if value is None or stderr is None else with_error(value, stderr, signed=signed)


def _size(row: summary.PairRow, value: float | None, stderr: float | None) -> str:
    return _measured(value, stderr) + " or stronger" * bool(row.pair and row.pair.bound)


def _true(value: float | None, stderr: float | None, *, signed: bool = True) -> str:
    if not value:
        return "" if value is None else "0"
    return to_error(value, stderr, signed=signed)


def _p_value(p_value: float | None) -> str:
    return "" if p_value is None else "< 1e-6" if p_value < 1e-6 else f"{p_value:.2g}"


def _ends(qubits: Ends) -> str:
    return f"{qubits[0]}, {qubits[1]}"


def _places(estimate: Estimate, pairs: Sequence[Ends]) -> list[dict[str, str]]:
    """The first two cells of each pair's row."""
    return [
        {"Qubits": _ends(ends), "Distance": str(apart or "")}
        for ends, apart in zip(pairs, summary.distances(estimate, pairs), strict=True)
    ]


def _band(pair: Pair | None) -> str:
    if pair is None or (band := summary.clearest_band(pair)) is None:
        return ""
    return f"{format_band(band.low_hz, band.high_hz)}: {_measured(band.correlation, band.stderr)}"


def _confirmed(pair: Pair | None) -> str:
    if pair is None or pair.confirmation is None:
        return {True: "confirmed", False: "refuted", None: ""}[pair.confirmed if pair else None]
    return pair.confirmation.outcome


def pair_table(estimate: Estimate, rows: list[PairRow], most: int) -> Table:
    """The strongest pairs. Some false and missed ones stay in view however many are cut."""
    wrong = [row for row in rows if row.status == "false"][: most // 4]
    wrong += [row for row in rows if row.status == "missed"][: most // 4]
    first = set(wrong)
    kept = set([*wrong, *(row for row in rows[:most] if row not in first)][:most])
    shown = [row for row in rows if row in kept]
    above = any(map(summary.has_background, sequences(estimate)))
    cells = [
        {
            **place,
            "Sequence": row.sequence * bool(estimate.others),
            "Excess correlation" if above else "Correlation": _size(
                row, row.correlation, row.correlation_stderr
            ),
            "True": _true(row.true_correlation, row.correlation_stderr or 0.01),
            "Result": row.status * (row.true_correlation is not None),
            "New shots": _confirmed(row.pair),
            "Clearest band": _band(row.pair),
            "c (1/µs)": _size(row, row.value_per_us, row.stderr_per_us),
            "p": _p_value(row.p_value),
        }
        for row, place in zip(shown, _places(estimate, [r.qubits for r in shown]), strict=True)
    ]
    return _table(cells, len(rows) - len(shown), [row.status for row in shown])


def suspect_table(estimate: Estimate, most: int) -> Table:
    """The pairs in doubt, each with its reason."""
    found = [(pair, part) for part in sequences(estimate) for pair in part.suspect_pairs]
    strongest = sorted(found, key=lambda item: -abs(item[0].correlation))[:most]
    shown = sorted(strongest, key=lambda item: item[0].qubits)
    places, cells = _places(estimate, [pair.qubits for pair, _ in shown]), []
    for (pair, part), place in zip(shown, places, strict=True):
        true = true_entry(part, "correlations", pair.qubits)
        cells.append(
            {
                **place,
                "Sequence": part.sequence * bool(estimate.others),
                "Correlation": _measured(pair.correlation, pair.correlation_stderr),
                "True": _true(true, pair.correlation_stderr),
                "New shots": _confirmed(pair),
                "Blamed": some([str(q) for q in pair.blamed], 4),
                "Reason": pair.cause or "",
            }
        )
    return _table(cells, len(found) - len(shown))


def confirmation_table(estimate: Estimate, most: int) -> Table:
    """Each tested pair's size in the shots that selected it, and in the new ones."""
    tested = [
        (pair, pair.confirmation, part)
        for part in sequences(estimate)
        for pair in (*summary.named_pairs(part), *part.suspect_pairs)
        if pair.confirmation
    ]
    cells = [
        {
            "Qubits": _ends(pair.qubits),
            "Sequence": part.sequence * bool(estimate.others),
            "First shots": _measured(test.first_correlation, test.first_stderr),
            "New shots": _measured(test.correlation, test.stderr),
            "Outcome": test.outcome,
            "Tested by": _METHODS[test.method],
            "Note": test.note,
        }
        for pair, test, part in sorted(tested[:most], key=lambda item: item[0].qubits)
    ]
    return _table(cells, len(tested) - len(cells))


def mode_table(estimate: Estimate) -> Table:
    """Every common mode, of each sequence and each slow band."""
    cells = [
        {
            "Common mode": part.sequence
            + (f", {format_band(*mode.band_hz)}" if mode.band_hz else ""),
            "Share": format_share(mode.share, mode.stderr),
            "True": "" if true is None else f"{100 * true:.3g}%",
            "p": _p_value(mode.p_value),
        }
        for part in sequences(estimate)
        for mode in summary.modes(part)
        for true in [true_share(part, mode)]
    ]
    return _table(cells)


def frequency_name(point: FrequencyPoint) -> str:
    """A band, or a sequence with the frequency that it passes."""
    if point.is_band:
        return format_band(point.low_hz, point.high_hz)
    if not point.low_hz:
        return f"{point.sequence}, up to {format_hz(point.high_hz)}"
    return f"{point.sequence}, near {format_hz((point.low_hz + point.high_hz) / 2)}"


def frequency_table(estimate: Estimate, pairs: Sequence[Ends]) -> Table:
    """A column for each pair, and a row for each band and sequence, if there are several."""
    found = [(p, ends) for ends in pairs for p in summary.against_frequency(estimate, ends)]
    rows: dict[str, dict[str, str]] = {}
    for point, ends in sorted(found, key=lambda item: item[0].order):
        if point.correlation is not None:
            blank = {"Frequency": frequency_name(point)} | dict.fromkeys(map(_ends, pairs), "")
            row = rows.setdefault(blank["Frequency"], blank)
            row[_ends(ends)] = _measured(point.correlation, point.stderr)
    return _table(list(rows.values()) if len(rows) > 1 else [])


def zz_table(estimate: Estimate, most: int) -> Table:
    """The ZZ of pairs that share no coupler, and then the largest on couplers."""
    terms = sorted(estimate.zz, key=lambda term: (term.coupled, -abs(term.khz)))[:most]
    cells = [
        {
            **place,
            "ZZ (kHz)": _measured(term.khz, term.stderr_khz),
            "True": _true(true_entry(estimate, "zz_khz", term.qubits), term.stderr_khz),
            "Coupler": "yes" if term.coupled else "none",
        }
        for term, place in zip(terms, _places(estimate, [t.qubits for t in terms]), strict=True)
    ]
    marks = ["" if term.coupled else "uncoupled" for term in terms]
    return _table(cells, len(estimate.zz) - len(terms), marks)


def imaginary_table(estimate: Estimate, most: int) -> Table:
    """The largest imaginary parts."""
    terms = sorted(estimate.imaginary, key=lambda term: -abs(term.value_per_us))[:most]
    cells = []
    for term in terms:
        true = true_entry(estimate, "imaginary_per_us", term.qubits)
        cells.append(
            {
                "Qubits": _ends(term.qubits),
                "Imaginary part (1/µs)": _measured(term.value_per_us, term.stderr_per_us),
                "True": _true(true, term.stderr_per_us),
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


def qubit_table(estimate: Estimate, *, brief: bool = False) -> Table:
    """Each qubit's lifetime under each sequence, and its detuning."""
    plan, truth, name = estimate.plan, truth_of(estimate), summary.t2_name(estimate)
    true_us = {} if brief else true_t2_us(estimate)
    detunings = {term.qubit: term for term in summary.detunings(estimate)}
    cells = []
    for j, time in enumerate(estimate.lifetimes):
        qubit, term = plan.device.by_id[time.qubit], detunings.get(time.qubit)
        profile_us = None if brief else getattr(qubit, plan.t2_field)
        pure = time.pure_dephasing_per_us, time.pure_dephasing_stderr_per_us
        true_khz = float(truth.detuning_khz[j]) if truth and not brief else None
        cells.append(
            {
                "Qubit": str(time.qubit),
                "Label": (qubit.label or "") * (not brief),
                f"{name} (µs)": _t2(time),
                f"True {name}": _true(true_us.get(time.qubit), time.t2_stderr_us, signed=False),
                "In the profile": _true(profile_us, time.t2_stderr_us, signed=False),
                "Exponent": f"{time.exponent:.2f}" * (time.exponent != 1 and not brief),
                "Pure dephasing (1/µs)": _measured(*pure, signed=False),
                **{f"T2, {p.sequence} (µs)": _t2(p.lifetimes[j]) for p in estimate.others},
                "Detuning (kHz)": _measured(term.khz, term.stderr_khz) if term else "",
                "True detuning": _true(true_khz, term.stderr_khz) if term else "",
            }
        )
    return _table(cells)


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


def waits_text(estimate: Estimate) -> str:
    """The wait at which each sequence's matrix applies."""
    return ", ".join(
        f"{part.wait_us:.3g} µs" + f" under {part.sequence}" * bool(estimate.others)
        for part in sequences(estimate)
        if part.wait_us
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
        "Design": f"{plan.design}, with {', '.join(plan.sequences)}"
        + (f", phases up to {plan.max_khz:g} kHz" if plan.phases else ""),
        "Circuits": f"{counted:,} of {len(plan.probes):,}, in {plural(len(plan.rounds), 'round')}"
        * bool(plan.rounds),
        "Shots": f"{estimate.shots:,}",
        "Wait": waits_text(estimate),
        "Plan's seed": str(plan.seed) * bool(plan.rounds),
        "Analysis": f"{estimate.method} method, alpha = {estimate.alpha:g}",
        "Planned with": plan.created_by * bool(plan.rounds),
        "Analysed with": f"ghzsense {__version__}",
    }
    return {name: text for name, text in facts.items() if text}
