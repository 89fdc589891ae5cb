"""How many shots a round gets: a number, a time on the device, or a correlation to detect."""

import math
from dataclasses import dataclass
from numbers import Real

from ghzsense.arguments import check_whole
from ghzsense.errors import InputError
from ghzsense.model.jobs import shot_us
from ghzsense.model.plan import Plan

DEFAULT_SHOTS_PER_CIRCUIT = 1000
# A covariance taken about a circuit's own mean loses one shot, and so an eighth at most.
FEWEST_SHOTS_PER_CIRCUIT = 8
MOST_SHOTS = 10**10  # a month on the fastest chips


@dataclass(frozen=True)
class Budget:
    """At most one of the three. With none, every circuit gets the default."""

    shots: int | None = None
    detect: float | None = None
    minutes: float | None = None


def checked_budget(shots: int | None, detect: float | None, minutes: float | None) -> Budget:
    """The budget that a user gave. Shots may be written as 1e6."""
    if isinstance(shots, float) and shots.is_integer():
        shots = int(shots)
    check_whole("shots", shots, 1, MOST_SHOTS, optional=True)
    values = {"--shots": shots, "--detect": detect, "--minutes": minutes}
    if len(given := [name for name, value in values.items() if value is not None]) > 1:
        raise InputError(f"Give either {given[0]} or {given[1]}: each fixes the other.")
    if detect is not None and not (isinstance(detect, Real) and 0 < detect <= 1):
        raise InputError(f"detect must be a correlation above 0 and at most 1, not {detect!r}.")
    if minutes is not None and not (isinstance(minutes, Real) and 0 < minutes < math.inf):
        raise InputError(f"minutes must be a positive number, not {minutes!r}.")
    return Budget(None if shots is None else int(shots), detect, minutes)


def require_shots(circuits: int, shots: int) -> None:
    """Refuse a budget that leaves the circuits too few shots each."""
    if shots < (fewest := FEWEST_SHOTS_PER_CIRCUIT * circuits):
        raise InputError(
            f"{shots:,} shots are too few for {circuits:,} circuits. Give --shots at least "
            f"{fewest:,}, or plan with fewer qubits or settings."
        )


def device_time_s(plan: Plan, index: int = -1) -> float:
    """The time that a round takes on the chip, without the queue."""
    round_ = plan.rounds[index]
    overhead_s = max(len(round_.jobs), 1) * (plan.device.timing.job_overhead_s or 0.0)
    return round_.shots * sum(shot_us(plan, probe) for probe in round_.probes) / 1e6 + overhead_s


def shots_in(minutes: float, plan: Plan) -> int:
    """The shots with which a round like the plan's last fills this time."""
    last = plan.rounds[-1]
    overhead_s = len(last.jobs) * (plan.device.timing.job_overhead_s or 0.0)
    each_s = (device_time_s(plan) - overhead_s) / (last.shots * len(last.probes))
    return min(max(1, int((60 * minutes - overhead_s) / each_s)), MOST_SHOTS)
