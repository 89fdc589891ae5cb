"""From a device and a few choices to a plan."""

import math
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import get_args

import numpy as np

from ghzsense._version import __version__
from ghzsense.arguments import check_whole
from ghzsense.devices.load import load_device
from ghzsense.devices.profile import Device
from ghzsense.errors import InputError
from ghzsense.planning.chip import Chip, knows_t2, profile_rates
from ghzsense.planning.draft import Draft, append_round
from ghzsense.planning.forecast import shots_to_detect
from ghzsense.planning.one_block import draft_ghz, draft_ladder, draft_pairs, draft_phases
from ghzsense.planning.parallel import draft_parallel
from ghzsense.planning.plan import Design, Plan, Sequence
from ghzsense.planning.qubits import choose_qubits
from ghzsense.planning.size import default_settings

DEFAULT_MAX_KHZ = 100.0
_DEFAULT_SHOTS_PER_CIRCUIT = 1000
_FEWEST_SHOTS_PER_CIRCUIT = 8
_MOST_SETTINGS = 100_000
_MOST_SHOTS = 10**10
# The ladder only has to place T2 within some 20%.
_LADDER_SHARE = 0.1
_LADDER_SHOTS_PER_CIRCUIT = 400


def _check_protocol(design: str, sequence: str, phases: bool, max_khz: float | None) -> None:
    for name, value, kind in (("design", design, Design), ("sequence", sequence, Sequence)):
        if value not in get_args(kind):
            raise InputError(f"Unknown {name} {value!r}. Choose from {', '.join(get_args(kind))}.")
    if phases and design != "ghz":
        raise InputError("Phases need the random spectators of the ghz design. Use --design ghz.")
    if phases and sequence == "echo":
        raise InputError("An echo cancels the phases that --phases measures. Leave out --sequence.")
    if design == "parallel" and sequence == "ramsey":
        raise InputError(
            "The parallel design needs the echo: without it each qubit's unknown detuning turns "
            "its signal out of the measured quadrature. For slow noise use --design ghz or pairs."
        )
    if max_khz is not None and not phases:
        raise InputError("--max-khz sets the range of --phases. Add --phases, or leave it out.")
    if max_khz is not None and not (isinstance(max_khz, Real) and 0 < max_khz < math.inf):
        raise InputError(f"max_khz must be a positive number, not {max_khz!r}.")


def _checked_shots(shots: int | None, detect: float | None) -> int | None:
    """The budget's shots, which may be written as 1e6."""
    if isinstance(shots, float) and shots.is_integer():
        shots = int(shots)
    check_whole("shots", shots, 1, _MOST_SHOTS, optional=True)
    if detect is not None and shots is not None:
        raise InputError("Give either --shots or --detect: each fixes the other.")
    if detect is not None and not (isinstance(detect, Real) and 0 < detect <= 1):
        raise InputError(f"detect must be a correlation above 0 and at most 1, not {detect!r}.")
    return shots


def _draft(plan: Plan, chip: Chip, *, lean: bool = False) -> Draft:
    rng = np.random.default_rng([plan.seed, len(plan.rounds)])
    if plan.design == "parallel":
        return draft_parallel(chip, plan.setting_count, rng, lean=lean)
    if plan.design == "pairs":
        return draft_pairs(chip, rng, lean=lean)
    count = plan.setting_count or default_settings(chip, None, phases=plan.phases)
    if plan.max_khz is not None:
        return draft_phases(chip, count, plan.max_khz, rng)
    return draft_ghz(chip, count, rng, lean=lean)


def _require_shots(draft: Draft, shots: int) -> None:
    if shots < (fewest := _FEWEST_SHOTS_PER_CIRCUIT * draft.size):
        raise InputError(
            f"{shots:,} shots are too few for {draft.size:,} circuits. Give --shots at least "
            f"{fewest:,}, or plan with fewer qubits or settings."
        )


