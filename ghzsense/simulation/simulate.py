"""Counts for a plan's circuits, from a simulated chip."""

import sys
from collections.abc import Collection, Iterable, Iterator
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from ghzsense.arguments import check_whole, check_workers
from ghzsense.arrays import Floats
from ghzsense.compiler.native import compile_probe
from ghzsense.errors import InputError
from ghzsense.model.batch import Batch, Counts, Job, Order
from ghzsense.model.jobs import default_order, nominal_clock, shot_us, split_jobs
from ghzsense.model.noise import GIVEN, Noise, NoiseLike, named_noise
from ghzsense.model.plan import Plan
from ghzsense.progress import track
from ghzsense.simulation.engine import APPROXIMATE, Engine
from ghzsense.simulation.history import History, ShotClock, stream
from ghzsense.simulation.physics import Physics
from ghzsense.simulation.resolve import resolve
from ghzsense.wording import quoted

_START_S = 946_684_800.0  # a simulated run begins with the year 2000, which no real one did


def _source(record: Noise, name: str) -> str:
    """The noise in one line of plain text, whatever its description holds."""
    words = "".join(c if c.isprintable() else " " for c in record.description or "").split()
    text = " ".join(words)[:200]
    return f"{name} ({text})" if text and name != GIVEN else text or name


def _schedule(
    plan: Plan, physics: Physics, order: Order, gap_s: float, seed: int
) -> Iterator[tuple[str, History, dict[str, ShotClock]]]:
    """Each job's name and drift, and when its circuits run. The clock starts with the first job."""
    start_s, ids = 0.0, np.array(physics.qubits)
    for number, (name, circuits) in enumerate(split_jobs(plan).items()):
        if not circuits:
            continue
        shots = {circuit: plan.shots[circuit] for circuit in circuits}
        each_s = [shot_us(plan, plan.probes[circuit]) / 1e6 for circuit in circuits]
        duration_s = float(np.dot(each_s, list(shots.values())))
        history = History(physics.drift, ids, seed, number, start_s, duration_s, min(each_s))
        clock = nominal_clock(plan, shots, order)
        yield name, history, {c: ShotClock(shots[c], history, *clock[c]) for c in circuits}
        start_s += duration_s + gap_s


def _sample(
    plan: Plan, physics: Physics, seed: int, work: Iterable[tuple[str, ShotClock]]
) -> tuple[dict[str, NDArray[np.uint8]], bool]:
    """Each circuit's packed shots, and whether any are approximate."""
    engine, found = Engine(physics), {}
    for circuit, shots in work:
        rng = stream(seed, int.from_bytes(circuit.encode()))
        bits = engine.sample(compile_probe(plan, plan.probes[circuit]), shots, rng)
        found[circuit] = np.packbits(bits, axis=1)
    return found, engine.approximate


def _spread(
    plan: Plan,
    physics: Physics,
    seed: int,
    work: list[tuple[str, ShotClock]],
    workers: int | None,
    label: str,
) -> list[tuple[dict[str, NDArray[np.uint8]], bool]]:
    """One job's circuits, in one piece for each worker, since each works out the drift anew."""
    # Unless joblib is loaded, no `parallel_config` can be asking for workers.
    if workers is not None or "joblib" in sys.modules:
        import joblib

        if (count := min(joblib.effective_n_jobs(workers), len(work))) > 1:
            pieces = [
                work[i * len(work) // count : (i + 1) * len(work) // count] for i in range(count)
            ]
            tasks = (joblib.delayed(_sample)(plan, physics, seed, piece) for piece in pieces)
            results = joblib.Parallel(workers, return_as="generator")(tasks)
            return [result for _, result in zip(track(pieces, label), results, strict=True)]
    return [_sample(plan, physics, seed, track(work, label))]


def _times_s(history: History, shots: ShotClock) -> Floats:
    ends = np.array([0, shots.count - 1])
    return np.column_stack([ends, _START_S + history.start_s + shots.first_s + ends * shots.step_s])


def simulate(
    plan: Plan,
    noise: NoiseLike = None,
    *,
    seed: int = 0,
    only: Collection[str] | None = None,
    order: Order | None = None,
    jobs: int | None = None,
) -> Batch:
    """Run the plan's compiled circuits on a simulated chip, each for its planned shots.

    Args:
        plan: The circuits and their chip.
        noise: A Noise, or a noise file's path or content. By default the profile's, with no pairs.
        seed: Fixes the drift and each circuit's shots, whatever else is run.
        only: The ids of the circuits to run. By default, all. They keep their places in time.
        order: "interleaved" or "sequential". By default the noise file's, or else the vendor's.
        jobs: The number of joblib workers, or -1 for one on each core. The shots do not depend on
            it. By default one, unless a `joblib.parallel_config` says otherwise.

    Returns:
        The shots in the order that they ran, with one job for each of the plan's jobs.

    Raises:
        InputError: If no chip can have this noise, or the plan has no such circuit.

    >>> from ghzsense import make_plan
    >>> plan = make_plan("line-3", settings=4, shots=5_000)
    >>> simulate(plan).shots == sum(plan.shots.values())
    True
    """
    check_whole("seed", seed)
    check_workers(jobs)
    if order is not None and order not in get_args(Order):
        raise InputError(f"Unknown order {quoted(order)}. Choose interleaved or sequential.")
    record, name = named_noise(noise)
    chosen = set(plan.probes if only is None else [only] if isinstance(only, str) else only)
    if unknown := chosen - plan.probes.keys():
        raise InputError(
            f"The plan has no circuit {min(map(str, unknown))[:60]!r}. Take ids from plan.probes."
        )
    bridges = (b.route.touched for s in plan.settings if s.depth for b in s.blocks)
    physics = resolve(record, plan.device, sorted(set(plan.qubits).union(*bridges)), name)
    order = order or record.order or default_order(plan.device)
    done, approximate = [], False
    for job, history, shots in _schedule(plan, physics, order, record.job_gap_s, seed):
        if not (circuits := [circuit for circuit in shots if circuit in chosen]):
            continue
        # A setting's circuits run together, since they share most of the compiler's work.
        work = [(c, shots[c]) for c in sorted(circuits, key=lambda c: plan.probes[c].setting)]
        found: dict[str, NDArray[np.uint8]] = {}
        for packed, inexact in _spread(plan, physics, seed, work, jobs, f"Simulating {job}"):
            found |= packed
            approximate |= inexact
        results = {c: Counts.in_order(len(plan.qubits), found[c]) for c in circuits}
        # Nothing but real times can tell an analysis of gaps, or of circuits that were left out.
        timed = record.job_gap_s > 0 or len(circuits) < len(shots)
        times_s = {c: _times_s(history, shots[c]) for c in circuits if timed}
        done.append(Job(results, order, f"{job}, seed {seed}", times_s))
    return Batch.from_jobs(
        done,
        origin=f"simulated with seed {seed} from {_source(record, name)}",
        truth=record.as_dict(),
        notes=physics.notes + (APPROXIMATE,) * approximate,
    )
