"""Exact state vectors for the few hidden qubits that ZZ or T entangles.

In one shot their amplitudes are exp(Σ a_p h_p + Σ b_pq h_p h_q), with h = ±1. The rest of the
simulator lets each block feel its neighbours' drawn branches, as if they were classical. Here that
is taken back, and the true interaction is put in its place.
"""

from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Bools, Complexes, Singles
from ghzsense.simulation.blocks import Cluster, WaitArrays
from ghzsense.simulation.gaussian import factor
from ghzsense.simulation.physics import Physics

_MOST_AMPLITUDES = 1 << 18


class Passed(NamedTuple):
    """A wait that the shots have been through."""

    start_us: float
    duration_us: float
    layout: WaitArrays
    signs: Singles  # active qubits × shots: each one's Z in its block's branch h = +1


def add_interactions(
    cluster: Cluster,
    physics: Physics,
    wait: Passed,
    branch: Singles,
    alive: Bools,
    terms: Complexes,
    rng: np.random.Generator,
) -> None:
    """Add one wait to `terms`, whose rows are the cluster's a_p and then its b_pq."""
    layout, t = wait.layout, wait.duration_us
    inside = np.flatnonzero(np.isin(layout.block, cluster.blocks))
    block, square = layout.block[inside], np.ix_(*[layout.active[inside]] * 2)
    members = layout.members[np.ix_(cluster.blocks, inside)]
    # A block in which a qubit relaxed was classical all along, and stays treated so.
    signs = wait.signs[inside] * alive[block]
    drawn = signs * branch[block]
    pull = physics.pull[square] * (block[:, None] != block)
    field = -1j * t * (pull @ drawn)
    bond = -1j * t * physics.coupling[square]
    if cluster.complex_noise and len(inside):
        # The linear stochastic Schrödinger equation with C = FF† and complex Wiener noise. The
        # noise is shifted as the drawn branch demands, so that all shots have equal weight.
        white = physics.white[square]
        wiener = rng.standard_normal((len(inside), 2 * drawn.shape[1])).view(complex)
        field += t * white.T @ drawn + np.sqrt(t / 2) * factor(white).conj() @ wiener
        bond -= t * white.real
    size = len(cluster.blocks)
    terms[:size] += members @ (signs * field)
    for row, (p, q) in enumerate(cluster.links, start=size):
        first, second = members[p] > 0, members[q] > 0
        terms[row] += np.sum(signs[first] * (bond[np.ix_(first, second)] @ signs[second]), axis=0)


def measure_cluster(
    cluster: Cluster, terms: Complexes, axes: list[str], rng: np.random.Generator
) -> Bools:
    """Measure each hidden qubit along its axis, one after the other."""
    size, shots = len(cluster.blocks), terms.shape[1]
    h = 1 - 2 * (np.arange(1 << size)[:, None] >> np.arange(size)[::-1] & 1)
    products = np.column_stack([h, *(h[:, p] * h[:, q] for p, q in cluster.links)]).astype(float)
    bits = np.empty((size, shots), dtype=bool)
    step = _MOST_AMPLITUDES >> size
    for start in range(0, shots, step):
        part = terms[:, start : start + step]
        height, phase = products @ part.real, (products @ part.imag).astype(np.float32)
        height = np.exp(np.maximum(height - height.max(axis=0), -30), dtype=np.float32)
        state = height * np.cos(phase) + 1j * (height * np.sin(phase))
        for p, block in enumerate(cluster.blocks):
            halves = state.reshape(2, -1, state.shape[1])
            if axes[block] != "z":
                other = halves[1] * (1 if axes[block] == "x" else -1j)
                halves = np.stack([halves[0] + other, halves[0] - other])
            zero, one = np.sum(halves.real**2 + halves.imag**2, axis=1)
            bits[p, start : start + step] = found = rng.random(len(one)) * (zero + one) < one
            state = np.where(found, halves[1], halves[0])
    return bits
