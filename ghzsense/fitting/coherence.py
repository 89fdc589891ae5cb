"""From counts to each block's coherence at each wait, with the readout's offset removed."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghzsense.arrays import Bools, Floats, Ints
from ghzsense.model.batch import Counts
from ghzsense.model.plan import Block, Plan, Probe, checked_qubits
from ghzsense.progress import track

# The unknown difference of a qubit's two readout errors, where the data cannot tell it.
OFFSET_PRIOR = 0.03
_UNRELIABLE_BIT = 0.25
_TURNED = 3.0  # standard errors


class State(NamedTuple):
    """A block as one round probed it. Contrast drifts, so rounds share no reference."""

    round: int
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

    def amplitude(self) -> tuple[Floats, Floats]:
        """Each size, signed so that noise about zero averages out, and its error."""
        size = (self.mean * self.direction).sum(axis=1)
        variances = self.variances(size)
        along = (variances * self.direction**2).sum(axis=1)
        if self.quadratures == 2:
            square = size**2 - (variances.sum(axis=1) - along)
            size = np.sign(square) * np.sqrt(np.abs(square))
        return size, np.sqrt(along)


@dataclass(frozen=True, eq=False)
class Coherences:
    """Every coherence of a run: `rows[state][wait_us]` is its row in `signals`."""

    rows: dict[State, dict[float, int]]
    signals: Signals
    halves: list[Signals]  # the same rows under each readout flip, which ran at different times
    unreached: list[set[int]]  # for each block that is left out, the qubits not entangled
    reliable: set[int]  # the qubits whose bits read well enough to check a shot by
    offsets: Floats  # for each qubit, what its unequal readout errors add to an unflipped signal


def _reliable_bits(plan: Plan, counts: Mapping[str, Counts]) -> set[int]:
    """The qubits that mostly read right in circuits without a wait or a two-qubit gate."""
    wrong, total = np.zeros((2, len(plan.qubits)))
    for circuit, table in counts.items():
        probe = plan.probes[circuit]
        if not probe.wait_us and all(
            len(block.qubits) == 1 for block in plan.settings[probe.setting].blocks
        ):
            ones = table.shots * table.share_of_ones()
            for place, bit in plan.known_bits(probe).items():
                wrong[place] += table.shots - ones[place] if bit else ones[place]
                total[place] += table.shots
    return {q for q, i in plan.column.items() if wrong[i] <= _UNRELIABLE_BIT * total[i]}


def state_of(plan: Plan, probe: Probe, block: Block) -> State:
    """The state that one of the probe's blocks measures. Pulses make r and −r the same."""
    turn = block.signs[0] if plan.pulse_sequence.refocuses else 1
    signs, ones = tuple(turn * sign for sign in block.signs), plan.settings[probe.setting].ones
    return State(plan.round_of[probe.id], block.qubits, signs, ones, block.route.root)


def _wrong_bits(plan: Plan, probe: Probe, table: Counts) -> NDArray[np.uint8]:
    wrong = table.bits()
    wrong[:, [plan.column[q] for q in probe.flips]] ^= 1
    return wrong


def read_roots(plan: Plan, probe: Probe, table: Counts, reliable: set[int]) -> NDArray[np.int8]:
    """Each block's outcome in each row of the table: its root's ±1, or 0 if the check fails.

    A state that a warm start, a gate error or a relaxed spectator has changed decays or turns
    otherwise than the one meant. Its other bits give it away. Nothing is renormalised, so the
    decay stays that of all shots.
    """
    setting, wrong = plan.settings[probe.setting], _wrong_bits(plan, probe, table)
    outcomes = 1 - 2 * wrong[:, [plan.column[q] for q in setting.roots]].view(np.int8)
    for i, block in enumerate(setting.blocks if setting.depth or setting.ones else ()):
        checked = [plan.column[q] for q in reliable & checked_qubits(block, setting.ones)]
        outcomes[:, i] *= ~wrong[:, checked].any(axis=1)
    return outcomes


def _unreached(
    plan: Plan, probe: Probe, block: Block, table: Counts, reliable: set[int]
) -> set[int]:
    """The block's qubits that its gates never reached.

    Noise makes a bit even at worst. An echo on a qubit that is not entangled inverts it.
    """
    if not block.route.layers or (probe.wait_us and block.signs not in ((1, 1), (-1, -1))):
        return set()
    others = sorted(reliable & {*block.qubits} - {block.route.root})
    wrong = _wrong_bits(plan, probe, table)[:, [plan.column[q] for q in others]]
    shares = table.counts @ wrong / table.shots
    return {others[j] for j in np.flatnonzero(shares > 0.6 + 2 / table.shots**0.5)}


