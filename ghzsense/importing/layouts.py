"""Which cells of a table hold the circuits, the outcomes and their counts."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import NamedTuple

from ghzsense.importing.literals import starts_data
from ghzsense.importing.outcomes import is_bit_string, is_outcome
from ghzsense.importing.reading import Place, find_id
from ghzsense.importing.stated import bit_order

# For each column, its usual titles from the surest down.
_CIRCUIT = "circuit circuitid circuitname id name register key file label circuits"
_OUTCOME = (
    "bitstring bitstrings outcome outcomes measurementoutcome bits state states measurement result "
    "memory"
)
_NUMBER = "count counts frequency occurrences probability probabilities prob probs n shots"
_SHOT = "shot shotindex shotnumber repetition rep"
_UNSURE = ("n", "shots")  # such a column may as well number the shots, or give their total
_UNTITLED = ("", "index", "unnamed", "level")  # as pandas calls its own columns
_HEAD_LINES = 100
_BIT = re.compile(r"[01]([.,]0*)?(e\+00)?|true|false", re.IGNORECASE)
_BIT_TITLE = re.compile(r"(q|qb|qubit|b|bit|c|m|meas|ro|g[0-9a-f]{8}_\d+\W|)[ _\[(]*(\d{1,6})\W?")
_BLANK = ("", "nan", "na", "<na>", "null", "none", "-")

Row = list[str]
Lines = Iterable[tuple[int, Row]]


@dataclass
class Group:
    """One circuit's cells."""

    label: str
    keys: list[str] = field(default_factory=list)  # none, if `values` are a bare list
    values: list[str] = field(default_factory=list)  # none, if each key is one shot
    shots: list[str] = field(default_factory=list)  # the number of each shot


class Columns(NamedTuple):
    """The columns of a table with a row for each outcome or shot."""

    circuit: int | None
    outcome: tuple[int, ...]  # one, or one for each bit
    number: int | None
    sure: bool = True  # whether the title leaves no doubt about the counts
    shot: int | None = None


def find_groups(rows: Iterable[Row], place: Place, *, guess: bool) -> tuple[list[Group], bool]:
    """The table's circuits, and whether their values are surely counts. None in another table.

    With `guess`, columns without known titles are told by their content.
    """
    lines = ((line, cells) for line, cells in enumerate(rows, 1) if any(cells))
    head, label, above = list(islice(lines, _HEAD_LINES)), "", list[str]()
    for at, (_, cells) in enumerate(head):
        sample = [row for _, row in head[at + 1 :] if not _is_remark(row)]
        body = chain(head[at + 1 :], lines)
        if sample and not any(map(_is_nested, cells)):
            titles = _aligned(cells, sample[0])
            sample = [_padded(row, len(titles)) for row in sample]
            if columns := _by_bit_titles(titles, sample, place):
                return _long(body, columns, titles, label, place), columns.sure
            if groups := _turned(titles, sample, body, place) or _wide(titles, sample, body, place):
                return groups, True
            if columns := _by_title(titles, sample[0]):
                return _long(body, columns, titles, label, place), columns.sure
        is_titles = _is_range(cells, 3 if cells[0] else 1) or not any(map(_is_numeric, cells))
        if is_titles or _is_remark(cells):
            label, above = find_id(" ".join(cells)) or label, cells
        elif guess and (columns := _by_content([cells, *sample], above, place.named(label))):
            return _long(chain([head[at]], body), columns, None, label, place), columns.sure
        elif any(map(find_id, cells)) or is_outcome(cells[0]):
            guess = False  # a first row that is damaged must not pass for a title
    return [], True


def has_outcome_title(titles: Iterable[object]) -> bool:
    """Whether one of the titles is that of a column of outcomes."""
    return _find([_word(str(title)) for title in titles], _OUTCOME) is not None


def _word(title: str) -> str:
    return re.sub("[^a-z]", "", title[:60].lower())


