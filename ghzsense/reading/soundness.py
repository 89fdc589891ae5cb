"""Checks that shots are what a working chip returns: each one real, and there only once."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import cache

import numpy as np

from ghzsense.arrays import Bools
from ghzsense.model.batch import Counts
from ghzsense.model.caveat import Caveat, caveat
from ghzsense.model.plan import Plan, Probe
from ghzsense.reading.copies import row_hashes
from ghzsense.reading.order import DECISIVE, Keys, drop_false_order
from ghzsense.reading.shots import Shots
from ghzsense.stats.measured import Measured, pool

# A run of a million shots has that many places for a coincidence, so ask for twice the surprise.
_IMPROBABLE = 2 * DECISIVE
# Stuck shots make a few runs that are this many times longer than all others. Drift makes many.
_STANDS_OUT, _MOST_RUNS = 4, 6
_AROUND = 100  # shots on either side of a run
# A share f of random shots makes every correlation too large by about f, so less does no harm.
_HARMFUL_SHARE = 0.02
# So many resting qubits give that share as well as all would.
_MOST_RESTING = 12


def _kept(counts: Counts, rows: Bools) -> Counts:
    return Counts(counts.width, counts.packed[rows], counts.counts[rows], counts.ordered)


def _period(keys: Keys) -> int | None:
    """The shot from which the record repeats itself to the end, if chance cannot explain that."""
    changes = np.flatnonzero(keys[1:] != keys[:-1]) + 1
    starts = np.flatnonzero(keys == keys[0])[1:] if len(changes) else changes
    for offset in changes[:16].tolist():  # leaves few candidates to compare in full
        starts = starts[starts + offset < len(keys)]
        starts = starts[keys[starts + offset] == keys[offset]]
    for start in starts.tolist():
        if (keys[start:] == keys[:-start]).all():
            shares = np.unique(keys[:start], return_counts=True)[1] / start
            if -(len(keys) - start) * math.log(shares @ shares) > _IMPROBABLE:
                return int(start)
    return None


def _without_copies(results: Mapping[str, Counts], keys: Mapping[str, Keys]) -> dict[str, Counts]:
    """The circuits whose shots come round again, without the copies.

    A nearly certain outcome cannot show that by itself, and is tried at the others' periods.
    """
    periods = {circuit: period for circuit, own in keys.items() if (period := _period(own))}
    for period in sorted(set(periods.values())):
        for circuit, own in keys.items():
            if len(own) > period and (own[period:] == own[:-period]).all():
                periods.setdefault(circuit, period)
    return {c: _kept(results[c], np.arange(len(keys[c])) < period) for c, period in periods.items()}


def _long_runs(keys: Keys) -> list[tuple[int, int, float]]:
    """The start and length of the few longest runs of one outcome, and the surprise of each.

    That is −ln of the chance that a random order of the run and the shots around it has this run.
    Drift that favours an outcome does so around the run too, but padding starts at once.
    """
    edges = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1], [True]]))
    lengths, found = np.diff(edges), []
    for i in np.argsort(-lengths)[: min(_MOST_RUNS, np.sum(lengths >= DECISIVE))].tolist():
        start, length = int(edges[i]), int(lengths[i])
        around, taken = keys[max(start - _AROUND, 0) : start + length + _AROUND], np.arange(length)
        same = np.sum(around == keys[start])
        found.append((start, length, float(np.log((len(around) - taken) / (same - taken)).sum())))
    return found


def _without_stuck(results: Mapping[str, Counts], keys: Mapping[str, Keys]) -> dict[str, Counts]:
    """The circuits that are stuck on one outcome for a while, without those shots.

    That outcome is the one with the most evidence from runs that neither chance nor drift explains.
    Once it is known, less evidence is needed of the other circuits.
    """
    runs, seen = {circuit: _long_runs(own) for circuit, own in keys.items()}, Counter[int]()
    for circuit, found in runs.items():
        long = [run for run in found if _STANDS_OUT * run[1] > found[0][1]]
        outcomes = {int(keys[circuit][start]) for start, _, _ in long}
        if len(outcomes) == 1 and len(long) < _MOST_RUNS and long[0][2] > _IMPROBABLE:
            seen[outcomes.pop()] += round(long[0][2])
    mended = {}
    # A brief jump of a frequency can give one circuit one such run.
    for outcome in (own for own, surprise in seen.most_common(1) if surprise > 3 * _IMPROBABLE):
        for circuit, found in runs.items():
            kept = np.ones(len(keys[circuit]), dtype=bool)
            for start, length, surprise in found:
                kept[start : start + length] = (
                    keys[circuit][start] != outcome or surprise < DECISIVE
                )
            if not kept.all():
                mended[circuit] = _kept(results[circuit], kept)
        # Shots that end in a stuck run can look sorted, and then have lost their order.
        for circuit, counts in results.items():
            if counts.ordered or len(counts.counts) > 2:
                continue
            if (kept := row_hashes(counts.packed) != outcome).any() and not kept.all():
                mended[circuit] = _kept(counts, kept)
    return mended


def _common_factor(results: Mapping[str, Counts]) -> int:
    """The factor that every count has, if so many counts have it that it is no chance."""
    factor = free = 0
    for counts in results.values():
        times = counts.unordered().counts
        factor, free = math.gcd(factor, int(np.gcd.reduce(times))), free + len(times) - 1
        if factor == 1:
            break
    return factor if free * math.log(max(factor, 1)) > _IMPROBABLE else 1


def random_shots(plan: Plan, results: Mapping[str, Counts], source: str) -> list[Caveat]:
    """A caveat if a share f of the shots has random bits. Which shots those are cannot be told.

    Resting qubits misread independently. Random shots give each two of them the covariance
    f(1 − f)/4. Qubits that share a coupler are not compared, since readout crosstalk does the same.
    """

    @cache
    def resting(index: int) -> list[int]:
        setting, chosen = plan.settings[index], list[int]()
        routes = (block.route.touched for block in setting.blocks) if setting.depth else ()
        busy = {*setting.roots, *setting.ones}.union(*routes)
        for qubit in (q for q in plan.qubits if q not in busy):
            if not any((qubit, other) in plan.device.by_pair for other in chosen):
                chosen.append(qubit)
            if len(chosen) == _MOST_RESTING:
                break
        return chosen

    found = {}
    for circuit, counts in results.items():
        probe = plan.probes[circuit]
        if len(qubits := resting(probe.setting)) > 1 and counts.shots > 1:
            own = Shots(counts).only(np.array([plan.column[q] for q in qubits]))
            sums, dof = own.products(np.arange(len(qubits)))
            flips = set(probe.flips)
            signs = np.array([-1 if q in flips else 1 for q in qubits])
            pairs = len(qubits) * (len(qubits) - 1)
            covariance = (signs @ sums @ signs - np.trace(sums)) / (4 * dof * pairs)
            found[circuit] = Measured(covariance, math.sqrt(2 / (dof * pairs)) / 4)  # at most
    if not found:
        return []
    mean = pool(Measured.stack(found.values()))
    share = (1 - math.sqrt(max(1 - 16 * mean.value, 0))) / 2
    if share < _HARMFUL_SHARE or mean.z**2 / 2 < DECISIVE:
        return []
    circuits = {circuit for circuit, own in found.items() if own.value > mean.value / 2}
    return [_spoilt("random", source, circuits, share)]


def _spoilt(fault: str, source: str, circuits: set[str], size: float) -> Caveat:
    return caveat("spoilt_shots", fault=fault, source=source, circuits=circuits, size=size)


def mended_shots(
    results: Mapping[str, Counts], source: str
) -> tuple[dict[str, Counts], list[Caveat]]:
    """Mend what can be mended in the results of any circuits, and name each fault.

    Args:
        results: Each circuit's shots or counts, by a name for it.
        source: The name of their job or file.

    Returns:
        The results without shots that are stuck or copies, and without an order that is false.
    """
    results, caveats = drop_false_order(results), []
    keys = {
        circuit: row_hashes(counts.packed) for circuit, counts in results.items() if counts.ordered
    }
    for fault, mend in (("copied", _without_copies), ("stuck", _without_stuck)):
        if mended := mend(results, keys):
            left_out = sum(results[c].shots - counts.shots for c, counts in mended.items())
            caveats.append(_spoilt(fault, source, set(mended), left_out))
            results |= mended
            keys |= {c: row_hashes(counts.packed) for c, counts in mended.items() if counts.ordered}
    if (factor := _common_factor(results)) > 1:
        caveats.append(_spoilt("multiplied", source, set(results), factor))
        totals = {circuit: counts.unordered() for circuit, counts in results.items()}
        results = {c: Counts(n.width, n.packed, n.counts // factor) for c, n in totals.items()}
    return results, caveats


def without_frozen(
    plan: Plan, results: Mapping[str, Counts], source: str
) -> tuple[dict[str, Counts], list[Caveat]]:
    """Leave out the circuits that gave one outcome in all shots, where no chip would.

    A qubit that waits and is then read across its coherence gives both outcomes. And circuits with
    different readout flips cannot give the same one. If most circuits are like this, the fault is
    the chip's, and other warnings name it.
    """
    constant: dict[bytes, list[Probe]] = defaultdict(list)
    for circuit, counts in results.items():
        probe, rows = plan.probes[circuit], counts.packed
        if probe.wait_us and counts.shots > _IMPROBABLE and (rows == rows[0]).all():
            constant[rows[0].tobytes()].append(probe)
    frozen = {
        probe.id
        for probes in constant.values()
        for probe in probes
        if len({other.flips for other in probes}) > 1
        or (probe.pulses and set(plan.axes(probe)) != {"x"})
    }
    if not 0 < len(frozen) < len(results) / 2:
        return dict(results), []
    left_out = sum(results[circuit].shots for circuit in frozen)
    kept = {circuit: counts for circuit, counts in results.items() if circuit not in frozen}
    return kept, [_spoilt("stuck", source, frozen, left_out)]
