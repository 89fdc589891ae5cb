"""A small round that tests only the pairs found so far. See docs/confirming.md."""

import math
import operator
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy.special import ndtri

from ghzsense.analysis.claims import Claim, claims_of
from ghzsense.arrays import Floats
from ghzsense.designs import bell_check
from ghzsense.designs.chip import Chip, block_contrast
from ghzsense.designs.draft import Draft, append_round, round_size
from ghzsense.designs.parallel.draft import draft_pair_alone
from ghzsense.designs.registry import find_design
from ghzsense.errors import InputError
from ghzsense.model.conclusion import Conclusion
from ghzsense.model.estimate import Estimate
from ghzsense.model.plan import Block, PairTest, Plan
from ghzsense.planning.budget import MOST_SHOTS, Budget, require_shots, shots_in
from ghzsense.stats.significance import DEFAULT_ALPHA, POWER
from ghzsense.wording import format_qubits, quoted, some_qubits

# So many pairs get circuits of their own, in which no hidden ZZ can reach them. More than that
# share circuits, in at most so many layouts, which keeps a round below about 2,000 circuits.
_ALONE, _MOST_LAYOUTS = 12, 32
# Pairs that share a circuit lie at least so many couplers apart: stray ZZ is mostly short in range.
_FEWEST_COUPLERS_APART = 4
# Below this contrast Bell states need ten times the shots of a repeat of the first probe.
_LEAST_CONTRAST = 0.3
# Up to this multiple of its best wait, a Bell state gives two thirds of its best information.
_LONGEST_WAIT = 1.6
# By default the weakest size that the first result allows lies this many errors beyond the
# threshold. Then either answer has a chance of 99.5%.
_SURE_Z = 2.58
# The new sizes replace the first ones, so they get at least this share of the earlier shots.
_LEAST_SHARE = 0.1
_HOPELESS = 4.0  # with a quarter of the shots that it needs, a pair is decided half of the time
# With fewer shots than this for each circuit, the round gets fewer circuits.
_SHOTS_PER_CIRCUIT = 30
_REPEAT_OVERHEAD = 2  # about half of a repeat's circuits measure the two qubits' own decays
_MOST_WEIGHT = 3  # times the circuits of the easiest pair

NamedPairs = str | Iterable[Sequence[int]]


@dataclass(frozen=True)
class _Target:
    """A claim, and how it will be tested."""

    test: PairTest
    block: Block | None  # None for a repeat
    wait_us: float
    shots: float  # that would decide it
    alone: bool


def _main_shots(plan: Plan) -> int:
    return sum(r.shots * len(r.probes) for r in plan.rounds if r.purpose == "main")


def _repeat_stderr(chip: Chip, qubits: tuple[int, int]) -> float:
    """The error of a correlation from one shot of two qubits side by side, at their best wait."""
    own = [chip.column[q] for q in qubits]
    rates, contrast = chip.rates_per_us[own], chip.readout_contrast[own].prod()
    unequal = rates.mean() / math.sqrt(rates.prod())
    return float(chip.quadratures * math.e * unequal / contrast)


def _target(estimate: Estimate, chip: Chip, claim: Claim, needed_z: float) -> _Target:
    """Choose Bell states or a repeat, the wait, and the shots that give this many errors."""
    test, block = claim.test, None
    j, k = test.qubits
    if not (j in chip.graph and k in chip.graph and nx.has_path(chip.graph, j, k)):
        test = test.model_copy(update={"repeated": "no_route"})
    elif test.band_hz:
        test = test.model_copy(update={"repeated": "slow"})
    else:
        block = chip.block(test.qubits, (1, 1))
        failed = claim.bell_failed or test.repeated is not None
        poor = failed or block_contrast(chip.device, block) < _LEAST_CONTRAST
        if poor and not find_design(estimate.plan.design).needs_gates:
            test, block = test.model_copy(update={"repeated": "low_contrast"}), None
    # Noise that is not white has another correlation at each wait, so stay near the first one.
    own = chip.on(test.qubits)
    best_us = own.best_wait(2)
    first_us = estimate.wait_us or best_us
    wait_us = chip.on_grid(min(max(first_us, best_us), _LONGEST_WAIT * best_us))
    white = not chip.sequence.khz and (own.exponents == 1).all()
    if not (white or test.band_hz or claim.test.settings[1]):
        least = test.least_correlation * max(min(wait_us / first_us, first_us / wait_us), 0.5)
        test = test.model_copy(update={"least_correlation": least})
    if test.band_hz:
        z = abs(test.first_correlation) / test.first_stderr
        # Slow noise is measured by the time that passes, which sharing circuits did not shorten.
        shots = _main_shots(estimate.plan) * min(1.0, 2 * (needed_z / z) ** 2)
    else:
        each = (
            bell_check.shot_stderr(chip, block, wait_us)
            if block
            else _repeat_stderr(chip, test.qubits)
        )
        shots = (needed_z * each / min(abs(test.least_correlation), claim.size)) ** 2
    return _Target(test, block, wait_us, shots, claim.suspect or block is None)


