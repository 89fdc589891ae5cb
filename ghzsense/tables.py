"""Tables as people and spreadsheets save them, as rows of text cells."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from ghzsense import files
from ghzsense.errors import InputError
from ghzsense.wording import quoted, some

MAX_WORKBOOK_BYTES = 1 << 30  # unpacked
MAX_WORKBOOK_CELLS = 50_000_000

_SEPARATORS = "\t;|,"  # a tie goes to the first: a comma may be a decimal mark
_SAMPLE_LINES = 200
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_DIGIT = re.compile("[0-9]")
_SPACING = re.compile(r"(?<=[0-9])[\s'’](?=[0-9]{3}(?![0-9]))")
_NUMBER = re.compile(r"([+-]?(?:[0-9]+(?:[.,][0-9]+)*[.,]?|[.,][0-9]+))([eE][+-]?[0-9]+)?\s*(%?)")
_GROUPED = {
    group: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(\{group}[0-9]{{3}})+(\{mark}[0-9]*)?")
    for group, mark in (",.", ".,")
}


def read_cells(path: Path) -> list[list[str]]:
    """The rows of a text table or of an .xlsx workbook, with every cell as stripped text.

    Row i is line i + 1, so titles, comments and totals are still there, and a blank row is [].
    Letters of an unknown code page come as U+FFFD.
    """
    data, name = files.read_bytes(path), str(path)
    if not is_workbook(data):
        return list(split_cells(files.decode(data, name, names=False), name))
    sheets = read_sheets(data, name)
    tables = [
        title
        for title, rows in sheets.items()
        if sum(len(row) > 1 and any(to_number(c) is not None for c in row) for row in rows) > 1
    ]
    if len(tables) > 1:
        raise InputError(
            f"{name}: has tables in the sheets {some([quoted(title) for title in tables])}. "
            "Save the one that you mean as a file of its own."
        )
    return sheets[tables[0]] if tables else max(sheets.values(), key=len, default=[])


def split_cells(text: str, name: str, separator: str | None = None) -> Iterator[list[str]]:
    """The rows of a text whose cells are parted by commas, semicolons, tabs, bars or spaces."""
    lines = (match[0] for match in _LINE.finditer(text))
    if stated := re.match(r'"?sep=(.)"?[\r\n]', text):  # Excel's own way to say it
        separator = stated[1]
        next(lines)
        yield []
    elif separator is None:
        head = islice(_LINE.finditer(text), _SAMPLE_LINES)
        separator = _find_separator([match[0][:20_000] for match in head])
    # A cell may hold a circuit's whole counts. The limit is the csv module's, and only grows.
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    for row in reader:
        if reader.line_num > line and text.count('"') % 2:
            raise InputError(
                f"{name}: a quotation mark on line {line + bool(stated)} is never closed. "
                "Close it, or save the file again."
            )
        yield _trimmed([cell.strip() for cell in row])
        yield from [[]] * (reader.line_num - line)
        line = reader.line_num + 1


def _trimmed(cells: list[str]) -> list[str]:
    return cells if any(cells) else []


def _find_separator(lines: list[str]) -> str:
    """The separator that leaves most cells with digits in one piece."""

    def split(separator: str) -> list[list[str]]:
        return [
            next(csv.reader([line.strip("\r\n ")], delimiter=separator, skipinitialspace=True), [])
            for line in lines
        ]

    def is_whole(cell: str) -> bool:
        return not any(s in cell for s in _SEPARATORS) or to_number(cell) is not None

    def score(rows: list[list[str]]) -> int:
        cells = (cell for row in rows if len(row) > 1 for cell in row)
        return sum(is_whole(cell) for cell in cells if _DIGIT.search(cell))

    tables = {separator: split(separator) for separator in _SEPARATORS}
    best = max(tables, key=lambda separator: score(tables[separator]))
    if not any(map(_DIGIT.search, lines)):
        best = max(tables, key=lambda separator: _alike(tables[separator]))
    spaced = _alike([row for row in split(" ") if all(map(is_whole, row))])
    parted = _alike(tables[best])
    with_digits = sum(bool(_DIGIT.search(line)) for line in lines)
    mostly_spaced = 2 * spaced > with_digits
    return " " if mostly_spaced and (spaced >= parted if best == "," else spaced > parted) else best


def _alike(rows: list[list[str]]) -> int:
    """How many rows have the commonest number of cells above one."""
    return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)


def is_workbook(data: bytes) -> bool:
    """Whether this is a spreadsheet's own file: .xlsx, .xls or .ods."""
    if data.startswith(b"PK\x03\x04"):
        try:
            names = zipfile.ZipFile(io.BytesIO(data)).namelist()
        except (zipfile.BadZipFile, ValueError, NotImplementedError):
            return False
        return "[Content_Types].xml" in names or {"mimetype", "content.xml"} <= set(names)
    return data.startswith(b"\xd0\xcf\x11\xe0")


def read_sheets(data: bytes, name: str) -> dict[str, list[list[str]]]:
    """Each sheet's rows, by its title. A formula gives the value that was saved with it."""
    import openpyxl

    too_large = InputError(f"{name}: the workbook is too large to read. Save the sheet as CSV.")
    sheets: dict[str, list[list[str]]] = {}
    cells = 0
    try:
        entries = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(entry.file_size for entry in entries) > MAX_WORKBOOK_BYTES:
            raise too_large
        with warnings.catch_warnings(action="ignore"):  # about styles
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                rows = sheets[sheet.title] = []
                for row in sheet.iter_rows(values_only=True):
                    if (cells := cells + len(row) + 1) > MAX_WORKBOOK_CELLS:
                        raise too_large
                    rows.append(_trimmed([cell_text(value) for value in row]))
                width = max(map(len, rows), default=0)
                if width * len(rows) > MAX_WORKBOOK_CELLS:
                    raise too_large
                for cut in filter(None, rows):
                    cut += [""] * (width - len(cut))
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever zipfile and its XML parser raise
        raise InputError(
            f"{name}: is an office file that cannot be read as an .xlsx workbook. Save the sheet "
            "as .xlsx without a password, or as CSV."
        ) from None
    return sheets


def cell_text(value: object) -> str:
    """A value as a text table would hold it."""
    if value is None or (isinstance(value, float) and value != value):
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return str(value).strip()


def to_number(text: str, mark: str | None = None) -> float | None:
    """A cell's value in any locale, or None if it is no number. "5%" is 0.05.

    "1,234" is 1.234, unless `mark`, the table's decimal mark, is ".". See `decimal_mark`.
    """
    match = _NUMBER.fullmatch(_SPACING.sub("", text.strip().replace("−", "-")))
    if match is None:
        return None
    digits, exponent, percent = match.groups()
    several = digits.count(".") + digits.count(",") > 1
    for group, pattern in _GROUPED.items():
        if (several or mark not in (None, group)) and pattern.fullmatch(digits):
            digits, several = digits.replace(group, ""), False
            break
    if several:
        return None
    value = float(digits.replace(",", ".") + (exponent or ""))
    return None if abs(value) == float("inf") else value / 100 if percent else value


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that these cells use, or None if none of them settles it."""
    for cell in cells:
        if ("." in cell or "," in cell) and (value := to_number(cell, ".")) is not None:
            marks = re.findall("[.,]", cell)
            if value == to_number(cell, ",") and marks.count(marks[-1]) == 1:
                return str(marks[-1])
    return None
