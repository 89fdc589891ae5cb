"""A table of circuit, bit string and count, as a program or a spreadsheet saves it."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import accumulate, islice, pairwise
from typing import Any, NamedTuple

from ghzsense.importing.outcomes import ROUNDED, is_outcome, read_outcomes
from ghzsense.importing.reading import AGAIN, Place, Reading, find_id
from ghzsense.wording import plural, quoted

# For each column, its usual titles from the surest down.
_TITLES = (
    "circuit circuitid circuitname id name register key file label circuits",
    "bitstring bitstrings outcome measurementoutcome bits state measurement result memory",
    "count counts frequency occurrences probability prob n shots",
)
# Columns with these titles may as well number the shots, or give their total.
_UNSURE = ("n", "shots")
_SEPARATORS = ",;\t| "
_TITLE_LINES = 50
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,][0-9]{3})+")
_SPACED = re.compile(r"[0-9]{1,3}([\s'’][0-9]{3})+([.,]0+)?")
_SPREADSHEET_DIGITS = 15


class _Columns(NamedTuple):
    circuit: int | None
    outcome: int
    number: int | None
    sure: bool = True  # whether the title leaves no doubt about the counts


@dataclass
class _Rows:
    keys: list[Any] = field(default_factory=list)
    values: list[Any] = field(default_factory=list)


def read_table(text: str, place: Place) -> list[Reading]:
    """The table's circuits in order of appearance, or none if the text is no such table."""
    head = [match[0][:100_000] for match in islice(_LINE.finditer(text), _TITLE_LINES)]
    for start, line in enumerate(head):
        # A first row that is damaged must not pass for a title.
        is_first = not any(
            find_id(s) or re.match(r'"?[01]+"?([,;\t|]|\s*$)', s) for s in head[:start]
        )
        for separator in _SEPARATORS:
            cells = [cell.strip() for cell in next(_split([line], separator, place), [])]
            titled = _by_title(cells)
            if columns := titled or (_by_content(cells, place) if is_first else None):
                lines = islice((match[0] for match in _LINE.finditer(text)), start, None)
                rows = enumerate(_split(lines, separator, place), start + 1)
                groups = _group(rows, columns, cells if titled else None, place)
                return _check_whole(_read_groups(groups, columns, place))
    return []


def read_records(records: list[Any], place: Place) -> list[Reading] | None:
    """A table as a list of objects, one for each row; None if the list is something else."""
    titles = list(records[0])
    columns = _by_title([str(title) for title in titles]) if len(titles) < 100 else None
    if not columns or not isinstance(records[0][titles[columns.outcome]], str | int):
        return None
    with place.reading("table"):
        rows = [[str(record[title]) for title in titles] for record in records]
    if not rows[0][columns.outcome].strip()[:1].isdigit():
        return None
    groups = _group(enumerate(rows, 1), columns, None, place)
    return _read_groups(groups, columns, place)


def _split(lines: Iterable[str], separator: str, place: Place) -> Iterator[list[str]]:
    try:
        yield from csv.reader(lines, delimiter=separator, skipinitialspace=True)
    except csv.Error:
        raise place.error(f"has a quotation mark that is never closed. {AGAIN}") from None


def _by_title(cells: Sequence[str]) -> _Columns | None:
    words = [re.sub("[^a-z]", "", cell.lower()) for cell in cells]
    circuit, outcome, number = (
        next((words.index(title) for title in titles.split() if title in words), None)
        for titles in _TITLES
    )
    if outcome is None or (number is None and circuit is None and any(words[1:])):
        return None
    # Each row is one shot only if no column is left that might hold the counts.
    others = [
        i
        for i, word in enumerate(words)
        if i not in (circuit, outcome) and word not in ("", "shot", "index")
    ]
    if number is None and others:
        guess = others[0] if len(others) == 1 else None
        return None if circuit is None else _Columns(circuit, outcome, guess, sure=False)
    if circuit is None and len(cells) == 1 and not words[0].startswith("bit"):
        return None  # a title line such as "Result"
    return _Columns(circuit, outcome, number, number is None or words[number] not in _UNSURE)


