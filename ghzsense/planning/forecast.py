"""What a plan's shots will buy, worked out from the profile before any is spent."""

import math
from collections import Counter
from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from ghzsense.arrays import Floats
from ghzsense.planning.chip import Chip, block_contrast, knows_t2, profile_rates
from ghzsense.planning.draft import append_round
from ghzsense.planning.jobs import split_jobs
from ghzsense.planning.one_block import (
    common_wait,
    diagonal_copies,
    draw_settings,
    pair_wait,
    wait_repeats,
)
from ghzsense.planning.parallel import draft_parallel, information
from ghzsense.planning.plan import Plan
from ghzsense.planning.precision import Rows, bell_information, ghz_stderr, planned_stderr
from ghzsense.planning.qubits import largest_island
from ghzsense.planning.size import default_settings
from ghzsense.recovery.significance import DEFAULT_ALPHA, detection_limits
from ghzsense.wording import format_qubits

# Typical of superconducting chips, for a profile that does not say.
_ONE_QUBIT_NS, _TWO_QUBIT_NS, _READOUT_NS, _REPETITION_US = 30.0, 100.0, 1000.0, 250.0
_MUCH_BETTER = 2.0
_SAMPLED_ROUTES = 6
_SHORTEST_T2_US = 0.02


@dataclass(frozen=True, eq=False)
class Forecast:
    """The cost and reach of a plan's last round. A ladder for T2 has no reach yet: those are None.

    `detectable_correlation` is found with 90% probability on nine pairs in ten, and
    `typical_correlation` on the median pair. `designs` gives the former for each design at the
    same number of shots. `stderr_per_us` is the expected error of each c_jk.
    """

    circuits: int
    shots: int
    jobs: int
    two_qubit_depth: int
    contrast: float
    waits_us: tuple[float, ...]
    device_time_s: float
    detectable_correlation: float | None
    typical_correlation: float | None
    designs: dict[str, float]
    warnings: tuple[str, ...]
    stderr_per_us: Floats | None = field(repr=False)


def _reach(chip: Chip, stderr: Floats) -> float:
    return detection_limits(stderr, chip.rates_per_us / 2, DEFAULT_ALPHA)[1]


def shots_to_detect(plan: Plan, chip: Chip, correlation: float) -> float:
    """The shots that the last round needs to reach this correlation: errors fall as their root."""
    last = plan.rounds[-1]
    ratio = _reach(chip, planned_stderr(plan, chip)) / correlation
    return last.shots * len(last.probes) * ratio**2


def _share_shots(chip: Chip, shots: int, circuits: int) -> tuple[float, int]:
    """The shots of a wait and quadrature, both flips together; and the copies of single qubits."""
    copies = diagonal_copies(chip, circuits * chip.quadratures)
    singles = 2 * len(chip.groups) * (2 * copies + math.ceil(copies / 4) * len(chip.t2_ladder()))
    return 2 * shots / chip.quadratures / (circuits + singles), copies


def _sketch_ghz(chip: Chip, shots: int, rng: np.random.Generator) -> Floats:
    """The errors of the ghz design, from a sample of routes: routing all would take long."""
    count = len(chip.qubits)
    a, b = draw_settings(default_settings(chip, None, phases=False), count, rng)
    r = (b - a).astype(float)
    active = [[chip.qubits[i] for i in np.flatnonzero(row)] for row in r[:_SAMPLED_ROUTES]]
    blocks = [chip.block(qubits, [1] * len(qubits)) for qubits in active]
    sample = [block_contrast(chip.device, block, chip.sequence) for block in blocks]
    contrast, repeats = math.sqrt(np.mean(np.square(sample))), wait_repeats(chip, min(sample))
    each, copies = _share_shots(chip, shots, 2 * (1 + repeats) * len(r))
    rows = Rows(r, *(np.full(len(r), value) for value in (contrast, each, repeats * each)))
    single = np.full(count, copies * each)
    singles = Rows(np.eye(count), chip.readout_contrast, single, single)
    return ghz_stderr(chip, common_wait(chip, r), rows, singles)


def _sketch_pairs(chip: Chip, shots: int) -> Floats:
    """The errors of the pairs design, from the best paths."""
    nodes, wait_us = list(chip.graph), pair_wait(chip)
    places = [nodes.index(q) for q in chip.qubits]
    loss = nx.floyd_warshall_numpy(chip.graph, weight="error")[np.ix_(places, places)]
    # Most couplers of a path carry two CNOTs, there and back, at 4/3 of their error each.
    contrast = np.maximum.outer(chip.readout_contrast, chip.readout_contrast) * np.exp(-4.5 * loss)
    each, _ = _share_shots(chip, shots, 4 * math.comb(len(places), 2))
    slope = contrast * np.sqrt(information(chip, wait_us))
    with np.errstate(divide="ignore"):
        return 1 / np.sqrt(2 * each * bell_information(slope, wait_us))


