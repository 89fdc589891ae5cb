"""Whether a run has cost anything yet, and planning again in its folder while it has not."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from filelock import FileLock

from ghzsense.errors import InputError
from ghzsense.files import locked
from ghzsense.model.plan import Plan
from ghzsense.progress import working
from ghzsense.storage.run import COUNTS_FOLDER, PLAN_FILE, require_new, write_plan

_CIRCUITS = "circuits"
# The first release's example scripts noted their jobs in RUN/submitted.
_JOB_FILES = ("jobs/*.json", "downloads/**/*.json", "submitted/**/*.txt")


@contextmanager
def sole_sender(folder: Path) -> Iterator[None]:
    """Keep other commands from sending or collecting the run's jobs. A kill frees the lock."""
    lock = FileLock(folder / ".jobs.lock")
    with working("Waiting for another command that is sending or collecting this run"):
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _spent(folder: Path) -> str | None:
    if any((folder / COUNTS_FOLDER).rglob("batch-*")):
        return "counts"
    return "submitted jobs" if any(any(folder.glob(files)) for files in _JOB_FILES) else None


def require_unused(folder: Path, *, replacing: bool) -> None:
    """Refuse a folder that holds a run, unless `replacing` one without counts or jobs."""
    if spent := _spent(folder):
        if not replacing:
            require_new(folder)
            return
        raise InputError(
            f"{folder}: has {spent}, so it cannot be replaced. Choose another folder, or add a "
            "round with `ghzsense refine`."
        )
    if not replacing and any((folder / name).exists() for name in (PLAN_FILE, _CIRCUITS)):
        raise InputError(
            f"{folder}: holds a run already, which is never overwritten unless you add --replace. "
            "Do that, or choose another folder."
        )


def replace_run(folder: Path, plan: Plan) -> Path | None:
    """Put a new plan in place of one that has no counts and no submitted job.

    Exported circuits may have been submitted by hand, and their results would need the old plan.
    Both then move to a subfolder, which is returned.
    """
    require_unused(folder, replacing=True)
    with locked(folder):  # which makes the folder, or says why it cannot
        pass
    with sole_sender(folder), locked(folder):
        require_unused(folder, replacing=True)
        kept = None
        if (folder / _CIRCUITS).exists():
            kept = next(path for n in count(1) if not (path := folder / f"replaced-{n}").exists())
            kept.mkdir()
            if (folder / PLAN_FILE).exists():
                shutil.copy2(folder / PLAN_FILE, kept)
            (folder / _CIRCUITS).rename(kept / _CIRCUITS)
        write_plan(folder / PLAN_FILE, plan)
    return kept
