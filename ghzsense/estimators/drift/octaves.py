"""The one estimator of slow noise: every two qubits' Allan covariance, octave by octave.

Sum x and w over bins of 1, 2, 4, … slots of time. Two neighbouring bins give each qubit a
difference d of its frequency, whose inverse variance u counts the qubit's own noise too. Then

    A_jk = ½ Σ u_j d_j u_k d_k / Σ u_j u_k,  less what the noise within one shot adds.

If two qubits share nothing, each product has a random sign, whatever their spectra are. So the
variance of the sum is the sum of the squares. Every term is local in time, so gaps between jobs,
jumps, random walks and either order of the shots need no rule of their own.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Floats, Ints, Singles, summing
from ghzsense.estimators.drift.sums import RecordSums
from ghzsense.stats.measured import Measured, Numbers

# An octave's weights come from the faster ones. The noise so far counts as so many new terms.
_MEMORY = 8
_NO_NOISE = 1e-6  # of shot noise: rounding, where centring has left nothing of a qubit's shots


class Octave(NamedTuple):
    """Allan covariances in (rad/µs)². For noise S(f) = h/f, or a flat one, A = 2 ln 2 · f S(f).

    Attributes:
        bin_s: The length of a bin. The frequency f is 1 / (4 ln 2 · bin_s).
        share: What A adds to the covariance over all shots. It is ½ for an octave without gaps.
        pairs: With the error that holds if a pair shares nothing. They follow np.triu_indices.
        own: Each qubit's A_jj, with the error that holds if it has none.
        weight: Σ u_j u_k, and `own_weight` Σ u_j².
        own_terms: The independent terms that each qubit has, and `terms` those of all together.
    """

    bin_s: float
    share: float
    pairs: Measured
    weight: Singles
    own: Measured
    own_weight: Floats
    own_terms: Floats
    terms: float

    @property
    def hz(self) -> float:
        """The frequency at its centre."""
        return 1 / (4 * math.log(2) * self.bin_s)

    @property
    def power(self) -> Measured:
        """`own`, with the error that its few terms add."""
        sampling = self.own.value.clip(0) * np.sqrt(2 / self.own_terms.clip(1))
        return Measured(self.own.value, self.own.stderr + sampling)


@dataclass(frozen=True, eq=False)
class Bins:
    """Frequencies in bins of time: a row for each bin with shots, and a column for each qubit.

    Attributes:
        numbers: Which bins these are.
        sums: Σx, whose mean is `weights` times the frequency, and whose noise has that variance.
        unit: Of the frequencies, in rad/µs.
        floor: The correlations of that noise, for the pairs of np.triu_indices.
        circuit: Where circuits ran one after another, that of each bin. `trust` is the `Record`'s.
    """

    bin_s: float
    numbers: Ints
    shots: Floats
    sums: Singles
    weights: Singles
    unit: float
    floor: Numbers = 0.0
    circuit: Ints | None = None
    trust: Singles | None = None

    def trusted(self) -> list[Singles]:
        """Σx and Σw as they hold between circuits, or nothing where the circuits took turns."""
        if self.trust is None:
            return []
        return [part * self.trust[self.circuit] for part in (self.sums, self.weights)]


@cache
def _upper(size: int) -> Ints:
    return np.flatnonzero(~np.tri(size, dtype=bool))


def _pairs(matrix: np.ndarray) -> np.ndarray:
    return matrix.take(_upper(len(matrix)))


def _outer(values: np.ndarray) -> np.ndarray:
    """The product of each pair's two values."""
    return _pairs(np.outer(*[values.astype(np.float32)] * 2))


def _gram(rows: np.ndarray) -> Singles:
    return np.asarray(rows.T @ rows)