def _by_content(cells: Sequence[str], place: Place) -> _Columns | None:
    """The columns of a table without titles, from its first row."""
    if any(re.search("[,;\t|]", cell) for cell in cells):
        return None
    if len(cells) == 3 and find_id(cells[0]) and cells[1][:1].isdigit() and cells[2][:1].isdigit():
        return _Columns(0, 1, 2, sure=False)
    if 0 < len(cells) <= 2 and is_outcome(cells[0]) and len(cells[0]) == place.width:
        return _Columns(None, 0, 1, sure=False) if len(cells) == 2 else _Columns(None, 0, None)
    return None


def _group(
    rows: Iterable[tuple[int, list[str]]], columns: _Columns, titles: list[str] | None, place: Place
) -> dict[str, _Rows]:
    """The rows of each circuit."""
    groups: dict[str, _Rows] = {}
    needed = [column for column in columns[:3] if column is not None]
    last = max(needed)
    size = len(titles) if titles else None
    for line, row in rows:
        cells = [cell.strip() for cell in row]
        size = size or len(cells)
        if cells == titles:
            continue
        lacking = len(cells) <= last or ("" in cells and not all(cells[i] for i in needed))
        if lacking or cells[0][:1] == "#":
            if _is_remark(cells):
                continue
            raise place.named(" ".join(cells)).error(
                f"line {line} lacks its circuit, bit string or count. Fill it in, or save the "
                "file again if it was cut short."
            )
        if any(cells[size:]):
            raise place.named(" ".join(cells)).error(
                f"line {line} has more cells than the first row. Write numbers without commas."
            )
        if columns.circuit is not None:
            label = cells[columns.circuit]
        else:  # under a title that we do not know
            label = next(filter(find_id, cells), "") if len(cells) > 2 else ""
        if label not in groups:
            groups[label] = _Rows()
        groups[label].keys.append(cells[columns.outcome])
        if columns.number is not None:
            groups[label].values.append(cells[columns.number])
    return groups


def _is_remark(cells: list[str]) -> bool:
    """A blank row, a comment, a total or a closing line of prose."""
    filled = [cell for cell in cells if cell]
    if not filled or re.match(r"#|(grand )?(total|sum)\b", filled[0], re.IGNORECASE):
        return True
    return len(filled) == 1 and not re.match("[0-9]+$|g[0-9a-f_]*$", filled[0], re.IGNORECASE)


def _holds_counts(groups: dict[str, _Rows], place: Place) -> bool:
    """Whether a column of doubtful title holds the counts, or else each row is one shot.

    A shot's number or a total, taken for a count, would shrink the errors and invent pairs.
    """
    as_counts, as_shots, repeats = True, True, False
    for label, rows in groups.items():
        here = place.at(label) if label else place
        planned = here.source.plan.shots.get(here.circuit or "")
        distinct = len(set(rows.keys)) == len(rows.keys)
        repeats |= not distinct
        as_shots &= len(rows.keys) == planned or (planned is None and not distinct)
        if not rows.values:
            as_counts = False
        elif not distinct:
            as_counts &= len(_runs(rows.keys, [_number(v) for v in rows.values], planned)) > 1
        elif len(rows.values) > 1 and len(set(rows.values)) == 1:
            as_counts &= _number(rows.values[0]) != planned
    if not (as_counts or as_shots):
        raise place.error(
            "no column clearly holds the counts. Title that column count; or, if each row is one "
            "shot, keep only the columns circuit and bitstring."
        )
    return as_counts and not (as_shots and repeats)


