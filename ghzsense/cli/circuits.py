"""The commands that lead to circuits: devices, plan, refine and export."""

import re
import shlex
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

from ghzsense.cli.answers import Alpha
from ghzsense.cli.machines import VENDORS, find_device
from ghzsense.cli.output import Run, require_absent, say, warn
from ghzsense.errors import InputError
from ghzsense.progress import working

if TYPE_CHECKING:
    from ghzsense.model.plan import Plan
    from ghzsense.planning.forecast import Forecast


_MULTIPLES = {"": 1, "k": 10**3, "m": 10**6}


def _shots(text: str) -> int:
    """A number of shots, also as 1e6, 1,000,000, 500k or 1.5M."""
    grouped = "[0-9]{1,3}(?:[,_][0-9]{3}){1,5}"
    plain = r"[0-9]{0,18}\.?[0-9]{1,18}(?:e\+?[0-9]{1,2})?"
    if found := re.fullmatch(f"({grouped}|{plain}) ?([km]?)", text.strip().lower()):
        number = Fraction(re.sub("[,_]", "", found[1])) * _MULTIPLES[found[2]]
        # 500.000 is half a million in much of the world, and 1,500k is 1,500 there.
        whole = number.denominator == 1 or "e" in found[1]
        if whole and not re.fullmatch(r"[0-9]+\.000|.*,.*[km]", found[0]):
            return round(number)
    raise BadParameter(f"give a whole number, such as 500000, 500k or 1.5M, not {text!r}.")


