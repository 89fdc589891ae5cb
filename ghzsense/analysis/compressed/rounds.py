"""Which rounds of GHZ states can be fitted together, and what their contrast and waits say."""

import numpy as np

from ghzsense.analysis.advice import LONG_DECAY, wait_caveats
from ghzsense.estimators.decays.qubits import LOW_CONTRAST
from ghzsense.estimators.ghz.states import StateTable
from ghzsense.model.caveat import Caveat, caveat
from ghzsense.model.estimate import Curve, Rates
from ghzsense.model.plan import Plan

_SAME_WAIT = 1.25  # under a Gaussian decay, rates follow the wait
_SAMPLE_CURVES = 4


def choose_rounds(
    table: StateTable, exponential: bool | None
) -> tuple[StateTable, int, list[Caveat]]:
    """The rows to fit and the round that tells most. Only white noise lets waits be pooled."""
    information = table.linearise(table.rough_rates()).stderr ** -2 * table.has_signal + 1e-12
    best = int(np.argmax(np.bincount(table.round, information * ~table.single)))
    wait_us = float(table.wait_us[table.round == best][0])
    alike = np.abs(np.log(table.wait_us / wait_us)) < np.log(_SAME_WAIT)
    if exponential is not False or alike.all():
        return table, best, []
    unused = np.unique(table.round[~alike]).tolist()
    return table[alike], best, [caveat("round_unused", rounds=unused, wait_us=wait_us)]


def state_caveats(table: StateTable, best: int) -> list[Caveat]:
    """Lost contrast and a poor wait, in the round that tells most."""
    table = table[~table.single & (table.round == best)]
    lost, caveats = ~table.has_contrast, []
    typical = float(np.median(table.sizes[0].value))
    if lost.any() or typical < LOW_CONTRAST:
        caveats.append(caveat("ghz_contrast_lost", typical=typical, lost=lost.sum(), of=len(lost)))
    if lost.all():
        return caveats
    table = table[~lost]
    decay = float(np.median(table.rough_rates() * table.wait_us))
    if np.median(table.sizes[1].z) < 1 and decay < LONG_DECAY:
        return [*caveats, caveat("no_signal_after_wait")]
    return caveats + wait_caveats("state", decay)


def sample_curves(plan: Plan, table: StateTable, rates: Rates) -> tuple[Curve, ...]:
    """A few GHZ decays, from the smallest state to the largest, with their fitted rates."""
    rows = np.flatnonzero(~table.single)
    rows = rows[np.argsort(np.abs(table.r[rows]).sum(axis=1), kind="stable")]
    return tuple(
        Curve(
            qubits=tuple(plan.qubits[j] for j in np.flatnonzero(table.r[i])),
            waits_us=np.array([0.0, table.wait_us[i]]),
            coherence=np.array([size.value[i] for size in table.sizes]),
            stderr=np.array([size.stderr[i] for size in table.sizes]),
            contrast=float(table.sizes[0].value[i]),
            rate_per_us=float(rates.predicted_per_us[i]),
            rate_stderr_per_us=float(rates.stderr_per_us[i]),
        )
        for i in rows[np.unique(np.linspace(0, len(rows) - 1, _SAMPLE_CURVES).astype(int))]
    )