def _without_drift(pooled: Signals, waited: Bools, first: Signals, second: Signals) -> Signals:
    """Average the two passes' sizes where a drifting frequency has clearly turned them apart.

    Their plain mean would be too short, by an amount that makes any two such qubits a pair.
    """
    sizes = [np.hypot(*half.mean.T) for half in (first, second)]
    apart = ((first.mean - second.mean) ** 2).sum(axis=1) - (sizes[0] - sizes[1]) ** 2
    noise = sum((half.accepted / half.shots).mean(axis=1) for half in (first, second))
    whole = (first.shots >= 1).all(axis=1) & (second.shots >= 1).all(axis=1)
    aligned = pooled.direction * np.mean(sizes, axis=0)[:, None]
    turned = waited & whole & (apart > _TURNED**2 * noise)
    return replace(pooled, mean=np.where(turned[:, None], aligned, pooled.mean))


def _symmetrise(
    tallies: Floats, roots: Ints, waited: Bools, qubits: int
) -> tuple[Signals, list[Signals], Floats]:
    """The mean of the readout flips, each flip alone, and each qubit's offset.

    The axes of `tallies` are row, quadrature, flip and sum.
    """
    shots = tallies[..., 2]
    inverse = np.divide(1, shots, out=np.zeros_like(shots), where=shots > 0)
    mean, accepted = tallies[..., 0] * inverse, tallies[..., 1] * inverse
    flips = (shots > 0).sum(axis=2)
    effective = flips**2 / inverse.sum(axis=2)
    passed, accepted = accepted, accepted.sum(axis=2) / flips
    # Half the difference between the flips is the root's offset. It mends rows that lack a flip.
    steady = ~waited | (tallies.shape[1] == 1)  # without echo, drift changes the signal too
    both = (flips == 2) * effective * steady[:, None]
    weight = np.bincount(roots, (both * accepted).sum(axis=1), qubits) + OFFSET_PRIOR**-2
    half_gap = (mean[..., 0] - mean[..., 1]) / 2
    offset = np.bincount(roots, (both * half_gap).sum(axis=1), qubits) / weight
    lone = accepted * ((shots[..., 0] > 0).astype(float) - (shots[..., 1] > 0))
    alone = [
        Signals(
            mean=mean[..., flip] - sign * passed[..., flip] * offset[roots, None],
            accepted=passed[..., flip],
            shots=np.maximum(shots[..., flip], 1e-9),
            offset_variance=np.zeros_like(accepted),
        )
        for flip, sign in enumerate((1, -1))
    ]
    pooled = Signals(
        mean=mean.sum(axis=2) / flips - lone * offset[roots, None],
        accepted=accepted,
        shots=effective,
        offset_variance=lone**2 / weight[roots, None],
    )
    if pooled.quadratures == 2:
        pooled = _without_drift(pooled, waited, *alone)
    return pooled, alone, offset


def measure_coherences(plan: Plan, counts: Mapping[str, Counts]) -> Coherences:
    """Pool the circuits of each state and wait. Those that still lack a quadrature are left out.

    So are circuits whose blocks have axes of their own, which their design reads.
    """
    echo = plan.pulse_sequence.refocuses
    reliable = _reliable_bits(plan, counts)
    broken: dict[tuple[int, tuple[int, ...]], set[int]] = {}
    tallies: dict[tuple[State, float], Floats] = defaultdict(
        lambda: np.zeros((1 if echo else 2, 2, 3))
    )
    probes = [
        probe
        for probe in plan.probes.values()
        if probe.id in counts and not probe.axes and not (echo and probe.axis == "y")
    ]
    for probe in track(probes, "Reading coherences"):
        table, flips = counts[probe.id], set(probe.flips)
        outcomes, weights = read_roots(plan, probe, table, reliable), table.counts.astype(float)
        sums = zip(weights @ outcomes, weights @ np.abs(outcomes), strict=True)
        for block, (total, passed) in zip(plan.settings[probe.setting].blocks, sums, strict=True):
            state = state_of(plan, probe, block)
            if qubits := _unreached(plan, probe, block, table, reliable):
                broken.setdefault((state.round, block.qubits), set()).update(qubits)
            cell = int(probe.axis == "y"), int(state.root in flips)
            tallies[state, probe.wait_us][cell] += total, passed, weights.sum()
    whole = [
        (state, wait_us)
        for (state, wait_us), tally in tallies.items()
        if tally[..., 2].sum(axis=1).all() and (state.round, state.qubits) not in broken
    ]
    rows: dict[State, dict[float, int]] = {}
    for row, (state, wait_us) in enumerate(whole):
        rows.setdefault(state, {})[wait_us] = row
    stacked = np.reshape([tallies[key] for key in whole], (-1, 1 if echo else 2, 2, 3))
    roots = np.array([plan.column[state.root] for state, _ in whole], dtype=np.int64)
    waited = np.array([wait_us > 0 for _, wait_us in whole], dtype=bool)
    signals, halves, offsets = _symmetrise(stacked, roots, waited, len(plan.qubits))
    return Coherences(rows, signals, halves, list(broken.values()), reliable, offsets)
