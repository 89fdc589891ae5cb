"""What every reader is given, and what it yields."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from zlib import error as ZlibError

from ghzsense.errors import InputError
from ghzsense.importing.shot_order import Span
from ghzsense.model.batch import Counts, Job
from ghzsense.model.plan import Plan
from ghzsense.wording import quoted, some

MAX_SHOTS_PER_FILE = 100_000_000
AGAIN = "Save or download it again."
SIMULATOR = (
    "seems to come from a vendor's simulator. Keep it out of a run that holds the chip's counts."
)

_ID = re.compile(r"(?<![a-z0-9])g[0-9a-f]{8}_[0-9]+", re.IGNORECASE)


def find_id(text: object) -> str | None:
    """The circuit id, of any plan, in a register name, key or file name."""
    found = _ID.findall(text) if isinstance(text, str) and len(text) < 1000 else None
    return found[-1].lower() if found else None


@dataclass
class Source:
    """One file or object, while it is being read."""

    name: str
    plan: Plan
    shots: int | None = None  # what probabilities are fractions of
    notes: list[str] = field(default_factory=list)
    unpacked_shots: int = 0


@dataclass(frozen=True)
class Place:
    """Where in a source a reader stands."""

    source: Source
    circuit: str | None = None
    trail: tuple[str | int, ...] = ()  # the keys and list indices that lead here

    @property
    def width(self) -> int:
        """The number of bits in a shot."""
        return len(self.source.plan.qubits)

    def at(self, step: str | int) -> "Place":
        """One level down. A step that holds a circuit id names all that lies below it."""
        return Place(self.source, find_id(step) or self.circuit, (*self.trail, step))

    def named(self, text: object) -> "Place":
        """The same place, with the circuit id in `text` if there is one."""
        return replace(self, circuit=find_id(text) or self.circuit)

    def __str__(self) -> str:
        if self.circuit:
            return f"{self.source.name}, circuit {self.circuit}"
        path = "".join(f"[{quoted(step)}]" for step in self.trail[-6:])
        return f"{self.source.name}, entry {path}" if path else self.source.name

    def error(self, message: str) -> InputError:
        """An error that names the file and circuit. A foreign id is the likelier cause of any."""
        self.check_plan()
        return InputError(f"{self}: {message}")

    def check_plan(self) -> None:
        """Refuse a circuit that this plan does not have."""
        if self.circuit and self.circuit not in self.source.plan.probes:
            tags = dict.fromkeys(c.split("_")[0] + "_" for c in self.source.plan.probes)
            raise InputError(
                f"{self}: is from another plan, or its id was changed. This plan's ids start with "
                f"{some(list(tags))}. Import it into the run that exported it."
            )

    def check_width(self, width: object) -> None:
        """Refuse a register of another size."""
        if width != self.width:
            raise self.error(
                f"has {quoted(width)} bits a shot, and the plan measures {self.width} qubits. "
                "Check that these are results of this plan's circuits, run as exported."
            )

    def reserve(self, shots: int) -> None:
        """Count packed shots against the limit before they are unpacked."""
        if shots <= 0:
            raise self.no_shots()
        self.source.unpacked_shots += shots
        if self.source.unpacked_shots > MAX_SHOTS_PER_FILE:
            raise self.error(f"the file holds over {MAX_SHOTS_PER_FILE:,} shots. Split it.")

    def no_shots(self) -> InputError:
        """The error for a result that is empty."""
        return self.error("holds no shots, as a failed job leaves. Remove it, or run it again.")

    @contextmanager
    def reading(self, form: str) -> Iterator[None]:
        """Report whatever a vendor's structure lacks as damage to it."""
        try:
            yield
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, ZlibError):
            raise self.error(f"the {form} is damaged or cut short. {AGAIN}") from None

    def registers(self, widths: Mapping[str, object]) -> list[str]:
        """Which of a result's registers hold the plan's bits."""
        names = [name for name in widths if find_id(name)]
        if not names and len(widths) == 1:
            return list(widths)
        if not widths:
            raise self.no_shots()
        fitting = [name for name in widths if widths[name] == self.width]
        if not names and len(fitting) != 1:
            raise self.error(
                f"has the registers {some([quoted(name) for name in widths])}, none named after a "
                "circuit of this plan. Run the circuits as exported, without adding measurements."
            )
        return names or fitting


@dataclass(frozen=True)
class Reading:
    """One circuit's counts, before they are matched and their bit order is verified."""

    place: Place
    counts: Counts
    # Whether the form says where bit 0 is. If not, `counts` takes it to be rightmost for now.
    oriented: bool
    job: tuple[str | int, ...] | None = None  # the trail to its job, if the form marks off jobs
    spans: tuple[Span, ...] = ()
    stored: Job | None = None  # its job in a batch file, which knows the order and the times
