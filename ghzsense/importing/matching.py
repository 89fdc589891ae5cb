"""Which circuit each reading belongs to."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

from ghzsense.errors import InputError
from ghzsense.importing.reading import Reading
from ghzsense.model.jobs import split_jobs
from ghzsense.model.plan import Plan
from ghzsense.wording import plural, some

_JOB_IN_NAME = re.compile("(?<![a-z0-9])round[0-9]+[-_]job[0-9]+", re.IGNORECASE)
BY_ID = 'Save each result under its circuit\'s id, as {"ID": counts} or in a file ID.json'


class UnmatchedError(InputError):
    """Results without ids are too few or too many for any list of the plan's circuits."""


def job_circuits(plan: Plan, job: str) -> tuple[str, ...]:
    """The circuits of a job, or of a whole round."""
    jobs = split_jobs(plan) | _rounds(plan)
    if job not in jobs:
        raise InputError(f"This plan has no job {job!r}. Choose from {some(list(jobs))}.")
    return jobs[job]


def _rounds(plan: Plan) -> dict[str, tuple[str, ...]]:
    return {f"round{i}": tuple(p.id for p in r.probes) for i, r in enumerate(plan.rounds, 1)}


def name_by_file(readings: list[Reading]) -> list[Reading]:
    """Give a file's only result the id in the file's name, or else its folder's."""
    if len(readings) != 1 or readings[0].place.circuit:
        return readings
    place = readings[0].place
    return [replace(readings[0], place=place.named(place.in_file_name))]


def candidates(
    plan: Plan, name: str, readings: list[Reading], job: str | None
) -> dict[str, list[Reading]]:
    """Each way to name all the readings: by their own ids (under ""), or by position in a job."""
    unnamed = [reading for reading in readings if not reading.place.circuit]
    for reading in readings:
        reading.place.check_plan()
    if not unnamed:
        return {"": readings}
    if len(unnamed) < len(readings):
        raise unnamed[0].place.error(f"names no circuit, though other entries do. {BY_ID}.")
    readings = _in_order(readings)
    in_name = _JOB_IN_NAME.findall(PurePath(name).name)
    if job is None and in_name and "missing" not in PurePath(name).name.lower():
        job = in_name[-1].lower().replace("_", "-")
        job = job if job in split_jobs(plan) else None
    lists = {job: job_circuits(plan, job)} if job else _rounds(plan)
    if not job and len(lists) > 1:
        lists["the whole plan"] = tuple(plan.probes)
    fitting = {
        label: [replace(r, place=r.place.named(c)) for r, c in zip(readings, ids, strict=True)]
        for label, ids in lists.items()
        if len(ids) == len(readings)
    }
    if not fitting:
        sizes = ", ".join(f"{label} has {len(ids):,}" for label, ids in lists.items())
        jobs = [label for label, ids in split_jobs(plan).items() if len(ids) == len(readings)]
        hint = f", or name the job with --job ({some(jobs)})" if jobs else ""
        raise UnmatchedError(
            f"{name}: holds {plural(len(readings), 'result')} without circuit ids, and {sizes} "
            f"circuits. {BY_ID}{hint}."
        )
    return fitting


def _in_order(readings: list[Reading]) -> list[Reading]:
    """Lists keep their order. Keys and file names give one only by counting up from 0 or 1."""
    paths = [(PurePath(r.place.source.name).name, *r.place.trail) for r in readings]
    labels = ["/".join(step for step in path if isinstance(step, str)) for path in paths]
    distinct = list(dict.fromkeys(labels))
    if len(distinct) == 1 and len({id(r.place.source) for r in readings}) == 1:
        return readings
    numbers = _counted(distinct)
    if numbers is None or (len(distinct) == 1 < len(readings)):
        raise readings[-1].place.error(
            f"names no circuit of this plan, and its label gives no position. {BY_ID}."
        )
    rank = dict(zip(distinct, numbers, strict=True))
    return [readings[i] for i in sorted(range(len(readings)), key=lambda i: rank[labels[i]])]


def _counted(labels: Sequence[str]) -> list[int] | None:
    """The one number in which the labels differ, if it leaves no gap."""
    parts = [re.split("([0-9]{1,18})", label) for label in labels]
    if len({len(part) for part in parts}) > 1:
        return None
    varying = [(i, c) for i, c in enumerate(zip(*parts, strict=True)) if len(set(c)) > 1]
    if len(varying) != 1 or varying[0][0] % 2 == 0:
        return None
    numbers = [int(text) for text in varying[0][1]]
    first = min(numbers)
    return (
        numbers if first <= 1 and sorted(numbers) == [*range(first, first + len(numbers))] else None
    )
