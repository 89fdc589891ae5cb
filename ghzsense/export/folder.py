"""A folder of circuit files, with the manifest that says how to submit them."""

import hashlib
from collections.abc import Callable, Collection
from itertools import count
from pathlib import Path
from typing import Any

from ghzsense.errors import InputError
from ghzsense.export.cirq_format import to_cirq_json
from ghzsense.export.common import find_probe
from ghzsense.export.csv_format import to_table
from ghzsense.export.qasm import to_qasm
from ghzsense.export.quil import to_quil
from ghzsense.export.routes import advice, check_route
from ghzsense.files import dump_json, write_text
from ghzsense.model.jobs import split_jobs
from ghzsense.model.plan import Plan
from ghzsense.progress import track

FORMAT_VERSION = 1

_WRITERS: dict[str, tuple[str, Callable[[Plan, str], str]]] = {
    "qasm3": (".qasm", to_qasm),
    "cirq": (".json", to_cirq_json),
    "quil": (".quil", to_quil),
}
_KEY_BY_ID = (
    " These are only some of the plan's circuits: save the results under their ids, never as a "
    "bare list."
)

Jobs = dict[str, tuple[str, ...]]


def _choose_jobs(plan: Plan, only: Collection[str] | None) -> Jobs:
    """A job cut short gets a name of its own, as a bare list is matched by its job's name."""
    if only is None:
        return split_jobs(plan)
    wanted = {find_probe(plan, name).id for name in ([only] if isinstance(only, str) else only)}
    jobs = {}
    for name, ids in split_jobs(plan).items():
        kept = tuple(filter(wanted.__contains__, ids))
        if kept == ids:
            jobs[name] = ids
        elif kept:
            jobs[f"missing-{hashlib.sha256(' '.join(kept).encode()).hexdigest()[:8]}"] = kept
    return jobs


def _write(path: Path, text: str) -> None:
    """Write the file, setting aside another version: it may hold the user's edits."""
    try:
        if path.is_file() and path.read_bytes() == text.encode():
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists():
            spares = (path.with_name(f"{path.name}.{n}.bak") for n in count(1))
            path.rename(next(spare for spare in spares if not spare.exists()))
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Check the folder."
        ) from None
    write_text(path, text)


def _manifest(plan: Plan, format: str, jobs: Jobs, files: dict[str, str]) -> dict[str, Any]:
    partial = len(files) < len(plan.probes)
    names = {
        str(q.qasm_index): q.label or str(q.id)
        for q in plan.device.qubits
        if q.qasm_index is not None
    }
    return {
        "format_version": FORMAT_VERSION,
        "format": format,
        "device": plan.device.name,
        "advice": advice(plan.device, format) + (_KEY_BY_ID if partial else ""),
        "partial": partial,
        "qubits": list(plan.qubits),
        **({"qubit_names": names} if names and format == "qasm3" else {}),
        "jobs": [
            {"name": name, "shots": plan.shots[ids[0]], "circuits": list(ids)}
            for name, ids in jobs.items()
        ],
        "circuits": [
            {"id": circuit, "file": files[circuit], "shots": plan.shots[circuit], "job": name}
            for name, ids in jobs.items()
            for circuit in ids
        ],
    }


def export_circuits(
    plan: Plan, folder: str | Path, format: str, only: Collection[str] | None = None
) -> Path:
    """Write the plan's circuits and `manifest.json` into the folder, and return the latter's path.

    Args:
        plan: The plan.
        folder: Created if need be. Nothing in it is lost: a file that would be replaced by
            different content is first renamed to NAME.1.bak.
        format: "qasm3", "cirq", "quil" or "csv".
        only: The ids of the circuits to export. By default, all.
    """
    check_route(plan.device, format)
    folder = Path(folder)
    jobs = _choose_jobs(plan, only)
    ids = [find_probe(plan, circuit).id for job in jobs.values() for circuit in job]
    if not ids:
        raise InputError("There are no circuits to export. Name at least one.")
    if format == "csv":
        files = dict.fromkeys(ids, "circuits.csv")
        _write(folder / "circuits.csv", to_table(plan, jobs))
    else:
        suffix, writer = _WRITERS[format]
        files = {circuit: circuit + suffix for circuit in ids}
        for circuit in track(ids, "Exporting"):
            _write(folder / files[circuit], writer(plan, circuit))
    # Last, so that a manifest never names a file that is not there.
    _write(folder / "manifest.json", dump_json(_manifest(plan, format, jobs, files)))
    return folder / "manifest.json"
