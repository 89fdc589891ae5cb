"""What stays the same from shot to shot in a wait: who is in which block, and who feels whom."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from ghzsense.arrays import Bools, Ints, Singles
from ghzsense.simulation.gaussian import factor
from ghzsense.simulation.physics import Physics
from ghzsense.simulation.program import CLASSICAL

# Blocks that interact share a state vector in each shot, up to this many.
MOST_EXACT_BLOCKS = 10


@dataclass(frozen=True, eq=False)
class Cluster:
    """Blocks that ZZ or T entangles with each other."""

    blocks: Ints
    links: list[tuple[int, int]]  # pairs of places in `blocks` that interact
    complex_noise: bool  # T joins two of them, so their white noise is no classical field


@dataclass(frozen=True, eq=False)
class WaitArrays:
    """The arrays of one wait. Matrices have a row for each active qubit."""

    active: Ints  # the qubits in blocks
    block: Ints  # of each active qubit
    members: Singles  # blocks × active qubits: one where the qubit is in the block
    white: Singles | None  # turns unit normals into half the Z angles of one microsecond
    pull: Singles  # what the Z of each of `sources` adds to half the frequency
    sources: Ints


def _block_links(physics: Physics, patterns: list[Ints], count: int) -> list[Bools]:
    """Which blocks are joined by ZZ, by T, and by any entry of C."""
    links = [np.zeros((count, count), dtype=bool) for _ in range(3)]
    for blocks in patterns:
        for link, matrix in zip(
            links, (physics.coupling, physics.white.imag, physics.white), strict=True
        ):
            p, q = (blocks[ends] for ends in np.nonzero(matrix))
            apart = (p != q) & (p != CLASSICAL) & (q != CLASSICAL)
            link[p[apart], q[apart]] = True
    return links


def _components(links: Bools) -> list[list[int]]:
    graph = nx.Graph(np.argwhere(links).tolist())
    return sorted(sorted(part) for part in nx.connected_components(graph))


def find_clusters(physics: Physics, patterns: list[Ints], count: int) -> tuple[list[Cluster], bool]:
    """The clusters that are small enough for a state vector, and whether there are others."""
    if count < 2:
        return [], False
    zz, imaginary, white = _block_links(physics, patterns, count)
    links = zz | imaginary
    if imaginary.any():
        # A complex field is drawn for a whole cluster, so it takes in all that share its noise.
        for part in _components(zz | white):
            if imaginary[part].any():
                links[part] |= white[part]
    parts = _components(links)
    clusters = [
        Cluster(
            np.array(part),
            [(p, q) for p, q in np.argwhere(np.triu(links[np.ix_(part, part)])).tolist()],
            bool(imaginary[part].any()),
        )
        for part in parts
        if len(part) <= MOST_EXACT_BLOCKS
    ]
    return clusters, len(clusters) < len(parts)


def lay_out(physics: Physics, blocks: Ints, count: int, clusters: list[Cluster]) -> WaitArrays:
    """The layout of a wait in which qubit i is in `blocks[i]`, of `count` blocks in all."""
    active = np.flatnonzero(blocks != CLASSICAL)
    block = blocks[active]
    real = np.ones(count, dtype=bool)
    for cluster in clusters:
        real[cluster.blocks] = not cluster.complex_noise
    white = physics.white.real[np.ix_(active, active)] * np.outer(real[block], real[block])
    # Within a block, ZZ and T turn both branches alike.
    pull = physics.pull[active] * (block[:, None] != blocks)
    sources = np.flatnonzero(pull.any(axis=0))
    return WaitArrays(
        active=active,
        block=block,
        members=(np.arange(count)[:, None] == block).astype(np.float32),
        white=factor(white).astype(np.float32) if white.any() else None,
        pull=pull[:, sources].astype(np.float32),
        sources=sources,
    )
