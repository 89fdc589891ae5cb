"""What changed between two runs of a chip."""

from dataclasses import replace
from typing import get_args

import numpy as np

from ghzsense.analysis.analyze import check_alpha
from ghzsense.analysis.compare import values
from ghzsense.analysis.compare.comparable import doubts, shared
from ghzsense.analysis.compare.modes import mode_changes
from ghzsense.errors import InputError
from ghzsense.model.comparison import Change, Comparison, Kind
from ghzsense.model.estimate import Estimate
from ghzsense.stats.significance import DEFAULT_ALPHA


def compare(before: Estimate, after: Estimate, *, alpha: float = DEFAULT_ALPHA) -> Comparison:
    """List the common modes, pairs, ZZ and T2 values that changed between two runs of a chip.

    The plans may differ. The runs are compared on the qubits and sequences that they share.

    Args:
        before: The earlier run, from `analyze` or `analyze_fringes`.
        after: The later run, which must have shots of its own.
        alpha: The accepted chance that the whole list holds a false change.

    Returns:
        The changes, with what qualifies them. `render_comparison` makes a page of it.

    Raises:
        InputError: If the runs are of different chips, or share no qubit or no sequence.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-4", design="parallel", shots=100_000)
    >>> noise = {"pairs": [{"qubits": [0, 3], "correlation": 0.45}]}
    >>> before = ghzsense.analyze(plan, ghzsense.simulate(plan, noise, seed=1))
    >>> after = ghzsense.analyze(plan, ghzsense.simulate(plan, seed=2))
    >>> [(change.kind, change.qubits) for change in compare(before, after).changes]
    [('pair', (0, 3))]
    """
    check_alpha(alpha)
    for run in (before, after):
        if not isinstance(run, Estimate):
            raise InputError(
                f"compare takes two estimates, not a {type(run).__name__}. For a run's folder, "
                "pass ghzsense.analyze(*ghzsense.load_run(folder))."
            )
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
    return Comparison(
        tuple(replace(change, p_value=change.p_value * families) for change in changes),
        alpha,
        qubits,
        sequences,
        tuple(kind for kind in order if compared[kind]),
        limits[0] if limits else None,
        doubts(before, after, qubits, sequences),
        before,
        after,
    )
