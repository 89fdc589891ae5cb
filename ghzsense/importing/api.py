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
from ghzsense.importing import views
from ghzsense.importing.documents import InfoFileError, UnknownFileError, read_document
from ghzsense.importing.forms import nothing_in, read_data
from ghzsense.importing.literals import starts_data
from ghzsense.importing.matching import UnmatchedError, job_circuits
from ghzsense.importing.reading import (
    SIMULATOR,
    NoShotsError,
    Place,
    Reading,
    Source,
    WrongValueError,
    find_id,
    left_out,
)
from ghzsense.importing.shot_order import times_from_spans
from ghzsense.importing.sources import Document, list_files, unpack
from ghzsense.importing.totals import check_shots
from ghzsense.importing.verifying import RIGHTMOST, verify
from ghzsense.model.batch import DOUBT, Batch, Job, Order
from ghzsense.model.jobs import split_jobs
from ghzsense.model.plan import Plan
from ghzsense.progress import track
from ghzsense.reading import copies
from ghzsense.reading.order import drop_false_order
from ghzsense.wording import plural, quoted, some

VENDORS = tuple(RIGHTMOST)

_MOST_SHOTS = 10**12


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
        vendor: The bit order of forms that do not state theirs: "qiskit" or "ibm" for bit 0
            rightmost, and "cirq", "google", "iqm", "rigetti", "pytket", "azure" or "braket" for
            bit 0 leftmost. By default it is found from the bits that the circuits must give.
        job: The job or round that results without circuit ids belong to, such as "round1-job2".
        shots: The shots of one circuit, for probabilities, and for lists of numbers that could
            be either shots or a histogram.
        order: How each job ran: "interleaved" is shot 0 of every circuit and then shot 1, and
            "sequential" is one circuit after another. By default, as the source shows it or the
            chip's vendor does. `analyze` tests it against the shots.

    Returns:
        A batch, with the shots in their order wherever the source has it. Data that come twice
        count once. Its `notes` say what the user should know, such as which files of a download
        held no results.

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
    found = _Found(plan, None if shots is None else int(shots), vendor)
    for number, source in enumerate(sources, start=1):
        is_text = starts_data(source) and not os.path.exists(source)  # noqa: PTH110 (too long)
        if isinstance(source, str | os.PathLike) and not is_text:
            found.read_path(Path(source))
        else:
            found.read_object(source, f"result {number}" if len(sources) > 1 else "the result")
    if not found.origins:
        raise found.refusal()

    notes, jobs = found.notes, []
    has_ids = any(r.place.circuit for _, readings in found.documents for r in readings)
    for name, readings in found.groups():
        try:
            verified = verify(plan, name, readings, vendor, job)
        except UnmatchedError as error:  # a download may hold jobs of other experiments too
            if not (has_ids and all(reading.place.source.listed for reading in readings)):
                raise
            found.unread.append(error)
            continue
        notes += verified.notes + check_shots(plan, name, verified.readings)
        for run in _split_runs(verified.readings):
            jobs += _jobs(plan, name, run, order, notes)
    notes += left_out(found.unread)
    jobs, repeats = copies.drop_copies(jobs)
    times = Counter(circuit for kept in jobs for circuit in kept.results)
    if again := [circuit for circuit, count in times.items() if count > 1]:
        notes.append(
            f"Added up as repeats: more than one result of {plural(len(again), 'circuit')}, such "
            f"as {again[0]}. Check that each was measured, and none simulated or filtered."
        )
    notes += copies.repeat_notes(repeats)
    jobs = [kept for kept in jobs if kept.results]
    for first, second in combinations(jobs, 2):
        if copies.share_shots(first.results, second.results):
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
    vendor: str | None
    origins: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unread: list[InputError] = field(default_factory=list)  # why files were passed over
    info_only: list[InputError] = field(default_factory=list)
    documents: list[tuple[str, list[Reading]]] = field(default_factory=list)

    def refusal(self) -> InputError:
        """The error for an import in which nothing could be read."""
        first, *others = self.unread or self.info_only[:1]
        more = f" Nor could {plural(len(others), 'other file')} be read." * bool(others)
        return InputError(f"{first}{more}")

    def read_object(self, result: Any, name: str) -> None:
        place = Place(Source(name, self.plan, self.shots, self.notes, self.vendor))
        kind = type(result).__name__
        try:
            readings = read_data(result, place)
            if not readings and "Job" in kind:
                raise InputError(f"{name}: is a {kind}. Pass the job's result, not the job.")
            if not readings:
                raise nothing_in(result, place)
        except NoShotsError as error:
            self.unread.append(error)
            return
        self.documents.append((name, readings))
        self.origins.append(f"a {kind} from Python")

    def read_path(self, path: Path) -> None:
        before, explained = len(self.documents), len(self.unread) + len(self.info_only)
        skipped: dict[str, InputError | None] = {}
        nameless: list[InputError] = []
        for file in track(list_files(path), "Reading results"):
            for document in unpack(file):
                try:
                    if document.is_other:
                        skipped[document.name] = None
                    else:
                        self._read(document)
                except InfoFileError as error:
                    self.info_only.append(error)
                except InputError as error:
                    # One job without results must not hold up the others. A file that was named
                    # by the user, and results with impossible values, do.
                    if not (document.listed or isinstance(error, NoShotsError)):
                        raise
                    if isinstance(error, WrongValueError) and not _is_view(document.name, path):
                        if find_id(str(error)):
                            raise
                        nameless.append(error)
                    if isinstance(error, UnknownFileError):
                        skipped[document.name] = error
                    else:
                        self.unread.append(error)
        # Beside results with ids, odd numbers without any are T2s or the like, and no results.
        named = [r.place.circuit for _, own in self.documents[before:] for r in own]
        if nameless and not (named and all(named)):
            raise nameless[0]
        self._drop_views(path, before)
        if len(self.documents) > before:
            self.origins.append(path.name or str(path))
            if any(part.startswith("fake_") for part in path.parts[-2:]):
                self.notes.append(f"{DOUBT}{path}: {SIMULATOR}")
            # A note or plot that bears the name of a result needs no mention.
            read = {PurePath(name).stem for name, _ in self.documents[before:]}
            if names := [PurePath(n).name for n in skipped if PurePath(n).stem not in read]:
                self.notes.append(f"{path}: skipped {some(names)}, with no results to read.")
        elif len(self.unread) + len(self.info_only) == explained:
            names = [PurePath(name).name for name in skipped]
            nothing = Place(Source(str(path), self.plan)).unknown(some(names) or "no files")
            raise next(filter(None, skipped.values()), nothing)

    def _drop_views(self, path: Path, start: int) -> None:
        """Leave out a folder's files of probabilities or ideal counts, where it has the raw too."""
        found = self.documents[start:]
        raw = {r.place.circuit for name, own in found if not _is_view(name, path) for r in own}
        del self.documents[start:]
        for name, readings in found:
            if _is_view(name, path) and all(r.place.circuit in raw for r in readings):
                cause = "by its name it was worked out, and the measured counts lie beside it."
                self.unread.append(InputError(f"{name}: {cause}"))
            else:
                self.documents.append((name, readings))

    def _read(self, document: Document) -> None:
        source = Source(
            document.name, self.plan, self.shots, self.notes, self.vendor, document.listed
        )
        readings = read_document(document, source)
        if not any(reading.place.circuit in self.plan.probes for reading in readings):
            readings[0].place.check_plan()
        self.documents.append((document.name, readings))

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


def _is_view(name: str, folder: Path) -> bool:
    """Whether a file's name within this folder or archive says that it is not what was measured."""
    within = name.removeprefix(str(folder.parent / folder.stem))
    return (views.rank(within) or 0) >= views.PROBABILITIES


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
        jobs.append(Job(own, order or stored.order or run[ids[0]].order, name, times_s))
    return jobs
