"""A probe as a circuit of h, x, y, z, s and cx: prepare, wait, undo, measure."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache

from ghzsense.compiler.circuit import Circuit, Layer, Memo, Op
from ghzsense.model.plan import Block, Plan, Probe


@cache
def _on(name: str) -> Memo[int, Op]:
    return Memo(lambda q: Op(name, (q,)))


def _each(name: str, qubits: Iterable[int]) -> Layer:
    return tuple(map(_on(name).__getitem__, qubits))


def entangle(blocks: Sequence[Block]) -> list[tuple[list[int], Layer]]:
    """Layer by layer, the roots that get their H and the CNOTs. All routes end together."""
    routes = [block.route for block in blocks]
    depth = max((len(route.layers) for route in routes), default=0)
    if not depth:
        return [([route.root for route in routes], ())]
    roots: list[list[int]] = [[] for _ in range(depth + 1)]
    cnots: list[list[Op]] = [[] for _ in range(depth + 1)]
    for route in routes:
        start = depth - len(route.layers)
        roots[start].append(route.root)
        for at, layer in enumerate(route.layers, start=start + 1):
            cnots[at].extend(Op("cx", pair) for pair in layer)
    return list(zip(roots, map(tuple, cnots), strict=True))


def _undo(steps: list[tuple[list[int], Layer]], axes: Mapping[int, str]) -> list[Layer]:
    """The inverse, which leaves each root's coherence along its axis in that root's Z."""
    layers = []
    for roots, cnots in reversed(steps):
        layers.append(_each("s", [q for q in roots if axes[q] == "y"]))
        layers.append(_each("h", [q for q in roots if axes[q] != "z"]) + cnots)
    return layers


def span_ns(plan: Plan, probe: Probe, wait_us: float) -> tuple[int, int]:
    """When a block with this wait starts and ends, counted in delays from the probe's start.

    It lies about the probe's midpoint. Where that would leave the chip's grid, which can happen
    only without pulses, it starts half a step early.
    """
    step_ns, wait_ns = plan.device.timing.wait_step_ns, round(wait_us * 1e3)
    start_ns = (round(probe.wait_us * 1e3) - wait_ns) // (2 * step_ns) * step_ns
    return start_ns, start_ns + wait_ns


def build_circuit(plan: Plan, probe: Probe) -> Circuit:
    """The probe's circuit before translation to native gates.

    With z = 2⟨a|ρ|b⟩ at the end of the wait, an unflipped root has ⟨Z⟩ = Re z on axis x and Im z on
    axis y, whatever the number of pulses. These alternate between X and Y, so that errors in their
    angles cancel. All qubits wait together between any two moments at which a gate is due.
    """
    setting = plan.settings[probe.setting]
    axes = dict(zip(setting.roots, plan.axes(probe), strict=True))
    total_ns = round(probe.wait_us * 1e3)
    count = probe.pulses if setting.blocks else 0
    pulses_ns = [round((i + 0.5) * total_ns / count) for i in range(count)]
    by_wait: dict[float, list[Block]] = defaultdict(list)
    for block, wait_us in zip(setting.blocks, plan.waits_us(probe), strict=True):
        by_wait[wait_us].append(block)

    # The gates at each moment. Its second entry keeps the steps of a zero wait apart and in order.
    moments: dict[tuple[int, int], list[Layer]] = defaultdict(list)
    pulsed: list[list[int]] = [[] for _ in pulses_ns]
    flips, bridges = set(probe.flips), set[int]()
    for wait_us, blocks in by_wait.items():
        start_ns, end_ns = span_ns(plan, probe, wait_us)
        steps, active = entangle(blocks), [q for block in blocks for q in block.qubits]
        touched = set(active).union(*(op.qubits for _, cnots in steps for op in cnots))
        signed = (zip(b.qubits, b.signs, strict=True) for b in blocks if -1 in b.signs)
        # A spectator that is also a bridge must be back in |0⟩ before the state is undone.
        inside = [q for q in setting.ones if q in touched]
        signs = _each("x", [q for block in signed for q, sign in block if sign < 0] + inside)
        turn = _each("z", active if probe.reversed_pulses else ())
        moments[start_ns, 0] += [*(_each("h", roots) + cnots for roots, cnots in steps), signs]
        moments[start_ns, 0].append(turn)
        own = [i for i, at_ns in enumerate(pulses_ns) if start_ns <= at_ns <= end_ns]
        for i in own:
            pulsed[i] += active
        # Y is X and Z together. One more Z makes the whole train equal to X pulses alone.
        frame = _each("z", active if sum(i % 2 for i in own) % 2 else ())
        # A qubit that finishes early shifts others through ZZ. Flipping it at once balances that.
        flipped = _each("x", sorted(flips & touched))
        moments[end_ns, count + 1] += [frame, turn, signs, *_undo(steps, axes), flipped]
        flips -= touched
        bridges |= touched
    for i, active in enumerate(pulsed):
        moments[pulses_ns[i], i + 1].append(_each("xy"[i % 2], active))
    ones = _each("x", [q for q in setting.ones if q not in bridges])
    if setting.blocks:
        moments[0, 0].append(ones)
    moments[total_ns, count + 1] += [ones if setting.blocks else (), _each("x", sorted(flips))]

    qubits = tuple(sorted(bridges.union(plan.qubits)))
    barrier = (Op("barrier", qubits),)
    layers: list[Layer] = []
    now_ns = 0
    for (at_ns, _), gates in sorted(moments.items()):
        if at_ns > now_ns:
            layers += [(Op("wait", qubits, ((at_ns - now_ns) / 1e3,)),), barrier]
        if any(gates) or not layers:
            layers += [*filter(None, gates), barrier]
        now_ns = at_ns
    return Circuit(probe.id, qubits, plan.qubits, tuple(layers))
