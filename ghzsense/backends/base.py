"""What ghzsense needs of a machine that runs circuits."""

import json
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from ghzsense.backends.records import Submission
from ghzsense.errors import InputError
from ghzsense.model.device import Device
from ghzsense.model.plan import Plan
from ghzsense.progress import track

Circuits = Mapping[str, Any]  # the vendor's circuit objects, by id


class JobFailed(Exception):
    """The vendor says that a job has ended without a result. The message says how."""


class Download(NamedTuple):
    """A job's result, as JSON that `read_results` takes."""

    text: str
    span_s: tuple[float, float] | None = None  # when it ran, where the text does not say


def outcomes_text(width: int, outcomes: Mapping[str, list[int] | dict[int, int]]) -> str:
    """Each circuit's shots or counts as JSON, from numbers whose lowest bit is bit 0.

    The form is that of a Qiskit result, which unlike plain bit strings states the bit order.
    """
    entries = {}
    for circuit, own in outcomes.items():
        data: dict[str, Any]
        if isinstance(own, dict):
            shots, data = sum(own.values()), {"counts": {hex(n): own[n] for n in own}}
        else:
            shots, data = len(own), {"memory": list(map(hex, own))}
        header = {"memory_slots": width}
        entries[circuit] = {"success": True, "shots": shots, "header": header, "data": data}
    return json.dumps(entries)


class Backend(ABC):
    """A machine, behind its vendor's SDK."""

    name: str
    simulator = False  # known not to be a chip
    single = False  # each circuit is a job of its own

    def device(self) -> Device | None:
        """The chip as it is calibrated now, if the machine tells."""
        return None

    def repetition_us(self) -> float | None:
        """The delay between shots, if the machine tells."""
        return None

    def prepare(self, plan: Plan, ids: Sequence[str]) -> Circuits:
        """The circuits, once all of them are known to fit. It costs nothing."""
        circuits = {}
        for circuit_id in track(ids, "Checking circuits"):
            try:
                circuits[circuit_id] = self.circuit(plan, circuit_id)
            except InputError:
                raise
            except ValueError as error:
                raise InputError(
                    f"Circuit {circuit_id}, planned for {plan.device.name}, cannot run on "
                    f"{self.name}: {str(error)[:200].rstrip('.')}. Nothing was submitted. Plan a "
                    "run from the backend itself, with --device VENDOR:NAME or device_from."
                ) from None
        return circuits

    def check_runnable(self, plan: Plan, ids: Collection[str]) -> str | None:
        """Refuse circuits that fit the chip but are beyond its simulator. May return a caution."""
        return None

    @abstractmethod
    def circuit(self, plan: Plan, circuit_id: str) -> Any:
        """One circuit as the SDK takes it, or a ValueError that says why it does not fit."""


class Local(Backend):
    """A machine whose jobs cannot be fetched later."""

    @abstractmethod
    def run(self, circuits: Circuits, shots: int) -> str:
        """Run one job to its end, and return JSON that `read_results` takes."""


class Cloud(Backend):
    """A machine that queues jobs and keeps their results."""

    vendor: str
    searchable = False  # whether `find` can tell

    @contextmanager
    def sending(self, jobs: int, time_s: float) -> Iterator[None]:
        """Surrounds the sending of this many jobs, which take this long on the chip."""
        yield

    def details(self, circuits: Circuits) -> dict[str, str]:
        """What `fetch` will need beside the job's id."""
        return {}

    @abstractmethod
    def send(self, circuits: Circuits, shots: int, tag: str) -> str:
        """Queue one job and return its id. Where the vendor allows, the job carries the tag.

        JobFailed says that the job is known not to have arrived. Any other error leaves that open.
        """

    def find(self, tag: str) -> str | None:
        """The id of the job with this tag, or None if it never arrived."""
        return None

    @abstractmethod
    def fetch(self, submission: Submission) -> Download | None:
        """The result, None while the job is queued or running, or else JobFailed."""


def entangled_qubits(plan: Plan, ids: Collection[str]) -> int:
    """The most qubits that two-qubit gates join in any of these circuits."""
    settings = (plan.settings[index] for index in {plan.probes[c].setting for c in ids})
    return max((len(b.route.touched) for s in settings for b in s.blocks), default=1)


def check_size(name: str, qubits: int, most: int) -> None:
    """Refuse what a vendor's simulator would take days for."""
    if qubits > most:
        raise InputError(
            f"The circuits fit {name}, but entangle {qubits} qubits, and it can simulate {most}. "
            "Plan with fewer --qubits or --design parallel, or run `ghzsense simulate RUN`."
        )
