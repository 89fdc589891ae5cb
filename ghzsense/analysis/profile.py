"""Feeding a measurement back into the chip's profile."""

from ghzsense.model.device import Coupler, Device
from ghzsense.model.estimate import Estimate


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
