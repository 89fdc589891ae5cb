"""What a file states beside its results: the circuit, the shots and the order of the qubits."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np

from ghzsense.importing.reading import Place, Reading, find_id, is_list
from ghzsense.importing.verifying import RIGHTMOST
from ghzsense.model.batch import DOUBT, Counts
from ghzsense.wording import format_qubits, quoted

NAME_KEYS = ("file", "label", "name", "circuit_name", "circuit", "circuit_id", "id", "register")
SHOTS_KEY = re.compile("(n|num|total)?_?shots|repetitions|total", re.IGNORECASE)
# The names in the last group may mean other things, and give an order only if they fit the plan.
_ORDER_KEY = re.compile(
    "measured_?qubits|(?:qubit|bit|column|measurement)s?_?order"
    "|((?:(?:physical|measurement|readout|active|used|target)_?)?qubits"
    "|qubit_?(?:map|mapping|labels|names|ids|indices|list)|bits|clbits"
    "|(?:initial_|qubit_)?layout|readout_?order|measured|wires|targets|columns)",
    re.IGNORECASE,
)
_OF_REGISTER = re.compile("bit|clbit|column|measurements?_?order", re.IGNORECASE)
_QUBIT = re.compile(r"(?:q|qb|qubit|c|\$)?[ _\[(]*([0-9]{1,6})\W?", re.IGNORECASE)
_METADATA = ("metadata", "meta", "config", "info", "taskMetadata", "task_metadata")
_MOST_FIELDS = 64  # an object with more is counts, or results by id


def in_cells(cells: Iterable[tuple[str, str]]) -> dict[str, Any]:
    """What a table states in cells with these titles, as an object would hold it."""
    found: dict[str, Any] = {}
    for title, cell in cells:
        key = re.sub(r"\W+", "_", title.strip("# "))
        if SHOTS_KEY.fullmatch(key) and re.fullmatch(r"[0-9]{1,12}(\.0)?", cell):
            found[key] = int(float(cell))
        elif _ORDER_KEY.fullmatch(key) and not re.search(r"-|–|\.\.|\bto\b", cell):  # no range
            found[key] = re.findall("[0-9]+", cell)
    return found


def enter(node: Mapping[Any, Any], place: Place) -> Place:
    """The place, with the circuit and the shots that this object states."""
    for key in NAME_KEYS:
        place = place.named(node.get(key)) if key in node else place
    shots = _shots(node)
    return replace(place, stated_shots=shots) if shots else place


def _fields(node: Mapping[Any, Any]) -> Iterator[tuple[Any, Any]]:
    """The object's own fields, then those of its metadata."""
    yield from islice(node.items(), _MOST_FIELDS)
    for key in _METADATA:
        for part in node[key] if isinstance(node.get(key), list) else [node.get(key)]:
            yield from islice(part.items(), _MOST_FIELDS) if isinstance(part, Mapping) else ()


def _shots(node: Mapping[Any, Any]) -> int | None:
    found = {
        int(value)
        for key, value in _fields(node)
        if isinstance(key, str) and SHOTS_KEY.fullmatch(key) and isinstance(value, Integral)
    }
    return max(found) if len(found) == 1 and 1 < max(found) < 10**12 else None


def apply(readings: list[Reading], node: Mapping[Any, Any], place: Place) -> list[Reading]:
    """The readings that were found in this object, with all that it states about them."""
    if readings and not any(reading.place.circuit for reading in readings):
        names = _names(readings, node, place) or [None] * len(readings)
        readings = [
            replace(r, place=r.place.named(n)) for r, n in zip(readings, names, strict=True)
        ]
    if readings:
        _check_shots(readings, _shots(node))
    for key, value in _fields(node) if readings else ():
        match = _ORDER_KEY.fullmatch(key) if isinstance(key, str) else None
        if match and len(numbers := _qubits(value) or []) > 1:
            fits = sorted(numbers) in (sorted(place.source.plan.qubits), [*range(place.width)])
            if match[1] and not (fits and (key != "bits" or place.width > 2)):
                continue
            return [_reordered(reading, key, numbers) for reading in readings]
    return readings


