"""The plan: every circuit of a run, in a form that is stored and never recomputed."""

from functools import cache, cached_property
from typing import Any, Literal

from pydantic import Field, SerializerFunctionWrapHandler, field_serializer, field_validator

from ghzsense.files import Record
from ghzsense.model.device import Device, Positive
from ghzsense.model.route import Route
from ghzsense.model.sequence import Sequence, parse_sequence
from ghzsense.wording import plural

FORMAT_VERSION = 2


class Block(Record):
    """One GHZ state. `signs` are its entries of r = b − a: −1 where the qubit is 1 in a."""

    qubits: tuple[int, ...]
    signs: tuple[Literal[-1, 1], ...]
    route: Route


@cache
def single(qubit: int) -> Block:
    """The block of one qubit in |+⟩. A large plan shares each among hundreds of settings."""
    return Block(qubits=(qubit,), signs=(1,), route=Route(root=qubit))


def checked_qubits(block: Block, ones: tuple[int, ...]) -> set[int]:
    """The qubits beside the root whose bits must read 0 for a shot to count as signal.

    A qubit that starts in |1⟩ reverses signs in r, which would shrink every pair. Undoing the state
    returns that qubit to |1⟩, so its bit gives the shot away.
    """
    return {*block.route.touched, *ones} - {block.route.root}


class Setting(Record):
    """Disjoint blocks, whose routes share no qubit, and the spectators that wait in |1⟩."""

    blocks: tuple[Block, ...] = ()  # in a file, a bare id stands for that qubit's `single`
    ones: tuple[int, ...] = ()

    @field_validator("blocks", mode="before")
    @classmethod
    def _from_ids(cls, given: Any) -> Any:
        if not isinstance(given, list | tuple):
            return given
        return [single(block) if type(block) is int else block for block in given]

    @field_serializer("blocks", mode="wrap", when_used="json")
    def _to_ids(self, blocks: tuple[Block, ...], dump: SerializerFunctionWrapHandler) -> Any:
        if all(block is single(block.route.root) for block in blocks):
            return list(self.roots)
        return dump(blocks)

    @cached_property
    def roots(self) -> tuple[int, ...]:
        """The qubit that each block's coherence is read on."""
        return tuple(block.route.root for block in self.blocks)

    @cached_property
    def depth(self) -> int:
        """The two-qubit layers that the preparation takes."""
        return max((len(block.route.layers) for block in self.blocks), default=0)


class Probe(Record):
    """One circuit: prepare a setting, wait, undo it, and measure every qubit of the plan.

    Each block's root reads the real part (x) or the imaginary part (y) of its coherence. On axis z
    a one-qubit block is not turned back, and so reads which branch it was in. `flips` get an X as
    part of their last pulse. The probe with no blocks only flips: it checks the bit order.
    """

    id: str  # also the register name and the measurement key: g, 8 hex digits, _, a number
    setting: int  # index into Plan.settings
    sequence: str = "echo"  # the name under which its results are reported
    wait_us: float = 0.0  # in all, already on the chip's grid
    pulses: int = 1  # π pulses on every block: number i falls at (i + ½)/pulses of the wait
    axis: Literal["x", "y"] = "x"
    flips: tuple[int, ...] = ()
    # Where blocks differ, each one's axis as a letter, and each one's wait. A shorter wait lies
    # about the same midpoint, and its block gets the pulses that fall within it.
    axes: str = ""
    waits_us: tuple[float, ...] = ()
    purpose: Literal["dephasing", "zz"] = "dephasing"
    # A Z on each side of the wait. That changes nothing but the sign of the π pulses' errors.
    reversed_pulses: bool = False


class Decays(Record):
    """The measurements that a round was planned with, for each of the plan's qubits."""

    t2_us: tuple[Positive, ...]
    exponents: tuple[Positive, ...]
    detunings_khz: tuple[float | None, ...] = ()  # only without refocusing pulses


class PairTest(Record):
    """One pair that a confirming round tests, and what was claimed of it before those shots."""

    qubits: tuple[int, int]
    sequence: str
    settings: tuple[int, int]  # the range of Plan.settings that holds its circuits
    # Why the first probe is repeated, where Bell states cannot test the pair.
    repeated: Literal["no_route", "low_contrast", "slow"] | None = None
    band_hz: tuple[float, float] | None = None  # of a slow pair, where the sizes below hold
    first_correlation: float
    first_stderr: float
    least_correlation: float  # the weakest that the first result allows, with its sign

    @property
    def either_sign(self) -> bool:
        """Whether the test looks for more than the first shots showed, as for a named pair."""
        return not self.band_hz and abs(self.least_correlation) > abs(self.first_correlation)


class Round(Record):
    """Circuits that run together, in submission order, each with the same number of shots."""

    # A sweep only measures each qubit's decay; a confirming round tests the pairs found so far.
    purpose: Literal["main", "sweep", "confirm"] = "main"
    shots: int
    common_waits_us: dict[str, float] = Field(default={})  # by sequence, if the design has one
    decays: dict[str, Decays] = Field(default={})  # by sequence, what earlier rounds had measured
    jobs: tuple[int, ...] = ()  # the number of circuits in each; none means one job
    fenced: bool = False  # barriers keep the layers of a GHZ preparation in step
    tests: tuple[PairTest, ...] = ()  # of a confirming round
    probes: tuple[Probe, ...]

    @property
    def wait_us(self) -> float | None:
        """The common wait of the first sequence, in designs that have one."""
        return next(iter(self.common_waits_us.values()), None)


