"""Which columns of a table hold the circuit, the outcome and its count."""

import re
from collections.abc import Iterable, Sequence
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
_NUMBER = (
    "rawcount rawcounts count counts frequency occurrences probability probabilities prob probs n "
    "shots"
)
_SHOT = "shot shotindex shotnumber repetition rep"
_UNSURE = ("n", "shots")  # such a column may as well number the shots, or give their total
_UNTITLED = ("", "index", "unnamed", "level")  # as pandas calls its own columns
BIT = re.compile(r"[01]([.,]0*)?(e\+00)?|true|false", re.IGNORECASE)
_BIT_TITLE = re.compile(r"(g[0-9a-f]{8}_\d+\W|[a-z_ ]*?)[ _\[(]*(\d{1,6})\W?([a-z_ ]*)")
_BIT_WORD = re.compile(r"q|qb|qubit|b|bit|c|m|meas|ro|g[0-9a-f]{8}_\d+\W|")

Row = list[str]
Lines = Iterable[tuple[int, Row]]


class Columns(NamedTuple):
    """The columns of a table with a row for each outcome or shot."""

    circuit: int | None
    outcome: tuple[int, ...]  # one, or one for each bit
    number: int | None
    sure: bool = True  # whether the title leaves no doubt about the counts
    shot: int | None = None


def outcome_column(titles: Iterable[object]) -> int | None:
    """The column whose title is that of outcomes."""
    return _find([_word(str(title)) for title in titles], _OUTCOME)


def has_outcome_title(titles: Iterable[object]) -> bool:
    """Whether one of the titles is that of a column of outcomes."""
    return outcome_column(titles) is not None


def are_titles(cells: Row) -> bool:
    """Whether the cells of a line, split at some separator, are the titles of a table."""
    known = _find([_word(cell) for cell in cells], f"{_OUTCOME} counts") is not None
    return known and not any(re.search("[,;\t|]", cell) for cell in cells)


def _word(title: str) -> str:
    return re.sub("[^a-z]", "", title[:60].lower())


def _find(words: list[str], titles: str) -> int | None:
    return next((words.index(title) for title in titles.split() if title in words), None)


def id_column(cells: Row) -> int | None:
    """The first cell with a circuit id."""
    return next((i for i, cell in enumerate(cells) if find_id(cell)), None)


def is_numeric(cell: str) -> bool:
    """Whether the cell is a number or an outcome."""
    return bool(re.fullmatch(r"[0-9][0-9.,'eE+\s%-]*", cell) or BIT.fullmatch(cell)) or (
        is_outcome(cell)
    )


def is_nested(cell: str) -> bool:
    """Whether the cell holds a dict, or a list of more than one shot's bits."""
    return starts_data(cell) and not re.fullmatch(r"\[[01](,? ?[01])*\]", cell)


def is_range(cells: Sequence[str], fewest: int) -> bool:
    """Whether the cells count up from 0, as pandas' own titles and indices do."""
    cells = [cell for cell in cells if cell]
    return len(cells) >= fewest and cells == [str(i) for i in range(len(cells))]


def by_title(titles: Row, below: Row) -> Columns | None:
    """The columns with known titles. `below` is the first row of values."""
    words = [_word(title) for title in titles]
    outcome, number, shot = (_find(words, known) for known in (_OUTCOME, _NUMBER, _SHOT))
    circuit = _find(words, _CIRCUIT)
    if circuit is None or not find_id(below[circuit]):  # ids count, under whatever title
        circuit = found if (found := id_column(below)) is not None else circuit
    if outcome is None or is_nested(below[outcome]) or not re.search("[0-9]", below[outcome]):
        return None
    if number is not None and starts_data(below[number]):
        return None  # the outcome only sums up the counts in that cell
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


def by_bit_titles(titles: Row, sample: list[Row], place: Place) -> Columns | None:
    """A column for each bit, such as q0, q1 and q2. Their numbers give the order."""
    matches = {i: m for i, title in enumerate(titles) if (m := _BIT_TITLE.fullmatch(title.lower()))}
    kind = max(kinds := [m[1] + m[3] for m in matches.values()], key=kinds.count, default="")
    matches = {i: m for i, m in matches.items() if m[1] + m[3] == kind}
    if len(matches) != place.width or all(BIT.fullmatch(title) for title in titles):
        return None
    numbers, qubits = [int(m[2]) for m in matches.values()], "q" in kind
    if not _are_bits(sample, list(matches)) or len({*numbers}) < len(numbers):
        return None
    if not kind and any(m[2] != str(int(m[2])) for m in matches.values()):
        return None  # bit strings
    if sorted(numbers) not in (sorted(place.source.plan.qubits), [*range(place.width)]):
        if kind and not qubits and sorted(numbers) == [*range(1, place.width + 1)]:
            numbers, qubits = [number - 1 for number in numbers], False
        elif not _BIT_WORD.fullmatch(kind):
            return None
    order = bit_order(numbers, place, qubits=qubits)
    words = [_word(title) for title in titles]
    circuit, number = id_column(sample[0]), _find(words, _NUMBER)
    circuit = _find(words, _CIRCUIT) if circuit is None else circuit
    sure = number is None or words[number] not in _UNSURE
    if number is None and kind and titles[-1] in ("0", "size"):  # as pandas' groupby leaves them
        number, sure = len(titles) - 1, False
    return Columns(circuit, tuple([*matches][i] for i in order), number, sure, _find(words, _SHOT))


def _are_bits(sample: list[Row], columns: list[int]) -> bool:
    return all(BIT.fullmatch(row[i]) for row in sample[:20] for i in columns)


def by_content(sample: list[Row], above: Row, place: Place) -> Columns | None:
    """The columns of a table whose titles, if it has any, tell us nothing."""
    first, width = sample[0], place.width
    sample = [row for row in sample if len(row) == len(first) and all(map(is_numeric, row[-1:]))]
    sample, circuit = sample or [first], id_column(first)
    rest = [i for i, cell in enumerate(first) if cell and i != circuit]
    if not all(is_numeric(first[i]) for i in rest):
        return None
    if len(rest) > 1 and (rest[0] < (circuit or 0) or len(rest) in (3, width + 1)):
        rest = rest[is_range([row[rest[0]] for row in sample], 1) :]  # an index
    elif len(rest) == 2 and is_range([row[rest[0]] for row in sample], 8):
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