def _read_groups(groups: dict[str, _Rows], columns: _Columns, place: Place) -> list[Reading]:
    readings = []
    _check_digits(groups, place)
    if not columns.sure and not _holds_counts(groups, place):
        columns = columns._replace(number=None)
    for label, rows in groups.items():
        here = place.at(label) if label else place
        planned = here.source.plan.shots.get(here.circuit or "")
        if columns.number is None:
            if planned and len(set(rows.keys)) == len(rows.keys) < planned / 2:
                raise here.error("lists each outcome once, with no count. Add the column count.")
            readings.append(read_outcomes(rows.keys, None, here))
            continue
        values = _numbers(rows.values, planned, here)
        for start, stop in _runs(rows.keys, values, planned):
            readings.append(read_outcomes(rows.keys[start:stop], values[start:stop], here))
    return readings


def _check_digits(groups: dict[str, _Rows], place: Place) -> None:
    """Refuse bit strings that were numbers in a spreadsheet, which zeroes all but 15 digits."""
    example = None
    for label, rows in groups.items():
        for key in rows.keys:
            if (key[0] != "1" and key != "0") or key[_SPREADSHEET_DIGITS:].strip("0"):
                return
            if len(key) > _SPREADSHEET_DIGITS and "1" in key[1:]:
                example = example or (label, key)
    if example and any(len(key) < place.width for rows in groups.values() for key in rows.keys):
        raise place.named(example[0]).error(
            f"a spreadsheet has rounded its bit strings to {_SPREADSHEET_DIGITS} digits, as in "
            f"{quoted(example[1])}. {ROUNDED}"
        )


def _numbers(cells: list[str], planned: int | None, place: Place) -> list[Any]:
    """Counts in any locale. Only the planned shots can tell whether 1.000 is a thousand."""
    with suppress(ValueError):
        return list(map(int, cells))
    cells = [
        re.sub(r"[\s'’]", "", c) if not c.isdigit() and _SPACED.fullmatch(c) else c for c in cells
    ]
    decimal = [_number(cell) for cell in cells]
    unclear = next((cell for cell in cells if _GROUPED.fullmatch(cell)), None)
    if unclear is None or (place.source.shots and _sum(decimal) == 1):
        return decimal
    grouped = [_number(re.sub("[.,]", "", c) if _GROUPED.fullmatch(c) else c) for c in cells]
    for values in (grouped, decimal):
        if _sum(values) == planned:
            return values
    raise place.error(
        f"the count {quoted(unclear)} may be a fraction or have its thousands grouped. Write "
        "counts as whole numbers without separators."
    )


def _number(cell: str) -> int | float | str:
    """The cell's value, or the cell itself for the message that refuses it."""
    if re.fullmatch("[0-9]{1,18}", cell):
        return int(cell)
    try:
        if cell.endswith("%"):
            return float(cell[:-1].replace(",", ".")) / 100
        return float(re.sub(r",(?=[0-9]{3}.*\.)|\.(?=[0-9]{3}.*,)", "", cell).replace(",", "."))
    except ValueError:
        return cell


def _sum(values: list[Any]) -> float:
    return sum(value for value in values if not isinstance(value, str))


def _runs(keys: list[str], values: list[Any], planned: int | None) -> list[tuple[int, int]]:
    """Part a circuit's rows where whole runs follow each other, so that a copy is recognised."""
    if planned and len(set(keys)) < len(keys) and all(type(v) is int and v > 0 for v in values):
        cuts = [0, *(i for i, n in enumerate(accumulate(values), 1) if n % planned == 0)]
        spans = list(pairwise(cuts))
        if cuts[-1] == len(keys) and all(len(set(keys[a:b])) == b - a for a, b in spans):
            return spans
    return [(0, len(keys))]


def _check_whole(readings: list[Reading]) -> list[Reading]:
    """A table that was cut between rows is still a table: only its last circuit shows it."""
    full = {reading.counts.shots for reading in readings[:-1]}
    if len(readings) > 2 and len(full) == 1:
        last, shots = readings[-1], full.pop()
        planned = last.place.source.plan.shots.get(last.place.circuit or "")
        if planned != last.counts.shots < shots:
            raise last.place.error(
                f"the last circuit has {plural(last.counts.shots, 'shot')} and every other "
                f"{shots:,}, so the file seems cut short. Save it again, or, if that is all "
                "there is, import that circuit's rows as a file of their own."
            )
    return readings