def add_round(plan: Plan, chip: Chip, shots: int | None, detect: float | None = None) -> Plan:
    """The plan with one more round of its design, with waits that suit the chip's rates."""
    shots = _checked_shots(shots, detect)
    draft = _draft(plan, chip)
    if shots is None:
        shots = _DEFAULT_SHOTS_PER_CIRCUIT * draft.size
        if detect is not None:
            needed = shots_to_detect(append_round(plan, draft, shots), chip, detect)
            if needed > _MOST_SHOTS:
                raise InputError(
                    f"Detecting a correlation of {detect} this way takes over {_MOST_SHOTS:,} "
                    "shots. Choose fewer qubits, a larger correlation or --design parallel."
                )
            shots = max(_FEWEST_SHOTS_PER_CIRCUIT, math.ceil(needed / draft.size)) * draft.size
    elif shots < _FEWEST_SHOTS_PER_CIRCUIT * draft.size:
        draft = _draft(plan, chip, lean=True)
    _require_shots(draft, shots)
    return append_round(plan, draft, shots)


def make_plan(
    device: str | Path | Device,
    *,
    qubits: str | Iterable[int] | None = None,
    design: Design = "ghz",
    sequence: Sequence | None = None,
    phases: bool = False,
    max_khz: float | None = None,
    settings: int | None = None,
    expected_pairs: int | None = None,
    shots: int | None = None,
    detect: float | None = None,
    seed: int | np.random.Generator = 0,
) -> Plan:
    """Plan a run. The same arguments give the same plan.

    Args:
        device: A bundled or generated chip's name, a profile file, or a Device.
        qubits: Ids, or text such as "0-7,12". By default, every usable qubit.
        design: "ghz", "pairs" or "parallel".
        sequence: "echo", the default, or "ramsey", which sees slow noise too.
        phases: Also measure ZZ, detunings and the imaginary part of C. Implies "ramsey".
        max_khz: With `phases`, the largest ZZ and detuning to allow for. The default is 100.
        settings: The number of random settings. By default it follows from `expected_pairs`.
        expected_pairs: How many correlated pairs the ghz design should be able to find.
        shots: A cap on the total over all circuits. By default each circuit gets 1,000.
        detect: Instead of `shots`, the correlation that nine pairs in ten should reveal.
        seed: Fixes the settings and their order.

    A profile without T2 gets a cheap ladder of waits first; `refine` spends the rest of the shots.

    >>> plan = make_plan("line-4", settings=10, shots=50_000)
    >>> plan.qubits
    (0, 1, 2, 3)
    """
    sequence = sequence or ("ramsey" if phases else "echo")
    _check_protocol(design, sequence, phases, max_khz)
    seed = int(seed.integers(2**32)) if isinstance(seed, np.random.Generator) else seed
    check_whole("settings", settings, 1, _MOST_SETTINGS, optional=True)
    check_whole("expected_pairs", expected_pairs, 0, _MOST_SETTINGS, optional=True)
    shots = _checked_shots(shots, detect)
    check_whole("seed", seed)
    if settings is not None and design == "pairs":
        raise InputError("The pairs design has one setting for each pair. Leave out --settings.")

    device = load_device(device)
    chosen, left_out = choose_qubits(device, qubits, connected=design != "parallel")
    chip = Chip(device, chosen, sequence, profile_rates(device, chosen, sequence))
    if design == "ghz" and settings is None:
        settings = default_settings(chip, expected_pairs, phases=phases)
    empty = Plan(
        created_by=f"ghzsense {__version__}",
        design=design,
        sequence=sequence,
        max_khz=(max_khz or DEFAULT_MAX_KHZ) if phases else None,
        seed=int(seed),
        budget=None if shots is None else int(shots),
        setting_count=None if settings is None else int(settings),
        qubits=chosen,
        left_out=left_out,
        device=device,
        settings=(),
        rounds=(),
    )
    if knows_t2(device, chosen):
        return add_round(empty, chip, empty.budget, detect)
    if detect is not None:
        raise InputError(
            f"{device.name} has no T2, so no budget can be forecast yet. Plan without --detect, "
            "run that ladder of waits, then give --detect to refine."
        )
    ladder = draft_ladder(chip, np.random.default_rng([seed, 0]))
    spent = _LADDER_SHOTS_PER_CIRCUIT * ladder.size
    if empty.budget is not None:
        _require_shots(ladder, empty.budget)
        share = int(_LADDER_SHARE * empty.budget)
        spent = min(spent, max(share, _FEWEST_SHOTS_PER_CIRCUIT * ladder.size))
    return append_round(empty, ladder, spent)
