"""Ideal chips of any size, by name."""

import re
from collections.abc import Callable
from itertools import combinations
from math import cos, sin, sqrt, tau

from ghzsense.errors import InputError
from ghzsense.model.device import Coupler, Device, Qubit

GENERATED_NAMES = ("line-N", "ring-N", "grid-RxC", "heavy-hex-N", "all-to-all-N")
NOMINAL_T2_US = 100.0
# Both sizes keep a profile under a gigabyte of memory: 1,024 qubits have half a million couplers.
MAX_QUBITS = 100_000
MAX_ALL_TO_ALL = 1024

_Layout = tuple[list[tuple[float, float]], list[tuple[int, int]]]  # positions, edges


def _grid(rows: int, columns: int) -> _Layout:
    count = rows * columns
    edges = [(q, q + 1) for q in range(count) if (q + 1) % columns]
    edges += [(q, q + columns) for q in range(count - columns)]
    return [(q % columns, q // columns) for q in range(count)], sorted(edges)


def _circle(count: int) -> list[tuple[float, float]]:
    """Points about one unit apart."""
    radius = max(count / tau, 0.5)
    angles = (tau * q / count for q in range(count))
    return [(round(radius * (1 + sin(a)), 3), round(radius * (1 - cos(a)), 3)) for a in angles]


def _ring(count: int) -> _Layout:
    closing = [(0, count - 1)] if count > 2 else []
    return _circle(count), _grid(1, count)[1] + closing


def _heavy_hex(count: int) -> _Layout:
    """Heron's pattern and numbering: a full row, the qubits that join it to the next, and so on."""
    width = 4 * max(2, round(4 * sqrt(count / 156)))
    cells: list[tuple[int, int]] = []
    row = 0
    while missing := count - len(cells):
        if row % 2:
            columns = range(3 if row % 4 == 1 else 1, width, 4)
        else:
            # A short last row starts far enough along to reach the first qubit above it.
            above = 0 if row == 0 else 3 if row % 4 == 2 else 1
            columns = range(max(0, above + 1 - missing), width)
        cells += [(column, row) for column in columns[:missing]]
        row += 1
    number = {cell: q for q, cell in enumerate(cells)}
    edges = [
        (q, number[neighbour])
        for (x, y), q in number.items()
        for neighbour in ((x + 1, y), (x, y + 1))
        if neighbour in number
    ]
    return list(cells), edges


_FAMILIES: dict[str, Callable[[int], _Layout]] = {
    "line": lambda count: _grid(1, count),
    "ring": _ring,
    "heavy-hex": _heavy_hex,
    "all-to-all": lambda count: (_circle(count), list(combinations(range(count), 2))),
}
_NAME = re.compile(rf"({'|'.join(_FAMILIES)})-([0-9]{{1,30}})|grid-([0-9]{{1,30}})x([0-9]{{1,30}})")


def generate(name: str) -> Device | None:
    """The chip with a name such as line-8 or grid-4x5, or None for any other name."""
    match = _NAME.fullmatch(name)
    if match is None:
        return None
    family, size, rows, columns = match.groups()
    count = int(size) if family else int(rows) * int(columns)
    most = MAX_ALL_TO_ALL if family == "all-to-all" else MAX_QUBITS
    if not 1 <= count <= most:
        raise InputError(f"{name}: such a chip has 1 to {most:,} qubits. Choose another size.")
    positions, edges = _FAMILIES[family](count) if family else _grid(int(rows), int(columns))
    # All-to-all stands for trapped ions, whose idle qubits do not interact.
    zz_khz = 0.0 if family == "all-to-all" else None
    return Device(
        name=name,
        source=f"Generated, with a nominal T2 of {NOMINAL_T2_US:g} µs. Not a real chip.",
        qubits=tuple(Qubit(id=q, position=p, t2_us=NOMINAL_T2_US) for q, p in enumerate(positions)),
        couplers=tuple(Coupler(qubits=edge, zz_khz=zz_khz) for edge in edges),
    )
