"""A profile from the calibration table that IBM's console offers, as saved by anyone since."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ghzsense.devices.calibration import Edge, assemble, scaled, time_us
from ghzsense.devices.from_ibm import ibm_chip, ibm_qubit
from ghzsense.devices.words import PER_CENT, is_missing, to_flag, with_units
from ghzsense.errors import InputError
from ghzsense.model.device import Device
from ghzsense.tables import decimal_mark, to_number
from ghzsense.wording import quoted

# What each heading means, by its words. The first pattern that fits decides.
_MEANINGS = {
    "qubit": r"^(qubits?|q)( (id|index|number|no))?$|^id$",
    "T1": r"^t1( time)?$",
    "T2": r"^t2( ?e| time| echo| hahn| hahn echo)?$",
    "T2*": r"^t2 ?(star|r|ramsey)( time)?$",
    "prob_meas0_prep1": r"meas ?0.*prep ?1|prep ?1.*meas ?0|^p 0 given 1$",
    "prob_meas1_prep0": r"meas ?1.*prep ?0|prep ?0.*meas ?1|^p 1 given 0$",
    "operational": r"^(operational|status)$",
    "readout_length": r"^(readout|measure|measurement) (length|time|duration)$",
    "pulse_length": r"^(single qubit|1q|sx) (gate )?(length|time|duration)$",
    "gate_length": r"^((cz|ecr|cx|cnot|two qubit|2q) )?gate (length|time|duration)$",
    "readout_error": r"^(readout|assignment) .*error",
    "measure": r"^measure(ment)? error",
    **{gate: rf"\b{gate}\b.*error" for gate in ("cz", "ecr", "rzz", "iswap", "sx", "u2", "rx")},
    "cx": r"\b(cx|cnot)\b.*error",
    "some_gate": r"^(2q|two qubit) (gate )?error",
    "x": r"^(single qubit )?(pauli )?x (gate )?error",
    "id": r"^id(entity)? (gate )?error",
}
_TIMES = {"T1": "us", "T2": "us", "readout_length": "ns", "pulse_length": "ns", "gate_length": "ns"}
# A unit of time that ends a heading. In brackets, anything short before the s may be a spoilt µ.
_UNIT = re.compile(
    r"(?:[(\[](?:in )?(milli|micro|nano|[^)\]]{0,4}?)|(?: in |[ _/,]+)(milli|micro|nano|[unµμm]?))"
    r"s(?:ec(?:ond)?s?)?\W*$"
)
_PREFIXES = {"": "s", "m": "ms", "milli": "ms", "n": "ns", "nano": "ns"}
_PAIR_GATES = ("cz", "ecr", "cx", "rzz", "iswap")
# An entry of a pair's column starts as "0_1:", "cx0_1:" or, since 2025, the neighbour alone.
_ENTRY = re.compile(r"(?:^|[;,|\s]+)[A-Za-z]*(?:([0-9]{1,9})[_-])?([0-9]{1,9})\s*:")
# What a spreadsheet leaves of "1:0.003" when it takes that for a time of day.
_CLOCK = re.compile(r"(\S+ )?[0-9]+:[0-9]{2}([.,][0-9]|:[0-9:.,]+( ?[AP]M)?)|[0-9]*[.,][0-9E-]+")
_QUBIT = re.compile(r"(?:q|qubit)?\s*([0-9]{1,9})(?:[.,]0+)?", re.IGNORECASE)
# No transmon comes within a factor of 30 of this. A spreadsheet that takes the decimal point for a
# thousands mark goes far beyond it.
_LONGEST_US = 1e5
_SMALLEST = (
    "The smallest table has the columns Qubit, T2 (us) and CZ error (or ECR or CNOT error), and "
    "rows such as 0,140,0_1:0.003. For a chip without couplers, write a profile."
)
_AGAIN = "Mend that cell, or download the table again and give it as it comes."


def _meaning(heading: str) -> str | None:
    text = _UNIT.sub("", heading.lower()).replace("*", " star").replace("|", " given ")
    words = " ".join(re.findall("[a-z0-9]+", text))
    return next((name for name, pattern in _MEANINGS.items() if re.search(pattern, words)), None)


def find_heading(rows: list[list[str]]) -> int | None:
    """The row that names the columns, if this is a table with a row for each qubit."""
    return next(
        (i for i, row in enumerate(rows[:100]) if {"T1", "T2", "T2*"} & set(map(_meaning, row))),
        None,
    )


@dataclass(frozen=True)
class _Cell:
    where: str
    heading: str
    text: str
    mark: str | None  # the table's decimal mark

    def refuse(self, cause: str) -> InputError:
        place = f"{self.where}, column {quoted(self.heading)}"
        return InputError(f"{place}: {quoted(self.text)} {cause}. {_AGAIN}")

    def number(self, text: str) -> float | None:
        value = to_number(text, self.mark)
        if value is None and not is_missing(text):
            raise self.refuse("is no number")
        return value

    def error(self, text: str) -> float | None:
        value = self.number(text)
        if value is not None and PER_CENT.search(self.heading) and "%" not in text:
            value /= 100
        if value is not None and not 0 <= value <= 1:
            raise self.refuse("is no probability between 0 and 1")
        return scaled(value)

    def time_us(self, text: str, usual_unit: str) -> float | None:
        stated = _UNIT.search(self.heading.lower())
        unit = _PREFIXES.get(stated[1] or stated[2] or "", "us") if stated else usual_unit
        value = time_us(self.number(text), unit)
        if value is not None and value > _LONGEST_US:
            raise self.refuse("is far too long a time: its decimal mark or its unit is wrong")
        return value

    def entries(self, q: int) -> Iterator[tuple[Edge, str]]:
        """The pairs in the cell of qubit q, each with the text of its value."""
        before, *parts = _ENTRY.split(self.text.rstrip(";, "))
        if not is_missing(before):
            raise self.refuse("is no list of couplers, such as 0_1:0.003;0_2:0.004")
        for first, second, value in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
            pair = int(first or q), int(second)
            if q not in pair or pair[0] == pair[1]:
                raise self.refuse(f"names no coupler of qubit {q}, whose row this is")
            yield pair, value.strip()


def _refuse_unclear(headings: tuple[str, ...], columns: dict[str, int], where: str) -> None:
    """Refuse a heading that is nearly understood, where the profile would lack its values."""
    if "some_gate" in columns and not columns.keys() & {"cz", "ecr", "cx"}:
        raise InputError(
            f"{where}: the column {quoted(headings[columns['some_gate']])} does not name its gate. "
            "Head it CZ error, ECR error or CNOT error."
        )
    for heading in headings:
        if (time := heading[:2].upper()) in ("T1", "T2") and time not in columns:
            raise InputError(
                f"{where}: the heading {quoted(heading)} is not understood. Head that column "
                f"{time} (us), or {time} with another unit of time."
            )


def _qubit_rows(rows: list[list[str]], start: int, where: str) -> dict[int, dict[str, _Cell]]:
    """Each qubit's cells by their meaning. Notes, totals and repeated headings are passed over."""
    headings = with_units(rows[start], next(iter(rows[start + 1 :]), []))
    columns: dict[str, int] = {}
    for column, heading in enumerate(headings):
        if (meaning := _meaning(heading)) and columns.setdefault(meaning, column) != column:
            first = columns[meaning]
            if any(row[first : first + 1] != row[column : column + 1] for row in rows[start + 1 :]):
                raise InputError(
                    f"{where}: the columns {quoted(headings[first])} and {quoted(heading)} mean "
                    "the same, and differ. Keep one of them."
                )
    if (ramsey := columns.pop("T2*", None)) is not None:
        columns.setdefault("T2", ramsey)
    _refuse_unclear(headings, columns, where)
    columns.pop("some_gate", None)
    if not headings[0]:
        columns.setdefault("qubit", 0)
    if "qubit" not in columns or not columns.keys() & set(_PAIR_GATES):
        missing = (
            "two-qubit gate errors to name the couplers" if "qubit" in columns else "qubit ids"
        )
        raise InputError(
            f"{where}: looks like a calibration table, but has no column of {missing}. {_SMALLEST}"
        )
    mark = decimal_mark(cell for row in rows[start + 1 :] for cell in row)
    found: dict[int, dict[str, _Cell]] = {}
    for line, row in enumerate(rows[start + 1 :], start=start + 2):
        cells = {
            meaning: _Cell(f"{where}: line {line}", headings[i], "".join(row[i : i + 1]), mark)
            for meaning, i in columns.items()
        }
        own = cells.pop("qubit")
        if not (match := _QUBIT.fullmatch(own.text)):
            if any(_ENTRY.match(cell.text) for cell in cells.values()):
                raise own.refuse("is no qubit's id")
            continue
        if any(row[len(headings) :]) or (len(row) < len(headings) and not any(rows[line:])):
            # Some programs leave out the empty cells that end a row, but then not just once.
            widths = [len(other) for other in rows[start + 1 : line - 1] if other]
            if len(row) > len(headings) or min(widths, default=0) >= len(headings):
                raise InputError(
                    f"{where}: line {line} has {len(row)} cells under {len(headings)} headings. "
                    "Download the table again and give it as it comes."
                )
        earlier = found.setdefault(int(match[1]), cells)
        if any(earlier[meaning].text != cell.text for meaning, cell in cells.items()):
            raise own.refuse("has an earlier row with other values")
    if not found:
        raise InputError(f"{where}: has headings, but no row for any qubit. Download it again.")
    return dict(sorted(found.items()))


