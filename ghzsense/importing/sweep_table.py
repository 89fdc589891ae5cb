"""Reading a lab's table of Ramsey shots."""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghzsense.arrays import Floats
from ghzsense.errors import InputError
from ghzsense.reading.sweep import LOST, Sweep
from ghzsense.tables import decimal_mark, read_cells, to_number
from ghzsense.wording import plural, quoted, some

_LAYOUT = (
    "The table needs a wait with its unit, such as wait_us, and either a column for each qubit, "
    "such as q0 and q1, or the columns bits and count. See docs/fringes.md."
)
_US = {"ns": 1e-3, "nsec": 1e-3, "us": 1.0, "usec": 1.0, "ms": 1e3, "msec": 1e3, "s": 1e6}
_US |= {"sec": 1e6, "nanosecond": 1e-3, "microsecond": 1.0, "millisecond": 1e3, "second": 1e6}
_RAD = {"rad": 1.0, "radian": 1.0, "deg": math.pi / 180, "degree": math.pi / 180, "pi": math.pi}
_RAD |= {"turn": 2 * math.pi, "cycle": 2 * math.pi}
_AXES = {"x": 0.0, "+x": 0.0, "y": 0.5, "+y": 0.5, "-x": 1.0, "-y": 1.5}  # in units of π
# The words of a heading. An earlier set wins, since "time" may also be the time of day.
_WAIT = (
    {"wait", "waiting", "delay", "tau", "idle", "evolution", "hold"},
    {"t", "time", "duration"},
)
_PHASE = ({"phase", "phi"}, {"angle", "theta", "axis", "basis", "quadrature"})
_COUNT = (
    {"count", "occurrence", "multiplicity"},
    {"freq", "frequency", "shots", "n", "probability"},
)
_STRINGS = ({"bits", "bitstring", "string"}, {"outcome", "state", "result", "measurement"})
_QUBIT = re.compile(r"(?:q|qb|qubit|atom|site|ion|spin|bit|c|m)?(\d{1,9})")
_NO_READING = {"", "-", "–", "—", "?", "x", ".", "na", "n/a", "#n/a", "nan", "none", "null", "lost"}
# Comments and sums, but not a spreadsheet's errors such as #N/A and #REF!.
_SKIPPED = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|//|%|```|(?i:(grand |sub)?total|sum|mean|average)")
# The lost letter of a µs in another code page is one or two unknown characters.
_MICRO = re.compile(r"(?:[âÂ]?[µμ]|Î¼|\ufffd+|\?)(?=s)")
_LETTERS = str.maketrans({"τ": " tau ", "φ": " phi ", "ϕ": " phi ", "π": " pi ", "°": " deg "})


def _words(heading: str) -> set[str]:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", _MICRO.sub(" u", heading))
    words = re.findall("[a-z0-9]+", text.lower().translate(_LETTERS))
    return {*words, *(word[:-1] for word in words if len(word) > 4 and word[-1] == "s")}


def qubit_number(heading: str) -> int | None:
    """The id in a heading such as q3, Q[3] or "qubit 3"."""
    match = _QUBIT.fullmatch(re.sub(r"[\s\[\]()#$]|(?<=\D)[_-]", "", heading.lower()))
    return int(match[1]) if match else None


def _columns(headings: list[str], kinds: tuple[set[str], ...]) -> list[int]:
    found = ([i for i, text in enumerate(headings) if _words(text) & kind] for kind in kinds)
    return next(filter(None, found), [])


def _bit(cell: str) -> int | None:
    text = cell.lower().strip("'")
    if text in _NO_READING:
        return LOST
    value = {"false": 0.0, "true": 1.0}.get(text, to_number(text))
    return int(value) if value in (0, 1) else None


class _Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class _Table:
    name: str
    headings: list[str]
    rows: list[_Row]

    def cells(self, i: int) -> list[str]:
        return [row.cells[i] for row in self.rows]

    def column(self, kinds: tuple[set[str], ...], meaning: str, taken: set[int]) -> int | None:
        free = ["" if i in taken else text for i, text in enumerate(self.headings)]
        found = _columns(free, kinds)
        if len(found) > 1:
            raise InputError(
                f"{self.name}: {some([quoted(self.headings[i]) for i in found])} could each be the "
                f"{meaning}. Keep one of them."
            )
        taken.update(found)
        return found[0] if found else None

    def refuse(self, i: int, cell: str, expected: str) -> InputError:
        line = next(row.line for row in self.rows if row.cells[i] == cell)
        return InputError(
            f"{self.name}: line {line} has {quoted(cell) if cell else 'nothing'} under "
            f"{quoted(self.headings[i])}, where {expected} belongs. Correct or delete the line."
        )

    def read(self, i: int, parse: Callable[[str], float | None], expected: str) -> Floats:
        cells, values = self.cells(i), {}
        for cell in dict.fromkeys(cells):
            if (value := parse(cell)) is None:
                raise self.refuse(i, cell, expected)
            values[cell] = value
        return np.array([values[cell] for cell in cells], float)


