"""A profile from an edge list in a file: two qubits on each line, and perhaps more columns."""

import ast
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from ghzsense.devices.calibration import KHZ, Fields, assemble, infidelity, scaled
from ghzsense.devices.edge_lines import REMEDY, EdgeLine, choose_lines
from ghzsense.devices.from_graph import merge, number_names
from ghzsense.devices.words import PER_CENT, is_missing, to_flag
from ghzsense.errors import InputError
from ghzsense.model.device import Coupler, Device
from ghzsense.tables import split_cells, to_number
from ghzsense.wording import quoted, some

# A spreadsheet's #N/A or #REF! is a broken cell, and a lone # before a comma heads an index.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]|[,;\t]).*|(?<!:)//.*")
_GRID_NAME = re.compile(r"(?:q|(?:cirq\.)?GridQubit)\(\s*(\d+),\s*(\d+)\s*\)")
_INDEXED_NAME = re.compile(r"\b(q|qubits?)\[(\d+)\]", re.IGNORECASE)
# numpy.savetxt writes 12 as 1.200000000000000000e+01.
_EXPONENT = re.compile(r"(?<![\w.])\d(\.\d+)?[eE]\+0\d\b")
_NUMPY_NUMBER = re.compile(r"np\.\w+\(([^()]*)\)")
# networkx's write_edgelist ends each line with the edge's attributes in braces.
_ATTRIBUTES = re.compile(r"\{[^{}]*\}")
_BRACKETED = re.compile(r"[\[(]([^\[\]()]*)[\])]")
_LIST_START = re.compile(r"""^\s*(\w+\s*[=:]\s*)?(?=[\[(][\s\[(]*(['"\d]|\w+\d))""", re.MULTILINE)
_LINK = re.compile(r"<?--?>|→|–|--?")
_JOINED = re.compile(
    rf"(\w*\d(?:\.0)?)({_LINK.pattern}| (?:{_LINK.pattern}) |(?<=\d)_(?=\d)|__)(\w*\d(?:\.0)?)"
)
# The columns that are used beside the two qubits, by the words of their heading.
_COLUMNS = {
    "zz_khz": r"^(?!.*(err|std|sigma|uncert|fidelity))((static|residual|idle|always on) )?zz\b",
    "fidelity": r"^((cz|cx|cnot|ecr|gate|2q|two qubit) )*fidelity$",
    "gate_error": r"^((cz|cx|cnot|ecr|gate|2q|two qubit) )*(err|error|infidelity)( rate)?$",
    "dead": r"^(dead|broken|faulty|disabled)$",
    "working": r"^(operational|active|enabled|working|usable|ok|status|connected|coupled)$",
    "one_way": r"^(one way|directed)$",
    "gate": r"^(native )?gate( name| type)?$",
}


def _line(number: int, text: str, cells: Iterable[str], known: Fields | None = None) -> EdgeLine:
    """Parts what a separator other than the file's own has left in one cell, such as 0-1."""
    cells = [cell.strip(" ,;\"'") for cell in cells]
    if sum(map(bool, cells)) == 1:
        cells = [cell.strip("\"'") for cell in re.split(r"\s*[,;|]\s*|\s+", "".join(cells))]
    link = ""
    joined = [(i, m) for i, cell in enumerate(cells[:3]) if (m := _JOINED.fullmatch(cell))]
    if len(joined) == 1 and joined[0][0] < 2:  # two such cells are names, as 4_5 and 4_6 are
        i, match = joined[0]
        cells[i : i + 1], link = (match[1], match[3]), match[2].strip()
    elif len(cells) > 2 and _LINK.fullmatch(cells[1]) and re.search(r"\s[<→–-]+>?\s", text):
        link = cells.pop(1)
    return EdgeLine(number, text.strip(), tuple(cells), link, known or {})


def _attributes(text: str) -> Fields:
    """Those of an edge's attributes that are fields of a coupler."""
    try:
        found = ast.literal_eval(match[0]) if (match := _ATTRIBUTES.search(text)) else {}
    except (ValueError, SyntaxError, TypeError, RecursionError):
        found = {}
    fields = Coupler.model_fields.keys() - {"qubits"}
    return {key: found[key] for key in fields if isinstance(found, dict) and key in found}


def from_text(text: str, where: str, name: str) -> Device:
    """The chip in lines of edges, or in a list such as [[0, 1], [1, 2]]."""
    text = _NUMPY_NUMBER.sub(r"\1", _GRID_NAME.sub(r"q\1_\2", text))
    text = _EXPONENT.sub(lambda m: f"{float(m[0]):.12g}", _INDEXED_NAME.sub(r"\1\2", text))
    text = re.sub(r"(?m)^[ \t]*- (?=\[)", "", text)  # a list in YAML
    raw = [_COMMENT.sub("", line) for line in re.split(r"\r\n?|\n", text)]
    bare = [_ATTRIBUTES.sub("", line).replace("\xa0", " ").rstrip() for line in raw]
    whole = "\n".join(raw)
    # A list may follow a title, but not lines that are edges themselves.
    if (start := _LIST_START.search(whole)) and not re.search(
        r"^\W*\d+\W+\d+\W*$", whole[: start.start()] + "\n", re.M
    ):
        skipped = "\n" * whole.count("\n", 0, start.end())
        return _from_brackets(skipped + whole[start.end() :], where, name)
    rows = split_cells("\n".join(bare), where)
    lines = [
        _line(number, shown, row, _attributes(full))
        for number, (row, shown, full) in enumerate(zip(rows, bare, raw, strict=False), start=1)
        if row
    ]
    return _device(lines, where, name)


