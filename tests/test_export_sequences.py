"""Pulse trains, waits of different lengths and fences, as outside parsers read them."""

import csv
import hashlib
import io
import json
from functools import cache
from pathlib import Path
from typing import get_args

import cirq
import numpy as np
import pytest

import ghzsense
from ghzsense.export.cirq_format import to_cirq, to_cirq_json
from ghzsense.export.csv_format import to_table
from ghzsense.export.qasm import to_qasm
from ghzsense.export.quil import to_quil
from ghzsense.model.device import Coupler, Device, GateSet, Qubit, Timing
from ghzsense.model.plan import Block, Plan, Probe, Round, Setting, single
from ghzsense.model.route import Route

qiskit = pytest.importorskip("qiskit")
quil = pytest.importorskip("quil")

SPACING_NS, WIDTH = 640, 7
# Qubit 1 is a bridge, and qubit 6 only flips.
GHZ = Block(
    qubits=(0, 2), signs=(1, -1), route=Route(root=0, layers=(((0, 1),), ((1, 2),), ((0, 1),)))
)
BLOCKS = (GHZ, single(3), single(4), single(5))
ROUTES = [(f, g) for f in ("qasm3", "cirq") for g in get_args(GateSet)] + [("quil", "rx_cz")]


def plan_of(gates, pulses, spacings, axes, flips=(0, 4, 6), blocks=BLOCKS, fenced=True):
    """One probe, whose blocks wait these numbers of spacings."""
    probe = Probe(
        id="g0123abcd_0",
        setting=0,
        sequence="cpmg-781khz",
        wait_us=max(pulses, *spacings) * SPACING_NS / 1e3,
        pulses=pulses,
        axes=axes,
        waits_us=[count * SPACING_NS / 1e3 for count in spacings],
        flips=flips,
    )
    device = Device(
        name="bench",
        gates=gates,
        timing=Timing(wait_step_ns=32),
        qubits=[Qubit(id=q) for q in range(WIDTH)],
        couplers=[Coupler(qubits=edge, one_way=True) for edge in [(0, 1), (2, 1)]],
    )
    return Plan(
        created_by="test",
        design="parallel",
        sequence=probe.sequence,
        seed=0,
        qubits=[0, 2, 3, 4, 5, 6],
        left_out={},
        device=device,
        settings=[Setting(blocks=blocks)],
        rounds=[Round(shots=1, probes=[probe], fenced=fenced)],
    ), probe


def from_qasm(plan, name):
    from qiskit import qasm3
    from qiskit.quantum_info import Operator

    circuit = qasm3.loads(to_qasm(plan, name))
    for step in circuit.data:
        on = [circuit.find_bit(q).index for q in step.qubits]
        if step.name == "delay":
            assert step.operation.unit == "ns"
            yield on, float(step.params[0])
        elif step.name not in ("barrier", "measure"):
            yield on[::-1], Operator(step.operation).data


def from_cirq(plan, name):
    for op in cirq.read_json(json_text=to_cirq_json(plan, name)).all_operations():
        if isinstance(op.gate, cirq.WaitGate):
            yield from (([q.x], float(op.gate.duration.total_nanos())) for q in op.qubits)
        elif not cirq.is_measurement(op):
            yield [q.x for q in op.qubits], cirq.unitary(op)


def from_quil(plan, name):
    for instruction in quil.program.Program.parse(to_quil(plan, name)).body_instructions:
        step, kind = instruction._0, type(instruction).__name__
        if kind == "Gate":
            angles = [angle.evaluate({}, {}).real for angle in step.parameters]
            gate = {"RX": cirq.rx, "RZ": cirq.rz, "CZ": lambda: cirq.CZ}[step.name](*angles)
            yield [q._0 for q in step.qubits], cirq.unitary(gate)
        elif kind == "Delay":
            yield [step.qubits[0]._0], float(round(step.duration.evaluate({}, {}).real * 1e9))