def _lay_out(estimate: Estimate, targets: list[_Target]) -> list[list[_Target]]:
    """Groups of pairs that share circuits. Pairs for which there is no room are left out."""
    column = estimate.plan.column
    near = estimate.plan.device.distances(estimate.qubits) < _FEWEST_COUPLERS_APART
    for term in estimate.zz:
        j, k = (column[q] for q in term.qubits)
        near[j, k] = near[k, j] = True

    def go_together(one: _Target, other: _Target) -> bool:
        if one.alone or other.alone or not one.block or not other.block:
            return False
        cells = np.ix_(*([column[q] for q in each.test.qubits] for each in (one, other)))
        return (
            abs(math.log(one.wait_us / other.wait_us)) < math.log(_LONGEST_WAIT)
            and one.block.route.touched.isdisjoint(other.block.route.touched)
            and not near[cells].any()
        )

    layouts: list[list[_Target]] = []
    for target in targets:
        room = [group for group in layouts if all(go_together(target, t) for t in group)]
        if room and len(layouts) >= _ALONE:
            min(room, key=len).append(target)
        elif len(layouts) < _MOST_LAYOUTS:
            layouts.append([target])
    return layouts


def _draft(
    plan: Plan, layouts: list[tuple[Chip, list[_Target]]], thinning: int
) -> tuple[list[Draft], tuple[PairTest, ...], Floats]:
    """The round's circuits, its tests, and the shots per circuit that each layout needs."""
    rng = np.random.default_rng([plan.seed, len(plan.rounds)])
    needs = [max(target.shots for target in group) for _, group in layouts]
    drafts: list[Draft] = []
    tests, start, each = [], len(plan.settings), []
    for (chip, group), need in zip(layouts, needs, strict=True):
        # Every circuit has the same shots, so a harder pair gets more circuits.
        weight = min(need / min(needs), _MOST_WEIGHT) if thinning == 1 else 1
        count = max(2 * round(weight * bell_check.COMPARISONS / thinning / 2), 2)
        if blocks := [target.block for target in group if target.block]:
            own = bell_check.draft_bell_check(chip, rng, blocks, group[0].wait_us, count)
            each.append(need / (2 * count * chip.quadratures))
        else:
            own = [Draft(chip, rng, shuffled=False)]
            while own[0].size < 2 * count * chip.quadratures:
                draft_pair_alone(own[0], *(chip.column[q] for q in group[0].test.qubits))
            each.append(need / own[0].size * (1 if group[0].test.band_hz else _REPEAT_OVERHEAD))
        stop = start + sum(len(draft.settings) for draft in own)
        tests += [target.test.model_copy(update={"settings": (start, stop)}) for target in group]
        drafts, start = drafts + own, stop
    return drafts, tuple(tests), np.array(each)


def _appended(plan: Plan, drafts: list[Draft], tests: tuple[PairTest, ...], shots: int) -> Plan:
    grown = append_round(plan, drafts, shots, "confirm")
    last = grown.rounds[-1].model_copy(update={"tests": tests})
    return grown.model_copy(update={"rounds": (*plan.rounds, last)})


def named_pairs(plan: Plan, given: NamedPairs) -> list[tuple[int, int]]:
    """The pairs that a user named, each in the order of the plan's qubits.

    Raises:
        InputError: If there is none, or one is not two of the plan's qubits.
    """
    try:
        if isinstance(given, str):
            parts = re.split(r"[,;\s]+", re.sub(r"\s*[-–]\s*", "-", given).strip(" ,;"))
            ends = [tuple(map(int, part.split("-"))) for part in parts]
        else:
            ends = [tuple(map(operator.index, pair)) for pair in given]
        pairs = [(j, k) for j, k in ends if j != k]
    except (TypeError, ValueError):
        pairs, ends = [], []
    if not pairs or len(pairs) < len(ends):
        raise InputError(
            f'--pairs takes pairs of two different qubits, such as "0-5,2-3", not {quoted(given)}.'
        )
    if absent := sorted({q for pair in pairs for q in pair} - plan.column.keys()):
        raise InputError(
            f"--pairs names {some_qubits(absent)}, but this run measures only "
            f"{format_qubits(plan.qubits)}."
        )
    return [(j, k) if plan.column[j] < plan.column[k] else (k, j) for j, k in pairs]


