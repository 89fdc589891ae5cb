"""One pair's size from its confirming circuits, whether Bell states or a repeat."""

import math
from typing import NamedTuple

import numpy as np

from ghzsense.analysis.assemble import make_pair
from ghzsense.arrays import Ints
from ghzsense.designs.bell_check import fit_bell_check
from ghzsense.designs.registry import SCALABLE_DESIGN, find_design
from ghzsense.fitting.observed import Observed
from ghzsense.model.estimate import Estimate
from ghzsense.model.plan import PairTest
from ghzsense.model.spectra import Spectra


class Size(NamedTuple):
    """The sizes of a `Pair`."""

    value_per_us: float
    stderr_per_us: float
    correlation: float
    correlation_stderr: float


class Result(NamedTuple):
    """The tested correlation, which for a slow pair is a band's, and the pair's whole size."""

    correlation: float
    stderr: float
    test_stderr: float  # for a Gaussian test
    z: float  # against zero
    whole: Size
    doubt: str | None = None

    def less(self, shared: float, error: float) -> "Result":
        """The result above a correlation that is known to within this error."""
        rest, stderr = self.correlation - shared, math.hypot(self.stderr, error)
        test_stderr = math.hypot(max(self.stderr, self.test_stderr), error)
        scale = self.whole.value_per_us / (self.whole.correlation or math.inf)
        size = Size(rest * scale, stderr * scale, rest, stderr)
        return Result(rest, stderr, test_stderr, rest / test_stderr, size, self.doubt)


def place_of(estimate: Estimate, qubits: tuple[int, int]) -> int:
    """The pair's place in np.triu_indices."""
    j, k = sorted(estimate.plan.column[q] for q in qubits)
    return j * (2 * len(estimate.qubits) - j - 3) // 2 + k - 1


def band_size(spectra: Spectra, place: int, rows: Ints) -> tuple[float, float] | None:
    """A pair's mean correlation over these bands and its error, if any of them has one."""
    values, stderr = spectra.correlation[rows, place], spectra.stderr[rows, place]
    if not (known := np.isfinite(values + stderr)).any():
        return None
    weight = np.maximum(stderr[known], 1e-9) ** -2
    return float(weight @ values[known] / weight.sum()), float(weight.sum() ** -0.5)


def _at_common_wait(estimate: Estimate, qubits: tuple[int, int], wait_us: float | None) -> float:
    """The factor that brings an entry at this wait to the wait of the estimate's matrix."""
    exponent = np.mean([t.exponent for t in estimate.lifetimes if t.qubit in qubits])
    return float(
        (estimate.wait_us / wait_us) ** (exponent - 1) if estimate.wait_us and wait_us else 1
    )


def _by_bell_states(
    estimate: Estimate, confirming: Observed, test: PairTest, level: float
) -> Result | None:
    if (new := fit_bell_check(confirming.whole_plan, confirming.jobs, test, level)) is None:
        return None
    scale = _at_common_wait(estimate, test.qubits, new.wait_us)
    correlation = min(max(new.correlation, -1.0), 1.0)
    size = Size(scale * new.value_per_us, scale * new.stderr_per_us, correlation, new.stderr)
    z = new.correlation / new.test_stderr
    return Result(correlation, new.stderr, new.test_stderr, z, size, new.doubt)


def _by_repeat(
    estimate: Estimate, confirming: Observed, test: PairTest, level: float
) -> Result | None:
    plan, own = confirming.plan, range(*test.settings)
    rounds = tuple(
        r.model_copy(update={"probes": tuple(p for p in r.probes if p.setting in own)})
        for r in plan.rounds
    )
    alone = Observed(
        plan.model_copy(update={"rounds": rounds}), confirming.jobs, confirming.whole_plan
    )
    findings = find_design(SCALABLE_DESIGN).fit(alone, level, "default")
    place, (j, k) = place_of(estimate, test.qubits), sorted(plan.column[q] for q in test.qubits)
    value, stderr = findings.values[place], findings.stderr[place]
    if not np.isfinite([stderr, *findings.diagonal_stderr[[j, k]]]).all():
        return None
    pair = make_pair(plan, findings, j, k, value, stderr, 1.0)
    scale = _at_common_wait(estimate, test.qubits, findings.wait_us)
    size = Size(
        scale * pair.value_per_us,
        scale * pair.stderr_per_us,
        pair.correlation,
        pair.correlation_stderr,
    )
    spectra = findings.spectra
    if spectra is None:
        doubt = None if plan.pulse_sequence.refocuses else "order"
        return Result(size.correlation, size[3], size[3], float(value / stderr), size, doubt)
    rows = np.array([len(spectra.bands_hz) - 1])
    if test.band_hz:
        low, high = spectra.bands_hz[:-1].T
        overlap = np.minimum(high, test.band_hz[1]) / np.maximum(low, test.band_hz[0])
        rows = np.flatnonzero(overlap >= np.sqrt(high / low))
    if not len(rows := rows[np.isfinite(spectra.z[rows, place])]):
        return None
    correlation, error = band_size(spectra, place, rows) or (0.0, math.inf)
    z = float(spectra.z[rows, place].sum() / math.sqrt(len(rows)))
    return Result(correlation, error, error, z, size)


def _pooled(results: list[Result]) -> Result:
    """Several rounds as one. Weights follow the errors about zero, which the size does not sway."""
    weight = np.array([min(max(r.test_stderr, 1e-9), 1e9) for r in results]) ** -2.0
    weight /= weight.sum()

    def mean(values: list[float], errors: list[float]) -> tuple[float, float]:
        return float(weight @ values), float(np.linalg.norm(weight * np.minimum(errors, 1e9)))

    correlation, stderr = mean([r.correlation for r in results], [r.stderr for r in results])
    test_stderr = float(np.linalg.norm(weight * [min(r.test_stderr, 1e9) for r in results]))
    sizes = np.array([r.whole for r in results]).T.tolist()
    size = Size(*mean(sizes[0], sizes[1]), *mean(sizes[2], sizes[3]))
    return Result(
        correlation, stderr, test_stderr, float(np.sqrt(weight) @ [r.z for r in results]), size
    )


def measure_again(
    estimate: Estimate, confirming: Observed, tests: list[PairTest], level: float
) -> tuple[PairTest, Result | None]:
    """A pair's latest test, and the result of all the rounds that tested the same thing."""
    last = tests[-1]
    results = [
        (_by_repeat if test.repeated else _by_bell_states)(estimate, confirming, test, level)
        for test in tests
        if test.band_hz == last.band_hz
    ]
    sound = [result for result in results if result and not result.doubt]
    return last, _pooled(sound) if len(sound) > 1 else sound[0] if sound else results[-1]
