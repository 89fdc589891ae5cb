"""A run's counts folder: one file a batch, added under a lock and never deleted."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

from ghzsense.errors import InputError
from ghzsense.files import locked
from ghzsense.model.batch import Batch
from ghzsense.model.plan import Plan
from ghzsense.progress import track
from ghzsense.reading import copies
from ghzsense.storage.batchfile import Header, read_batch, read_header, write_batch
from ghzsense.storage.copies import Stored, circuits_in_use, find_new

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


def add_batches(folder: Path, plan: Plan, batches: Sequence[Batch]) -> list[Added]:
    """Store what is new in each batch, wholly or not at all. The headers are read only once."""
    for batch in batches:
        _check_plan(batch, plan, batch.origin, "Use the plan that its circuits came from.")
    added = []
    with locked(folder):
        paths = {path.stem: path for path in _paths(folder)}
        stored = Stored({name: read_header(path) for name, path in paths.items()})
        number = max(map(_number, [*paths.values(), *_paths(folder / _WITHDRAWN)]), default=0)
        for batch in batches:
            truth = batch.truth and json.loads(json.dumps(dict(batch.truth)))
            for name, header in stored.headers.items():
                _check_kind(truth, header, name)
            jobs, replaces, notes = find_new(batch, stored)
            if not jobs:
                added.append(Added(None, notes))
                continue
            new = Batch.from_jobs(jobs, batch.origin, batch.truth, notes)
            for name in stored.of_other_size(new):
                _check_separate(new, paths[name])
            for draft in folder.glob(".batch-*.tmp"):  # left by an import that was killed
                draft.unlink()
            number += 1
            path = folder / f"batch-{number:03d}.npz"
            date = datetime.now(UTC).isoformat(timespec="seconds")
            header = write_batch(path, new, plan.qubits, date, replaces)
            paths[path.stem] = path
            if replaces:
                stored = Stored(stored.headers | {path.stem: header})
            else:
                stored.add(path.stem, header)
            added.append(Added(_info(path, header), notes))
    return added


def add_batch(folder: Path, plan: Plan, batch: Batch) -> Added:
    """`add_batches` for one batch."""
    return add_batches(folder, plan, [batch])[0]


def load_batches(folder: Path, plan: Plan) -> list[Batch]:
    """Every batch that is not withdrawn, oldest first."""
    batches = []
    owners: dict[str, Path] = {}
    loaded = {path: read_batch(path) for path in track(_paths(folder), "Loading shots")}
    headers = {path.stem: header for path, (header, _) in loaded.items()}
    in_use = circuits_in_use(headers)
    for path, (header, batch) in loaded.items():
        remedy = f"Withdraw it with `ghzsense batches RUN --withdraw {path.stem}`."
        if header.qubits != plan.qubits:
            raise InputError(f"{path}: holds other qubits than this plan's. {remedy}")
        _check_plan(batch, plan, str(path), remedy)
        if not any(used := in_use[path.stem]):
            continue
        # Only a file that was copied or moved back by hand can repeat another.
        prints = [{c: entry.fingerprint for c, entry in job.items()} for job in used]
        first = owners.setdefault(json.dumps(prints, sort_keys=True), path)
        if first != path:
            raise InputError(f"{path}: holds the same counts as {first.stem}. {remedy}")
        if header.format_version == 1:  # its jobs were stored as their sum
            used = [{c: entry for job in used for c, entry in job.items()}]
        jobs = [job.only(kept) for job, kept in zip(batch.jobs, used, strict=True) if kept]
        batches.append(Batch.from_jobs(jobs, batch.origin, batch.truth, batch.notes))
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
    found = folder.glob("batch-*")
    named = (p for p in found if re.fullmatch(r"batch-[0-9]+\.(npz|jsonl)", p.name))
    paths = sorted(named, key=_number)
    for first, second in pairwise(paths):  # as when two copies of a run are merged by hand
        if first.stem == second.stem:
            raise InputError(
                f"{second}: has the same number as {first.name}. Move one of them out of the run, "
                "and add it with `ghzsense import`."
            )
    return paths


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
    for circuit, counts in (item for job in batch.jobs for item in job.results.items()):
        if circuit not in plan.probes or counts.width != len(plan.qubits):
            raise InputError(f"{name}: circuit {circuit} is from another plan. {remedy}")


def _check_kind(truth: Mapping[str, Any] | None, header: Header, name: str) -> None:
    remedy = f"Withdraw it with `ghzsense batches RUN --withdraw {name}`, or use a separate run."
    if (truth is None) != (header.truth is None):
        new, old = ("measured", "simulated") if truth is None else ("simulated", "measured")
        raise InputError(
            f"This run holds {old} counts ({name}), which {new} ones cannot join. {remedy}"
        )
    if truth != header.truth:
        raise InputError(f"This run holds counts simulated with other noise ({name}). {remedy}")


def _check_separate(batch: Batch, path: Path) -> None:
    old = read_batch(path)[1].parts
    if any(copies.share_shots(run, other) for run in batch.parts for other in old):
        raise InputError(
            f"{batch.origin}: shares shots with {path.stem}, as a sum of jobs or an early download "
            "does, and they would count twice. If it is the fuller of the two, first run "
            f"`ghzsense batches RUN --withdraw {path.stem}`."
        )
