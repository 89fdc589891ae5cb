"""Which lines of an edge list are edges, and which two columns hold their qubits."""

import re
from collections import Counter
from itertools import pairwise
from typing import Any, NamedTuple

import networkx as nx

from ghzsense.devices.words import is_missing, is_unit_row, with_units
from ghzsense.errors import InputError
from ghzsense.tables import to_number
from ghzsense.wording import quoted

REMEDY = "An edge list has two qubits on each line, such as 0 1. See docs/profiles.md."
_IF_TITLE = "Take it out if it is no coupler, or else write all edges as a list: [[0, 1], [1, 2]]."

# The three ways to write a qubit: 7, Q7 and Alice.
_NUMBER = re.compile(r"[0-9]{1,9}([.,]0{1,2})?")
_NAME = re.compile(r"[^\W\d][\w.-]*[0-9]\w*|[^\W\d]+ [0-9]+|\$[0-9]+|[0-9]+_[0-9]+")
_WORD = re.compile(r"[^\W\d][\w .-]*")
_Kind = re.Pattern[str]

_DATE = re.compile(r"(19|20)\d\d([-./]?[0-3]?\d){0,2}|([0-3]?\d[-./]){1,2}(19|20)\d\d")
_QUBIT_HEADING = re.compile(
    r"(?i)(q|qubits?|nodes?|source|src|target|tgt|dst|from|to|control|ctrl|first|second|start|end)"
    r"[ _]?([0-9a-z]|id|name|qubit|node)?"
)
_INDEX_HEADING = re.compile(r"(?i)|#|id|idx|index|n[or]?\.?|row|edge|coupler|unnamed.*")
# Rigetti's Aspen has the sparsest ids that we know: they jump by 53 on a chip of 80 qubits. An
# island that lies over three times the chip's size beyond the rest is more likely a date.
_FAR_PER_QUBIT = 3
# A title, a date and a total. More lines than that with far-off ids are a part of the chip.
_MOST_TITLES = 3
# No smaller chip has an id that looks like a year.
_LARGE_CHIP = 1000


class EdgeLine(NamedTuple):
    """One line of the file, in cells."""

    number: int
    text: str
    cells: tuple[str, ...]
    link: str  # the hyphen or arrow between its qubits, if any
    attributes: dict[str, Any]

    def refuse(self, where: str, cause: str, remedy: str = REMEDY) -> InputError:
        """The error that names this line."""
        if "\ufffd" in self.text:
            cause, remedy = "is in an unknown encoding", "Save the file as UTF-8."
        return InputError(f"{where}: line {self.number}, {self.text[:40]!r}, {cause}. {remedy}")

    def ends(self, first: int) -> tuple[str, ...]:
        """The two qubits from this column on, with one spelling for 7, 07 and 7.0."""
        return tuple(
            str(int(re.split("[.,]", cell)[0])) if _NUMBER.fullmatch(cell) else cell
            for cell in self.cells[first : first + 2]
        )

    def fits(self, first: int, kind: _Kind) -> bool:
        """Whether it has two qubits of this kind from this column on."""
        ends = self.cells[first : first + 2]
        return len(ends) == 2 and all(kind.fullmatch(q) and not is_missing(q) for q in ends)

    @property
    def is_prose(self) -> bool:
        """Whether it starts with a word, as a title or a total does but no mistyped edge."""
        start = next(filter(None, self.cells), "")
        broken = is_missing(start) or start.lower() in ("inf", "infinity", "true", "false")
        return not broken and bool(re.fullmatch(r"[^\W\d]{3}\D*|[\W_]+", start))


