"""What a design is: one object that drafts probes, predicts their errors and fits their shots.

A design sees one sequence at a time, as `Plan.only` gives it. Sharing the budget among sequences
and rounds, and all that follows from the fitted matrix, is common to every design.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.designs.chip import Chip
from ghzsense.designs.draft import Draft
from ghzsense.designs.findings import Coherent, Findings
from ghzsense.errors import InputError
from ghzsense.fitting.observed import Observed
from ghzsense.model.batch import Job
from ghzsense.model.plan import Plan, Round
from ghzsense.model.sequence import Sequence
from ghzsense.model.warning import RunWarning


@dataclass(frozen=True)
class Options:
    """What the user asked of a design."""

    sequences: tuple[Sequence, ...]
    phases: bool = False
    settings: int | None = None
    expected_pairs: int | None = None


class Design(ABC):
    """Only `name`, `method`, `draft`, `predict` and `fit` are required."""

    name: ClassVar[str]
    method: ClassVar[str]  # how it measures a pair, in a sentence or two for the report
    needs_gates: ClassVar[bool] = True  # whether working couplers must join all its qubits
    assumes_sparse: ClassVar[bool] = False  # if so, the paper's programs can analyse it too

    def default_sequence(self, phases: bool) -> str:
        """The sequence for a user who names none."""
        return "echo"

    def check(self, options: Options) -> None:
        """Refuse what the design cannot do."""
        if options.phases:
            raise InputError(
                f"The {self.name} design cannot measure phases. Use --design parallel or ghz."
            )

    def setting_count(self, chip: Chip, options: Options) -> int | None:
        """The number of settings that every round of the plan will have."""
        return options.settings

    @abstractmethod
    def draft(self, plan: Plan, chip: Chip, rng: np.random.Generator, *, lean: bool) -> Draft:
        """The circuits of one round. With `lean`, as few as will do, since shots are scarce."""

    @abstractmethod
    def predict(self, plan: Plan, chip: Chip, round_: Round) -> Floats:
        """The error that the round should give each c_jk, infinite for a pair that it misses.

        It refers to the round's common wait, or without one to `chip.best_wait(2)`.
        """

    def sketch(self, plan: Plan, chip: Chip, shots: int) -> Floats | None:
        """As `predict`, for a round that is too slow to draft merely to compare designs."""
        return None

    def tests_per_pair(self, sequence: Sequence) -> float:
        """The factor by which further tests, as of bands, tighten the level of each entry's own."""
        return 1.0

    def cautions(self, plan: Plan, chip: Chip) -> list[RunWarning]:
        """What the user should know of this plan before running it."""
        return []

    @abstractmethod
    def fit(self, observed: Observed, alpha: float, method: str) -> Findings:
        """The matrix, its errors and its p-values, from whatever shots there are so far."""

    def describe(self, plan: Plan) -> list[tuple[str, str]]:
        """Labelled facts about the last round, to print with its forecast."""
        return []

    # The rest is for designs that accept --phases. They are given the plan with all its sequences.

    def draft_zz(
        self, plan: Plan, chip: Chip, rng: np.random.Generator, beside: int
    ) -> Draft | None:
        """Circuits of their own for ZZ, to share a round with `beside` circuits for dephasing."""
        return None

    def predict_zz(self, plan: Plan, chip: Chip) -> Floats | None:
        """The error in kHz that all rounds should give each pair's ZZ."""
        return None

    def fit_zz(self, plan: Plan, jobs: Iterable[Job], alpha: float) -> Coherent:
        """The significant ZZ, and any imaginary parts and detunings."""
        return Coherent()
