"""Tables that come as plain data, in any layout of pandas, to rows of text cells."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from numbers import Real
from typing import Any

import numpy as np

from ghzsense.importing.columns import Row, has_outcome_title
from ghzsense.importing.literals import starts_data
from ghzsense.importing.outcomes import is_bit_string, is_outcome
from ghzsense.importing.reading import find_id, is_list
from ghzsense.tables import cell_text


def split_to_records(node: Mapping[Any, Any]) -> list[dict[Any, Any]] | None:
    """The rows of pandas' "split" layout, each with its index; None for anything else."""
    data, columns = node.get("data"), node.get("columns", [node.get("name") or 0])
    if not (
        isinstance(data, list) and isinstance(columns, list) and {"columns", "index"} & {*node}
    ):
        return None
    rows = data if "columns" in node else [[value] for value in data]
    index = node.get("index", [()] * len(rows))
    if not isinstance(index, list) or len(index) != len(rows):
        return None
    if not all(isinstance(row, list) and len(row) == len(columns) for row in rows):
        return None
    titles: dict[str, None] = {}
    levels = node.get("index_names") if isinstance(node.get("index_names"), list) else []
    depth = len(_levels(index[0])) if index else 0
    for i, title in enumerate([*[*(levels or []), *[None] * depth][:depth], *columns]):
        parts = _levels(title)
        text = next((p for p in parts if find_id(p)), [f"level_{i}", *filter(None, parts)][-1])
        titles[f"{text}.{i}" if text in titles else text] = None
    return [
        dict(zip(titles, [*_levels(label), *row], strict=False))
        for label, row in zip(index, rows, strict=True)
    ]


def _levels(label: Any) -> Row:
    """The parts of a label, which pandas writes as a list or as the text of a tuple."""
    if isinstance(label, str) and label.startswith("(") and "'" in label:
        return [part.strip("'\" ") for part in label.strip("()").split(",")]
    is_several = isinstance(label, list | tuple) and not (label and _are_bits(label))
    return [_text(part) for part in (label if is_several else [label])]


def _are_bits(values: Iterable[Any]) -> bool:
    return all(isinstance(bit, Real | np.bool_) and bit in (0, 1) for bit in values)


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, int) and value.bit_length() > 10_000:
        return "a huge number"
    if isinstance(value, list | tuple) and _are_bits(value):
        return str([int(bit) for bit in value])
    return "{}" if isinstance(value, dict | list | tuple) else cell_text(value)


def _is_flat(values: Iterable[Any], width: int) -> bool:
    """Whether these are single values or outcomes, as a table's cells are."""
    cells = (_text(v[: width + 1]) if is_list(v) else v for v in islice(values, 200))
    return all(
        is_bit_string(cell, width) or not (isinstance(cell, dict) or starts_data(cell))
        for cell in cells
    )


def _is_counts(node: Mapping[Any, Any]) -> bool:
    """Whether this is plainly one circuit's counts, which need no table."""
    first = next(iter(node), None)
    if not (isinstance(first, int | tuple) or is_outcome(first) or str(first).isdigit()):
        return False
    numbers = all(isinstance(n, Real) and n == n for n in node.values())
    return numbers and (len(node) == 1 or not {*node.values()} <= {0, 1})


def as_rows(node: dict[Any, Any] | list[Any], width: int) -> Iterator[Row]:
    """The titles and rows of the table that the data may be. Nothing if they cannot be one."""
    rows = _from_list(node, width) if isinstance(node, list) else _from_object(node, width)
    return ([_text(value) for value in row] for row in rows)


def _from_list(items: list[Any], width: int) -> Iterable[Sequence[Any]]:
    first = items[0]
    if all(isinstance(item, dict) for item in items):
        if all(map(_is_counts, items)) or (
            any(item.keys() != first.keys() for item in items) and not has_outcome_title(first)
        ):
            return []
        if has_outcome_title(first) or _is_flat(first.values(), width):
            return chain([list(first)], ([item.get(key) for key in first] for item in items))
    elif all(isinstance(item, list | tuple) for item in items) and _is_flat(first, width):
        is_shots = all(map(is_outcome, first)) and [*map(len, first)] != [1] * width
        if not is_shots and not all(is_list(cell) for cell in first):
            return items
    return []


def _from_object(node: dict[Any, Any], width: int) -> Iterable[Sequence[Any]]:
    first_key, first = next(iter(node.items()), (None, None))
    if isinstance(first, Real) and len(levels := _levels(first_key)) == 2 and find_id(levels[0]):
        rows = ([*_levels(key), value] for key, value in node.items())
        return chain([["circuit", "outcome", "count"]], rows)
    if isinstance(first, dict):
        return _from_nested(node, first, width)
    lists = {key: value for key, value in node.items() if is_list(value)}
    if any(map(find_id, lists)) and not has_outcome_title(lists):
        return []  # shots by id
    size = max(map(len, lists.values()), default=0)
    columns = {key: value for key, value in lists.items() if len(value) == size}
    if len(columns) < 2 or not size or not _is_flat((c[0] for c in columns.values()), width):
        return []
    return chain([list(columns)], zip(*columns.values(), strict=True))


def _from_nested(
    node: dict[Any, Any], first: dict[Any, Any], width: int
) -> Iterable[Sequence[Any]]:
    """An object of columns, or of rows, that all have the same keys."""
    if not first or not all(
        isinstance(v, dict) and v.keys() == first.keys() for v in node.values()
    ):
        return []
    if not all(_is_flat(part.values(), width) for part in islice(node.values(), 20)):
        return []
    first_key = next(iter(node))
    stacked = len(levels := _levels(first_key)) > 1 and find_id(levels[0]) is not None
    titled = has_outcome_title(node) or all(is_bit_string(key, width) for key in node)
    if not (titled or stacked) and all(map(_is_counts, node.values())):
        return []

    def has_words(keys: Iterable[Any]) -> bool:
        return any(re.fullmatch("[A-Za-z_ ]+[0-9]*", str(k)) and not find_id(k) for k in keys)

    ids = sum(find_id(value) is not None for value in first.values())
    bits = len(first) == width < len(node) and all(_are_bits(v.values()) for v in node.values())
    if not has_words(node) and (stacked or has_words(first) or ids == 1 < len(first) or bits):
        titles = list(first)
        rows = ([*_levels(label), *(row[key] for key in titles)] for label, row in node.items())
        label = first_key
    else:
        titles, label = list(node), next(iter(first))
        rows = ([*_levels(label), *(column[label] for column in node.values())] for label in first)
    return chain([[*[""] * len(_levels(label)), *(_levels(title)[-1] for title in titles)]], rows)