def _gate_errors(table: dict[int, dict[str, _Cell]]) -> dict[str, dict[Edge, float | None]]:
    errors: dict[str, dict[Edge, float | None]] = defaultdict(dict)
    spoilt = []
    for q, cells in table.items():
        for gate in (gate for gate in _PAIR_GATES if gate in cells):
            cell = cells[gate]
            if _CLOCK.fullmatch(cell.text):
                spoilt.append((q, gate, cell))
                continue
            for pair, text in cell.entries(q):
                if absent := set(pair) - table.keys():
                    raise cell.refuse(f"names qubit {min(absent)}, which has no row")
                errors[gate][pair] = cell.error(text) or None
    for q, gate, cell in spoilt:
        # Only a cell with one coupler looks like a time, and a CZ stands in both its qubits' rows.
        if gate != "rzz" and not (gate == "cz" and any(q in pair for pair in errors[gate])):
            raise cell.refuse("names no coupler: a spreadsheet may have taken it for a time of day")
    return errors


def split_again(rows: list[list[str]]) -> list[list[str]]:
    """A spreadsheet that expects semicolons keeps each line in one cell, up to its first one."""
    if not any(
        len(row) == 1 and find_heading([row[0].split(",")]) == 0 for row in _filled(rows[:5])
    ):
        return rows
    return [*csv.reader(";".join(row) for row in _filled(rows))]


