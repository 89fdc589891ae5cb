"""Fetching the jobs that have finished, and storing their shots exactly once."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.backends.base import Cloud, JobFailed
from ghzsense.backends.records import Submission, keep, read_submissions
from ghzsense.errors import InputError
from ghzsense.importing.api import read_results
from ghzsense.importing.reading import SIMULATOR
from ghzsense.model.batch import DOUBT, Batch, Job
from ghzsense.model.jobs import default_order, nominal_clock
from ghzsense.model.plan import Plan
from ghzsense.progress import track, working
from ghzsense.storage.batches import Added, add_batch, list_batches
from ghzsense.storage.replacing import sole_sender
from ghzsense.storage.run import COUNTS_FOLDER
from ghzsense.wording import some

Connect = Callable[[str, str], Cloud]  # from a vendor and a backend's name

IS_A_SIMULATOR = "is a simulator, so these shots were not measured on a chip."
_FIRST_POLL_S, _LAST_POLL_S = 0.5, 60.0


@dataclass
class Collected:
    """What came of asking after a run's jobs."""

    added: list[Added] = field(default_factory=list)
    waiting: list[Submission] = field(default_factory=list)
    failed: list[Submission] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # each with its remedy


def brief(error: BaseException) -> str:
    """An SDK's error on one line."""
    return " ".join(str(error).split()).strip("'\"")[:300].rstrip(".") or type(error).__name__


def _times_s(plan: Plan, job: Job, record: Submission) -> dict[str, Floats]:
    """A vendor's span includes loading, so the shots keep their nominal pace about its middle."""
    shots = {c: job.results[c].shots for c in record.circuits if c in job.results}
    shots = {c: count for c, count in shots.items() if job.results[c].ordered}
    if record.span_s is None or not shots:
        return {}
    clock = nominal_clock(plan, shots, job.order or default_order(plan.device))
    ends_s = {c: start + step * np.array([0, shots[c]]) for c, (start, step) in clock.items()}
    length_s = max(ends[1] for ends in ends_s.values())
    scale = min(1.0, (record.span_s[1] - record.span_s[0]) / length_s)
    start_s = (sum(record.span_s) - scale * length_s) / 2
    rows = {c: np.column_stack([[0, shots[c]], start_s + scale * ends_s[c]]) for c in shots}
    return rows if scale > 0 else {}


def _read(run: Path, plan: Plan, records: Sequence[Submission], origin: str) -> Batch | None:
    first, paths = records[0], [path for record in records for path in record.downloads(run)]
    if not paths:
        return None
    try:
        read = read_results(plan, *paths)
    except InputError as error:
        raise InputError(
            f"{error} The result is kept. To run the job anew, delete "
            f"{some([str(record.path(run)) for record in records])}."
        ) from None
    for record in records:
        if record.downloads(run) and read.counts.keys().isdisjoint(record.circuits):
            record.download(run).unlink(missing_ok=True)  # the vendor still has it
            raise InputError(
                f"{record.path(run)}: the job {record.id} holds other circuits than this record's. "
                'Correct its "id".'
            )
    singly = len(first.circuits) == 1 or paths[0] != first.download(run)
    jobs = []
    for job in read.jobs:
        job = replace(job, name=first.id or first.tag, order="sequential" if singly else job.order)
        times_s = {c: rows for r in records for c, rows in _times_s(plan, job, r).items()}
        jobs.append(replace(job, times_s=job.times_s or times_s))
    notes = [note for note in read.notes if SIMULATOR not in note]
    notes += [f"{DOUBT}{first.backend} {IS_A_SIMULATOR}"] * first.simulator
    return Batch.from_jobs(jobs, origin, notes=tuple(notes))


def store(run: Path, plan: Plan, records: Sequence[Submission]) -> Added | None:
    """Add what these parts of one job have downloaded as one batch, and close their records.

    The batch is named after the first record, which closes last. So after a kill in between, the
    next call knows that the shots are stored already.
    """
    first, added = records[0], None
    origin = f"{first.backend}, {first.job}, {first.id or first.tag}"
    known = any(batch.origin == origin for batch in list_batches(run / COUNTS_FOLDER))
    if not known and (batch := _read(run, plan, records, origin)):
        added = add_batch(run / COUNTS_FOLDER, plan, batch)
    for record in reversed(records):
        if record.vendor is None:
            record.path(run).unlink()
        else:
            record.save(run, outcome="stored")
    return added


def _identify(run: Path, record: Submission, cloud: Cloud) -> Submission | None:
    """A record without an id was cut off while it was sent. None if its job never arrived."""
    if not (cloud.searchable and record.tag.startswith("ghzsense")):
        raise InputError(
            f"{record.job} was cut off while it was being sent to {record.backend}, and may have "
            f"arrived. Look among your jobs there, from {record.sent}. If it did, write its id "
            f'into {record.path(run)}, as "id": "...". If not, delete that file.'
        )
    found = cloud.find(record.tag)
    if found is None:
        record.path(run).unlink()
        return None
    return record.save(run, id=found)


def _download(
    run: Path, records: list[Submission], connect: Connect, news: Collected
) -> list[Submission]:
    """Fetch the parts of one job, and return those that are on disk once none is still due."""
    done, due = [], False
    for record in track(records, "Collecting"):
        if record.vendor is None or record.downloads(run):
            done.append(record)
            continue
        cloud = connect(record.vendor, record.backend)
        if record.id is None:
            if (identified := _identify(run, record, cloud)) is None:
                continue
            record = identified
        try:
            # The parts run in order, so there is no need to ask after those behind a waiting one.
            download = None if due else cloud.fetch(record)
        except JobFailed as failure:
            news.failed.append(record.save(run, outcome="failed", reason=brief(failure)))
            continue
        if download is None:
            due = True
            news.waiting.append(record)
            continue
        done.append(record.save(run, span_s=download.span_s) if download.span_s else record)
        keep(record.download(run), download.text)
    return [] if due else done


def collect_once(run: Path, plan: Plan, connect: Connect) -> Collected:
    """Store every job that has finished. Call it as the `sole_sender`."""
    jobs = defaultdict(list)
    for record in read_submissions(run, plan):
        if record.outcome is None:
            jobs[record.vendor, record.backend, record.job].append(record)
    news = Collected()
    for (_, backend, job), records in jobs.items():
        try:
            done = _download(run, records, connect, news)
            if done and (added := store(run, plan, done)):
                news.added.append(added)
        except InputError as error:
            news.problems.append(str(error))
        except Exception as error:  # whatever an SDK raises, the other jobs are still fetched
            news.problems.append(
                f"{job} could not be fetched from {backend} ({brief(error)}). Try again later. If "
                f"the vendor has lost it, delete {some([str(r.path(run)) for r in records])} to "
                "send it anew."
            )
    return news


def collect(run: Path, plan: Plan, connect: Connect, *, wait: bool = False) -> Collected:
    """Store every job that has finished. With `wait`, go on until none is queued or running."""
    news, pause_s = Collected(), _FIRST_POLL_S
    while True:
        with sole_sender(run):
            last = collect_once(run, plan, connect)
        news = replace(last, added=news.added + last.added, failed=news.failed + last.failed)
        if not (wait and last.waiting) or last.problems:
            return news
        with working(f"Waiting for {last.waiting[0].backend}"):
            time.sleep(pause_s)
        pause_s = min(2 * pause_s, _LAST_POLL_S)
