"""What the converters share: cleaning vendors' numbers, choosing gates, building the profile."""

from collections.abc import Iterable, Mapping
from math import isfinite
from statistics import median
from typing import Any

from ghzsense.files import validate
from ghzsense.model.device import (
    COMPILED_GATES,
    MAX_GATE_ERROR,
    Device,
    GateSet,
    runs,
    two_qubit_gate,
)

# For a description without a time grid. It fits clocks of 4, 8, 16 and 32 ns, and all of IBM's.
SAFE_WAIT_STEP_NS = 32
# Rigetti's fidelity for a benchmark that failed.
FAILED = 0.5
# A fit can put a fidelity a little above 1. Beyond this it is a percentage or something else.
_LARGEST_FIDELITY = 1.05
_US = {"s": 1e6, "ms": 1e3, "us": 1.0, "µs": 1.0, "μs": 1.0, "ns": 1e-3}
KHZ = {"ghz": 1e6, "mhz": 1e3, "khz": 1.0, "hz": 1e-3}

Edge = tuple[int, int]
Fields = dict[str, Any]
# Each two-qubit gate's error, by the gate's name and its qubits in order. 1 marks a broken gate.
GateErrors = Mapping[str, Mapping[Edge, float | None]]


def section(data: Any, *path: str) -> Any:
    """What lies at the path, where a missing or null part stands for an empty one."""
    for key in path:
        data = data.get(key) or {}
    return data


def scaled(value: Any, factor: float = 1.0) -> float | None:
    """The value in our units, to six digits. Vendors write None or NaN where they have none."""
    if value is None or not isfinite(value):
        return None
    return float(f"{value * factor:.6g}")


def duration(value: Any, factor: float) -> float | None:
    """As `scaled`. A time of zero or less is a fit that failed."""
    time = scaled(value, factor)
    return time if time is not None and time > 0 else None


def time_us(value: Any, unit: str) -> float | None:
    """As `duration`, for a time that comes with the name of its unit."""
    if unit.lower() not in _US:
        raise ValueError(f"{unit!r} is no unit of time")
    return duration(value, _US[unit.lower()])


def infidelity(*fidelities: float | None) -> float | None:
    """The error by the first of these benchmarks that has a result.

    A fidelity of zero stands for "not measured". A failed benchmark counts only if all did fail.
    """
    measured = [f for f in fidelities if f and isfinite(f)]
    fidelity = next((f for f in measured if f != FAILED), FAILED if measured else None)
    if fidelity is not None and not 0 < fidelity < _LARGEST_FIDELITY:
        raise ValueError(f"a fidelity is {fidelity:g}, and must lie between 0 and 1")
    return None if fidelity is None else scaled(max(0.0, 1 - fidelity))


def readout(zero_to_one: Any, one_to_zero: Any, mean: Any) -> Fields:
    """Both readout errors. The mean stands in for one that is missing, or for two zeros."""
    if not (zero_to_one or one_to_zero):
        zero_to_one = one_to_zero = None
    return {
        "readout_0_to_1": scaled(mean if zero_to_one is None else zero_to_one),
        "readout_1_to_0": scaled(mean if one_to_zero is None else one_to_zero),
    }


def typical(values: Iterable[float | None]) -> float | None:
    """The median of the values that are known."""
    known = [value for value in values if value is not None]
    return scaled(median(known)) if known else None


def both_ways(errors: Mapping[Edge, float | None]) -> dict[Edge, float | None]:
    """A symmetric gate's errors, under both orders of its qubits."""
    return {(k, j): error for (j, k), error in errors.items()} | dict(errors)


def _coupler(pair: Edge, gate: str, errors: Mapping[Edge, float | None]) -> Fields:
    ways = [way for way in (pair, pair[::-1]) if way in errors]
    working = [way for way in ways if errors[way] != 1]
    known = [error for way in working or ways if (error := errors[way]) is not None]
    return {
        "qubits": (working or ways)[0],
        "one_way": len(working or ways) == 1,
        "gate": gate,
        "gate_error": max(known, default=None),
        "dead": not working,
    }


def couplers_from(errors: GateErrors, gates: GateSet, wired: Iterable[Any] = ()) -> list[Fields]:
    """One coupler for each pair that has a gate or is `wired`, with the best gate that it has.

    The chip's own gate comes first, if it works. A pair that has only gates which ghzsense does
    not compile to keeps the name of one, and a pair without any is dead. Both still have ZZ.
    """
    own = two_qubit_gate(gates)
    pairs = {(min(edge), max(edge)) for edges in (*errors.values(), wired) for edge in edges}

    def rank(option: Fields) -> tuple[bool, ...]:
        poor = option["dead"] or (option["gate_error"] or 0.0) >= MAX_GATE_ERROR
        return not runs(gates, option["gate"]), poor, option["gate"] != own

    couplers = []
    for pair in sorted(pairs):
        options = [
            _coupler(pair, gate, listed)
            for gate, listed in errors.items()
            if (pair in listed or pair[::-1] in listed)
            and (runs(gates, gate) or gate not in COMPILED_GATES)
        ]
        best = min(options, key=rank, default={"qubits": pair, "dead": True})
        couplers.append(best | {"gate": None} if best.get("gate") == own else best)
    return couplers


def assemble(where: str, **fields: Any) -> Device:
    """The profile with these fields, or a message that names `where` they came from."""
    return validate(Device, fields, where, "Mend that value in the chip's description.")
