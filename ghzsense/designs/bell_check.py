"""An independent check of a pair by Bell states, which drift and hidden ZZ cannot pass.

    A(+,−) / A(+,+) = exp(8t c_jk)

Only the pair leaves |0⟩, so no third qubit turns it through ZZ. The two states are compared in
many short stretches of time, and the scatter between those gives the error.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from ghzsense.arrays import Floats
from ghzsense.designs.chip import Chip, block_contrast
from ghzsense.designs.draft import Draft, Entry
from ghzsense.model.batch import Counts, Job
from ghzsense.model.jobs import default_order
from ghzsense.model.plan import Block, PairTest, Plan, Probe
from ghzsense.model.sequence import parse_sequence

# With twelve comparisons Student's threshold lies only a fifth above Gauss's.
COMPARISONS = 12
# Each qubit's own decay gets this many circuits for each of a Bell state's: the split that gives
# the least error on a correlation of 0.4.
_OWN_PER_BELL = 1 / 3
_VISIBLE = 4.0  # standard errors
_UNRELIABLE_BIT = 0.25
# What a failed gate leaves of the signal is a readout error, which is smaller than this.
_LEAST_GATE_SIGNAL = 0.1

State = tuple[tuple[int, ...], int, float]  # a block's qubits, the product of its signs, its wait
Circuits = list[tuple[int, Probe, Counts]]  # each with the number of its job


def _add_together(draft: Draft, settings: list[int], wait_us: float, flips: Iterable[int]) -> None:
    """Run these settings right beside each other, in random order."""
    axes: list[Literal["x", "y"]] = ["x", "y"]
    own = tuple(flips)
    entries = [Entry(s, wait_us, a, own) for s in settings for a in axes[: draft.chip.quadratures]]
    entries = [entries[i] for i in draft.rng.permutation(len(entries))]
    draft.bundles.append((entries, []) if draft.rng.random() < 0.5 else ([], entries))


def draft_bell_check(
    chip: Chip, rng: np.random.Generator, blocks: list[Block], wait_us: float, comparisons: int
) -> list[Draft]:
    """The circuits that test these pairs side by side, with each qubit's own decay."""
    draft, roots = Draft(chip, rng), [block.route.root for block in blocks]
    for i in range(comparisons):
        turn = 1 if i % 4 < 2 else -1
        settings = [
            draft.add_setting(b.model_copy(update={"signs": (turn, turn * sign)}) for b in blocks)
            for sign in (1, -1)
        ]
        _add_together(draft, settings, wait_us, roots * (i % 2))
    for side in zip(*(block.qubits for block in blocks), strict=True):
        for i in range(2 * math.ceil(comparisons * _OWN_PER_BELL / 2)):
            _add_together(draft, [draft.add_singles(side)], wait_us, side * (i % 2))
    both = tuple(sorted({*roots, *(q for block in blocks for q in block.qubits)}))
    reference = draft.add_singles(both)
    draft.bundles.append(([Entry(reference, 0.0, "x", ())], [Entry(reference, 0.0, "x", both)]))
    # If a gate does nothing, the two states decay alike and would refute a true pair. One π pulse
    # shows that in any sequence, since it inverts a qubit that is not entangled.
    gates = Draft(replace(chip, sequence=parse_sequence("echo"), measured=None), rng)
    gates.measure_once(Entry(gates.add_setting(blocks), 0.0, "x", ()))
    return [draft, gates]


def shot_stderr(chip: Chip, block: Block, wait_us: float) -> float:
    """The error of a weak correlation from one shot of these Bell states."""
    decay = chip.decay(wait_us)[[chip.column[q] for q in block.qubits]]
    signal = block_contrast(chip.device, block) * math.exp(-min(decay.sum(), 50))
    return math.sqrt((chip.quadratures - signal**2 + 1e-3) / decay.prod()) / 2 / signal


class BellResult(NamedTuple):
    """What the new shots say of one pair."""

    wait_us: float
    value_per_us: float
    stderr_per_us: float
    correlation: float
    stderr: float
    test_stderr: float  # wide enough for a Gaussian test at the given level
    doubt: Literal["gates", "order"] | None


def _wrong_bits(plan: Plan, probe: Probe, counts: Counts, qubits: list[int]) -> Floats:
    """For each row of the counts, whether each of these qubits was read other than at rest."""
    rows = [bits[:, [plan.column[q] for q in qubits]] for _, bits in counts.chunks()]
    return np.asarray(np.concatenate(rows) != np.isin(qubits, probe.flips), dtype=float)


