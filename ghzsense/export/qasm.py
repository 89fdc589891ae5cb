"""OpenQASM 3 on physical qubits, for IBM, for IQM through Qiskit, and for generic targets."""

from functools import cache, lru_cache

from openqasm3 import ast, dumps

from ghzsense.compiler.circuit import Op
from ghzsense.compiler.native import compile_probe
from ghzsense.export.common import find_probe, over_pi, wait_ns
from ghzsense.model.plan import Plan

_name = ast.Identifier


def _minus(value: ast.Expression) -> ast.Expression:
    return ast.UnaryExpression(ast.UnaryOperator["-"], value)


def _angle(radians: float) -> ast.Expression:
    top, bottom = over_pi(radians).as_integer_ratio()
    if abs(top) != 1:
        return ast.FloatLiteral(radians)
    pi = _name("pi") if top > 0 else _minus(_name("pi"))
    if bottom == 1:
        return pi
    return ast.BinaryExpression(ast.BinaryOperator["/"], pi, ast.IntegerLiteral(bottom))


def _gate(name: str, qubits: list[str], *angles: ast.Expression) -> ast.QuantumGate:
    return ast.QuantumGate([], _name(name), list(angles), [_name(q) for q in qubits])


@cache
def _header(gates: str) -> str:
    """The version, the include, and the one native gate that stdgates.inc may lack."""
    # Qiskit's importer binds a definition's parameters in alphabetical order.
    angle, phase, z = map(_name, ("angle_rad", "phase_rad", "z_rad"))
    turn = [_gate("rz", ["a"], _minus(phase)), _gate("rx", ["a"], angle), _gate("rz", ["a"], phase)]
    ecr = [_gate("s", ["a"]), _gate("sx", ["b"]), _gate("cx", ["a", "b"]), _gate("x", ["a"])]
    definitions = {
        "sx_ecr": ("ecr", [], "ab", ecr),
        "prx_cz": ("r", [angle, phase], "a", turn),
        "phxz_cz": ("phxz", [angle, phase, z], "a", [*turn, _gate("rz", ["a"], z)]),
    }
    program = ast.Program([ast.Include("stdgates.inc")], version="3.0")
    if gates in definitions:
        name, parameters, qubits, body = definitions[gates]
        program.statements.append(
            ast.QuantumGateDefinition(_name(name), parameters, [*map(_name, qubits)], [*body])
        )
    return dumps(program)


# A run repeats a few thousand statements over and over, so each is printed only once.
@lru_cache(maxsize=1 << 14)
def _statement(op: Op) -> str:
    qubits = [f"${q}" for q in op.qubits]
    if op.name == "barrier":
        return dumps(ast.QuantumBarrier([*map(_name, qubits)]))
    if op.name == "wait":
        # One delay for each qubit: readers differ on what a joint one means. Barriers align them.
        duration = ast.DurationLiteral(wait_ns(op), ast.TimeUnit.ns)
        return "".join(dumps(ast.DelayInstruction(duration, [_name(q)])) for q in qubits)
    return dumps(_gate(op.name, qubits, *map(_angle, op.params)))


def _measurement(register: str, bit: int, qubit: int) -> str:
    target = ast.IndexedIdentifier(_name(register), [[ast.IntegerLiteral(bit)]])
    measure = ast.QuantumMeasurement(_name(f"${qubit}"))
    return dumps(ast.QuantumMeasurementStatement(measure, target))


def to_qasm(plan: Plan, circuit_id: str) -> str:
    """The circuit as OpenQASM 3, in the chip's native gates, with delays in nanoseconds.

    Its one register is named `circuit_id`, and bit i holds `plan.qubits[i]`. Qubit 7 is `$7`,
    unless the profile gives it a `qasm_index`, as IQM's do.
    """
    circuit = compile_probe(plan, find_probe(plan, circuit_id))
    moved = {q.id: q.qasm_index for q in plan.device.qubits if q.qasm_index is not None}
    ops = [op for layer in circuit.layers for op in layer]
    if moved:
        ops = [op._replace(qubits=tuple(moved[q] for q in op.qubits)) for op in ops]
    bits = ast.BitType(ast.IntegerLiteral(len(circuit.measured)))
    return "".join(
        [
            _header(plan.device.gates),
            dumps(ast.ClassicalDeclaration(bits, _name(circuit.id))),
            *map(_statement, ops),
            *(_measurement(circuit.id, i, moved.get(q, q)) for i, q in enumerate(circuit.measured)),
        ]
    )
