"""From a device and a few choices to a plan."""

import math
from collections.abc import Iterable
from numbers import Real
from pathlib import Path

import numpy as np

from ghzsense._version import __version__
from ghzsense.arguments import check_whole
from ghzsense.designs.base import Design, Options
from ghzsense.designs.chip import Chip, knows_t2
from ghzsense.designs.draft import Draft, append_round, draft_sweep, round_size
from ghzsense.designs.registry import DEFAULT_DESIGN, SCALABLE_DESIGN, find_design
from ghzsense.devices.load import load_device
from ghzsense.errors import InputError
from ghzsense.model.device import Device
from ghzsense.model.plan import Plan
from ghzsense.model.sequence import parse_sequences
from ghzsense.planning.budget import (
    DEFAULT_SHOTS_PER_CIRCUIT,
    FEWEST_SHOTS_PER_CIRCUIT,
    MOST_SHOTS,
    Budget,
    checked_budget,
    require_shots,
    shots_in,
)
from ghzsense.planning.qubits import choose_qubits
from ghzsense.planning.reach import compare_designs, shots_to_detect

AUTO = "auto"
DEFAULT_MAX_KHZ = 100.0
_MOST_SETTINGS = 100_000
# A T2 sweep only has to place T2 within some 20%, which 400 shots a circuit do.
_SWEEP_SHARE, _SWEEP_SHOTS_PER_CIRCUIT = 0.1, 400
# Errors fall as the root of the shots in every design, so any large budget ranks them alike.
_SHOTS_TO_COMPARE = 10**6


def _drafts(plan: Plan, chips: list[Chip], *, lean: bool = False) -> list[Draft]:
    design, rng = find_design(plan.design), np.random.default_rng([plan.seed, len(plan.rounds)])
    drafts = [design.draft(plan, chip, rng, lean=lean) for chip in chips]
    if plan.phases and (zz := design.draft_zz(plan, chips[0], rng, round_size(drafts))):
        drafts.append(zz)
    return drafts


def add_round(plan: Plan, chips: list[Chip], budget: Budget) -> Plan:
    """The plan with one more round of its design, with waits that suit each sequence's chip."""
    drafts = _drafts(plan, chips)
    size = round_size(drafts)
    shots = budget.shots or DEFAULT_SHOTS_PER_CIRCUIT * size
    if budget.minutes is not None:
        shots = shots_in(budget.minutes, append_round(plan, drafts, shots))
    if budget.detect is not None:
        needed = shots_to_detect(append_round(plan, drafts, shots), chips, budget.detect)
        if needed > MOST_SHOTS:
            raise InputError(
                f"Detecting a correlation of {budget.detect} this way takes over {MOST_SHOTS:,} "
                f"shots. Choose fewer qubits, a larger correlation or --design {SCALABLE_DESIGN}."
            )
        shots = max(FEWEST_SHOTS_PER_CIRCUIT, math.ceil(needed / size)) * size
    if shots < FEWEST_SHOTS_PER_CIRCUIT * size:
        drafts = _drafts(plan, chips, lean=True)
    require_shots(round_size(drafts), shots)
    return append_round(plan, drafts, shots)


def _add_sweep(plan: Plan, chips: list[Chip], budget: Budget) -> Plan:
    if budget.detect is not None:
        raise InputError(
            f"{plan.device.name} has no T2, so no budget can be forecast yet. Plan without "
            "--detect, run that T2 sweep, then give --detect to refine."
        )
    rng = np.random.default_rng([plan.seed, 0])
    drafts = [draft_sweep(chip, rng) for chip in chips]
    size = round_size(drafts)
    spent = _SWEEP_SHOTS_PER_CIRCUIT * size
    if budget.minutes is not None:
        shots = shots_in(budget.minutes, append_round(plan, drafts, spent))
        plan = plan.model_copy(update={"budget": shots})
    if plan.budget is not None:
        require_shots(size, plan.budget)
        spent = min(spent, max(int(_SWEEP_SHARE * plan.budget), FEWEST_SHOTS_PER_CIRCUIT * size))
    return append_round(plan, drafts, spent, "sweep")


def best_design(plan: Plan, chip: Chip, options: Options, shots: int | None) -> Design:
    """Of the designs that can do what is asked, the one that detects the weakest correlation."""
    reach = compare_designs(plan, chip, options, shots or _SHOTS_TO_COMPARE)
    return find_design(min(reach, key=reach.__getitem__, default=SCALABLE_DESIGN))


