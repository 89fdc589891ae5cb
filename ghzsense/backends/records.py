"""RUN/jobs, which holds one record for each job that was sent, and RUN/downloads."""

import re
import uuid
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from ghzsense.errors import InputError
from ghzsense.files import Record, check_version, dump_json, read_json, validate, write_text
from ghzsense.model.jobs import split_jobs
from ghzsense.model.plan import Plan

FORMAT_VERSION = 1

_Name = Annotated[str, Field(pattern=r"^[a-z0-9_-]+$")]


class Submission(Record):
    """One job. Its record is on disk before it is sent, and its id before anything waits for it."""

    format_version: Literal[1] = 1
    vendor: str | None  # None for a machine whose jobs cannot be fetched later
    backend: str
    simulator: bool = False
    job: _Name  # the plan's job that these circuits belong to
    # Our own name for it, short enough for IBM's tags and Google's ids.
    tag: _Name = Field(default_factory=lambda: f"ghzsense-{uuid.uuid4().hex[:14]}")
    sent: str = Field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    id: str | None = None  # the vendor's
    outcome: Literal["stored", "failed"] | None = None
    reason: str | None = None  # why it failed
    span_s: tuple[float, float] | None = None  # when it ran, in seconds since 1970
    details: dict[str, str] = Field(default={})
    circuits: Annotated[tuple[_Name, ...], Field(min_length=1)]

    @field_validator("id")
    @classmethod
    def _as_typed(cls, given: str | None) -> str | None:
        return (given or "").strip() or None

    def path(self, run: Path) -> Path:
        """Where the record is kept."""
        return run / "jobs" / f"{self.job}-{self.tag}.json"

    def download(self, run: Path, circuit: str | None = None) -> Path:
        """Where its result is kept as it came, or that of one circuit if they come singly."""
        chip = self.backend.split("/")[:2][-1]  # of Google's PROJECT/PROCESSOR/CONFIG
        folder = re.sub(r"[^A-Za-z0-9_-]", "_", chip)[:100] or "backend"
        return run / "downloads" / folder / f"{circuit or self.job}-{self.tag}.json"

    def downloads(self, run: Path) -> list[Path]:
        """The results that are on disk."""
        paths = (self.download(run, circuit) for circuit in (None, *self.circuits))
        return [path for path in paths if path.is_file()]

    def save(self, run: Path, **changes: Any) -> "Submission":
        """Write the record with these changes, and return it."""
        record = self.model_copy(update=changes)
        keep(record.path(run), dump_json(record.model_dump(mode="json")))
        return record


def keep(path: Path, text: str) -> None:
    """Write a file that outlasts a crash, into a folder that may be new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, text)


def _adopt_released(run: Path, plan: Plan) -> None:
    """The first release's example script noted each IBM job's id in RUN/submitted."""
    for note in run.glob("submitted/ibm_*/*.txt"):
        job = re.sub("[^a-z0-9-]", "", note.stem)
        record = Submission(
            vendor="ibm",
            backend=note.parent.name,
            job=job,
            tag="script",
            id=note.read_text(encoding="utf-8-sig", errors="replace"),
            # What a job that was cut short held is unknown, so nothing is sent until it is back.
            circuits=split_jobs(plan).get(job, tuple(plan.probes)),
        )
        if not record.path(run).exists():
            record.save(run)
        note.rename(note.with_suffix(".moved"))


def read_submissions(run: Path, plan: Plan) -> list[Submission]:
    """Every record, in the plan's order. Call it as the `sole_sender`."""
    _adopt_released(run, plan)
    records = []
    for path in run.glob("jobs/[!.]*.json"):
        data = read_json(path)
        check_version(data, str(path), FORMAT_VERSION)
        remedy = "Mend it, or delete it if its job is to be sent and paid for anew."
        record = validate(Submission, data, str(path), remedy)
        if path == record.path(run):
            records.append(record)
        elif not record.path(run).exists():  # or else this is a backup of it
            raise InputError(
                f"{path}: is a job's record under another name. Rename it to "
                f"{record.path(run).name}, or delete it if its job is to be paid for anew."
            )
    return sorted(records, key=lambda r: plan.position.get(r.circuits[0], 0))
