"""From a noise file's pairs and common modes to the covariances of one kind of noise."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.errors import InputError
from ghzsense.model.noise import Noise, PairNoise, SharedField
from ghzsense.simulation.gaussian import unphysical_rows
from ghzsense.wording import some_qubits


def _size_field(kind: str) -> str:
    """The qubits' field that gives them this kind of noise."""
    return "t2_us" if kind in ("white", "correlation") else f"{kind}_khz"


def pair_covariance(
    pair: PairNoise, field: str, variance: Floats, at: Mapping[int, int], name: str
) -> float:
    """The covariance that one of a pair's correlation fields asks for."""
    if not (correlation := getattr(pair, field)):
        return 0.0
    if quiet := [q for q in pair.qubits if variance[at[q]] <= 0]:
        raise InputError(
            f"{name}: pair {list(pair.qubits)} has a {field}, but there is no such noise on "
            f"{some_qubits(quiet)}. Give {_size_field(field.split('_')[0])} there, or in "
            "every_qubit."
        )
    return correlation * math.sqrt(math.prod(variance[at[q]] for q in pair.qubits))


def felt_by(field: SharedField, at: Mapping[int, int]) -> Floats:
    """Each qubit's sign in a line or a mode, or zero."""
    if field.qubits is None:
        return np.ones(len(at))
    signs = np.zeros(len(at))
    signs[[at[q] for q in field.qubits]] = field.signs or 1
    return signs


def common_modes(
    noise: Noise, kind: str, variance: Floats, at: Mapping[int, int], name: str
) -> Floats:
    """A row for each mode of this kind: the signed rms that it has on each qubit."""
    rows = []
    for mode in noise.common_modes:
        if mode.of != kind:
            continue
        loadings = felt_by(mode, at)
        if not variance[loadings != 0].any():
            raise InputError(
                f"{name}: a common mode is a share of the {kind} noise, and its qubits have none. "
                f"Give {_size_field(kind)} there, or in every_qubit."
            )
        if mode.share is None:
            loadings[[at[q] for q in mode.qubits or ()]] = mode.loadings
        else:
            loadings *= math.sqrt(mode.share)
        rows.append(loadings * np.sqrt(np.maximum(variance, 0)))
    return np.reshape(rows, (-1, len(at)))


def check_positive(covariance: Floats, kind: str, qubits: Sequence[int], name: str) -> None:
    """Refuse correlations that no noise can have together."""
    if rows := unphysical_rows(covariance):
        raise InputError(
            f"{name}: the {kind} correlations are not positive semidefinite on "
            f"{some_qubits(qubits[i] for i in rows)}, so no noise has them. Weaken them."
        )
