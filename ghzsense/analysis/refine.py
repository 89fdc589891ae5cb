"""Feeding measurements back: into a further round of a plan, and into the profile."""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy.optimize import brentq

from ghzsense.analysis.advice import is_dead
from ghzsense.analysis.estimate import Estimate
from ghzsense.analysis.gather import gather
from ghzsense.arrays import Floats
from ghzsense.devices.profile import Coupler, Device
from ghzsense.errors import InputError
from ghzsense.estimation.coherence import measure_coherences
from ghzsense.estimation.lifetime import Curve, fit_lifetimes
from ghzsense.planning.chip import BEST_DECAY, Chip
from ghzsense.planning.plan import Plan
from ghzsense.planning.planner import add_round
from ghzsense.results.counts import Batch

# How far beyond a bound on T2 to look next.
_BEYOND_BOUND = 3.0


def planning_rates(plan: Plan, curves: Mapping[int, Curve]) -> Floats:
    """Each qubit's rate at the wait that suits the design, which matters if noise is not white."""
    factor = {None: 1.0, "lower": _BEYOND_BOUND, "upper": 1 / _BEYOND_BOUND}
    known = {
        q: (curve.rate_per_us * factor[curve.bound], curve.exponent)
        for q, curve in curves.items()
        if curve.rate_per_us and not is_dead(curve)
    }
    if not known:
        raise InputError(
            "The counts so far show no qubit's decay, so there is nothing to choose waits by. "
            "Import the missing circuits, and check `ghzsense analyze RUN` for dead qubits."
        )
    typical = np.median(list(known.values()), axis=0)
    rate, exponent = np.array([known.get(q, typical) for q in plan.qubits]).T
    active = max(len(rate) / 2, 2) if plan.design == "ghz" else 2

    def excess(log_wait: float) -> float:
        return float(active * np.mean((rate * np.exp(log_wait)) ** exponent) - BEST_DECAY)

    wait_us = np.exp(brentq(excess, -np.log(rate.max()) - 50, 5 - np.log(rate.min())))
    return np.asarray((rate * wait_us) ** exponent / wait_us)


def measured_curves(plan: Plan, batches: Batch | Iterable[Batch]) -> dict[int, Curve]:
    """Each qubit's decay in the rounds so far, which must all have run."""
    counts = gather(plan, batches)[1]
    if not any(probe.id in counts for probe in plan.rounds[-1].probes):
        raise InputError(
            f"Round {len(plan.rounds)} has no counts yet, so another would repeat it. "
            "Run it and import the results first."
        )
    return fit_lifetimes(measure_coherences(plan, counts))[0]


def next_round(plan: Plan, rates_per_us: Floats, shots: int | None, detect: float | None) -> Plan:
    """The plan with one more round for these rates, by default as large as the last main one."""
    if shots is None and detect is None:
        last = plan.rounds[-1]
        if not plan.is_ladder(last):
            shots = last.shots * len(last.probes)
        elif plan.budget is not None:
            shots = max(plan.budget - sum(plan.shots.values()), 1)
    chip = Chip(plan.device, plan.qubits, plan.sequence, rates_per_us)
    return add_round(plan, chip, shots, detect)


def refine(
    plan: Plan,
    batches: Batch | Iterable[Batch],
    *,
    shots: int | None = None,
    detect: float | None = None,
) -> Plan:
    """The plan with one more round, with new settings and with waits that suit the counts so far.

    After a ladder for T2 the round spends the rest of the plan's budget; otherwise as many shots as
    the last one. `shots` or `detect` choose instead, as in `make_plan`. Earlier counts stay valid.
    """
    return next_round(plan, planning_rates(plan, measured_curves(plan, batches)), shots, detect)


def updated_profile(estimate: Estimate) -> Device:
    """The run's profile with the measured T2 (T2* without echo) and every significant ZZ.

    ZZ between qubits that share no coupler becomes a dead coupler: it runs no gate, and later
    plans keep its qubits apart.
    """
    plan = estimate.plan
    times = {
        t.qubit: {plan.t2_field: t.t2_us} for t in estimate.lifetimes if t.t2_us and not t.bound
    }
    shifts = {frozenset(term.qubits): {"zz_khz": term.khz} for term in estimate.zz}
    couplers = [c.model_copy(update=shifts.get(frozenset(c.qubits))) for c in plan.device.couplers]
    couplers += [
        Coupler(qubits=term.qubits, zz_khz=term.khz, dead=True)
        for term in estimate.zz
        if not term.coupled
    ]
    how = "simulated" if estimate.simulated else "measured"
    source = f"{plan.device.source or ''} T2{' and ZZ' if shifts else ''} {how} with ghzsense."
    fields = {name: getattr(plan.device, name) for name in Device.model_fields}
    fields["qubits"] = [q.model_copy(update=times.get(q.id)) for q in plan.device.qubits]
    return Device(**{**fields, "couplers": couplers, "source": source.strip()})