def _names(readings: list[Reading], node: Mapping[Any, Any], place: Place) -> list[Any] | None:
    """The ids in a list or object beside the results, or the only id beside a lone result."""
    depth = len(place.trail) + 1
    for value in node.values():
        if is_list(value):
            names = list(value) if len(value) == len(readings) else [None]
        elif isinstance(value, dict):
            by_text = {str(key): name for key, name in value.items()}
            names = [by_text.get(str([*r.place.trail[depth:], ""][0])) for r in readings]
        else:
            continue
        names = [name.get("id") if isinstance(name, dict) else name for name in names]
        if all(map(find_id, names)):
            return names
    ids = set(_ids(node, 4)) if len(readings) == 1 else set()
    return list(ids) if len(ids) == 1 else None


def _ids(node: Any, depth: int) -> Iterator[str]:
    if isinstance(node, dict) and depth:
        for value in islice(node.values(), _MOST_FIELDS):
            yield from _ids(value, depth - 1)
    elif circuit := find_id(node):
        yield circuit


def _check_shots(readings: list[Reading], stated: int | None) -> None:
    if stated is None or stated == sum(reading.counts.shots for reading in readings):
        return
    for reading in readings:  # a multiple of the shots is the total of all circuits
        place, shots = reading.place, reading.counts.shots
        if stated % shots and shots not in place.source.planned_shots:
            place.source.notes.append(
                f"{DOUBT}{place}: its counts add up to {shots:,} of the {stated:,} shots that the "
                "file states."
            )
            return


def _qubits(value: Any) -> list[int] | None:
    if not is_list(value):
        return None
    items = (
        v if isinstance(v, str) else quoted(int(v)) for v in value if isinstance(v, str | Integral)
    )
    numbers = [int(match[1]) for item in items if (match := _QUBIT.fullmatch(item))]
    return numbers if len(numbers) == len(value) else None


def bit_order(numbers: Sequence[int], place: Place, *, qubits: bool) -> list[int]:
    """For each bit of the register, which of these numbered columns holds it.

    The numbers are the chip's `qubits` or the register's bits, whichever they fit.
    """
    planned, bits = place.source.plan.qubits, range(place.width)
    for names in (planned, bits) if qubits else (bits, planned):
        if sorted(names) == sorted(numbers):
            column = {number: i for i, number in enumerate(numbers)}
            return [column[name] for name in names]
    raise place.error(
        f"states the qubits {format_qubits(numbers)[:80]}, and the plan measures "
        f"{format_qubits(planned)[:80]}. Check that these are results of this plan's circuits, run "
        "as exported."
    )


def _reordered(reading: Reading, key: str, numbers: list[int]) -> Reading:
    place = reading.place
    order = bit_order(numbers, place, qubits=not _OF_REGISTER.match(key))
    in_line = sorted(order)
    if order == in_line or (order[::-1] == in_line and not reading.oriented):
        return reading  # which end a string starts from is found later
    counts = reading.counts
    if not reading.oriented:
        leftmost = reading.loose or key.lower().startswith("measured")  # as Braket has them
        if not leftmost and place.source.vendor is None:
            raise place.error(
                f"{key} gives the order of the qubits, but not the end of a bit string that it "
                "starts from. Give --from qiskit for the right, or --from cirq for the left."
            )
        if leftmost or not RIGHTMOST[str(place.source.vendor)]:
            counts = counts.mirrored()
    packed = np.packbits(counts.bits()[:, order], axis=1)
    if counts.ordered:
        counts = Counts.in_order(counts.width, packed)
    else:
        counts = Counts.from_packed(counts.width, packed, counts.counts)
    return replace(reading, counts=counts, oriented=True, other_base=None, as_shots=None)
