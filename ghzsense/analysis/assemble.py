"""The estimate as a view of one pair table: its lists, its matrices, and why pairs are suspect."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ghzsense.analysis.couplings import Couplings
from ghzsense.analysis.decision import PairTable
from ghzsense.analysis.lifetimes import QubitDecays, single_rates
from ghzsense.analysis.sources import Sources
from ghzsense.arrays import Floats, pair_ends, square
from ghzsense.estimators.decays.qubits import is_dead
from ghzsense.estimators.evidence import ZZPath
from ghzsense.model.caveat import Caveat, caveat
from ghzsense.model.estimate import ZZ, Confirmation, Curve, Detuning, Estimate, Lifetime, Pair
from ghzsense.model.plan import Plan
from ghzsense.model.spectra import Spectra
from ghzsense.stats.correlation import as_correlation
from ghzsense.stats.measured import Measured
from ghzsense.stats.psd import make_psd, nearest_psd

_BLAMED_SHARE = 0.25  # of the largest third qubit's part
_CONFIRMED = {"confirmed": True, "refuted": False, "undecided": None}


def _lifetime(plan: Plan, qubit: int, curve: Curve | None, spectra: Spectra | None) -> Lifetime:
    if curve is None or not curve.rate_per_us or is_dead(curve):
        return Lifetime(qubit)
    spectrum = spectra.of_qubit(plan.column[qubit]) if spectra else ()
    rate, error = curve.rate_per_us, curve.rate_stderr_per_us
    if curve.bound:
        bound = "at most" if curve.bound == "lower" else "at least"
        return Lifetime(qubit, 1 / rate, bound=bound, spectrum=spectrum)  # type: ignore[arg-type]
    t1_us = plan.device.by_id[qubit].t1_us
    pure, pure_error = (rate - 1 / (2 * t1_us), error) if t1_us else (None, None)
    return Lifetime(
        qubit, 1 / rate, error / rate**2, None, curve.exponent, pure, pure_error, spectrum
    )


def _midway(at_rest: tuple[Detuning, ...], zz: tuple[ZZ, ...]) -> tuple[Detuning, ...]:
    """Detunings that go with this ZZ. A neighbour at rest lowers a qubit by half of theirs."""
    moved = {term.qubit: term for term in at_rest}
    for term in zz:
        for qubit in moved.keys() & set(term.qubits):
            own = moved[qubit]
            stderr_khz = math.hypot(own.stderr_khz, term.stderr_khz / 2)
            moved[qubit] = Detuning(qubit, own.khz + term.khz / 2, stderr_khz)
    return tuple(moved.values())


def _third_qubits(paths: Iterable[ZZPath], j: int, k: int) -> set[int | None]:
    """The columns whose ZZ explains most of a pair. None stands for the pair's own."""
    sizes: dict[int | None, float] = {}
    for third, rows, columns, part in paths:
        for a, b in ((j, k), (k, j)):
            sizes[third] = sizes.get(third, 0.0) + float(part[rows == a][:, columns == b].sum())
    most = max(sizes.values(), default=0.0)
    return {third for third, size in sizes.items() if size > _BLAMED_SHARE * most}


def zz_causes(plan: Plan, table: PairTable) -> dict[int, Caveat]:
    """By the place of each pair that is suspect of ZZ, whose ZZ that is."""
    places, zz, causes = np.flatnonzero(table.suspect & table.by_zz), table.entries.zz, {}
    for place, j, k in zip(places.tolist(), *pair_ends(places, len(plan.qubits)), strict=True):
        thirds = _third_qubits(zz.paths if zz else (), j, k)
        blamed = tuple(sorted(plan.qubits[m] for m in thirds if m is not None))
        if thirds:
            causes[place] = caveat("zz_of_others", blamed=blamed, own=None in thirds)
        else:
            causes[place] = caveat("own_hidden_zz", blamed=(plan.qubits[j], plan.qubits[k]))
    return causes


def matrix_of(table: PairTable, sources: Sources) -> tuple[Floats, bool]:
    """The positive semidefinite matrix, and whether it is dense.

    Listed pairs have their own values in it, unless no noise could have all of those. The others
    are zero in a sparse matrix. In a dense one they are what the modes give them, or without a
    mode what was measured.
    """
    diagonal, own = np.maximum(table.diagonal.value, 0), table.listed.copy()
    shrunk = table.entries.sparse is not None and table.entries.sparse.shrunk
    if sources.modes:
        shared = sources.correlations(len(diagonal)) * np.sqrt(np.outer(diagonal, diagonal))
        own[list(sources.excess or ())] = True
        others = shared[np.triu_indices(len(diagonal), 1)]
    elif table.mean_correlation is not None or shrunk:
        others = table.rates.value * ~table.by_zz
    else:
        return np.asarray(make_psd(square(diagonal, table.rates.value * own)), dtype=float), False
    return nearest_psd(square(diagonal, np.where(own, table.rates.value, others))), True


