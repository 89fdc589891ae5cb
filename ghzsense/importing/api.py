"""Results, as users save them, to one batch of counts."""

import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path, PurePath
from typing import Any, get_args

from ghzsense.arguments import check_whole
from ghzsense.errors import InputError
from ghzsense.importing import duplicates
from ghzsense.importing.documents import InfoFileError, read_document
from ghzsense.importing.forms import find_results
from ghzsense.importing.matching import job_circuits, name_by_file
from ghzsense.importing.reading import SIMULATOR, Place, Reading, Source, find_id
from ghzsense.importing.shot_order import drop_false_order, times_from_spans
from ghzsense.importing.sources import Document, list_files, unpack
from ghzsense.importing.verifying import RIGHTMOST, verify
from ghzsense.model.batch import DOUBT, Batch, Job, Order
from ghzsense.model.jobs import split_jobs
from ghzsense.model.plan import Plan
from ghzsense.progress import track
from ghzsense.wording import plural, quoted, some

VENDORS = tuple(RIGHTMOST)

_MOST_SHOTS = 10**12
_FORMS = (
    'Expected counts such as {"ID": {"0101": 12}}, a vendor\'s result, or a table with the '
    "columns circuit, bitstring and count."
)


def read_results(
    plan: Plan,
    *sources: Any,
    vendor: str | None = None,
    job: str | None = None,
    shots: int | None = None,
    order: Order | None = None,
) -> Batch:
    """Read results, match them to the plan's circuits and verify their bit order.

    Args:
        plan: The plan whose circuits were run.
        sources: Paths of files, folders or archives; plain data; or vendors' result objects.
        vendor: One of `VENDORS`. It declares the bit order of forms that do not state theirs.
        job: The job or round that results without circuit ids belong to, such as "round1-job2".
        shots: The shots of each circuit, for results that hold probabilities.
        order: How each job ran: "interleaved" is shot 0 of every circuit and then shot 1, and
            "sequential" is one circuit after another. By default, as the chip's vendor does.

    Returns:
        A batch, with the shots in their order wherever the source has it. Data that come twice
        count once. Its `notes` say what the user should know.

    Raises:
        InputError: If a source cannot be read, or does not fit the plan's circuits.

    >>> from ghzsense import make_plan
    >>> plan = make_plan("line-3", settings=4, shots=5_000)
    >>> first = next(iter(plan.probes))
    >>> read_results(plan, {first: {"001": 98, "000": 2}}, vendor="qiskit").shots
    100
    """
    _check_options(plan, sources, vendor, job, shots)
    if order is not None and order not in get_args(Order):
        raise InputError(f"Unknown order {quoted(order)}. Choose interleaved or sequential.")
    found = _Found(plan, None if shots is None else int(shots))
    for number, source in enumerate(sources, start=1):
        if isinstance(source, str | os.PathLike):
            found.read_path(Path(source))
        else:
            found.read_object(source, f"result {number}" if len(sources) > 1 else "the result")
    if not found.origins:
        raise InputError(" ".join([*found.notes, found.info_only]))

    notes, jobs = found.notes, []
    for name, readings in found.groups():
        verified = verify(plan, name, readings, vendor, job)
        notes += verified.notes + _shot_notes(plan, name, verified.readings)
        for run in _split_runs(verified.readings):
            jobs += _jobs(plan, name, run, order, notes)
    jobs, repeats = duplicates.drop_copies(jobs)
    notes += duplicates.repeat_notes(repeats)
    jobs = [kept for kept in jobs if kept.results]
    for first, second in combinations(jobs, 2):
        if duplicates.share_shots(first.results, second.results):
            raise InputError(
                f"{second.name}: shares shots with {first.name}, as a sum of jobs or an early "
                "download does, and they would count twice. Import only the fuller of the two."
            )
    return Batch.from_jobs(jobs, some(found.origins), notes=tuple(dict.fromkeys(notes)))


def _check_options(
    plan: Plan, sources: tuple[Any, ...], vendor: str | None, job: str | None, shots: int | None
) -> None:
    if not sources:
        raise InputError("There is nothing to import. Name a file, a folder or a result.")
    if vendor is not None and vendor not in VENDORS:
        raise InputError(f"Unknown vendor {quoted(vendor)}. Choose from {', '.join(VENDORS)}.")
    if job is not None:
        job_circuits(plan, job)
    check_whole("shots", shots, 1, _MOST_SHOTS, optional=True)


