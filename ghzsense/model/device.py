"""The profile format: what ghzsense knows about a chip. None always means unknown."""

import re
from collections import Counter
from functools import cached_property
from typing import Annotated, Literal

import networkx as nx
import numpy as np
from pydantic import AfterValidator, Field, model_validator

from ghzsense.arrays import Floats
from ghzsense.files import Record
from ghzsense.wording import plural

# Version 2 adds a coupler's `gate`. A profile without any is still version 1.
FORMAT_VERSION = 2
# A readout error e leaves 1 − 2e of the signal, so this one costs 25 times the shots.
MAX_READOUT_ERROR = 0.4
# A gate runs twice, and leaves about 1 − 2e of the signal: here half. Vendors mark a broken gate
# with 0.5 or 1.
MAX_GATE_ERROR = 0.25
COMPILED_GATES = ("cz", "ecr", "cx")
# Typical of superconducting chips, for a profile that does not say.
_ONE_QUBIT_NS, _TWO_QUBIT_NS, _READOUT_NS, _REPETITION_US = 30.0, 100.0, 1000.0, 250.0
# A terminal's colour codes, control characters, line breaks, and marks that reorder text.
_CONTROL = re.compile(
    r"(?:\x1b\[[0-9;]*[A-Za-z]|[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ufffe\uffff])+"
)


def _printable(text: str) -> str:
    """One line that is safe in a terminal, a table or a comment. Stored profiles must still open,
    so control characters become spaces and are not refused."""
    return (_CONTROL.sub(" ", text).strip() or "?") if _CONTROL.search(text) else text


