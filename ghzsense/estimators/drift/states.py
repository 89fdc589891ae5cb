"""The sizes of Ramsey states on a chip whose frequencies drift, with errors that allow for it.

A run holds few independent samples of its slowest noise, so two qubits that drift on their own
seem to drift together. And where a state's two quadratures run one after the other, a change of
phase between them reads as a change of size. So sizes are taken from short spans of time. What is
slower is followed through an interleaved job, and widens the errors of a sequential one.
`benchmarks/ghz_faults.py --without` shows what is lost without each of these three.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ghzsense.arrays import Bools, Floats, Ints
from ghzsense.estimators.coherence import Signals
from ghzsense.estimators.drift.acquisitions import Acquisition, find_acquisitions
from ghzsense.estimators.drift.bands import BandSums, with_octaves
from ghzsense.estimators.drift.octaves import slow_octaves
from ghzsense.estimators.drift.slow_noise import STEADY, Covariance, SlowNoise, gather, slower_part
from ghzsense.estimators.drift.state_lines import StateLines, lines_in_states
from ghzsense.estimators.drift.tracking import Track, track_frequencies
from ghzsense.estimators.evidence import PairEvidence
from ghzsense.estimators.observed import Observed
from ghzsense.model.caveat import caveat
from ghzsense.stats.measured import Measured, Scatter, pool

# The squared signal-to-noise ratio of a typical state in one bin. Binning then widens its error
# by 1/24, and leaves 1/f drift a chance covariance of about a quarter of the shot noise.
_BIN_SNR2 = 12.0
_MOST_BINS, _FEWEST_SHOTS_PER_BIN = 128, 8
# How often a steady chip is taken to drift, which costs it some precision.
_DRIFT_LEVEL = 0.01
# A change Δ of phase between x and y changes the squared size by sin 2φ sin Δ. The measured φ is
# itself off by about Δ, so sin² 2φ counts as at least this.
_LEAST_LEVERAGE = 0.25
_DISAGREE = 3.0  # standard errors
# A plan cut into jobs separates the quadratures of few states; one job a circuit separates all.
_FEW_SPLIT = 0.25
# Errors this much wider cost twice the shots.
_MUCH_WIDER = 2**0.5


@dataclass(frozen=True, eq=False)
class StateDrift:
    """The rows of `Observed.coherences`, with sizes that leave out lines and the slowest noise."""

    signals: Signals
    variance: Floats  # of the logarithm of each size, beyond shot noise
    tracks: tuple[Track, ...] = ()
    repeats: float = 1.0  # the number of tracked jobs that hold a typical state
    ordered: bool = True  # False for Ramsey counts that do not say in which order the shots ran
    lines: StateLines | None = None

    def added_to(self, evidence: PairEvidence, rows: Ints) -> PairEvidence:
        """The evidence that these rows' sizes gave, with all that drift adds to it."""
        size = self.signals[rows].amplitude()
        of_drift = self.variance - (self.lines.variance if self.lines else 0)
        widening = float(np.sqrt(1 + np.median(of_drift[rows] * size.z**2)))
        caveats = (caveat("drift_between_circuits", widening=widening),) * (widening > _MUCH_WIDER)
        evidence = replace(evidence, ordered=self.ordered, caveats=evidence.caveats + caveats)
        bands, slow, left = self._tracked() if self.tracks else ({}, STEADY, STEADY)
        if self.lines:
            slow = slow.with_lines(self.lines.covariance)
        rate = evidence.wait_us / 4  # a covariance of phases is 4 t c_jk
        # The sizes still hold the chance covariance of what is faster than their bins.
        chance, own_chance = (
            Measured(0.0, each.stderr * rate / self.repeats**0.5) for each in left
        )
        return replace(
            evidence,
            fast=evidence.fast + chance,
            slow=slow.pairs * rate,
            own_slow=slow.own * rate + own_chance,
            drift=SlowNoise(bands, searches=(self.lines.search,) if self.lines else ()),
            own_followed=slow.own.value * rate,
            in_bands=Measured(left.pairs.value * rate, 0.0),
            own_in_bands=(slow.own.value + left.own.value) * rate,
        )

    def _tracked(self) -> tuple[BandSums, Covariance, Covariance]:
        """`gather` over all tracks."""
        bands: BandSums = {}
        parts, weights = [], np.array([track.weights for track in self.tracks]) + 1e-100
        for track in self.tracks:
            each = len(track.frequencies) // track.coarse
            taken_out = partial(slower_part, length_s=each * track.step_s)
            own, slow, left = gather(slow_octaves(track.bins), taken_out)
            # The factor adds the frequencies beyond the fine bins, as they would be for 1/f noise.
            beyond = (Measured(p.value, p.stderr * (each / (each - 1)) ** 0.5) for p in left)
            bands = with_octaves(bands, own.values())
            parts.append((*slow, *beyond))
        of_pairs = weights[:, *np.triu_indices(weights.shape[1], 1)]
        by_kind = zip(
            zip(*parts, strict=True), [of_pairs, weights.diagonal(0, 1, 2)] * 2, strict=True
        )
        means = [
            pool(Measured.stack(part * np.ones(weight.shape[1]) for part in own), weight)
            for own, weight in by_kind
        ]
        return bands, Covariance(*means[:2]), Covariance(*means[2:])