def _find(words: list[str], titles: str) -> int | None:
    return next((words.index(title) for title in titles.split() if title in words), None)


def _id_column(cells: Row) -> int | None:
    return next((i for i, cell in enumerate(cells) if find_id(cell)), None)


def _is_numeric(cell: str) -> bool:
    return bool(re.fullmatch(r"[0-9][0-9.,'eE+\s%-]*", cell) or _BIT.fullmatch(cell)) or (
        is_outcome(cell)
    )


def _is_nested(cell: str) -> bool:
    return starts_data(cell) and not re.fullmatch(r"\[[01](,? ?[01])*\]", cell)


def _is_range(cells: Sequence[str], fewest: int) -> bool:
    """Whether the cells count up from 0, as pandas' own titles and indices do."""
    cells = [cell for cell in cells if cell]
    return len(cells) >= fewest and cells == [str(i) for i in range(len(cells))]


def _padded(cells: Row, size: int) -> Row:
    return cells + [""] * (size - len(cells))


def _is_remark(cells: Row) -> bool:
    """A comment, a rule, a total or a line of prose."""
    filled = [cell for cell in cells if cell]
    if re.match(r"#|(grand )?(total|sum)\b|all$|:?-{3}", filled[0], re.IGNORECASE):
        return True
    lone = filled[0] if len(filled) == 1 else "0"
    return not (_is_numeric(lone) or re.fullmatch("g[0-9a-f_]*", lone, re.IGNORECASE))


def _aligned(titles: Row, below: Row) -> Row:
    """Without NumPy's comment sign, and with the title that a printed index lacks."""
    titles = titles[1:] if titles[0] == "#" else [titles[0].lstrip("# "), *titles[1:]]
    lacks_one = len(below) == len(titles) + 1 > 2 and below[-1]
    if lacks_one and (not has_outcome_title(titles) or find_id(below[1])):
        return ["", *titles]
    return titles


def _by_title(titles: Row, below: Row) -> Columns | None:
    words = [_word(title) for title in titles]
    outcome, number, shot = (_find(words, known) for known in (_OUTCOME, _NUMBER, _SHOT))
    circuit = _find(words, _CIRCUIT)
    if circuit is None or not find_id(below[circuit]):  # ids count, under whatever title
        circuit = found if (found := _id_column(below)) is not None else circuit
    if outcome is None or _is_nested(below[outcome]) or not re.search("[0-9]", below[outcome]):
        return None
    if number is not None:
        return Columns(circuit, (outcome,), number, words[number] not in _UNSURE)
    # Each row is one shot only if no column is left that might hold the counts.
    others = [
        i
        for i, word in enumerate(words)
        if i not in (circuit, outcome, shot) and (word not in _UNTITLED or titles[i].isdigit())
    ]
    if others:
        column = others[0] if len(others) == 1 else None
        return None if circuit is None else Columns(circuit, (outcome,), column, False, shot)
    if len(titles) == 1 and not words[0].startswith("bit"):
        return None  # a title line such as "Result"
    return Columns(circuit, (outcome,), None, shot=shot)


def _by_bit_titles(titles: Row, sample: list[Row], place: Place) -> Columns | None:
    """A column for each bit, such as q0, q1 and q2. Their numbers give the order."""
    matches = {i: m for i, title in enumerate(titles) if (m := _BIT_TITLE.fullmatch(title.lower()))}
    if len(matches) != place.width or all(_BIT.fullmatch(title) for title in titles):
        return None
    kinds, numbers = {m[1] for m in matches.values()}, [int(m[2]) for m in matches.values()]
    if len(kinds) > 1 or not _are_bits(sample, list(matches)) or len({*numbers}) < len(numbers):
        return None
    if kinds == {""} and any(m[2] != str(int(m[2])) for m in matches.values()):
        return None  # bit strings
    order = bit_order(numbers, place, qubits=kinds.pop().startswith("q"))
    words = [_word(title) for title in titles]
    circuit, number = _id_column(sample[0]), _find(words, _NUMBER)
    circuit = _find(words, _CIRCUIT) if circuit is None else circuit
    sure = number is None or words[number] not in _UNSURE
    return Columns(circuit, tuple([*matches][i] for i in order), number, sure, _find(words, _SHOT))


