"""What the writers share."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from math import pi

from ghzsense.compiler.build import build_circuit
from ghzsense.compiler.circuit import Circuit, Layer, Op
from ghzsense.compiler.native import fence_layers, to_native
from ghzsense.errors import InputError
from ghzsense.model.device import GateSet
from ghzsense.model.plan import Plan, Probe


def find_probe(plan: Plan, circuit_id: str) -> Probe:
    """The probe with this id, once it is clear that the chip can make its wait."""
    if not isinstance(circuit_id, str) or circuit_id not in plan.probes:
        raise InputError(
            f"The plan has no circuit {str(circuit_id)[:60]!r}. Take an id from plan.probes, "
            f"such as {next(iter(plan.probes), 'none')}."
        )
    probe = plan.probes[circuit_id]
    # The id becomes a file name and a register name, and a plan file can be edited.
    if not (probe.id.isascii() and probe.id.isidentifier()):
        raise InputError(f"The plan's circuit id {probe.id[:60]!r} is not a name. Plan again.")
    grid_ns = plan.device.timing.wait_step_ns
    # A delay lies on either side of each pulse, and of each block that waits less than the others.
    steps_ns = dict.fromkeys(probe.waits_us, grid_ns * (2 if probe.pulses else 1))
    for wait_us, step_ns in {**steps_ns, probe.wait_us: grid_ns * max(1, 2 * probe.pulses)}.items():
        steps = wait_us * 1e3 / step_ns
        if steps < 0 or abs(steps - round(steps)) > 1e-3 / step_ns:
            raise InputError(
                f"Circuit {probe.id} waits {wait_us:g} µs, which is not a multiple of {step_ns} "
                "ns, so the chip would wait for another time than is analysed. Plan again."
            )
    blocks = len(plan.settings[probe.setting].blocks)
    if (
        max(steps_ns, default=0) > probe.wait_us
        or not len(plan.axes(probe)) == len(plan.waits_us(probe)) == blocks
        or not set(probe.axes) <= set("xyz")
    ):
        raise InputError(f"The waits or axes of circuit {probe.id} do not fit it. Plan again.")
    return probe


def scheduled(plan: Plan, circuit_id: str, gates: GateSet | None = None) -> Circuit:
    """The circuit for a chip that schedules each gate itself, in its own gates or in these."""
    device = plan.device.model_copy(update={"gates": gates}) if gates else plan.device
    circuit = to_native(build_circuit(plan, find_probe(plan, circuit_id)), device)
    return fence_layers(circuit) if plan.rounds[plan.round_of[circuit_id]].fenced else circuit


def layer_text(layer: Layer, gates: Mapping[Op, str], fence: Callable[[Op], str]) -> str:
    """The statements of a layer, from those of its gates, or of its one barrier or wait."""
    if layer[0].name in ("barrier", "wait"):
        return fence(layer[0])
    return "".join(map(gates.__getitem__, layer))


def wait_ns(op: Op) -> int:
    """A wait's duration, which lies on a grid of whole nanoseconds."""
    return round(op.params[0] * 1e3)


def over_pi(angle: float) -> Fraction:
    """The angle in units of π. Those of a probe are simple fractions."""
    return Fraction(angle / pi).limit_denominator(1000)
