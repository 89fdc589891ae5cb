"""The ghz design: the paper's random GHZ settings, recovered by compressed sensing."""

import math

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.designs.base import Design, Options
from ghzsense.designs.chip import Chip
from ghzsense.designs.draft import Draft
from ghzsense.designs.ghz import predict
from ghzsense.designs.ghz.draft import draft_ghz, draft_phases
from ghzsense.designs.ghz.size import default_settings
from ghzsense.errors import InputError
from ghzsense.estimators.ghz.frequencies import state_frequencies
from ghzsense.estimators.ghz.states import rate_evidence
from ghzsense.model.plan import Plan, Round
from ghzsense.model.warning import RunWarning


class Ghz(Design):
    """One GHZ state on a random half of the qubits in each circuit."""

    name = "ghz"
    method = (
        "Each circuit prepares a GHZ state on a random half of the qubits. A sparse fit finds the "
        "few pairs that explain all their decay rates."
    )
    estimators = (rate_evidence,)
    zz_estimator = state_frequencies
    assumes_sparse = True

    def default_sequence(self, phases: bool) -> str:
        return "ramsey" if phases else "echo"

    def check(self, options: Options) -> None:
        if options.phases and all(sequence.refocuses for sequence in options.sequences):
            raise InputError(
                "An echo cancels the phases that --phases measures in the ghz design. Leave out "
                "--sequence, or add ramsey to it."
            )

    def setting_count(self, chip: Chip, options: Options) -> int:
        return options.settings or default_settings(
            chip, options.expected_pairs, phases=options.phases
        )

    def draft(self, plan: Plan, chip: Chip, rng: np.random.Generator, *, lean: bool) -> Draft:
        count = plan.setting_count or default_settings(chip, None, phases=plan.phases)
        if plan.max_khz is not None and not chip.sequence.refocuses:
            return draft_phases(chip, count, plan.max_khz, rng)
        return draft_ghz(chip, count, rng, lean=lean)

    def predict(self, plan: Plan, chip: Chip, round_: Round) -> Floats:
        wait_us = round_.common_waits_us[chip.sequence.name]
        return predict.ghz_stderr(chip, wait_us, *predict.planned_rows(plan, chip, round_))

    def sketch(self, plan: Plan, chip: Chip, shots: int) -> Floats:
        return predict.sketch(chip, shots, np.random.default_rng(plan.seed))

    def cautions(self, plan: Plan, chip: Chip) -> list[RunWarning]:
        fewest = default_settings(chip, 1, phases=plan.phases)
        if (plan.setting_count or fewest) >= fewest:
            return []
        message = (
            f"--settings {plan.setting_count} may be too few to tell pairs apart: finding even one "
            f"reliably takes about {fewest}."
        )
        return [RunWarning("too_few_settings", message)]

    def predict_zz(self, plan: Plan, chip: Chip) -> Floats:
        chip = Chip.of(plan, "ramsey") if chip.sequence.refocuses else chip
        return predict.zz_stderr_khz(plan.only("ramsey"), chip)

    def describe(self, plan: Plan) -> list[tuple[str, str]]:
        if not plan.rounds[-1].wait_us:
            return []
        return [
            ("Settings", f"{plan.setting_count:,} for {math.comb(len(plan.qubits), 2):,} pairs")
        ]
