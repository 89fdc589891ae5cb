"""The frequencies of GHZ states, Ω = δ·r − 2rᵀ(J + T)s."""

import math
from dataclasses import dataclass

import numpy as np

from ghzsense.arrays import Floats, Ints
from ghzsense.estimators.coherence import State
from ghzsense.estimators.ghz.states import state_vectors
from ghzsense.estimators.ghz.unwrap import Frequency, fit_frequency
from ghzsense.estimators.observed import Observed
from ghzsense.progress import track
from ghzsense.reading.run import RunShots
from ghzsense.stats.measured import Measured, pool


@dataclass(frozen=True, eq=False)
class Frequencies:
    """One row for each state of each round whose phases could be unwrapped.

    Attributes:
        ones: Marks the spectators that waited in |1⟩.
        per_us: Ω in rad/µs, at the detunings of the round's last stretch.
        attempts: Every fit of a frequency, with those that failed.
    """

    r: Floats
    ones: Floats
    round: Ints
    per_us: Measured
    attempts: list[Frequency]


def _of_stretch(observed: Observed) -> dict[State, Frequency]:
    """Of every state that has run at zero wait and at its round's shortest."""
    round_, found = observed.plan.rounds[observed.stretch.round], {}
    shortest_us = min(probe.wait_us or math.inf for probe in round_.probes)
    for state, rows in track(observed.coherences.rows.items(), "Unwrapping phases"):
        if round_.wait_us and {0.0, shortest_us} <= rows.keys():
            signals = observed.coherences.signals[[rows[t] for t in sorted(rows)]]
            found[state] = fit_frequency(np.array(sorted(rows)), signals)
    return found


def state_frequencies(run: RunShots) -> Frequencies:
    """Each state's Ω from arg z = φ₀ + Ωt, as the mean over the stretches of its round.

    Detunings move between stretches. That adds Δδ·r, which is fitted and taken out first.
    """
    attempts: list[Frequency] = []
    parts: dict[tuple[int, State], list[Measured]] = {}
    for stretch in reversed(run.stretches("ramsey")):
        found = _of_stretch(Observed(stretch))
        attempts += found.values()
        states = [state for state, own in found.items() if math.isfinite(own.stderr_per_us)]
        own = Measured(*np.reshape([found[state][:2] for state in states], (-1, 2)).T)
        keys, r = [(stretch.round, state) for state in states], state_vectors(run.plan, states)[0]
        if shared := [i for i, key in enumerate(keys) if key in parts]:
            gap = own[shared] - Measured.stack(parts[keys[i]][0] for i in shared)
            moved = np.linalg.lstsq(r[shared] / gap.stderr[:, None], gap.z)[0]
            own = own - Measured(r @ moved, 0.0)
        for i, key in enumerate(keys):
            parts.setdefault(key, []).append(own[i])
    keys = sorted(parts, key=lambda key: key[0])
    r, ones = state_vectors(run.plan, [state for _, state in keys])
    per_us = Measured.stack(pool(Measured.stack(parts[key])) for key in keys)
    return Frequencies(r, ones, np.array([number for number, _ in keys]), per_us, attempts)
