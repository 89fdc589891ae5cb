"""Collecting the jobs of the batches that an analysis is given."""

from collections.abc import Iterable

from ghzsense.errors import InputError
from ghzsense.model.batch import Batch, Job, check_one_kind
from ghzsense.model.plan import Plan
from ghzsense.reading.copies import drop_copies


def gather(
    plan: Plan, batches: Batch | Iterable[Batch]
) -> tuple[list[Batch], list[Job], list[int]]:
    """The batches as a list, all their jobs, and the batch that each is from. Copies count once."""
    if not isinstance(plan, Plan):
        raise InputError("Expected a plan first. For a folder, write analyze(*load_run(folder)).")
    listed = list(batches) if isinstance(batches, Iterable) else [batches]
    if not all(isinstance(batch, Batch) for batch in listed):
        raise InputError("Expected counts from read_results or simulate, or a list of such.")
    check_one_kind(listed)
    jobs = [job for batch in listed for job in batch.jobs]
    if len(listed) > 1:
        jobs = drop_copies(jobs)[0]
    if foreign := [c for job in jobs for c in job.results if c not in plan.probes]:
        raise InputError(f"Circuit {foreign[0]} is from another plan. Use the plan that made it.")
    jobs = [job.only({c for c, counts in job.results.items() if counts.shots}) for job in jobs]
    numbers = [number for number, batch in enumerate(listed) for _ in batch.jobs]
    if not (used := [i for i, job in enumerate(jobs) if job.results]):
        raise InputError("There are no counts to analyse. Import results or simulate first.")
    return listed, [jobs[i] for i in used], [numbers[i] for i in used]
