"""What the drift does during one job: each qubit's frequency and dephasing against time.

The slowest noise is a sum of sinusoids that the seed fixes for all time, so it carries on from job
to job and from round to round. The rest comes from a Fourier transform over the job.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import networkx as nx
import numpy as np

from ghzsense.arrays import Floats, Ints, Singles
from ghzsense.simulation.drift import WANDER_BAND_HZ, Drift, PowerLaw, behind_signs
from ghzsense.simulation.gaussian import Mixer

# Sinusoids make up everything with fewer cycles than this in a job. At 16 to an octave, they then
# lie closer than the job can resolve.
_SLOW_CYCLES, _PER_OCTAVE = 8, 16
_KNOTS = 256  # at which the sinusoids are evaluated: 32 to a cycle
_STEPS_PER_CYCLE = 8  # holding a value this long keeps 95% of the power at the highest frequency
_MOST_VALUES = 1 << 25  # in a job's table, of 128 MB
_WALK_HZ = 100.0  # what a random walk does faster than this is 0.3% of its way in a minute
_DRAWS_PER_BLOCK = 256  # of a telegraph. A block without any has the chance exp(−256).
_FREQUENCY, _WANDER, _JUMPS, _TONES = range(4)  # keys of the random streams


def stream(seed: int, *key: int) -> np.random.Generator:
    """The random numbers that belong to one purpose."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


