"""The commands that talk to a machine: submit and collect."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from ghzsense.cli.output import Run, say, tell
from ghzsense.errors import InputError
from ghzsense.progress import paused, working
from ghzsense.wording import plural, some

if TYPE_CHECKING:
    from ghzsense.backends.base import Backend
    from ghzsense.backends.collect import Collected
    from ghzsense.model.device import Device
    from ghzsense.model.plan import Plan
    from ghzsense.storage.batches import Added

VENDORS = ("ibm", "google", "iqm", "rigetti")


def find_device(name: str) -> "Device":
    """The chip that --device names: live, as VENDOR:NAME, or else from a profile."""
    from ghzsense.devices.load import load_device

    if ":" in name:
        from ghzsense.backends.connect import live_device

        if device := live_device(name):
            return device
    with working(f"Loading {name}"):
        return load_device(name)


def _say_stored(run: Path, added: "Sequence[Added]") -> None:
    for note in dict.fromkeys(note for each in added for note in each.notes):
        say(note, run)
    for stored in (each.stored for each in added if each.stored):
        circuits = plural(stored.circuits, "circuit")
        say(f"Stored {stored.shots:,} shots of {circuits} as {stored.name}.")


def _say_news(run: Path, news: "Collected") -> None:
    _say_stored(run, news.added)
    for state, records in (("Failed", news.failed), ("Not ready", news.waiting)):
        for job in dict.fromkeys(record.job for record in records):
            own = [record for record in records if record.job == job]
            circuits = plural(sum(len(record.circuits) for record in own), "circuit")
            reason = f": {own[0].reason}" if own[0].reason else ""
            ids = some([str(record.id) for record in own], 1)
            say(f"{state}: {circuits} of {job} on {own[0].backend} ({ids}){reason}.")
    for problem in news.problems:
        tell(f"Error: {problem}")


def _say_next(run: Path, plan: "Plan") -> None:
    step = "refine RUN --design auto" if plan.only_swept else "analyze RUN"
    say(f"Every circuit has counts. Next: `ghzsense {step}`.", run)


def _say_calibration(plan: "Plan", backend: "Backend", ids: list[str]) -> None:
    """Whether the chip is still as it was planned for."""
    from ghzsense.backends.changes import calibration_changes
    from ghzsense.backends.collect import brief

    try:
        with working(f"Reading the calibration of {backend.name}"):
            live = backend.device()
    except Exception as error:  # the comparison is advice, and the circuits are known to fit
        say(f"Warning: the calibration could not be compared with the plan's ({brief(error)}).")
        return
    if live is None:
        return
    dates = [device.calibrated or "an unknown date" for device in (plan.device, live)]
    since = f" (from {dates[0]} to {dates[1]})" if dates[0] != dates[1] else ""
    if changes := calibration_changes(plan, ids, live):
        say(f"Warning: the calibration has moved since the plan for {plan.device.name}{since}.")
        for change in changes:
            say(f"  {change}")
        say(f"A plan made with --device {live.vendor}:{backend.name} fits the chip as it is now.")
    else:
        say(f"The calibration of the plan's qubits has not changed much{since}.")


def _describe(run: Path, plan: "Plan", backend: "Backend", ids: list[str]) -> int:
    """Say what sending these circuits will do and cost, and return the number of jobs."""
    from ghzsense.backends.submit import device_time_s, jobs_of, rehearsals, with_live_timing
    from ghzsense.report.digits import format_duration

    timed = with_live_timing(plan, backend)
    jobs = len(jobs_of(timed, ids))
    say(f"{plural(len(ids), 'circuit')} in {plural(jobs, 'job')}: all fit {backend.name}.")
    _say_calibration(plan, backend, ids)
    shots = sum(plan.shots[circuit] for circuit in ids)
    say(f"Device time: about {format_duration(device_time_s(timed, ids))}, for {shots:,} shots.")
    if backend.simulator:
        say(f"{backend.name} is a simulator, and costs nothing.")
    if names := rehearsals(run, backend):
        say(f"The counts from the vendor's fake will be withdrawn: {some(names)}.")
    return jobs


def _confirm(name: str) -> None:
    with paused():
        print(f"Submit to {name}? [y/N] ", end="", file=sys.stderr, flush=True)
        answer = sys.stdin.readline() if sys.stdin else ""
        if not (answer.endswith("\n") and sys.stdin.isatty()):
            print(file=sys.stderr)
    if answer.strip().lower() not in ("y", "yes"):
        tell("Nothing was submitted." + " Add --yes to submit without the question." * (not answer))
        raise Exit(1)


def submit(
    run: Run,
    backend: Annotated[
        str,
        Option(
            metavar="NAME",
            help="Such as ibm_kingston, or PROJECT/PROCESSOR for Google. `fake` is the vendor's "
            "local simulator of the planned chip.",
        ),
    ],
    to: Annotated[
        str | None,
        Option(metavar="ibm|google|iqm|rigetti", help="By default, the planned chip's vendor."),
    ] = None,
    yes: Annotated[bool, Option("--yes", "-y", help="Do not ask before spending.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Check, and send nothing.")] = False,
) -> None:
    """Check the circuits against a backend, and send them.

    Only circuits without counts and without a job under way are sent, so it is safe to run again.
    """
    from ghzsense.backends.collect import brief, collect_once
    from ghzsense.backends.connect import clouds, connect_for
    from ghzsense.backends.submit import circuits_left, send
    from ghzsense.storage.replacing import sole_sender
    from ghzsense.storage.run import read_plan

    plan = read_plan(run)
    machine = connect_for(plan.device, backend, to)
    with sole_sender(run):
        news = collect_once(run, plan, clouds(machine))
        _say_news(run, news)
        if news.problems:
            raise Exit(1)
        left = circuits_left(run, machine, strict=True)
    if not left:
        say("Nothing is left to submit.")
        if news.waiting:
            say("Next: `ghzsense collect RUN`.", run)
        else:
            _say_next(run, plan)
        return
    try:
        circuits = machine.prepare(plan, left)
        jobs = _describe(run, plan, machine, left)
        if dry_run:
            say("Dry run: nothing was submitted.")
            return
        if caution := machine.check_runnable(plan, left):
            say(f"Warning: {caution}")
        if not yes:
            _confirm(machine.name)
        with sole_sender(run):
            # Another command may have sent some of them, or replaced the plan, in the meantime.
            left = [c for c in circuits_left(run, machine, strict=True) if c in circuits]
            added = send(run, plan, machine, {c: circuits[c] for c in left}) if left else []
    except (InputError, Exit, BrokenPipeError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{machine.name}: {brief(error)}. Run the same command again: it sends only what has "
            "not arrived."
        ) from None
    _say_stored(run, added)
    if not left:
        say("Nothing was submitted: another command has sent or replaced these circuits meanwhile.")
    elif added:
        _say_next(run, plan)
    else:
        say(f"Submitted {plural(jobs, 'job')} to {machine.name}.")
        say("Next: `ghzsense collect RUN`, now or later.", run)


def collect(
    run: Run,
    wait: Annotated[bool, Option("--wait", help="Go on until every job has ended.")] = False,
) -> None:
    """Fetch the jobs that have finished, and say which have not."""
    from ghzsense.backends.collect import collect as collect_jobs
    from ghzsense.backends.connect import clouds
    from ghzsense.storage.run import load_run, read_plan

    news = collect_jobs(run, read_plan(run), clouds(), wait=wait)
    _say_news(run, news)
    plan, batches = load_run(run)
    missing = plan.probes.keys() - {circuit for batch in batches for circuit in batch.counts}
    if news.waiting:
        say("Next: `ghzsense collect RUN` again later, or with --wait.", run)
    elif not missing:
        _say_next(run, plan)
    elif not news.problems:
        say(f"No job is under way for the {plural(len(missing), 'circuit')} without counts.")
        say("Next: `ghzsense submit RUN --backend NAME` sends only those.", run)
    if news.failed or news.problems:
        raise Exit(1)


COMMANDS: tuple[Callable[..., None], ...] = (submit, collect)
