"""From the batches of a run to its circuits: each shot once, checked, and with its time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from ghzsense.errors import InputError
from ghzsense.model.batch import Batch, check_one_kind
from ghzsense.model.caveat import Caveat, caveat
from ghzsense.model.plan import Plan
from ghzsense.progress import track
from ghzsense.reading import copies
from ghzsense.reading.clock import has_times, stated_order, timed_circuits
from ghzsense.reading.interleaving import checked_orders
from ghzsense.reading.shots import CircuitShots
from ghzsense.reading.soundness import mended_shots, random_shots, without_frozen
from ghzsense.reading.stretches import Stretch, cut_round


@dataclass(frozen=True, eq=False)
class RunShots:
    """All shots of a run.

    Attributes:
        circuits: Job by job, and within a job in the plan's order.
        batch_of: The batch that each job belongs to.
        started_s: When the first shot ran, in seconds since 1970, if the first job says.
        caveats: What was wrong with the shots, and `order_caveats` with their stated order.
        order_notes: What was taken for their order and their times, where the source did not say.
    """

    plan: Plan
    batches: tuple[Batch, ...]
    circuits: tuple[CircuitShots, ...]
    batch_of: tuple[int, ...]
    started_s: float | None
    caveats: tuple[Caveat, ...]
    order_caveats: tuple[Caveat, ...]
    order_notes: tuple[Caveat, ...]

    def stretches(self, sequence: str) -> list[Stretch]:
        """One sequence's circuits for dephasing, without those of confirming rounds."""
        return self.cut(self.plan.only(sequence), self.circuits)

    def cut(self, plan: Plan, circuits: Iterable[CircuitShots]) -> list[Stretch]:
        """The stretches of those circuits that a part of the plan holds."""
        rounds: dict[int, list[CircuitShots]] = {}
        for each in circuits:
            if each.probe.id in plan.probes:
                rounds.setdefault(plan.round_of[each.probe.id], []).append(each)
        return [s for n in sorted(rounds) for s in cut_round(plan, n, rounds[n], self.batch_of)]


def read_run(plan: Plan, batches: Batch | Iterable[Batch]) -> RunShots:
    """Read the shots that an analysis is given.

    Raises:
        InputError: If there are none, or they are of another plan.
    """
    if not isinstance(plan, Plan):
        raise InputError("Expected a plan first. For a folder, write analyze(*load_run(folder)).")
    listed = list(batches) if isinstance(batches, Iterable) else [batches]
    if not all(isinstance(batch, Batch) for batch in listed):
        raise InputError("Expected counts from read_results or simulate, or a list of such.")
    check_one_kind(listed)
    jobs = [job for batch in listed for job in batch.jobs]
    batch_of = tuple(number for number, batch in enumerate(listed) for _ in batch.jobs)
    if len(jobs) > 1:
        jobs = copies.drop_copies(jobs)[0]
    if foreign := [c for job in jobs for c in job.results if c not in plan.probes]:
        raise InputError(f"Circuit {foreign[0]} is from another plan. Use the plan that made it.")
    jobs = [job.only({c for c, counts in job.results.items() if counts.shots}) for job in jobs]
    if not any(job.results for job in jobs):
        raise InputError("There are no counts to analyse. Import results or simulate first.")
    caveats, ran = [], [{c: counts.shots for c, counts in job.results.items()} for job in jobs]
    for group in track(copies.runs([(j.name, j.results.keys()) for j in jobs]), "Checking shots"):
        results = {c: counts for index in group for c, counts in jobs[index].results.items()}
        source = jobs[group[0]].name or listed[batch_of[group[0]]].origin
        results, frozen = without_frozen(plan, results, source)
        results, faults = mended_shots(results, source)
        caveats += frozen + faults + random_shots(plan, results, source)
        for index in group:
            job = jobs[index].only(results)
            jobs[index] = replace(
                job, results={circuit: results[circuit] for circuit in job.results}
            )
    starts_s = [float(times[0, 1]) for job in jobs for times in job.times_s.values()]
    started_s = min(starts_s) if next(job for job in jobs if job.results).times_s else None
    stated = [stated_order(plan, job) for job in jobs]
    circuits = tuple(timed_circuits(plan, jobs, stated, ran))
    checked, doubts = checked_orders(plan, circuits, batch_of)
    if (orders := [checked.get(job, order) for job, order in enumerate(stated)]) != stated:
        circuits = tuple(timed_circuits(plan, jobs, orders, ran))
    shown = {order for job, order in checked.items() if order and not stated[job]}
    notes = [caveat("order_from_shots", orders=shown)] * bool(shown)
    # The simulator's shots keep to the nominal times exactly.
    nominal = not (listed[0].simulated or (orders == stated and all(map(has_times, jobs))))
    if nominal and any(checked.values()):
        lacking = not plan.probes.keys() <= {circuit for own in ran for circuit in own}
        notes.append(caveat("nominal_clock", jobs=len(checked), lacking=lacking))
    found = tuple(caveats), tuple(doubts), tuple(notes)
    return RunShots(plan, tuple(listed), circuits, batch_of, started_s, *found)
