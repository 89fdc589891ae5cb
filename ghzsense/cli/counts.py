"""The commands that bring counts into a run: import and batches."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ghzsense.cli.output import Run, say
from ghzsense.errors import InputError

if TYPE_CHECKING:
    from ghzsense.model.batch import Batch
    from ghzsense.model.plan import Plan


def load_counts(run: Path) -> "tuple[Plan, list[Batch]]":
    """The plan and batches of a run that has some."""
    from ghzsense.storage.run import load_run

    plan, batches = load_run(run)
    if not batches and any(run.glob("jobs/*.json")):
        raise InputError(f"{run}: has no counts yet. Fetch its jobs with `ghzsense collect`.")
    if not batches:
        raise InputError(
            f"{run}: has no counts yet. Add them with `ghzsense import` or `ghzsense simulate`."
        )
    return plan, batches


def store(run: Path, plan: "Plan", batch: "Batch") -> None:
    """Add the batch to the run, and say what came of it."""
    from ghzsense.storage.batches import add_batch
    from ghzsense.storage.run import COUNTS_FOLDER
    from ghzsense.wording import plural

    added = add_batch(run / COUNTS_FOLDER, plan, batch)
    for note in added.notes:
        say(note, run)
    if (stored := added.stored) is None:
        say("Nothing new was stored.")
        return
    say(f"Stored {stored.shots:,} shots of {plural(stored.circuits, 'circuit')} as {stored.name}.")
    step = "refine" if plan.only_swept else "analyze"
    say(f"Next: `ghzsense {step} RUN`.", run)


def import_(
    run: Run,
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="Result files, folders or archives.")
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
        int | None,
        Option(metavar="N", help="The shots of one circuit, for results saved as probabilities."),
    ] = None,
    order: Annotated[
        str | None,
        Option(
            metavar="interleaved|sequential",
            help="How each job ran: shot 0 of every circuit and then shot 1, or one circuit after "
            "another. By default, as the source shows it or the chip's vendor does.",
        ),
    ] = None,
) -> None:
    """Add measured results to a run: all of them, or none.

    The form is detected from the content, and the bit order is verified.
    """
    from ghzsense.importing.api import read_results
    from ghzsense.storage.run import read_plan

    plan = read_plan(run)
    options: dict[str, Any] = {"vendor": vendor, "job": job, "shots": shots, "order": order}
    store(run, plan, read_results(plan, *files, **options))


def batches(
    run: Run,
    withdraw: Annotated[
        str | None, Option(metavar="NAME", help="Set this batch aside. Its file is kept.")
    ] = None,
) -> None:
    """List a run's batches of counts, or withdraw one."""
    from ghzsense.report.terminal import batch_table
    from ghzsense.storage.batches import list_batches, withdraw_batch
    from ghzsense.storage.run import COUNTS_FOLDER, read_plan

    read_plan(run)
    folder = run / COUNTS_FOLDER
    if withdraw is not None:
        say(f"Withdrew {withdraw_batch(folder, withdraw).name}; its file is kept under {folder}.")
    listed = list_batches(folder)
    say(batch_table(listed) if listed else "This run has no counts yet.")
