"""Whether values that were measured one after another have moved, and in which shape."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.stats.measured import Measured, Numbers, pool

ShapeName = Literal["step", "ramp", "spike"]


class Shape(NamedTuple):
    """One way to change: `course` goes from 0, before the change, to 1.

    `run` is the first one after a step, or the one that stands out in a spike.
    """

    name: ShapeName
    run: int | None
    course: Floats


def shapes_for(times: Floats) -> list[Shape]:
    """A ramp in these rising times, a step between any two, and a spike at any inner one.

    >>> [(shape.name, shape.course.tolist()) for shape in shapes_for(np.array([0, 1, 4]))][:2]
    [('ramp', [0.0, 0.25, 1.0]), ('step', [0.0, 1.0, 1.0])]
    """
    order, rising = np.arange(len(times)), np.asarray((times - times[0]) / np.ptp(times), float)
    ramps = [Shape("ramp", None, rising)] * (len(times) > 2)
    steps = [Shape("step", run, (order >= run).astype(float)) for run in range(1, len(times))]
    spikes = [Shape("spike", run, (order == run).astype(float)) for run in range(1, len(times) - 1)]
    return [*ramps, *steps, *spikes]


class Trend(NamedTuple):
    """A fit of one shape.

    Attributes:
        before: The fitted value at the first known run, and `after` that at the last.
        change: Over the whole course, and `z` its least size in errors.
        gain: By how much the shape lowers χ².
    """

    before: Measured
    after: Measured
    change: Measured
    z: Numbers
    gain: Numbers


def fit_trend(parts: Measured, course: Floats, lower: Numbers = 0.0, upper: Numbers = 0.0) -> Trend:
    """Fit y = a + b·course by weighted least squares. For two values, z² is `differ`'s χ².

    Args:
        parts: Independent values along the first axis. An unknown one does not count.
        course: Of a `Shape`.
        lower: How far below each value the truth may lie besides, and `upper` how far above.

    >>> fit = fit_trend(Measured(np.array([1.0, 2.0]), np.array([0.3, 0.4])), np.array([0, 1]))
    >>> [round(float(each), 6) for each in (fit.before.value, fit.after.stderr, fit.z)]
    [1.0, 0.4, 2.0]
    """
    value, stderr = (np.where(parts.known, own, 0) for own in (parts.value, parts.stderr))
    weight = parts.known / np.maximum(stderr**2 + np.minimum(lower, upper) ** 2, 1e-60)
    course = course.reshape(-1, *[1] * (value.ndim - 1)) * np.ones(value.shape)
    centre, total = pool(Measured(course, 0.0), weight).value, weight.sum(axis=0).clip(1e-300)
    spread = (weight * (course - centre) ** 2).sum(axis=0)
    fitted = spread > 1e-12 * total
    slope = weight * (course - centre) / np.where(fitted, spread, np.inf)

    def summed(factors: Floats) -> Measured:
        error = np.sqrt(((factors * stderr) ** 2).sum(axis=0))
        return Measured((factors * value).sum(axis=0), np.where(fitted, error, np.inf))

    change, mean = summed(slope), weight / total
    against = np.where(slope * change.value > 0, lower, upper)
    slack = (np.abs(slope) * np.where(slope != 0, against, 0)).sum(axis=0)
    z = Measured(np.maximum(np.abs(change.value) - slack, 0), change.stderr).z
    ends = (
        np.where(parts.known, course, 1).min(axis=0),
        np.where(parts.known, course, 0).max(axis=0),
    )
    before, after = (summed(mean + (end - centre) * slope) for end in ends)
    return Trend(before, after, change, z, change.value**2 * spread)


def best_trend(
    parts: Measured, shapes: Sequence[Shape], lower: Numbers = 0.0, upper: Numbers = 0.0
) -> tuple[Shape, Trend]:
    """The shape that fits one quantity best, and its fit with the largest z of any shape.

    Where unknown runs make several shapes alike, it is the step.
    """
    fits = [fit_trend(parts, shape.course, lower, upper) for shape in shapes]
    gains = [
        fit.gain * (1 + 1e-6 * (s.name == "step")) for fit, s in zip(fits, shapes, strict=True)
    ]
    best = int(np.argmax(gains))
    return shapes[best], fits[best]._replace(z=max(fit.z for fit in fits))