def _open(path: Path) -> _Table:
    rows = [_Row(line, cells) for line, cells in enumerate(read_cells(path), 1) if cells]
    # A title may hold the word "wait" too, so the heading is the last such row above the numbers.
    start = None
    for i, row in enumerate(rows[:200]):
        if sum(map(bool, row.cells)) > 1 and _columns(row.cells, _WAIT):
            start = i
        elif start is not None and sum(to_number(cell) is not None for cell in row.cells) > 1:
            break
    if start is None:
        raise InputError(f"{path}: no heading names the wait. {_LAYOUT}")
    given, below, body = rows[start].cells, rows[start + 1 :], []
    given = (
        given[1:]
        if given[0] in ("#", "%") and below and len(below[0].cells) < len(given)
        else given
    )
    headings = [given[0].lstrip("#%/ "), *given[1:]]
    if (
        below
        and len(below[0].cells) == len(given)
        and not re.search("[0-9]", "".join(below[0].cells))
    ):
        for i, unit in enumerate(below.pop(0).cells):  # a row of units
            headings[i] += f" ({unit})" * bool(_words(unit) & {*_US, *_RAD})
    for row in below:
        first = next(filter(None, row.cells))
        if row.cells == rows[start].cells or _SKIPPED.match(first):
            continue
        if len(row.cells) != len(given):
            if sum(map(bool, row.cells)) == 1 and re.search("[a-zA-Z]{3}", first):
                continue  # a remark
            row = _Row(row.line, [*row.cells, ""][: len(given)]) if _fits(row, given) else row
        if len(row.cells) != len(given):
            raise InputError(
                f"{path}: line {row.line} has {plural(len(row.cells), 'cell')}, and the heading "
                f"{len(given)}. Correct or delete the line. A lost qubit needs an empty cell."
            )
        body.append(row)
    if not body:
        raise InputError(f"{path}: has no shots under its heading. {_LAYOUT}")
    return _Table(str(path), headings, body)


def _fits(row: _Row, headings: list[str]) -> bool:
    """Whether the two differ only by empty cells at the end."""
    spare = len(row.cells) - len(headings)
    return not any(row.cells[len(headings) :]) if spare > 0 else spare == -1 and not headings[-1]


