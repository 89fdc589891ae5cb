"""What the planner expects of the chosen qubits: decay, contrast, ZZ and the time grid."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import networkx as nx
import numpy as np

from ghzsense.arrays import Bools, Floats
from ghzsense.errors import InputError
from ghzsense.model.device import Device, Qubit
from ghzsense.model.plan import Block, Decays, Plan, checked_qubits
from ghzsense.model.sequence import Sequence, parse_sequence
from ghzsense.reading.layout import HARMLESS_ZZ_RAD
from ghzsense.routing.router import route_ghz
from ghzsense.units import RAD_PER_US_PER_KHZ

# N shots fix a rate to Γ·sqrt(e^(2Γt) − 1)/(Γt √N), which is least at this Γt.
BEST_DECAY = 0.8
# Guesses for a qubit whose profile lacks the time that the sequence needs.
_T2_STAR_PER_T2 = 0.6
_GUESS_T2_US = 50.0
# Eight pulses pass a band that is an eighth of their frequency wide, and this is well inside it.
_FREQUENCY_TOLERANCE = 0.03
# With fewer than two pulses CPMG is an echo, and after 2 T2 a pair keeps only 2% of its signal.
_FEWEST_PULSES, _LONGEST_T2S = 2, 2.0
# Bounds the length of a circuit. At a typical error of 3e-4 each, these cost a third of the signal.
_MOST_PULSES = 512


def _coherence_us(qubit: Qubit, sequence: Sequence) -> float | None:
    if sequence.refocuses:
        return qubit.t2_us or qubit.t2_star_us
    return qubit.t2_star_us or (qubit.t2_us and qubit.t2_us * _T2_STAR_PER_T2)


def knows_t2(device: Device, qubits: Collection[int]) -> bool:
    """Whether the profile has T2 for enough qubits to choose waits by."""
    known = sum(bool(device.by_id[q].t2_us or device.by_id[q].t2_star_us) for q in qubits)
    return 2 * known >= len(qubits)


def profile_rates(device: Device, qubits: Collection[int], sequence: Sequence) -> Floats:
    """1/T2 of each qubit. One without T2 is taken as typical; on a chip without any, T1 serves."""
    times = [_coherence_us(device.by_id[q], sequence) for q in qubits]
    known = [t for t in times if t] or [t for q in qubits if (t := device.by_id[q].t1_us)]
    typical = float(np.median(known)) if known else _GUESS_T2_US
    return 1 / np.array([t or typical for t in times])


def block_contrast(device: Device, block: Block) -> float:
    """The zero-wait contrast that the profile's errors leave, taking them as depolarising."""
    contrast = 1 - 2 * device.by_id[block.route.root].readout_error
    for layer in block.route.layers:
        for pair in layer:
            # Each CNOT runs twice, with about two one-qubit pulses each time.
            pulses = sum(device.by_id[q].gate_error or 0.0 for q in pair)
            contrast *= (1 - 4 / 3 * (device.by_pair[pair].gate_error or 0.0) - 2 * pulses) ** 2
    # Checking the other bits loses signal and variance alike, hence the square root.
    for qubit in checked_qubits(block, ()):
        contrast *= math.sqrt(1 - device.by_id[qubit].readout_error)
    return max(contrast, 1e-6)


