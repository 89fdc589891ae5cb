"""One clock for all shots: when each ran, from the source's times or else from the job's order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ghzsense.arrays import Floats, Ints
from ghzsense.model.batch import Counts, Job, Order
from ghzsense.model.jobs import nominal_clock, usual_order
from ghzsense.model.plan import Plan
from ghzsense.reading.shots import CircuitShots, Shots


def _known_times(job: Job) -> dict[str, Floats]:
    """A circuit whose shots all bear one time says only when its job began."""
    return {
        circuit: times
        for circuit, times in job.times_s.items()
        if circuit in job.results and (np.ptp(times[:, 1]) or job.results[circuit].shots == 1)
    }


def has_times(job: Job) -> bool:
    """Whether the source says when each of the job's circuits ran."""
    return job.results.keys() <= _known_times(job).keys()


def taking_turns(ends_s: Floats) -> Ints:
    """For circuits with these first and last times, a number that those share which overlap."""
    by_start = np.argsort(ends_s[:, 0], kind="stable")
    starts_s, latest_s = ends_s[by_start, 0], np.maximum.accumulate(ends_s[by_start, 1])
    # Stored times may run on to where the next circuit begins, give or take their rounding.
    later = starts_s[1:] > latest_s[:-1] - 0.01 * np.diff(ends_s[by_start[:-1]])[:, 0]
    return np.concatenate([[0], np.cumsum(later)])[np.argsort(by_start)]


def stated_order(plan: Plan, job: Job) -> Order | None:
    """What the job's times, its source or its vendor say of its order, in that precedence."""
    if len(job.results) < 2:
        return "sequential"  # a single circuit has none to take turns with
    if not has_times(job):
        return job.order or usual_order(plan.device)
    groups = taking_turns(np.array([job.times_s[c][[0, -1], 1] for c in job.results]))
    return "interleaved" if 2 * groups.max() < len(groups) else "sequential"


def timed_circuits(
    plan: Plan, jobs: Sequence[Job], orders: Sequence[Order | None], ran: Sequence[dict[str, int]]
) -> Iterator[CircuitShots]:
    """The circuits of jobs that ran in these orders.

    Times that fit the order are kept. Otherwise the circuits' lengths give them, counted from the
    job's start. Unless all jobs have times, each starts as the last ends. `ran` has the shots of
    each job's circuits, with those that were found spoilt, which took their time all the same.
    """
    real, now_s = all(job.times_s or not job.results for job in jobs), 0.0
    for number, (job, order) in enumerate(zip(jobs, orders, strict=True)):
        shots = ran[number] | {circuit: counts.shots for circuit, counts in job.results.items()}
        start_s = min((times[0, 1] for times in job.times_s.values()), default=0.0)
        knots_s = {
            c: np.array([[0, start_s + first_s], [shots[c], start_s + first_s + shots[c] * step_s]])
            for c, (first_s, step_s) in nominal_clock(plan, shots, order or "sequential").items()
        }
        if order == stated_order(plan, job):
            knots_s |= _known_times(job)
        shift_s = 0.0 if real else now_s - start_s
        for circuit, own in knots_s.items():
            moved_s = own + np.array([0, shift_s])
            now_s = max(now_s, moved_s[-1, 1])
            if circuit in job.results:
                yield CircuitShots(
                    plan.probes[circuit], Shots(job.results[circuit]), number, order, moved_s
                )


@dataclass(frozen=True, eq=False)
class Timeline:
    """The shots of some circuits in the order of time, on an even grid of slots.

    Attributes:
        shots: One row for each, and `circuit` the place of its circuit among those given.
        times_s: Counted from the first shot.
        slots: The one nearest to each shot. They stay empty during gaps.
        step_s: The length of a slot.
    """

    shots: Shots
    circuit: Ints
    times_s: Floats
    slots: Ints
    step_s: float

    def parts(self, slots: int) -> list[slice]:
        """The shots in each run of so many slots that holds any."""
        starts = np.flatnonzero(np.diff(self.slots // slots, prepend=-1))
        return [slice(*ends) for ends in pairwise([*starts.tolist(), len(self.slots)])]


def timeline_of(times_s: Sequence[Floats], shots: Sequence[Shots], crowd: int) -> Timeline:
    """The timeline of circuits whose shots ran at these times, with about `crowd` in a slot."""
    every_s = np.concatenate(times_s)
    order = np.argsort(every_s, kind="stable")
    every_s = every_s[order] - every_s.min()
    gaps_s = np.diff(every_s)
    usual_s = gaps_s[gaps_s <= 2 * np.quantile(gaps_s, 0.9)] if len(gaps_s) else gaps_s
    step_s = crowd * float(usual_s.mean()) if usual_s.any() else 1.0
    slots = np.rint(every_s / step_s).astype(np.int64)
    packed = np.concatenate([each.counts.packed for each in shots])[order]
    lost = None
    if any(each.lost is not None for each in shots):
        masks = [0 * each.counts.packed if each.lost is None else each.lost for each in shots]
        lost = np.concatenate(masks)[order]
    circuit = np.repeat(np.arange(len(shots)), [each.count for each in shots])[order]
    joined = Shots(Counts.in_order(shots[0].counts.width, packed), lost)
    return Timeline(joined, circuit, every_s, slots, step_s)
