"""A plan run on a backend in one call."""

import os
import shutil
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from ghzsense.backends.collect import Collected, collect, collect_once
from ghzsense.backends.connect import adapt, clouds, connect_for
from ghzsense.backends.submit import circuits_left, send
from ghzsense.errors import InputError
from ghzsense.model.batch import Batch
from ghzsense.model.plan import Plan
from ghzsense.storage.replacing import sole_sender
from ghzsense.storage.run import load_run, read_plan, save_run
from ghzsense.wording import some


def _raise_problems(news: Collected) -> None:
    if news.problems:
        raise InputError(news.problems[0])


def _execute(plan: Plan, given: Any, run: Path) -> Batch:
    backend = connect_for(plan.device, given) if isinstance(given, str) else adapt(given)
    connect = clouds(backend)
    save_run(run, plan)
    stored = read_plan(run)  # which may have later rounds
    with sole_sender(run):
        _raise_problems(collect_once(run, stored, connect))
        if left := [circuit for circuit in circuits_left(run, backend) if circuit in plan.probes]:
            circuits = backend.prepare(plan, left)
            if caution := backend.check_runnable(plan, left):
                warnings.warn(caution, stacklevel=3)
            send(run, plan, backend, circuits)
    news = collect(run, stored, connect, wait=True)
    _raise_problems(news)
    _, batches = load_run(run)
    jobs = [own for b in batches for job in b.jobs if (own := job.only(plan.probes)).results]
    batch = Batch.from_jobs(jobs, some(list(dict.fromkeys(b.origin for b in batches))))
    if missing := plan.probes.keys() - batch.counts.keys():
        cause = "".join(f" ({record.reason})" for record in news.failed[:1])
        raise InputError(
            f"{backend.name} returned no result for {len(missing):,} of the circuits{cause}. "
            f"The others are stored in {run}: call execute with that folder to run only these."
        )
    return replace(batch, notes=tuple(dict.fromkeys(note for b in batches for note in b.notes)))


def execute(plan: Plan, backend: Any, folder: str | Path | None = None) -> Batch:
    """Run a plan on a machine, and wait for its shots. On a real chip this spends money at once.

    Every circuit is checked against the backend before any is sent.

    Args:
        plan: From `make_plan`, `refine` or `load_run`.
        backend: Any `cirq.Sampler` or a Google processor, a Qiskit sampler or backend, IQM's
            included, or a pyQuil `QuantumComputer`. Or a name, such as "ibm:ibm_kingston", or
            "fake" for the vendor's local simulator of the planned chip.
        folder: A run folder, created if need be, in which each job is stored as it arrives. A
            second call fetches what is under way and runs only the circuits that are left, such as
            the round that `refine` has added. Without one, every round of the plan is run.

    Returns:
        The shots of all the plan's circuits, in order, with real times where the vendor gives them.

    Raises:
        InputError: If a circuit does not fit the backend, or a job fails or cannot be fetched.
            An error of the vendor's SDK while it runs or sends a job is passed on as it is.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-2", design="pairs", shots=5000)
    >>> batch = ghzsense.execute(plan, ghzsense.ProbeSampler("line-2", seed=1))
    >>> batch.counts.keys() == plan.probes.keys()
    True
    """
    if not isinstance(plan, Plan):
        raise InputError(f"Expected a plan, not a {type(plan).__name__}. Make one with make_plan.")
    if not isinstance(folder, str | os.PathLike | None):
        raise InputError(f"folder must be a path, not a {type(folder).__name__}.")
    if folder is not None:
        return _execute(plan, backend, Path(folder))
    run = Path(tempfile.mkdtemp(prefix="ghzsense-"))
    try:
        batch = _execute(plan, backend, run)
    except BaseException as error:
        if not any([*run.glob("jobs/*.json"), *run.glob("downloads/*/*.json")]):
            shutil.rmtree(run, ignore_errors=True)
        else:  # they may have been paid for
            error.add_note(f"The jobs so far are kept in {run}. Pass it as the folder to go on.")
        raise
    shutil.rmtree(run, ignore_errors=True)
    return batch
