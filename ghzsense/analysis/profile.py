"""Feeding a measurement back into the chip's profile."""

from collections import defaultdict

from ghzsense.model.device import Coupler, Device
from ghzsense.model.estimate import Estimate

# A profile's ZZ that lies this many errors from the measured one is out of date. Among a chip's
# few hundred couplers, chance does that once in a hundred runs.
_CONTRADICTED = 4.0


def _measured_zz(estimate: Estimate) -> dict[frozenset[int], float]:
    """The significant ZZ, and the weak ZZ of couplers for which the profile claims more."""
    found = {frozenset(term.qubits): term.khz for term in estimate.zz}
    if estimate.zz_khz is not None and estimate.zz_stderr_khz is not None:
        column = estimate.plan.column
        for coupler in estimate.plan.device.couplers:
            if coupler.zz_khz is not None and column.keys() >= {*coupler.qubits}:
                cell = column[coupler.qubits[0]], column[coupler.qubits[1]]
                khz = float(estimate.zz_khz[cell])
                if abs(khz - coupler.zz_khz) > _CONTRADICTED * estimate.zz_stderr_khz[cell]:
                    found.setdefault(frozenset(coupler.qubits), khz)
    return found


def updated_profile(estimate: Estimate) -> Device:
    """The run's profile with what was measured: T2 from an echo, T2* from Ramsey, and ZZ.

    ZZ between qubits that share no coupler becomes a dead coupler: it runs no gate, and later
    plans keep its qubits apart. A decay under CPMG is neither T2 nor T2*, and is not stored.

    Args:
        estimate: From `analyze`.

    Returns:
        A profile for `make_plan` or `save_device`.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-3", design="parallel", phases=True, shots=50_000)
    >>> shots = ghzsense.simulate(plan, {"pairs": [{"qubits": [0, 2], "zz_khz": 20}]})
    >>> coupler = ghzsense.updated_profile(ghzsense.analyze(plan, shots)).by_pair[0, 2]
    >>> coupler.dead, round(coupler.zz_khz, -1)
    (True, 20.0)
    """
    device, shifts = estimate.plan.device, _measured_zz(estimate)
    times: dict[int, dict[str, float]] = defaultdict(dict)
    for own in estimate.by_sequence.values():
        for lifetime in own.lifetimes:
            if (name := own.plan.pulse_sequence.t2_field) and lifetime.t2_us and not lifetime.bound:
                times[lifetime.qubit][name] = lifetime.t2_us
    couplers = [
        c.model_copy(update={"zz_khz": shifts.get(frozenset(c.qubits), c.zz_khz)})
        for c in device.couplers
    ]
    couplers += [
        Coupler(qubits=term.qubits, zz_khz=term.khz, dead=True)
        for term in estimate.zz
        if not term.coupled
    ]
    source = device.source or ""
    if what := " and ".join(["T2"] * bool(times) + ["ZZ"] * bool(shifts)):
        source += f" {what} {'simulated' if estimate.simulated else 'measured'} with ghzsense."
    fields = {name: getattr(device, name) for name in Device.model_fields}
    fields["qubits"] = [q.model_copy(update=times.get(q.id)) for q in device.qubits]
    return Device(**{**fields, "couplers": couplers, "source": source.strip() or None})
