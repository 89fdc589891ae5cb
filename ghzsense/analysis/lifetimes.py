"""Each qubit's decay over all stretches, and whether it is exponential."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ghzsense.estimators.decays.api import POOR_FIT
from ghzsense.estimators.decays.qubits import Curves, QubitDecay, diagonal_at, fit_qubit_decays
from ghzsense.estimators.observed import Observed
from ghzsense.model.estimate import Curve, Detuning, Rates
from ghzsense.model.plan import Plan
from ghzsense.stats.measured import Measured, differ, pool, widen
from ghzsense.units import RAD_PER_US_PER_KHZ

# A shape counts as other than exponential if it is both this far off and this certain.
_OFF_EXPONENT, CERTAIN = 0.12, 4.0
# With a larger error an exponent cannot tell an exponential from a Gaussian.
_USEFUL_EXPONENT_ERROR = 0.4
_CHANGE_LEVEL = 1e-3  # the chance of naming any qubit of a steady chip as changed


@dataclass(frozen=True, eq=False)
class QubitDecays:
    """What the qubits did alone.

    Attributes:
        curves: Each qubit's decay over the whole run.
        by_stretch: The same in each stretch, or the run's where the stretch shows none.
        exponential: Whether all decays look exponential, or None if the data cannot tell.
        detunings: With the neighbours at rest, in the latest stretch that shows each.
        changed: The qubits whose T2 differs between the stretches.
    """

    curves: Curves
    by_stretch: Sequence[Curves] = ()
    exponential: bool | None = None
    detunings: tuple[Detuning, ...] = ()
    changed: frozenset[int] = frozenset()


def is_off(exponent: Measured) -> bool:
    """Whether this exponent is not that of an exponential decay."""
    return bool(abs(exponent.value - 1) > max(_OFF_EXPONENT, CERTAIN * exponent.stderr))


def _pooled(curves: list[Curve]) -> tuple[Curve, float]:
    """One qubit's curves as one, and the p-value of the test that their rates are the same."""
    if not (fitted := [curve for curve in curves if not curve.bound]):
        tightest = max(curves, key=lambda c: c.rate_per_us * (1 if c.bound == "lower" else -1))
        return tightest, 1.0
    if len(fitted) == 1:
        return fitted[0], 1.0
    rates, errors = np.array([(c.rate_per_us, c.rate_stderr_per_us) for c in fitted]).T
    logarithms = Measured(np.log(rates), errors / rates)
    scatter = differ(logarithms)
    mean = widen(pool(logarithms), scatter, POOR_FIT)
    contrast, exponent = pool(
        Measured(np.array([(c.contrast, c.exponent) for c in fitted]), 0.0),
        logarithms.stderr[:, None] ** -2,
    ).value.tolist()
    # The points of a chip that changed would lie on no one curve.
    shown = fitted if scatter.p_value > POOR_FIT else [fitted[np.argmin(logarithms.stderr)]]
    waits_us, sizes, errors = np.hstack([(c.waits_us, c.coherence, c.stderr) for c in shown])
    waits_us, which = np.unique(waits_us, return_inverse=True)
    points, rate = pool(Measured(sizes, errors), groups=which), float(np.exp(mean.value))
    if all(curve.exponent == 1 for curve in fitted):
        exponent = 1.0  # exactly, whatever the rounding
    figures = points.value, points.stderr, contrast, rate, rate * float(mean.stderr), exponent
    return Curve(fitted[0].qubits, waits_us, *figures), float(scatter.p_value)


def _not_exponential(by_qubit: dict[int, list[QubitDecay]]) -> set[int] | None:
    """The qubits whose decays have another shape, or None if no shape is known."""
    exponents = {q: pool(Measured.stack(f.exponent for f in fits)) for q, fits in by_qubit.items()}
    useful = {q: own for q, own in exponents.items() if own.stderr < _USEFUL_EXPONENT_ERROR}
    if not useful:
        return None
    all_off = is_off(pool(Measured.stack(useful.values())))
    return {qubit for qubit, own in useful.items() if all_off or is_off(own)}


def pool_decays(observed: Sequence[Observed]) -> QubitDecays:
    """Fit each stretch alone, and pool the fits. Joining their points would bend the curves."""
    fits = [fit_qubit_decays(each.points) for each in observed]
    qubits = sorted({qubit for own in fits for qubit in own})
    off = _not_exponential({q: [own[q] for own in fits if q in own] for q in qubits})
    by_stretch = [
        {
            q: fit.stretched if q in (off or ()) else fit.exponential
            for q, fit in own.items()
            if q not in (off or ()) or fit.exponent.known
        }
        for own in fits
    ]
    pooled = {q: _pooled([own[q] for own in by_stretch if q in own]) for q in qubits}
    curves = {qubit: curve for qubit, (curve, _) in pooled.items()}
    latest = {q: own * (1 / RAD_PER_US_PER_KHZ) for o in observed for q, own in o.detunings.items()}
    return QubitDecays(
        curves,
        [curves | own for own in by_stretch],
        None if off is None else not off,
        tuple(
            Detuning(q, float(own.value), float(own.stderr)) for q, own in sorted(latest.items())
        ),
        frozenset(q for q, (_, p_value) in pooled.items() if p_value * len(qubits) < _CHANGE_LEVEL),
    )


def single_rates(curves: Curves) -> Rates:
    """Each qubit's rate at each wait where it is clear, beside its fitted curve's."""
    rows = [
        (np.log(curve.contrast / size) / t, error / size / t, curve.decay(t) / t)
        for curve in curves.values()
        for t, size, error in zip(curve.waits_us, curve.coherence, curve.stderr, strict=True)
        if t and not curve.bound and min(size, curve.contrast - size) > 6 * error
    ]
    return Rates(*np.reshape(rows, (-1, 3)).T)


def typical_diagonal(plan: Plan, decays: QubitDecays) -> Measured:
    """Each c_jj at a typical T2, for a run that has no wait for pairs."""
    rates = [curve.rate_per_us for curve in decays.curves.values() if curve.rate_per_us]
    return diagonal_at(plan.qubits, decays.curves, 1 / float(np.median(rates or [1.0])))
