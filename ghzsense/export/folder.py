"""A folder of circuit files, with the manifest that says how to submit them."""

import hashlib
import os
import sys
from collections.abc import Callable, Collection, Iterator
from itertools import chain, count
from pathlib import Path
from typing import Any

from ghzsense.arguments import check_workers
from ghzsense.errors import InputError
from ghzsense.export.cirq_format import to_cirq_json
from ghzsense.export.common import find_probe
from ghzsense.export.csv_format import table_version, to_table
from ghzsense.export.qasm import to_qasm
from ghzsense.export.quil import to_quil
from ghzsense.export.routes import advice, check_route
from ghzsense.files import dump_json
from ghzsense.model.jobs import split_jobs
from ghzsense.model.plan import Plan, Setting
from ghzsense.progress import track

# Few enough for a worker's answer to stay small, and enough to outweigh sending it the chip.
_CIRCUITS_PER_TASK = 25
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


def choose_jobs(plan: Plan, only: Collection[str] | None) -> Jobs:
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
    """Write the file, setting aside another version: it may hold the user's edits.

    It appears whole or not at all. Since it can be written again, nothing waits for the disk.
    """
    data, draft = text.encode(), path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        if path.is_file() and path.read_bytes() == data:
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(data)
            if path.exists():
                backups = (path.with_name(f"{path.name}.{n}.bak") for n in count(1))
                path.rename(next(backup for backup in backups if not backup.exists()))
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Check the folder and the free space."
        ) from None


def _part(plan: Plan, ids: list[str]) -> Plan:
    """As much of the plan as a worker needs for these circuits."""
    used, unused = {plan.probes[circuit].setting for circuit in ids}, Setting()
    settings = tuple(s if i in used else unused for i, s in enumerate(plan.settings))
    rounds = tuple(
        r.model_copy(update={"probes": tuple(plan.probes[c] for c in ids if plan.round_of[c] == i)})
        for i, r in enumerate(plan.rounds)
    )
    return plan.model_copy(update={"settings": settings, "rounds": rounds})


def _all_texts(writer: Callable[[Plan, str], str], plan: Plan) -> list[str]:
    return [writer(plan, circuit) for circuit in plan.probes]


def _texts(
    writer: Callable[[Plan, str], str], plan: Plan, ids: list[str], workers: int | None
) -> Iterator[str]:
    """The circuits in order. Workers send text back, since they may not see this disk."""
    # Unless joblib is loaded, no `parallel_config` can be asking for workers.
    if workers is not None or "joblib" in sys.modules:
        import joblib

        if joblib.effective_n_jobs(workers) > 1:
            starts = range(0, len(ids), _CIRCUITS_PER_TASK)
            parts = (_part(plan, ids[at : at + _CIRCUITS_PER_TASK]) for at in starts)
            tasks = (joblib.delayed(_all_texts)(writer, part) for part in parts)
            return chain.from_iterable(joblib.Parallel(workers, return_as="generator")(tasks))
    return (writer(plan, circuit) for circuit in ids)


def _manifest(plan: Plan, format: str, jobs: Jobs, files: dict[str, str]) -> dict[str, Any]:
    partial = len(files) < len(plan.probes)
    names = {
        str(q.qasm_index): q.label or str(q.id)
        for q in plan.device.qubits
        if q.qasm_index is not None
    }
    return {
        "format_version": table_version(plan) if format == "csv" else 1,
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
    plan: Plan,
    folder: str | Path,
    format: str | None = None,
    only: Collection[str] | None = None,
    *,
    jobs: int | None = None,
) -> Path:
    """Write the plan's circuits and their manifest into a folder.

    Args:
        plan: The plan.
        folder: Created if need be. Nothing in it is lost: a file that would be replaced by
            different content is first renamed to NAME.1.bak.
        format: "qasm3", "cirq", "quil" or "csv". By default, the one that the chip's vendor takes.
        only: The ids of the circuits to export. By default, all.
        jobs: The number of joblib workers, or -1 for one on each core. The files do not depend on
            it. By default one, unless a `joblib.parallel_config` says otherwise.

    Returns:
        The path of `manifest.json`.

    Raises:
        InputError: If the format would not bring the waits to the chip, or the folder cannot be
            written.

    >>> import tempfile, ghzsense
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     export_circuits(ghzsense.make_plan("line-2", design="pairs"), folder).name
    'manifest.json'
    """
    format = plan.device.export_format if format is None else format
    check_route(plan.device, format)
    check_workers(jobs)
    folder = Path(folder)
    chosen = choose_jobs(plan, only)
    ids = [find_probe(plan, circuit).id for job in chosen.values() for circuit in job]
    if not ids:
        raise InputError("There are no circuits to export. Name at least one.")
    if format == "csv":
        files = dict.fromkeys(ids, "circuits.csv")
        _write(folder / "circuits.csv", to_table(plan, chosen))
    else:
        suffix, writer = _WRITERS[format]
        files = {circuit: circuit + suffix for circuit in ids}
        texts = _texts(writer, plan, ids, jobs)
        for circuit, text in zip(track(ids, "Exporting"), texts, strict=True):
            _write(folder / files[circuit], text)
    # Last, so that a manifest never names a file that is not there.
    _write(folder / "manifest.json", dump_json(_manifest(plan, format, chosen, files)))
    return folder / "manifest.json"
