"""The parallel design: many qubits in each circuit, and every pair from their covariance."""

from dataclasses import replace

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.designs.base import Design, Options
from ghzsense.designs.chip import Chip
from ghzsense.designs.draft import Draft
from ghzsense.designs.parallel import zz
from ghzsense.designs.parallel.draft import draft_parallel
from ghzsense.designs.parallel.predict import planned_stderr
from ghzsense.estimators.bell import bell_evidence
from ghzsense.estimators.covariances.pairs import covariance_evidence
from ghzsense.estimators.decays.qubits import Curves
from ghzsense.estimators.drift.slow_noise import SlowNoise
from ghzsense.estimators.evidence import PairEvidence
from ghzsense.estimators.observed import Observed
from ghzsense.estimators.zz.fit import map_zz
from ghzsense.model.plan import Plan, Round
from ghzsense.model.sequence import Sequence


def _bell_neighbours(observed: Observed, curves: Curves) -> PairEvidence | None:
    """Plans of format 1 probe neighbours with Bell states. The covariances have their bands."""
    evidence = bell_evidence(observed, curves)
    return evidence and replace(evidence, drift=SlowNoise())


class Parallel(Design):
    """About half of the qubits wait in |+⟩ in each circuit, and no two-qubit gate is needed."""

    name = "parallel"
    method = (
        "About half of the qubits wait side by side in each circuit. Two qubits that share noise "
        "turn together, so the covariance of their outcomes gives the pair's entry."
    )
    estimators = (covariance_evidence, _bell_neighbours)
    zz_estimator = map_zz
    needs_gates = False

    def check(self, options: Options) -> None:
        """It can do all that may be asked."""

    def draft(self, plan: Plan, chip: Chip, rng: np.random.Generator, *, lean: bool) -> Draft:
        return draft_parallel(chip, plan.setting_count, plan.sequences, rng, lean=lean)

    def predict(self, plan: Plan, chip: Chip, round_: Round) -> Floats:
        return planned_stderr(plan, chip, round_)

    def tests_per_pair(self, sequence: Sequence) -> float:
        return 1.0 if sequence.refocuses else 2.0

    def describe(self, plan: Plan) -> list[tuple[str, str]]:
        mapping = plan.phases and plan.rounds[-1].purpose == "main"
        return [("Imaginary parts", "not measured; they need --design ghz --phases")] * mapping

    def draft_zz(
        self, plan: Plan, chip: Chip, rng: np.random.Generator, beside: int
    ) -> Draft | None:
        return zz.draft_zz(plan, chip, rng, beside)

    def predict_zz(self, plan: Plan, chip: Chip) -> Floats | None:
        return zz.predict_zz(plan, chip)
