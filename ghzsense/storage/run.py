"""The run folder: plan.json, and the batches of counts beside it. Nothing in it is overwritten."""

import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ghzsense.errors import InputError
from ghzsense.files import check_version, dump_json, locked, read_json, validate, write_text
from ghzsense.model.batch import Batch
from ghzsense.model.plan import FORMAT_VERSION, Plan
from ghzsense.storage.batches import add_batches, load_batches
from ghzsense.storage.migrations import migrate_plan

PLAN_FILE = "plan.json"
COUNTS_FOLDER = "counts"
_RESTORE = "Restore it from a copy, or plan again with the same options, seed and release."


def _checksum(data: Any) -> str:
    """Of the content, whatever an editor has done to spacing, order or the spelling of numbers."""
    numbers = json.loads(json.dumps(data), parse_int=float)
    return hashlib.sha256(json.dumps(numbers, sort_keys=True).encode()).hexdigest()[:16]


def write_plan(path: Path, plan: Plan) -> None:
    data = {"format_version": FORMAT_VERSION, **plan.model_dump(mode="json", exclude_defaults=True)}
    write_text(path, dump_json({**data, "checksum": _checksum(data)}))


def _is_whole(plan: Plan) -> bool:
    """Whether everything that the plan refers to exists."""
    blocks = [block for setting in plan.settings for block in setting.blocks]
    probes = [probe for round_ in plan.rounds for probe in round_.probes]
    measured = {q for block in blocks for q in (*block.qubits, block.route.root)}
    measured.update(*(s.ones for s in plan.settings), *(probe.flips for probe in probes))
    return (
        len(plan.column) == len(plan.qubits) > 1
        and measured <= plan.column.keys() <= plan.device.by_id.keys()
        and all(len(block.qubits) == len(block.signs) > 0 for block in blocks)
        and all(
            pair in plan.device.by_pair
            for b in blocks
            for layer in b.route.layers
            for pair in layer
        )
        and len(plan.probes) == len(probes) > 0
        and all(round_.shots > 0 and round_.probes for round_ in plan.rounds)
        and all(0 <= p.setting < len(plan.settings) and p.wait_us >= 0 for p in probes)
        and all(re.fullmatch("[a-z][a-z0-9_]*", circuit) for circuit in plan.probes)
    )


def read_plan(folder: Path) -> Plan:
    """The plan of a run."""
    path = folder / PLAN_FILE
    if not path.is_file():
        cause = f"it holds no {PLAN_FILE}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder}: not a run, as {cause}. Make one with `ghzsense plan`.")
    data = read_json(path)
    check_version(data, str(path), FORMAT_VERSION)
    checksum = data.pop("checksum", None) if isinstance(data, dict) else None
    if checksum is not None and checksum != _checksum(data):
        raise InputError(
            f"{path}: has been changed since it was planned, so it may no longer describe the "
            f'circuits that ran. {_RESTORE} To use it as it is, delete its "checksum".'
        )
    try:
        data = migrate_plan(data)
    except (LookupError, TypeError, ValueError, AttributeError, ZeroDivisionError):
        raise InputError(f"{path}: lacks parts of a plan, or has them wrong. {_RESTORE}") from None
    plan = validate(Plan, data, str(path), _RESTORE)
    if not _is_whole(plan):
        raise InputError(f"{path}: its circuits, settings and qubits do not match. {_RESTORE}")
    return plan


def require_new(folder: Path) -> None:
    """Refuse a folder that holds a run, or what is left of one."""
    if any((folder / name).exists() for name in (PLAN_FILE, "circuits")):
        raise InputError(
            f"{folder}: holds a run already, which is never overwritten. Choose another folder, "
            "or add a round with `ghzsense refine`."
        )


def create_run(folder: Path, plan: Plan) -> None:
    """Start a run in a folder that holds none."""
    with locked(folder):
        require_new(folder)
        write_plan(folder / PLAN_FILE, plan)


def _continues(plan: Plan, earlier: Plan) -> bool:
    return plan.rounds[: len(earlier.rounds)] == earlier.rounds


def save_run(folder: str | Path, plan: Plan, batches: Batch | Iterable[Batch] = ()) -> None:
    """Store a plan and any counts in a run folder, which the commands then open.

    The folder may hold the same plan already, or the one that `refine` grew it from. Counts add
    to those there, and any that are there already count once.

    Args:
        folder: The run's folder, which is made if need be.
        plan: The plan.
        batches: One batch or several, from `read_results`, `execute` or `simulate`.

    Raises:
        InputError: If the folder holds another run or cannot be written, if a batch is from
            another plan, or if simulated and measured shots would be mixed.

    >>> import tempfile
    >>> from ghzsense import load_run, make_plan, simulate
    >>> plan = make_plan("line-3", settings=4, shots=5_000)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_run(folder, plan, simulate(plan))
    ...     len(load_run(folder)[1])
    1
    """
    folder = Path(folder)
    with locked(folder):
        stored = read_plan(folder) if (folder / PLAN_FILE).exists() else None
        if stored is None or not _continues(stored, plan):
            if stored is None or not _continues(plan, stored):
                require_new(folder)
            write_plan(folder / PLAN_FILE, plan)
    if listed := [batches] if isinstance(batches, Batch) else list(batches):
        add_batches(folder / COUNTS_FOLDER, plan, listed)


def load_run(folder: str | Path) -> tuple[Plan, list[Batch]]:
    """Open a run folder of this or any earlier release. Nothing in it is changed.

    Args:
        folder: The run's folder.

    Returns:
        The plan, and the batches that are not withdrawn, oldest first. Shots stay packed.

    Raises:
        InputError: If the folder holds no run, if one of its files was changed after it was
            stored, or if a later release wrote it.

    >>> import tempfile
    >>> from ghzsense import make_plan, save_run
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_run(folder, make_plan("line-3", settings=4, shots=5_000))
    ...     plan, batches = load_run(folder)
    >>> plan.qubits, batches
    ((0, 1, 2), [])
    """
    plan = read_plan(Path(folder))
    return plan, load_batches(Path(folder) / COUNTS_FOLDER, plan)