class _Pairs:
    """Makes the records of a table's pairs."""

    def __init__(
        self,
        plan: Plan,
        table: PairTable,
        tests: Mapping[int, Confirmation],
        causes: Mapping[int, Caveat],
    ) -> None:
        self.table, self.tests, self.causes = table, tests, causes
        self.ends = np.array(plan.qubits)[np.column_stack(np.triu_indices(len(plan.qubits), 1))]
        self.bounded = np.broadcast_to(table.entries.bounded, len(self.ends))

    def plain(self, place: int, rate: Measured, correlation: Measured, p_value: float) -> Pair:
        j, k = self.ends[place].tolist()
        sizes = rate.value, rate.stderr, correlation.value, correlation.stderr, p_value
        value, stderr, size, error, chance = map(float, sizes)
        return Pair((j, k), value, stderr, size, error, chance)

    def whole(self, place: int) -> Pair:
        table, test, cause = self.table, self.tests.get(place), self.causes.get(place)
        confirmed = _CONFIRMED[test.outcome] if test else None
        return replace(
            self.plain(place, table.rates[place], table.correlations[place], table.p_values[place]),
            bands=table.spectra.of_pair(place) if table.spectra else (),
            confirmed=confirmed,
            confirmation=test,
            blamed=cause.facts["blamed"] if cause else (),
            bound="at least" if self.bounded[place] and confirmed is None else None,
        )

    def above(self, place: int, rate: Measured, p_value: float) -> Pair:
        """The same pair with its size above the modes."""
        whole, scale = self.whole(place), self.table.entries.scale[place]
        if whole.confirmed is not None and whole.correlation:  # the new shots sharpened the scale
            scale = Measured(whole.value_per_us / whole.correlation, 0.0)
        own = self.plain(place, rate, as_correlation(rate, scale), p_value)
        test, shared = whole.confirmation, whole.correlation - own.correlation
        if test and test.correlation is not None:
            new, first = test.correlation - shared, test.first_correlation - shared
            test = replace(test, correlation=new, first_correlation=first)
        return replace(
            own, bands=whole.bands, confirmed=whole.confirmed, confirmation=test, bound=whole.bound
        )


def _strongest_first(pairs: Iterable[Pair]) -> tuple[Pair, ...]:
    return tuple(sorted(pairs, key=lambda pair: -abs(pair.correlation)))


def assemble(
    plan: Plan,
    table: PairTable,
    sources: Sources,
    decays: QubitDecays,
    couplings: Couplings | None = None,
    tests: Mapping[int, Confirmation] | None = None,
    causes: Mapping[int, Caveat] | None = None,
) -> Estimate:
    """The estimate of the plan's first sequence, without words or what concerns the whole run.

    Args:
        plan: With that sequence first.
        table: Its pairs, and `sources` what many of them have in common.
        decays: What its qubits did alone.
        couplings: The run's ZZ.
        tests: By a pair's place, what a confirming round found.
        causes: The table's `zz_causes`, if it has suspects.
    """
    couplings, curves, sparse = couplings or Couplings(), decays.curves, table.entries.sparse
    make, dead = (
        _Pairs(plan, table, tests or {}, causes or {}),
        {q for q, c in curves.items() if is_dead(c)},
    )
    pairs = excess = _strongest_first(map(make.whole, np.flatnonzero(table.listed).tolist()))
    if sources.excess is not None:
        excess = _strongest_first(make.above(place, *own) for place, own in sources.excess.items())
    imaginary = (
        make.plain(place, rate, as_correlation(rate, table.entries.scale[place]), p_value)
        for place, rate, p_value in couplings.imaginary
    )
    matrix, dense = matrix_of(table, sources)
    each_measured = not sparse and table.entries.verdict == "ok"
    return Estimate(
        qubits=plan.qubits,
        pairs=pairs,
        # Pooled pairs can show a mode where no single pair could show anything.
        verdict="ok" if sources.modes or sources.slow_modes else table.verdict,
        warnings=(),
        matrix_per_us=matrix,
        stderr_per_us=square(table.diagonal.stderr, table.rates.stderr),
        dense=dense,
        wait_us=table.entries.wait_us,
        exponential=decays.exponential,
        typical_correlation=table.limits[0],
        detectable_correlation=table.limits[1],
        alpha=table.alpha,
        method="default",
        lifetimes=tuple(_lifetime(plan, q, curves.get(q), table.spectra) for q in plan.qubits),
        zz=tuple(term for term in couplings.zz if dead.isdisjoint(term.qubits)),
        imaginary=tuple(pair for pair in imaginary if dead.isdisjoint(pair.qubits)),
        detunings=couplings.detunings or _midway(decays.detunings, couplings.zz),
        shots=0,
        missing=(),
        origins=(),
        truth=None,
        rates=sparse.rates if sparse else single_rates(curves),
        curves=(*curves.values(), *(sparse.curves if sparse else ())),
        plan=plan,
        suspect_pairs=_strongest_first(map(make.whole, np.flatnonzero(table.suspect).tolist())),
        common_modes=sources.modes,
        slow_modes=sources.slow_modes,
        detectable_share=sources.detectable_share,
        excess_pairs=excess,
        by_distance=sources.by_distance,
        detectable_zz_khz=couplings.detectable_zz_khz,
        spectra=table.spectra,
        measured_per_us=square(table.diagonal.value, table.rates.value) if each_measured else None,
        zz_khz=couplings.zz_khz,
        zz_stderr_khz=couplings.zz_stderr_khz,
    )
