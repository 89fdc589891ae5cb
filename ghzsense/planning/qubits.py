"""Which qubits a plan covers, and why the others are left out."""

import re
from collections import defaultdict
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import networkx as nx
import numpy as np

from ghzsense.errors import InputError
from ghzsense.model.device import Device
from ghzsense.wording import format_qubits, some

# Google's row and column, as q(4, 5), GridQubit(4, 5), (4, 5), 4_5 or q4_5.
_GRID = re.compile(r"(?:q|(?:cirq\.)?gridqubit)?(?:\((\d+),(\d+)\)|(\d+)_(\d+))")
# An id as IBM, Cirq and Qiskit print it: Q12, q(12), q[12] or q_12.
_NUMBERED = re.compile(r"(?:q|qubit|(?:cirq\.)?linequbit)[_(\[]?([0-9]{1,9})[)\]]?")
# One item of a list. Commas and spaces do not split what stands in brackets or quotes.
_ITEM = re.compile(r"""(?:\([^()]*\)|"[^"]*"|'[^']*'|[^,;\s])+""")


def _spelling(name: str) -> str:
    """One form for all the ways to write a name."""
    name = re.sub(r"""[\s"']""", "", name).casefold()
    return "_".join(filter(None, grid.groups())) if (grid := _GRID.fullmatch(name)) else name


class _Names:
    """Finds a chip's qubits by id, by label, by their place on Google's grid, or as $n."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self.ids: dict[str, set[int]] = defaultdict(set)
        for q in device.qubits:
            if q.label:
                self.ids[_spelling(q.label)].add(q.id)
            if device.vendor == "google" and q.position:
                self.ids[f"{q.position[1]:g}_{q.position[0]:g}"].add(q.id)
            self.ids[f"${q.id if q.qasm_index is None else q.qasm_index}"].add(q.id)
        # Q12 means id 12 only on a chip that does not number its qubits in a second way.
        self.one_numbering = not any(
            q.qasm_index not in (None, q.id)
            or ((n := re.fullmatch(r"\D+([0-9]{1,9})\D?", q.label or "")) and int(n[1]) != q.id)
            for q in device.qubits
        )

    def find(self, name: str) -> int | None:
        """The id that a name stands for. A bare number is always an id."""
        spelling = _spelling(name)
        if re.fullmatch("[0-9]{1,9}", spelling):
            return int(spelling)
        found = self.ids.get(spelling, set())
        if len(found) > 1:
            found = {q for q in found if self.device.by_id[q].label == name} or found
        if len(found) > 1:
            raise InputError(
                f"{self.device.name} calls qubits {format_qubits(found)} {name!r}. Give their ids."
            )
        if not found and self.one_numbering and (number := _NUMBERED.fullmatch(spelling)):
            return int(number[1])
        return next(iter(found), None)

    def expand(self, item: str) -> list[int]:
        """The ids in one name, or in a range, which skips gaps in the chip's numbering."""
        if (qubit := self.find(item)) is not None:
            return [qubit]
        first, _, last = item.partition("-")
        if last.isdecimal():  # QB1-5
            last = first.rstrip("0123456789") + last
        low, high = self.find(first), self.find(last)
        if low is None or high is None or low > high:
            labels = [q.label for q in self.device.qubits if q.label]
            raise InputError(
                f"Cannot read {item[:60]!r} as qubits of {self.device.name}. Write them as 0-7,12"
                + (f", or by their names: {some(labels)}." if labels else ".")
            )
        return [low, high, *(q for q in self.device.by_id if low < q < high)]


def parse_qubits(wanted: str | Iterable[Any], device: Device) -> list[Any]:
    """The ids in text such as "0-7,12" or "QB3,QB5", or in a list of ids, names or Cirq qubits."""
    names = _Names(device)
    if isinstance(wanted, str):
        text = re.sub(r"\s*[-–]\s*", "-", wanted).strip()
        text = text[1:-1] if text[:1] + text[-1:] == "[]" else text
        parts = [part for part in re.split("[,;]", text) if part.strip()]
        # A label may hold spaces, which otherwise separate the items.
        whole = all(_spelling(part) in names.ids and part.strip()[0].isalpha() for part in parts)
        wanted = (parts if whole else _ITEM.findall(text)) or [text]
    return [
        qubit
        for item in wanted
        for qubit in ([item] if isinstance(item, Real) else names.expand(str(item).strip()))
    ]


def largest_island(graph: nx.Graph, chosen: set[int]) -> set[int]:
    """The connected part of the chip that holds most of these qubits."""
    return set(max(nx.connected_components(graph), key=lambda part: len(part & chosen)))


def choose_qubits(
    device: Device, wanted: str | Iterable[Any] | None, *, connected: bool
) -> tuple[tuple[int, ...], dict[int, str]]:
    """The usable qubits wanted, on one island if `connected`, and why the rest are left out."""
    if wanted is not None and not np.iterable(wanted):
        raise InputError(f'qubits must be a list of ids, or text such as "0-7", not {wanted!r}.')
    asked = list(device.by_id) if wanted is None else parse_qubits(wanted, device)
    for qubit in asked:
        if not isinstance(qubit, Integral) or qubit not in device.by_id:
            raise InputError(
                f"{device.name} has no qubit {qubit!r}. Choose from {format_qubits(device.by_id)}."
            )
    chosen = {int(qubit) for qubit in asked}
    left_out = {q: fault for q in chosen if (fault := device.by_id[q].fault)}
    chosen -= left_out.keys()
    cut_off = connected and len(chosen) > 1
    if cut_off and not any(coupler.usable for coupler in device.couplers):
        others = sorted({coupler.gate for coupler in device.couplers if coupler.gate})
        has = f" (it has {some(others)})" if others else ""
        raise InputError(
            f"{device.name} has no two-qubit gate that ghzsense can use{has}, and this design "
            "needs one. Plan with --design parallel, which needs none."
        )
    if cut_off:
        island = largest_island(device.graph(), chosen)
        left_out |= dict.fromkeys(chosen - island, "no working coupler leads to the other qubits")
        chosen &= island
    left_out = dict(sorted(left_out.items()))
    if len(chosen) < 2:
        reasons = "".join(f" Qubit {q}: {why}." for q, why in list(left_out.items())[:5])
        raise InputError(
            f"A plan needs two usable qubits of {device.name}, and this choice has {len(chosen)}."
            f"{reasons} Choose others"
            + (", or --design parallel, which needs no path between them." if cut_off else ".")
        )
    return tuple(sorted(chosen)), left_out
