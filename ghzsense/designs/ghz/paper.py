"""A ghz run through one of the paper's programs, in place of the default fit."""

from dataclasses import replace

import numpy as np

from ghzsense.designs.findings import Findings
from ghzsense.designs.ghz.states import StateTable
from ghzsense.errors import InputError
from ghzsense.model.estimate import Rates
from ghzsense.model.warning import RunWarning
from ghzsense.recovery.api import recover

_ZEROED = 1e-3


def run_program(table: StateTable, default: Findings, method: str, alpha: float) -> Findings:
    """The program's matrix from one round's rates.

    The programs give no errors, and their ℓ₁ norm leaves small entries that mean nothing. So the
    errors, and which pairs count as significant, remain those of the default fit.
    """
    table = table[table.decays.has_signal]
    rates, stderr = table.decays.linearise(table.decays.rough_rates())
    single, states = table.single, table[~table.single]
    if table.ones.any() or single.sum() != table.r.shape[1] or single.all():
        raise InputError(
            f"The {method} program needs a signal from the settings and from every qubit alone, "
            "and no --phases. Leave out --method."
        )
    halves = table.r[single].T / 2
    diagonal, diagonal_stderr = halves @ rates[single], halves @ stderr[single]
    rates, stderr = rates[~single], stderr[~single]
    found = recover(
        states.r,
        rates,
        np.maximum(diagonal, 0),
        stderr,
        diagonal_stderr=diagonal_stderr,
        method=method,
        alpha=alpha,
    )
    predicted = 2 * ((states.r @ found.matrix) * states.r).sum(axis=1)
    # The default fit's own warnings are here already, in the terms of a run.
    own = [
        RunWarning("paper_program", text)
        for text in found.warnings
        if method in text or "solver" in text
    ]
    note = RunWarning(
        "paper_program",
        f"Values are from the paper's {method} program, which shrinks them, and the matrix holds "
        "all its entries. Errors and significance are the default fit's. For figures to publish, "
        "leave out --method.",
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