def add_confirming_round(
    plan: Plan,
    conclusions: list[Conclusion],
    chips: list[Chip],
    budget: Budget,
    named: Sequence[tuple[int, int]] = (),
) -> Plan:
    """The plan with a round that tests the named pairs, or else the listed and suspect ones.

    Raises:
        InputError: If there is no such pair, or the budget is too small for the circuits.
    """
    estimates = {each.estimate.sequence: each.estimate for each in conclusions}
    claims = {each.estimate.sequence: claims_of(each, named, _ALONE) for each in conclusions}
    if not any(claims.values()):
        has_mode = any(own.common_modes or own.slow_modes for own in estimates.values())
        where = " above the common mode" * has_mode
        raise InputError(
            f"There is no pair to confirm: the analysis lists none{where}, and suspects none. "
            "Name some with --pairs, or refine without --confirm to look for weaker ones."
        )
    if not named and any(not claim.decided for own in claims.values() for claim in own):
        claims = {name: [c for c in own if not c.decided] for name, own in claims.items()}
    layouts, alpha = [], conclusions[0].estimate.alpha
    z = _SURE_Z - float(ndtri(alpha / max(sum(map(len, claims.values())), _ALONE)))
    for chip in chips:
        own = estimates[chip.sequence.name]
        targets = [_target(own, chip, claim, z) for claim in claims[chip.sequence.name]]
        layouts += [(chip, group) for group in _lay_out(own, targets)]
    drafts, tests, needs = _draft(plan, layouts, 1)
    size = round_size(drafts)
    most = _main_shots(plan) / size
    # One pair that even the largest round is unlikely to decide must not set the cost of all.
    hopeful = needs[needs < _HOPELESS * most]
    each = np.clip(hopeful.max() if len(hopeful) else most, _LEAST_SHARE * most, most)
    shots = budget.shots or max(math.ceil(each), _SHOTS_PER_CIRCUIT) * size
    if budget.minutes is not None:
        shots = shots_in(budget.minutes, _appended(plan, drafts, tests, shots))
    if budget.detect is not None:
        trial = _appended(plan, drafts, tests, shots)
        reach = max(confirmation_limits(trial, chip, alpha)[1] or 0.0 for chip in chips)
        each = max(trial.rounds[-1].shots * (reach / budget.detect) ** 2, _SHOTS_PER_CIRCUIT)
        if (shots := math.ceil(each) * size) > MOST_SHOTS:
            raise InputError(
                f"Confirming a correlation of {budget.detect} takes over {MOST_SHOTS:,} shots. "
                "Choose a larger one."
            )
    if shots < _SHOTS_PER_CIRCUIT * size:
        drafts, tests, _ = _draft(plan, layouts, math.ceil(_SHOTS_PER_CIRCUIT * size / shots))
    require_shots(round_size(drafts), shots)
    return _appended(plan, drafts, tests, shots)


def _planned_stderr(plan: Plan, chip: Chip, test: PairTest) -> float:
    """The error that the last round should give this pair's correlation."""
    last, pair = plan.rounds[-1], {*test.qubits}
    own = [p for p in last.probes if test.settings[0] <= p.setting < test.settings[1] and p.wait_us]
    if test.repeated:
        return _repeat_stderr(chip, test.qubits) / math.sqrt(
            len(own) * last.shots / _REPEAT_OVERHEAD
        )
    blocks = [(b, p) for p in own for b in plan.settings[p.setting].blocks if {*b.qubits} == pair]
    each = bell_check.shot_stderr(chip, blocks[0][0], blocks[0][1].wait_us)
    return each / math.sqrt(len(blocks) * last.shots)


def confirmation_limits(
    plan: Plan, chip: Chip, alpha: float = DEFAULT_ALPHA
) -> tuple[float | None, float | None]:
    """The correlation that the last round would confirm on half its pairs, and on nine in ten."""
    tests = plan.rounds[-1].tests
    stderr: Floats = np.sort(
        [_planned_stderr(plan, chip, t) for t in tests if t.sequence == chip.sequence.name]
    )
    if not len(stderr):
        return None, None
    # A tenth more, for the uncertainty of errors that come from the scatter of the comparisons.
    factor = 1.1 * float(ndtri(POWER) - ndtri(alpha / len(tests)))
    typical, most = (factor * stderr[math.ceil(part * len(stderr)) - 1] for part in (0.5, 0.9))
    return float(typical), float(most)
