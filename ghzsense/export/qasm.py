"""OpenQASM 3 on physical qubits, for IBM, for IQM through Qiskit, and for generic targets."""

from functools import cache, lru_cache

from openqasm3 import ast, dumps

from ghzsense.compiler.circuit import Memo, Op
from ghzsense.export.common import layer_text, over_pi, scheduled, wait_ns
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


@cache
def _template(name: str, params: tuple[float, ...], width: int) -> str:
    """A gate's statement, with {} for each qubit."""
    return dumps(_gate(name, ["{}"] * width, *map(_angle, params)))


class _Statements:
    """The text of one chip's operations. A run repeats a few thousand, so each is printed once."""

    def __init__(self, indices: tuple[tuple[int, int], ...]) -> None:
        moved = dict(indices)
        self._names = Memo[int, str](lambda q: f"${moved.get(q, q)}")
        self.gates = Memo(self._gate)
        self.fence = lru_cache(maxsize=256)(self._fence)
        self.measurements = lru_cache(maxsize=4)(self._measurements)

    def _gate(self, op: Op) -> str:
        template = _template(op.name, op.params, len(op.qubits))
        return template.format(*(self._names[q] for q in op.qubits))

    def _fence(self, op: Op) -> str:
        names = list(map(self._names.__getitem__, op.qubits))
        if op.name == "barrier":
            return dumps(ast.QuantumBarrier([_name("{}")])).format(", ".join(names))
        # One delay for each qubit: readers differ on what a joint one means. Barriers align them.
        duration = ast.DurationLiteral(wait_ns(op), ast.TimeUnit.ns)
        head, tail = dumps(ast.DelayInstruction(duration, [_name("{}")])).split("{}")
        return head + (tail + head).join(names) + tail

    def _measurements(self, qubits: tuple[int, ...]) -> str:
        """With {} for the register."""
        return "".join(
            dumps(
                ast.QuantumMeasurementStatement(
                    ast.QuantumMeasurement(_name(self._names[q])),
                    ast.IndexedIdentifier(_name("{}"), [[ast.IntegerLiteral(bit)]]),
                )
            )
            for bit, q in enumerate(qubits)
        )


_statements = lru_cache(maxsize=4)(_Statements)


def to_qasm(plan: Plan, circuit_id: str) -> str:
    """One circuit as OpenQASM 3, in the chip's native gates, with delays in nanoseconds.

    Args:
        plan: The plan.
        circuit_id: One of `plan.probes`.

    Returns:
        The program. Its one register is named `circuit_id`, and bit i holds `plan.qubits[i]`.
        Qubit 7 is `$7`, unless the profile gives it a `qasm_index`, as IQM's do.

    Raises:
        InputError: If the plan has no such circuit, or the chip cannot make its wait.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-2", design="pairs")
    >>> to_qasm(plan, next(iter(plan.probes))).splitlines()[0]
    'OPENQASM 3.0;'
    """
    circuit = scheduled(plan, circuit_id)
    text = _statements(
        tuple((q.id, q.qasm_index) for q in plan.device.qubits if q.qasm_index is not None)
    )
    bits = ast.BitType(ast.IntegerLiteral(len(circuit.measured)))
    return "".join(
        [
            _header(
                "sx_ecr"
                if "sx_ecr" in dict(plan.device.other_gates).values()
                else plan.device.gates
            ),
            dumps(ast.ClassicalDeclaration(bits, _name(circuit.id))),
            *(layer_text(layer, text.gates, text.fence) for layer in circuit.layers),
            text.measurements(circuit.measured).replace("{}", circuit.id),
        ]
    )