def _compare(plan: Plan, chip: Chip, shots: int) -> dict[str, float]:
    """The reach of the other designs that could measure the same thing."""
    rng = np.random.default_rng(plan.seed)
    reach: dict[str, float] = {}
    if plan.phases:
        return reach
    # The other two would keep the largest island, as the planner does.
    island = largest_island(chip.graph, set(chip.qubits))
    qubits = tuple(q for q in chip.qubits if q in island)
    rates_per_us = chip.rates_per_us[[chip.column[q] for q in qubits]]
    joined = Chip(chip.device, qubits, chip.sequence, rates_per_us)
    if 2 * len(qubits) > len(chip.qubits):
        if plan.design != "ghz":
            reach["ghz"] = _reach(joined, _sketch_ghz(joined, shots, rng))
        if plan.design != "pairs":
            reach["pairs"] = _reach(joined, _sketch_pairs(joined, shots))
    if plan.design != "parallel" and plan.sequence == "echo":
        draft = draft_parallel(chip, None, rng, lean=False)
        if shots >= draft.size:
            empty = plan.model_copy(update={"design": "parallel", "settings": (), "rounds": ()})
            reach["parallel"] = _reach(
                chip, planned_stderr(append_round(empty, draft, shots), chip)
            )
    return reach


def _device_time_s(plan: Plan, jobs: int) -> float:
    timing, last = plan.device.timing, plan.rounds[-1]
    layer_ns = (timing.two_qubit_ns or _TWO_QUBIT_NS) + (timing.one_qubit_ns or _ONE_QUBIT_NS)
    fixed_us = (timing.repetition_us or _REPETITION_US) + (timing.readout_ns or _READOUT_NS) / 1e3
    total_us = sum(
        fixed_us + probe.wait_us + 2 * _depth(plan, probe.setting) * layer_ns / 1e3
        for probe in last.probes
    )
    return total_us * last.shots / 1e6 + jobs * (timing.job_overhead_s or 0.0)


def _depth(plan: Plan, setting: int) -> int:
    return max((len(block.route.layers) for block in plan.settings[setting].blocks), default=0)


def _advice(plan: Plan, chip: Chip, stderr: Floats, designs: dict[str, float]) -> list[str]:
    warnings = []
    reach = designs[plan.design]
    if reach > 0.5:
        warnings.append(
            f"This plan will miss {'any correlation' if reach > 1 else 'all but the strongest'} "
            "on many pairs. Give it more shots or fewer qubits."
        )
    best = min(designs, key=designs.__getitem__)
    if designs[best] * _MUCH_BETTER < reach < math.inf:
        warnings.append(
            f"--design {best} would do much better: it reaches the same correlation with "
            f"{(reach / designs[best]) ** 2:,.0f} times fewer shots."
        )
    unseen = np.argwhere(np.triu(np.isinf(stderr), 1))
    if len(unseen):
        j, k = (chip.qubits[i] for i in unseen[0])
        cause = (
            "neighbours that no working coupler joins"
            if plan.design == "parallel"
            else "never active together; use more --settings"
        )
        warnings.append(
            f"The plan misses {len(unseen)} of the pairs, such as {j} and {k}: {cause}."
        )
    if plan.design == "ghz":
        fewest = default_settings(chip, 1, phases=plan.phases)
        if (plan.setting_count or fewest) < fewest:
            warnings.append(
                f"--settings {plan.setting_count} may be too few to tell pairs apart: finding "
                f"even one reliably takes about {fewest}."
            )
    return warnings


def forecast(plan: Plan, *, rates_per_us: Floats | None = None) -> Forecast:
    """What the plan's last round costs and will detect, if the profile is right.

    `rates_per_us` replaces the profile's 1/T2 of each planned qubit. Errors that the profile does
    not give count as zero.
    """
    device, last = plan.device, plan.rounds[-1]
    guessed = [q for q in plan.qubits if not knows_t2(device, [q])]
    warnings = []
    if rates_per_us is None:
        rates_per_us = profile_rates(device, plan.qubits, plan.sequence)
        if guessed and knows_t2(device, plan.qubits):
            warnings.append(f"No T2 for qubits {format_qubits(guessed)}: taking the median.")
        if np.median(rates_per_us) > 1 / _SHORTEST_T2_US:
            warnings.append(f"{device.name} has a T2 of nanoseconds or less. Give t2_us in µs.")
    chip = Chip(device, plan.qubits, plan.sequence, rates_per_us)
    shots = last.shots * len(last.probes)
    used = Counter(probe.setting for probe in last.probes)
    blocks = [block for setting in used for block in plan.settings[setting].blocks]
    entangled = [block for block in blocks if len(block.qubits) > 1] or blocks
    jobs = sum(name.startswith(f"round{len(plan.rounds)}-") for name in split_jobs(plan))
    stderr = typical = reach = None
    designs = {}
    if plan.is_ladder(last):
        warnings.append(
            f"{device.name} has no T2, so this round is a cheap ladder of waits. Run it, import "
            "the counts, and let `ghzsense refine` add the main round."
        )
    else:
        stderr = planned_stderr(plan, chip)
        typical, reach = detection_limits(stderr, rates_per_us / 2, DEFAULT_ALPHA)
        designs = dict(sorted({plan.design: reach, **_compare(plan, chip, shots)}.items()))
        warnings += _advice(plan, chip, stderr, designs)
    return Forecast(
        circuits=len(last.probes),
        shots=shots,
        jobs=jobs,
        two_qubit_depth=max(_depth(plan, setting) for setting in used),
        contrast=float(np.median([block_contrast(device, b, plan.sequence) for b in entangled])),
        waits_us=tuple(sorted({probe.wait_us for probe in last.probes} - {0.0})),
        device_time_s=_device_time_s(plan, jobs),
        detectable_correlation=reach,
        typical_correlation=typical,
        designs=designs,
        warnings=tuple(warnings),
        stderr_per_us=stderr,
    )