class Plan(Record):
    """What to measure: every circuit of a run, with its shots and the chip that it is for.

    `make_plan` and `refine` make plans, and `load_run` opens stored ones.

    Attributes:
        design: The design's name.
        sequence: The name of the first sequence. `sequences` has them all.
        qubits: The ids of the measured qubits. Bit i of every circuit holds `qubits[i]`.
        left_out: Why each other qubit that was asked for could not be used.
        device: The chip's profile.
        probes: Every circuit by its id, in the order of submission.
        shots: The number of shots for each circuit, by its id.
    """

    format_version: Literal[2] = 2
    created_by: str
    design: str
    sequence: str
    other_sequences: tuple[str, ...] = ()
    max_khz: float | None = None  # the range of ZZ and detuning, in a plan that measures phases
    seed: int
    budget: int | None = None  # the cap on shots that the user gave
    expected_pairs: int | None = None  # as the user gave it
    setting_count: int | None = None  # as the user asked or the planner chose, for later rounds
    qubits: tuple[int, ...]
    left_out: dict[int, str]
    device: Device
    settings: tuple[Setting, ...]
    rounds: tuple[Round, ...]

    def __repr__(self) -> str:
        return (
            f"<Plan: {self.design}, {', '.join(self.sequences)}; {len(self.qubits)} qubits of "
            f"{self.device.name!r}; {plural(len(self.probes), 'circuit')}, "
            f"{plural(sum(self.shots.values()), 'shot')}>"
        )

    __str__ = __repr__

    @property
    def sequences(self) -> tuple[str, ...]:
        """The names of all sequences."""
        return (self.sequence, *self.other_sequences)

    @property
    def pulse_sequence(self) -> Sequence:
        """The pulses of the first sequence, which in a plan from `only` is the only one."""
        return parse_sequence(self.sequence)

    @property
    def phases(self) -> bool:
        """Whether the plan measures ZZ too."""
        return self.max_khz is not None

    @property
    def t2_field(self) -> str:
        """The field of a profile's qubit that is nearest to the first sequence's decay time."""
        return self.pulse_sequence.t2_field or "t2_us"

    @property
    def only_swept(self) -> bool:
        """Whether the plan holds nothing but T2 sweeps so far."""
        return all(round_.purpose == "sweep" for round_ in self.rounds)

    def is_ladder(self, round_: Round) -> bool:
        """Whether the round is only a T2 sweep. Programs for the first release may call this."""
        return round_.purpose == "sweep"

    @cached_property
    def probes(self) -> dict[str, Probe]:
        """Every probe by its id, in submission order."""
        return {probe.id: probe for round_ in self.rounds for probe in round_.probes}

    @cached_property
    def shots(self) -> dict[str, int]:
        """The shots planned for each probe."""
        return {probe.id: round_.shots for round_ in self.rounds for probe in round_.probes}

    @cached_property
    def position(self) -> dict[str, int]:
        """Each probe's place in the order of submission."""
        return {circuit: i for i, circuit in enumerate(self.probes)}

    @cached_property
    def round_of(self) -> dict[str, int]:
        """The index of each probe's round."""
        return {probe.id: i for i, round_ in enumerate(self.rounds) for probe in round_.probes}

    @cached_property
    def column(self) -> dict[int, int]:
        """Each qubit's place in the register and in every matrix."""
        return {qubit: i for i, qubit in enumerate(self.qubits)}

    def axes(self, probe: Probe) -> str:
        """The axis of each of the probe's blocks."""
        return probe.axes or probe.axis * len(self.settings[probe.setting].blocks)

    def waits_us(self, probe: Probe) -> tuple[float, ...]:
        """The wait of each of the probe's blocks."""
        return probe.waits_us or (probe.wait_us,) * len(self.settings[probe.setting].blocks)

    def only(self, sequence: str, *, confirming: bool = False) -> "Plan":
        """The plan as if it had one sequence, which is how a design sees it. Never stored.

        Rounds keep their places. They hold that sequence's probes of dephasing and the bit-order
        check: either in the confirming rounds, or in all others.
        """

        def kept(round_: Round) -> Round:
            probes = tuple(
                probe
                for probe in round_.probes
                if (round_.purpose == "confirm") == confirming and probe.purpose == "dephasing"
                if probe.sequence == sequence or not self.settings[probe.setting].blocks
            )
            waits_us = {s: t for s, t in round_.common_waits_us.items() if s == sequence and probes}
            return round_.model_copy(update={"probes": probes, "common_waits_us": waits_us})

        rounds = tuple(map(kept, self.rounds))
        return self.model_copy(
            update={"sequence": sequence, "other_sequences": (), "rounds": rounds}
        )

    def known_bits(self, probe: Probe) -> dict[int, int]:
        """The bits, by place in the register, that a working chip gives whatever its dephasing."""
        setting = self.settings[probe.setting]
        unknown = {
            q for q, axis in zip(setting.roots, self.axes(probe), strict=True) if axis != "x"
        }
        if probe.wait_us > 0:
            # Relaxation in the wait spreads along a block's route as it is undone.
            routed = (block.route.touched for block in setting.blocks if block.route.layers)
            unknown.update(setting.ones, setting.roots, *routed)
        flips = set(probe.flips)
        return {i: int(q in flips) for i, q in enumerate(self.qubits) if q not in unknown}
