"""Sending what is left of a plan, so that no job is lost and none is paid for twice."""

from collections.abc import Collection
from itertools import accumulate
from pathlib import Path

from ghzsense.backends.base import Backend, Circuits, Cloud, JobFailed, Local
from ghzsense.backends.collect import IS_A_SIMULATOR, brief, store
from ghzsense.backends.records import Submission, keep, read_submissions
from ghzsense.errors import InputError
from ghzsense.importing.reading import SIMULATOR
from ghzsense.model.batch import Batch
from ghzsense.model.jobs import cut_jobs, shot_us, split_jobs
from ghzsense.model.plan import Plan
from ghzsense.progress import track
from ghzsense.storage.batches import Added, list_batches, withdraw_batch
from ghzsense.storage.run import COUNTS_FOLDER, load_run

_APART = "Plan a separate run, or set them aside with `ghzsense batches RUN --withdraw NAME`."
_FAKE = "fake_"  # starts the name of every vendor's fake, and so the origin of its batches


def _from_a_simulator(batch: Batch) -> bool:
    return any(SIMULATOR in note or IS_A_SIMULATOR in note for note in batch.notes)


def _is_chip(backend: Backend) -> bool:
    return isinstance(backend, Cloud) and not backend.simulator


def rehearsals(run: Path, backend: Backend) -> list[str]:
    """The batches from a vendor's fake, which are withdrawn when the run goes to a chip."""
    batches = list_batches(run / COUNTS_FOLDER) if _is_chip(backend) else []
    return [b.name for b in batches if b.origin.startswith(_FAKE) and not b.withdrawn]


def circuits_left(run: Path, backend: Backend, *, strict: bool = False) -> list[str]:
    """The circuits that have no counts and are in no open job. Call it as the `sole_sender`.

    It refuses now what could not be stored or analysed afterwards. If `strict`, counts of unknown
    origin are taken for a chip's, and a simulator's may not join them.
    """
    plan, batches = load_run(run)
    records = [record for record in read_submissions(run, plan) if record.outcome != "failed"]
    chip = _is_chip(backend)
    batches = [batch for batch in batches if not (chip and batch.origin.startswith(_FAKE))]
    if any(batch.simulated or (chip and _from_a_simulator(batch)) for batch in batches):
        raise InputError(
            f"{run}: holds simulated counts, which those of {backend.name} cannot join. {_APART}"
        )
    measured = any(record.vendor and not record.simulator for record in records)
    if backend.simulator and (measured or (strict and not all(map(_from_a_simulator, batches)))):
        raise InputError(
            f"{run}: holds a chip's jobs or counts, which those of the simulator {backend.name} "
            "cannot join. Plan a separate run."
        )
    taken = {circuit for batch in batches for circuit in batch.counts}
    taken.update(*(record.circuits for record in records if record.outcome is None))
    return [circuit for circuit in plan.probes if circuit not in taken]


def jobs_of(plan: Plan, ids: Collection[str]) -> dict[str, tuple[str, ...]]:
    """The plan's jobs, with only these circuits.

    One that the vendor would stop for its length, as an old plan may hold, goes in parts. Results
    that we fetch name their circuits, so nothing depends on the plan's own cut.
    """
    jobs, wanted = {}, set(ids)
    for name, planned in split_jobs(plan).items():
        if job := tuple(filter(wanted.__contains__, planned)):
            times_us = [shot_us(plan, plan.probes[circuit]) for circuit in job]
            sizes = cut_jobs(plan.device, plan.shots[job[0]], times_us)
            for part, (size, end) in enumerate(zip(sizes, accumulate(sizes), strict=True), 1):
                jobs[f"{name}-{part}" if len(sizes) > 1 else name] = job[end - size : end]
    return jobs


def device_time_s(plan: Plan, ids: Collection[str]) -> float:
    """The time that these circuits take on the chip, without the queue."""
    overhead_s = len(jobs_of(plan, ids)) * (plan.device.timing.job_overhead_s or 0.0)
    return overhead_s + sum(plan.shots[c] * shot_us(plan, plan.probes[c]) for c in ids) / 1e6


def with_live_timing(plan: Plan, backend: Backend) -> Plan:
    """The plan with the backend's present repetition delay, which decides how long a job takes."""
    if not (repetition_us := backend.repetition_us()):
        return plan
    timing = plan.device.timing.model_copy(update={"repetition_us": repetition_us})
    return plan.model_copy(update={"device": plan.device.model_copy(update={"timing": timing})})


def _parts(backend: Backend, ids: tuple[str, ...]) -> list[tuple[str, ...]]:
    return [(circuit,) for circuit in ids] if backend.single else [ids]


def _queue(run: Path, plan: Plan, cloud: Cloud, circuits: Circuits) -> None:
    jobs = jobs_of(plan, circuits)
    parts = [(name, part) for name, ids in jobs.items() for part in _parts(cloud, ids)]
    with cloud.sending(len(parts), device_time_s(plan, circuits)):
        for name, ids in track(parts, f"Sending to {cloud.name}"):
            own = {circuit: circuits[circuit] for circuit in ids}
            record = Submission(
                vendor=cloud.vendor,
                backend=cloud.name,
                simulator=cloud.simulator,
                job=name,
                circuits=ids,
                details=cloud.details(own),
            ).save(run)
            try:
                job_id = cloud.send(own, plan.shots[ids[0]], record.tag)
            except JobFailed as refusal:
                record.path(run).unlink()
                raise InputError(f"{cloud.name} refused {name}: {brief(refusal)}.") from None
            record.save(run, id=job_id)


def _run_here(run: Path, plan: Plan, local: Local, circuits: Circuits) -> list[Added]:
    stored = []
    for name, ids in jobs_of(plan, circuits).items():
        record = Submission(
            vendor=None, backend=local.name, simulator=local.simulator, job=name, circuits=ids
        ).save(run)
        try:
            label = f"Running {name} on {local.name}"
            for part in track(_parts(local, ids), label):
                text = local.run({c: circuits[c] for c in part}, plan.shots[part[0]])
                keep(record.download(run, part[0] if local.single else None), text)
        finally:  # what ran before an error or an interruption is kept too
            if added := store(run, plan, [record]):
                stored.append(added)
    return stored


def send(run: Path, plan: Plan, backend: Backend, circuits: Circuits) -> list[Added]:
    """Queue the circuits, or run and store them job by job. Call it as the `sole_sender`."""
    if isinstance(backend, Local):
        return _run_here(run, plan, backend, circuits)
    if isinstance(backend, Cloud):
        for name in rehearsals(run, backend):
            withdraw_batch(run / COUNTS_FOLDER, name)
        _queue(run, with_live_timing(plan, backend), backend, circuits)
    return []
