"""What changed over several runs of a chip."""

from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from ghzsense.analysis.compare import values
from ghzsense.analysis.compare.comparable import doubts, shared
from ghzsense.analysis.compare.modes import mode_changes
from ghzsense.model.caveat import Caveat, caveat
from ghzsense.model.comparison import Change, Comparison, Kind, dates_of
from ghzsense.model.estimate import Estimate
from ghzsense.stats.trends import shapes_for


def compare_estimates(given: Sequence[Estimate], alpha: float) -> tuple[Comparison, list[Caveat]]:
    """The changes on the qubits and sequences that all runs have, and what qualifies them."""
    qubits, sequences = shared(given)
    runs, times = list(given), np.arange(len(given), dtype=float)
    if len(runs) > 2 and (dates := dates_of(runs)):
        times = np.array([date.timestamp() for date in dates])
        runs, times = [runs[i] for i in np.argsort(times)], np.sort(times)
    parts, shapes = (
        {name: [run.by_sequence[name] for run in runs] for name in sequences},
        shapes_for(times),
    )
    listed = [name for name, own in parts.items() if sum(run.verdict == "ok" for run in own) > 1]
    has_zz = sum(run.plan.phases for run in runs) > 1
    # Each kind under each sequence gets an equal part of alpha.
    families = len(sequences) + 2 * len(listed) + has_zz
    level, limits = alpha / families, []
    changes: list[Change] = values.zz_changes(qubits, runs, shapes, level) if has_zz else []
    for name, own in parts.items():
        found = values.t2_changes(qubits, own, shapes, level)
        if name in listed:
            matrices = [values.matrices(run, qubits) for run in own]
            modes = mode_changes(qubits, matrices, own, shapes, level)
            pairs, limit = values.pair_changes(qubits, matrices, shapes, level, bool(modes))
            found += [*modes, *pairs]
            limits.append(limit)
        changes += [replace(change, sequence=name) for change in found]
    order: tuple[Kind, ...] = get_args(Kind)
    changes.sort(key=lambda c: (order.index(c.kind), c.p_value, -np.abs(c.after - c.before)))
    compared = {"t2": True, "zz": has_zz, "pair": bool(listed), "common_mode": bool(listed)}
    comparison = Comparison(
        tuple(replace(change, p_value=change.p_value * families) for change in changes),
        alpha,
        qubits,
        sequences,
        tuple(kind for kind in order if compared[kind]),
        limits[0] if limits else None,
        (),
        runs[0],
        runs[-1],
        tuple(runs[1:-1]),
    )
    reordered = [caveat("runs_reordered")] * (runs != list(given))
    return comparison, reordered + doubts(runs, qubits, sequences)