@dataclass(frozen=True, eq=False)
class Chip:
    """The chosen qubits of a device under one sequence. Each decays as exp(−(rate·t)^exponent)."""

    device: Device
    qubits: tuple[int, ...]
    sequence: Sequence
    rates_per_us: Floats
    measured: Decays | None = None  # what earlier rounds found, if the rates are from them

    @classmethod
    def of(cls, plan: Plan, sequence: str, measured: Decays | None = None) -> "Chip":
        """The plan's qubits as measured, or else as its latest round or its profile has them."""
        stored = (round_.decays.get(sequence) for round_ in reversed(plan.rounds))
        measured, pulses = measured or next(filter(None, stored), None), parse_sequence(sequence)
        if measured is None:
            rates_per_us = profile_rates(plan.device, plan.qubits, pulses)
            return cls(plan.device, plan.qubits, pulses, rates_per_us)
        return cls(plan.device, plan.qubits, pulses, 1 / np.array(measured.t2_us), measured)

    def on(self, qubits: tuple[int, ...]) -> "Chip":
        """The same for some of the qubits."""
        keep = [self.column[q] for q in qubits]
        measured = self.measured and Decays.model_validate(
            {name: values and [values[i] for i in keep] for name, values in self.measured}
        )
        return replace(self, qubits=qubits, rates_per_us=self.rates_per_us[keep], measured=measured)

    @cached_property
    def exponents(self) -> Floats:
        """The shape of each qubit's decay: 1 for an exponential and 2 for a Gaussian."""
        return np.array(self.measured.exponents) if self.measured else np.ones(len(self.qubits))

    def decay(self, wait_us: float | Floats) -> Floats:
        """−ln of each qubit's coherence after this wait, or after one of its own."""
        return np.asarray((self.rates_per_us * wait_us) ** self.exponents)

    def best_wait(self, active: float | Floats) -> float:
        """The wait on the grid that suits a state with so many active qubits.

        An array gives instead, for each qubit, the share of the states in which it is active.
        """
        count = len(self.qubits)
        weights = active if isinstance(active, np.ndarray) else np.full(count, active / count)
        wait_us = 1 / float(self.rates_per_us.mean())
        for _ in range(20):  # exact at once if all exponents are equal
            wait_us *= (BEST_DECAY / (weights @ self.decay(wait_us))) ** (1 / self.exponents.max())
        return self.on_grid(wait_us)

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
    def zz_khz(self) -> Floats:
        """The size of each pair's ZZ: NaN on a coupler that has none given, and else zero."""
        sizes = np.zeros((len(self.qubits),) * 2)
        for (j, k), coupler in self.device.by_pair.items():
            if j in self.column and k in self.column:
                zz_khz = math.nan if coupler.zz_khz is None else abs(coupler.zz_khz)
                sizes[self.column[j], self.column[k]] = zz_khz
        return sizes

    @cached_property
    def conflicts(self) -> Bools:
        """The neighbours: pairs with a coupler, dead or not, whose ZZ is unknown or matters."""
        longest_us = 2 / self.rates_per_us.min()
        return np.asarray(~(self.zz_khz <= HARMLESS_ZZ_RAD / longest_us / RAD_PER_US_PER_KHZ))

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
        """How many a coherence needs: with refocusing pulses it is real."""
        return 1 if self.sequence.refocuses else 2

    @property
    def step_us(self) -> float:
        """The unit of every wait."""
        return self.sequence.step_us(self.device.timing)

    def on_grid(self, wait_us: float, *, multiple: int = 1, pairs: bool = True) -> float:
        """The nearest wait that the chip can make, as a `multiple` of steps.

        A wait for `pairs` has enough pulses to pass the sequence's frequency and no other.
        """
        unit_us, longest_us = self.step_us * multiple, self.device.timing.max_wait_us or math.inf
        fewest = 1
        if self.sequence.khz:
            longest_us = min(longest_us, _MOST_PULSES * self.step_us)
            fewest = math.ceil(_FEWEST_PULSES / multiple) if pairs else 1
        units = min(round(wait_us / unit_us), math.floor(min(longest_us / unit_us, 1e15) + 1e-9))
        return round(max(fewest, units) * unit_us, 3)

    def waits_between(self, shortest_us: float, longest_us: float, ratio: float) -> list[float]:
        """Waits from one to the other, at most `ratio` apart."""
        longest_us = self.on_grid(longest_us)
        shortest_us = min(shortest_us, longest_us / 2)
        count = math.ceil(math.log(longest_us / shortest_us, ratio) - 1e-9) + 1
        waits_us = np.geomspace(shortest_us, longest_us, count)
        return sorted({self.on_grid(t, pairs=False) for t in waits_us})

    def t2_sweep(self) -> list[float]:
        """Waits that show every qubit's T2 and the shape of its decay.

        Without an echo the profile's time is often far too long, so the sweep starts earlier.
        """
        start = 0.5 if self.sequence.refocuses else 0.3 if self.measured else 0.03
        return self.waits_between(start / self.rates_per_us.max(), 1 / self.rates_per_us.min(), 3.0)

    def check_frequency(self) -> None:
        """Refuse a CPMG frequency that the chip's timing or its T2 puts out of reach."""
        if (khz := self.sequence.khz) is None:
            return
        timing = self.device.timing
        longest_us = _LONGEST_T2S / float(np.median(self.rates_per_us))
        longest_us = min(longest_us, timing.max_wait_us or math.inf)
        low_khz = 500 / (longest_us / _FEWEST_PULSES + timing.pulse_ns / 1e3)
        grid_ns = 2 * timing.wait_step_ns
        high_khz = 5e5 / (grid_ns + timing.pulse_ns)
        start = f"{self.device.name} cannot run {self.sequence.name}"
        span = f"from {1.005 * low_khz:.3g} to {math.floor(high_khz):,} kHz"
        if not low_khz <= khz <= high_khz:
            cause = (
                f"{_FEWEST_PULSES} pulses would take longer than its qubits can wait"
                if khz < low_khz
                else "its pulses and its shortest delay are too long"
            )
            raise InputError(f"{start}: {cause}. Choose a frequency {span}.")
        made_khz = self.sequence.passed_khz(self.step_us, timing)
        if abs(made_khz / khz - 1) > _FREQUENCY_TOLERANCE:
            raise InputError(
                f"{start}: its delays come in steps of {timing.wait_step_ns} ns. It reaches "
                f"{span}, and the nearest frequency is cpmg-{made_khz:.0f}khz."
            )

    def block(self, qubits: Collection[int], signs: Collection[int]) -> Block:
        """A routed block."""
        route = route_ghz(self.graph, qubits, roots=self.column.keys())
        return Block.model_validate({"qubits": qubits, "signs": signs, "route": route})
