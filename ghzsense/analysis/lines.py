"""Which lines a run lists, which qubits feel each, and where it is likely to come from."""

from collections.abc import Sequence
from itertools import compress, product
from typing import NamedTuple

import numpy as np
from scipy.special import j0, jv

from ghzsense.arrays import Bools, Floats
from ghzsense.estimators.drift.lines import Search, Tone, phase_swing
from ghzsense.model.caveat import Caveat, caveat
from ghzsense.model.spectra import SpectralLine
from ghzsense.stats.measured import Measured, Numbers, agree, differ, pool, widen
from ghzsense.units import RAD_PER_US_PER_KHZ

# Times that come from the circuits' lengths are good to about 1%, and the mains to 0.4%.
_CLOCK_ERROR = 0.015
_MAINS_HZ, _HARMONICS = (50, 60), 7  # beyond that, one frequency in five would be near a multiple
_COOLER_HZ = 1, 2
# Up to this variance of a phase, products beyond this order are under 0.1% of a line. Above it the
# outcomes hardly follow the phase, and one line can look like a dozen.
_LINEAR_RAD2, _ORDERS = 1.5, 5
_CLEAR = 3.0  # standard errors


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
        if abs(hz.value - mains_hz) < _CLOCK_ERROR * mains_hz + _CLEAR * hz.stderr:
            return "mains"
    return "pulse-tube cooler" if _COOLER_HZ[0] <= hz.value <= _COOLER_HZ[1] else ""


def _is_product(weak: _Seen, first: _Seen, second: _Seen) -> bool:
    """Whether the outcomes' bend makes it of two lines, which may be the same.

    Phases that swing by a at f and by b at g give 2 J_m(a) J_n(b) at the frequency m f + n g.
    """
    others = [0] if first is second else [n for n in range(-_ORDERS, _ORDERS + 1) if n]
    for m, n in product(range(1, _ORDERS + 1), others):
        hz = first.tone.hz * m + second.tone.hz * n
        if agree(weak.tone.hz, Measured(abs(hz.value), hz.stderr)):
            size = jv(m, first.swing) * jv(n, second.swing) / j0(first.swing) / j0(second.swing)
            # The qubits' waits differ from circuit to circuit, so allow for twice that power.
            power = Measured(4 * (size / weak.wait_us) ** 2, 0.0)
            if (weak.tone.power - power).z.max() < _CLEAR:
                return True
    return False


def _is_sideband(weak: Tone, strong: Tone, sweep_s: float) -> bool:
    """Wrong times within a sweep spread a line over frequencies that differ by the sweeps' rate."""
    turns = (weak.hz - strong.hz) * sweep_s
    within = np.all((weak.power - strong.power).z < _CLEAR)
    return bool(sweep_s and within and agree(turns, Measured(round(turns.value), 0.0)))


def _distinct(search: Search) -> tuple[list[_Seen], Bools]:
    """The tones that no stronger ones explain, and the qubits that they swing too far to tell."""
    tones, wait_us = sorted(search.tones, key=lambda t: -t.power.value.max()), search.wait_us
    kept: list[_Seen] = []
    swung = sum((t.power.value for t in tones), np.zeros(1)) * wait_us**2 > _LINEAR_RAD2
    for tone in tones:
        each = _Seen(tone, wait_us, phase_swing(tone.power.value.clip(0), wait_us))
        explained = any(_is_sideband(tone, other.tone, search.sweep_s) for other in kept)
        explained |= any(_is_product(each, *two) for two in product(kept, repeat=2))
        if not (explained or (kept and swung[tone.power.z > _CLEAR].all())):
            kept.append(each)
    return kept, swung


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
    qubits: Sequence[int], searches: Sequence[Search], alpha: float
) -> tuple[tuple[SpectralLine, ...], list[Caveat]]:
    """Each line once, by frequency, and what qualifies them.

    Args:
        qubits: The ids of the columns.
        searches: Of each stretch.
        alpha: The accepted chance of a false line, and of a false qubit in a line.
    """
    groups: list[list[_Seen]] = []
    too_far: set[int] = set()
    for own, swung in map(_distinct, searches):
        too_far |= set(compress(qubits, swung))
        free = list(groups)  # those of earlier stretches
        for each in own:
            hz = each.tone.hz
            apart = [abs(group[0].tone.hz.value - hz.value) for group in free]
            if min(apart, default=np.inf) < _CLOCK_ERROR * hz.value + _CLEAR * hz.stderr:
                free.pop(int(np.argmin(apart))).append(each)
            else:
                groups.append([each])
    lines = (_line(qubits, group, len(searches), alpha) for group in groups)
    listed = (line for line in lines if line.p_value <= alpha and line.qubits)
    caveats = [caveat("strong_line", qubits=too_far)] * bool(too_far)
    return tuple(sorted(listed, key=lambda line: line.frequency_hz)), caveats
