"""What the writers share."""

from fractions import Fraction
from math import pi

from ghzsense.compiler.circuit import Op
from ghzsense.errors import InputError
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
    step_ns = plan.device.timing.wait_step_ns * max(1, 2 * probe.pulses)
    steps = probe.wait_us * 1e3 / step_ns
    if steps < 0 or abs(steps - round(steps)) > 1e-3 / step_ns:
        raise InputError(
            f"Circuit {probe.id} waits {probe.wait_us:g} µs, which is not a multiple of "
            f"{step_ns} ns, so the chip would wait for another time than is analysed. Plan again."
        )
    return probe


def wait_ns(op: Op) -> int:
    """A wait's duration, which lies on a grid of whole nanoseconds."""
    return round(op.params[0] * 1e3)


def over_pi(angle: float) -> Fraction:
    """The angle in units of π. Those of a probe are simple fractions."""
    return Fraction(angle / pi).limit_denominator(1000)
