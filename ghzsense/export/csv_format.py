"""A table of settings and waits, for labs with their own control stack. See docs/vendors.md."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence

from ghzsense.compiler.build import entangle, span_ns
from ghzsense.export.common import find_probe
from ghzsense.model.plan import Plan, Probe
from ghzsense.progress import track


def _qubits(qubits: Iterable[int]) -> str:
    """The letter keeps a spreadsheet from taking the cell for a number or a date."""
    return " ".join(f"q{q}" for q in qubits)


def table_version(plan: Plan) -> int:
    """1 if every probe is a Ramsey or an echo with one wait and axis, and otherwise 2.

    A program written for version 1 would run the wrong circuit from a row that needs version 2.
    """
    plain = all(
        not (probe.axes or probe.waits_us)
        and (probe.sequence, probe.pulses) in (("ramsey", 0), ("echo", 1))
        for probe in plan.probes.values()
        if plan.settings[probe.setting].blocks
    )
    return 1 if plain else 2


def _timing(plan: Plan, probe: Probe, version: int) -> dict[str, str | int]:
    """Version 2 shares no name of these columns with version 1, so no reader can confuse them."""
    if version == 1:
        return {"wait_ns": round(probe.wait_us * 1e3), "axis": probe.axis}
    waits_us = plan.waits_us(probe)
    spans_ns = {wait_us: span_ns(plan, probe, wait_us) for wait_us in set(waits_us)}
    return {
        "total_ns": round(probe.wait_us * 1e3),
        "pulses": probe.pulses if waits_us else 0,
        "starts_ns": " | ".join(str(spans_ns[wait_us][0]) for wait_us in waits_us),
        "ends_ns": " | ".join(str(spans_ns[wait_us][1]) for wait_us in waits_us),
        "axes": " | ".join(plan.axes(probe)),
    }


def _row(plan: Plan, circuit_id: str, job: str, version: int) -> dict[str, str | int]:
    probe = find_probe(plan, circuit_id)
    setting = plan.settings[probe.setting]
    signs = {q: s for b in setting.blocks for q, s in zip(b.qubits, b.signs, strict=True)}
    cnots = [
        " ".join(f"q{op.qubits[0]}>q{op.qubits[1]}" for op in layer)
        for _, layer in entangle(setting.blocks)[1:]
    ]
    return {
        "circuit": probe.id,
        "job": job,
        "shots": plan.shots[probe.id],
        "sequence": probe.sequence,
        **_timing(plan, probe, version),
        "blocks": " | ".join(_qubits(block.qubits) for block in setting.blocks),
        "roots": _qubits(setting.roots),
        "cnots": " | ".join(cnots),
        "ones_in_a": _qubits(sorted([*setting.ones, *(q for q in signs if signs[q] < 0)])),
        "ones_in_b": _qubits(sorted([*setting.ones, *(q for q in signs if signs[q] > 0)])),
        "flips": _qubits(probe.flips),
        "measured": _qubits(plan.qubits),
    }


def to_table(plan: Plan, jobs: Mapping[str, Sequence[str]]) -> str:
    """CSV with one row for each circuit of these jobs."""
    entries = [(circuit_id, job) for job, ids in jobs.items() for circuit_id in ids]
    version = table_version(plan)
    rows = [_row(plan, *entry, version) for entry in track(entries, "Exporting")]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
