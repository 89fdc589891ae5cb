"""Chips, plans and estimates as plain text."""

import statistics
import textwrap
from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from ghzsense.designs.registry import find_design
from ghzsense.model.device import Device
from ghzsense.model.plan import Plan
from ghzsense.planning.forecast import Forecast
from ghzsense.report import content, finding, summary
from ghzsense.report.digits import format_duration, format_limit
from ghzsense.wording import format_qubits, plural

if TYPE_CHECKING:
    from ghzsense.model.estimate import Estimate
    from ghzsense.storage.batches import BatchInfo

_MOST_ROWS = 60
_MOST_QUBIT_ROWS = 20
_MOST_PAIRS, _MOST_ZZ, _MOST_COLUMNS = 24, 12, 5


def _table(rows: Iterable[Sequence[str]], most: int = _MOST_ROWS) -> str:
    rows = list(rows)
    more = len(rows) - 1 - most
    rows = rows[: 1 + most]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [("  " + "   ".join(map(str.ljust, row, widths))).rstrip() for row in rows]
    return "\n".join(lines + [f"  and {more:,} more"] * (more > 0))


def _median_t2(device: Device) -> str:
    times = [t for q in device.qubits if q.fault is None and (t := q.t2_us or q.t2_star_us)]
    return f"{statistics.median(times):.0f} µs" if times else "unknown"


def device_table(devices: Iterable[Device]) -> str:
    """One line for each chip."""
    rows = [
        (
            d.name,
            str(len(d.qubits)),
            str(len(d.couplers)),
            d.gates,
            _median_t2(d),
            d.calibrated or "",
        )
        for d in devices
    ]
    return _table([("name", "qubits", "couplers", "gates", "median T2", "calibrated"), *rows])


def _reasons(label: str, reasons: dict[int, str]) -> list[tuple[str, str]]:
    groups: dict[str, list[int]] = {}
    for qubit, why in reasons.items():
        groups.setdefault(why, []).append(qubit)
    lines = [f"{format_qubits(qubits)}: {why}" for why, qubits in groups.items()]
    return [("" if i else label, line) for i, line in enumerate(lines)]


def describe_device(device: Device) -> str:
    """What the profile says of a chip."""
    dead = sum(not coupler.usable for coupler in device.couplers)
    rows = [
        ("Source", device.source or "not given"),
        ("Calibrated", device.calibrated or "not given"),
        ("Qubits", f"{len(device.qubits)} ({format_qubits(device.by_id)})"),
        *_reasons("Unusable", {q.id: q.fault for q in device.qubits if q.fault}),
        ("Couplers", f"{len(device.couplers)}" + f", {dead} of them unusable" * (dead > 0)),
        ("Gates", device.describe_gates()),
        ("Median T2", _median_t2(device)),
    ]
    return f"{device.name}\n{_table(rows)}"


def _reach(correlation: float) -> str:
    if correlation > 1000:
        return "none"
    return format_limit(correlation) + " (out of reach)" * (correlation > 1)


def describe_plan(plan: Plan, outlook: Forecast) -> str:
    """The last round, and its forecast."""
    last, waits, depth = plan.rounds[-1], outlook.waits_us, outlook.two_qubit_depth
    title = (
        f"{plural(len(plan.qubits), 'qubit')} of {plan.device.name}: {plan.design} design, "
        f"{', '.join(plan.sequences)}{', with phases' * plan.phases}"
        + f", round {len(plan.rounds)}"
        * (len(plan.rounds) > 1)
    )
    span = f"{waits[0]:.4g} to {waits[-1]:.5g} µs"
    rows = _reasons("Left out", plan.left_out) + find_design(plan.design).describe(plan)
    rows += [
        ("Circuits", f"{outlook.circuits:,} in {plural(outlook.jobs, 'job')}"),
        ("Shots", f"{outlook.shots:,}, at {last.shots:,} a circuit"),
        ("Two-qubit depth", f"up to {depth} to prepare, and as much to undo" if depth else "0"),
        ("Expected contrast", f"{outlook.contrast:.0%}"),
        ("Waits", f"{last.wait_us:.3g} µs for pairs; {span} in all" if last.wait_us else span),
        ("Device time", f"about {format_duration(outlook.device_time_s)}"),
    ]
    if plan.max_khz is not None and last.wait_us:
        rows.append(("Phase range", f"ZZ and detunings up to {plan.max_khz:.3g} kHz"))
    for name, part in outlook.by_sequence.items():
        if part.detectable_correlation is not None and part.typical_correlation is not None:
            most, typical = _reach(part.detectable_correlation), _reach(part.typical_correlation)
            reach = f"{name}: " * bool(outlook.others) + f"{most} on nine pairs in ten"
            rows.append(
                ("Detectable correlation" * (part is outlook), f"{reach}, {typical} on half")
            )
    if khz := outlook.detectable_zz_khz:
        rows.append(("Detectable ZZ", f"{format_limit(khz)} kHz on nine pairs in ten"))
    if len(outlook.designs) > 1:
        designs = (f"{name} {_reach(reach)}" for name, reach in outlook.designs.items())
        rows.append(("Designs at this budget", ", ".join(designs)))
    return f"{title}\n{_table(rows)}"