@dataclass(frozen=True, eq=False)
class History:
    """One job's drift. Its tables are made on first use, since an echo may never ask for them."""

    drift: Drift
    qubits: Ints  # the ids of its rows, sorted
    seed: int
    job: int  # its place in the run
    start_s: float  # since the run began
    duration_s: float
    shot_s: float  # the shortest time between two shots

    def _steps(self, fastest_hz: float) -> int:
        wanted = self.duration_s * min(1 / self.shot_s, _STEPS_PER_CYCLE * fastest_hz)
        return _KNOTS * math.ceil(min(wanted, _MOST_VALUES / len(self.qubits)) / _KNOTS)

    def _sinusoids(self, law: PowerLaw, mixer: Mixer, end: int, key: tuple[int, int]) -> Singles:
        """The part of the noise below 2^(end / _PER_OCTAVE) Hz, at the knots."""
        first = min(end, math.floor(_PER_OCTAVE * math.log2(law.low_hz)))
        edges = np.clip(2 ** (np.arange(first, end + 1) / _PER_OCTAVE), law.low_hz, law.high_hz)
        # Drawn from the lowest frequency up, so that jobs of any length agree on those they share.
        shape = 2 * (end - first), len(self.qubits)
        amplitudes = stream(self.seed, *key).standard_normal(shape, dtype=np.float32)
        times_s = self.start_s + np.linspace(0, self.duration_s, _KNOTS + 1)
        angles = 2 * np.pi * np.outer(np.sqrt(edges[:-1] * edges[1:]), times_s)
        # A random walk starts from zero when the run does.
        waves = np.stack([np.cos(angles) - (law.slope == 2), np.sin(angles)], axis=1)
        waves *= np.sqrt(law.integral(edges[:-1], edges[1:]))[:, None, None]
        return mixer.mix(amplitudes.T @ waves.reshape(-1, _KNOTS + 1).astype(np.float32))

    def _gaussian(self, laws: Sequence[PowerLaw], steps: int, purpose: int) -> Singles:
        """A row for each qubit, over equal steps of the job."""
        from scipy import fft

        count = len(self.qubits)
        end = math.ceil(_PER_OCTAVE * math.log2(_SLOW_CYCLES / self.duration_s))
        # The transform's period is longer than the job, whose two ends must not be alike.
        period = 2 * fft.next_fast_len(steps * 9 // 16, real=True)
        edges = (np.arange(period // 2) + 0.5) * steps / (period * self.duration_s)
        edges = np.maximum(edges, 2 ** (end / _PER_OCTAVE))
        spectrum = np.zeros((count, period // 2 + 1), dtype=np.complex64)
        knots = np.zeros((count, _KNOTS + 1), dtype=np.float32)
        rng = stream(self.seed, purpose, len(laws), self.job)
        for number, law in enumerate(laws):
            mixer = Mixer.of(law.level)
            knots += self._sinusoids(law, mixer, end, (purpose, number))
            # What is faster than the steps counts as white.
            power = law.integral(edges[:-1], edges[1:]) + law.integral(edges[-1], np.inf) / len(
                edges
            )
            if len(used := np.flatnonzero(power)):
                low, high = used[0], used[-1] + 1
                terms = mixer.draw(2 * (high - low), rng)
                terms *= np.repeat(np.sqrt(power[low:high]) / 2, 2).astype(np.float32)
                spectrum[:, low + 1 : high + 1] += terms.view(np.complex64)
                del terms
        table = np.empty((count, steps), dtype=np.float32)
        ramp = ((np.arange(steps // _KNOTS) + 0.5) * _KNOTS / steps).astype(np.float32)
        for first in range(0, count, 8):
            rows = slice(first, first + 8)
            slow = knots[rows, :-1, None] + np.diff(knots[rows])[:, :, None] * ramp
            fast = fft.irfft(spectrum[rows], period, norm="forward")
            np.add(fast[:, :steps], slow.reshape(-1, steps), out=table[rows])
        return table

    def _add_jumps(self, covariance: Floats, table: Singles) -> None:
        """Qubits that share jumps draw new signs at the same moments, twice for each jump."""
        steps = table.shape[1]
        for part in nx.connected_components(nx.Graph(np.argwhere(covariance).tolist())):
            rows = np.array(sorted(part))
            own = covariance[np.ix_(rows, rows)]
            mixer = Mixer.of(behind_signs(own))
            block_s = _DRAWS_PER_BLOCK * self.drift.jump_every_s[rows[0]] / 2
            times_s, signs = [], []
            last = int((self.start_s + self.duration_s) // block_s)
            for block in range(int(self.start_s // block_s), last + 2):
                rng = stream(self.seed, _JUMPS, int(self.qubits[rows[0]]), block)
                draws = rng.poisson(_DRAWS_PER_BLOCK)
                times_s.append((block - 1 + np.sort(rng.random(draws))) * block_s)
                signs.append(np.sign(mixer.draw(draws, rng)))
            at = np.rint((np.concatenate(times_s) - self.start_s) * steps / self.duration_s)
            lengths = np.diff(np.clip(at, 0, steps), append=steps).astype(int)
            shifts = np.hstack(signs) * np.sqrt(own.diagonal(), dtype=np.float32)[:, None]
            table[rows] += np.repeat(shifts, lengths, axis=1)

    @cached_property
    def detunings(self) -> Singles | None:
        """What the drift adds to each δ, if there is any."""
        laws, jumps = self.drift.power_laws, self.drift.jumps
        fastest_hz = [law.high_hz if law.slope == 1 else _WALK_HZ for law in laws]
        if jumps is not None:
            fastest_hz.append(_WALK_HZ / min(1, self.drift.jump_every_s.min()))
        if not fastest_hz:
            return None
        shape = len(self.qubits), self._steps(max(fastest_hz))
        table = self._gaussian(laws, shape[1], _FREQUENCY) if laws else np.zeros(shape, np.float32)
        if jumps is not None:
            self._add_jumps(jumps, table)
        return table

    @cached_property
    def dephasing_scales(self) -> Singles | None:
        """The square root of what multiplies each c_jj: log-normal 1/f noise with a mean of 1."""
        if not self.drift.wander.any():
            return None
        low, high = WANDER_BAND_HZ
        variance = np.log1p(self.drift.wander**2)
        law = PowerLaw(low, high, 1, np.diag(variance / math.log(high / low)))
        table = self._gaussian([law], self._steps(high), _WANDER)
        return np.exp(table / 2 - variance[:, None] / 4, dtype=np.float32)


@dataclass(frozen=True, eq=False)
class ShotClock:
    """Evenly spaced shots of one circuit. Without a history, nothing drifts."""

    count: int
    history: History | None = None
    first_s: float = 0.0  # since the job began
    step_s: float = 0.0

    def part(self, start: int, most: int) -> "ShotClock":
        """Up to `most` of them, from shot `start`."""
        first_s = self.first_s + start * self.step_s
        return replace(self, count=min(most, self.count - start), first_s=first_s)

    @property
    def _times_s(self) -> Floats:
        return self.first_s + self.step_s * np.arange(self.count, dtype=float)

    def tone(self, hz: float) -> Floats | None:
        """Each shot's phase in a tone that lasts the run, or None if that outruns the shots."""
        if self.history is None or hz * self.history.shot_s >= 1:
            return None
        start = stream(self.history.seed, _TONES, round(1e6 * hz)).random()
        return 2 * np.pi * ((start + hz * (self.history.start_s + self._times_s)) % 1)

    def _look_up(self, name: str, qubits: Ints) -> Singles | None:
        if self.history is None or (table := getattr(self.history, name)) is None:
            return None
        steps = table.shape[1]
        shares = self._times_s / self.history.duration_s
        columns = np.minimum((shares * steps).astype(int), steps - 1)
        return table.take(np.searchsorted(self.history.qubits, qubits)[:, None] * steps + columns)

    def detunings(self, qubits: Ints) -> Singles | None:
        """What the drift adds to δ: a row for each of these ids, and a column for each shot."""
        return self._look_up("detunings", qubits)

    def dephasing_scales(self, qubits: Ints) -> Singles | None:
        """What a wandering T2 multiplies the white noise's angles by, in the same form."""
        return self._look_up("dephasing_scales", qubits)
