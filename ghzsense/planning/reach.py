"""The weakest correlation that a plan's shots would detect, and what other designs would."""

import math
from collections.abc import Iterable

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.designs.base import Design, Options
from ghzsense.designs.chip import Chip
from ghzsense.designs.draft import append_round, round_size
from ghzsense.designs.registry import DESIGNS, find_design
from ghzsense.errors import InputError
from ghzsense.model.plan import Plan, Round
from ghzsense.planning.qubits import largest_island
from ghzsense.stats.significance import DEFAULT_ALPHA, detection_limits


def _information(design: Design, plan: Plan, chip: Chip, rounds: Iterable[Round]) -> Floats:
    """The inverse variance of every pair's correlation from these rounds, which adds up."""
    total = np.zeros((len(chip.qubits),) * 2)
    for round_ in rounds:
        if round_.purpose == "main" and len(round_.probes) > 1:
            diagonal = expected_diagonal(chip, round_)
            with np.errstate(divide="ignore", over="ignore"):
                total += np.outer(diagonal, diagonal) / design.predict(plan, chip, round_) ** 2
    return total


def expected_diagonal(chip: Chip, round_: Round) -> Floats:
    """Each c_jj at the wait to which a design's prediction for this round refers."""
    wait_us = round_.common_waits_us.get(chip.sequence.name) or chip.best_wait(2)
    return chip.decay(wait_us) / wait_us / 2


def correlation_stderr(plan: Plan, chip: Chip) -> Floats:
    """The error of every pair's correlation under the chip's sequence, from all rounds together."""
    own = plan.only(chip.sequence.name)
    with np.errstate(divide="ignore"):
        return _information(find_design(plan.design), own, chip, own.rounds) ** -0.5


def limits(plan: Plan, chip: Chip, correlation_stderr: Floats) -> tuple[float, float]:
    """The correlation that would be found on half of the pairs, and on nine in ten."""
    tests = len(plan.sequences) * find_design(plan.design).tests_per_pair(chip.sequence)
    return detection_limits(correlation_stderr, np.ones(len(chip.qubits)), DEFAULT_ALPHA / tests)


def shots_to_detect(plan: Plan, chips: list[Chip], correlation: float) -> float:
    """The shots that the last round needs for every sequence to reach this correlation.

    Earlier rounds count towards it, so the answer is zero if they are enough.
    """
    design, last, scales = find_design(plan.design), plan.rounds[-1], []
    for chip in chips:
        own = plan.only(chip.sequence.name)
        before, new = (
            _information(design, own, chip, r) for r in (own.rounds[:-1], own.rounds[-1:])
        )
        needed = (limits(plan, chip, np.ones_like(new))[1] / correlation) ** 2
        upper = np.triu_indices(len(new), 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            each = np.where(before >= needed, 0, (needed - before) / new)[upper]
        scales.append(np.sort(each)[math.ceil(0.9 * len(each)) - 1])
    return float(max(scales)) * last.shots * len(last.probes)


def _sketch(design: Design, plan: Plan, chip: Chip, shots: int) -> Floats | None:
    """The errors of the correlations from a first round of this design, if the shots allow one."""
    fresh = {"design": design.name, "qubits": chip.qubits, "settings": (), "rounds": ()}
    plan = plan.model_copy(update={**fresh, "setting_count": None})
    if (stderr := design.sketch(plan, chip, shots)) is not None:
        root = np.sqrt(chip.rates_per_us / 2)
        return stderr / np.outer(root, root)
    drafts = [design.draft(plan, chip, np.random.default_rng(plan.seed), lean=False)]
    if shots < round_size(drafts):
        return None
    return correlation_stderr(append_round(plan, drafts, shots), chip)


def compare_designs(
    plan: Plan, chip: Chip, options: Options, shots: int, *, besides: str | None = None
) -> dict[str, float]:
    """What each design that can do the same work would detect on nine pairs in ten."""
    island = largest_island(chip.graph, set(chip.qubits))
    joined = chip.on(tuple(q for q in chip.qubits if q in island))  # as the planner would choose
    reach = {}
    for design in DESIGNS.values():
        own = joined if design.needs_gates else chip
        if design.name == besides or 2 * len(own.qubits) <= len(chip.qubits):
            continue
        try:
            design.check(options)
        except InputError:
            continue
        if (stderr := _sketch(design, plan, own, shots // len(options.sequences))) is not None:
            reach[design.name] = limits(
                plan.model_copy(update={"design": design.name}), own, stderr
            )[1]
    return reach