def _octave(
    bin_s: float,
    share: float,
    unit: float,
    sums: tuple[Singles, Singles, Singles],
    own: Measured,
    terms: tuple[Floats, Floats, float],
) -> Octave:
    """From Σ u u d d, its variance and Σ u u of the pairs, and each qubit's mean d² and Σ u²."""
    product, variance, weight = sums
    known = weight > 1e-30
    scale = np.divide(unit**2 / 2, weight, out=np.zeros_like(weight), where=known)
    pairs = Measured(product * scale, np.where(known, np.sqrt(variance) * scale, np.inf))
    own_weight, own_terms, together = terms
    weights = weight * known / np.float32(unit**2) ** 2, own * (unit**2 / 2), own_weight / unit**4
    return Octave(bin_s, share, pairs, *weights, own_terms, together)


def slow_octaves(bins: Bins) -> Iterator[Octave]:
    """The octaves from these bins' length to that of the whole record.

    Two bins are joined as Gaussian noise of the qubit's own strength would have it. One that alone
    saw the qubit then counts for less, since the frequency may have been another in the other.
    """
    numbers, bin_s, size = bins.numbers - bins.numbers.min(), bins.bin_s, bins.sums.shape[1]
    state: list[np.ndarray] = [bins.sums, bins.weights, bins.weights, bins.shots[:, None]]
    trusted = bins.trusted()
    circuit_s = 0 if bins.circuit is None else bin_s * len(numbers) / len(set(bins.circuit))
    noise = np.zeros(size, dtype=np.float32)  # the variance of d, beyond that of x / w
    while len(numbers) > 1:
        if trusted and 2 * bin_s > circuit_s:
            kept = 1 / (1 + trusted[1] * (1 / state[1].clip(1e-30) - 1 / state[2].clip(1e-30)))
            state[:2], trusted = [part * kept for part in trusted], []
        parents, parent = np.unique(numbers // 2, return_inverse=True)
        trusted = [summing(parent) @ part for part in trusted]
        halves = [np.zeros((2, len(parents), part.shape[1]), np.float32) for part in state]
        for both, part in zip(halves, state, strict=True):
            both[numbers % 2, parent] = part
        (x1, x2), (w1, w2), (raw1, raw2), (n1, n2) = halves
        total = np.maximum(w1 + w2, 1e-30)
        sharpness = w1 * w2 / total
        if count := int(sharpness.any(axis=1).sum()):
            kept = 1 / (1 + sharpness * noise)
            u, terms = sharpness * kept, (x1 * w2 - x2 * w1) / total * kept
            squares, own_weight = terms**2, (u**2).sum(axis=0, dtype=float)
            seen = np.where(own_weight > 0, own_weight, np.inf)
            own = (squares - u * kept).sum(axis=0, dtype=float) / seen
            spread = 2 * ((u * kept) ** 2).sum(axis=0, dtype=float)
            own_terms = own_weight**2 / np.maximum((u.astype(float) ** 4).sum(axis=0), 1e-300)
            of_shots = u**2 * (raw1 + raw2) / np.maximum(raw1 * raw2, 1e-30)
            floor = np.float32(bins.floor) * _outer(np.sqrt(of_shots.sum(axis=0)))
            sizes = squares.sum(axis=1, dtype=float)
            together = sizes.sum() ** 2 / max(sizes @ sizes, 1e-300) * own_terms.mean() / count
            yield _octave(
                bin_s,
                2 * float((n1 * n2 / (n1 + n2)).sum() / bins.shots.sum()),
                bins.unit,
                (_pairs(_gram(terms)) - floor, _pairs(_gram(squares)), _pairs(_gram(u))),
                Measured(own, np.where(own_weight > 0, np.sqrt(spread) / seen, np.inf)),
                (own_weight, own_terms, together),
            )
            noise += ((own.clip(0) - noise) * own_terms / (own_terms + _MEMORY)).astype(np.float32)
        lost = 1 + noise / 4 * total
        sums = (x1 + x2 + noise / 2 * (x1 * w2 + x2 * w1)) / lost
        state = [sums, (w1 + w2 + noise * w1 * w2) / lost, raw1 + raw2, n1 + n2]
        numbers, bin_s = parents, 2 * bin_s


def _own_noise(found: RecordSums) -> tuple[Measured, Floats]:
    """Each qubit's mean d² in the octaves within a bin, and the variance of a bin's Σx over Σw.

    With H the `uneven` sums, an octave's Σa² holds the noise φ of single shots, its own d², and
    what the changes of w let in of the other octaves: φ (Σw − H / W) + ¼ Σ' d'² H_min(s, s'). W is
    a bin's Σw. The finest octave's own d² cannot be told from φ, and counts as part of it.
    """
    uneven, weights, total = found.uneven, found.weights, found.weights.sum(axis=0, dtype=float)
    whole, count = np.einsum("bj,bj->j", weights, weights, dtype=float), len(uneven)
    response = uneven[np.minimum.outer(*[np.arange(count)] * 2)] / 4
    response[:, 0] = total - uneven * total / whole.clip(1e-100)
    for octave in range(count - 1, 0, -1):
        response[octave, octave], whole = whole / 4, (whole + uneven[octave]) / 2
    inverse = np.linalg.pinv(response.transpose(2, 0, 1), rtol=1e-9)
    power, spread = (
        part.diagonal(axis1=1, axis2=2).astype(float) for part in (found.products, found.squares)
    )
    value = np.einsum("jab,bj->aj", inverse, power)
    stderr = np.sqrt(np.einsum("jab,bj->aj", inverse**2, 2 / 3 * spread))
    floor = value[0] + (value * uneven)[1:].sum(axis=0) / 4 / total.clip(1e-100)
    return Measured(value, np.where(total > 0, stderr, np.inf)), floor


def fast_octaves(found: RecordSums) -> tuple[list[Octave], Bins]:
    """The octaves within the record's bins, and those bins.

    Here a qubit may be missing from either side of a difference, so all shots keep their weights
    w. Then the noise within one shot adds the same to every octave's sum, and the finest octave, of
    single slots, measures it.
    """
    record, products, squares, weights = found.record, found.products, found.squares, found.weights
    own, floor = _own_noise(found)
    total, response = weights.sum(axis=0, dtype=float), _gram(weights) / record.bin_slots
    finest, octaves = products[0].diagonal().clip(1e-30), []
    for octave in range(1, len(products)):
        slots, power = 1 << octave, products[octave].diagonal().astype(float)
        # This makes a term u d, as in the slower octaves.
        scale = total / 2 / np.maximum(power, finest) * (floor > _NO_NOISE)
        both = _outer(scale)
        product = both * _pairs(products[octave] - products[0])
        # All these octaves share the finest one's noise. This count covers any sum of them.
        variance = both**2 * _pairs(squares[octave] + (len(products) - 1) * squares[0])
        own_terms = 3 * power**2 / np.maximum(squares[octave].diagonal(), 1e-30)
        octaves.append(
            _octave(
                slots * record.timeline.step_s,
                0.5,
                record.unit,
                (product, variance, both * _pairs(response) * (slots / 2)),
                Measured(
                    own.value[octave], own.stderr[octave] * finest / np.maximum(power, finest)
                ),
                (scale**2 * response.diagonal() * slots / 2, own_terms, float(own_terms.mean())),
            )
        )
    calibrated = np.divide(1, floor, out=0 * floor, where=floor > _NO_NOISE).astype(np.float32)
    sums, weights = found.sums * calibrated, weights * calibrated
    bin_s, shared = record.bin_slots * record.timeline.step_s, _pairs(products[0])
    bins = Bins(
        bin_s, found.numbers, found.shots, sums, weights, record.unit, shared * _outer(finest**-0.5)
    )
    if record.took_turns.any():
        return octaves, bins
    return octaves, replace(bins, circuit=found.circuit, trust=record.trust)