def from_table(plan, name):
    """The row, run as docs/vendors.md says."""
    (row,) = csv.DictReader(io.StringIO(to_table(plan, {"job": [name]})))

    def ids(text):
        return [int(q) for q in text.replace(">", " ").replace("q", "").split()]

    def each(gate, qubits):
        return [([q], cirq.unitary(gate)) for q in qubits]

    total, pulses, due = int(row["total_ns"]), int(row["pulses"]), []
    pairs = [ids(pair) for pair in row["cnots"].replace("|", "").split()]
    columns = [row[key].split(" | ") for key in ("blocks", "starts_ns", "ends_ns", "axes")]
    flips = set(ids(row["flips"]))
    for root, block, start, end, axis in zip(ids(row["roots"]), *columns, strict=True):
        block, reached = ids(block), {root}
        for control, target in pairs:
            reached |= {target} if control in reached else set()
        cnots = [(pair, cirq.unitary(cirq.CNOT)) for pair in pairs if pair[0] in reached]
        signs = each(cirq.X, set(ids(row["ones_in_a"])) & set(block))
        due.append((int(start), [*each(cirq.H, [root]), *cnots, *signs]))
        own = [i for i in range(pulses) if int(start) <= (i + 0.5) * total / pulses <= int(end)]
        due += [((i + 0.5) * total / pulses, each((cirq.X, cirq.Y)[i % 2], block)) for i in own]
        undo = each(cirq.Z, block * (sum(i % 2 for i in own) % 2)) + signs + cnots[::-1]
        undo += each(cirq.S, [root] * (axis == "y")) + each(cirq.H, [root] * (axis != "z"))
        due.append((int(end), undo + each(cirq.X, flips & reached)))
        flips -= reached
    now = 0
    for at, gates in sorted([*due, (total, each(cirq.X, flips))], key=lambda item: item[0]):
        yield from (([q], float(at - now)) for q in range(WIDTH))
        yield from gates
        now = at


READERS = {"qasm3": from_qasm, "cirq": from_cirq, "quil": from_quil, "csv": from_table}
# The pulses, each block's wait in spacings, and its axis.
CASES = [
    (0, (3, 4, 1, 2), "yxyz"),
    (1, (1, 1, 1, 0), "yyzx"),
    (2, (2, 2, 2, 0), "xyzy"),
    (5, (3, 5, 1, 5), "yyyz"),
    (8, (8, 4, 6, 2), "yyxy"),
    (6, (4, 2, 4, 4), "xzyy"),
]


@cache
def read(format, gates, case):
    plan, probe = plan_of(gates, *case)
    return plan, probe, list(READERS[format](plan, probe.id))


def phase(qubit, at_ns):
    """The angle by which a qubit has turned about Z so far, under some noise of many colours."""
    return np.sin(at_ns / 211 + qubit) + 0.4 * np.cos(at_ns / 1300 * (1 + qubit))


def own_pulses(probe, wait_us):
    """The start and end of a block's wait, and the number and time of each pulse within it."""
    total = round(probe.wait_us * 1e3)
    start, end = (round((probe.wait_us + sign * wait_us) * 500) for sign in (-1, 1))
    times = [(i, (i + 0.5) * total / probe.pulses) for i in range(probe.pulses)]
    return start, end, [(i, at) for i, at in times if start <= at <= end]


def expected_z(probe):
    """Rz(θ) multiplies ⟨a|ρ|b⟩ by exp(−i θ·r), and each pulse turns it into its conjugate."""
    signal = dict.fromkeys(range(WIDTH), 1.0)
    for block, wait_us, axis in zip(BLOCKS, probe.waits_us, probe.axes, strict=True):
        start, end, pulses = own_pulses(probe, wait_us)
        edges = np.array([start, *(at for _, at in pulses), end])
        turns = sum(s * phase(q, edges) for q, s in zip(block.qubits, block.signs, strict=True))
        z = np.exp(-1j * np.diff(turns)[::-1] @ (-1) ** np.arange(len(edges) - 1))
        signal[block.route.root] = {"x": z.real, "y": z.imag, "z": 0.0}[axis]
    return [signal[q] * (-1 if q in probe.flips else 1) for q in range(WIDTH)]


