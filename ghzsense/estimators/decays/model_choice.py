"""Whether a curve that A·exp(−Γt) misses is a fringe, has an offset, or is neither.

`benchmarks/fringes.py` measures how often each choice is wrong.
"""

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtri

from ghzsense.arrays import Floats
from ghzsense.errors import InputError
from ghzsense.estimators.decays.curve import CONTRAST, DECAY, OFFSET
from ghzsense.estimators.decays.shapes import (
    Shape,
    Trace,
    fit_fringe,
    fit_offset,
    fit_stretched,
    frequencies,
)

# A fringe has five parameters, and three more points are the fewest that can put it to a test.
FEWEST_DELAYS = 8
# The share of plain decays that may be given a larger model: one qubit in six chips of 156.
_FALSE_ALARMS = 1e-3
# The share that may be warned of one: three qubits of such a chip.
_FALSE_WARNINGS = 0.02
# The usual level for a test whose failure costs little: here, a few more fits.
_DOUBT = 0.05
# Readout shifts P(0) − P(1) by the difference of its two errors, which is under a tenth of the
# contrast on a working qubit. A curve that goes further below zero is turning.
_READOUT_OFFSET = 0.1
# A curve has levelled off if it ends within e⁻³, or 5%, of its offset.
_LEVEL = 3.0
# A rise by this share of the signal is five errors of a difference between points that are each
# good to 5%. A curve of 16 or more points is judged by its residuals alone.
_SWING = 0.35


def looks_plain(points: Trace, decay: Floats, residuals: Floats, errors_known: bool) -> bool:
    """A quick test that spares most plain decays the larger fits.

    `decay` is the plain fit's exp(−Γt), and `residuals` are in units of σ.
    """
    size, chi2 = len(residuals), residuals @ residuals
    if not chi2:
        return True
    # The score test for an offset, which a long curve's χ² would dilute.
    design = np.column_stack([decay, points.t * decay, np.ones(size)]) / points.sigma[:, None]
    gain = np.sum((design @ np.linalg.lstsq(design, residuals, rcond=None)[0]) ** 2)
    if chdtrc(1, gain if errors_known else gain * (size - 2) / chi2) < _DOUBT:
        return False
    if errors_known:
        return bool(chdtrc(size - 2, chi2) > _DOUBT)
    # Ljung and Box's test. No frequency hides from both of these lags.
    sums = sum((residuals[k:] @ residuals[:-k]) ** 2 / (size - k) for k in (1, 2))
    return bool(chdtrc(2, size * (size + 2) * sums / chi2**2) > _DOUBT)


def changes_sign(curve: Floats, margin: Floats | float = 0.0) -> bool:
    """Whether it lies further on both sides of zero than readout errors and `margin` explain."""
    limit = _READOUT_OFFSET * abs(curve).max() + margin
    return bool((curve > limit).any() and (curve < -limit).any())


def decays_to_half(plain_chi2: float, half_chi2: float, dof: int, errors_known: bool) -> bool:
    """Whether a decay to ½ gains more on the plain one than a free offset would by chance."""
    gain = plain_chi2 - half_chi2
    if errors_known:
        return bool(gain > 0 and chdtrc(1, gain) < _FALSE_WARNINGS)
    return bool(gain > 0 and fdtrc(1, dof, gain * dof / (half_chi2 + 1e-12)) < _FALSE_WARNINGS)


def strays_from_decay(curve: Floats, residuals: Floats) -> bool:
    """Whether a curve without errors is far from any plain decay, whatever its noise may be."""
    # Neighbouring residuals of a sound fit have a correlation of 0 ± 1/√n.
    neighbours = residuals[1:] @ residuals[:-1] * np.sqrt(len(curve))
    if neighbours > -ndtri(_FALSE_ALARMS) * (residuals @ residuals + 1e-12 * curve @ curve):
        return True
    rise = (curve - np.minimum.accumulate(curve)).max()
    swing = max(rise, -2 * curve.min())
    return bool(len(curve) < 2 * FEWEST_DELAYS and swing > _SWING * abs(curve).max())


def choose_shape(points: Trace, plain_chi2: float, errors_known: bool) -> tuple[Shape | None, bool]:
    """The fringe or decay to an offset that the data suggest, if any, and whether that is certain.

    Raises:
        InputError: If the curve is no plain decay, and neither of the others gives it a rate.
    """
    # Residuals below a millionth of the signal are the fits' own rounding.
    rounding = 1e-12 * float(np.sum((points.y / points.sigma) ** 2))

    def beats(shape: Shape, chi2: float, extra: int, level: float = _FALSE_ALARMS) -> bool:
        """Whether `shape` gains more on `chi2` than its `extra` parameters would by chance."""
        gain = max(chi2 - shape.chi2, 0.0)
        dof = len(points.t) - shape.free
        # Noise gets a try at each independent frequency, which is every fourth one.
        tries = len(frequencies(points)) / 4 if shape.free > 3 else 1
        by_scatter = tries * fdtrc(extra, dof, gain / extra / ((shape.chi2 + rounding) / dof))
        if errors_known and chdtrc(dof, shape.chi2) > _DOUBT:
            # Stated errors are often too small, so the scatter must not speak against them.
            return bool(tries * chdtrc(extra, gain) < level and by_scatter < _DOUBT)
        return bool(by_scatter < level)

    fringe, offset = fit_fringe(points), fit_offset(points)
    if not any(
        beats(*test, _FALSE_WARNINGS) for test in ((fringe, plain_chi2, 3), (offset, plain_chi2, 1))
    ):
        return None, False
    # Half a period of a fringe also fits a Gaussian decay, so a fringe must beat that too.
    stretched = fit_stretched(points)
    smooth_chi2 = min(stretched.chi2, offset.chi2)
    # A concave curve is mimicked by a large amplitude and an offset that it never comes near.
    level, amplitude, rate = offset.fit.x[[OFFSET, CONTRAST, DECAY]]
    levels_off = rate > _LEVEL or (level > 0 and abs(amplitude) < abs(points.y).max())
    levels_off = levels_off and not beats(stretched, offset.chi2, 1)
    for chance in (_FALSE_ALARMS, _FALSE_WARNINGS):
        if beats(fringe, plain_chi2, 3, chance) and beats(fringe, smooth_chi2, 1, chance):
            return fringe, chance == _FALSE_ALARMS
        if levels_off and beats(offset, plain_chi2, 1, chance):
            return offset, chance == _FALSE_ALARMS
        if beats(fringe, plain_chi2, 3) or beats(offset, plain_chi2, 1):
            _refuse_negative(min(stretched, fringe, key=lambda shape: shape.chi2).curve)
    return None, False


def _refuse_negative(curve: Floats) -> None:
    """No plain decay comes near a curve that goes well below zero."""
    if changes_sign(curve):
        raise InputError(
            "The curve oscillates: it changes sign and does not level off. These delays show too "
            "little of it to tell the decay from the oscillation. Measure more and longer delays, "
            "or use an echo."
        )
    if -curve.min() > curve.max():
        raise InputError(
            "The curve lies below zero. Either it is part of a slow oscillation, and needs longer "
            "delays, or its sign is reversed: give P(0) − P(1)."
        )
