"""Chips, plans and estimates as plain text."""

import statistics
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from ghzsense.designs.registry import find_design
from ghzsense.model.device import Device
from ghzsense.model.plan import Plan
from ghzsense.planning.forecast import Forecast
from ghzsense.report import summary
from ghzsense.wording import format_qubits, plural

if TYPE_CHECKING:
    from ghzsense.model.estimate import Estimate
    from ghzsense.storage.batches import BatchInfo

_MOST_ROWS = 60
_MOST_QUBIT_ROWS = 20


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


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"


def _reach(correlation: float) -> str:
    if correlation > 1000:
        return "none"
    return summary.format_limit(correlation) + " (out of reach)" * (correlation > 1)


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
        ("Device time", f"about {_duration(outlook.device_time_s)}"),
    ]
    if plan.max_khz is not None and last.wait_us:
        rows.append(("Phase range", f"ZZ and detunings up to {plan.max_khz:.3g} kHz"))
    if outlook.detectable_correlation is not None and outlook.typical_correlation is not None:
        reach, typical = _reach(outlook.detectable_correlation), _reach(outlook.typical_correlation)
        rows.append(("Detectable correlation", f"{reach} on nine pairs in ten, {typical} on half"))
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


def _measured(value: float | None, stderr: float | None, *, signed: bool = True) -> str:
    if value is None or stderr is None:
        return "-"
    return summary.with_error(value, stderr, signed=signed)


def _ends(qubits: tuple[int, int]) -> str:
    return f"{qubits[0]}, {qubits[1]}"


def _pair_table(rows: list[summary.PairRow], simulated: bool) -> str:
    lines = [["qubits", "correlation", "c_jk per µs", "p-value", "true correlation", ""]]
    lines += [
        [
            _ends(row.qubits),
            _measured(row.correlation, row.correlation_stderr),
            _measured(row.value_per_us, row.stderr_per_us),
            "-" if row.p_value is None else f"{row.p_value:.1g}" if row.p_value > 1e-9 else "<1e-9",
            summary.to_error(row.true_correlation or 0.0, 0.01, signed=True),
            row.status,
        ]
        for row in rows
    ]
    return _table(line if simulated else line[:4] for line in lines)


def _qubit_table(estimate: "Estimate") -> str:
    name = summary.t2_name(estimate)
    if len(estimate.qubits) > _MOST_QUBIT_ROWS:
        times = [t.t2_us for t in estimate.lifetimes if t.t2_us and not t.bound]
        span = f"{min(times):.3g} to {max(times):.3g} µs" if times else "not measured"
        return f"{name}: {span}. The report, --csv and --json give each qubit's values."
    detunings = {d.qubit: _measured(d.khz, d.stderr_khz) for d in estimate.detunings}
    lines = [["qubit", f"{name} in µs", "pure dephasing per µs", "detuning in kHz"]]
    lines += [
        [
            str(t.qubit),
            f"{t.bound} {t.t2_us:.3g}"
            if t.bound
            else _measured(t.t2_us, t.t2_stderr_us, signed=False),
            _measured(t.pure_dephasing_per_us, t.pure_dephasing_stderr_per_us, signed=False),
            detunings.get(t.qubit, "-"),
        ]
        for t in estimate.lifetimes
    ]
    shown = [i for i in range(4) if i < 2 or any(line[i] != "-" for line in lines[1:])]
    return _table([line[i] for i in shown] for line in lines)


def _coherent_tables(estimate: "Estimate") -> list[str]:
    zz = [
        (_ends(z.qubits), _measured(z.khz, z.stderr_khz), "" if z.coupled else "no coupler")
        for z in estimate.zz
    ]
    imaginary = [
        (_ends(p.qubits), _measured(p.value_per_us, p.stderr_per_us)) for p in estimate.imaginary
    ]
    return [
        _table([("qubits", "ZZ in kHz", ""), *zz]) if zz else "No ZZ was found.",
        _table([("qubits", "imaginary part per µs"), *imaginary])
        if imaginary
        else "No imaginary part was found.",
    ]


def describe_estimate(estimate: "Estimate") -> list[str]:
    """Paragraphs and tables: the answer first."""
    parts, rows = [summary.headline(estimate)], summary.pair_rows(estimate)
    if estimate.verdict == "ok" and rows:
        parts.append(_pair_table(rows, estimate.simulated))
    facts = [summary.score(rows)] if estimate.simulated and estimate.verdict == "ok" else []
    if estimate.wait_us is not None:
        shape = {True: ", and the decay looks exponential", False: " only", None: ""}
        when = f"{estimate.wait_us:.3g} µs{shape[estimate.exponential]}"
        facts.append(f"The matrix applies at a wait of {when}.")
    if estimate.pairs and (limit := estimate.detectable_correlation) is not None:
        facts.append(f"Detectable correlation, on nine pairs in ten: {_reach(limit)}.")
    parts += [" ".join(facts)] * bool(facts)
    if estimate.plan.phases and estimate.detunings:
        parts += _coherent_tables(estimate)
    return [*parts, _qubit_table(estimate)]
