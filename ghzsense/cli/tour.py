"""The demo: the paper's protocol on a patch of a simulated chip, then a survey of all of it."""

import math
import os
import tempfile
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ghzsense.cli.answers import write_report
from ghzsense.cli.output import say, warn
from ghzsense.progress import working

if TYPE_CHECKING:
    from ghzsense.model.batch import Batch
    from ghzsense.model.plan import Plan

_DEVICE = "ibm_kingston"
# One heavy hexagon and its four tails, with better qubits and gates than most of the chip.
_PATCH = "97,105-110,117-118,124-130"
_PAIRS, _CORRELATION, _SHOTS = 3, 0.5, 3_000_000

_SURVEY_SHOTS = 600_000
_DRIFT_KHZ, _SLOW_CORRELATION, _SLOW_HZ = 4.0, 0.8, 10.0
_SHARE, _HIDDEN_KHZ = 0.03, 3.0


def demo_run(seed: int) -> "tuple[Plan, Batch]":
    """The plan and the simulated shots of the paper's protocol."""
    from ghzsense.planning.planner import make_plan
    from ghzsense.simulation.planting import plant_pairs
    from ghzsense.simulation.simulate import simulate

    plan = make_plan(_DEVICE, qubits=_PATCH, shots=_SHOTS, seed=seed)
    noise = plant_pairs(plan, _PAIRS, _CORRELATION, seed, distant=True)
    return plan, simulate(plan, noise, seed=seed)


def _distant_pairs(plan: "Plan", number: int, seed: int) -> list[tuple[int, int]]:
    """Random separate pairs, 5 to 12 couplers apart, of qubits with T2 of at least 50 µs."""
    import numpy as np

    ids = tuple(q for q in plan.qubits if (plan.device.by_id[q].t2_us or 0) >= 50)
    apart, pairs = plan.device.distances(ids), list[tuple[int, int]]()
    free, rng = np.triu((apart >= 5) & (apart <= 12)), np.random.default_rng(seed)
    for _ in range(number):
        j, k = rng.choice(np.argwhere(free))
        pairs.append((ids[j], ids[k]))
        free[[j, k]] = free[:, [j, k]] = False
    return pairs


def survey_run(seed: int) -> "tuple[Plan, Batch]":
    """The plan and the simulated shots of the survey of the whole chip."""
    from ghzsense.designs.registry import SCALABLE_DESIGN
    from ghzsense.planning.planner import make_plan
    from ghzsense.simulation.simulate import simulate

    plan = make_plan(
        _DEVICE,
        design=SCALABLE_DESIGN,
        sequence="ramsey,echo",
        phases=True,
        shots=_SURVEY_SHOTS,
        seed=seed,
    )
    *slow, hidden = _distant_pairs(plan, _PAIRS + 1, seed)
    pairs = [
        {"qubits": ends, "drift_correlation": sign * _SLOW_CORRELATION, "drift_below_hz": _SLOW_HZ}
        for ends, sign in zip(slow, (1, -1, 1), strict=True)
    ]
    noise = {
        "description": "the demo's survey",
        "every_qubit": {"drift_khz": _DRIFT_KHZ},
        "common_modes": [{"share": _SHARE}],
        "pairs": [*pairs, {"qubits": hidden, "zz_khz": _HIDDEN_KHZ}],
    }
    return plan, simulate(plan, noise, seed=seed)


def _show(run: Path, plan: "Plan", batch: "Batch") -> Path:
    """Store one part, print its cost and its result beside the truth, and write its report."""
    from ghzsense.api import analyze
    from ghzsense.model.jobs import shot_us
    from ghzsense.report.digits import format_duration
    from ghzsense.report.finding import warnings
    from ghzsense.report.terminal import describe_finding
    from ghzsense.storage.run import save_run

    save_run(run, plan, batch)
    seconds = sum(shots * shot_us(plan, plan.probes[c]) for c, shots in plan.shots.items()) / 1e6
    say(
        f"It covers the {math.comb(len(plan.qubits), 2):,} pairs of {len(plan.qubits)} qubits with "
        f"{len(plan.probes):,} circuits and {batch.shots:,} shots, which would take about "
        f"{format_duration(seconds)} of device time."
    )
    with working("Analysing"):
        estimate = analyze(plan, batch)
    for part in describe_finding(estimate):
        say()
        say(part, run)
    warn(tuple(warnings(estimate)), run)
    say()
    return write_report(run, estimate)


def _fresh_folder() -> Path:
    here = Path() if os.access(".", os.W_OK) else Path(tempfile.mkdtemp())
    names = (f"ghzsense-demo-{n}".removesuffix("-1") for n in count(1))
    return next(here / name for name in names if not (here / name).exists())


def demo(
    seed: Annotated[int, Option(metavar="S", help="Other plans and other hidden pairs.")] = 0,
    out: Annotated[
        Path | None,
        Option(
            metavar="RUN",
            help="The run's folder. The survey goes into RUN/survey.  [default: ghzsense-demo]",
        ),
    ] = None,
) -> None:
    """Hide correlated noise on a simulated IBM chip, and find it in two ways."""
    from ghzsense.arguments import check_whole
    from ghzsense.storage.run import require_new

    run = out or _fresh_folder()
    check_whole("seed", seed)
    require_new(run)
    require_new(run / "survey")
    say(
        f"Both parts simulate {_DEVICE} with its real layout, relaxation, gate errors and readout "
        "errors. The analysis is not told what is hidden."
    )
    say()
    say("1. The paper's protocol: GHZ states on random sets of qubits.")
    say(
        f"Hidden on one of the chip's best patches are {_PAIRS} distant pairs at correlation "
        f"±{_CORRELATION}."
    )
    first = _show(run, *demo_run(seed))
    say("2. A survey of the whole chip: single qubits side by side, with Ramsey, echo and ZZ.")
    say(
        f"Every qubit drifts by {_DRIFT_KHZ:g} kHz. Hidden are {_PAIRS} pairs that share "
        f"±{_SLOW_CORRELATION} of their drift below {_SLOW_HZ:g} Hz, a field that carries "
        f"{_SHARE:.0%} of all white noise, and {_HIDDEN_KHZ:g} kHz of ZZ between distant qubits."
    )
    second = _show(run / "survey", *survey_run(seed))
    say(f"Report of the survey: {second}")
    say(f"Report: {first}")
