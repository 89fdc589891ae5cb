"""A further round of a plan, with waits that suit what the rounds so far have measured."""

from collections.abc import Iterable

import numpy as np

from ghzsense.analysis.advice import fault_caveats
from ghzsense.analysis.analyze import analyze_run
from ghzsense.analysis.lifetimes import QubitDecays, pool_decays
from ghzsense.designs.base import Options
from ghzsense.designs.chip import Chip
from ghzsense.designs.registry import find_design
from ghzsense.errors import InputError
from ghzsense.estimators.decays.qubits import is_dead
from ghzsense.estimators.observed import Observed
from ghzsense.model.batch import Batch
from ghzsense.model.caveat import Caveat
from ghzsense.model.plan import Decays, Plan
from ghzsense.model.sequence import parse_sequence, parse_sequences
from ghzsense.planning.budget import Budget, checked_budget
from ghzsense.planning.confirm import NamedPairs, add_confirming_round, named_pairs
from ghzsense.planning.planner import AUTO, add_round, best_design
from ghzsense.planning.qubits import largest_island
from ghzsense.reading.run import read_run
from ghzsense.stats.significance import DEFAULT_ALPHA, check_alpha

# How far beyond a bound on T2 to look next. An exponential decay may lie anywhere beyond it, but
# a Gaussian one that has just vanished is near, and without an echo most decays are Gaussian.
_BEYOND_BOUND, _BEYOND_RAMSEY_BOUND = 3.0, 1.5


def _measured_decays(plan: Plan, sequence: str, decays: QubitDecays) -> Decays:
    beyond = _BEYOND_BOUND if parse_sequence(sequence).refocuses else _BEYOND_RAMSEY_BOUND
    factor = {None: 1.0, "lower": beyond, "upper": 1 / _BEYOND_BOUND}
    known = {
        q: (1 / (curve.rate_per_us * factor[curve.bound]), curve.exponent)
        for q, curve in decays.curves.items()
        if curve.rate_per_us and not is_dead(curve)
    }
    if not known:
        raise InputError(
            "The counts so far show no qubit's decay, so there is nothing to choose waits by. "
            "Import the missing circuits, and check `ghzsense analyze RUN` for dead qubits."
        )
    typical = np.median(list(known.values()), axis=0)
    t2_us, exponents = (
        tuple(float(f"{value:.5g}") for value in values)
        for values in zip(*(known.get(q, typical) for q in plan.qubits), strict=True)
    )
    found = {term.qubit: round(term.khz, 3) for term in decays.detunings}
    detunings_khz = tuple(map(found.get, plan.qubits)) if found else ()
    return Decays(t2_us=t2_us, exponents=exponents, detunings_khz=detunings_khz)


def _with_design(plan: Plan, chip: Chip, name: str, budget: Budget) -> Plan:
    if name == plan.design or (name == AUTO and not plan.only_swept):
        return plan
    options = Options(parse_sequences(plan.sequences), plan.phases, None, plan.expected_pairs)
    design = best_design(plan, chip, options, budget.shots) if name == AUTO else find_design(name)
    if not plan.only_swept:
        raise InputError(
            f"This run has rounds of the {plan.design} design, and one analysis cannot join those "
            f"of another. Plan a new run with --design {name}; `analyze --save-profile` passes the "
            "measured T2 on to it."
        )
    design.check(options)
    if design.needs_gates and set(plan.qubits) - largest_island(chip.graph, set(plan.qubits)):
        if name == AUTO:
            return plan
        raise InputError(
            f"The {name} design needs working couplers between all qubits, which this run's lack. "
            f"Keep --design {plan.design}, or plan a new run."
        )
    count = design.setting_count(chip, options)
    return plan.model_copy(update={"design": design.name, "setting_count": count})


def _default_budget(plan: Plan) -> Budget:
    if mains := [round_ for round_ in plan.rounds if round_.purpose == "main"]:
        return Budget(mains[-1].shots * len(mains[-1].probes))
    return Budget(plan.budget and max(plan.budget - sum(plan.shots.values()), 1))


def next_round(
    plan: Plan,
    batches: Batch | Iterable[Batch],
    budget: Budget,
    design: str | None,
    confirm: bool,
    pairs: NamedPairs | None = None,
    alpha: float = DEFAULT_ALPHA,
) -> tuple[Plan, list[Caveat]]:
    """As `refine`, with the faults that no further round can mend."""
    check_alpha(alpha)
    if confirm and design is not None:
        raise InputError("--confirm chooses its own probes. Leave out --design.")
    if not confirm and (pairs is not None or alpha != DEFAULT_ALPHA):
        raise InputError("--pairs and --alpha choose what to confirm. Add --confirm.")
    run = read_run(plan, batches)
    if confirm and plan.only_swept:
        raise InputError(
            "There is no pair to confirm: this run is only a T2 sweep so far. Leave out --confirm."
        )
    if all(plan.round_of[each.probe.id] < len(plan.rounds) - 1 for each in run.circuits):
        raise InputError(
            f"Round {len(plan.rounds)} has no counts yet, so another would repeat it. "
            "Run it and import the results first."
        )
    decays = {name: pool_decays([*map(Observed, run.stretches(name))]) for name in plan.sequences}
    chips = [Chip.of(plan, name, _measured_decays(plan, name, own)) for name, own in decays.items()]
    faults = fault_caveats(decays[plan.sequence].curves)
    if confirm:
        named = () if pairs is None else named_pairs(plan, pairs)
        return add_confirming_round(plan, analyze_run(run, alpha), chips, budget, named), faults
    budget = _default_budget(plan) if budget == Budget() else budget
    if design is not None:
        plan = _with_design(plan, chips[0], design, budget)
    return add_round(plan, chips, budget), faults


def refine(
    plan: Plan,
    batches: Batch | Iterable[Batch],
    *,
    shots: int | None = None,
    detect: float | None = None,
    minutes: float | None = None,
    design: str | None = None,
    confirm: bool = False,
    pairs: NamedPairs | None = None,
    alpha: float = DEFAULT_ALPHA,
) -> Plan:
    """Add a round with new settings, and with waits that suit the shots so far.

    Earlier shots stay in use. After a T2 sweep the round spends the rest of the plan's budget, and
    otherwise as many shots as the last one.

    Args:
        plan: The plan so far.
        batches: Its results: one batch, or a list of them.
        shots: A cap on the shots of the new round.
        detect: Instead of `shots`, the correlation that all rounds together should reveal.
        minutes: Instead of either, the time that the new round spends on the device.
        design: The design to go on with after a T2 sweep, or "auto".
        confirm: Plan a small round instead, which tests only the listed and suspect pairs.
            With a common mode, it tests those that stand above the mode.
        pairs: With `confirm`, the pairs to test instead, as [(0, 5), (2, 3)] or "0-5,2-3".
        alpha: With `confirm`, the level at which pairs are chosen, and at which the round should
            decide them. Give the same to `analyze`.

    Returns:
        The plan with one more round.

    Raises:
        InputError: If the last round has not run, if no qubit showed a decay, or if there is no
            pair to confirm.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-3", shots=20_000)
    >>> len(ghzsense.refine(plan, ghzsense.simulate(plan)).rounds)
    2
    """
    budget = checked_budget(shots, detect, minutes)
    return next_round(plan, batches, budget, design, confirm, pairs, alpha)[0]
