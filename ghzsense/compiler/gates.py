"""What each gate name means. Angles are radians, and an operation's first qubit is the high bit."""

import numpy as np

from ghzsense.arrays import Complexes

PAULI_X: Complexes = np.array([[0, 1], [1, 0]], dtype=complex)
PAULI_Y: Complexes = np.array([[0, -1j], [1j, 0]], dtype=complex)
PAULI_Z: Complexes = np.array([[1, 0], [0, -1]], dtype=complex)


def _turn(axis: Complexes, angle: float) -> Complexes:
    return np.cos(angle / 2) * np.eye(2) - 1j * np.sin(angle / 2) * axis


def _prx(angle: float, phase: float) -> Complexes:
    return _turn(np.cos(phase) * PAULI_X + np.sin(phase) * PAULI_Y, angle)


_FIXED: dict[str, Complexes] = {
    "x": PAULI_X,
    "y": PAULI_Y,
    "z": PAULI_Z,
    "h": (PAULI_X + PAULI_Z) / np.sqrt(2),
    "s": _turn(PAULI_Z, np.pi / 2),
    "sdg": _turn(PAULI_Z, -np.pi / 2),
    "sx": _turn(PAULI_X, np.pi / 2),
    "cx": np.eye(4, dtype=complex)[[0, 1, 3, 2]],
    "cz": np.diag([1, 1, 1, -1]).astype(complex),
    "ecr": (np.kron(PAULI_X, np.eye(2)) - np.kron(PAULI_Y, PAULI_X)) / np.sqrt(2),
}


def unitary(name: str, params: tuple[float, ...] = ()) -> Complexes:
    """The gate's matrix, up to a global phase.

    Beside the fixed gates there are rz(angle), rx(angle), r(angle, phase) about an axis in the
    equator, and phxz(angle, phase, z), which is r and then rz.
    """
    if name == "rz":
        return _turn(PAULI_Z, *params)
    if name == "rx":
        return _turn(PAULI_X, *params)
    if name == "r":
        return _prx(*params)
    if name == "phxz":
        return _turn(PAULI_Z, params[2]) @ _prx(*params[:2])
    return _FIXED[name]
