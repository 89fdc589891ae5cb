"""Which qubit each column of a sweep is."""

import re
from collections import Counter
from collections.abc import Iterable
from numbers import Integral
from pathlib import Path

from ghzsense.errors import InputError
from ghzsense.importing.sweep_table import qubit_number
from ghzsense.model.device import Device, Qubit
from ghzsense.reading.sweep import Sweep
from ghzsense.wording import format_qubits, plural, quoted, some_qubits

Ids = str | Iterable[int]


def parse_ids(name: str, given: Ids) -> list[int]:
    """Ids in the order given. In text, a range may run downwards, as in "7-0"."""
    if isinstance(given, str):
        parts = re.split(r"[,;\s]+", re.sub(r"\s*-\s*", "-", given).strip(" ,"))
        ranges = [re.fullmatch(r"q?(\d{1,5})(?:-q?(\d{1,5}))?", p, re.IGNORECASE) for p in parts]
        if given.strip().lower() in ("", "none"):
            return []
        if all(ranges):
            ends = [(int(m[1]), int(m[2] or m[1])) for m in ranges if m]
            return [
                q for a, b in ends for q in (range(a, b + 1) if a <= b else range(a, b - 1, -1))
            ]
    elif isinstance(given, Iterable):
        ids = list(given)
        if all(isinstance(q, Integral) and not isinstance(q, bool) and q >= 0 for q in ids):
            return [int(q) for q in ids]
    raise InputError(
        f'{name} must be a list of ids, or text such as "0-7,12", not {quoted(given)}.'
    )


def _from_headings(sweep: Sweep, device: Device | None) -> list[int] | None:
    labels = {q.label.lower(): q.id for q in device.qubits if q.label} if device else {}
    ids = [labels.get(label.lower(), qubit_number(label)) for label in sweep.labels]
    return [q for q in ids if q is not None] if ids and None not in ids else None


def name_qubits(
    sweep: Sweep, given: Ids | None, device: Device | None
) -> tuple[list[int], Device, list[str]]:
    """Each column's id, the device or else one without couplers, and notes on what was assumed."""
    width, notes = sweep.bits.shape[1], []
    if width < 2:
        raise InputError(f"{sweep.name}: holds {plural(width, 'qubit')}, and a pair needs two.")
    ids = _from_headings(sweep, device) if given is None else parse_ids("qubits", given)
    if ids is None:
        ids = sorted(device.by_id) if device else list(range(width))
        notes.append(
            f"From left to right, the bits were taken as qubits {format_qubits(ids)}. If they are "
            f"others, or in Qiskit's order, name them: --qubits {ids[-1]}-{ids[0]} reverses them."
        )
    if len(ids) != width:
        whose = f"{device.name} has" if device and given is None else "--qubits names"
        raise InputError(
            f"{sweep.name}: holds {width} qubits, and {whose} {len(ids)}. "
            "Name each bit's qubit, from left to right, with --qubits."
        )
    if twice := [q for q, count in Counter(ids).items() if count > 1]:
        raise InputError(f"{sweep.name}: two columns are {some_qubits(twice)}. Rename one.")
    if device is None:
        labels = sweep.labels if sweep.labels and notes else (None,) * width
        qubits = [Qubit(id=q, label=label) for q, label in zip(ids, labels, strict=True)]
        name = Path(sweep.name).stem.encode(errors="replace").decode() or "sweep"
        device = Device(name=name, qubits=tuple(sorted(qubits, key=lambda q: q.id)))
    if absent := [q for q in ids if q not in device.by_id]:
        raise InputError(
            f"{sweep.name}: {device.name} has no {some_qubits(absent)}. Give the device's id of "
            "each column, from left to right, with --qubits."
        )
    return ids, device, notes
