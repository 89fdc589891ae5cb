"""A probe as a circuit of h, x, s, sdg and cx: prepare, wait, undo, measure."""

from collections.abc import Iterable

from ghzsense.compiler.circuit import Circuit, Op
from ghzsense.planning.plan import Plan, Probe, Setting

Layer = tuple[Op, ...]


def _each(name: str, qubits: Iterable[int]) -> Layer:
    return tuple(Op(name, (q,)) for q in qubits)


def _entangle(setting: Setting) -> list[Layer]:
    """H and the CNOTs of every block. Short routes start late, so that all end together."""
    depth = max((len(block.route.layers) for block in setting.blocks), default=0)
    layers: list[list[Op]] = [[] for _ in range(depth + 1)]
    for block in setting.blocks:
        start = depth - len(block.route.layers)
        layers[start].append(Op("h", (block.route.root,)))
        for at, layer in enumerate(block.route.layers, start=start + 1):
            layers[at].extend(Op("cx", pair) for pair in layer)
    return [tuple(layer) for layer in layers]


def build_circuit(plan: Plan, probe: Probe) -> Circuit:
    """The probe's circuit before translation to native gates.

    With z = 2⟨a|ρ|b⟩ at the end of the wait, an unflipped root has ⟨Z⟩ = Re z on axis x and Im z on
    axis y.
    """
    setting = plan.settings[probe.setting]
    qubits = tuple(sorted(set(plan.qubits).union(*(b.route.touched for b in setting.blocks))))
    barrier = (Op("barrier", qubits),)
    layers: list[Layer] = []
    if setting.blocks:
        entangle = _entangle(setting)
        ones_in_a = [
            q for b in setting.blocks for q, sign in zip(b.qubits, b.signs, strict=True) if sign < 0
        ]
        signs = _each("x", [*ones_in_a, *setting.ones])

        def wait(duration_us: float) -> list[Layer]:
            if not duration_us:
                return [barrier]
            return [barrier, (Op("wait", qubits, (duration_us,)),), barrier]

        layers += [*entangle, signs]
        if plan.sequence == "echo":
            echo = _each("x", (q for block in setting.blocks for q in block.qubits))
            layers += [*wait(probe.wait_us / 2), echo, *wait(probe.wait_us / 2)]
        else:
            layers += wait(probe.wait_us)
        layers.append(signs)
        for layer in reversed(entangle):
            if probe.axis == "y":
                layers.append(_each("s", (op.qubits[0] for op in layer if op.name == "h")))
            layers.append(layer)
    layers += [_each("x", probe.flips), barrier]
    return Circuit(probe.id, qubits, plan.qubits, tuple(layer for layer in layers if layer))
