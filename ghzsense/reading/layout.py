"""What circuits of one-qubit blocks do to each qubit, as whole arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ghzsense.arrays import Bools, Floats, Ints
from ghzsense.model.plan import Plan, Probe
from ghzsense.units import RAD_PER_US_PER_KHZ

REST, X, Y, Z = -1, 0, 1, 2
# ZZ that turns a neighbour by less than this in a wait costs under 1e-4 of its coherence.
HARMLESS_ZZ_RAD = 0.02


@dataclass(frozen=True, eq=False)
class Layout:
    """What some circuits do. Each array has a row for each circuit and a column for each qubit."""

    axis: Ints
    sign: Floats  # −1 under a readout flip
    wait_us: Floats
    partner: Ints  # the neighbour that waits in |+⟩ too, or −1

    @cached_property
    def reads_z(self) -> Bools:
        """The circuits that read some of their qubits on Z."""
        return np.asarray((self.axis == Z).any(axis=1))

    @cached_property
    def cells(self) -> tuple[Ints, Ints, Ints]:
        """The row and column of every probed qubit, and the number of its cell.

        A cell is one qubit at one wait beside one partner, and so has one coherence.
        """
        rows, qubits = np.nonzero(self.axis != REST)
        size, level = self.axis.shape[1], np.unique(self.wait_us[rows, qubits], return_inverse=True)
        keys = (level[1] * (size + 1) + self.partner[rows, qubits] + 1) * size + qubits
        return rows, qubits, np.unique(keys, return_inverse=True)[1]

    @cached_property
    def neighbours(self) -> Bools:
        """The pairs that were partners in any circuit."""
        pairs = np.zeros((self.axis.shape[1],) * 2, dtype=bool)
        rows, qubits = np.nonzero(self.partner >= 0)
        pairs[qubits, self.partner[rows, qubits]] = True
        return pairs

    @cached_property
    def next_neighbours(self) -> Bools:
        """The other pairs with a neighbour in common. Undeclared ZZ is likeliest among them."""
        beside = csr_array(self.neighbours)
        return np.asarray(
            (beside @ beside).toarray() & ~self.neighbours & ~np.eye(beside.shape[0], dtype=bool)
        )


def layout_of(plan: Plan, probes: list[Probe]) -> Layout:
    """These circuits of one-qubit blocks as arrays."""
    shape = (len(probes), len(plan.qubits))
    axis, sign, wait_us = np.full(shape, REST), np.ones(shape), np.zeros(shape)
    ids, order = np.sort(plan.qubits), np.argsort(plan.qubits)
    for row, probe in enumerate(probes):
        columns = order[np.searchsorted(ids, plan.settings[probe.setting].roots)]
        axis[row, columns] = np.frombuffer(plan.axes(probe).encode(), dtype=np.uint8) - ord("x")
        sign[row, order[np.searchsorted(ids, probe.flips)]] = -1
        wait_us[row, columns] = probe.waits_us or probe.wait_us
    harmless_khz = HARMLESS_ZZ_RAD / RAD_PER_US_PER_KHZ / max(wait_us.max(initial=0), 1e-9)
    couplers = [
        (plan.column[a], plan.column[b])
        for (a, b), coupler in plan.device.by_pair.items()
        if a in plan.column and b in plan.column
        if coupler.zz_khz is None or abs(coupler.zz_khz) > harmless_khz
    ]
    j, k = np.reshape(couplers, (-1, 2)).astype(int).T
    rows, edges = np.nonzero((axis != REST)[:, j] & (axis != REST)[:, k])
    partner = np.full(shape, -1)
    partner[rows, j[edges]] = k[edges]
    return Layout(axis, sign, wait_us, partner)


def holds_singles(plan: Plan, probe: Probe) -> bool:
    """Whether the probe waits, and holds only one-qubit blocks."""
    setting = plan.settings[probe.setting]
    return bool(probe.wait_us and not setting.depth and not setting.ones)


def is_reference(plan: Plan, probe: Probe) -> bool:
    """Whether the probe has neither a wait nor a two-qubit gate, and so shows the readout."""
    return not probe.wait_us and not plan.settings[probe.setting].depth
