"""A table's cells to counts, whether a spreadsheet, a program or pandas saved them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from ghzsense.errors import InputError
from ghzsense.importing import stated
from ghzsense.importing.columns import Row
from ghzsense.importing.layouts import Group, find_groups
from ghzsense.importing.outcomes import (
    ROUNDED,
    numbered_shots,
    read_numbers,
    read_outcomes,
    read_rows,
)
from ghzsense.importing.reading import NoShotsError, Place, Reading, find_id, pass_over
from ghzsense.wording import plural, quoted

_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,][0-9]{3})+")
_SPACED = re.compile(r"[0-9]{1,3}([\s'’][0-9]{3})+([.,]0+)?")
_SAVETXT = re.compile(r"[0-9]\.[0-9]{18}e\+(0[0-9]|1[0-4])")  # exact below 10¹⁵
_SPREADSHEET_DIGITS = 15


def read_table(rows: Iterable[Row], place: Place, *, guess: bool = True) -> list[Reading]:
    """The table's circuits in order of appearance, or none if it is no table of results."""
    groups, sure = find_groups(rows, place, guess=guess)
    if len(groups) == 1 and not place.trail and not place.circuit:
        place = place.named(place.in_file_name)
    if len(groups) == place.width > 1 and place.in_file_name and all(map(_is_one_qubit, groups)):
        rows_of_qubits = np.array([group.values for group in groups]) == "1"
        return [read_rows(rows_of_qubits.T, place.named(place.in_file_name))]
    if len(groups) == 1 and groups[0].keys[:1] + groups[0].values[:1] == ["0", "1"]:
        below = replace(groups[0], keys=groups[0].keys[1:], values=groups[0].values[1:])
        if _sum([*map(_number, below.values)]) in place.likely_shots:
            groups = [below]  # those were pandas' titles for columns without names
    _check_digits(groups, place)
    if not sure and not _holds_counts(groups, place):
        groups = [replace(group, values=[]) for group in groups]
    readings, empty = [], []
    for group in groups:
        try:
            facts = stated.in_cells(group.beside)
            here = stated.enter(facts, place.at(group.label) if group.label else place)
            for reading in stated.apply(_read_group(group, here), facts, here):
                # Rows that stand together tell nothing, since any loop over results writes those.
                took_turns = reading.counts.ordered and 2 * group.returns >= len(group.keys) > 1
                readings.append(replace(reading, order="interleaved") if took_turns else reading)
        except NoShotsError as error:
            empty.append(error)
    return _check_whole(pass_over(empty, readings))


def _is_one_qubit(group: Group) -> bool:
    """Whether it is a bare row of bits, as in a circuit's file with a row for each qubit."""
    return not group.keys and not find_id(group.label) and {*group.values} <= {"0", "1"}


def _read_group(group: Group, place: Place) -> list[Reading]:
    keys, planned = group.keys, place.source.plan.shots.get(place.circuit or "")
    if keys and _SAVETXT.fullmatch(keys[0]):
        keys = [f"{float(key):.15g}" if _SAVETXT.fullmatch(key) else key for key in keys]
    _check_unused(group, place)
    if not keys:
        return [read_numbers(group.values, place)]
    if not group.values:
        if planned and len(set(keys)) == len(keys) < planned / 2:
            message = "lists each outcome once, with no count. Add the column count."
            raise place.error(message, InputError)
        if keys[0] in ("0", "0,1") and len(keys) - 1 in (*place.likely_shots, 2**place.width):
            titled = len(keys) not in place.likely_shots
            keys = keys[titled:]  # pandas' titles for columns without names
        return [read_numbers(_in_order(keys, group.shots), place)]
    if shots := numbered_shots(keys, group.values, place):
        return [read_outcomes(shots, None, place)]
    values = _numbers(group.values, place)
    return [read_outcomes(keys[a:b], values[a:b], place) for a, b in _runs(keys, values, planned)]


def _check_unused(group: Group, place: Place) -> None:
    """Refuse to drop a row or column that holds just the shots that are missing."""
    unused = {t: cell for t, cell in group.unused.items() if not stated.SHOTS_KEY.fullmatch(t)}
    if not unused or (total := _sum([*map(_number, group.values)])) in place.likely_shots:
        return
    for title, cell in unused.items():
        if total + _sum([_number(cell)]) in place.likely_shots:
            raise place.error(
                f"{cell} of its shots stand under the title {quoted(title)}, which is no outcome. "
                "Give them their bit string."
            )


def _in_order(keys: list[str], numbers: list[str]) -> list[str]:
    """The shots by their numbers, since the rows may have been sorted by anything."""
    if len(set(numbers)) != len(keys) or not all(re.fullmatch("[0-9]{1,18}", n) for n in numbers):
        return keys
    return [key for _, key in sorted(zip(map(int, numbers), keys, strict=True))]


def _holds_counts(groups: list[Group], place: Place) -> bool:
    """Whether a column of doubtful title holds the counts, or else each row is one shot.

    A shot's number or a total, taken for a count, would shrink the errors and invent pairs.
    """
    as_counts, as_shots, repeats = True, True, False
    for rows in groups:
        planned = place.source.plan.shots.get(place.named(rows.label).circuit or "")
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
    # On a large chip no shot repeats, but counts in as many rows as shots would all be 1.
    repeats |= any(value != "1" for rows in groups for value in rows.values)
    return as_counts and not (as_shots and repeats)


def _check_digits(groups: list[Group], place: Place) -> None:
    """Refuse bit strings that were numbers in a spreadsheet, which zeroes all but 15 digits."""
    example = None
    for rows in groups:
        for key in rows.keys:
            if not re.fullmatch("0|1[01]*", key) or key[_SPREADSHEET_DIGITS:].strip("0"):
                return
            if len(key) > _SPREADSHEET_DIGITS and "1" in key[1:]:
                example = example or (rows.label, key)
    if example and any(len(key) < place.width for rows in groups for key in rows.keys):
        raise place.named(example[0]).error(
            f"a spreadsheet has rounded its bit strings to {_SPREADSHEET_DIGITS} digits, as in "
            f"{quoted(example[1])}. {ROUNDED}"
        )


def _numbers(cells: list[str], place: Place) -> list[Any]:
    """Counts in any locale. Only the planned shots can tell whether 1.000 is a thousand."""
    with suppress(ValueError):
        return list(map(int, cells))
    cells = [
        re.sub(r"[\s'’]", "", c) if not c.isdigit() and _SPACED.fullmatch(c) else c for c in cells
    ]
    decimal = [_number(cell) for cell in cells]
    unclear = next((cell for cell in cells if _GROUPED.fullmatch(cell)), None)
    if unclear is None or (place.shots and _sum(decimal) == 1):
        return decimal
    grouped = [_number(re.sub("[.,]", "", c) if _GROUPED.fullmatch(c) else c) for c in cells]
    for values in (grouped, decimal):
        if _sum(values) in place.likely_shots:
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