def batch_table(batches: "Iterable[BatchInfo]") -> str:
    """One line for each batch."""
    rows = [
        (
            b.name,
            "withdrawn" if b.withdrawn else "simulated" if b.simulated else "measured",
            f"{b.circuits:,}",
            f"{b.shots:,}",
            b.date,
            b.origin,
        )
        for b in batches
    ]
    return _table([("batch", "kind", "circuits", "shots", "stored", "origin"), *rows], len(rows))


def text_table(table: content.Table, title: str = "") -> str:
    """A table under its title, or nothing if it has no rows."""
    if not table.rows:
        return ""
    rows = [table.columns, *(cells for _, cells in table.rows)]
    lines = _table([row[: -1 if table.ends_in_prose else None] for row in rows], len(rows))
    if table.ends_in_prose:
        heading, *starts = lines.split("\n", len(table.rows))
        under = partial(textwrap.wrap, width=100, initial_indent=" " * 6, subsequent_indent=" " * 6)
        prose = (under(row[-1]) if row[-1] != content.NONE else [] for row in rows[1:])
        both = zip(starts, prose, strict=True)
        lines = "\n".join([heading, *(line for start, text in both for line in (start, *text))])
    more = f"\n  and {table.more:,} more, which --csv and --json give" * (table.more > 0)
    return f"{title}\n" * bool(title) + lines + more


def _qubits(estimate: "Estimate") -> str:
    if len(estimate.qubits) <= _MOST_QUBIT_ROWS:
        return text_table(content.qubit_table(estimate, brief=True))
    spans = []
    for part in summary.sequences(estimate):
        times = [t.t2_us for t in part.lifetimes if t.t2_us and not t.bound]
        span = f"{min(times):.3g} to {max(times):.3g} µs" if times else "not measured"
        spans.append(f"{summary.t2_name(part)}: {span}.")
    return f"{' '.join(spans)} The report, --csv and --json give each qubit's values."


def _waits(estimate: "Estimate") -> str:
    if not (waits := content.waits_text(estimate)):
        return ""
    shapes = {part.exponential for part in summary.sequences(estimate)}
    if False in shapes:
        return f"The matrix applies only at a wait of {waits}."
    looks = ", and the decay looks exponential" * (shapes == {True})
    return f"The matrix applies at a wait of {waits}{looks}."


def describe_finding(estimate: "Estimate") -> list[str]:
    """Paragraphs and tables: the finding, what would have been seen, and the evidence."""
    rows = summary.named_rows(estimate)
    hidden = sum(not term.coupled for term in estimate.zz)
    zz_rows = _MOST_PAIRS if len(estimate.zz) <= _MOST_PAIRS else min(hidden + 3, _MOST_ZZ)
    parts = [
        " ".join([finding.headline(estimate), *finding.further_findings(estimate)]),
        " ".join(finding.reach(estimate)),
        text_table(content.mode_table(estimate)),
        text_table(content.pair_table(estimate, rows, _MOST_PAIRS)),
        finding.scored(estimate, rows),
        text_table(
            content.frequency_table(estimate, summary.found_ends(rows)[:_MOST_COLUMNS]),
            "The strongest pairs' whole correlation against frequency:",
        ),
        text_table(content.confirmation_table(estimate, _MOST_PAIRS), "Confirmation:"),
        text_table(content.suspect_table(estimate, _MOST_ZZ), "Suspect pairs:"),
        text_table(content.zz_table(estimate, zz_rows)),
        text_table(content.imaginary_table(estimate, _MOST_ZZ)),
    ]
    return [part for part in parts if part]


def describe_estimate(estimate: "Estimate") -> list[str]:
    """The finding, then the qubits, and what this kind of run cannot see."""
    notes = [f"Note: {note}" for note in finding.notes(estimate)]
    parts = [*describe_finding(estimate), _qubits(estimate), _waits(estimate), *notes]
    return [part for part in parts if part]
