"""Each block's coherence at each wait: the mean outcome of its root, less the readout's offset.

    z = ⟨s⟩ on axis x + i ⟨s⟩ on axis y

Under an echo z is real. A shot whose other bits show a fault counts with s = 0.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghzsense.arrays import Bools, Floats, Ints
from ghzsense.estimators.readout import Readout
from ghzsense.model.plan import Block, Plan, Probe, checked_qubits
from ghzsense.progress import track
from ghzsense.reading.shots import CircuitShots
from ghzsense.reading.stretches import Stretch
from ghzsense.stats.measured import Measured

# Standard errors. Without it, a frequency that moves between the passes makes a white decay look
# Gaussian: see test_frequencies_that_drift_between_the_passes_invent_no_pair.
_TURNED = 3.0


class State(NamedTuple):
    """The state that a block prepares. r and −r are the same state, so the first sign is +1."""

    qubits: tuple[int, ...]
    signs: tuple[int, ...]
    ones: tuple[int, ...]
    root: int


@dataclass(frozen=True, eq=False)
class Signals:
    """Measured coherences. Each array has a row for each, and a column for each quadrature."""

    mean: Floats
    accepted: Floats  # the part of the shots that passed the check of the other bits
    shots: Floats
    offset_variance: Floats  # left by a readout flip that has not run yet

    def __getitem__(self, rows: Ints | Bools | Sequence[int]) -> "Signals":
        return Signals(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def quadratures(self) -> int:
        """One under echo, where the coherence is real, and two without."""
        return self.mean.shape[1]

    @property
    def direction(self) -> Floats:
        """Unit vectors along the measured coherences."""
        if self.quadratures == 1:
            return np.ones_like(self.mean)
        angle = np.arctan2(self.mean[:, 1], self.mean[:, 0])
        return np.column_stack([np.cos(angle), np.sin(angle)])

    def variances(self, amplitude: Floats) -> Floats:
        """Each quadrature's binomial variance, if the true coherence has this size.

        It never falls below that of one contrary shot, so that no point gets infinite weight.
        """
        spread = self.accepted - (amplitude[:, None] * self.direction) ** 2
        return np.maximum(spread, np.minimum(4 / self.shots, 1)) / self.shots + self.offset_variance

    def amplitude(self) -> Measured:
        """Each size, signed so that noise about zero averages out."""
        size = (self.mean * self.direction).sum(axis=1)
        variances = self.variances(size)
        along = (variances * self.direction**2).sum(axis=1)
        if self.quadratures == 2:
            square = size**2 - (variances.sum(axis=1) - along)
            size = np.sign(square) * np.sqrt(np.abs(square))
        return Measured(size, np.sqrt(along))


@dataclass(frozen=True, eq=False)
class Coherences:
    """Every coherence of a stretch.

    Attributes:
        rows: `rows[state][wait_us]` is its row in `signals`.
        circuits: For each row, the mean, the part that passed and the shots of each circuit on x.
        unreached: By the qubits of each block that is left out, those that were not entangled.
    """

    rows: dict[State, dict[float, int]]
    signals: Signals
    circuits: list[list[tuple[float, float, float]]]
    unreached: dict[tuple[int, ...], set[int]]


def state_of(plan: Plan, probe: Probe, block: Block) -> State:
    """The state that one of the probe's blocks measures."""
    signs = tuple(block.signs[0] * sign for sign in block.signs)
    return State(block.qubits, signs, plan.settings[probe.setting].ones, block.route.root)


def _as_prepared(plan: Plan, circuit: CircuitShots) -> NDArray[np.int8]:
    """The outcomes with the readout flips undone, so that a qubit at rest reads +1."""
    outcomes = circuit.shots.outcomes()
    outcomes[:, [plan.column[q] for q in circuit.probe.flips]] *= -1
    return outcomes


def read_roots(
    plan: Plan, circuit: CircuitShots, readout: Readout
) -> tuple[NDArray[np.int8], Floats]:
    """Each block's outcome in each row of the shots, and the offset of those that are not 0.

    The outcome is the root's, or 0 if the check of the block's other bits fails. A state that a
    warm start, a gate error or a relaxed spectator has changed decays or turns otherwise than the
    one meant, and those bits give it away. Nothing is renormalised, so the decay stays that of all
    shots.
    """
    probe, setting = circuit.probe, plan.settings[circuit.probe.setting]
    prepared, roots = _as_prepared(plan, circuit), [plan.column[q] for q in setting.roots]
    outcomes = prepared[:, roots]
    offsets = readout.offset.value[roots] * np.where(np.isin(setting.roots, probe.flips), -1, 1)
    for i, block in enumerate(setting.blocks if setting.depth or setting.ones else ()):
        checked = [plan.column[q] for q in readout.reliable & checked_qubits(block, setting.ones)]
        sign = block.signs[0] if probe.axis == "y" else 1  # −r has the conjugate coherence
        outcomes[:, i] *= (prepared[:, checked] > 0).all(axis=1) * np.int8(sign)
        offsets[i] *= sign
    return outcomes, offsets