def _check_range(phases: bool, max_khz: float | None) -> None:
    if max_khz is not None and not phases:
        raise InputError("--max-khz sets the range of --phases. Add --phases, or leave it out.")
    if max_khz is not None and not (isinstance(max_khz, Real) and 0 < max_khz < math.inf):
        raise InputError(f"max_khz must be a positive number, not {max_khz!r}.")


def make_plan(
    device: str | Path | Device,
    *,
    qubits: str | Iterable[int | str] | None = None,
    design: str = DEFAULT_DESIGN,
    sequence: str | Iterable[str] | None = None,
    phases: bool = False,
    max_khz: float | None = None,
    settings: int | None = None,
    expected_pairs: int | None = None,
    shots: int | None = None,
    detect: float | None = None,
    minutes: float | None = None,
    seed: int | np.random.Generator = 0,
) -> Plan:
    """Plan a run. The same arguments give the same plan.

    A profile without T2 gets a cheap T2 sweep first, and `refine` spends the rest of the shots.

    Args:
        device: A bundled or generated chip's name, a profile file, or a Device.
        qubits: Ids or the vendor's names, as a list or as text such as "0-7,12". By default,
            every usable qubit.
        design: "ghz", "pairs" or "parallel", or "auto" for the one with the best forecast.
        sequence: One or more of "echo", the default; "ramsey", which sees slow noise too; and
            "cpmg-80khz" or the like, which sees noise near that frequency. Several share the shots.
        phases: Also measure every pair's ZZ. In the ghz design this implies "ramsey", and gives
            the imaginary part of C too.
        max_khz: With `phases`, the largest ZZ and detuning to allow for. The default is 100.
        settings: The number of random settings. By default it follows from `expected_pairs`.
        expected_pairs: How many correlated pairs the ghz design should be able to find.
        shots: A cap on the total over all circuits. By default each circuit gets 1,000.
        detect: Instead of `shots`, the correlation that nine pairs in ten should reveal.
        minutes: Instead of either, the time to spend on the device.
        seed: Fixes the settings and their order.

    Returns:
        The plan, with one round.

    Raises:
        InputError: If the chip is unknown, or the choices do not go together.

    >>> make_plan("line-4", settings=10, shots=50_000).qubits
    (0, 1, 2, 3)
    """
    chosen = find_design(SCALABLE_DESIGN if design == AUTO else design)
    sequences = parse_sequences(sequence or chosen.default_sequence(phases))
    _check_range(phases, max_khz)
    seed = int(seed.integers(2**32)) if isinstance(seed, np.random.Generator) else seed
    check_whole("settings", settings, 1, _MOST_SETTINGS, optional=True)
    check_whole("expected_pairs", expected_pairs, 0, _MOST_SETTINGS, optional=True)
    check_whole("seed", seed)
    budget = checked_budget(shots, detect, minutes)
    options = Options(sequences, phases, settings and int(settings), expected_pairs)
    chosen.check(options)
    profile = load_device(device)
    wanted = (
        list(qubits) if isinstance(qubits, Iterable) and not isinstance(qubits, str) else qubits
    )

    def start(design: Design) -> tuple[Plan, list[Chip]]:
        ids, left_out = choose_qubits(profile, wanted, connected=design.needs_gates)
        plan = Plan(
            created_by=f"ghzsense {__version__}",
            design=design.name,
            sequence=sequences[0].name,
            other_sequences=tuple(other.name for other in sequences[1:]),
            max_khz=(max_khz or DEFAULT_MAX_KHZ) if phases else None,
            seed=int(seed),
            budget=budget.shots,
            expected_pairs=expected_pairs and int(expected_pairs),
            qubits=ids,
            left_out=left_out,
            device=profile,
            settings=(),
            rounds=(),
        )
        return plan, [Chip.of(plan, name) for name in plan.sequences]

    plan, chips = start(chosen)
    for chip in chips:
        chip.check_frequency()
    if design == AUTO:
        chosen = best_design(plan, chips[0], options, budget.shots)
        plan, chips = start(chosen)
    plan = plan.model_copy(update={"setting_count": chosen.setting_count(chips[0], options)})
    return (add_round if knows_t2(profile, plan.qubits) else _add_sweep)(plan, chips, budget)
