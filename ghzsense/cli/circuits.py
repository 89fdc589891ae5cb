"""The commands that lead to circuits: devices, plan, refine and export."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

from ghzsense.cli.output import Run, require_absent, say, warn
from ghzsense.errors import InputError

if TYPE_CHECKING:
    from ghzsense.model.plan import Plan
    from ghzsense.planning.forecast import Forecast


def _shots(text: str) -> int:
    """A number of shots, also as 1e6 or 1,000,000."""
    if not re.fullmatch(
        r"[0-9]{1,3}([,_][0-9]{3}){1,5}|[0-9]{1,18}|[0-9]{1,4}(\.[0-9]+)?[eE]\+?[0-9]", text
    ):
        raise BadParameter(f"give a whole number, such as 500000 or 5e5, not {text!r}.")
    return round(float(text.replace(",", "")))


Shots = Annotated[
    int | None,
    Option(
        metavar="TOTAL",
        parser=_shots,
        help="A cap on the shots of all circuits, references included.",
    ),
]
Detect = Annotated[
    float | None,
    Option(metavar="CORRELATION", help="Instead of --shots: spend enough to find this."),
]
Minutes = Annotated[
    float | None, Option(metavar="M", help="Instead of --shots: the time to spend on the device.")
]
DryRun = Annotated[bool, Option("--dry-run", help="Print the forecast and write nothing.")]


def devices(
    device: Annotated[
        str | None,
        Argument(metavar="[NAME|FILE]", help="A chip, profile, Braket file or edge list."),
    ] = None,
    save: Annotated[
        Path | None, Option(metavar="FILE", help="Write it as a profile that you can edit.")
    ] = None,
) -> None:
    """List the known chips, or describe one."""
    from ghzsense.devices.generated import GENERATED_NAMES
    from ghzsense.devices.load import bundled_names, load_device, save_device
    from ghzsense.report.terminal import describe_device, device_table

    if device is None:
        if save is not None:
            raise InputError("--save needs a chip. Write `ghzsense devices NAME --save FILE`.")
        say(device_table([load_device(name) for name in bundled_names()]))
        say(f"\nGenerated at any size: {', '.join(GENERATED_NAMES)}.")
        say("--device also takes a profile, a Braket capability file or an edge list.")
        return
    require_absent(save)
    chip = load_device(device)
    say(describe_device(chip))
    if save is not None:
        save_device(chip, save)
        say(f"Wrote {save}.")


def _announce(run: Path, planned: "Plan", outlook: "Forecast", dry_run: bool) -> None:
    from ghzsense.report.terminal import describe_plan

    say(describe_plan(planned, outlook))
    warn(outlook.warnings, run)
    say()
    flags = f"--format {planned.device.export_format}" + " --missing" * (len(planned.rounds) > 1)
    step = f"Next: `ghzsense export RUN {flags}`, or `ghzsense simulate RUN`."
    say("Dry run: nothing was written." if dry_run else step, run)


def plan(
    run: Run,
    device: Annotated[str, Option(metavar="NAME|FILE", help="See `ghzsense devices`.")],
    qubits: Annotated[
        str | None, Option(metavar="0-7,12", help="By default, every usable qubit.")
    ] = None,
    design: Annotated[
        str, Option(metavar="ghz|pairs|parallel", help="For a whole chip choose parallel.")
    ] = "ghz",
    sequence: Annotated[
        str | None,
        Option(metavar="echo|ramsey", help="ramsey sees slow noise too.  [default: echo]"),
    ] = None,
    phases: Annotated[
        bool, Option("--phases", help="Also measure ZZ, detunings and imaginary parts.")
    ] = False,
    max_khz: Annotated[
        float | None,
        Option(metavar="KHZ", help="With --phases, the largest ZZ or detuning.  [default: 100]"),
    ] = None,
    settings: Annotated[
        int | None, Option(metavar="M", help="Random settings; by default, enough for the pairs.")
    ] = None,
    expected_pairs: Annotated[
        int | None, Option(metavar="N", help="How many correlated pairs to allow for.")
    ] = None,
    shots: Shots = None,
    detect: Detect = None,
    minutes: Minutes = None,
    seed: Annotated[int, Option(metavar="S", help="The same seed gives the same plan.")] = 0,
    dry_run: DryRun = False,
) -> None:
    """Plan a run, and forecast what its shots will detect."""
    from ghzsense.planning.forecast import forecast
    from ghzsense.planning.planner import make_plan
    from ghzsense.storage.run import create_run, require_new

    if not dry_run:
        require_new(run)
    choices: dict[str, Any] = {"design": design, "sequence": sequence}  # checked by make_plan
    planned = make_plan(
        device,
        qubits=qubits,
        phases=phases,
        max_khz=max_khz,
        settings=settings,
        expected_pairs=expected_pairs,
        shots=shots,
        detect=detect,
        minutes=minutes,
        seed=seed,
        **choices,
    )
    outlook = forecast(planned)
    if not dry_run:
        create_run(run, planned)
    _announce(run, planned, outlook, dry_run)


def refine(
    run: Run,
    shots: Shots = None,
    detect: Detect = None,
    minutes: Minutes = None,
    design: Annotated[
        str | None, Option(metavar="NAME", help="After a T2 sweep, the design to go on with.")
    ] = None,
    confirm: Annotated[
        bool, Option("--confirm", help="Only test the pairs found so far, in another way.")
    ] = False,
    dry_run: DryRun = False,
) -> None:
    """Add a round with better waits, from the counts so far.

    It spends the rest of the budget after a T2 sweep, and otherwise as much as the last round.
    """
    from ghzsense.cli.counts import load_counts
    from ghzsense.planning.budget import checked_budget
    from ghzsense.planning.forecast import forecast
    from ghzsense.planning.refine import next_round
    from ghzsense.storage.run import save_run

    budget = checked_budget(shots, detect, minutes)
    planned, faults = next_round(*load_counts(run), budget, design, confirm)
    outlook = forecast(planned)
    outlook = replace(outlook, warnings=(*faults, *outlook.warnings))
    if not dry_run:
        save_run(run, planned)
    _announce(run, planned, outlook, dry_run)


def export(
    run: Run,
    format_: Annotated[
        str,
        Option(
            "--format",
            metavar="qasm3|cirq|quil|csv",
            help="qasm3 for IBM and IQM, cirq for Google, quil for Rigetti, csv for a lab's own.",
        ),
    ],
    missing: Annotated[
        bool, Option("--missing", help="List only the circuits that have no counts yet.")
    ] = False,
) -> None:
    """Write the circuits and their manifest to RUN/circuits/FORMAT."""
    from ghzsense.export.folder import export_circuits
    from ghzsense.files import read_json
    from ghzsense.storage.batches import list_batches
    from ghzsense.storage.run import COUNTS_FOLDER, load_run, read_plan
    from ghzsense.wording import plural

    planned, batches = load_run(run) if missing else (read_plan(run), [])
    done = {circuit for batch in batches for circuit in batch.counts}
    only = [circuit for circuit in planned.probes if circuit not in done]
    if not only:
        say("Every circuit has counts: nothing is missing.")
        return
    path = export_circuits(planned, run / "circuits" / format_, format_, only if done else None)
    manifest = read_json(path)
    say(f"Wrote {plural(len(only), 'circuit')} in {plural(len(manifest['jobs']), 'job')}: {path}")
    say(manifest["advice"])
    if not missing and not all(batch.withdrawn for batch in list_batches(run / COUNTS_FOLDER)):
        say("This run has counts already. Add --missing to leave out the circuits that have them.")
    say("Next: run them, save the results, and `ghzsense import RUN FILE...`.", run)
