"""The plan: every circuit of a run, in a form that is stored and never recomputed."""

from functools import cached_property
from typing import Literal

from ghzsense.devices.profile import Device
from ghzsense.files import Record
from ghzsense.routing.route import Route

FORMAT_VERSION = 1

Design = Literal["ghz", "pairs", "parallel"]
Sequence = Literal["echo", "ramsey"]


class Block(Record):
    """One GHZ state. `signs` are its entries of r = b − a: −1 where the qubit is 1 in a."""

    qubits: tuple[int, ...]
    signs: tuple[Literal[-1, 1], ...]
    route: Route


def checked_qubits(block: Block, ones: tuple[int, ...], sequence: Sequence) -> set[int]:
    """The qubits beside the root whose bits must read 0 for a shot to count as signal.

    Under echo a large state's stray shots decay like the rest, so its bits are not worth their
    readout errors.
    """
    if sequence == "ramsey":
        return {*block.route.touched, *ones} - {block.route.root}
    return {*block.qubits} - {block.route.root} if len(block.qubits) == 2 else set()


class Setting(Record):
    """Disjoint blocks, whose routes share no qubit, and the spectators that wait in |1⟩."""

    blocks: tuple[Block, ...] = ()
    ones: tuple[int, ...] = ()


class Probe(Record):
    """One circuit: prepare a setting, wait, undo it, and measure every qubit of the plan.

    Each block's root reads the real part (x) or the imaginary part (y) of its coherence. `flips`
    get an X just before measurement. The probe with no blocks only flips: it checks the bit order.
    """

    id: str  # also the register name and the measurement key: g, 8 hex digits, _, a number
    setting: int  # index into Plan.settings
    wait_us: float = 0.0  # in all, already on the chip's grid
    axis: Literal["x", "y"] = "x"
    flips: tuple[int, ...] = ()


class Round(Record):
    """Circuits that run together, in submission order, each with the same number of shots."""

    shots: int
    wait_us: float | None = None  # the common wait, in designs that have one
    probes: tuple[Probe, ...]


class Plan(Record):
    """What to measure. Bit i of every circuit's register is `qubits[i]`."""

    format_version: Literal[1] = 1
    created_by: str
    design: Design
    sequence: Sequence
    max_khz: float | None = None  # the range of ZZ and detuning, in a plan that measures phases
    seed: int
    budget: int | None = None  # the cap on shots that the user gave
    setting_count: int | None = None  # as the user asked or the planner chose, for later rounds
    qubits: tuple[int, ...]
    left_out: dict[int, str]
    device: Device
    settings: tuple[Setting, ...]
    rounds: tuple[Round, ...]

    @property
    def phases(self) -> bool:
        """Whether the plan measures Ω too."""
        return self.max_khz is not None

    @property
    def t2_field(self) -> str:
        """The field of a profile's qubit that holds the time which this sequence measures."""
        return "t2_us" if self.sequence == "echo" else "t2_star_us"

    @cached_property
    def probes(self) -> dict[str, Probe]:
        """Every probe by its id, in submission order."""
        return {probe.id: probe for round_ in self.rounds for probe in round_.probes}

    @cached_property
    def shots(self) -> dict[str, int]:
        """The shots planned for each probe."""
        return {probe.id: round_.shots for round_ in self.rounds for probe in round_.probes}

    @cached_property
    def column(self) -> dict[int, int]:
        """Each qubit's place in the register and in every matrix."""
        return {qubit: i for i, qubit in enumerate(self.qubits)}

    def is_ladder(self, round_: Round) -> bool:
        """Whether the round only measures single qubits' decay, to learn which waits suit."""
        return round_.wait_us is None and not any(
            (probe.axis == "y" and self.sequence == "echo")
            or any(len(block.qubits) > 1 for block in self.settings[probe.setting].blocks)
            for probe in round_.probes
        )

    def known_bits(self, probe: Probe) -> dict[int, int]:
        """The bits, by place in the register, that a working chip gives whatever its dephasing."""
        setting = self.settings[probe.setting]
        unknown: set[int] = set()
        if probe.wait_us > 0:
            # Relaxation in the wait spreads along a block's route as it is undone.
            unknown.update(setting.ones, *(block.route.touched for block in setting.blocks))
        elif probe.axis == "y":
            unknown.update(block.route.root for block in setting.blocks)
        flips = set(probe.flips)
        return {i: int(q in flips) for i, q in enumerate(self.qubits) if q not in unknown}