def _unreached(plan: Plan, circuit: CircuitShots, block: Block, reliable: set[int]) -> set[int]:
    """The qubits on the block's route that its gates never reached.

    Noise makes a bit even at worst. An echo on a qubit that is not entangled inverts it.
    """
    probe, shots = circuit.probe, circuit.shots
    if not block.route.layers or (probe.wait_us and block.signs not in ((1, 1), (-1, -1))):
        return set()
    limit = 0.2 + 4 / shots.count**0.5  # a fifth of the way to inverted, and four errors
    return {
        q
        for q in reliable & checked_qubits(block, ())
        if shots.mean[plan.column[q]] * (1 if q in probe.flips else -1) > limit
    }


def _over_flips(tallies: Floats, offset_stderr: Floats, waited: Bools) -> Signals:
    """The mean of the readout flips. The axes of `tallies` are row, quadrature, flip and sum.

    The two flips run at opposite ends of a round. Where a drifting frequency has clearly turned
    their coherences apart, the plain mean would be too short, so their sizes are averaged.
    """
    shots = tallies[..., 2]
    inverse = np.divide(1, shots, out=np.zeros_like(shots), where=shots > 0)
    flips, (each, passed) = (shots > 0).sum(axis=2), (tallies[..., i] * inverse for i in (0, 1))
    mean, accepted = each.sum(axis=2) / flips, passed.sum(axis=2) / flips
    offset_variance = (flips == 1) * (accepted * offset_stderr[:, None]) ** 2
    plain = Signals(mean, accepted, flips**2 / inverse.sum(axis=2), offset_variance)
    if plain.quadratures == 1:
        return plain
    sizes = np.linalg.norm(each, axis=1)
    across = (np.diff(each)[..., 0] ** 2).sum(axis=1) - np.diff(sizes)[:, 0] ** 2
    noise = (passed * inverse).sum(axis=2).mean(axis=1)
    turned = waited & (flips == 2).all(axis=1) & (across > _TURNED**2 * noise)
    aligned = plain.direction * sizes.mean(axis=1, keepdims=True)
    return replace(plain, mean=np.where(turned[:, None], aligned, mean))


def measure_coherences(stretch: Stretch, readout: Readout) -> Coherences:
    """Average the circuits of each state and wait.

    Args:
        stretch: Its circuits whose blocks have axes of their own are left to `read_singles`.
        readout: Of the same stretch.

    Returns:
        The coherences, without those that lack a quadrature or whose gates failed.
    """
    plan, echo = stretch.plan, stretch.plan.pulse_sequence.refocuses
    unreached: dict[tuple[int, ...], set[int]] = {}
    tallies: dict[tuple[State, float], Floats] = defaultdict(lambda: np.zeros((2, 2, 3)))
    on_x: dict[tuple[State, float], list[tuple[float, float, float]]] = defaultdict(list)
    wanted = [c for c in stretch.circuits if not c.probe.axes and (c.probe.axis == "x" or not echo)]
    for circuit in track(wanted, "Reading coherences"):
        probe, shots, flips = circuit.probe, circuit.shots, set(circuit.probe.flips)
        outcomes, offsets = read_roots(plan, circuit, readout)
        weights = shots.weights.astype(float)
        passed = weights @ np.abs(outcomes)
        sums = zip((weights @ outcomes - offsets * passed).tolist(), passed.tolist(), strict=True)
        for block, (total, kept) in zip(plan.settings[probe.setting].blocks, sums, strict=True):
            state = state_of(plan, probe, block)
            if qubits := _unreached(plan, circuit, block, readout.reliable):
                unreached.setdefault(block.qubits, set()).update(qubits)
            cell = int(probe.axis == "y"), int(state.root in flips)
            tallies[state, probe.wait_us][cell] += total, kept, shots.count
            if probe.axis == "x":
                on_x[state, probe.wait_us].append(
                    (total / shots.count, kept / shots.count, shots.count)
                )
    rows: dict[State, dict[float, int]] = {}
    whole, quadratures = list[tuple[State, float]](), 1 if echo else 2
    for (state, wait_us), tally in tallies.items():
        if len(state.qubits) == 1 and not wait_us and not tally[1].any():
            tally[1, :, 1:] = tally[0, :, 1:]  # without a wait or a gate there is no phase
        if tally[:quadratures, :, 2].sum(axis=1).all() and state.qubits not in unreached:
            rows.setdefault(state, {})[wait_us] = len(whole)
            whole.append((state, wait_us))
    stacked = np.reshape([tallies[key] for key in whole], (-1, 2, 2, 3))[:, :quadratures]
    errors = readout.offset.stderr[[plan.column[state.root] for state, _ in whole]]
    signals = _over_flips(stacked, errors, np.array([t > 0 for _, t in whole], dtype=bool))
    return Coherences(rows, signals, [on_x[key] for key in whole], unreached)
