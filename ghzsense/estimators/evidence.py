"""What one stretch says of every pair, in a form that adds over stretches.

Pairs follow np.triu_indices. An estimator measures a *response*, f(h c_jk) / h, where h c_jk is the
covariance of the two qubits' phases. f is sinh for a covariance of outcomes, and tanh for a ratio
of Bell states. A response is linear in the shots, so it averages without bias, and its error holds
where nothing is shared: it decides significance. Only the mean response is turned into c_jk.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Bools, Floats, Ints
from ghzsense.estimators.drift.slow_noise import SlowNoise
from ghzsense.model.caveat import Caveat
from ghzsense.stats.measured import ZERO, Measured, Numbers, pool

# Nearer to zero than this, noise alone would bend a value, or make its error look small.
_STRONG = 3.0  # standard errors
# The weight of cosh C − 1 is a mean of noisy terms, and beyond ±1 it would have no solution.
_LARGEST_EVEN = 0.6
_EXACT = Measured(1.0, 0.0)


class ZZPath(NamedTuple):
    """How much of some pairs' responses the ZZ of both with one third qubit explains."""

    third: int | None  # its column, or None for the pair's own ZZ
    rows: Ints
    columns: Ints
    sizes: Floats


@dataclass(frozen=True, eq=False)
class PairEvidence:
    """Every pair's response in 1/µs. A field may be one number for all pairs.

    Attributes:
        wait_us: The wait that the values refer to.
        information: The inverse variance from shot noise, by which stretches are weighed.
        fast: The response to all that is faster than drift.
        scale: √(c_jj c_kk) in the same shots, so that a change of T2 leaves a correlation as it is.
        span_us: h.
        is_ratio: 1 where f is tanh, and 0 where it is sinh.
        even: The weight of cosh − 1 beside sinh.
        gain: 1, with the relative error of the coherences that the response was divided by.
        faded: 1 where those were only upper limits, which makes the size a lower bound.
        zz: The part of `fast` that measured ZZ explains.
        zz_bound: How much more ZZ could explain.
        zz_paths: The qubits to blame for both.
        slow: What drift adds to the response. A few samples decide it, so it tests nothing.
        own_slow: What drift adds to each c_jj beyond the sizes of entangled states.
        drift: Its bands, which are tested instead, and its lines.
        own_followed: The part of each c_jj that is as slow as `slow`.
        in_bands: The part of `fast` that the bands hold too.
        own_in_bands: The part of each c_jj that all bands and lines hold.
        ordered: False for Ramsey counts, in which drift cannot be told from shared noise.
    """

    wait_us: float
    information: Floats
    fast: Measured
    scale: Measured
    span_us: Numbers
    is_ratio: Numbers = 0.0
    even: Numbers = 0.0
    gain: Measured = _EXACT
    faded: Numbers = 0.0
    zz: Measured = ZERO
    zz_bound: Numbers = 0.0
    zz_paths: tuple[ZZPath, ...] = ()
    slow: Measured = ZERO
    own_slow: Measured = ZERO
    drift: SlowNoise = field(default_factory=SlowNoise)
    own_followed: Numbers = 0.0
    in_bands: Measured = ZERO
    own_in_bands: Numbers = 0.0
    ordered: bool = True
    caveats: tuple[Caveat, ...] = ()

    def __add__(self, other: "PairEvidence") -> "PairEvidence":
        """The information adds, and every other number is the mean weighted by it."""
        if other.wait_us != self.wait_us:
            raise ValueError("Bring both to one wait first, with at_wait.")
        of_pairs = np.array([self.information, other.information])

        def means(names: Iterable[str], weights: Floats) -> dict[str, Numbers]:
            return {n: _mean(getattr(self, n), getattr(other, n), weights) for n in names}

        of_qubits = of_pairs.sum(axis=1, keepdims=True) * np.ones(self._qubits)
        # f bends as h²c³, so this h keeps the mean response right where the stretches' c differ.
        scales = [np.maximum(each.scale.value, 1e-50) for each in (self, other)]
        bend = _mean(self.span_us**2 * scales[0] ** 3, other.span_us**2 * scales[1] ** 3, of_pairs)
        return replace(
            self,
            information=self.information + other.information,
            span_us=np.sqrt(bend / np.maximum(_mean(scales[0], scales[1], of_pairs), 1e-50) ** 3),
            **means(_OF_PAIRS, of_pairs),
            **means(_OF_QUBITS, of_qubits),
            zz_paths=self.zz_paths + other.zz_paths,
            drift=self.drift + other.drift,
            ordered=self.ordered and other.ordered,
            caveats=self.caveats + other.caveats,
        )

    @property
    def _qubits(self) -> int:
        return round((1 + (1 + 8 * len(self.information)) ** 0.5) / 2)

    def at_wait(self, wait_us: float, exponents: Floats) -> "PairEvidence":
        """The same evidence at another wait.

        Noise that is not white has a matrix for each wait. Its correlations are taken as the same
        at all, so c_jk follows the qubits' own decays, which have these exponents.
        """
        if wait_us == self.wait_us:
            return self
        own = (wait_us / self.wait_us) ** (exponents - 1)
        factor = np.sqrt(np.outer(own, own))[np.triu_indices(len(own), 1)]
        return replace(
            self,
            wait_us=wait_us,
            information=self.information / factor**2,
            span_us=self.span_us / factor,
            **{name: getattr(self, name) * own for name in _OF_QUBITS},
            **{name: getattr(self, name) * factor for name in _IN_RATES},
        )

    def entries(self, fast: Measured) -> tuple[Measured, Bools]:
        """Solve f(h c) / h = response for c_jk.

        Args:
            fast: The fast response, with or without the part that ZZ explains.

        Returns:
            Each c_jk, and whether its size is only a lower bound.
        """
        span_us, bounded = np.maximum(self.span_us, 1e-12), self.faded > 0.5
        found = self._solved(_from_covariance, (fast + self.slow) * span_us) * (1 / span_us)
        if np.any(ratio := self.is_ratio > 0.5):
            response = fast * span_us
            near_one = np.abs(response.value) + response.stderr > 1
            bounded = bounded | ratio & near_one & (np.abs(response.z) > _STRONG)
            from_ratio = self._solved(_from_ratio, response) * (1 / span_us)
            found = (from_ratio + self.slow).where(ratio, found)
        # Noise can push a value past what any correlation up to 1 gives.
        most = 1.2 * (self.scale.value + 3 * self.scale.stderr)
        value = np.clip(found.value, -most, most) * found.known
        return Measured(value, found.stderr), bounded & found.known

    def _solved(self, solve: Callable[[Measured, Numbers], Measured], part: Measured) -> Measured:
        return solve(part + Measured(0.0, np.abs(part.value) * self.gain.stderr), self.even)


