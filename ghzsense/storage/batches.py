"""A run's counts folder: one file a batch, added under a lock and never deleted."""

import json
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from ghzsense.errors import InputError
from ghzsense.files import locked
from ghzsense.importing import duplicates
from ghzsense.importing.batchfile import Header, read_batch, read_header, write_batch
from ghzsense.model.batch import Batch, Counts, Job
from ghzsense.model.plan import Plan
from ghzsense.progress import track

_WITHDRAWN = "withdrawn"


@dataclass(frozen=True)
class BatchInfo:
    """A stored batch, without its counts."""

    name: str
    origin: str
    date: str  # when it was stored, in ISO form and UTC
    circuits: int
    shots: int
    simulated: bool
    withdrawn: bool


@dataclass(frozen=True)
class Added:
    """What `add_batch` did."""

    stored: BatchInfo | None  # None if every shot was there already
    notes: tuple[str, ...]  # for the user, the batch's own included


def add_batch(folder: Path, plan: Plan, batch: Batch) -> Added:
    """Store what is new in the batch, wholly or not at all."""
    _check_plan(batch, plan, batch.origin, "Use the plan that its circuits came from.")
    with locked(folder):
        stored = {path: read_header(path) for path in _paths(folder)}
        for path, header in stored.items():
            _check_kind(batch, header, path.stem)
        known = [(path.stem, run) for path, header in stored.items() for run in header.prints]
        runs, repeats = list(batch.parts or [batch.counts]), []
        if len(runs) > 1 and known:  # the sum of these runs may have been imported as one
            (rest,), found = duplicates.drop_copies([batch.counts], known)
            summed = {c for c in batch.counts.keys() - rest if sum(c in run for run in runs) > 1}
            runs = [{c: run[c] for c in run if c not in summed} for run in runs]
            repeats = [{name: same & summed for name, same in found[0].items() if same & summed}]
        kept, found = duplicates.drop_copies(runs, known)
        notes = batch.notes + duplicates.repeat_notes(repeats + found)
        parts = tuple(run for run in kept if run)
        if not parts:
            return Added(None, notes)
        new = Batch.from_jobs(map(Job, parts), batch.origin, batch.truth, notes)
        for path, header in stored.items():
            _check_separate(new, header, path)
        for draft in folder.glob(".batch-*.tmp"):  # left by an import that was killed
            draft.unlink()
        taken = [_number(path) for path in [*stored, *_paths(folder / _WITHDRAWN)]]
        path = folder / f"batch-{max(taken, default=0) + 1:03d}.jsonl"
        date = datetime.now(UTC).isoformat(timespec="seconds")
        return Added(_info(path, write_batch(path, new, plan.qubits, date)), notes)


def load_batches(folder: Path, plan: Plan) -> list[Batch]:
    """Every batch that is not withdrawn, oldest first."""
    batches = []
    owners: dict[str, Path] = {}
    for path in track(_paths(folder), "Loading counts"):
        header, batch = read_batch(path)
        remedy = f"Withdraw it with `ghzsense batches RUN --withdraw {path.stem}`."
        if header.qubits != plan.qubits:
            raise InputError(f"{path}: holds other qubits than this plan's. {remedy}")
        _check_plan(batch, plan, str(path), remedy)
        # Only a file that was copied or moved back by hand can repeat another.
        first = owners.setdefault(json.dumps(header.fingerprints, sort_keys=True), path)
        if first != path:
            raise InputError(f"{path}: holds the same counts as {first.stem}. {remedy}")
        batches.append(batch)
    return batches


def list_batches(folder: Path) -> list[BatchInfo]:
    """Every batch, withdrawn or not, oldest first."""
    paths = sorted([*_paths(folder), *_paths(folder / _WITHDRAWN)], key=_number)
    return [_describe(path, withdrawn=path.parent != folder) for path in paths]


def withdraw_batch(folder: Path, name: str) -> BatchInfo:
    """Move a batch, given by name or number, to the subfolder that analysis ignores."""
    with locked(folder):
        paths = _paths(folder)
        path = next(
            (p for p in paths if name in (p.stem, p.name, p.stem[6:], str(_number(p)))), None
        )
        if path is None:
            names = ", ".join(p.stem for p in paths)
            choice = f"Choose one of {names}." if paths else "This run has none."
            raise InputError(f"{folder}: no batch in use is named {name!r}. {choice}")
        target = folder / _WITHDRAWN / path.name
        if target.exists():
            raise InputError(f"{target}: exists already. Move it elsewhere and try again.")
        target.parent.mkdir(exist_ok=True)
        path.rename(target)
        return _describe(target, withdrawn=True)


def _paths(folder: Path) -> list[Path]:
    found = folder.glob("batch-*.jsonl")
    return sorted((p for p in found if re.fullmatch("batch-[0-9]+", p.stem)), key=_number)


def _number(path: Path) -> int:
    return int(path.stem.removeprefix("batch-"))


def _info(path: Path, header: Header, *, withdrawn: bool = False) -> BatchInfo:
    simulated = header.truth is not None
    return BatchInfo(
        path.stem, header.origin, header.date, header.circuits, header.shots, simulated, withdrawn
    )


def _describe(path: Path, *, withdrawn: bool) -> BatchInfo:
    """A damaged batch too must be listed and withdrawn, since that is its remedy."""
    try:
        return _info(path, read_header(path), withdrawn=withdrawn)
    except InputError:
        return BatchInfo(path.stem, "(unreadable)", "", 0, 0, False, withdrawn)


def _check_plan(batch: Batch, plan: Plan, name: str, remedy: str) -> None:
    for circuit, counts in batch.counts.items():
        if circuit not in plan.probes or counts.width != len(plan.qubits):
            raise InputError(f"{name}: circuit {circuit} is from another plan. {remedy}")


def _check_kind(batch: Batch, header: Header, name: str) -> None:
    remedy = f"Withdraw it with `ghzsense batches RUN --withdraw {name}`, or use a separate run."
    if batch.simulated != (header.truth is not None):
        new, old = ("simulated", "measured") if batch.simulated else ("measured", "simulated")
        raise InputError(
            f"This run holds {old} counts ({name}), which {new} ones cannot join. {remedy}"
        )
    if batch.truth is not None and json.loads(json.dumps(dict(batch.truth))) != header.truth:
        raise InputError(f"This run holds counts simulated with other noise ({name}). {remedy}")


def _check_separate(batch: Batch, header: Header, path: Path) -> None:
    if not any(circuit in batch.counts for run in header.fingerprints for circuit in run):
        return
    old: dict[str, Counts] = dict(read_batch(path)[1].counts)
    if any(duplicates.share_shots(run, old) for run in batch.parts):
        raise InputError(
            f"{batch.origin}: shares shots with {path.stem}, as a sum of jobs or an early download "
            "does, and they would count twice. If it is the fuller of the two, first run "
            f"`ghzsense batches RUN --withdraw {path.stem}`."
        )
