"""What one spectator does to one probe's coherence, when both start in |+⟩ and are echoed.

Ideally it turns the probe by θ s, where θ = π·zz·t and s = ±1 is its own Z at the end.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ghzsense.arrays import Complexes, Floats

RAD_PER_KHZ_US = math.pi / 1e3


def probe_factors(angle: ArrayLike, relaxation: ArrayLike) -> tuple[Complexes, Complexes]:
    """The mean factor on the probe's X + iY, and its covariance with the spectator's final Z.

    `angle` is θ, and `relaxation` the wait over the spectator's T1. Without relaxation the two are
    cos θ and i sin θ. With it, the spectator may fall from |1⟩ at any moment of either half.
    """
    half, loss = np.asarray(angle) / 2, np.maximum(relaxation, 1e-12) / 2
    turn, stays = np.exp(1j * half), np.exp(-loss)
    falls = loss * (turn - stays / turn) / (loss + 2j * half)
    # The pulse exchanges |0⟩ and |1⟩, so the first half turns the probe the other way.
    excited, ground = (1 / turn + falls.conj()) / 2, stays * turn / 2
    zero, one = ground * turn + excited * falls, excited * stays / turn
    return zero + one, zero - one - (1 - stays) ** 2 * (zero + one)


def phasor(mean: Complexes, covariance: Complexes) -> Complexes:
    """The coherence where the spectator read 0, times the conjugate of that where it read 1.

    Ideally its argument is 2θ. The probe's own contrast, decay and phase cancel in that argument,
    and so do all other spectators.
    """
    return (mean + covariance) * (mean - covariance).conj()


def expected_phasor(
    khz: ArrayLike, wait_us: ArrayLike, contrast: ArrayLike, relaxation_per_us: ArrayLike
) -> Complexes:
    """The `phasor` of a spectator with this readout contrast and 1/T1."""
    mean, covariance = probe_factors(
        RAD_PER_KHZ_US * np.multiply(khz, wait_us), np.multiply(relaxation_per_us, wait_us)
    )
    return phasor(mean, np.asarray(contrast) * covariance)


def slope_per_khz(wait_us: float, contrast: Floats, relaxation_per_us: Floats) -> Floats:
    """The angle that each spectator's weak ZZ appears to turn a probe by, for each kHz."""
    small_khz = 1e-3 / wait_us
    turned = expected_phasor(small_khz, wait_us, contrast, relaxation_per_us)
    return np.asarray(np.angle(turned) / 2 / small_khz)