def from_rows(rows: list[list[str]], where: str, name: str) -> Device:
    """The chip in the rows of a spreadsheet."""
    lines = [
        _line(number, ",".join(row).strip(","), row)
        for number, row in enumerate(rows, start=1)
        if row and not _COMMENT.match(row[0] + ",")
    ]
    return _device(lines, where, name)


def _from_brackets(text: str, where: str, name: str) -> Device:
    rest = re.sub(r"[\s,;]", "", _BRACKETED.sub("", text))
    if rest not in ("", "[]", "()"):
        raise InputError(f"{where}: not a whole list of pairs, at {rest[:40]!r}. {REMEDY}")
    lines, number, at = [], 1, 0
    for pair in _BRACKETED.finditer(text):
        number, at = number + text.count("\n", at, pair.start()), pair.start()
        inside = _ATTRIBUTES.sub("", pair[1])
        lines.append(_line(number, inside, [inside], _attributes(pair[1])))
    per_line = Counter(line.number for line in lines)
    if (
        not rest
        and len(lines) > 2
        and re.search(r"\)[ \t]+\(", text)
        and set(per_line.values()) == {2}
    ):
        raise InputError(
            f"{where}: each line has two pairs, which may be two edges or two places on a grid. "
            "Put [ and ] around a list of edges, or write places as q(4, 5)."
        )
    return _device(lines, where, name, all_edges=True)


def _meaning(heading: str) -> str | None:
    words = " ".join(re.findall("[a-z0-9]+", PER_CENT.sub("", heading.lower())))
    return next((field for field, pattern in _COLUMNS.items() if re.search(pattern, words)), None)


def _field(meaning: str, heading: str, text: str) -> tuple[str, Any]:
    """The coupler's field that a cell gives, or ValueError with what the cell should be."""
    if meaning == "gate":
        gate = re.sub(r"\W", "_", text.lower()).replace("cnot", "cx")
        # Standard gates stand for any of these three, which differ only by one-qubit gates.
        return "gate", None if gate in ("cx", "cz", "ecr") else gate
    if meaning in ("dead", "working", "one_way"):
        flag = to_flag(text)
        if flag is None and meaning == "working":
            flag = {"dead": False, "working": True}.get(_meaning(text) or "")
        if flag is None:
            raise ValueError("true or false")
        return ("dead", not flag) if meaning == "working" else (meaning, flag)
    if (value := to_number(text)) is None:
        raise ValueError("a number")
    if meaning == "zz_khz":
        if not (unit := re.search("[kmg]?hz", heading.lower())):
            raise ValueError("under a heading with a unit, such as zz_khz")
        return meaning, scaled(value, KHZ[unit[0]])
    if PER_CENT.search(heading) and "%" not in text:
        value /= 100
    if not 0 <= value <= 1:
        raise ValueError("between 0 and 1")
    return "gate_error", infidelity(value) if meaning == "fidelity" else scaled(value) or None


def _device(lines: list[EdgeLine], where: str, name: str, *, all_edges: bool = False) -> Device:
    edges, first, headings = choose_lines(lines, where, all_edges=all_edges)
    pairs = [line.ends(first) for line in edges]
    ids = number_names({q for pair in pairs for q in pair})
    used = {i: meaning for i, h in enumerate(headings) if (meaning := _meaning(h))}
    couplers: dict[tuple[int, int], Fields] = {}
    for line, (a, b) in zip(edges, pairs, strict=True):
        j, k = ids[a], ids[b]
        if j == k:
            raise line.refuse(where, "joins a qubit to itself", "Take that line out.")
        known = {"one_way": line.link in ("->", "-->", "→"), **line.attributes}
        if not headings and "dead" in map(_meaning, line.cells[first + 2 :]):
            known["dead"] = True
        for i, meaning in used.items():
            if i < len(line.cells) and not is_missing(line.cells[i]):
                try:
                    merge(known, dict([_field(meaning, headings[i], line.cells[i])]))
                except ValueError as error:
                    cause = f"has a {quoted(headings[i])} that is not {error}"
                    raise line.refuse(where, cause, "Mend that value.") from None
        coupler = couplers.setdefault((min(j, k), max(j, k)), {"qubits": (j, k), "one_way": True})
        one_way = known["one_way"] and coupler["one_way"] and coupler["qubits"] == (j, k)
        merge(coupler, known | {"one_way": one_way})
    unused = [
        quoted(headings[i]) if i < len(headings) else f"column {i + 1}"
        for i in range(first + 2, max(len(line.cells) for line in edges))
        if i not in used and any("".join(line.cells[i : i + 1]) for line in edges)
    ]
    return assemble(
        where,
        name=name,
        source="Converted from a coupling graph" + f"; not used: {some(unused)}" * bool(unused),
        qubits=[
            {"id": q, "label": None if label.isdecimal() else label}
            for label, q in sorted(ids.items(), key=lambda item: item[1])
        ],
        couplers=[
            c if c["one_way"] else c | {"qubits": pair} for pair, c in sorted(couplers.items())
        ],
    )