Text = Annotated[str, AfterValidator(_printable)]
Id = Annotated[int, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Probability = Annotated[float, Field(ge=0, le=1)]
GateSet = Literal["standard", "sx_cz", "sx_ecr", "sx_cx", "phxz_cz", "prx_cz", "rx_cz"]
Vendor = Literal["generic", "ibm", "google", "iqm", "rigetti", "braket"]


def two_qubit_gate(gates: GateSet) -> str:
    """The gate that a coupler runs unless it names another."""
    return "cx" if gates == "standard" else gates.rpartition("_")[2]


def runs(gates: GateSet, gate: str) -> bool:
    """Whether circuits in this gate set can use this two-qubit gate."""
    return gate == two_qubit_gate(gates) or (gates.startswith("sx") and gate in COMPILED_GATES)


class Qubit(Record):
    """One qubit. Gate errors are average infidelities."""

    id: Id
    label: Text | None = None
    qasm_index: Id | None = None  # the n of $n, where it is not the id: IQM's QB1 is $0
    position: tuple[float, float] | None = None  # (column, row), for drawing and for GridQubit
    t1_us: Positive | None = None
    t2_us: Positive | None = None  # with echo
    t2_star_us: Positive | None = None  # without
    detuning_khz: float | None = None
    readout_0_to_1: Probability | None = None
    readout_1_to_0: Probability | None = None
    gate_error: Probability | None = None
    dead: bool = False

    @property
    def readout_error(self) -> float:
        """The mean of the two readout errors, counting an unknown one as zero."""
        return ((self.readout_0_to_1 or 0.0) + (self.readout_1_to_0 or 0.0)) / 2

    @property
    def fault(self) -> str | None:
        """Why the qubit cannot be used, if it cannot."""
        if self.dead:
            return "marked dead"
        if (self.gate_error or 0.0) >= MAX_GATE_ERROR:
            return f"one-qubit gate error {self.gate_error:.2g}"
        if self.readout_error >= MAX_READOUT_ERROR:
            return f"readout error {self.readout_error:.0%}"
        return None


class Coupler(Record):
    """Two qubits that interact. A dead coupler runs no gate but still has its ZZ."""

    qubits: tuple[Id, Id]
    one_way: bool = False  # the native gate runs only from qubits[0] to qubits[1]
    gate: Annotated[str, Field(pattern="^[a-z][a-z0-9_]*$")] | None = None  # if not the chip's own
    gate_error: Probability | None = None
    zz_khz: float | None = None  # (E11 − E10 − E01 + E00) / h
    dead: bool = False

    @property
    def usable(self) -> bool:
        """Whether it has a working gate that ghzsense compiles to."""
        compiled = self.gate is None or self.gate in COMPILED_GATES
        return compiled and not self.dead and (self.gate_error or 0.0) < MAX_GATE_ERROR


class Timing(Record):
    """Durations. Only the grid and the longest wait shape circuits; the rest feed the forecast."""

    wait_step_ns: Annotated[int, Field(gt=0)] = 1  # every delay is a multiple of this
    max_wait_us: Positive | None = None
    one_qubit_ns: Positive | None = None
    two_qubit_ns: Positive | None = None
    readout_ns: Positive | None = None
    repetition_us: Positive | None = None
    job_overhead_s: Positive | None = None

    @property
    def pulse_ns(self) -> float:
        """The length of a π pulse, which counts as zero if the profile does not give it."""
        return self.one_qubit_ns or 0.0

    def shot_us(self, wait_us: float, pulses: int, depth: int) -> float:
        """The time that one shot takes, with `depth` two-qubit layers before and after the wait."""
        pulse_ns = self.one_qubit_ns or _ONE_QUBIT_NS
        gates_ns = 2 * depth * ((self.two_qubit_ns or _TWO_QUBIT_NS) + pulse_ns) + pulses * pulse_ns
        circuit_us = wait_us + (gates_ns + (self.readout_ns or _READOUT_NS)) / 1e3
        return (self.repetition_us or _REPETITION_US) + circuit_us


class Limits(Record):
    """What the vendor accepts."""

    shots_per_circuit: Annotated[int, Field(gt=0)] | None = None
    circuits_per_job: Annotated[int, Field(gt=0)] | None = None
    shots_per_job: Annotated[int, Field(gt=0)] | None = None


class Device(Record):
    """A chip: its qubits, couplers, native gates and calibration.

    It is frozen, and has the fields of a profile file: see docs/profiles.md. Get one from
    `load_device` or `device_from`, and a changed one from `model_copy(update=...)`.

    >>> chip = Device(name="bench", qubits=[{"id": 0}, {"id": 4, "t2_us": 40}])
    >>> chip, chip.by_id[4].t2_us
    (<Device 'bench': 2 qubits, 0 couplers>, 40.0)
    """

    format_version: Literal[1, 2] = 1
    name: Annotated[str, Field(min_length=1), AfterValidator(_printable)]
    source: Text | None = None
    calibrated: Text | None = None  # ISO date
    vendor: Vendor = "generic"
    gates: GateSet = "standard"
    timing: Timing = Timing()
    limits: Limits = Limits()
    qubits: Annotated[tuple[Qubit, ...], Field(min_length=1)]
    couplers: tuple[Coupler, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> "Device":
        ids: set[int] = set()
        for qubit in self.qubits:
            if qubit.id in ids:
                raise ValueError(f"qubit {qubit.id} is listed twice")
            ids.add(qubit.id)
        indices = {qubit.qasm_index for qubit in self.qubits}
        if indices != {None} and len(indices - {None}) < len(ids):
            raise ValueError("qasm_index must be given for every qubit or none, and never twice")
        listed: dict[frozenset[int], Coupler] = {}
        for coupler in self.couplers:
            j, k = coupler.qubits
            if j == k:
                raise ValueError(f"coupler [{j}, {k}] joins a qubit to itself")
            if missing := {j, k} - ids:
                raise ValueError(
                    f"coupler [{j}, {k}] names qubit {min(missing)}, which is not listed"
                )
            if coupler.gate in COMPILED_GATES and not runs(self.gates, coupler.gate):
                raise ValueError(
                    f"coupler [{j}, {k}] has the gate {coupler.gate}, which does not go with the "
                    f"gates {self.gates}: only the sx sets can mix two-qubit gates"
                )
            # A repeat is harmless only if it says the same: many lists give both directions.
            first = listed.setdefault(frozenset((j, k)), coupler)
            if (
                first is not coupler
                and first != coupler
                and (coupler.one_way or first != coupler.model_copy(update={"qubits": (k, j)}))
            ):
                raise ValueError(f"coupler [{j}, {k}] is listed twice, with different values")
        vars(self)["format_version"] = 2 if any(c.gate for c in self.couplers) else 1
        return self

    @cached_property
    def by_id(self) -> dict[int, Qubit]:
        """The qubits by the device's own ids."""
        return {qubit.id: qubit for qubit in self.qubits}

    @cached_property
    def by_pair(self) -> dict[tuple[int, int], Coupler]:
        """The couplers, under both orders of their qubits."""
        return {c.qubits[::step]: c for c in self.couplers for step in (1, -1)}  # type: ignore[misc]

    @cached_property
    def one_way(self) -> frozenset[tuple[int, ...]]:
        """The couplers whose gate runs in one direction only, in that direction."""
        return frozenset(c.qubits for c in self.couplers if c.one_way)

    @cached_property
    def other_gates(self) -> frozenset[tuple[tuple[int, int], GateSet]]:
        """On a chip that mixes two-qubit gates, the pairs that need another gate set."""
        sets: dict[str | None, GateSet] = {"cz": "sx_cz", "ecr": "sx_ecr", "cx": "sx_cx"}
        mixes = self.gates.startswith("sx")
        return frozenset(
            (pair, sets[c.gate]) for pair, c in self.by_pair.items() if mixes and c.gate in sets
        )

    @property
    def export_format(self) -> str:
        """The format of circuits that the chip's vendor takes."""
        return {"google": "cirq", "rigetti": "quil", "braket": "csv"}.get(self.vendor, "qasm3")

    def describe_gates(self) -> str:
        """The gate set, and the couplers that have another gate."""
        others = Counter(coupler.gate for coupler in self.couplers if coupler.gate)
        return self.gates + "".join(
            f", but {gate} on {plural(count, 'coupler')}"
            + " (which ghzsense does not compile to)" * (gate not in COMPILED_GATES)
            for gate, count in others.items()
        )

    def __repr__(self) -> str:
        return f"<Device {self.name!r}: {len(self.qubits)} qubits, {len(self.couplers)} couplers>"

    __str__ = __repr__

    def distances(self, qubits: tuple[int, ...]) -> Floats:
        """How many couplers, dead ones too, lie between these qubits. Infinite without a path."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import shortest_path

        row = {qubit.id: i for i, qubit in enumerate(self.qubits)}
        ends = np.array([[row[q] for q in c.qubits] for c in self.couplers], int).reshape(-1, 2)
        edges = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(row),) * 2).tocsr()
        rows = [row[q] for q in qubits]
        return shortest_path(edges, directed=False, unweighted=True, indices=rows)[:, rows]

    def graph(self) -> nx.Graph:
        """The usable qubits and couplers, as `ghz_circuit` takes them.

        Returns:
            A graph of ids. Edges and nodes have a gate `error`, and nodes a `readout` error too.
            An unknown error counts as zero.

        >>> import ghzsense
        >>> list(ghzsense.load_device("line-3").graph().edges)
        [(0, 1), (1, 2)]
        """
        graph = nx.Graph()
        graph.add_nodes_from(
            (q.id, {"error": q.gate_error or 0.0, "readout": q.readout_error})
            for q in sorted(self.qubits, key=lambda q: q.id)
            if q.fault is None
        )
        graph.add_edges_from(
            (*c.qubits, {"error": c.gate_error or 0.0})
            for c in self.couplers
            if c.usable and all(q in graph for q in c.qubits)
        )
        return graph