@dataclass
class _Found:
    """The readings of an import so far."""

    plan: Plan
    shots: int | None
    origins: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    info_only: str = ""
    documents: list[tuple[str, list[Reading]]] = field(default_factory=list)

    def read_object(self, result: Any, name: str) -> None:
        source = Source(name, self.plan, self.shots, self.notes)
        readings = find_results(result, Place(source))
        kind = type(result).__name__
        if not readings:
            hint = "Pass the job's result, not the job." if "Job" in kind else _FORMS
            raise InputError(f"{name}: found no counts in this {kind}. {hint}")
        self.documents.append((name, readings))
        self.origins.append(f"a {kind} from Python")

    def read_path(self, path: Path) -> None:
        before, skipped = len(self.documents), []
        listed = list_files(path)
        for file in track(listed, "Reading results"):
            for document in unpack(file):
                try:
                    if not self._read(document):
                        skipped.append(PurePath(document.name).name)
                except InfoFileError as error:
                    self.info_only = str(error)
        if len(self.documents) > before:
            self.origins.append(path.name or str(path))
            if any(part.startswith("fake_") for part in path.parts[-2:]):
                self.notes.append(f"{DOUBT}{path}: {SIMULATOR}")
            # A note or plot that bears the name of a result needs no mention.
            read = {PurePath(name).stem for name, _ in self.documents[before:]}
            if skipped := [name for name in skipped if PurePath(name).stem not in read]:
                self.notes.append(f"{path}: skipped {some(skipped)}, with no results to read.")
        elif skipped or not self.info_only:
            raise InputError(f"{path}: holds no results. {_FORMS}")

    def _read(self, document: Document) -> bool:
        source = Source(document.name, self.plan, self.shots, self.notes)
        readings = [] if document.is_other else read_document(document, source)
        if readings:
            self.documents.append((document.name, name_by_file(readings)))
        elif circuit := None if document.is_other else find_id(PurePath(document.name).name):
            raise Place(source, circuit).error(f"holds no results. {_FORMS}")
        return bool(readings)

    def groups(self) -> Iterator[tuple[str, list[Reading]]]:
        """The readings that are verified together: a file's, or a folder's lone circuits."""
        lone: dict[tuple[PurePath, bool], list[Reading]] = {}
        for name, readings in self.documents:
            if len(readings) > 1:
                yield name, readings
                continue
            circuit, folder = readings[0].place.circuit, PurePath(name).parent
            folder = folder.parent if circuit and find_id(folder.name) else folder
            lone.setdefault((folder, circuit is None), []).append(readings[0])
        for readings in lone.values():
            name, others = readings[0].place.source.name, len(readings) - 1
            yield f"{name} and {others:,} more" if others else name, readings


def _split_runs(readings: list[Reading]) -> list[dict[str, Reading]]:
    """A circuit that comes again starts, or joins, a further run."""
    runs: list[dict[str, Reading]] = []
    seen: Counter[str] = Counter()
    for reading in readings:
        circuit = str(reading.place.circuit)
        if seen[circuit] == len(runs):
            runs.append({})
        runs[seen[circuit]][circuit] = reading
        seen[circuit] += 1
    return runs


def _jobs(
    plan: Plan, name: str, run: dict[str, Reading], order: Order | None, notes: list[str]
) -> list[Job]:
    """A run's jobs: those that its form marks off, or else those of the manifest."""
    results = drop_false_order({circuit: reading.counts for circuit, reading in run.items()})
    if lost := sum(run[c].counts.ordered and not results[c].ordered for c in run):
        notes.append(
            f"{name}: the shots of {plural(lost, 'circuit')} are sorted or grouped by outcome, "
            "so they are kept as counts. To study slow noise, import them as they ran."
        )
    planned = {circuit: job for job, ids in split_jobs(plan).items() for circuit in ids}
    members: dict[object, list[str]] = {}
    for circuit, reading in run.items():
        marked = reading.job is not None
        label = (reading.place.source.name, reading.job) if marked else planned[circuit]
        members.setdefault(label, []).append(circuit)
    jobs = []
    for ids in members.values():
        own = {circuit: results[circuit] for circuit in ids}
        stored = run[ids[0]].stored or Job({})
        times_s = stored.times_s or times_from_spans(
            {circuit: run[circuit].spans for circuit in ids}, own, order or "interleaved"
        )
        times_s = {c: times for c, times in times_s.items() if c in own and own[c].ordered}
        jobs.append(Job(own, order or stored.order, name, times_s))
    return jobs


def _shot_notes(plan: Plan, name: str, readings: list[Reading]) -> list[str]:
    circuits = [(str(reading.place.circuit), reading.counts) for reading in readings]
    other = [(c, counts.shots) for c, counts in circuits if counts.shots != plan.shots[c]]
    if not other:
        return []
    circuit, shots = other[0]
    # Other shots for all circuits are a choice. Uneven ones mean that outcomes may be lost.
    uneven = len({(plan.shots[c], counts.shots) for c, counts in circuits}) > 2 * len(plan.rounds)
    cause = " Check that no outcome was filtered out, which would invent pairs." * uneven
    return [
        f"{DOUBT * uneven}{name}: the shots differ from the plan's in "
        f"{plural(len(other), 'circuit')}; "
        f"{circuit} has {shots:,} of {plan.shots[circuit]:,}.{cause}"
    ]
