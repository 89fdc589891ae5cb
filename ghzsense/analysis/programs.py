"""A ghz run through one of the paper's programs, in place of the default fit."""

from dataclasses import replace

import numpy as np

from ghzsense.analysis.estimate import Rates
from ghzsense.analysis.findings import Findings
from ghzsense.analysis.pairs import own_rates, single_rates
from ghzsense.analysis.table import Table
from ghzsense.errors import InputError
from ghzsense.recovery.api import recover

_ZEROED = 1e-3


def run_program(table: Table, default: Findings, method: str, alpha: float) -> Findings:
    """The program's matrix from one round's rates.

    The programs give no errors, and their ℓ₁ norm leaves small entries that mean nothing. So the
    errors, and which pairs count as significant, remain those of the default fit.
    """
    single, single_stderr, _ = single_rates(table)
    if table.ones.any() or not np.isfinite(single_stderr).all():
        raise InputError(
            f"The {method} program needs every qubit's own decay, and no --phases. "
            "Leave out --method."
        )
    states = table[~table.single & table.decays.has_signal]
    rates, stderr = own_rates(states)
    found = recover(
        states.r,
        rates,
        np.maximum(single[0], 0) / 2,
        stderr,
        diagonal_stderr=single_stderr[0] / 2,
        method=method,
        alpha=alpha,
    )
    predicted = 2 * ((states.r @ found.matrix) * states.r).sum(axis=1)
    # The default fit's own warnings are here already, in the terms of a run.
    own = [text for text in found.warnings if method in text or "CVXPY" in text]
    note = (
        f"Values are from the paper's {method} program, which shrinks them, and the matrix holds "
        "all its entries. Errors and significance are the default fit's. For figures to publish, "
        "leave out --method."
    )
    values = found.matrix[np.triu_indices(len(found.matrix), 1)]
    return replace(
        default,
        values=values,
        p_values=np.where(np.abs(values) > _ZEROED * np.abs(default.values), default.p_values, 1),
        strictness=np.inf,  # the shrinkage hides pairs, so no limit can be promised
        diagonal=np.diag(found.matrix).copy(),
        dense=True,
        rates=Rates(rates, stderr, predicted),
        warnings=[*default.warnings, *own, note],
    )
