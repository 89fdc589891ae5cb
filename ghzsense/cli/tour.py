"""The demo: the whole job on a simulated patch of a real chip."""

import math
import os
import tempfile
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ghzsense.cli.answers import print_estimate, write_report
from ghzsense.cli.output import say

if TYPE_CHECKING:
    from ghzsense.model.batch import Batch
    from ghzsense.model.plan import Plan

# One heavy hexagon and its four tails.
_QUBITS = "97,105-110,117-118,124-130"
_PAIRS, _CORRELATION, _SHOTS = 3, 0.5, 3_000_000


def demo_run(seed: int) -> "tuple[Plan, Batch]":
    """The demo's plan and its simulated counts."""
    from ghzsense.planning.planner import make_plan
    from ghzsense.simulation.planting import plant_pairs
    from ghzsense.simulation.simulate import simulate

    plan = make_plan("ibm_kingston", qubits=_QUBITS, shots=_SHOTS, seed=seed)
    noise = plant_pairs(plan, _PAIRS, _CORRELATION, seed, distant=True)
    return plan, simulate(plan, noise, seed=seed)


def _fresh_folder() -> Path:
    here = Path() if os.access(".", os.W_OK) else Path(tempfile.mkdtemp())
    names = (f"ghzsense-demo-{n}".removesuffix("-1") for n in count(1))
    return next(here / name for name in names if not (here / name).exists())


def demo(
    seed: Annotated[int, Option(metavar="S", help="Another plan and other hidden pairs.")] = 0,
    out: Annotated[
        Path | None, Option(metavar="RUN", help="The run's folder.  [default: ghzsense-demo]")
    ] = None,
) -> None:
    """Hide three pairs on a simulated IBM chip, and find them."""
    from ghzsense.analysis.analyze import analyze
    from ghzsense.storage.run import require_new, save_run

    run = out or _fresh_folder()
    require_new(run)
    say(
        f"Hiding {_PAIRS} distant pairs at correlation ±{_CORRELATION} on ibm_kingston, simulated "
        "with its real layout, relaxation, gate errors and readout errors."
    )
    plan, batch = demo_run(seed)
    save_run(run, plan, batch)
    say(
        f"Probed the {math.comb(len(plan.qubits), 2)} pairs of {len(plan.qubits)} qubits with "
        f"{plan.setting_count} random GHZ settings, in {len(plan.probes)} compiled circuits."
    )
    say()
    estimate = analyze(plan, batch)
    print_estimate(run, estimate)
    say()
    say(f"Report: {write_report(run, estimate)}")
