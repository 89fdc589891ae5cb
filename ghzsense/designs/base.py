"""What a design is: one object that drafts probes, predicts their errors and names estimators.

A design sees one sequence at a time, as `Plan.only` gives it. Sharing the budget among sequences
and rounds, and all that follows from the estimators' evidence, is common to every design.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.designs.chip import Chip
from ghzsense.designs.draft import Draft
from ghzsense.errors import InputError
from ghzsense.estimators.decays.qubits import Curves
from ghzsense.estimators.evidence import PairEvidence
from ghzsense.estimators.ghz.frequencies import Frequencies
from ghzsense.estimators.ghz.states import RateEvidence
from ghzsense.estimators.observed import Observed
from ghzsense.estimators.zz.fit import ZZMap
from ghzsense.model.plan import Plan, Round
from ghzsense.model.sequence import Sequence
from ghzsense.model.warning import RunWarning
from ghzsense.reading.run import RunShots

Estimator = Callable[[Observed, Curves], PairEvidence | RateEvidence | None]
ZZEstimator = Callable[[RunShots], ZZMap | Frequencies | None]


@dataclass(frozen=True)
class Options:
    """What the user asked of a design."""

    sequences: tuple[Sequence, ...]
    phases: bool = False
    settings: int | None = None
    expected_pairs: int | None = None


class Design(ABC):
    """Only `name`, `method`, `estimators`, `draft` and `predict` are required."""

    name: ClassVar[str]
    method: ClassVar[str]  # how it measures a pair, in a sentence or two for the report
    estimators: ClassVar[tuple[Estimator, ...]]  # each is given every stretch
    zz_estimator: ClassVar[ZZEstimator | None] = None  # for --phases, given the whole run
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
