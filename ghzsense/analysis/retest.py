"""The pairs' sizes from their confirming circuits, by the same route as the first shots took."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from ghzsense.analysis.entries import Entries
from ghzsense.analysis.lifetimes import pool_decays
from ghzsense.analysis.pooling import pool_entries
from ghzsense.arrays import Floats, Ints, pair_place
from ghzsense.estimators.bell import bell_evidence
from ghzsense.estimators.covariances.pairs import covariance_evidence
from ghzsense.estimators.observed import Observed
from ghzsense.model.plan import PairTest, Plan
from ghzsense.model.spectra import Spectra
from ghzsense.reading.run import RunShots
from ghzsense.stats.correlation import as_correlation, pair_scale
from ghzsense.stats.measured import UNKNOWN, Measured, agree, pool
from ghzsense.stats.significance import DEFAULT_ALPHA

_T2_CHANGE = 0.2  # from one round to another, as on transmons within a day

Doubt = Literal["gates", "order"]


class Retest(NamedTuple):
    """What new shots say of one pair."""

    tested: Measured  # its correlation, or that of the bands that the test is about
    z: float  # of that against zero
    whole: Measured  # its correlation over all frequencies
    diagonal: Measured  # c_jj of its two qubits, from the new shots alone, at the first's wait
    scale_error: float  # the relative error of the √(c_jj c_kk) that the correlations rest on
    weight: float  # the inverse variance about zero, which the size does not sway


def place_of(plan: Plan, qubits: Sequence[int]) -> int:
    """The pair's place in np.triu_indices."""
    j, k = sorted(plan.column[q] for q in qubits)
    return pair_place(j, k, len(plan.qubits))


def band_size(spectra: Spectra, place: int, rows: Ints) -> Measured:
    """A pair's mean correlation over these bands."""
    own = Measured(spectra.correlation[rows, place], spectra.stderr[rows, place]) * np.float64(1)
    return pool(own[np.isfinite(own.value + own.stderr)])


def _narrowed(plan: Plan, test: PairTest) -> Plan:
    """The plan of this test's circuits alone, with only the qubits that they touch."""
    own = range(*test.settings)
    rounds = tuple(
        r.model_copy(update={"probes": tuple(p for p in r.probes if p.setting in own)})
        for r in plan.rounds
    )
    touched = {q for i in own for block in plan.settings[i].blocks for q in block.route.touched}
    touched.update(*(probe.flips for round_ in rounds for probe in round_.probes))
    qubits = tuple(q for q in plan.qubits if q in touched)
    return plan.model_copy(update={"rounds": rounds, "qubits": qubits, "sequence": test.sequence})


def sharpened(first: Measured, new: Measured, otherwise: Measured) -> Measured:
    """The mean of two measurements of c_jj where they agree."""
    return pool(Measured.stack([first, new])).where(agree(first, new), otherwise)


def _retest(
    plan: Plan, entries: Entries, test: PairTest, first: Measured, new: Measured
) -> Retest | None:
    place = place_of(plan, test.qubits)
    # A long-lived qubit hardly decays in the pair's wait, and its earlier T2 must then help out.
    first += Measured(0.0, _T2_CHANGE * first.value)
    scale, null = pair_scale(sharpened(first, new, new), 0, 1), entries.test[place]
    if not (null.known and scale.known):
        return None
    tested = whole = as_correlation(entries.rates[place], scale)
    z, stderr = null.z, null.stderr / scale.value
    if test.band_hz and entries.bands:
        spectra = entries.bands.spectra
        low, high = spectra.bands_hz[:-1].T
        overlap = np.minimum(high, test.band_hz[1]) / np.maximum(low, test.band_hz[0])
        rows = np.flatnonzero((overlap >= np.sqrt(high / low)) & np.isfinite(spectra.z[:-1, place]))
        if not len(rows):
            return None
        tested = band_size(spectra, place, rows)
        z, stderr = spectra.z[rows, place].sum() / math.sqrt(len(rows)), min(tested.stderr, 1e9)
    elif entries.bands and new.known.all():
        tested = fast if (fast := entries.bands.fast[place]).known else whole
    tested = Measured(float(tested.value), float(max(tested.stderr, stderr)))
    return Retest(tested, float(z), whole, new, 1 / float(scale.z), stderr**-2)


def measure_again(
    run: RunShots, tests: Sequence[PairTest], first: Entries, exponents: Floats
) -> list[tuple[Retest | None, Doubt | None]]:
    """The results of tests that share their circuits.

    Args:
        run: All shots.
        tests: Of one sequence and one range of settings.
        first: The entries of the first shots, and `exponents` their qubits' β.

    Returns:
        For each test its result, or None without a signal, and any reason not to trust it.
    """
    plan = _narrowed(run.plan, tests[0])
    columns = np.array([run.plan.column[q] for q in plan.qubits])
    own = [
        c._replace(shots=c.shots.only(columns)) for c in run.circuits if c.probe.id in plan.probes
    ]
    observed = [Observed(stretch) for stretch in run.cut(plan, own)]
    decays = pool_decays(observed)
    estimator = covariance_evidence if tests[0].repeated else bell_evidence
    entries = pool_entries(plan, observed, decays, [estimator], DEFAULT_ALPHA)
    # If a gate does nothing, the two Bell states decay alike and would refute a true pair.
    checked = any(not c.probe.wait_us and plan.settings[c.probe.setting].depth for c in own)
    failed = {block for each in observed for block in each.coherences.unreached}
    # Bell states that run one after another need no order, since each circuit is brief.
    needs_order = tests[0].repeated or any(each.interleaved for each in own)
    ratio = first.wait_us / entries.wait_us if first.wait_us and entries.wait_us else 1.0
    results: list[tuple[Retest | None, Doubt | None]] = []
    for test in tests:
        doubt: Doubt | None = None
        if not test.repeated and (test.qubits in failed or not checked):
            doubt = "gates"
        if needs_order and not entries.ordered:
            doubt = "order"
        ends = sorted(test.qubits, key=plan.column.__getitem__)
        columns = np.array([run.plan.column[q] for q in ends])
        factor = ratio ** (exponents[columns] - 1)  # from this wait to the first
        sized = [q in decays.curves and not decays.curves[q].bound for q in ends]
        new = entries.diagonal[[plan.column[q] for q in ends]].where(sized, UNKNOWN)
        found = _retest(plan, entries, test, first.diagonal[columns] * (1 / factor), new)
        results.append((found and found._replace(diagonal=new * factor), doubt))
    return results


def pool_retests(results: Sequence[Retest]) -> Retest:
    """Several rounds as one."""
    tested, z, whole, diagonal, scale_errors, weights = zip(*results, strict=True)
    weight = np.array(weights)
    return Retest(
        pool(Measured.stack(tested), weight),
        float(pool(Measured(np.array(z), 1.0), np.sqrt(weight)).z),
        pool(Measured.stack(whole), weight),
        pool(Measured.stack(diagonal)),
        max(scale_errors),
        float(weight.sum()),
    )
