"""The states that a one-block design compared at a round's common wait."""

from dataclasses import dataclass

import numpy as np

from ghzsense.arrays import Bools, Floats, Ints
from ghzsense.fitting.coherence import Coherences, State
from ghzsense.fitting.drift import Drift
from ghzsense.fitting.rates import DecayData
from ghzsense.model.estimate import Curve
from ghzsense.model.plan import Plan
from ghzsense.model.warning import RunWarning

_SAME_WAIT = 1.25
_SAMPLE_CURVES = 4


@dataclass(frozen=True, eq=False)
class StateTable:
    """One row for each state. `ones` marks the spectators that waited in |1⟩."""

    r: Floats
    ones: Floats
    round: Ints
    decays: DecayData

    def __getitem__(self, rows: Ints | Bools) -> "StateTable":
        return StateTable(self.r[rows], self.ones[rows], self.round[rows], self.decays[rows])

    @property
    def single(self) -> Bools:
        """The rows that measure one entry of the diagonal and nothing else."""
        return (np.abs(self.r).sum(axis=1) == 1) & ~self.ones.any(axis=1)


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


def build_table(plan: Plan, coherences: Coherences, drift: Drift) -> StateTable:
    """Every state that has counts both at zero wait and at its round's common wait."""
    states, before, after, waits_us = [], [], [], []
    for state, rows in coherences.rows.items():
        wait_us = plan.rounds[state.round].wait_us
        if wait_us and 0.0 in rows and wait_us in rows:
            states.append(state)
            before.append(rows[0.0])
            after.append(rows[wait_us])
            waits_us.append(wait_us)
    signals = drift.signals
    return StateTable(
        *state_vectors(plan, states),
        np.array([state.round for state in states], dtype=np.int64),
        DecayData(signals[before], signals[after], np.array(waits_us), drift.variance[after]),
    )


def choose_rounds(
    table: StateTable, exponential: bool | None
) -> tuple[StateTable, int, list[RunWarning]]:
    """The rows to fit and the round that tells most. Only white noise lets waits be pooled."""
    rough = table.decays.rough_rates()
    information = table.decays.linearise(rough)[1] ** -2 * table.decays.has_signal + 1e-12
    best = int(np.argmax(np.bincount(table.round, information * ~table.single)))
    wait_us = table.decays.wait_us[table.round == best][0]
    alike = np.abs(np.log(table.decays.wait_us / wait_us)) < np.log(_SAME_WAIT)
    if exponential is not False or alike.all():
        return table, best, []
    unused = ", ".join(str(number + 1) for number in np.unique(table.round[~alike]))
    return (
        table[alike],
        best,
        [
            RunWarning(
                "round_unused",
                f"The pairs do not use round {unused}: its wait differs from {wait_us:.3g} µs, and "
                "with a decay that is not exponential each wait has a matrix of its own.",
            )
        ],
    )


def sample_curves(plan: Plan, table: StateTable, rates: Floats, stderr: Floats) -> list[Curve]:
    """A few GHZ decays, from the smallest state to the largest, with their fitted rates."""
    rows = np.flatnonzero(~table.single)
    rows = rows[np.argsort(np.abs(table.r[rows]).sum(axis=1), kind="stable")]
    before, after = table.decays.reference.amplitude(), table.decays.waited.amplitude()
    return [
        Curve(
            qubits=tuple(plan.qubits[j] for j in np.flatnonzero(table.r[i])),
            waits_us=np.array([0.0, table.decays.wait_us[i]]),
            coherence=np.array([before[0][i], after[0][i]]),
            stderr=np.array([before[1][i], after[1][i]]),
            contrast=float(before[0][i]),
            rate_per_us=float(rates[i]),
            rate_stderr_per_us=float(stderr[i]),
        )
        for i in rows[np.unique(np.linspace(0, len(rows) - 1, _SAMPLE_CURVES).astype(int))]
    ]
