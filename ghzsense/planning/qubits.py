"""Which qubits a plan covers, and why the others are left out."""

import re
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import networkx as nx
import numpy as np

from ghzsense.errors import InputError
from ghzsense.model.device import Device
from ghzsense.wording import format_qubits


def parse_qubits(text: str, device: Device) -> list[int]:
    """Read a list such as "0-7,12". A range skips gaps in the chip's numbering."""
    qubits: list[int] = []
    for part in re.split(r"[,;\s]+", re.sub(r"\s*[-–]\s*", "-", text).strip(",; \t\n")):
        match = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", part)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise InputError(f"Cannot read {part!r} in the qubits {text!r}. Write them as 0-7,12.")
        low, high = int(match[1]), int(match[2] or match[1])
        qubits += [low, high, *(q for q in device.by_id if low < q < high)]
    return qubits


def largest_island(graph: nx.Graph, chosen: set[int]) -> set[int]:
    """The connected part of the chip that holds most of these qubits."""
    return set(max(nx.connected_components(graph), key=lambda part: len(part & chosen)))


def choose_qubits(
    device: Device, wanted: str | Iterable[Any] | None, *, connected: bool
) -> tuple[tuple[int, ...], dict[int, str]]:
    """The usable qubits wanted, on one island if `connected`, and why the rest are left out."""
    if wanted is not None and not np.iterable(wanted):
        raise InputError(f'qubits must be a list of ids, or text such as "0-7", not {wanted!r}.')
    listed = parse_qubits(wanted, device) if isinstance(wanted, str) else wanted
    asked: list[Any] = list(device.by_id if listed is None else listed)
    for qubit in asked:
        if not isinstance(qubit, Integral) or qubit not in device.by_id:
            raise InputError(
                f"{device.name} has no qubit {qubit!r}. Choose from {format_qubits(device.by_id)}."
            )
    chosen = {int(qubit) for qubit in asked}
    left_out = {q: fault for q in chosen if (fault := device.by_id[q].fault)}
    chosen -= left_out.keys()
    cut_off = connected and len(chosen) > 1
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