def final_z(steps):
    state, clock = np.zeros((2,) * WIDTH, complex), [0.0] * WIDTH
    state.flat[0] = 1
    for on, what in steps:
        if isinstance(what, float):
            (q,) = on
            turn = phase(q, clock[q] + what) - phase(q, clock[q])
            clock[q] += what
            what = np.diag([1, np.exp(1j * turn)])
        state = cirq.targeted_left_multiply(what.reshape((2,) * 2 * len(on)), state, on)
    chances = abs(state) ** 2
    return [np.moveaxis(chances, q, 0).reshape(2, -1).sum(axis=1) @ [1, -1] for q in range(WIDTH)]


def cases_for(format, gates):
    """Qiskit's importer is slow, so each gate set gets a part of the cases there."""
    return CASES[ROUTES.index((format, gates)) % 3 :: 3] if format == "qasm3" else CASES


@pytest.mark.parametrize(("format", "gates"), [*ROUTES, ("csv", "standard")])
def test_each_block_reads_the_phase_of_its_own_wait_in_one_convention(format, gates):
    for case in cases_for(format, gates):
        _, probe, steps = read(format, gates, case)
        assert final_z(steps) == pytest.approx(expected_z(probe), abs=1e-6)


def drives(steps, qubit):
    """The time, angle and phase of each pulse that is played: a Z gate only shifts later phases."""
    clock, frame, played = 0.0, np.eye(2), []
    for on, what in steps:
        if on == [qubit] and isinstance(what, float):
            assert what % 32 == 0
            clock += what
        elif on == [qubit] and abs(what[0, 1]) < 1e-9:
            frame = what @ frame
        elif on == [qubit]:
            seen = frame.conj().T @ what @ frame
            angle = 2 * np.arcsin(min(1, abs(seen[0, 1])))
            played.append((clock, angle, np.angle(seen[1, 0] / seen[0, 1]) / 2))
    return clock, played


@pytest.mark.parametrize(("format", "gates"), ROUTES)
def test_pulses_fall_at_common_times_on_alternating_axes_within_each_wait(format, gates):
    for case in cases_for(format, gates):
        _, probe, steps = read(format, gates, case)
        for block, wait_us, axis in zip(BLOCKS, probe.waits_us, probe.axes, strict=True):
            start, end, pulses = own_pulses(probe, wait_us)
            for q in block.qubits:
                clock, played = drives(steps, q)
                assert clock == round(probe.wait_us * 1e3)
                if block is GHZ:
                    assert all(start <= at <= end for at, _, _ in played)
                    train = [pulse for pulse in played if start < pulse[0] < end]
                else:
                    # One pulse starts it, and one turns it back and flips it.
                    last = [end] * (axis != "z" or q in probe.flips)
                    assert [p[0] for p in played] == [start, *(at for _, at in pulses), *last]
                    train = played[1 : 1 + len(pulses)]
                assert [at for at, _, _ in train] == [at for _, at in pulses]
                assert [angle for _, angle, _ in train] == pytest.approx([np.pi] * len(pulses))
                assert np.cos(np.diff([p[2] for p in train])) == pytest.approx(0, abs=1e-6)


def test_a_ramsey_wait_stays_exact_where_its_midpoint_is_off_the_grid():
    plan, probe = plan_of("sx_cz", 0, (1, 0.95, 1, 1), "xxxx")
    assert [at for at, _, _ in drives(list(from_cirq(plan, probe.id)), 3)[1]] == [0, 608]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"waits_us": (1.28, 1.28, 1.28, 0.032)}, "not a multiple of 64 ns"),
        ({"waits_us": (1.28, 1.28, 1.28, 2.56)}, "do not fit"),
        ({"axes": "xy"}, "do not fit"),
        ({"axes": "xyzw"}, "do not fit"),
    ],
)
def test_a_probe_that_the_chip_cannot_run_as_analysed_is_refused(change, message):
    plan, probe = plan_of("sx_cz", 2, (2, 2, 2, 2), "xxxx")
    round_ = plan.rounds[0].model_copy(update={"probes": (probe.model_copy(update=change),)})
    with pytest.raises(ghzsense.InputError, match=message):
        to_qasm(plan.model_copy(update={"rounds": (round_,)}), probe.id)