def _readout_errors(plan: Plan, circuits: Circuits) -> tuple[Floats, Floats]:
    """How often each qubit misreads a 0, and how much more often a 1, from the reference."""
    wrong, shots = np.zeros((2, 2, len(plan.qubits)))
    for _, probe, counts in circuits:
        if not probe.wait_us and not plan.settings[probe.setting].depth:
            flipped = np.isin(plan.qubits, probe.flips)
            held = counts.shots * np.array([~flipped, flipped])
            wrong += held * np.abs(counts.share_of_ones() - flipped)
            shots += held
    zero, one = wrong / np.maximum(shots, 1)
    return zero, (one - zero) * shots.all(axis=0)


def _outcomes(
    plan: Plan, pair: tuple[int, int], circuits: Circuits
) -> Iterator[tuple[int, Probe, Counts, State, Floats]]:
    """The root's ±1 in each row less its readout's offset, or 0 where another bit shows a fault.

    A warm start or a bit flip on the route turns one Bell state into the other, and would shrink
    the pair.
    """
    errors, offsets = _readout_errors(plan, circuits)
    ignored = {q for q, i in plan.column.items() if errors[i] > _UNRELIABLE_BIT} - {*pair}
    for number, probe, counts in circuits:
        for block in plan.settings[probe.setting].blocks:
            if {*block.qubits} <= {*pair}:
                root = block.route.root
                others = (block.route.touched & plan.column.keys()) - ignored - {root}
                wrong = _wrong_bits(plan, probe, counts, [root, *others])
                state = block.qubits, math.prod(block.signs), probe.wait_us
                sign = block.signs[0] if probe.axis == "y" else 1  # −r has the conjugate coherence
                offset = offsets[plan.column[root]] * (-1 if root in probe.flips else 1)
                outcome = sign * (1 - 2 * wrong[:, 0] - offset) * ~wrong[:, 1:].any(axis=1)
                yield number, probe, counts, state, outcome


def _stretches(
    plan: Plan, test: PairTest, circuits: Circuits, in_turns: Mapping[int, bool]
) -> dict[State, dict[tuple[int, int], Floats]]:
    """By state and stretch of time, each quadrature's shots, sum and sum of squares.

    In a job whose circuits ran `in_turns`, a stretch is a part of every circuit's shots.
    Otherwise it is one of the planned comparisons.
    """
    settings: dict[State, list[int]] = defaultdict(list)
    for index in range(*test.settings):
        for block in plan.settings[index].blocks:
            settings[block.qubits, math.prod(block.signs), 0.0].append(index)
    sums: dict[State, dict[tuple[int, int], Floats]] = defaultdict(
        lambda: defaultdict(lambda: np.zeros((2, 3)))
    )
    for number, probe, counts, state, outcome in _outcomes(plan, test.qubits, circuits):
        terms = counts.counts[:, None] * outcome[:, None] ** np.arange(3)
        if probe.wait_us and in_turns[number] and counts.ordered:
            parts = {(number, i): p for i, p in enumerate(np.array_split(terms, COMPARISONS))}
        else:
            parts = {(-1, settings[*state[:2], 0.0].index(probe.setting)): terms}
        for key, part in parts.items():
            sums[state][key][int(probe.axis == "y")] += part.sum(axis=0)
    return sums


def _sizes(
    stretches: Mapping[tuple[int, int], Floats], quadratures: int
) -> dict[tuple[int, int], tuple[float, float, float]]:
    """Each whole stretch's shots, its coherence, and the variance that shot noise gives that.

    From two quadratures it is the square of the coherence, which is free of the phase, and has no
    bias however few the shots are.
    """
    found = {}
    for key, table in stretches.items():
        shots, total, squares = table[:quadratures].T
        if shots.min() >= 2:
            size = total / shots
            variance = (squares / shots - size**2) / (shots - 1)
            floored = np.maximum(variance, shots**-2)
            if quadratures == 2:
                size = size**2 - variance
                floored = 4 * np.maximum(size, 0) * floored + 2 * floored**2
            found[key] = shots.min(), size.sum(), floored.sum()
    return found