def _find_columns(lines: list[EdgeLine]) -> tuple[_Kind, list[int]]:
    """How the qubits are written, and the columns at which most lines have two of them."""
    for kinds in ((_NUMBER, _NAME), (_WORD,)):
        votes = Counter[tuple[_Kind, int]]()
        for i, line in enumerate(lines):
            for first in range(len(line.cells) - 1):
                for kind in kinds:
                    # Later lines weigh a little more, so that one edge outweighs its heading.
                    votes[kind, first] += line.fits(first, kind) * (len(lines) + i)
        if +votes:
            (kind, _), most = votes.most_common(1)[0]
            return kind, sorted(i for (k, i), n in votes.items() if k is kind and 2 * n > most)
    return _NUMBER, []


def _refuse_other_layouts(lines: list[EdgeLine], where: str) -> None:
    """An adjacency matrix or an adjacency list would pass for edges with weights."""
    rows = [line for line in lines if to_number(line.cells[-1] or "0") is not None]
    for skip in (0, 1):  # without and with the qubits' ids beside it
        size = len(rows[-1].cells) - skip if rows else 0
        if size > 2 and len(rows) - size in (0, 1):
            matrix = [[to_number(cell) or 0 for cell in line.cells[skip:]] for line in rows[-size:]]
            if all(len(row) == size and not row[i] for i, row in enumerate(matrix)) and all(
                matrix[i][j] == matrix[j][i] for i in range(size) for j in range(i)
            ):
                way = "Convert it with ghzsense.device_from(networkx.from_numpy_array(matrix))."
                raise rows[0].refuse(where, "starts an adjacency matrix", way)
    places = [[*map(int, r.cells)] for r in rows if [*map(str.isdecimal, r.cells)] == [True] * 4]
    steps = {
        (abs(row - other_row), abs(col - other_col)) for row, col, other_row, other_col in places
    }
    if len(places) == len(rows) > 2 and steps in ({(0, 1), (1, 0)}, {(1, 1)}):
        way = "Write each qubit as q(ROW, COLUMN), or keep only the two columns of qubits."
        raise rows[0].refuse(where, "seems to give two places on a grid", way)
    for line in lines:
        if re.match(r"\w*\d(\s*(--|<?->|→)\s*\w*\d){2}", line.text):
            raise line.refuse(where, "names more than two qubits")
    listed = {line.cells[0]: set(line.cells[1:]) - {""} for line in rows}
    if any(len(others) > 1 for others in listed.values()) and all(
        j != k and j in listed.get(k, ()) for j, others in listed.items() for k in others
    ):
        way = "Convert it with ghzsense.device_from(networkx.read_adjlist(FILE))."
        raise rows[0].refuse(where, "starts a list of each qubit's neighbours", way)


def _stems(lines: list[EdgeLine], first: int) -> set[str]:
    return {re.sub("[0-9]", "", q) for line in lines for q in line.ends(first)}


def _is_heading(line: EdgeLine, rest: list[EdgeLine], first: int, kind: _Kind) -> bool:
    """Whether a first line that reads as an edge names the columns instead."""
    if kind is not _NUMBER:
        named = all(map(_QUBIT_HEADING.fullmatch, line.ends(first)))
        return named and _stems([line], first).isdisjoint(_stems(rest, first))
    # pandas numbers the columns that have no names. Beside an index or errors, that shows.
    numbers = [cell for cell in line.cells if cell]
    if numbers != [str(i) for i in range(len(numbers))]:
        return False
    if len(numbers) == 3:
        return all(not _NUMBER.fullmatch(other.cells[-1]) for other in rest)
    return not line.cells[0] and all(other.cells[0] for other in rest)