def start_times(plan, name, method):
    """When each pulse and two-qubit gate starts, as Qiskit schedules the file."""
    from qiskit import qasm3
    from qiskit.transpiler import InstructionDurations

    ticks = {"sx": 32, "x": 32, "rz": 0, "cz": 96, "measure": 1024}
    durations = InstructionDurations([(gate, None, t) for gate, t in ticks.items()], dt=1e-9)
    analysis = getattr(qiskit.transpiler.passes, f"{method}ScheduleAnalysis")(durations)
    manager = qiskit.transpiler.PassManager(
        [qiskit.transpiler.passes.TimeUnitConversion(durations), analysis]
    )
    loaded = qasm3.loads(to_qasm(plan, name))
    circuit = manager.run(qiskit.QuantumCircuit(WIDTH, loaded.num_clbits).compose(loaded))
    return sorted(
        (at, [circuit.find_bit(q).index for q in node.qargs])
        for node, at in manager.property_set["node_start_time"].items()
        if node.name in ("sx", "x", "cz")
    )


@pytest.mark.parametrize("fenced", [True, False])
def test_a_scheduler_can_move_no_gate_of_a_fenced_round(fenced):
    plan, probe = plan_of("sx_cz", 5, (5, 5, 1, 3), "yxzy", fenced=fenced)
    early, late = (start_times(plan, probe.id, method) for method in ("ASAP", "ALAP"))
    assert len(early) > 30
    assert (early == late) == fenced
    fences = to_quil(plan, probe.id).split("CZ")[1].count("FENCE")
    assert fences == (2 if fenced else 0)
    # Cirq's moments keep in step by themselves.
    gates = [op.gate for op in to_cirq(plan, probe.id).all_operations()]
    assert all(g.duration.total_nanos() for g in gates if isinstance(g, cirq.WaitGate))


def test_only_a_table_that_needs_the_new_columns_has_the_new_version(tmp_path):
    for plan, version in [
        (plan_of("sx_cz", *CASES[3])[0], 2),
        (ghzsense.make_plan("line-2", design="pairs"), 1),
    ]:
        manifest = ghzsense.export_circuits(plan, tmp_path / str(version), "csv")
        assert json.loads(manifest.read_text())["format_version"] == version
        header = (manifest.parent / "circuits.csv").read_text().split("\n")[0].split(",")
        assert ("wait_ns" in header, "axis" in header) == (version == 1,) * 2


def digest(folder):
    files = sorted(folder.iterdir())
    return hashlib.sha256(b"".join(f.name.encode() + f.read_bytes() for f in files)).hexdigest()[
        :16
    ]


# Of the folders that release 0.1.0 exports from the same runs.
RELEASED = {
    ("v1-ghz-refined", "qasm3"): "197b79fe7a7e05fd",
    ("v1-ghz-refined", "quil"): "34d77819194bddb9",
    ("v1-ghz-refined", "csv"): "e0ed2c7bec5ee44e",
    ("v1-parallel", "qasm3"): "9b6bd85d430467f2",
    ("v1-parallel", "quil"): "fa211fa78ddc3c5d",
    ("v1-parallel", "csv"): "6c91a0d48a557502",
}


@pytest.mark.parametrize(("run", "format"), RELEASED)
def test_a_released_run_exports_the_same_files(run, format, tmp_path):
    plan, _ = ghzsense.load_run(Path(__file__).parent / "data" / "runs" / run)
    assert digest(ghzsense.export_circuits(plan, tmp_path, format).parent) == RELEASED[run, format]


def test_the_files_do_not_depend_on_the_workers(tmp_path):
    plan, _ = ghzsense.load_run(Path(__file__).parent / "data" / "runs" / "v1-ghz-refined")
    ghzsense.export_circuits(plan, tmp_path, "qasm3", jobs=2)
    assert digest(tmp_path) == RELEASED["v1-ghz-refined", "qasm3"]
    with pytest.raises(ghzsense.InputError, match="jobs"):
        ghzsense.export_circuits(plan, tmp_path, jobs=0)
