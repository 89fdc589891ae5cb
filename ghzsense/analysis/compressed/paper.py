"""The rates of a run through one of the paper's programs, in place of the default fit."""

from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.errors import InputError
from ghzsense.estimators.ghz.states import StateTable
from ghzsense.model.caveat import Caveat, caveat
from ghzsense.model.estimate import Rates
from ghzsense.recovery.api import recover


class ProgramResult(NamedTuple):
    """A program's matrix, and the rates that it was given."""

    matrix_per_us: Floats
    rates: Rates
    caveats: list[Caveat]


def run_program(table: StateTable, method: str, alpha: float) -> ProgramResult:
    """The program's matrix from one round's rates.

    Raises:
        InputError: If the round lacks a signal that the program needs.
    """
    table = table[table.has_signal]
    single, states = table.single, table[~table.single]
    if table.ones.any() or single.sum() != table.r.shape[1] or single.all():
        raise InputError(
            f"The {method} program needs a signal from the settings and from every qubit alone, "
            "and no --phases. Leave out --method."
        )
    measured, halves = table.linearise(table.rough_rates()), table.r[single].T / 2
    rates = measured[~single]
    found = recover(
        states.r,
        rates.value,
        np.maximum(halves @ measured.value[single], 0),
        rates.stderr,
        diagonal_stderr=halves @ measured.stderr[single],
        method=method,
        alpha=alpha,
    )
    predicted = 2 * ((states.r @ found.matrix) * states.r).sum(axis=1)
    # `recover` also repeats the default fit's warnings, which the run has in its own terms.
    own = tuple(text for text in found.warnings if method in text or "solver" in text)
    caveats = [caveat("paper_program", method=method, of_solver=own)]
    return ProgramResult(found.matrix, Rates(rates.value, rates.stderr, predicted), caveats)
