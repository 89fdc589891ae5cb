"""Noise that outlasts a shot, described by its spectra. Frequency shifts are in rad/µs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ghzsense.arrays import Floats, Ints
from ghzsense.errors import InputError
from ghzsense.model.noise import Noise
from ghzsense.simulation.correlations import check_positive, common_modes, pair_covariance
from ghzsense.units import RAD_PER_US_PER_KHZ

WALK_S = 60.0  # the time in which a random walk covers `walk_khz`
DEFAULT_JUMP_EVERY_S = 10.0
# A random walk is 1/f² noise. Down to this frequency it spreads as it should for months.
_WALK_BAND_HZ = 1e-9, 1e6
WANDER_BAND_HZ = 1e-3, 1.0


@dataclass(frozen=True, eq=False)
class PowerLaw:
    """Gaussian noise whose one-sided cross-spectrum is `level` / f^slope within a band."""

    low_hz: float
    high_hz: float
    slope: int  # 1, or 2 for a random walk
    level: Floats

    def integral(self, low_hz: ArrayLike, high_hz: ArrayLike) -> Floats:
        """The covariance between these frequencies, in units of `level`."""
        low, high = (np.clip(f, self.low_hz, self.high_hz) for f in (low_hz, high_hz))
        return np.maximum(np.log(high / low) if self.slope == 1 else 1 / low - 1 / high, 0)


@dataclass(frozen=True, eq=False)
class Drift:
    """The 1/f noise, random walks, jumps and wandering T2 of some qubits."""

    power_laws: tuple[PowerLaw, ...]
    jumps: Floats | None  # the telegraphs' covariance
    jump_every_s: Floats
    wander: Floats  # the relative rms of each c_jj

    def on(self, keep: Ints) -> "Drift":
        """The same for these rows."""
        square = np.ix_(keep, keep)
        return Drift(
            tuple(replace(law, level=law.level[square]) for law in self.power_laws),
            None if self.jumps is None else self.jumps[square],
            self.jump_every_s[keep],
            self.wander[keep],
        )

    def covariance(self, low_hz: float, high_hz: float, *, walk: bool = True) -> Floats:
        """The covariance of the qubits' frequencies within a band."""
        total = np.zeros((len(self.wander),) * 2)
        for law in self.power_laws:
            if walk or law.slope == 1:
                total += law.level * law.integral(low_hz, high_hz)
        if self.jumps is not None:
            # A telegraph forgets as exp(−2t/τ), so its spectrum is a Lorentzian of width 1/(πτ).
            low, high = (np.arctan(np.pi * self.jump_every_s * f) for f in (low_hz, high_hz))
            total += self.jumps * (high - low) * 2 / np.pi
        return total


def _one_over_f(noise: Noise, at: Mapping[int, int], variance: Floats, name: str) -> list[PowerLaw]:
    """The 1/f noise, cut wherever a pair stops sharing it."""
    shared = [
        (pair, value)
        for pair in noise.pairs
        if (value := pair_covariance(pair, "drift_correlation", variance, at, name))
    ]
    modes = common_modes(noise, "drift", variance, at, name)
    if not variance.any():
        return []
    low, high = noise.drift_band_hz
    cuts = {min(max(pair.drift_below_hz or high, low), high) for pair, _ in shared}
    laws = []
    for start, end in pairwise(sorted({low, high, *cuts})):
        covariance = modes.T @ modes
        np.fill_diagonal(covariance, variance)
        for pair, value in shared:
            if (pair.drift_below_hz or high) >= end:
                j, k = (at[q] for q in pair.qubits)
                covariance[[j, k], [k, j]] += value
        check_positive(covariance, "drift", list(at), name)
        laws.append(PowerLaw(start, end, 1, covariance / math.log(high / low)))
    return laws


def _jumps(
    noise: Noise, at: Mapping[int, int], variance: Floats, every_s: Floats, name: str
) -> Floats | None:
    values = [pair_covariance(p, "jump_correlation", variance, at, name) for p in noise.pairs]
    if not variance.any():
        return None
    covariance = np.diag(variance)
    for pair, value in zip(noise.pairs, values, strict=True):
        j, k = (at[q] for q in pair.qubits)
        if value and every_s[j] != every_s[k]:
            raise InputError(
                f"{name}: pair {list(pair.qubits)} has a jump_correlation, but its qubits jump at "
                "different rates. Give both the same jump_every_s."
            )
        covariance[j, k] = covariance[k, j] = value
    check_positive(behind_signs(covariance), "jump", list(at), name)
    return covariance


def behind_signs(covariance: Floats) -> Floats:
    """The covariance of unit normals whose signs have the correlations of this matrix."""
    rms = np.sqrt(covariance.diagonal())
    return np.sin(np.pi / 2 * covariance / np.maximum(np.outer(rms, rms), 1e-300))


def resolve_drift(
    noise: Noise, at: Mapping[int, int], values: Callable[..., Floats], name: str
) -> Drift:
    """The drift of a noise file, where `values(field)` gives a qubit field for each row of `at`."""
    drift, walk, jump = (
        (values(f"{kind}_khz") * RAD_PER_US_PER_KHZ) ** 2 for kind in ("drift", "walk", "jump")
    )
    laws = _one_over_f(noise, at, drift, name)
    if walk.any():
        laws.append(PowerLaw(*_WALK_BAND_HZ, 2, np.diag(walk / WALK_S / (2 * np.pi**2))))
    every_s = values("jump_every_s", DEFAULT_JUMP_EVERY_S)
    jumps = _jumps(noise, at, jump / 4, every_s, name)
    return Drift(tuple(laws), jumps, every_s, values("t2_wander"))