def _choose_column(
    edges: list[EdgeLine], options: list[int], headings: tuple[str, ...], where: str
) -> int:
    """Of three columns of whole numbers, the first may be an index or the last a weight."""
    first = options[0]
    if len(options) == 1:
        return first
    if headings:
        named = [i for i in options if all(map(_QUBIT_HEADING.fullmatch, headings[i : i + 2]))]
        return (
            named or [i for i in options if not _INDEX_HEADING.fullmatch(headings[i])] or options
        )[0]
    names = [line.cells[first] for line in edges]
    if not _NUMBER.fullmatch(names[0]):  # each coupler's own name may stand before its qubits
        own = {re.sub("[0-9]", "", name) for name in names}.isdisjoint(_stems(edges, first + 1))
        return options[own and len(set(names)) == len(names) and len(_stems(edges, first + 1)) == 1]
    index = [to_number(name) or 0 for name in names]
    weights = {line.cells[first + 2] for line in edges}
    same_weight = len(edges) > 1 and len(weights) == 1 and weights != {"0"}
    if same_weight or any(a >= b for a, b in pairwise(index)):
        return first
    graphs = {i: nx.Graph(line.ends(i) for line in edges) for i in options[:2]}
    for test in (lambda graph: not nx.number_of_selfloops(graph), nx.is_connected):
        graphs = {i: graph for i, graph in graphs.items() if test(graph)} or graphs
    first, *other = graphs
    if other and not nx.utils.edges_equal(graphs[first].edges, graphs[other[0]].edges):
        raise edges[0].refuse(
            where,
            "may be an index and two qubits, or two qubits and a weight",
            "Put a heading above the columns, such as index,q1,q2 or q1,q2,weight.",
        )
    return first


