"""How a chip's calibration has moved since a plan was made for it."""

from collections.abc import Collection

from ghzsense.model.device import Device
from ghzsense.model.plan import Plan
from ghzsense.wording import format_qubits, some

# A rate's error goes as exp(x)/x at a wait of x best waits, so a factor of 1.5 costs a tenth.
_T2_FACTOR = 1.5
# The signal goes as 1 − 2 × the readout error, so this too costs a tenth.
_READOUT_RISE = 0.05


def calibration_changes(plan: Plan, ids: Collection[str], live: Device) -> list[str]:
    """What has changed on the qubits and couplers of these circuits, enough to matter."""
    # Google's ids only count the qubits in service, so their labels identify them.
    by_label = {q.label: q for q in live.qubits if q.label and live.vendor == "google"}
    now = {q.id: by_label.get(q.label or "", live.by_id.get(q.id)) for q in plan.device.qubits}
    broken, decays, readouts = [], [], []
    for q in plan.qubits:
        old, new = plan.device.by_id[q], now[q]
        if new is None or new.fault:
            broken.append(q)
            continue
        pairs = (old.t2_us, new.t2_us), (old.t2_star_us, new.t2_star_us), (old.t1_us, new.t1_us)
        before, after = next(((a, b) for a, b in pairs if a and b), (1.0, 1.0))
        if max(before / after, after / before) > _T2_FACTOR:
            decays.append(q)
        if new.readout_error > old.readout_error + _READOUT_RISE:
            readouts.append(q)
    settings = {plan.probes[circuit].setting for circuit in ids}
    routes = (block.route for index in settings for block in plan.settings[index].blocks)
    couplers = []
    for j, k in sorted({tuple(sorted(cx)) for r in routes for layer in r.layers for cx in layer}):
        a, b = now[j], now[k]
        if not (a and b and (coupler := live.by_pair.get((a.id, b.id))) and coupler.usable):
            couplers.append(f"{j}-{k}")
    found = {
        "qubits that no longer work": format_qubits(broken),
        "couplers that no longer work": some(couplers) if couplers else "",
        f"qubits whose coherence time moved by over {_T2_FACTOR} times": format_qubits(decays),
        "qubits whose readout has become much worse": format_qubits(readouts),
    }
    return [f"{what}: {which}" for what, which in found.items() if which]
