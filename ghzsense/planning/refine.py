"""A further round of a plan, with waits that suit what the rounds so far have measured."""

from collections.abc import Iterable

import numpy as np

from ghzsense.analysis.advice import fault_warnings
from ghzsense.analysis.analyze import analyze
from ghzsense.analysis.gather import gather
from ghzsense.designs.base import Options
from ghzsense.designs.chip import Chip
from ghzsense.designs.registry import find_design
from ghzsense.errors import InputError
from ghzsense.fitting.lifetime import is_dead
from ghzsense.fitting.observed import Observed, observe
from ghzsense.model.batch import Batch
from ghzsense.model.plan import Decays, Plan
from ghzsense.model.sequence import parse_sequences
from ghzsense.model.warning import RunWarning
from ghzsense.planning.budget import Budget, checked_budget
from ghzsense.planning.confirm import add_confirming_round
from ghzsense.planning.planner import AUTO, add_round, best_design
from ghzsense.planning.qubits import largest_island

# How far beyond a bound on T2 to look next. An exponential decay may lie anywhere beyond it, but
# a Gaussian one that has just vanished is near, and without an echo most decays are Gaussian.
_BEYOND_BOUND, _BEYOND_RAMSEY_BOUND = 3.0, 1.5


def _measured_decays(observed: Observed) -> Decays:
    plan = observed.plan
    beyond = _BEYOND_BOUND if plan.pulse_sequence.refocuses else _BEYOND_RAMSEY_BOUND
    factor = {None: 1.0, "lower": beyond, "upper": 1 / _BEYOND_BOUND}
    known = {
        q: (1 / (curve.rate_per_us * factor[curve.bound]), curve.exponent)
        for q, curve in observed.curves.items()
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
    found = {term.qubit: round(term.khz, 3) for term in observed.detunings}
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
    plan: Plan, batches: Batch | Iterable[Batch], budget: Budget, design: str | None, confirm: bool
) -> tuple[Plan, list[RunWarning]]:
    """As `refine`, with warnings of the faults that no further round can mend."""
    batches, jobs, _ = gather(plan, batches)
    if not any(probe.id in job.results for job in jobs for probe in plan.rounds[-1].probes):
        raise InputError(
            f"Round {len(plan.rounds)} has no counts yet, so another would repeat it. "
            "Run it and import the results first."
        )
    observed = [observe(plan, jobs, sequence) for sequence in plan.sequences]
    chips = [Chip.of(plan, each.plan.sequence, _measured_decays(each)) for each in observed]
    faults = fault_warnings(observed[0].curves)
    if confirm:
        if design is not None:
            raise InputError("--confirm chooses its own probes. Leave out --design.")
        return add_confirming_round(plan, analyze(plan, batches), chips, budget), faults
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

    Returns:
        The plan with one more round.

    Raises:
        InputError: If the last round has not run, or no qubit showed a decay.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-3", shots=20_000)
    >>> len(ghzsense.refine(plan, ghzsense.simulate(plan)).rounds)
    2
    """
    return next_round(plan, batches, checked_budget(shots, detect, minutes), design, confirm)[0]