def _are_bits(sample: list[Row], columns: list[int]) -> bool:
    return all(_BIT.fullmatch(row[i]) for row in sample[:20] for i in columns)


def _by_content(sample: list[Row], above: Row, place: Place) -> Columns | None:
    """The columns of a table whose titles, if it has any, tell us nothing."""
    first, width = sample[0], place.width
    sample = [row for row in sample if len(row) == len(first) and all(map(_is_numeric, row[-1:]))]
    sample, circuit = sample or [first], _id_column(first)
    rest = [i for i, cell in enumerate(first) if cell and i != circuit]
    if not all(_is_numeric(first[i]) for i in rest):
        return None
    if len(rest) > 1 and (rest[0] < (circuit or 0) or len(rest) in (3, width + 1)):
        rest = rest[_is_range([row[rest[0]] for row in sample], 1) :]  # an index
    elif len(rest) == 2 and _is_range([row[rest[0]] for row in sample], 8):
        rest = rest[all(is_bit_string(row[rest[1]], width) for row in sample) :]
    if len(rest) in (width, width + 1) and _are_bits(sample, rest[:width]):
        return Columns(circuit, tuple(rest[:width]), [*rest, None][width], len(rest) == width)
    if len(rest) not in (1, 2):
        return None
    plain = [i for i in rest if all(is_bit_string(row[i], width) for row in sample[:20])]
    titled = len(above) == len(first) > 1 and _word(above[rest[0]]) not in _UNTITLED
    named = circuit is not None or place.circuit or place.in_file_name
    if not (plain or is_bit_string(first[rest[0]], width) or (named and not titled)):
        return None
    outcome = (plain or rest)[0]
    number = next((i for i in rest if i != outcome), None)
    return Columns(circuit, (outcome,), number, sure=number is None)


def _long(
    body: Lines, columns: Columns, titles: Row | None, label: str, place: Place
) -> list[Group]:
    """A row for each outcome or shot. A circuit's id may stand once, above or beside its rows."""
    groups: dict[str, Group] = {}
    needed = [*columns.outcome, *([] if columns.number is None else [columns.number])]
    last, size = max(*needed, columns.circuit or 0), len(titles) if titles else None
    merged = True  # whether every id so far stood once, as in merged cells
    for line, cells in body:
        size = size or len(cells)
        lacking = len(cells) <= last or ("" in cells and not all(cells[i] for i in needed))
        if lacking or not cells[needed[0]][0].isdigit() or cells[0][:1] in ("#", "T", "t"):
            heading = columns.circuit is None and not any(map(_is_numeric, cells))
            if heading and (circuit := find_id(" ".join(cells))):
                label = circuit
                continue
            if (titles and cells == titles[-len(cells) :]) or _is_remark(cells):
                continue
        own = "" if lacking or columns.circuit is None else cells[columns.circuit]
        merged &= own not in groups or not own
        if lacking or (columns.circuit is not None and not own and not (merged and groups)):
            raise place.named(" ".join(cells)).error(
                f"line {line} lacks its circuit, bit string or count. Fill it in, or save the "
                "file again if it was cut short."
            )
        if len(cells) > size and any(cells[size:]):
            raise place.named(" ".join(cells)).error(
                f"line {line} has more cells than the first row. Write numbers without commas."
            )
        if (label := own or label) not in groups:
            groups[label] = Group(label)
        group = groups[label]
        group.keys.append(cells[needed[0]] if len(columns.outcome) == 1 else _bits(cells, columns))
        if columns.number is not None:
            group.values.append(cells[columns.number])
        if columns.shot is not None:
            group.shots += cells[columns.shot : columns.shot + 1]
    return list(groups.values())


