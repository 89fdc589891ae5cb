"""Whether a job's circuits took turns, as its Ramsey shots show.

Cut each circuit's shots into a few parts. Drift moves a qubit's mean outcome from part to part, by
a variance R beyond shot noise. Between two circuits that read the same signal, the covariance X of
those moves equals R if they took turns, and is zero if one ran after the other.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtr

from ghzsense.arrays import Floats, Ints
from ghzsense.model.batch import Order
from ghzsense.model.caveat import Caveat, caveat
from ghzsense.model.plan import Plan
from ghzsense.reading.clock import taking_turns
from ghzsense.reading.layout import Y, holds_singles, layout_of
from ghzsense.reading.shots import CircuitShots

# So few parts are long enough to average out the mains, which would add to R and not to X.
_PARTS = 8
_LEVEL = 1e-4  # the chance that either test rejects the order in which a job really ran


def _shows_drift(each: CircuitShots) -> bool:
    probe = each.probe
    ramsey = probe.wait_us and not probe.pulses and probe.purpose == "dephasing"
    return bool(ramsey and each.shots.ordered and "z" not in probe.axes)


def _signals(plan: Plan, circuits: Sequence[CircuitShots]) -> tuple[Ints, Ints, Ints, Floats]:
    """The circuit and column of every block's root, the signal that it reads, and its sign."""
    layout = layout_of(plan, [each.probe for each in circuits])
    rows, columns, cells = layout.cells
    states = np.array(
        [0 if holds_singles(plan, c.probe) else 1 + c.probe.setting for c in circuits]
    )
    ends_s = np.array([each.ends_s for each in circuits])
    # Where a job ran in chunks, only the circuits of one chunk took turns.
    chunks = taking_turns(ends_s) * circuits[0].interleaved
    company = np.unique(np.column_stack([states, chunks]), axis=0, return_inverse=True)[1].ravel()
    keys = (2 * cells + (layout.axis[rows, columns] == Y)) * len(circuits) + company[rows]
    return rows, columns, np.unique(keys, return_inverse=True)[1], layout.sign[rows, columns]


def _moves(plan: Plan, circuits: Sequence[CircuitShots]) -> Floats:
    """A row of R and X for each of a job's circuits that shares a signal with another."""
    if not (circuits := [each for each in circuits if each.shots.count >= 2 * _PARTS]):
        return np.zeros((0, 2))
    rows, columns, signal, sign = _signals(plan, circuits)
    by_circuit = np.split(columns, np.searchsorted(rows, np.arange(1, len(circuits))))
    sizes = np.array([each.shots.count // _PARTS for each in circuits])
    parts = zip(circuits, by_circuit, sizes.tolist(), strict=True)
    means = np.hstack([each.shots.binned(own, size, _PARTS) for each, own, size in parts]) * sign
    noise = (_PARTS - 1) * (1 - (means**2).mean(axis=0)) / (sizes[rows] - 1)
    moves = means - means.mean(axis=0)
    others = np.bincount(signal)[signal] - 1
    rest = np.array([np.bincount(signal, part)[signal] for part in moves]) - moves
    own, shared = (moves**2).sum(axis=0) - noise, (moves * rest).sum(axis=0) / others.clip(1)
    sums = [np.bincount(rows, each * (others > 0)) * sizes for each in (own, shared, 1)]
    return np.column_stack(sums[:2])[sums[2] > 0]


def _is_positive(values: Floats) -> bool:
    """Student's test of the mean. X counts every two circuits twice, so they count by halves."""
    if len(values) < 4:
        return False
    t = values.mean() / max(values.std(ddof=1) * (2 / len(values)) ** 0.5, 1e-100)
    return bool(stdtr(len(values) / 2 - 1, -t) < _LEVEL)


def _allowed(moves: Floats) -> set[Order]:
    """The orders that these moves leave possible."""
    own, shared = moves.T
    ruled_out: dict[Order, bool] = {
        "sequential": _is_positive(shared),
        "interleaved": _is_positive(own / 2 - shared),
    }
    return {order for order, out in ruled_out.items() if not out}


def checked_orders(
    plan: Plan, circuits: Sequence[CircuitShots], batch_of: Sequence[int]
) -> tuple[dict[int, Order | None], list[Caveat]]:
    """Test the stated orders.

    The jobs of a batch that state the same order are tested together. Batches that cannot tell by
    themselves are then tested together too.

    Returns:
        By its number, the order of each job with Ramsey shots, and None where it remains unknown.
        And what the user must be told.
    """
    # Jobs of one circuit count as one, in case they are the pieces of a job that took turns.
    sizes, firsts = Counter(each.job for each in circuits), dict[int, int]()
    tested_as = {
        job: firsts.setdefault(batch_of[job], job) if sizes[job] == 1 else job
        for job in dict.fromkeys(each.job for each in filter(_shows_drift, circuits))
    }
    by_job: dict[int, list[CircuitShots]] = defaultdict(list)
    for each in filter(_shows_drift, circuits):
        by_job[tested_as[each.job]].append(each)
    moves = {job: _moves(plan, own) for job, own in by_job.items()}
    stated, allowed = {job: own[0].order for job, own in by_job.items()}, dict[int, set[Order]]()
    for by_batch in (True, False):
        groups: dict[tuple[Order | None, int], list[int]] = defaultdict(list)
        for job in by_job:
            if by_batch or len(allowed[job]) == 2:
                groups[stated[job], batch_of[job] * by_batch].append(job)
        for jobs in groups.values():
            allowed |= dict.fromkeys(jobs, _allowed(np.vstack([moves[job] for job in jobs])))
    orders, caveats = dict(stated), dict[object, Caveat]()
    for job, order in stated.items():
        if order not in allowed[job]:
            whole = len(allowed[job]) == 1 and sizes[job] > 1
            orders[job] = shown = min(allowed[job]) if whole else None
            if order:
                caveats[order, shown] = caveat("wrong_order", stated=order, shown=shown)
            elif not shown:
                caveats[order, shown] = caveat("unknown_order")
    return {job: orders[first] for job, first in tested_as.items()}, list(caveats.values())
