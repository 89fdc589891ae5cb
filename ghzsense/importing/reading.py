"""What every reader is given, and what it yields."""

import binascii
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import PurePath
from zlib import error as ZlibError

import numpy as np

from ghzsense.errors import DamageError, InputError
from ghzsense.importing.shot_order import Span
from ghzsense.model.batch import Counts, Job, Order
from ghzsense.model.plan import Plan
from ghzsense.wording import plural, quoted, some

MAX_SHOTS_PER_FILE = 100_000_000
AGAIN = "Save or download it again."
SIMULATOR = (
    "seems to come from a vendor's simulator. Keep it out of a run that holds the chip's counts."
)

_MOST_NOTES = 10
_ID = re.compile(r"(?<![a-z0-9])g[0-9a-f]{8}_[0-9]+", re.IGNORECASE)


class NoShotsError(InputError):
    """There is evidence that a job left no results. The other jobs' results are still read."""


class WrongValueError(InputError):
    """Results were recognised, but cannot be right as they stand. Nothing is imported."""


def is_list(node: object) -> bool:
    """Whether this is a list, a tuple or an array."""
    return isinstance(node, list | tuple) or (isinstance(node, np.ndarray) and node.ndim > 0)


def describe(node: object) -> str:
    """What a value is, in a few words."""
    if isinstance(node, dict) and node:
        keys = ", ".join(quoted(key) for key in islice(node, 4))
        return f"an object with the keys {keys}{' and more' * (len(node) > 4)}"
    if isinstance(node, list) and node:
        return f"a list of {plural(len(node), 'item')} that starts with {quoted(node[0])}"
    return quoted(node)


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
    vendor: str | None = None
    listed: bool = False  # whether it was found in a folder or archive
    eager: bool = False  # whether bare numbers may be results, since nothing else was found
    unpacked_shots: int = 0
    probabilities: bool = False  # whether any counts were worked out from those

    @cached_property
    def planned_shots(self) -> set[int]:
        """The shots that the plan gives a circuit, in any round."""
        return {round_.shots for round_ in self.plan.rounds}


@dataclass(frozen=True)
class Place:
    """Where in a source a reader stands."""

    source: Source
    circuit: str | None = None
    trail: tuple[str | int, ...] = ()  # the keys and list indices that lead here
    stated_shots: int | None = None  # as the file itself has them

    @property
    def width(self) -> int:
        """The number of bits in a shot."""
        return len(self.source.plan.qubits)

    @property
    def in_file_name(self) -> str | None:
        """The id in the name of the file, or else of its folder."""
        return find_id("/".join(PurePath(self.source.name).parts[-2:]))

    @property
    def shots(self) -> int | None:
        """The circuit's shots, if the user or the file has said."""
        return self.source.shots or self.stated_shots

    @property
    def likely_shots(self) -> set[int]:
        """The numbers of shots that the user, the file or the plan would lead us to expect."""
        if self.source.shots:
            return {self.source.shots}
        planned = self.source.plan.shots.get(self.circuit or "")
        stated = {self.stated_shots} if self.stated_shots else set()
        return stated | ({planned} if planned else self.source.planned_shots)

    def at(self, step: str | int) -> "Place":
        """One level down. A step that holds a circuit id names all that lies below it."""
        return replace(self, circuit=find_id(step) or self.circuit, trail=(*self.trail, step))

    def named(self, text: object) -> "Place":
        """The same place, with the circuit id in `text` if there is one."""
        return replace(self, circuit=find_id(text) or self.circuit)

    def __str__(self) -> str:
        if self.circuit:
            return f"{self.source.name}, circuit {self.circuit}"
        path = "".join(f"[{quoted(step)}]" for step in self.trail[-6:])
        return f"{self.source.name}, entry {path}" if path else self.source.name

    def error(self, message: str, kind: type[InputError] = WrongValueError) -> InputError:
        """An error that names the file and circuit. A foreign id is the likelier cause of any."""
        self.check_plan()
        return kind(f"{self}: {message}")

    def unknown(self, found: str) -> InputError:
        """The error for what may well be sound, but is in no form that we know."""
        circuit = self.circuit or next(iter(self.source.plan.probes))
        bits = "1".zfill(self.width) if self.width <= 24 else f"00…01 ({self.width} bits)"
        return self.error(
            f"holds no results in a form that ghzsense reads. It has {found}. The simplest form is "
            f'JSON such as {{"{circuit}": {{"{bits}": 12}}}}. A table with the columns circuit, '
            "bitstring and count will do too.",
            InputError,
        )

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
                "Check that these are results of this plan's circuits, run as exported.",
                WrongValueError if self.circuit else InputError,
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
        return self.error("holds no shots. Fetch its result again, or run it again.", NoShotsError)

    @contextmanager
    def reading(self, form: str) -> Iterator[None]:
        """Tell packed data that fail their own checks from a structure that is new to us."""
        try:
            yield
        except InputError:
            raise
        except (DamageError, ZlibError, binascii.Error):
            message = f"the packed shots of this {form} are damaged or cut short. {AGAIN}"
            raise self.error(message, InputError) from None
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
            odd = f"no field {quoted(error.args[0])}" if type(error) is KeyError else "other fields"
            raise self.unknown(f"the look of a {form}, but {odd}") from None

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
                "circuit of this plan. Run the circuits as exported, without adding measurements.",
                InputError,
            )
        return names or fitting


@dataclass(frozen=True)
class Reading:
    """One circuit's counts, before they are matched and their bit order is verified."""

    place: Place
    counts: Counts
    # Whether the form says where bit 0 is. If not, `counts` takes it to be rightmost for now.
    oriented: bool
    # Whether bits were listed one by one, so that the counts themselves may overrule `--from`.
    loose: bool = False
    base: int | None = None  # 2 or 10, if the outcomes are digits that show which they are
    other_base: tuple[int, Counts] | None = None  # if they do not: the other way to read them
    as_shots: Counts | None = None  # of a histogram that could be a list of shots as well
    job: tuple[str | int, ...] | None = None  # the trail to its job, if the form marks off jobs
    spans: tuple[Span, ...] = ()
    order: Order | None = None  # if the form shows how its job ran
    stored: Job | None = None  # its job in a batch file, which knows the order and the times


def pass_over(empty: Sequence[InputError], readings: list[Reading]) -> list[Reading]:
    """The readings, with a note for the entries beside them that have no results.

    Without ids that is an error, since a gap would shift the results after it.
    """
    if empty and not (readings and all(reading.place.circuit for reading in readings)):
        raise empty[0]
    if empty:
        readings[0].place.source.notes.extend(left_out(empty))
    return readings


def left_out(errors: Sequence[InputError]) -> list[str]:
    """The notes for what an import has passed over."""
    notes = [f"Not imported: {error}" for error in errors[:_MOST_NOTES]]
    more = len(errors) - _MOST_NOTES
    return notes + [f"Not imported either: {more:,} more."] * (more > 0)
