"""What the planner expects of the chosen qubits: rates, contrast, ZZ and the time grid."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np

from ghzsense.arrays import Bools, Floats
from ghzsense.devices.profile import Device, Qubit
from ghzsense.planning.plan import Block, Sequence, checked_qubits
from ghzsense.routing.router import route_ghz
from ghzsense.units import RAD_PER_US_PER_KHZ

# N shots fix a rate best near this Γt.
BEST_DECAY = 0.8
# Guesses for a qubit whose profile lacks the time that the sequence needs.
_T2_STAR_PER_T2 = 0.6
_GUESS_T2_US = 50.0
# ZZ that turns a neighbour by less than this in a wait costs under 1e-4 of its coherence.
_HARMLESS_ZZ_RAD = 0.02


def _coherence_us(qubit: Qubit, sequence: Sequence) -> float | None:
    if sequence == "echo":
        return qubit.t2_us or qubit.t2_star_us
    return qubit.t2_star_us or (qubit.t2_us and qubit.t2_us * _T2_STAR_PER_T2)


def knows_t2(device: Device, qubits: Collection[int]) -> bool:
    """Whether the profile has T2 for enough qubits to choose waits by."""
    known = sum(_coherence_us(device.by_id[q], "echo") is not None for q in qubits)
    return 2 * known >= len(qubits)


def profile_rates(device: Device, qubits: Collection[int], sequence: Sequence) -> Floats:
    """1/T2 of each qubit. One without T2 is taken as typical; on a chip without any, T1 serves."""
    times = [_coherence_us(device.by_id[q], sequence) for q in qubits]
    known = [t for t in times if t] or [t for q in qubits if (t := device.by_id[q].t1_us)]
    typical = float(np.median(known)) if known else _GUESS_T2_US
    return 1 / np.array([t or typical for t in times])


def block_contrast(device: Device, block: Block, sequence: Sequence) -> float:
    """The zero-wait contrast that the profile's errors leave, taking them as depolarising."""
    contrast = 1 - 2 * device.by_id[block.route.root].readout_error
    for layer in block.route.layers:
        for pair in layer:
            # Each CNOT runs twice, with about two one-qubit pulses each time.
            pulses = sum(device.by_id[q].gate_error or 0.0 for q in pair)
            contrast *= (1 - 4 / 3 * (device.by_pair[pair].gate_error or 0.0) - 2 * pulses) ** 2
    # Checking the other bits loses signal and variance alike, hence the square root.
    for qubit in checked_qubits(block, (), sequence):
        contrast *= math.sqrt(1 - device.by_id[qubit].readout_error)
    return max(contrast, 1e-6)


@dataclass(frozen=True, eq=False)
class Chip:
    """The chosen qubits of a device, with each one's expected decay rate."""

    device: Device
    qubits: tuple[int, ...]
    sequence: Sequence
    rates_per_us: Floats

    @cached_property
    def graph(self) -> nx.Graph:
        """Where gates may run, bridges outside the chosen qubits included."""
        return self.device.graph()

    @cached_property
    def column(self) -> dict[int, int]:
        """Each chosen qubit's index."""
        return {qubit: i for i, qubit in enumerate(self.qubits)}

    @cached_property
    def readout_contrast(self) -> Floats:
        """What readout leaves of each qubit's signal."""
        return np.array([1 - 2 * self.device.by_id[q].readout_error for q in self.qubits])

    @cached_property
    def conflicts(self) -> Bools:
        """Pairs that must not be separate blocks, as ZZ between them is unknown or matters."""
        longest_us = 2 / self.rates_per_us.min()
        harmless_khz = _HARMLESS_ZZ_RAD / longest_us / RAD_PER_US_PER_KHZ
        conflicts = np.zeros((len(self.qubits),) * 2, dtype=bool)
        for (j, k), coupler in self.device.by_pair.items():
            if j in self.column and k in self.column:
                zz_khz = coupler.zz_khz
                conflicts[self.column[j], self.column[k]] = (
                    zz_khz is None or abs(zz_khz) > harmless_khz
                )
        return conflicts

    @cached_property
    def groups(self) -> list[list[int]]:
        """Few sets of qubits that can each be probed one by one in a single circuit."""
        graph = nx.from_numpy_array(self.conflicts)
        strategy = "DSATUR" if len(graph) <= 256 else "connected_sequential_bfs"
        colours = nx.greedy_color(graph, strategy)
        return [
            [q for i, q in enumerate(self.qubits) if colours[i] == colour]
            for colour in sorted(set(colours.values()))
        ]

    @property
    def quadratures(self) -> int:
        """How many a coherence needs: under echo it is real."""
        return 1 if self.sequence == "echo" else 2

    @property
    def step_us(self) -> float:
        """The shortest wait. Under echo each half lies on the chip's grid."""
        return self.device.timing.wait_step_ns * (2 if self.sequence == "echo" else 1) / 1e3

    def on_grid(self, wait_us: float) -> float:
        """The nearest wait that the chip can make."""
        steps = round(wait_us / self.step_us)
        if longest_us := self.device.timing.max_wait_us:
            steps = min(steps, math.floor(longest_us / self.step_us + 1e-9))
        return round(max(1, steps) * self.step_us, 3)

    def ladder(self, shortest_us: float, longest_us: float, ratio: float) -> list[float]:
        """Waits from one to the other, at most `ratio` apart."""
        longest_us = self.on_grid(longest_us)
        shortest_us = min(shortest_us, longest_us / 2)
        rungs = math.ceil(math.log(longest_us / shortest_us, ratio) - 1e-9) + 1
        return sorted({self.on_grid(t) for t in np.geomspace(shortest_us, longest_us, rungs)})

    def t2_ladder(self) -> list[float]:
        """Waits that show every qubit's T2 and the shape of its decay."""
        return self.ladder(0.5 / self.rates_per_us.max(), 1 / self.rates_per_us.min(), 3.0)

    def block(self, qubits: Collection[int], signs: Collection[int]) -> Block:
        """A routed block."""
        route = route_ghz(self.graph, qubits, roots=self.column.keys())
        return Block.model_validate({"qubits": qubits, "signs": signs, "route": route})
