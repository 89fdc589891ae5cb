"""Tables and text as people save them."""

import csv
import io

import openpyxl
import pytest

from ghzsense.errors import InputError
from ghzsense.files import decode
from ghzsense.tables import decimal_mark, read_cells, to_number
from tests.shots import save

ROWS = [["qubit", "T1", "T2"], ["0", "210.5", "140.25"], ["1", "180", "95.5"], ["2", "7.5", "6.5"]]


@pytest.mark.parametrize("title", ["", "Chip 7, cooled 3 May\nA second, longer title\n"])
@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("separator", ",;\t| ")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_tables(separator, mark, title, encoding, tmp_path):
    rows, stream = [[c.replace(".", mark) for c in row] for row in ROWS], io.StringIO()
    csv.writer(stream, delimiter=separator).writerows(rows)
    path = save(tmp_path / "t.csv", (title + stream.getvalue()).encode(encoding))
    assert read_cells(path)[title.count("\n") :] == rows


def test_rows_keep_their_line_numbers(tmp_path):
    path = save(tmp_path / "t.csv", 'sep=;\n"two\nlines";a,b\n;\n1,5;2\n')
    assert read_cells(path) == [[], ["two\nlines", "a,b"], [], [], ["1,5", "2"]]
    with pytest.raises(InputError, match="line 2 is never closed"):
        read_cells(save(path, 'a,b\n"1,2\n3,4\n'))


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["A note"])
    sheet = book.create_sheet("data")
    for row in [ROWS[0], [0, 210.5, 140.25], [1, 180.0, 95.5], [2, 7.5]]:
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    assert read_cells(tmp_path / "t.xlsx") == [*ROWS[:3], ["2", "7.5", ""]]
    book.copy_worksheet(sheet)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="sheets 'data', 'data Copy'"):
        read_cells(tmp_path / "t.xlsx")


def test_numbers():
    for text in ("1234.5", "1234,5", "1,234.5", "1.234,5", "1\xa0234,5", "1'234.5", "1,2345E+03"):
        assert to_number(text) == 1234.5
    assert [to_number(t) for t in ("−2", ".5", "50 %", "1,234,567")] == [-2, 0.5, 0.5, 1234567]
    assert [to_number("1,234", mark) for mark in (None, ",", ".")] == [1.234, 1.234, 1234]
    assert {to_number(t) for t in ("", "nan", "1e999", "1.2.3", "0_1", "1 2", "2026-03")} == {None}
    assert [decimal_mark(["1,234", c]) for c in ("7", "0,123", "2.5")] == [None, ",", "."]


@pytest.mark.parametrize(
    "name", ["Zürich Größe", "Puce à l’été", "Ação nº 2", "T2 (µs) ±5 °C", "Åbo – Tromsø", "¿Qué?"]
)
def test_western_names_are_read(name):
    assert decode(f'"{name}"'.encode("cp1252"), "f") == f'"{name}"'


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Процессор", "cp1251"),
        ("Чип 5", "koi8-r"),
        ("Łódź", "cp1250"),
        ("Příliš", "cp1250"),
        ("Çağrı", "cp1254"),
        ("Αθήνα", "cp1253"),
        ("量子", "shift_jis"),
        ("悟空", "gbk"),
        ("양자", "euc-kr"),
        ("晶片", "big5"),
        ("Zürich", "mac-roman"),
    ],
)
def test_other_code_pages_are_never_garbled(name, encoding):
    data = f'{{\n"name": "{name}"}}'.encode(encoding)
    with pytest.raises(InputError, match=r"line 2 .* Save the file as UTF-8"):
        decode(data, "f")
    assert "\ufffd" in decode(data, "f", names=False)
