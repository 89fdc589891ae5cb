"""A table of any layout, whether long, wide or turned, to each circuit's cells."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice

from ghzsense.importing.columns import (
    BIT,
    Columns,
    Lines,
    Row,
    by_bit_titles,
    by_content,
    by_title,
    has_outcome_title,
    id_column,
    is_nested,
    is_numeric,
    is_range,
    outcome_column,
)
from ghzsense.importing.outcomes import is_bit_string, is_outcome
from ghzsense.importing.reading import Place, find_id
from ghzsense.importing.views import DERIVED_WORD

_HEAD_LINES = 100
_DERIVED = re.compile(rf"({DERIVED_WORD})[a-z]*( counts?)?", re.IGNORECASE)
_BLANK = ("", "nan", "na", "<na>", "null", "none", "-")


@dataclass
class Group:
    """One circuit's cells."""

    label: str
    keys: list[str] = field(default_factory=list)  # none, if `values` are a bare list
    values: list[str] = field(default_factory=list)  # none, if each key is one shot
    shots: list[str] = field(default_factory=list)  # the number of each shot
    unused: dict[str, str] = field(default_factory=dict)  # by their titles, which are no outcomes
    beside: list[tuple[str, str]] = field(default_factory=list)  # other titles, and their values
    returns: int = 0  # how often its rows go on after another circuit's


def find_groups(rows: Iterable[Row], place: Place, *, guess: bool) -> tuple[list[Group], bool]:
    """The table's circuits, and whether their values are surely counts. None in another table.

    With `guess`, columns without known titles are told by their content.
    """
    lines = ((line, cells) for line, cells in enumerate(rows, 1) if any(cells))
    head, label, above = list(islice(lines, _HEAD_LINES)), "", list[str]()
    filled = [at for at, (_, cells) in enumerate(head) if not _is_remark(cells)]
    remarks: list[tuple[str, str]] = []
    for at, (_, cells) in enumerate(head):
        sample, body = [head[i][1] for i in filled if i > at], chain(head[at + 1 :], lines)
        groups, sure = _titled(cells, sample, body, label, place, guess=guess)
        is_titles = is_range(cells, 3 if cells[0] else 1) or not any(map(is_numeric, cells))
        if guess and not groups and not is_titles and at in filled:
            body = chain([head[at]], body)
            if columns := by_content([cells, *sample], above, place.named(label)):
                groups, sure = _long(body, columns, None, label, place), columns.sure
            else:
                groups = _bare_rows(cells, body, place)
            # A first row that is damaged must not pass for a title.
            guess = not (any(map(find_id, cells)) or is_outcome(cells[0]))
        if groups:
            return [replace(group, beside=remarks + group.beside) for group in groups], sure
        if is_titles or at not in filled:
            label, above = find_id(" ".join(cells)) or label, cells
        remarks += re.findall(r"^\W*([A-Za-z_ ]+?) *[:=] *(.*)", " ".join(cells)[:20_000].strip())
    return [], True


def _titled(
    cells: Row, sample: list[Row], body: Lines, label: str, place: Place, *, guess: bool
) -> tuple[list[Group], bool]:
    """The circuits below a row, if it holds their titles."""
    if not sample or any(map(is_nested, cells)):
        return [], True
    titles = _aligned(cells, sample[0])
    sample = [_padded(row, len(titles)) for row in sample]
    if not (columns := by_bit_titles(titles, sample, place)):
        if groups := _turned(titles, sample, body, place) or _wide(titles, sample, body, place):
            return groups, True
        columns = by_title(titles, sample[0])
        plain = columns and is_bit_string(sample[0][columns.outcome[0]], place.width)
        if not (columns and (plain or guess or place.source.eager)):
            return [], True
    return _long(body, columns, titles, label, place), columns.sure


def _padded(cells: Row, size: int) -> Row:
    return cells + [""] * (size - len(cells))


def _is_remark(cells: Row) -> bool:
    """A comment, a rule, a total or a line of prose."""
    filled = [cell for cell in cells if cell]
    if re.match(r"#|(grand )?(total|sum)\b|all$|:?-{3}", filled[0], re.IGNORECASE):
        return True
    lone = filled[0] if len(filled) == 1 else "0"
    return not (is_numeric(lone) or re.fullmatch("g[0-9a-f_]*", lone, re.IGNORECASE))


def _aligned(titles: Row, below: Row) -> Row:
    """Without NumPy's comment sign, and with the title that a printed index lacks."""
    titles = titles[1:] if titles[0] == "#" else [titles[0].lstrip("# "), *titles[1:]]
    lacks_one = len(below) == len(titles) + 1 > 2 and below[-1]
    if lacks_one and (not has_outcome_title(titles) or find_id(below[1])):
        return ["", *titles]
    return titles


