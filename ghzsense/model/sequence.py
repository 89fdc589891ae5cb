"""A pulse sequence: where the π pulses fall within a wait, and so which frequencies it passes."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from ghzsense.errors import InputError
from ghzsense.model.device import Timing
from ghzsense.wording import quoted

_FIXED_PULSES = {"ramsey": 0, "echo": 1}
_KHZ = {"hz": 1e-3, "khz": 1.0, "mhz": 1e3}


@dataclass(frozen=True)
class Sequence:
    """Evenly spaced π pulses: a fixed number in any wait, or as many as fit at a frequency.

    Pulse i of n falls at (i + ½)/n of the wait. A wait counts the delays only, not the pulses.
    """

    name: str
    fixed_pulses: int | None = None
    khz: float | None = None  # the frequency that CPMG passes: its pulses are 1/(2f) apart

    @property
    def refocuses(self) -> bool:
        """Whether the pulses cancel detunings and slow noise, which makes every coherence real."""
        return self.fixed_pulses != 0

    @property
    def t2_field(self) -> str | None:
        """The field of a profile's qubit that holds this sequence's decay time, if any does."""
        return {0: "t2_star_us", 1: "t2_us", None: None}[self.fixed_pulses]

    @property
    def t2_name(self) -> str:
        """What physicists call this sequence's decay time."""
        return {0: "T2*", 1: "T2", None: "T2 (CPMG)"}[self.fixed_pulses]

    def step_us(self, timing: Timing) -> float:
        """The shortest wait, of which all others are multiples. Each delay lies on the grid."""
        steps = 1
        if self.khz is not None:
            half_delay_ns = (5e5 / self.khz - timing.pulse_ns) / 2
            steps = max(1, round(half_delay_ns / timing.wait_step_ns))
        return steps * timing.wait_step_ns * (2 if self.refocuses else 1) / 1e3

    def pulses(self, wait_us: float, timing: Timing) -> int:
        """The number of pulses in a wait. A zero-wait reference of CPMG has one."""
        if self.fixed_pulses is not None:
            return self.fixed_pulses
        return max(1, round(wait_us / self.step_us(timing)))

    def passed_khz(self, wait_us: float, timing: Timing) -> float:
        """The centre of the passband, as the chip's grid and pulses make it. Ramsey's is zero."""
        pulses = self.pulses(wait_us, timing)
        return 500 * pulses / (wait_us + pulses * timing.pulse_ns / 1e3) if pulses else 0.0


@lru_cache(maxsize=256)
def parse_sequence(name: str) -> Sequence:
    """The sequence called "ramsey", "echo" or, for instance, "cpmg-80khz".

    >>> parse_sequence("CPMG-0.5MHz")
    Sequence(name='cpmg-500khz', fixed_pulses=None, khz=500.0)
    """
    text = re.sub(r"\s", "", name).lower()
    if text in _FIXED_PULSES:
        return Sequence(text, _FIXED_PULSES[text])
    match = re.fullmatch(r"cpmg[-_]?([0-9]{1,12}(?:\.[0-9]{1,9})?)([km]?hz)", text)
    if not match or not 0 < (khz := round(float(match[1]) * _KHZ[match[2]], 6)) < math.inf:
        raise InputError(
            f"Unknown sequence {quoted(name)}. Choose from ramsey, echo and cpmg-Fkhz with a "
            "frequency F, such as cpmg-80khz."
        )
    return Sequence(f"cpmg-{khz:f}".rstrip("0").rstrip(".") + "khz", khz=khz)


def parse_sequences(names: str | Iterable[str]) -> tuple[Sequence, ...]:
    """One or more sequences, as a list or separated by commas."""
    listed = names.split(",") if isinstance(names, str) else names
    if not isinstance(listed, Iterable) or not (listed := list(listed)):
        raise InputError(f'Name at least one sequence, such as "echo", not {quoted(names)}.')
    sequences = tuple(parse_sequence(str(name)) for name in listed)
    if len(set(sequences)) < len(sequences):
        raise InputError("A sequence is named twice. Name each once.")
    return sequences