def _bits(cells: Row, columns: Columns) -> str:
    bits = [cells[i] for i in columns.outcome]
    if len(text := ",".join(bits)) == 2 * len(bits) - 1:
        return text
    return ",".join(str(int(b[0] in "1tT")) if _BIT.fullmatch(b) else "?" for b in bits)


def _outcome_title(title: str, width: int) -> str | None:
    """The outcome in a title such as 011, count_011 or 3."""
    prefixed = re.fullmatch(rf"[A-Za-z]+[ _(]?([01]{{{width}}})\)?", title)
    return title if _is_numeric(title) or title[:1].isdigit() else prefixed and prefixed[1]


def _group(label: str, keys: Iterable[str | None], cells: Iterable[str]) -> Group:
    pairs = [(k, c) for k, c in zip(keys, cells, strict=True) if k and c.lower() not in _BLANK]
    return Group(label, [key for key, _ in pairs], [cell for _, cell in pairs])


def _whole_rows(body: Lines, titles: Row, place: Place) -> Iterator[Row]:
    for line, cells in body:
        if any(cells[len(titles) :]):
            raise place.named(" ".join(cells)).error(
                f"line {line} has more cells than the first row. Write numbers without commas."
            )
        if cells != titles and not _is_remark(cells):
            yield _padded(cells, len(titles))[: len(titles)]


def _wide(titles: Row, sample: list[Row], body: Lines, place: Place) -> list[Group]:
    """A row for each circuit, and a column for each outcome or shot."""
    keys, below = [_outcome_title(title, place.width) for title in titles], sample[0]
    outcomes = [key for key in keys if key]
    if not outcomes or any(map(find_id, titles)):
        return []
    plain = all(is_bit_string(key, place.width) for key in outcomes)
    if (circuit := _id_column(below[: len(titles)])) is not None:
        untitled = any(
            c and not title for title, c in [*zip(titles, below, strict=False)][circuit + 1 :]
        )
        fits = not keys[circuit] and not untitled and (plain or len(outcomes) > 1)
    else:
        is_data = any(map(find_id, below)) or len({*outcomes}) < len(outcomes)
        is_data |= all(is_bit_string(cell, place.width) for cell in below[1:])
        every = len(outcomes) == 2**place.width and _is_range(outcomes, 1)
        fits = not is_data and (every or (plain and len(outcomes) > 1 and len(titles) > 2))
        circuit = None if keys[0] else 0
    if not fits:
        return []
    rows = enumerate(_whole_rows(body, titles, place))
    return [_group(str(i) if circuit is None else row[circuit], keys, row) for i, row in rows]


def _turned(titles: Row, sample: list[Row], body: Lines, place: Place) -> list[Group]:
    """A column for each circuit, and a row for each outcome or shot."""
    columns = [i for i, title in enumerate(titles) if find_id(title)]
    if columns:
        named = has_outcome_title(titles) or not titles[0] or len(columns) > 1
        if not named or any(map(_is_numeric, titles)):
            return []
    elif len(titles) > 3 and not titles[0].isdigit() and _is_range(titles[1:], 3):
        plain = all(is_bit_string(row[0], place.width) for row in sample)
        columns = list(range(1, len(titles))) * plain
    if not columns or any(find_id(cell) or _is_nested(cell) for cell in sample[0]):
        return []
    rows = list(_whole_rows(body, titles, place))
    if again := next((cell for row in rows for cell in row if find_id(cell)), None):
        raise place.named(again).error("starts a second table. Save each in a file of its own.")
    key = _find([_word(title) for title in titles], _OUTCOME)
    if key is None and columns[0] == 0:
        return [Group(titles[i], [], [row[i] for row in rows if row[i]]) for i in columns]
    keys = [
        _outcome_title(row[columns[0] - 1 if key is None else key], place.width) for row in rows
    ]
    return [_group(titles[i], keys, (row[i] for row in rows)) for i in columns]