@dataclass(frozen=True, eq=False)
class _Sizes:
    """What each acquisition measured. Acquisitions to one state at one wait have the same `row`."""

    row: Ints
    wait_us: Floats
    weight: Floats  # the shots of one quadrature
    square: Floats
    along_x: Floats  # the part of the square that the x circuits read
    noise: Floats  # the variance of a quadrature in one bin
    bins: Floats
    coherence: Floats  # x and y
    # Where the circuits ran in turn and their shots are in order, the squared distance between the
    # coherences of the two halves of the shots, over its shot noise. Otherwise NaN.
    halves_chi2: Floats

    def total(self, values: Floats) -> Floats:
        """The sum over each row, given back to each of its acquisitions."""
        return np.bincount(self.row, values).astype(float)[self.row]

    def mean(self, values: Floats, weight: Floats | None = None) -> Floats:
        """The same for the weighted mean."""
        weight = self.weight if weight is None else weight
        return np.asarray(pool(Measured(values, 0.0), weight, self.row).value[self.row])

    @property
    def free(self) -> Floats:
        """The part of an acquisition's variance that is left about its row's mean."""
        return 1 - self.weight / self.total(self.weight)

    @property
    def apart(self) -> Floats:
        """The squared distance of each acquisition's coherence from its row's mean."""
        return np.asarray(sum((part - self.mean(part)) ** 2 for part in self.coherence.T))


def _choose_bins(acquisitions: list[Acquisition]) -> int:
    """As many bins as the entangled states of one interleaved job can bear."""
    most = min(
        min(acquisition.most_bins for acquisition in acquisitions) // _FEWEST_SHOTS_PER_BIN,
        _MOST_BINS,
    )
    if most < 2:
        return 1
    fine = [
        acquisition.binned(most)
        for acquisition in acquisitions
        if len(acquisition.state.qubits) > 1
    ]
    snr2 = np.median([most * each.square / each.variance.mean() for each in fine] or [0])
    return int(np.clip(snr2 / _BIN_SNR2, 1, most))


def _halves_chi2(acquisition: Acquisition) -> float:
    if acquisition.interleaved or acquisition.most_bins < 2 * _FEWEST_SHOTS_PER_BIN:
        return np.nan
    halves = acquisition.binned(2)
    return float(np.sum(np.diff(halves.mean, axis=0) ** 2) / halves.variance.sum(axis=0).mean())


def _measure(acquisitions: list[Acquisition], rows: Ints, bins: dict[int, int]) -> _Sizes:
    table = []
    for acquisition in acquisitions:
        count = bins[acquisition.readings[0].circuit.job] if acquisition.interleaved else 1
        each = acquisition.binned(count)
        power = (each.mean**2).mean(axis=0) + 1e-12
        shots = 1 / np.mean(1 / each.shots.sum(axis=0))
        figures = shots, each.square, power[0] / power.sum(), each.variance.mean(), count
        table.append([*figures, _halves_chi2(acquisition), *each.mean.mean(axis=0)])
    weight, square, along_x, noise, counts, chi2, *coherence = np.array(table).T
    waits_us, both = (
        np.array([acquisition.wait_us for acquisition in acquisitions]),
        np.column_stack(coherence),
    )
    return _Sizes(rows, waits_us, weight, square, along_x, noise, counts, both, chi2)


def _drifts(sizes: _Sizes, members: Floats, among: Bools) -> bool:
    """Whether any qubit's states change within these acquisitions or between them."""
    halved = np.isfinite(sizes.halves_chi2)
    chi2 = among * sizes.apart * sizes.bins / sizes.noise + np.nan_to_num(sizes.halves_chi2)
    dof = 2 * (among * sizes.free + halved) @ members
    chances = Scatter((chi2 @ members)[dof > 1], dof[dof > 1]).p_value
    return bool(chances.min(initial=1) * len(chances) < _DRIFT_LEVEL)


def _per_qubit(seen: Floats, expected: Floats, members: Floats) -> Floats:
    """The ratio of `seen` to `expected` among the states of each state's most restless qubit."""
    totals = expected @ members
    scale = np.maximum(seen @ members, 0) / np.where(totals > 1e-12, totals, np.inf)
    return np.asarray((members * scale).max(axis=1))


