"""JSON, and data as Python prints them, to plain data. Nothing is ever evaluated."""

import ast
import re
import warnings
from operator import itemgetter
from typing import Any

import ijson
import numpy as np

from ghzsense import files
from ghzsense.errors import InputError
from ghzsense.importing.reading import find_id
from ghzsense.wording import quoted

MAX_PRINTED_BYTES = 8 << 20  # Python's parser takes over a hundred times the text's size
_FEWEST_ROWS = 32  # shorter arrays stay lists, as the vendors' small fields are expected to be
_WRAPPERS = re.compile(
    r"Counter|Counts|dict|\w+[dD]ict|array|u?int\d*|float\d*|str_|bool_?|Quasi\w+"
)
_CONSTANTS = {"nan": float("nan"), "NaN": float("nan"), "null": None, "true": True, "false": False}
_STARTS_DATA = re.compile(r"\s*(\w+\((<class '\w+'>, )?)?[\[{]")

_CHUNK_BYTES = 2048
_BLOCK_BYTES = 1 << 18


class _Stream:
    """The parser's events, and the file that it reads them from.

    The parser takes 0.2 µs for each bit. So while it rests between two rows of bits, further rows
    that are spelt in just the same way are taken from the file at once. They would not have
    changed its state.
    """

    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0
        self.rows: tuple[bytearray, int] | None = (
            None  # the bits so far and their width, if at rest
        )
        self.events = ijson.basic_parse(self, multiple_values=True, use_float=True)

    def read(self, size: int) -> bytes:
        """The next piece for the parser, which ends with an array if one ends soon."""
        if self.rows and self.data[self.at - 1 : self.at] == b"]":
            self._take_rows(*self.rows)
        start = self.at
        end = self.data.find(b"]", start + _CHUNK_BYTES, start + size) + 1
        self.at = end or start + size
        return self.data[start : self.at]

    def _take_rows(self, cells: bytearray, width: int) -> None:
        row = self.data[self.at : self.data.find(b"]", self.at) + 1].replace(b"1", b"0")
        if row.translate(None, b" \t\r\n") != b",[" + b"0," * (width - 1) + b"0]":
            return
        spelling = np.frombuffer(row, np.uint8)
        digits = (spelling == ord("0")).view(np.uint8)
        while count := min(_BLOCK_BYTES // len(row) + 1, (len(self.data) - self.at) // len(row)):
            block = np.frombuffer(self.data, np.uint8, count * len(row), self.at).reshape(count, -1)
            alike = int(np.append((block & ~digits == spelling).all(axis=1), False).argmin())
            cells += (block[:alike, digits.view(bool)] & 1).tobytes()
            self.at += alike * len(row)
            if alike < count:
                return


def parse_json(data: bytes, name: str) -> Any:
    """JSON in UTF-8, or a list of the values in JSON Lines.

    Rows of bits become arrays as they stream past. As Python lists, a million shots of a large
    chip would take over a gigabyte.
    """
    try:
        stream = _Stream(data)
        values = [_value(kind, value, stream) for kind, value in stream.events]
    except (ijson.JSONError, ValueError, RecursionError):
        values = []
    else:
        del stream.events  # which would hold the file's content in a cycle
    # Python's parser also knows NaN and numbers of over 64 bits, and names the line of a fault.
    values = values or files.parse_json_values(files.decode(data, name, names=False), name)
    return values[0] if len(values) == 1 else values


def _value(kind: str, value: Any, stream: _Stream) -> Any:
    if kind == "start_array":
        return _array(stream)
    if kind != "start_map":
        return value
    found = {}
    for kind, key in stream.events:
        if kind == "end_map":
            break
        if key in found:
            raise ValueError("a repeated key")
        kind, value = next(stream.events)
        found[key] = _value(kind, value, stream)
    return found


def _array(stream: _Stream) -> Any:
    items: list[Any] = []
    for kind, value in stream.events:
        if kind == "end_array":
            break
        if kind == "start_map":
            value = _value(kind, value, stream)
        elif kind == "start_array":
            value = _array(stream)
            if len(items) == _FEWEST_ROWS and all(_is_row(r, value) for r in [*items, value]):
                return _rows([*items, value], stream)
        items.append(value)
    return items


def _is_row(row: Any, other: Any) -> bool:
    return (
        type(row) is list is type(other)
        and len(row) == len(other) > 0
        and all(type(bit) is int and 0 <= bit <= 1 for bit in row)
    )


def _rows(first: list[list[int]], stream: _Stream) -> Any:
    """The rest of an array of rows. Any surprise sends the file to Python's parser."""
    cells, width = bytearray(bit for row in first for bit in row), len(first[0])
    next_value = map(itemgetter(1), stream.events).__next__
    while True:
        stream.rows = cells, width
        kind, stream.rows = next(stream.events)[0], None
        if kind != "start_array":
            break
        size = len(cells)
        try:
            cells.extend(iter(next_value, None))  # the event that ends a row has no value
        except TypeError:
            raise ValueError("no bit") from None
        if len(cells) - size != width:
            raise ValueError("another length")
    if kind != "end_array":
        raise ValueError("no row")
    return np.frombuffer(cells, np.uint8).reshape(-1, width)


def starts_data(text: object) -> bool:
    """Whether the text starts as a printed dict or list does."""
    return isinstance(text, str) and bool(_STARTS_DATA.match(text))


def parse_printed(text: str, name: str) -> Any:
    """The dicts and lists in printed output, each under the circuit id beside it; or None."""
    found: list[Any] = []
    depth, start, done = 0, 0, 0
    for bracket in re.finditer(r"[\[\]{}]", text):
        start = start if depth else bracket.start()
        depth += 1 if bracket[0] in "[{" else -1
        if depth > 0:
            continue
        if depth < 0 or (value := _literal(text[start : bracket.end()], name)) is None:
            return None
        before, after = text[done:start], text[bracket.end() : bracket.end() + 200].split("\n")[0]
        if found and "\n" in before:
            before = before.partition("\n")[2]  # the rest of the last line belongs to that line
        circuit = find_id(before.rpartition("\n")[2]) or find_id(re.split(r"[\[{]", after)[0])
        circuit = circuit or find_id(before[-900:])
        found.append({circuit: value} if circuit else value)
        done = bracket.end()
    return None if depth or not found else found[0] if len(found) == 1 else found


def _literal(text: str, name: str) -> Any:
    if len(text) > MAX_PRINTED_BYTES:
        raise InputError(
            f"{name}: is not valid JSON, and too large to read as printed Python. Save the data "
            "with json.dump."
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(re.sub(r"<class '\w+'>, ", "", text), mode="eval")
        return _plain(tree.body, name)
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        return None


def _plain(node: ast.expr | None, name: str) -> Any:
    """As `ast.literal_eval`, but seeing through Counter(…), np.int64(…) and their like."""
    match node:
        case ast.Constant(value=value) if value is ...:
            raise InputError(
                f"{name}: was printed with '...' in place of some values. Save the data with "
                "json.dump or numpy.save."
            )
        case ast.Dict(keys=keys, values=values):
            found = {}
            for key, item in zip((_plain(key, name) for key in keys), values, strict=True):
                if key in found:
                    raise InputError(f"{name}: the key {quoted(key)} appears twice. Keep one.")
                found[key] = _plain(item, name)
            return found
        case ast.List(elts=items):
            return [_plain(item, name) for item in items]
        case ast.Tuple(elts=items):
            return tuple(_plain(item, name) for item in items)
        case ast.Name(id=word) if word in _CONSTANTS:
            return _CONSTANTS[word]
        case ast.Call(func=ast.Name(id=word) | ast.Attribute(attr=word), args=arguments):
            # Any other object, such as a date, is no result and may be left out.
            known = _WRAPPERS.fullmatch(word) and len(arguments) == 1
            inner: Any = _plain(arguments[0], name) if known else word
            return dict(inner) if word == "OrderedDict" and known else inner
        case ast.expr():
            return ast.literal_eval(node)
    raise ValueError("not data")