def _filled(rows: list[list[str]]) -> list[list[str]]:
    return [[cell for cell in row if cell] for row in rows]


def from_table(rows: list[list[str]], start: int, where: str, name: str) -> Device:
    """The chip in a table whose headings are in row `start`. IBM's file name gives the date."""
    table = _qubit_rows(rows, start, where)
    qubits = []
    lengths_us: dict[str, list[float | None]] = defaultdict(list)
    for q, cells in table.items():
        values: dict[str, Any] = {}
        for meaning, cell in cells.items():
            if meaning == "operational":
                if (flag := to_flag(cell.text)) is None and not is_missing(cell.text):
                    raise cell.refuse("is neither true nor false")
                values[meaning] = flag is not False
            elif meaning == "gate_length":  # a lone "1:68" may have become a time of day
                texts = re.findall(r"(?:_[0-9]+|;\s*[0-9]+):([^;,]+)", cell.text)
                lengths_us["two_qubit"] += [cell.time_us(text, "ns") for text in texts]
            elif meaning in _TIMES:
                values[meaning] = cell.time_us(cell.text, _TIMES[meaning])
            elif meaning not in _PAIR_GATES:
                values[meaning] = cell.error(cell.text)
        values["readout_error"] = values.get("readout_error") or values.get("measure") or None
        lengths_us["measure"].append(values.get("readout_length"))
        lengths_us["sx"].append(values.get("pulse_length"))
        qubits.append(ibm_qubit(q, values))
    errors = _gate_errors(table)
    # Without its couplers, the chip's ZZ would pass for correlated noise.
    if len(table) > 1 and not any(errors.values()):
        raise InputError(f"{where}: its columns of two-qubit gate errors are empty. {_SMALLEST}")
    named = re.match(r"(.+?)_calibrations?(?:_(\d{4}-\d\d-\d\d))?", name)
    return assemble(
        where,
        name=named[1] if named else name,
        source="IBM's calibration table",
        calibrated=named and named[2],
        **ibm_chip(qubits, errors, lengths_us),
    )
