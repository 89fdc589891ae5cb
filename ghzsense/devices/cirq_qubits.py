"""The names that a chip's qubits have in Cirq."""

from typing import TYPE_CHECKING

from ghzsense.errors import InputError
from ghzsense.model.device import Device

if TYPE_CHECKING:
    import cirq


def cirq_qubits(device: Device) -> "dict[int, cirq.Qid]":
    """Each id's Cirq qubit: a GridQubit at its position on a Google chip, else LineQubit(id)."""
    import cirq

    if device.vendor != "google":
        return {qubit.id: cirq.LineQubit(qubit.id) for qubit in device.qubits}
    qubits: dict[int, cirq.Qid] = {
        qubit.id: cirq.GridQubit(int(qubit.position[1]), int(qubit.position[0]))
        for qubit in device.qubits
        if qubit.position and all(x == int(x) for x in qubit.position)
    }
    if len(set(qubits.values())) < len(device.qubits):
        raise InputError(
            f"{device.name}: Google addresses qubits by their place on the grid. Give each qubit "
            "of the profile its own position, as whole numbers [column, row]."
        )
    return qubits