Shots = Annotated[
    int | None,
    Option(
        metavar="TOTAL",
        parser=_shots,
        help="A cap on the shots of all circuits, references included, such as 500k.",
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
        Argument(metavar="[NAME|FILE]", help="A chip, a file that describes one, or VENDOR:NAME."),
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
        say("--device also takes a profile, a vendor's calibration file or an edge list,")
        say("and a live backend such as ibm:ibm_kingston.")
        return
    require_absent(save)
    chip = find_device(device)
    say(describe_device(chip))
    if save is not None:
        save_device(chip, save)
        say(f"Wrote {save}.")


def _announce(
    run: Path, planned: "Plan", outlook: "Forecast", dry_run: bool, options: dict[str, Any]
) -> None:
    """Print the forecast. `options` are those of the `plan` command, to suggest a better one."""
    from ghzsense.report.terminal import describe_plan

    first = [warning for warning in outlook.warnings if warning.code == "out_of_reach"]
    flag = f" --format {planned.device.export_format}" * (planned.device.vendor == "generic")
    steps = [f"export RUN{flag}" + " --missing" * (len(planned.rounds) > 1), "simulate RUN"]
    if planned.device.vendor in VENDORS:
        steps.insert(0, "submit RUN --backend NAME")
    step = "Next: " + " or ".join(f"`ghzsense {step}`" for step in steps) + "."
    for warning in first:
        if options and "better_design" in outlook.warning_codes:
            best = min(outlook.designs, key=outlook.designs.__getitem__)
            given = {**options, "design": best, "replace": not dry_run or options["replace"]}
            words = ["ghzsense", "plan", str(run)]
            for name, value in given.items():
                if value is not None and value is not False:
                    words += [f"--{name}"] if value is True else [f"--{name}", str(value)]
            say(f"Warning: the {planned.design} design is out of reach here. {warning.message}")
            say(f"Use instead:\n  {shlex.join(words)}")
            step = "Next: plan again, with the command at the top."
        else:
            say(f"Warning: out of reach. {warning}", run)
        say()
    say(describe_plan(planned, outlook))
    warn(tuple(warning for warning in outlook.warnings if warning not in first), run)
    say()
    say("Dry run: nothing was written." if dry_run else step, run)


def plan(
    run: Run,
    device: Annotated[
        str, Option(metavar="NAME|FILE", help="See `ghzsense devices`, or live: ibm:ibm_kingston.")
    ],
    qubits: Annotated[
        str | None,
        Option(metavar="0-7,12", help="Ids or the vendor's names. By default, every usable qubit."),
    ] = None,
    design: Annotated[
        str,
        Option(
            metavar="auto|ghz|pairs|parallel", help="auto takes the one with the best forecast."
        ),
    ] = "ghz",
    sequence: Annotated[
        list[str] | None,
        Option(
            metavar="ramsey,echo,cpmg-80khz",
            help="One or more. ramsey sees slow noise too, and cpmg the noise near its "
            "frequency.  [default: echo]",
        ),
    ] = None,
    phases: Annotated[
        bool, Option("--phases", help="Also measure ZZ; with --design ghz, imaginary parts too.")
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
    replace_: Annotated[
        bool, Option("--replace", help="Replace a run that has no counts and no submitted job.")
    ] = False,
    dry_run: DryRun = False,
) -> None:
    """Plan a run, and forecast what its shots will detect."""
    from ghzsense.planning.forecast import forecast
    from ghzsense.planning.planner import make_plan
    from ghzsense.storage.replacing import replace_run, require_unused
    from ghzsense.storage.run import create_run

    if not dry_run:
        require_unused(run, replacing=replace_)
    chip, sequences = find_device(device), ",".join(sequence) if sequence else None
    with working(f"Planning for {chip.name}"):
        planned = make_plan(
            chip,
            qubits=qubits,
            design=design,
            sequence=sequences,
            phases=phases,
            max_khz=max_khz,
            settings=settings,
            expected_pairs=expected_pairs,
            shots=shots,
            detect=detect,
            minutes=minutes,
            seed=seed,
        )
    with working("Forecasting"):
        outlook = forecast(planned)
    kept = None
    if not dry_run:
        with working("Writing the plan"):
            if replace_:
                kept = replace_run(run, planned)
            else:
                create_run(run, planned)
    # Settings and expected pairs suit one design only, so a suggested command leaves them out.
    options: dict[str, Any] = {"device": device, "qubits": qubits, "sequence": sequences}
    options |= {"phases": phases, "max-khz": max_khz}
    options |= {"shots": shots, "detect": detect, "minutes": minutes}
    options |= {"seed": seed or None, "design": design, "replace": replace_}
    _announce(run, planned, outlook, dry_run, options)
    if kept is not None:
        say(f"The earlier plan had been exported, so it is kept as the run {kept}.")


def refine(
    run: Run,
    shots: Shots = None,
    detect: Detect = None,
    minutes: Minutes = None,
    design: Annotated[
        str | None,
        Option(metavar="NAME", help="After a T2 sweep, the design to go on with, or auto."),
    ] = None,
    confirm: Annotated[
        bool, Option("--confirm", help="Only test the pairs found so far, in another way.")
    ] = False,
    pairs: Annotated[
        str | None,
        Option(metavar="0-5,2-3", help="With --confirm, the pairs to test, listed or not."),
    ] = None,
    alpha: Alpha = None,
    dry_run: DryRun = False,
) -> None:
    """Add a round with better waits, from the counts so far.

    It spends the rest of the budget after a T2 sweep, and otherwise as much as the last round.
    """
    from ghzsense.cli.counts import load_counts
    from ghzsense.planning.budget import checked_budget
    from ghzsense.planning.forecast import forecast
    from ghzsense.planning.refine import next_round
    from ghzsense.report.warnings import word_warnings
    from ghzsense.stats.significance import DEFAULT_ALPHA
    from ghzsense.storage.run import save_run

    level = DEFAULT_ALPHA if alpha is None else alpha
    budget = checked_budget(shots, detect, minutes)
    with working("Planning the next round"):
        planned, faults = next_round(*load_counts(run), budget, design, confirm, pairs, level)
        outlook = forecast(planned)
    outlook = replace(outlook, warnings=(*word_warnings(faults), *outlook.warnings))
    if not dry_run:
        save_run(run, planned)
    _announce(run, planned, outlook, dry_run, {})


def export(
    run: Run,
    format_: Annotated[
        str | None,
        Option(
            "--format",
            metavar="qasm3|cirq|quil|csv",
            help="qasm3 for IBM and IQM, cirq for Google, quil for Rigetti, csv for a lab's own. "
            "By default, the one that the chip's vendor takes.",
        ),
    ] = None,
    missing: Annotated[
        bool, Option("--missing", help="List only the circuits that have no counts yet.")
    ] = False,
    jobs: Annotated[
        int | None,
        Option(metavar="N", help="Processes to use, or -1 for every core. The files are the same."),
    ] = None,
) -> None:
    """Write the circuits and their manifest to RUN/circuits/FORMAT."""
    from ghzsense.export.folder import export_circuits
    from ghzsense.files import read_json
    from ghzsense.model.jobs import overlong_jobs
    from ghzsense.storage.batches import list_batches
    from ghzsense.storage.run import COUNTS_FOLDER, load_run, read_plan
    from ghzsense.wording import plural, some

    planned, batches = load_run(run) if missing else (read_plan(run), [])
    if format_ is None and planned.device.vendor == "generic":
        raise InputError(
            f"{planned.device.name} has no vendor that decides the format. Add --format qasm3, "
            "cirq, quil or csv."
        )
    format_ = planned.device.export_format if format_ is None else format_
    done = {circuit for batch in batches for circuit in batch.counts}
    only = [circuit for circuit in planned.probes if circuit not in done]
    if not only:
        say("Every circuit has counts: nothing is missing.")
        return
    folder = run / "circuits" / format_
    path = export_circuits(planned, folder, format_, only if done else None, jobs=jobs)
    manifest = read_json(path)
    say(f"Wrote {plural(len(only), 'circuit')} in {plural(len(manifest['jobs']), 'job')}: {path}")
    say(manifest["advice"])
    listed = {job["name"]: job["circuits"] for job in manifest["jobs"]}
    if planned.device.vendor == "ibm" and (long := overlong_jobs(planned, listed)):
        say(f"Warning: IBM stops a job after 3 hours, and {some(long)} may take longer.")
        say("Send such a job in parts, as `ghzsense submit RUN` does.", run)
    if not missing and not all(batch.withdrawn for batch in list_batches(run / COUNTS_FOLDER)):
        say("This run has counts already. Add --missing to leave out the circuits that have them.")
    if any(run.glob("jobs/*.json")):
        say("This run has been submitted. Run `ghzsense collect RUN` before you send any.", run)
    say("Next: run them, save the results, and `ghzsense import RUN FILE...`.", run)
