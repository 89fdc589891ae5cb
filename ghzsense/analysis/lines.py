"""Which lines a run lists, which qubits feel each, and where it is likely to come from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import j0, jv

from ghzsense.arrays import Floats
from ghzsense.estimators.drift.lines import Tone, phase_swing
from ghzsense.model.spectra import SpectralLine
from ghzsense.stats.measured import Measured, Numbers, agree, differ, pool, widen
from ghzsense.units import RAD_PER_US_PER_KHZ

# Times that come from the circuits' lengths are good to about 1%, and the mains to 0.4%.
_CLOCK_ERROR = 0.015
_MAINS_HZ, _HARMONICS = (50, 60), 7  # beyond that, one frequency in five would be near a multiple
_COOLER_HZ = 1, 2


class _Seen(NamedTuple):
    """A tone, with the amplitude of each qubit's phase at its usual wait."""

    tone: Tone
    wait_us: Numbers
    swing: Floats

    @property
    def rms(self) -> Measured:
        """In rad/µs."""
        value, power = self.swing / 2**0.5 / self.wait_us, self.tone.power
        return Measured(value, np.sqrt(value**2 + power.stderr) - value)


def likely_source(hz: Measured) -> str:
    """What is known to disturb qubits at this frequency, or nothing."""
    for mains_hz in np.outer(_MAINS_HZ, np.arange(1, _HARMONICS + 1)).ravel():
        if abs(hz.value - mains_hz) < _CLOCK_ERROR * mains_hz + 3 * hz.stderr:
            return "mains"
    return "pulse-tube cooler" if _COOLER_HZ[0] <= hz.value <= _COOLER_HZ[1] else ""


def _is_overtone(weak: _Seen, strong: _Seen) -> bool:
    """Whether the outcomes' bend explains it: a swing of a gives 2 J_n(a) at n times its f."""
    order = round(weak.tone.hz.value / strong.tone.hz.value)
    if order < 2 or not agree(weak.tone.hz, strong.tone.hz * order):
        return False
    power = 2 * (jv(order, strong.swing) / j0(strong.swing) / strong.wait_us) ** 2
    # The qubits' waits differ from circuit to circuit, and the longer ones bend more.
    return bool(np.all((weak.tone.power - Measured(2 * power, 0.0)).z < 3))


def _line(qubits: Sequence[int], seen: list[_Seen], searches: int, alpha: float) -> SpectralLine:
    each_hz = Measured.stack(each.tone.hz for each in seen)
    hz = widen(pool(each_hz), differ(each_hz))
    chances = np.min([each.tone.chances for each in seen], axis=0) * len(seen) * len(qubits)
    feel = np.flatnonzero(chances <= alpha)
    rms = pool(Measured.stack(each.rms for each in seen))[feel] * (1 / RAD_PER_US_PER_KHZ)
    return SpectralLine(
        float(hz.value),
        float(hz.stderr),
        min(each.tone.p_value for each in seen) * searches,
        tuple(qubits[j] for j in feel.tolist()),
        likely_source(hz),
        tuple(rms.value.tolist()),
        tuple(rms.stderr.tolist()),
    )


def decide_lines(
    qubits: Sequence[int], found: Sequence[tuple[list[Tone], Numbers]], alpha: float
) -> tuple[SpectralLine, ...]:
    """Each line once, by frequency.

    Args:
        qubits: The ids of the columns.
        found: The tones of each stretch, and the qubits' usual waits in it.
        alpha: The accepted chance of a false line, and of a false qubit in a line.
    """
    groups: list[list[_Seen]] = []
    for tones, wait_us in found:
        own = [_Seen(t, wait_us, phase_swing(t.power.value.clip(0), wait_us)) for t in tones]
        free = list(groups)  # those of earlier stretches
        for each in (one for one in own if not any(_is_overtone(one, other) for other in own)):
            apart = [abs(group[0].tone.hz.value - each.tone.hz.value) for group in free]
            if (
                min(apart, default=np.inf)
                < _CLOCK_ERROR * each.tone.hz.value + 3 * each.tone.hz.stderr
            ):
                free.pop(int(np.argmin(apart))).append(each)
            else:
                groups.append([each])
    lines = (_line(qubits, group, len(found), alpha) for group in groups)
    listed = (line for line in lines if line.p_value <= alpha and line.qubits)
    return tuple(sorted(listed, key=lambda line: line.frequency_hz))
