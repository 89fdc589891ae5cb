"""Splitting a plan into jobs that the vendor accepts."""

from ghzsense.planning.plan import Plan


def split_jobs(plan: Plan) -> dict[str, tuple[str, ...]]:
    """Circuit ids by job name, in submission order. No job spans two rounds.

    Results saved as a bare list are matched by these names, so the rule must never change.
    """
    limits = plan.device.limits
    jobs = {}
    for number, round_ in enumerate(plan.rounds, start=1):
        ids = tuple(probe.id for probe in round_.probes)
        size = min(len(ids), limits.circuits_per_job or len(ids))
        if limits.shots_per_job:
            size = max(1, min(size, limits.shots_per_job // round_.shots))
        for part, start in enumerate(range(0, len(ids), size), start=1):
            jobs[f"round{number}-job{part}"] = ids[start : start + size]
    return jobs
