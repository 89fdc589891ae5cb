"""What a new batch adds to the stored ones.

Shots whose counts are stored already are worth keeping for their order. No file is rewritten for
that: the new batch names the batch that it replaces, circuit by circuit.
"""

from collections import Counter
from collections.abc import Mapping

from ghzsense.model.batch import Batch, Job
from ghzsense.reading import copies
from ghzsense.reading.copies import KnownRuns
from ghzsense.storage.batchfile import Header, StoredCircuit
from ghzsense.wording import plural

Entries = dict[str, StoredCircuit]


def circuits_in_use(headers: Mapping[str, Header]) -> dict[str, list[Entries]]:
    """For each batch and each of its jobs, the circuits that no other batch replaces."""
    replaced = Counter(
        (name, circuit, entry.fingerprint)
        for header in headers.values()
        for job in header.jobs
        for circuit, entry in job.circuits.items()
        for name in entry.replaces
    )
    in_use = {name: [dict(job.circuits) for job in h.jobs] for name, h in headers.items()}
    for (name, circuit, fingerprint), times in replaced.items():
        holders = (job for job in in_use.get(name, ()) if circuit in job)
        for job in [job for job in holders if job[circuit].fingerprint == fingerprint][:times]:
            del job[circuit]
    return in_use


class Stored:
    """The headers of a run's batches, with the circuits in use and their fingerprints."""

    def __init__(self, headers: Mapping[str, Header]) -> None:
        self.headers, self.in_use, self.known = dict(headers), circuits_in_use(headers), KnownRuns()
        self._sizes: dict[str, dict[int, set[str]]] = {}  # by circuit and shots, the batches
        for name in headers:
            self._index(name)

    def _index(self, name: str) -> None:
        for circuit, entry in (e for job in self.headers[name].jobs for e in job.circuits.items()):
            self._sizes.setdefault(circuit, {}).setdefault(entry.shots, set()).add(name)
        used = self.in_use[name]
        named = [(job.name, own) for job, own in zip(self.headers[name].jobs, used, strict=True)]
        for run in copies.runs(named):
            self.known.add(
                name, {c: int(e.fingerprint, 16) for i in run for c, e in used[i].items()}
            )

    def add(self, name: str, header: Header) -> None:
        """Take in a batch that replaces no other."""
        self.headers[name] = header
        self.in_use |= circuits_in_use({name: header})
        self._index(name)

    def of_other_size(self, batch: Batch) -> list[str]:
        """The batches that could be a part of this one, or hold it: a part has fewer shots."""
        found: set[str] = set()
        for circuit, counts in (item for job in batch.jobs for item in job.results.items()):
            sizes = self._sizes.get(circuit, {})
            found.update(*(sizes[shots] for shots in sizes.keys() - {counts.shots}))
        return sorted(found)


def find_new(
    batch: Batch, stored: Stored
) -> tuple[list[Job], dict[tuple[int, str], tuple[str, ...]], tuple[str, ...]]:
    """The jobs to store; what each of their circuits replaces; and the notes for the user."""
    headers, in_use = stored.headers, stored.in_use
    jobs, repeats = _drop_stored(batch, stored.known)

    new: list[Job] = []
    replaces: dict[tuple[int, str], tuple[str, ...]] = {}
    improved: dict[str, set[str]] = {}
    notes = list(batch.notes)
    for whole, kept in zip(batch.jobs, jobs, strict=True):
        wanted = set(kept.results)
        for circuit in whole.results.keys() - wanted:
            for name in (name for name in in_use if circuit in repeats.get(name, ())):
                if old := _take_poorer(whole, circuit, headers[name], in_use[name]):
                    replaces[len(new), circuit] = (*old.replaces, name)
                    improved.setdefault(name, set()).add(circuit)
                    wanted.add(circuit)
                    break
                if whole.order and all(job.order != whole.order for job in headers[name].jobs):
                    notes.append(
                        f"To store the shots of {name} as {whole.order}, withdraw it first with "
                        f"`ghzsense batches RUN --withdraw {name}`."
                    )
        if wanted:
            new.append(whole.only(wanted))
    notes += copies.repeat_notes({n: c - improved.get(n, set()) for n, c in repeats.items()})
    notes += [
        f"The counts of {plural(len(circuits), 'circuit')} are already in {name}, and count once. "
        "These shots take their place, since they say more about when each ran."
        for name, circuits in improved.items()
    ]
    return new, replaces, tuple(dict.fromkeys(notes))


def _drop_stored(batch: Batch, known: KnownRuns) -> tuple[list[Job], dict[str, set[str]]]:
    jobs, sums = list(batch.jobs), {}
    times = Counter(circuit for job in jobs for circuit in job.results)
    if known.runs and max(times.values(), default=0) > 1:  # their sum may have been imported as one
        _, found = copies.drop_copies([Job(batch.counts)], known)
        sums = {name: {c for c in same if times[c] > 1} for name, same in found.items()}
        rest = times.keys() - set().union(*sums.values())
        jobs = [job.only(rest) for job in jobs]
    jobs, repeats = copies.drop_copies(jobs, known)
    return jobs, {n: sums.get(n, set()) | repeats.get(n, set()) for n in [*sums, *repeats]}


def _take_poorer(
    job: Job, circuit: str, header: Header, used: list[Entries]
) -> StoredCircuit | None:
    """Take from `used` the entry with just these shots, if it has less detail."""
    holders = [entries for entries in used if circuit in entries]
    if header.format_version == 1 and len(holders) > 1:  # only their sum was stored
        return None
    fingerprint = f"{copies.fingerprint(job.results[circuit]):016x}"
    for entries in holders:
        old = entries[circuit]
        detail = (old.outcomes is None) * (1 + bool(old.times_s))
        if old.fingerprint == fingerprint and detail < copies.detail(job, circuit):
            return entries.pop(circuit)
    return None
