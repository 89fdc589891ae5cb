"""An estimate as rows of pairs beside the truth, shared by the text, the tables and the figures."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from ghzsense.arrays import Bools, pair_place
from ghzsense.model.estimate import CommonMode, Detuning, Estimate, Pair
from ghzsense.model.spectra import Band, SpectralLine
from ghzsense.report.known import ROUNDING, own_truth, true_band, truth_of
from ghzsense.stats.correlation import correlation_in
from ghzsense.stats.measured import Measured

Ends = tuple[int, int]


@dataclass(frozen=True)
class PairRow:
    """A row of a table of pairs. A missed pair has no estimate, and a real run no truth."""

    qubits: Ends
    status: Literal["found", "false", "missed"]
    value_per_us: float | None = None
    stderr_per_us: float | None = None
    correlation: float | None = None
    correlation_stderr: float | None = None
    p_value: float | None = None
    true_value_per_us: float | None = None
    true_correlation: float | None = None
    sequence: str = ""
    pair: Pair | None = field(default=None, compare=False)


class FrequencyPoint(NamedTuple):
    """A pair's correlation in a band of Ramsey's shots, or in all that a sequence passes."""

    sequence: str
    is_band: bool
    low_hz: float
    high_hz: float
    correlation: float | None
    stderr: float | None
    true_correlation: float | None

    @property
    def order(self) -> tuple[bool, float]:
        """Bands come first, and the slowest of each kind."""
        return not self.is_band, self.low_hz + self.high_hz


def sequences(estimate: Estimate) -> tuple[Estimate, ...]:
    """The estimate of each sequence."""
    return (estimate, *estimate.others)


def t2_name(estimate: Estimate) -> str:
    """What the run's sequence measures."""
    return estimate.plan.pulse_sequence.t2_name


def detunings(estimate: Estimate) -> tuple[Detuning, ...]:
    """The detunings, from whichever sequence measured them."""
    return next((part.detunings for part in sequences(estimate) if part.detunings), ())


def lines(estimate: Estimate) -> tuple[SpectralLine, ...]:
    """The narrow lines, from whichever sequence found them."""
    return next((part.lines for part in sequences(estimate) if part.lines), ())


def known_entries(estimate: Estimate) -> Bools:
    """Where the matrix is a result. Without a list of pairs, its zeros are not."""
    listed = estimate.verdict == "ok"
    return np.isfinite(estimate.stderr_per_us) & (listed | np.eye(len(estimate.qubits), dtype=bool))


def distances(estimate: Estimate, pairs: Sequence[Ends]) -> list[int | None]:
    """How many couplers lie between each pair's qubits, or None where no path joins them."""
    device = estimate.plan.device
    ids = tuple({q for ends in pairs if ends not in device.by_pair for q in ends})
    at, apart = {q: i for i, q in enumerate(ids)}, device.distances(ids) if ids else np.empty(0)
    steps = (1 if (j, k) in device.by_pair else apart[at[j], at[k]] for j, k in pairs)
    return [int(step) if math.isfinite(step) else None for step in steps]


def modes(estimate: Estimate) -> tuple[CommonMode, ...]:
    """The common modes of one sequence, and then those of its slow bands."""
    return (*estimate.common_modes, *estimate.slow_modes)


def has_background(estimate: Estimate) -> bool:
    """Whether a common mode, or a dependence on distance, explains some of the correlations."""
    if modes(estimate):
        return True
    excess = {pair.qubits for pair in estimate.excess_pairs}
    return bool(estimate.by_distance) and any(p.qubits not in excess for p in estimate.pairs)


def named_pairs(estimate: Estimate) -> tuple[Pair, ...]:
    """The pairs worth a reader's time: all of them, or only those above a background."""
    if not has_background(estimate):
        return estimate.pairs
    doubted = {pair.qubits for pair in estimate.suspect_pairs}
    tested = {pair.qubits: pair for pair in estimate.pairs if pair.confirmation}
    return tuple(
        replace(pair, confirmed=known.confirmed, confirmation=known.confirmation)
        for pair in estimate.excess_pairs
        if pair.qubits not in doubted
        for known in [pair if pair.confirmation else tested.get(pair.qubits, pair)]
    )


def _clarity(value: float | None, stderr: float | None) -> float:
    return abs(value) / stderr if value and stderr else 0.0


def clearest_band(pair: Pair) -> Band | None:
    """The band in which the pair's correlation lies most standard errors from zero."""
    measured = [band for band in pair.bands if band.correlation is not None]
    return max(measured, key=lambda b: _clarity(b.correlation, b.stderr), default=None)


def clearest_size(pair: Pair) -> tuple[float, float, Band | None]:
    """The correlation and its error, from a band if that shows the pair more clearly.

    A pair that shares only its slowest noise may have next to no correlation overall.
    """
    band, overall = clearest_band(pair), _clarity(pair.correlation, pair.correlation_stderr)
    if band and band.correlation and band.stderr and abs(band.correlation) > overall * band.stderr:
        return band.correlation, band.stderr, band
    return pair.correlation, pair.correlation_stderr, None


