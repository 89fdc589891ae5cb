"""How a plan falls into jobs, and when each of their shots runs."""

from collections.abc import Mapping, Sequence
from itertools import accumulate

import numpy as np

from ghzsense.model.batch import Order
from ghzsense.model.device import Device
from ghzsense.model.plan import Plan, Probe

# IBM stops a job after three hours on the chip, and our estimate of its time is rough.
LONGEST_JOB_S = 2.4 * 3600


# As the vendors document it. Google's and Rigetti's machines take each circuit as a program.
_HABITS: dict[str, Order] = {
    "ibm": "interleaved",
    "iqm": "interleaved",
    "google": "sequential",
    "rigetti": "sequential",
}


def usual_order(device: Device) -> Order | None:
    """How the chip's vendor runs a job, if that is known."""
    return _HABITS.get(device.vendor)


def default_order(device: Device) -> Order:
    """The order to plan for and to simulate."""
    return usual_order(device) or "sequential"


def shot_us(plan: Plan, probe: Probe) -> float:
    """The time from one shot's start to the next: the repetition delay and the circuit."""
    return plan.device.timing.shot_us(
        probe.wait_us, probe.pulses, plan.settings[probe.setting].depth
    )


def cut_jobs(device: Device, shots: int, shot_times_us: Sequence[float]) -> tuple[int, ...]:
    """The number of circuits in each of a new round's jobs: as few and as equal as may be."""
    count, limits = len(shot_times_us), device.limits
    most = min(count, limits.circuits_per_job or count, (limits.shots_per_job or 10**18) // shots)
    ends_s = np.concatenate([[0], np.cumsum(shot_times_us)]) * shots / 1e6
    for jobs in range(-(-count // max(most, 1)), count + 1):
        cuts = np.arange(jobs + 1) * count // jobs
        if np.diff(ends_s[cuts]).max() <= LONGEST_JOB_S:
            break
    return tuple(np.diff(cuts).tolist())


def split_jobs(plan: Plan) -> dict[str, tuple[str, ...]]:
    """Circuit ids by job name, in submission order. No job spans two rounds."""
    jobs = {}
    for number, round_ in enumerate(plan.rounds, start=1):
        ids, sizes = tuple(probe.id for probe in round_.probes), round_.jobs or [len(round_.probes)]
        for part, (size, end) in enumerate(zip(sizes, accumulate(sizes), strict=True), start=1):
            jobs[f"round{number}-job{part}"] = ids[end - size : end]
    return jobs


def overlong_jobs(plan: Plan, jobs: Mapping[str, Sequence[str]]) -> list[str]:
    """The names of the jobs that outlast `LONGEST_JOB_S`, as those of an old plan may."""
    return [
        name
        for name, ids in jobs.items()
        if sum(plan.shots[c] * shot_us(plan, plan.probes[c]) for c in ids) > 1e6 * LONGEST_JOB_S
    ]


def nominal_clock(
    plan: Plan, shots: dict[str, int], order: Order
) -> dict[str, tuple[float, float]]:
    """For each circuit of a job with these shots, the time of its first shot and between shots.

    Times are in seconds from the job's start, and the circuits run in the plan's order.
    """
    ids = sorted(shots, key=plan.position.__getitem__)
    each_s = np.array([shot_us(plan, plan.probes[circuit]) for circuit in ids]) / 1e6
    if order == "interleaved":
        spans_s, steps_s = each_s, np.full(len(ids), each_s.sum())
    else:
        spans_s, steps_s = each_s * [shots[circuit] for circuit in ids], each_s
    starts_s = np.cumsum(spans_s) - spans_s
    return dict(zip(ids, zip(starts_s.tolist(), steps_s.tolist(), strict=True), strict=True))
