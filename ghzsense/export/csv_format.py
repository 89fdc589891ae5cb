"""A table of settings and waits, for labs with their own control stack. See docs/vendors.md."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence

from ghzsense.compiler.build import build_circuit
from ghzsense.export.common import find_probe
from ghzsense.model.plan import Plan
from ghzsense.progress import track


def _qubits(qubits: Iterable[int]) -> str:
    """The letter keeps a spreadsheet from taking the cell for a number or a date."""
    return " ".join(f"q{q}" for q in qubits)


def _row(plan: Plan, circuit_id: str, job: str) -> dict[str, str | int]:
    probe = find_probe(plan, circuit_id)
    setting = plan.settings[probe.setting]
    signs = {q: s for b in setting.blocks for q, s in zip(b.qubits, b.signs, strict=True)}
    layers = [
        " ".join(f"q{op.qubits[0]}>q{op.qubits[1]}" for op in layer if op.name == "cx")
        for layer in build_circuit(plan, probe).layers
    ]
    cnots = list(filter(None, layers))
    return {
        "circuit": probe.id,
        "job": job,
        "shots": plan.shots[probe.id],
        "sequence": probe.sequence,
        "wait_ns": round(probe.wait_us * 1e3),
        "axis": probe.axis,
        "blocks": " | ".join(_qubits(block.qubits) for block in setting.blocks),
        "roots": _qubits(block.route.root for block in setting.blocks),
        "cnots": " | ".join(cnots[: len(cnots) // 2]),
        "ones_in_a": _qubits(sorted([*setting.ones, *(q for q in signs if signs[q] < 0)])),
        "ones_in_b": _qubits(sorted([*setting.ones, *(q for q in signs if signs[q] > 0)])),
        "flips": _qubits(probe.flips),
        "measured": _qubits(plan.qubits),
    }


def to_table(plan: Plan, jobs: Mapping[str, Sequence[str]]) -> str:
    """CSV with one row for each circuit of these jobs."""
    entries = [(circuit_id, job) for job, ids in jobs.items() for circuit_id in ids]
    rows = [_row(plan, *entry) for entry in track(entries, "Exporting")]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
