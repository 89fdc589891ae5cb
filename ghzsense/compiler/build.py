"""A probe as a circuit of h, x, y, z, s and cx: prepare, wait, undo, measure."""

from collections import defaultdict
from collections.abc import Iterable

from ghzsense.compiler.circuit import Circuit, Op
from ghzsense.model.plan import Block, Plan, Probe

Layer = tuple[Op, ...]


def _each(name: str, qubits: Iterable[int]) -> Layer:
    return tuple(Op(name, (q,)) for q in qubits)


def _entangle(blocks: list[Block]) -> list[Layer]:
    """H and the CNOTs of every block. Short routes start late, so that all end together."""
    depth = max(len(block.route.layers) for block in blocks)
    layers: list[list[Op]] = [[] for _ in range(depth + 1)]
    for block in blocks:
        start = depth - len(block.route.layers)
        layers[start].append(Op("h", (block.route.root,)))
        for at, layer in enumerate(block.route.layers, start=start + 1):
            layers[at].extend(Op("cx", pair) for pair in layer)
    return [tuple(layer) for layer in layers]


def _undo(entangle: list[Layer], axes: dict[int, str]) -> list[Layer]:
    """The inverse, which leaves each root's coherence along its axis in that root's Z."""
    layers = []
    for layer in reversed(entangle):
        roots = [op.qubits[0] for op in layer if op.name == "h"]
        layers.append(_each("s", (q for q in roots if axes[q] == "y")))
        layers.append(tuple(op for op in layer if op.name != "h" or axes[op.qubits[0]] != "z"))
    return layers


def build_circuit(plan: Plan, probe: Probe) -> Circuit:
    """The probe's circuit before translation to native gates.

    With z = 2⟨a|ρ|b⟩ at the end of the wait, an unflipped root has ⟨Z⟩ = Re z on axis x and Im z on
    axis y. Pulses alternate between X and Y, so that errors in their angles cancel.
    """
    setting = plan.settings[probe.setting]
    routed = (block.route.touched for block in setting.blocks if block.route.layers)
    qubits = tuple(sorted(set(plan.qubits).union(*routed)))
    axes = dict(zip(setting.roots, plan.axes(probe), strict=True))
    total_ns = round(probe.wait_us * 1e3)
    pulses_ns = [round((i + 0.5) * total_ns / probe.pulses) for i in range(probe.pulses)]
    groups: dict[int, list[Block]] = defaultdict(list)  # by the time at which they start
    for block, wait_us in zip(setting.blocks, plan.waits_us(probe), strict=True):
        groups[round((probe.wait_us - wait_us) * 500)].append(block)

    # The gates at each moment. Its second entry keeps the steps of a zero wait apart and in order.
    moments: dict[tuple[int, int], list[Layer]] = defaultdict(list)
    end = total_ns, probe.pulses + 1
    flips = set(probe.flips)
    for start_ns, blocks in groups.items():
        entangle, active = _entangle(blocks), [q for block in blocks for q in block.qubits]
        ones_in_a = [q for b in blocks for q, s in zip(b.qubits, b.signs, strict=True) if s < 0]
        signs = _each("x", [*ones_in_a, *(() if start_ns else setting.ones)])
        moments[start_ns, 0] += [*entangle, signs]
        own = [i for i, at_ns in enumerate(pulses_ns) if start_ns <= at_ns <= total_ns - start_ns]
        for i in own:
            # A tuple is extended, so that the pulses of all blocks share one layer.
            (together,) = moments[pulses_ns[i], i + 1] or [()]
            moments[pulses_ns[i], i + 1] = [together + _each("xy"[i % 2], active)]
        # Y is X and Z together. One more Z makes the whole train equal to X pulses alone.
        frame = _each("z", active if sum(i % 2 for i in own) % 2 else ())
        finish = moments[total_ns - start_ns, end[1]]
        finish += [frame, signs, *_undo(entangle, axes)]
        if start_ns:
            # A qubit that finishes early shifts others through ZZ. Flipping it now balances that.
            finish.append(_each("x", (q for q in active if q in flips)))
            flips.difference_update(active)
    moments[end].append(_each("x", (q for q in probe.flips if q in flips)))

    barrier = (Op("barrier", qubits),)
    layers: list[Layer] = []
    now_ns = min(moments)[0]
    for (at_ns, _), gates in sorted(moments.items()):
        if at_ns > now_ns:
            layers += [(Op("wait", qubits, ((at_ns - now_ns) / 1e3,)),), barrier]
        layers += [*gates, barrier]
        now_ns = at_ns
    return Circuit(probe.id, qubits, plan.qubits, tuple(layer for layer in layers if layer))