def _refuse_far_off(edges: list[EdgeLine], first: int, where: str) -> None:
    """Refuse a few lines whose ids lie far beyond all the others, as those of a date do."""
    ranked = sorted(edges, key=lambda line: -max(map(int, line.ends(first))))
    for count in range(1, min(_MOST_TITLES, len(edges) // 2) + 1):
        far, rest = (
            {int(q) for line in part for q in line.ends(first)}
            for part in (ranked[:count], ranked[count:])
        )
        island = far.isdisjoint(rest)
        limit = _FAR_PER_QUBIT * len(far | rest) if island else max(_LARGE_CHIP, *rest)
        if max(map(int, ranked[count - 1].ends(first))) - max(rest) > limit:
            line = min(ranked[:count], key=lambda line: line.number)
            raise line.refuse(where, "names a qubit far from all the others", _IF_TITLE)


def _refuse_values_by_qubit(
    edges: list[EdgeLine], first: int, headings: tuple[str, ...], where: str
) -> None:
    """A column of qubits beside one of whole values, such as frequencies, would pass for edges."""
    named = [bool(_QUBIT_HEADING.fullmatch(heading)) for heading in headings[first : first + 2]]
    qubits, values = map(set, zip(*(line.ends(first) for line in edges), strict=True))
    if named == [True, False] and len(qubits) == len(edges) > 2 and qubits.isdisjoint(values):
        raise edges[0].refuse(
            where,
            f"seems to give a qubit's {quoted(headings[first + 1])}, and no coupler",
            "If these lines are edges, head their columns q1 and q2.",
        )


def _style(line: EdgeLine, first: int) -> tuple[bool, bool]:
    """Whether it has a hyphen or arrow, and whether an id has a leading zero, as a month has."""
    return bool(line.link), any(re.match("0[0-9]", q) for q in line.cells[first : first + 2])


def _refuse_doubtful(edges: list[EdgeLine], first: int, kind: _Kind, where: str) -> None:
    """Refuse a line that reads as an edge, but may well be a title."""
    pairs = [line.ends(first) for line in edges]
    uses = Counter(q for pair in set(map(frozenset, pairs)) for q in pair)
    styles = Counter(_style(line, first) for line in edges)
    for i, (line, pair) in enumerate(zip(edges, pairs, strict=True)):
        alone, outermost = all(uses[q] == 1 for q in pair), i in (0, len(edges) - 1)
        style = _style(line, first)
        unlike = len(edges) > 2 and styles[style] == 1 and len(styles) == 2
        unlike &= (style[0], True) == style or (style[0], True) not in styles  # 10-11 after 09-10
        if kind is not _NUMBER and alone and outermost and len(edges) > 1:
            unlike |= _stems([line], first).isdisjoint(_stems(edges[:i] + edges[i + 1 :], first))
        dangling = min(uses[q] for q in pair) == 1
        if unlike and (alone or (outermost and any(style) and dangling)):
            raise line.refuse(where, "looks unlike the other edges", _IF_TITLE)
    rest = [tuple(map(int, pair)) for pair in pairs[1:] if kind is _NUMBER]
    sizes = str(len({q for pair in rest for q in pair})), str(len(rest))
    if len(rest) > 1 and pairs[0] == sizes and rest == sorted(rest):
        raise edges[0].refuse(where, "may count the qubits and couplers below it", _IF_TITLE)


def choose_lines(
    lines: list[EdgeLine], where: str, *, all_edges: bool
) -> tuple[list[EdgeLine], int, tuple[str, ...]]:
    """The edges, the column of their first qubit, and the columns' headings if there are any.

    With `all_edges`, as in a bracketed list, no line is taken for a title.
    """
    if not all_edges and len(lines) < _LARGE_CHIP:
        lines = [line for line in lines if not _DATE.fullmatch(line.text.strip(",;|\"' \t"))]
    _refuse_other_layouts(lines, where)
    kind, options = _find_columns(lines[:_LARGE_CHIP])
    fitting = [i for i, line in enumerate(lines) if any(line.fits(c, kind) for c in options)]
    # Any prose is pairs of words, so names without digits count only if one comes twice.
    names = [q for i in fitting for q in lines[i].ends(options[0])]
    if not fitting or (kind is _WORD and len(set(names)) == len(names) and not all_edges):
        starts = f" It starts with {lines[0].text[:40]!r}." if lines else ""
        starts += " Save it as UTF-8." * any("\ufffd" in line.text for line in lines)
        raise InputError(f"{where}: neither a profile nor a list of edges.{starts} {REMEDY}")
    start, stop = (0, len(lines)) if all_edges else (fitting[0], fitting[-1] + 1)
    # Whatever stands above a heading is a title. The lines next to the edges may be mistyped edges.
    top = max((i for i in range(start) if lines[i].is_prose), default=0)
    titles = lines[top:start] + lines[stop:]
    if not all_edges and stop - start > 1:
        start += _is_heading(lines[start], lines[start + 1 : stop], options[0], kind)
    above = [(), *(line.cells for line in lines[:start])]
    units = above.pop() if is_unit_row(above[-1]) else ()
    headings = with_units(above[-1], units)
    edges = [line for line in lines[start:stop] if line.cells != above[-1]]
    if (
        len(edges) == 1
        and not all_edges
        and _is_heading(edges[0], [], options[0], kind)
        and any(map(_WORD.fullmatch, edges[0].cells[options[0] + 2 :]))
    ):
        raise edges[0].refuse(where, "is a heading with no edges below it")
    if edges[0].link and len(headings) == len(edges[0].cells) - 1:  # one heading for 0-1
        headings = (*headings[: options[0]], "qubit", "qubit", *headings[options[0] + 1 :])
    if len(headings) != len(edges[0].cells) and len(headings) != max(len(e.cells) for e in edges):
        headings = ()
    whole = [first for first in options if all(line.fits(first, kind) for line in edges)]
    first = _choose_column(edges, whole, headings, where) if whole else options[0]
    ragged = not headings and len({sum(map(bool, line.cells)) for line in edges}) > 1
    for line in edges:
        if not line.fits(first, kind):
            raise line.refuse(where, "is no edge")
        if ragged and any(map(kind.fullmatch, line.cells[first + 2 :])):
            raise line.refuse(where, "names more than two qubits")
    for line in titles:
        has_qubit = any(map(kind.fullmatch, line.cells[first : first + 2]))
        if (has_qubit or to_number(line.cells[0]) is not None) and not line.is_prose:
            raise line.refuse(where, "is no edge")
    if not all_edges:
        _refuse_values_by_qubit(edges, first, headings, where)
        if kind is _NUMBER:
            _refuse_far_off(edges, first, where)
        _refuse_doubtful(edges, first, kind, where)
    return edges, first, headings
