"""A stretch with the first estimates that all others start from, each made once."""

from dataclasses import dataclass
from functools import cached_property

from ghzsense.estimators.coherence import Coherences, measure_coherences
from ghzsense.estimators.decays.points import Points, fit_detunings, lone_points
from ghzsense.estimators.readout import Readout, calibrate_readout
from ghzsense.estimators.singles import Readings, read_singles
from ghzsense.model.plan import Plan
from ghzsense.reading.stretches import Stretch
from ghzsense.stats.measured import Measured


@dataclass(frozen=True, eq=False)
class Observed:
    """What an estimator is given."""

    stretch: Stretch

    @property
    def plan(self) -> Plan:
        """The plan, with the stretch's sequence alone."""
        return self.stretch.plan

    @cached_property
    def readout(self) -> Readout:
        """How each qubit reads."""
        return calibrate_readout(self.stretch)

    @cached_property
    def coherences(self) -> Coherences:
        """The coherence of each state at each wait."""
        return measure_coherences(self.stretch, self.readout)

    @cached_property
    def singles(self) -> Readings:
        """The circuits that hold only one-qubit blocks."""
        return read_singles(self.stretch, self.readout)

    @cached_property
    def points(self) -> Points:
        """Each qubit's coherence against its wait."""
        own_axes = any(each.probe.axes for each in self.stretch.circuits)
        return lone_points(self.plan, self.coherences, self.singles if own_axes else None)

    @cached_property
    def detunings(self) -> dict[int, Measured]:
        """Each qubit's detuning in rad/µs with its neighbours at rest, if the sequence shows it."""
        return {} if self.plan.pulse_sequence.refocuses else fit_detunings(self.points)