def _waits_us(table: _Table, i: int) -> Floats:
    units = {_US[word] for word in _words(table.headings[i]) if word in _US}
    mark = decimal_mark(dict.fromkeys(table.cells(i)))
    example = table.rows[0].cells[i]
    if len(units) > 1 or not (units or re.search("[a-z]$", example)):
        raise InputError(
            f"{table.name}: the heading {quoted(table.headings[i])} does not give the wait's unit. "
            "Call it wait_ns, wait_us, wait_ms or wait_s."
        )

    def parse(cell: str) -> float | None:
        match = re.fullmatch(r"(.*?)\s*([a-z]*)", _MICRO.sub("u", cell), re.DOTALL)
        assert match
        unit = _US.get(match[2]) if match[2] else next(iter(units), None)
        value = to_number(match[1], mark)
        return None if value is None or unit is None or value < 0 else float(f"{value * unit:.12g}")

    grouped = [c for c in set(table.cells(i)) if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", c)]
    if mark is None and grouped and any(re.fullmatch(r"[1-9]\d*", c) for c in table.cells(i)):
        raise InputError(
            f"{table.name}: the wait {quoted(min(grouped))} may have a decimal mark or a thousands "
            "separator. Save the waits without separators, and all with the same decimals."
        )
    return table.read(i, parse, "a wait")


def _phases_rad(table: _Table, i: int) -> Floats:
    if all(cell.lower() in _AXES for cell in set(table.cells(i))):
        return math.pi * table.read(i, lambda cell: _AXES[cell.lower()], "an axis")
    mark = decimal_mark(dict.fromkeys(table.cells(i)))
    values = table.read(i, lambda cell: to_number(cell.rstrip("°"), mark), "a phase")
    units = {_RAD[word] for word in _words(table.headings[i]) if word in _RAD}
    if len(units) == 1:
        return values * units.pop() * (2 if "2" in table.headings[i] else 1)
    # Without a unit, only multiples of 15° or of π/12 leave no doubt.
    for unit in (math.pi / 180, 1.0):
        steps = values * unit * 12 / math.pi
        if np.abs(steps - np.round(steps)).max() < 0.005:
            return values * unit
    raise InputError(
        f"{table.name}: the heading {quoted(table.headings[i])} does not give the phase's unit. "
        "Call it phase_rad or phase_deg."
    )


def _counts(table: _Table, i: int) -> Floats:
    def parse(cell: str) -> float | None:
        # Shots are whole, so a mark before three digits groups thousands, unless they are zeros
        # in a column of decimals.
        value = to_number(cell, mark) if mark else to_number(cell, "," if "." in cell else ".")
        return value if value is not None and 0 <= value < 1e12 and value.is_integer() else None

    cells = list(dict.fromkeys(table.cells(i)))
    mark = decimal_mark(cells) or ("." if all(c.endswith(".000") for c in cells) else None)
    return table.read(i, parse, "a whole number of shots")


def _from_strings(table: _Table, i: int, notes: list[str]) -> NDArray[np.int8]:
    cells = table.cells(i)
    strings = {
        cell: re.sub(r"^=|^0b|[\s'\"|⟩>_\[\](),]", "", cell) for cell in dict.fromkeys(cells)
    }
    hexadecimal = all(text.startswith("0x") for text in strings.values())
    for cell, text in strings.items():
        if hexadecimal or not re.fullmatch(r"[01?xX-]+", text):
            raise table.refuse(i, cell, "a string of 0, 1 and ? (a lost qubit)")
    width = max(map(len, strings.values()))
    if short := [cell for cell, text in strings.items() if len(text) < width]:
        # A spreadsheet drops leading zeros, and rounds what has more than 15 digits.
        if width > 15 or any(re.match("0.", text) for text in strings.values()):
            usual = Counter(map(len, strings.values())).most_common(1)[0][0]
            odd = next(cell for cell, text in strings.items() if len(text) != usual)
            raise table.refuse(i, odd, f"a string of {usual} bits")
        notes.append(f"Bit strings such as {quoted(short[0])} got their leading zeros back.")
    text = "".join(strings[cell].zfill(width) for cell in cells)
    codes = np.frombuffer(text.encode(), np.int8).reshape(-1, width) - ord("0")
    return np.where((codes == 0) | (codes == 1), codes, LOST).astype(np.int8)


def _qubit_columns(table: _Table, taken: set[int]) -> list[int]:
    """The columns that are named as qubits. Any other name will do above nothing but bits."""
    free = [i for i, heading in enumerate(table.headings) if i not in taken and heading]
    named = [i for i in free if qubit_number(table.headings[i]) is not None]
    return named or [i for i in free if set(map(_bit, set(table.cells(i)))) - {LOST} == {0, 1}]


def _count_column(table: _Table, taken: set[int]) -> int | None:
    """Under a name such as "shots" or "n", a constant or a running number is not a count."""
    vague = set(_columns(table.headings, _COUNT[1:])) - set(_columns(table.headings, _COUNT[:1]))
    others = set()
    for i in vague:
        steps = np.diff([to_number(cell) or 0.0 for cell in table.cells(i)])
        if (steps == 0).all() or (steps == 1).mean() > 0.8:
            others.add(i)
    found = table.column(_COUNT, "count", taken | others)
    taken.update(() if found is None else [found])
    return found


def _require_single_shots(sweep: Sweep) -> None:
    """Refuse what lists each outcome once, where true shots would have to repeat."""
    settings = sweep.waits_us + 1j * sweep.phases_rad
    rows = len(settings) / len(np.unique(settings))
    if 2 * math.log2(rows) < sweep.bits.shape[1] + 1:  # too few shots for a sure repeat
        return
    if len(set(zip(settings, map(bytes, sweep.bits), strict=True))) == len(settings):
        raise InputError(
            f"{sweep.name}: lists each outcome once at each wait, but does not say how often it "
            "came up. Call that column count."
        )


def read_sweep(path: Path) -> Sweep:
    """The sweep in a table of text or an .xlsx workbook."""
    table, notes = _open(path), list[str]()
    taken: set[int] = set()
    wait = table.column(_WAIT, "wait", taken)
    if wait is None:
        raise InputError(f"{path}: no heading names the wait. {_LAYOUT}")
    phase, count = table.column(_PHASE, "phase", taken), _count_column(table, taken)
    waits_us, columns = _waits_us(table, wait), _qubit_columns(table, taken)
    strings = None if len(columns) > 1 else table.column(_STRINGS, "bit string", taken)
    if strings is not None:
        bits, columns = _from_strings(table, strings, notes), []
    elif len(columns) > 1:
        expected = "0, 1 or an empty cell"
        bits = np.column_stack([table.read(i, _bit, expected).astype(np.int8) for i in columns])
    else:
        raise InputError(f"{path}: holds the bits of fewer than two qubits. {_LAYOUT}")
    used = {*taken, *columns}
    if spare := [quoted(text) for i, text in enumerate(table.headings) if text and i not in used]:
        notes.append(f"These columns were not used: {some(spare, 8)}.")
    sweep = Sweep(
        str(path),
        waits_us,
        np.zeros(len(bits)) if phase is None else _phases_rad(table, phase),
        bits,
        np.ones(len(bits)) if count is None else _counts(table, count),
        tuple(table.headings[i] for i in columns),
        tuple(notes),
    )
    if count is None:
        _require_single_shots(sweep)
    return sweep