def _drift_variance(
    sizes: _Sizes, shot_variance: Floats, members: Floats, in_turn: Bools, split: Bools
) -> Floats:
    """What a change of phase between x and y adds to the variance of each acquisition's square.

    Its scale comes from how much the squares of a state's acquisitions differ, and is at least the
    change of phase within a circuit. Where x and y ran in separate jobs, it comes from how much the
    phases of the acquisitions differ, which is far more.
    """
    square = np.maximum(sizes.mean(sizes.square), 0)
    leverage = 1 - (1 - _LEAST_LEVERAGE) * (2 * sizes.along_x - 1) ** 2
    free, halved = sizes.free, np.isfinite(sizes.halves_chi2)
    near = in_turn & (sizes.total(split.astype(float)) == 0)
    excess = (sizes.square - sizes.mean(sizes.square)) ** 2 - free * shot_variance
    unit = square**2 * members.sum(axis=1) * (sizes.wait_us / sizes.wait_us.max()) ** 2
    close = _per_qubit(near * excess, near * free * unit * sizes.mean(leverage), members)
    moved = 4 * sizes.noise * np.nan_to_num(sizes.halves_chi2 - 2)
    close = np.maximum(close, _per_qubit(moved * square, halved * unit, members))
    far = 2 * _per_qubit(sizes.apart * square, free * unit, members)
    return np.where(split, unit * np.maximum(far, close), in_turn * unit * leverage * close)


def _with_sizes(
    signals: Signals, sizes: _Sizes, square: Floats, variance: Floats, chosen: Bools
) -> Signals:
    """The chosen rows as one pair of quadratures that has this squared size and its variance."""
    rows, positive = sizes.row[chosen], np.maximum(square, 0)
    noise = (np.sqrt(positive**2 + variance) - positive) / 2  # solves 4A²σ² + 4σ⁴ = variance
    along_x = sizes.mean(sizes.along_x)
    parts = np.column_stack([along_x, 1 - along_x])
    spread = (signals.accepted[sizes.row] - positive[:, None] * parts).mean(axis=1)
    mean, shots = signals.mean.copy(), signals.shots.copy()
    mean[rows] = np.sqrt(np.maximum(square + 2 * noise, 1e-12)[:, None] * parts)[chosen]
    shots[rows] = (np.maximum(spread, 1 / sizes.weight) / noise)[chosen, None]
    return replace(signals, mean=mean, shots=shots)


def follow_states(observed: Observed) -> StateDrift:
    """The sizes of a stretch's states. Pulses remove drift, so those of other sequences stay."""
    plan, coherences = observed.plan, observed.coherences
    steady = StateDrift(coherences.signals, np.zeros(len(coherences.signals.mean)))
    if plan.pulse_sequence.refocuses or not (acquisitions := find_acquisitions(observed)):
        return steady
    by_job: dict[int, list[Acquisition]] = defaultdict(list)
    members = np.zeros((len(acquisitions), len(plan.qubits)))
    for i, acquisition in enumerate(acquisitions):
        members[i, [plan.column[q] for q in acquisition.state.qubits]] = 1
        if acquisition.interleaved:
            by_job[acquisition.readings[0].circuit.job].append(acquisition)
    bins = {job: _choose_bins(own) for job, own in by_job.items()}
    sizes = _measure(
        acquisitions, np.array([coherences.rows[v.state][v.wait_us] for v in acquisitions]), bins
    )
    count = sizes.total(np.ones(len(acquisitions)))
    in_turn = np.array([not acquisition.interleaved for acquisition in acquisitions])
    split = np.array([len(acquisition.jobs) > 1 for acquisition in acquisitions])
    split &= split.mean() < _FEW_SPLIT
    drifts = _drifts(sizes, members, among=(sizes.bins == 1) | split.any())

    positive = np.maximum(sizes.mean(sizes.square), 0)
    shot_variance = 4 * sizes.noise * (positive + sizes.noise) / sizes.bins
    extra = drifts * _drift_variance(sizes, shot_variance, members, in_turn, split)
    # A weight that followed each acquisition's phase would follow its error too.
    weight = 1 / (shot_variance + np.where(split, extra, sizes.mean(extra * ~split)))
    share = weight / sizes.total(weight)
    square = sizes.mean(sizes.square, weight)
    shot_variance, extra = (sizes.total(share**2 * part) for part in (shot_variance, extra))
    # A jump spoils one acquisition. No row may claim to be better than its own acquisitions agree.
    own = sizes.total(share * (sizes.square - square) ** 2) / np.maximum(count - 1, 1)
    counted = (drifts & in_turn) | (own > _DISAGREE**2 * shot_variance)
    extra = np.maximum(extra, counted * (own - shot_variance))

    chosen = drifts | (sizes.total(sizes.bins) > count)
    variance = steady.variance.copy()
    variance[sizes.row] = extra / (4 * np.maximum(square, np.sqrt(shot_variance)) ** 2)
    tracks = (track_frequencies(own, bins[job], plan.column) for job, own in by_job.items())
    signals = _with_sizes(coherences.signals, sizes, square, shot_variance, chosen)
    lines = lines_in_states(observed, acquisitions)
    return StateDrift(
        lines.taken_out_of(signals) if lines else signals,
        variance + lines.variance if lines else variance,
        tuple(filter(None, tracks)),
        float(np.median(count)),
        ordered=all(
            reading.circuit.shots.ordered
            for acquisition in acquisitions
            for reading in acquisition.readings
        ),
        lines=lines,
    )
