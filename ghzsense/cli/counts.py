"""The commands that bring counts into a run: simulate, import and batches."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ghzsense.cli.output import Run, say
from ghzsense.errors import InputError

if TYPE_CHECKING:
    from ghzsense.planning.plan import Plan
    from ghzsense.results.counts import Batch

_DEFAULT_CORRELATION = 0.4


def load_counts(run: Path) -> "tuple[Plan, list[Batch]]":
    """The plan and batches of a run that has some."""
    from ghzsense.run import load_run

    plan, batches = load_run(run)
    if not batches:
        raise InputError(
            f"{run}: has no counts yet. Add them with `ghzsense import` or `ghzsense simulate`."
        )
    return plan, batches


def _store(run: Path, plan: "Plan", batch: "Batch") -> None:
    from ghzsense.results.store import add_batch
    from ghzsense.run import COUNTS_FOLDER
    from ghzsense.wording import plural

    added = add_batch(run / COUNTS_FOLDER, plan, batch)
    for note in added.notes:
        say(note, run)
    if (stored := added.stored) is None:
        say("Nothing new was stored.")
        return
    say(f"Stored {stored.shots:,} shots of {plural(stored.circuits, 'circuit')} as {stored.name}.")
    step = "refine" if plan.is_ladder(plan.rounds[-1]) else "analyze"
    say(f"Next: `ghzsense {step} RUN`.", run)


def simulate(
    run: Run,
    noise: Annotated[
        Path | None, Option(metavar="FILE", help="The true noise; see docs/simulation.md.")
    ] = None,
    pairs: Annotated[
        int | None,
        Option(metavar="N", help="Without --noise, how many random pairs to plant. 0 for none."),
    ] = None,
    correlation: Annotated[
        float | None,
        Option(metavar="C", help=f"Their size, of either sign.  [default: {_DEFAULT_CORRELATION}]"),
    ] = None,
    perfect: Annotated[
        bool, Option("--perfect", help="Dephasing only: no relaxation, ZZ, gate or readout errors.")
    ] = False,
    seed: Annotated[int, Option(metavar="S", help="Fixes the planted pairs and the shots.")] = 0,
) -> None:
    """Run the circuits on a simulated chip.

    A run that was simulated before keeps its noise, and only circuits without counts are run.
    """
    from ghzsense.noise.model import Noise
    from ghzsense.noise.planting import plant_pairs
    from ghzsense.planning.size import default_pairs
    from ghzsense.run import load_run
    from ghzsense.simulation.simulate import simulate as run_circuits

    planting = pairs is not None or correlation is not None or perfect
    if noise is not None and planting:
        raise InputError("--noise is the whole truth. Leave out --pairs, --correlation, --perfect.")
    plan, batches = load_run(run)
    if not all(batch.simulated for batch in batches):
        raise InputError(
            f"{run}: holds measured counts, which simulated ones never join. Plan a separate run."
        )
    truth: Noise | Path
    if noise is not None:
        truth, source = noise, f"from the file {noise}"
    elif batches and not planting:
        truth, source = Noise.model_validate(batches[0].truth), "as in this run's earlier counts"
    else:
        count = min(default_pairs(len(plan.qubits)), max(1, len(plan.qubits) // 4))
        size = _DEFAULT_CORRELATION if correlation is None else correlation
        truth = plant_pairs(plan, count if pairs is None else pairs, size, seed, perfect=perfect)
        planted = (f"{p.qubits[0]} and {p.qubits[1]} ({p.correlation:+g})" for p in truth.pairs)
        source = ": ".join(filter(None, [truth.description, ", ".join(planted)]))
    done = {circuit for batch in batches for circuit in batch.counts}
    only = [circuit for circuit in plan.probes if circuit not in done] or None
    batch = run_circuits(plan, truth, seed=seed, only=only)
    say(f"Simulated noise: {source}.")
    _store(run, plan, batch)


def import_(
    run: Run,
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="Result files, folders or zip archives.")
    ],
    vendor: Annotated[
        str | None,
        Option(
            "--from",
            metavar="qiskit|...",
            help="The bit order, for forms that do not say: qiskit has bit 0 rightmost.",
        ),
    ] = None,
    job: Annotated[
        str | None,
        Option(metavar="NAME", help="The manifest's job that a bare list of results belongs to."),
    ] = None,
    shots: Annotated[
        int | None, Option(metavar="N", help="Shots a circuit, for results saved as probabilities.")
    ] = None,
) -> None:
    """Add measured results to a run: all of them, or none.

    The form is detected from the content, and the bit order is verified.
    """
    from ghzsense.results.importing import read_results
    from ghzsense.run import read_plan

    plan = read_plan(run)
    _store(run, plan, read_results(plan, *files, vendor=vendor, job=job, shots=shots))


def batches(
    run: Run,
    withdraw: Annotated[
        str | None, Option(metavar="NAME", help="Set this batch aside. Its file is kept.")
    ] = None,
) -> None:
    """List a run's batches of counts, or withdraw one."""
    from ghzsense.report.terminal import batch_table
    from ghzsense.results.store import list_batches, withdraw_batch
    from ghzsense.run import COUNTS_FOLDER, read_plan

    read_plan(run)
    folder = run / COUNTS_FOLDER
    if withdraw is not None:
        say(f"Withdrew {withdraw_batch(folder, withdraw).name}; its file is kept under {folder}.")
    listed = list_batches(folder)
    say(batch_table(listed) if listed else "This run has no counts yet.")
