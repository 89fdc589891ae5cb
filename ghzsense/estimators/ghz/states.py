"""The decay rates of GHZ states, Γ = 2rᵀVr, at a round's common wait."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ghzsense.arrays import Bools, Floats, Ints
from ghzsense.estimators.coherence import Signals, State
from ghzsense.estimators.decays.qubits import Curves, diagonal_at
from ghzsense.estimators.drift.follow import follow_drift
from ghzsense.estimators.evidence import PairEvidence
from ghzsense.estimators.ghz.rates import DecayData, against_noise
from ghzsense.estimators.observed import Observed
from ghzsense.model.plan import Plan
from ghzsense.stats.correlation import pair_scale
from ghzsense.stats.measured import ZERO, Measured, pool

_VISIBLE = 2.5  # standard errors


@dataclass(frozen=True, eq=False)
class RateEvidence:
    """One stretch's states. They give sums over pairs, which compressed sensing takes apart.

    Attributes:
        decays: A row for each of `states`.
        diagonal: Each c_jj in this stretch, from the qubit's whole decay.
        drift: What drift adds to each pair and to its error, and the pair's scale.
    """

    round: int
    wait_us: float
    states: list[State]
    decays: DecayData
    diagonal: Measured
    drift: PairEvidence


def rate_evidence(observed: Observed, curves: Curves) -> RateEvidence | None:
    """Every state that has shots both at zero wait and at its round's common wait.

    Args:
        observed: One stretch.
        curves: Each qubit's own decay in it.

    Returns:
        The evidence, or None if no entangled state has both.
    """
    plan, number = observed.plan, observed.stretch.round
    if not (wait_us := plan.rounds[number].wait_us):
        return None
    rows = {s: own for s, own in observed.coherences.rows.items() if {0.0, wait_us} <= own.keys()}
    if all(len(state.qubits) == 1 and not state.ones for state in rows):
        return None
    before, after = np.array([(own[0.0], own[wait_us]) for own in rows.values()]).T
    drift, pairs = follow_drift(observed).of_states, math.comb(len(plan.qubits), 2)
    signals, waits_us = drift.signals, np.full(len(rows), wait_us)
    size = signals[after].amplitude()
    entangled = np.array([len(state.qubits) > 1 for state in rows])
    information = np.full(pairs, np.sum((entangled * size.z * wait_us) ** 2) + 1e-12)
    diagonal = diagonal_at(plan.qubits, curves, wait_us)
    scale = pair_scale(diagonal, *np.triu_indices(len(plan.qubits), 1))
    nothing = PairEvidence(wait_us, information, ZERO, scale, 4 * wait_us)
    return RateEvidence(
        number,
        wait_us,
        list(rows),
        DecayData(signals[before], signals[after], waits_us, drift.variance[after]),
        diagonal,
        drift.added_to(nothing, after[entangled] if entangled.any() else after),
    )


def mean_diagonal(evidence: Sequence[RateEvidence]) -> Measured:
    """Each c_jj, with the stretches weighed as the states' rates weigh them."""
    own = Measured.stack(each.diagonal for each in evidence)
    return pool(own, own.known * np.array([each.drift.information[:1] for each in evidence]))


def state_vectors(plan: Plan, states: list[State]) -> tuple[Floats, Floats]:
    """Each state's r, and its spectators in |1⟩."""
    r, ones = np.zeros((2, len(states), len(plan.qubits)))
    for i, state in enumerate(states):
        r[i, [plan.column[q] for q in state.qubits]] = state.signs
        ones[i, [plan.column[q] for q in state.ones]] = 1
    return r, ones


def per_round(columns: Floats, rounds: Ints, first: int) -> Floats:
    """A copy of the columns for each round, `first` first, since a chip changes between rounds."""
    order = [first, *sorted(set(rounds.tolist()) - {first})]
    return np.hstack([columns * (rounds == number)[:, None] for number in order])


@dataclass(frozen=True, eq=False)
class StateTable:
    """One row for each state of each round, whose rate is the mean over its stretches.

    Attributes:
        ones: Marks the spectators that waited in |1⟩.
        decays: Every stretch's measurements, and `state` the row that each belongs to.
        shift_per_us: What its stretch's own T2 adds to each of those, beyond the mean T2.
    """

    r: Floats
    ones: Floats
    round: Ints
    wait_us: Floats
    decays: DecayData
    state: Ints
    shift_per_us: Floats

    @classmethod
    def of(cls, plan: Plan, evidence: Sequence[RateEvidence]) -> "StateTable":
        """The table of these stretches."""
        keys = [(each.round, each.wait_us, state) for each in evidence for state in each.states]
        row = {key: i for i, key in enumerate(dict.fromkeys(keys))}
        rounds, waits_us, states = zip(*row, strict=True)
        r, ones = state_vectors(plan, list(states))
        state = np.array([row[key] for key in keys])
        own = Measured.stack(each.diagonal for each in evidence)
        apart = own.known * (own.value - mean_diagonal(evidence).value)
        apart = np.repeat(apart, [len(each.states) for each in evidence], axis=0)
        decays = [each.decays for each in evidence]
        joined = DecayData(
            _joined([each.reference for each in decays]),
            _joined([each.waited for each in decays]),
            np.array(waits_us)[state],
            np.concatenate([each.drift_variance for each in decays]),
        )
        shift = 2 * (r[state] ** 2 * apart).sum(axis=1)
        return cls(r, ones, np.array(rounds), np.array(waits_us), joined, state, shift)

    def __getitem__(self, rows: Bools) -> "StateTable":
        kept = rows[self.state]
        return StateTable(
            r=self.r[rows],
            ones=self.ones[rows],
            round=self.round[rows],
            wait_us=self.wait_us[rows],
            decays=self.decays[kept],
            state=(np.cumsum(rows) - 1)[self.state[kept]],
            shift_per_us=self.shift_per_us[kept],
        )

    @property
    def single(self) -> Bools:
        """The rows that measure one entry of the diagonal and nothing else."""
        return (np.abs(self.r).sum(axis=1) == 1) & ~self.ones.any(axis=1)

    def _mean(self, sizes: Measured) -> Measured:
        return pool(sizes, self.decays.waited.shots[:, 0], self.state)

    @cached_property
    def sizes(self) -> tuple[Measured, Measured]:
        """Each state's coherence without the wait, and with it."""
        before, after = self.decays.reference.amplitude(), self.decays.waited.amplitude()
        return self._mean(before), self._mean(after)

    @property
    def has_contrast(self) -> Bools:
        """Whether the reference stands clear of zero. If not, the state tells nothing."""
        return np.asarray(self._mean(against_noise(self.decays.reference)).z > _VISIBLE)

    @property
    def has_signal(self) -> Bools:
        """Whether any coherence is left after the wait. If not, the rate has only a bound."""
        return np.asarray(self._mean(against_noise(self.decays.waited)).z > _VISIBLE)

    def rough_rates(self) -> Floats:
        """Rates to start a fit from."""
        return np.asarray(
            self._mean(Measured(self.decays.rough_rates() - self.shift_per_us, 0.0)).value
        )

    def linearise(self, predicted_per_us: Floats) -> Measured:
        """Rates that are unbiased and correctly weighted near the predicted rates."""
        own = self.decays.linearise(predicted_per_us[self.state] + self.shift_per_us)
        return pool(own - Measured(self.shift_per_us, 0.0), groups=self.state)


def _joined(parts: list[Signals]) -> Signals:
    return Signals(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Signals)))