_IN_RATES = ("fast", "scale", "zz", "zz_bound", "slow", "in_bands")
_OF_QUBITS = ("own_slow", "own_followed", "own_in_bands")
_OF_PAIRS = (*_IN_RATES, "is_ratio", "even", "gain", "faded")


def _mean(first: Numbers, second: Numbers, weights: Floats) -> Numbers:
    """The weighted mean of two fields, which have errors or are exact."""
    if first is second:
        return first
    both = [each if isinstance(each, Measured) else Measured(each, 0.0) for each in (first, second)]
    like = Measured(weights[0], 0.0)  # so that a single number is spread over all pairs
    found = pool(Measured.stack([*both, like])[:2], np.where(weights.any(axis=0), weights, 1))
    return found if isinstance(first, Measured) else found.value


def _from_covariance(response: Measured, even: Numbers) -> Measured:
    """The C for which sinh C + even·(cosh C − 1) is the response."""
    even = np.clip(even, -_LARGEST_EVEN, _LARGEST_EVEN)
    argument = np.arcsinh((response.value + even) / np.sqrt(1 - even**2)) - np.arctanh(even)
    slope = np.where(np.abs(response.z) > _STRONG, np.cosh(argument), 1)
    return Measured(argument, response.stderr / slope)


def _from_ratio(response: Measured, even: Numbers) -> Measured:
    """The C for which tanh C is the response. One within an error of ±1 gives a bound."""
    strong = np.abs(response.z) > _STRONG
    error = np.where(strong, np.clip(response.stderr, 1e-9, 0.5), 0.5)
    ratio = np.clip(response.value, error - 1, 1 - error)
    # Tanh flattens outwards, so an interval of two errors needs the slope one error further out.
    further = np.abs(np.arctanh(ratio)) + error / (1 - ratio**2)
    stderr = error * np.cosh(further) / np.sqrt(1 - ratio**2)
    return Measured(np.arctanh(ratio), stderr).where(strong, response)
