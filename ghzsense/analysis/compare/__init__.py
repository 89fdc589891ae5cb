"""What changed between two runs of a chip."""

from dataclasses import replace
from typing import get_args

import numpy as np

from ghzsense.analysis.compare import values
from ghzsense.analysis.compare.comparable import doubts, shared
from ghzsense.analysis.compare.modes import mode_changes
from ghzsense.model.caveat import Caveat
from ghzsense.model.comparison import Change, Comparison, Kind
from ghzsense.model.estimate import Estimate


def compare_estimates(
    before: Estimate, after: Estimate, alpha: float
) -> tuple[Comparison, list[Caveat]]:
    """The changes on the qubits and sequences that both runs have, and what qualifies them."""
    qubits, sequences = shared(before, after)
    parts = {name: (before.by_sequence[name], after.by_sequence[name]) for name in sequences}
    listed = [name for name, both in parts.items() if all(run.verdict == "ok" for run in both)]
    has_zz = before.plan.phases and after.plan.phases
    # Each kind under each sequence gets an equal part of alpha.
    families = len(sequences) + 2 * len(listed) + has_zz
    level, limits = alpha / families, []
    changes: list[Change] = values.zz_changes(qubits, before, after, level) if has_zz else []
    for name, (old, new) in parts.items():
        found = values.t2_changes(qubits, old, new, level)
        if name in listed:
            runs = values.matrices(old, qubits), values.matrices(new, qubits)
            modes = mode_changes(qubits, runs, (old, new), level)
            found += [*modes, *values.pair_changes(qubits, *runs, level, bool(modes))]
            limits.append(values.detectable_change(*runs, level))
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
        before,
        after,
    )
    return comparison, doubts(before, after, qubits, sequences)