def _long(
    body: Lines, columns: Columns, titles: Row | None, label: str, place: Place
) -> list[Group]:
    """A row for each outcome or shot. A circuit's id may stand once, above or beside its rows."""
    groups: dict[str, Group] = {}
    needed = [*columns.outcome, *([] if columns.number is None else [columns.number])]
    last, size = max(*needed, columns.circuit or 0), len(titles) if titles else None
    others = [i for i, t in enumerate(titles or ()) if t and i not in (*needed, columns.circuit)]
    kinds: set[bool] = set()
    group: Group | None = None
    merged = True  # whether every id so far stood once, as in merged cells
    for line, cells in body:
        size = size or len(cells)
        lacking = len(cells) <= last or ("" in cells and not all(cells[i] for i in needed))
        if lacking or not cells[needed[0]][0].isdigit() or cells[0][:1] in ("#", "T", "t"):
            heading = columns.circuit is None and not any(map(is_numeric, cells))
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
            beside = [(titles[i], cells[i]) for i in others if titles and i < len(cells)]
            groups[label] = Group(label, beside=beside)
        kinds.add(bool(others) and any(map(_DERIVED.fullmatch, cells)))
        if len(kinds) > 1:
            raise place.named(label).error(
                f"mixes raw rows with mitigated or ideal ones, from line {line}. Keep the raw ones."
            )
        groups[label].returns += groups[label] is not group and bool(groups[label].keys)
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
    return ",".join(str(int(b[0] in "1tT")) if BIT.fullmatch(b) else "?" for b in bits)


def _outcome_title(title: str, width: int) -> str | None:
    """The outcome in a title such as 011, count_011 or 3."""
    prefixed = re.fullmatch(rf"[A-Za-z]+[ _(]?([01]{{{width}}})\)?", title)
    return title if is_numeric(title) or title[:1].isdigit() else prefixed and prefixed[1]


def _group(label: str, titles: Row, keys: Sequence[str | None], cells: Row) -> Group:
    group = Group(label)
    for title, key, cell in zip(titles, keys, cells, strict=True):
        if cell.lower() in _BLANK:
            continue
        if key:
            group.keys.append(key)
            group.values.append(cell)
        elif cell != label:
            group.unused[title] = cell
            group.beside.append((title, cell))
    return group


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
    if (circuit := id_column(below[: len(titles)])) is not None:
        untitled = any(
            c and not title for title, c in [*zip(titles, below, strict=False)][circuit + 1 :]
        )
        fits = not is_numeric(titles[circuit]) and (plain or (len(outcomes) > 1 and not untitled))
        keys[circuit] = None
    else:
        is_data = any(map(find_id, below)) or len({*outcomes}) < len(outcomes)
        is_data |= all(is_bit_string(cell, place.width) for cell in below[1:])
        every = len(outcomes) == 2**place.width and is_range(outcomes, 1)
        indexed = (titles[0], below[0], len(sample)) == ("", "0", 1)  # a one-row DataFrame
        fits = not is_data and (
            every or (plain and (len(outcomes) > 1 < len(titles) - 1 or indexed))
        )
        circuit = None if keys[0] else 0
    if not fits:
        return []
    rows = enumerate(_whole_rows(body, titles, place))
    return [
        _group(str(i) if circuit is None else row[circuit], titles, keys, row) for i, row in rows
    ]


def _bare_rows(first: Row, body: Lines, place: Place) -> list[Group]:
    """A row for each circuit without titles: its id perhaps, then its shots or all 2ⁿ counts."""
    start = int(find_id(first[0]) is not None)
    if len(first) - start not in (2**place.width, *place.likely_shots):
        return []
    if not all(map(is_numeric, first[start:])):
        return []
    rows = enumerate(_whole_rows(body, [""] * len(first), place))
    return [Group(row[0] if start else str(i), [], row[start:]) for i, row in rows]


def _turned(titles: Row, sample: list[Row], body: Lines, place: Place) -> list[Group]:
    """A column for each circuit, and a row for each outcome or shot."""
    columns = [i for i, title in enumerate(titles) if find_id(title)]
    if columns:
        named = has_outcome_title(titles) or not titles[0] or len(columns) > 1
        if not named or any(map(is_numeric, titles)):
            return []
    elif len(titles) > 3 and not titles[0].isdigit() and is_range(titles[1:], 3):
        plain = all(is_bit_string(row[0], place.width) for row in sample)
        columns = list(range(1, len(titles))) * plain
    if not columns or any(find_id(cell) or is_nested(cell) for cell in sample[0]):
        return []
    rows = list(_whole_rows(body, titles, place))
    if again := next((cell for row in rows for cell in row if find_id(cell)), None):
        raise place.named(again).error("starts a second table. Save each in a file of its own.")
    key = outcome_column(titles)
    if key is None and columns[0] == 0:
        return [Group(titles[i], [], [row[i] for row in rows if row[i]]) for i in columns]
    labels = [row[columns[0] - 1 if key is None else key] for row in rows]
    keys = [_outcome_title(label, place.width) for label in labels]
    return [_group(titles[i], labels, keys, [row[i] for row in rows]) for i in columns]
