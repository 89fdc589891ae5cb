"""The shots of one sequence, with the first fits that every design starts from."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from ghzsense.fitting.coherence import Coherences, measure_coherences
from ghzsense.fitting.lifetime import fit_lifetimes
from ghzsense.fitting.points import Points, fit_detunings, lone_points
from ghzsense.fitting.singles import Readings, read_singles
from ghzsense.model.batch import Counts, Job, add_up
from ghzsense.model.estimate import Curve, Detuning
from ghzsense.model.plan import Plan


@dataclass(frozen=True, eq=False)
class Observed:
    """A plan with one sequence, and the jobs that hold its circuits.

    `forced` lists pairs, by their place in np.triu_indices, whose values a fit must give even if
    they are not significant. A design that measures every pair can ignore it.
    """

    plan: Plan
    jobs: tuple[Job, ...]  # whole, so that the time of each shot can be worked out
    whole_plan: Plan  # with all sequences, for the same reason
    forced: tuple[int, ...] = ()

    @cached_property
    def counts(self) -> dict[str, Counts]:
        """This sequence's circuits over all jobs, in the plan's order."""
        added = add_up(job.only(self.plan.probes).results for job in self.jobs)
        return {c: added[c] for c in self.plan.probes if c in added and added[c].shots}

    @cached_property
    def coherences(self) -> Coherences:
        """The coherence of each state at each wait."""
        return measure_coherences(self.plan, self.counts)

    @cached_property
    def singles(self) -> Readings:
        """The circuits that hold only one-qubit blocks."""
        return read_singles(self.plan, self.jobs)

    @cached_property
    def _points(self) -> Points:
        own_axes = any(probe.axes for probe in self.plan.probes.values())
        return lone_points(self.plan, self.coherences, self.singles if own_axes else None)

    @cached_property
    def _lifetimes(self) -> tuple[dict[int, Curve], bool | None]:
        return fit_lifetimes(self._points)

    @cached_property
    def detunings(self) -> tuple[Detuning, ...]:
        """Each qubit's detuning with its neighbours at rest, where the sequence shows it."""
        return () if self.plan.pulse_sequence.refocuses else fit_detunings(self._points)

    @property
    def curves(self) -> dict[int, Curve]:
        """The decay of each qubit that was probed alone."""
        return self._lifetimes[0]

    @property
    def exponential(self) -> bool | None:
        """Whether all those decays look exponential, or None if the data cannot tell."""
        return self._lifetimes[1]


def observe(
    plan: Plan, jobs: Iterable[Job], sequence: str, *, confirming: bool = False
) -> Observed:
    """One sequence's part of a run: that of the confirming rounds, or of all others."""
    return Observed(plan.only(sequence, confirming=confirming), tuple(jobs), plan)