def pair_rows(estimate: Estimate, *, named: bool = False) -> list[PairRow]:
    """One sequence's pairs, then any true pairs that were missed; the strongest of each first.

    With `named`, these are the `named_pairs`, beside the truth above the simulated common modes.
    A pair that only a common mode joins never counts as missed.
    """
    pairs = named_pairs(estimate) if named else estimate.pairs
    whole, own, above = truth_of(estimate), own_truth(estimate), named and has_background(estimate)
    if above and (estimate.truth or {}).get("matrix_per_us"):
        own = None  # a bare matrix does not say which part of it is the background
    column, missed, true = estimate.plan.column, set(), None
    if whole is not None and own is not None:
        root = np.sqrt(whole.matrix_per_us.diagonal()).clip(1e-150)
        missed = set(map(tuple, np.argwhere(np.triu(own, 1)).tolist()))
        true = own if above else whole.matrix_per_us

    def truth(j: int, k: int) -> tuple[float, float] | tuple[None, None]:
        if true is None:
            return None, None
        correlation = float(true[j, k] / (root[j] * root[k]))
        return (float(true[j, k]), correlation) if abs(correlation) > ROUNDING else (0.0, 0.0)

    rows, name, ids = [], estimate.sequence, estimate.qubits
    for pair in sorted(pairs, key=lambda pair: -abs(pair.correlation)):
        j, k = sorted(column[q] for q in pair.qubits)
        missed.discard((j, k))
        sizes = pair.value_per_us, pair.stderr_per_us, pair.correlation, pair.correlation_stderr
        value, size = truth(j, k)
        status: Literal["found", "false"] = "false" if value == 0 else "found"
        rows.append(PairRow(pair.qubits, status, *sizes, pair.p_value, value, size, name, pair))
    lost = [
        PairRow((ids[j], ids[k]), "missed", None, None, None, None, None, value, size, name)
        for j, k in sorted(missed)
        for value, size in [truth(j, k)]
    ]
    return rows + sorted(lost, key=lambda row: -abs(row.true_correlation or 0))


def named_rows(estimate: Estimate) -> list[PairRow]:
    """The named pairs of every sequence that has a list, with each pair's rows together.

    A pair counts as missed only if no sequence found it, and then under the one that shows it best.
    """
    listed = (part for part in sequences(estimate) if part.verdict == "ok")
    every = [row for part in listed for row in pair_rows(part, named=True)]
    found, rows = set(found_ends(every)), [row for row in every if row.status != "missed"]
    lost = (row for row in every if row.qubits not in found)
    rows += {r.qubits: r for r in sorted(lost, key=lambda r: abs(r.true_correlation or 0))}.values()
    rank: dict[Ends, tuple[bool, float]] = {}
    for row in rows:
        own = row.status == "missed", -abs(row.correlation or row.true_correlation or 0)
        rank[row.qubits] = min(own, rank.get(row.qubits, own))
    return sorted(rows, key=lambda row: (rank[row.qubits], row.qubits))


def found_ends(rows: Iterable[PairRow]) -> list[Ends]:
    """The pairs that some sequence listed, each once."""
    return list(dict.fromkeys(row.qubits for row in rows if row.status != "missed"))


def _overall(estimate: Estimate, j: int, k: int, pair: Pair | None) -> tuple[float, float] | None:
    if pair is not None:
        return pair.correlation, pair.correlation_stderr
    measured, stderr = estimate.measured_per_us, estimate.stderr_per_us
    if measured is None or math.isinf(stderr[j, k]) or min(measured[j, j], measured[k, k]) <= 0:
        return None
    size = correlation_in(Measured(measured, stderr), j, k)
    return float(size.value), float(size.stderr)


def against_frequency(estimate: Estimate, qubits: Ends) -> list[FrequencyPoint]:
    """A pair's whole correlation in every band and under every sequence, significant or not."""
    points, count = [], len(estimate.qubits)
    j, k = sorted(estimate.plan.column[q] for q in qubits)
    ends = estimate.qubits[j], estimate.qubits[k]
    for part in sequences(estimate):
        pair = next((p for p in (*part.pairs, *part.suspect_pairs) if p.qubits == ends), None)
        bands = pair.bands if pair else ()
        if part.spectra is not None and not bands:
            bands = part.spectra.of_pair(pair_place(j, k, count))
        for band in bands:
            # The last band holds white noise too, of which the truth has no band.
            true = None if band is bands[-1] else true_band(part, ends, band.low_hz, band.high_hz)
            sizes = band.low_hz, band.high_hz, band.correlation, band.stderr
            points.append(FrequencyPoint(part.sequence, True, *sizes, true))
        if part.wait_us and (overall := _overall(part, j, k, pair)):
            # A wait of t passes a range of about 1/t.
            centre_hz, half_hz = 1e3 * (part.passed_khz or 0), 0.5e6 / part.wait_us
            half_hz = min(half_hz, centre_hz / 2) or half_hz
            if truth := truth_of(part):
                true = float(truth.correlations[j, k])
            passed = max(centre_hz - half_hz, 0), centre_hz + half_hz
            points.append(
                FrequencyPoint(part.sequence, False, *passed, *overall, true if truth else None)
            )
    return sorted(points, key=lambda point: point.order)