def _mean(shots: Floats, values: Floats, variances: Floats) -> tuple[float, float, float]:
    """The mean over stretches, its error from shot noise, and its error from their scatter."""
    weights, count = shots / shots.sum(), len(shots)
    mean = float(weights @ values)
    scatter = weights**2 @ (values - mean) ** 2 * count / max(count - 1, 1)
    return mean, math.sqrt(weights**2 @ variances), math.sqrt(scatter)


def _log_size(
    stretches: Mapping[tuple[int, int], Floats], quadratures: int
) -> tuple[float, float] | None:
    """The logarithm of a coherence and its error, if it stands clear of zero."""
    if not (sizes := _sizes(stretches, quadratures)):
        return None
    mean, *errors = _mean(*np.transpose([*sizes.values()]))
    if mean < 2 * max(errors):
        return None
    return math.log(mean) / quadratures, max(errors) / mean / quadratures


def fit_bell_check(
    plan: Plan, jobs: Iterable[Job], test: PairTest, level: float
) -> BellResult | None:
    """One pair's size from its own circuits, or None if they are missing or show no signal."""
    jobs, quadratures = list(jobs), 1 if parse_sequence(test.sequence).refocuses else 2
    circuits = [
        (number, plan.probes[circuit], counts)
        for number, job in enumerate(jobs)
        for circuit, counts in job.results.items()
        if test.settings[0] <= plan.probes[circuit].setting < test.settings[1]
    ]
    in_turns = {
        number: quadratures == 2 and (job.order or default_order(plan.device)) == "interleaved"
        for number, job in enumerate(jobs)
    }
    sums = _stretches(plan, test, circuits, in_turns)
    wait_us = max((probe.wait_us for _, probe, _ in circuits), default=0.0)
    same, opposite = (_sizes(sums[test.qubits, sign, wait_us], quadratures) for sign in (1, -1))
    if len(keys := sorted(same.keys() & opposite.keys())) < 2:
        return None
    low, high = (np.transpose([state[key] for key in keys]) for state in (same, opposite))
    shots, variances = 1 / (1 / low[0] + 1 / high[0]), low[2] + high[2]
    total, total_error, _ = _mean(shots, high[1] + low[1], variances)
    decays = []
    for qubit in test.qubits:
        start = _log_size(sums[(qubit,), 1, 0.0], 1)
        end = _log_size(sums[(qubit,), 1, wait_us], quadratures)
        if start is None or end is None or start[0] - end[0] < math.hypot(start[1], end[1]):
            return None
        decays.append((start[0] - end[0], math.hypot(start[1], end[1]) / (start[0] - end[0])))
    if total < _VISIBLE * total_error:
        return None
    # The ratio is tanh(4t c), or tanh(8t c) for squares. Noise must not push it to 1.
    ratio = _mean(shots, high[1] - low[1], variances)[0] / total
    ratio = float(np.clip(ratio, total_error / total - 1, 1 - total_error / total))
    residuals = high[1] - low[1] - ratio * (high[1] + low[1])
    spread = (1 - ratio) ** 2 * high[2] + (1 + ratio) ** 2 * low[2]
    _, noise, scatter = _mean(shots, residuals, spread)
    span_us = 4 * wait_us * quadratures
    value, slope = math.atanh(ratio) / span_us, 1 / (1 - ratio**2) / span_us / total
    # The test of zero is that of the plain difference, whose error does not grow with the pair.
    _, *null_errors = _mean(shots, high[1] - low[1], variances)
    widening = float(stdtrit(len(keys) - 1, level) / ndtri(level)) if level < 0.5 else 1.0
    null = max(null_errors[0], min(null_errors[1], scatter) * widening) / total
    scale = math.sqrt(decays[0][0] * decays[1][0]) / 2 / wait_us
    stderr = slope * max(noise, scatter)
    gates = _log_size(sums[test.qubits, 1, 0.0], 1)
    least = max(_LEAST_GATE_SIGNAL, (total / 2) ** (1 / quadratures))
    doubt: Literal["gates", "order"] | None = None
    if gates is None or math.exp(gates[0]) < least:
        doubt = "gates"
    if any(in_turns[number] and not counts.ordered for number, _, counts in circuits):
        doubt = "order"
    return BellResult(
        wait_us,
        value,
        stderr,
        value / scale,
        math.hypot(stderr, *(value * error / 2 for _, error in decays)) / scale,
        null * (value / ratio if ratio else 1 / span_us) / scale,
        doubt,
    )
