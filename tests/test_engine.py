"""The engine's whole outcome distribution against the master equation, effect by effect."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from ghzsense.compiler.circuit import Circuit, Op
from ghzsense.compiler.native import compile_probe
from ghzsense.errors import InputError
from ghzsense.model.device import Device
from ghzsense.model.noise import Noise
from ghzsense.model.plan import Block, Plan, Probe, Setting
from ghzsense.routing.router import route_ghz
from ghzsense.simulation import blocks as layout
from ghzsense.simulation.engine import Engine
from ghzsense.simulation.resolve import resolve
from tests.master_equation import histogram, liouvillian, p_value, probabilities

N = 4
SHOTS = 60_000
LEVEL = 1e-5
GATE_SETS = ["standard", "sx_cz", "sx_ecr", "sx_cx", "phxz_cz", "prx_cz", "rx_cz"]
# Each block maps its qubits to their signs; then come the spectators in |1⟩.
SETTINGS = {
    "bridged": ([{0: 1, 2: -1}], (3,)),
    "singles": ([{0: 1}, {1: -1}, {3: 1}], (2,)),
    "two blocks": ([{0: 1, 1: -1}, {2: -1, 3: -1}], ()),
}


def chip(gates="standard", qubits=N):
    return Device(
        name="line",
        gates=gates,
        qubits=[{"id": q} for q in range(qubits)],
        couplers=[{"qubits": (q, q + 1), "one_way": gates == "sx_ecr"} for q in range(qubits - 1)],
    )


def probe_circuit(setting, sequence="ramsey", axis="y", gates="standard", wait_us=8.0):
    device, (blocks, ones) = chip(gates), SETTINGS[setting]
    routed = [
        Block(qubits=tuple(b), signs=tuple(b.values()), route=route_ghz(device.graph(), tuple(b)))
        for b in blocks
    ]
    plan = Plan(
        created_by="test",
        design="ghz",
        sequence=sequence,
        seed=0,
        qubits=tuple(range(N)),
        left_out={},
        device=device,
        settings=(Setting(blocks=routed, ones=ones),),
        rounds=(),
    )
    return compile_probe(
        plan,
        Probe(
            id="g",
            setting=0,
            pulses=int(sequence == "echo"),
            wait_us=wait_us,
            axis=axis,
            flips=(1,),
        ),
    )


def random_noise(effects, seed=0, bonds=1):
    """The same noise as a noise file and as the reference's arguments."""
    rng = np.random.default_rng(seed)
    f = rng.normal(size=(N, 2)) + 1j * rng.normal(size=(N, 2)) * ("T" in effects)
    matrix = 0.005 * f @ f.conj().T * ("V" in effects)
    zz = np.triu(rng.uniform(-40, 40, (N, N)), 1) * ("J" in effects) * bonds
    detuning = rng.uniform(-30, 30, N) * ("δ" in effects)
    t1 = rng.uniform(10, 30, N) if "T1" in effects else None
    readout = rng.uniform(0, 0.1, (N, 2)) * ("readout" in effects)
    errors = (0.01, 0.04) if "gates" in effects else (0.0, 0.0)
    warm = 0.08 * ("warm" in effects)
    noise = Noise(
        perfect=True,
        every_qubit={"gate_error": errors[0], "warm_start": warm},
        every_coupler={"gate_error": errors[1]},
        qubits=[
            {
                "id": q,
                "t1_us": None if t1 is None else t1[q],
                "detuning_khz": detuning[q],
                "readout_0_to_1": readout[q, 0],
                "readout_1_to_0": readout[q, 1],
            }
            for q in range(N)
        ],
        pairs=[{"qubits": pair, "zz_khz": zz[pair]} for pair in combinations(range(N), 2)],
        matrix_per_us=matrix.real,
        imaginary_per_us=matrix.imag,
    )
    reference = {"gate_errors": errors, "readout": readout.tolist(), "warm": warm}
    return noise, reference | {"generator": liouvillian(matrix, zz, detuning, t1)}


def sample(circuit, noise, shots=SHOTS):
    engine = Engine(resolve(noise, chip(), range(N)))
    return histogram(engine.sample(circuit, shots, np.random.default_rng(1)))


EVERYTHING = "V T J δ T1 readout gates warm"


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize(
    "effects", ["V", "V T", "δ", "J", "T1 δ", "J T1", "V T T1", "readout", "gates", EVERYTHING]
)
def test_each_effect_follows_the_master_equation(setting, effects):
    noise, reference = random_noise(effects.split())
    _, ideal = random_noise([])
    seen = False
    for sequence, axis in [("ramsey", "y"), ("echo", "x")]:
        circuit = probe_circuit(setting, sequence, axis)
        found = sample(circuit, noise)
        assert p_value(found, probabilities(circuit, **reference)) > LEVEL
        seen = seen or p_value(found, probabilities(circuit, **ideal)) < 1e-20
    assert seen


@pytest.mark.parametrize("seed", range(len(GATE_SETS)))
def test_every_gate_set_under_all_noise_at_once(seed):
    noise, reference = random_noise(EVERYTHING.split(), seed + 1)
    for setting, sequence, wait_us in [
        ("bridged", "ramsey", 5.0),
        ("two blocks", "echo", 5.0),
        ("singles", "echo", 0.0),
    ]:
        circuit = probe_circuit(setting, sequence, "y", GATE_SETS[seed], wait_us)
        assert p_value(sample(circuit, noise), probabilities(circuit, **reference)) > LEVEL


def test_qubits_outside_the_circuit_still_shift_its_frequencies():
    noise, reference = random_noise(["V", "T", "J"])
    steps = [Op("h", (2,)), Op("wait", (2,), (6.0,)), Op("sx", (2,))]
    circuit = Circuit("g", (2,), (2,), tuple((op,) for op in steps))
    chances = probabilities(circuit, **reference)
    assert abs(chances[0] - 0.5) > 0.05
    assert p_value(sample(circuit, noise), chances) > LEVEL


def test_damaged_circuits_are_run_as_they_are():
    """Dropping any one gate gives the damaged circuit's true counts, which are not the probe's."""
    noise, reference = random_noise(["V", "δ", "T1", "J"])
    circuit = probe_circuit("bridged", "ramsey", "y", wait_us=4.0)
    intact = probabilities(circuit, **reference)
    places = [
        (i, op) for i, layer in enumerate(circuit.layers) for op in layer if op.name != "barrier"
    ]
    for i, dropped in places:
        layers = list(circuit.layers)
        layers[i] = tuple(op for op in layers[i] if op != dropped)
        damaged = replace(circuit, layers=tuple(layers))
        found = sample(damaged, noise, 20_000)
        assert p_value(found, probabilities(damaged, **reference)) > LEVEL, dropped
        assert p_value(found, intact) < 1e-10, dropped


def test_random_clifford_circuits_are_right_or_refused():
    noise, reference = random_noise(["V", "T", "J", "δ", "T1"])
    rng, qubits = np.random.default_rng(2), tuple(range(N))

    def gates(count):
        for name in rng.choice(["h", "s", "x", "sx", "cx", "cz", "ecr"], count):
            q = int(rng.integers(N - 1))
            pair = (q, q + 1)[:: rng.choice([1, -1])]
            yield (Op(str(name), pair if name in ("cx", "cz", "ecr") else pair[:1]),)

    ran = 0
    for _ in range(60):
        wait = (Op("wait", qubits, (3.0,)),)
        layers = (*gates(6), wait, *gates(1), wait, *gates(6))
        circuit = Circuit("g", qubits, (3, 0, 1), layers)
        try:
            found = sample(circuit, noise, 10_000)
        except InputError:
            continue
        ran += 1
        assert p_value(found, probabilities(circuit, **reference)) > LEVEL, layers
    assert ran > 30


def test_large_clusters_keep_each_blocks_signal_exact(monkeypatch):
    monkeypatch.setattr(layout, "MOST_EXACT_BLOCKS", 1)
    noise, reference = random_noise(EVERYTHING.split())
    engine = Engine(resolve(noise, chip(), range(N)))
    for qubit in range(N):
        circuit = replace(probe_circuit("two blocks"), measured=(qubit,))
        found = histogram(engine.sample(circuit, SHOTS, np.random.default_rng(qubit)))
        assert p_value(found, probabilities(circuit, **reference)) > LEVEL
    assert engine.approximate


@pytest.mark.parametrize("sequence", ["ramsey", "echo"])
def test_static_noise_is_an_average_over_detunings(sequence):
    slow_khz = np.array([12.0, -8.0, 0.0, 10.0])
    noise = Noise(
        perfect=True,
        every_qubit={"t1_us": 20},
        qubits=[{"id": q, "slow_khz": abs(slow_khz[q])} for q in range(N)],
        pairs=[
            {"qubits": (j, k), "slow_correlation": np.sign(slow_khz[j] * slow_khz[k])}
            for j, k in combinations(range(N), 2)
        ],
    )
    circuit = probe_circuit("two blocks", sequence, "x")
    nodes, weights = np.polynomial.hermite_e.hermegauss(10)
    chances = [
        probabilities(circuit, liouvillian(np.zeros((N, N)), None, x * slow_khz, [20] * N))
        for x in nodes
    ]
    assert p_value(sample(circuit, noise), np.average(chances, 0, weights)) > LEVEL


def test_readout_crosstalk_copies_the_other_qubits_state():
    noise = Noise(perfect=True, pairs=[{"qubits": (0, 2), "readout_crosstalk": 0.1}])
    circuit = Circuit("g", (0, 2), (0, 2), ((Op("x", (0,)),),))
    assert p_value(sample(circuit, noise), np.array([0.09, 0.01, 0.81, 0.09])) > LEVEL


WAIT = Op("wait", (0, 1, 2), (1.0,))


@pytest.mark.parametrize(
    ("ops", "cause"),
    [
        ([Op("rx", (0,), (0.3,))], "not a Clifford"),
        ([Op("cx", (0, 2))], "no working coupler"),
        ([Op("h", (0,)), WAIT, Op("h", (0,)), WAIT, Op("h", (0,))], "between two waits"),
        ([Op("h", (0,)), Op("cx", (0, 1)), WAIT, Op("h", (0,)), WAIT], "between two waits"),
        (
            [Op("h", (0,)), Op("h", (2,)), Op("cx", (0, 1)), Op("cx", (2, 1)), WAIT],
            "not a product of GHZ",
        ),
        ([Op("h", (0,)), Op("h", (1,)), WAIT, Op("cx", (0, 1)), Op("h", (0,))], "entangles"),
    ],
)
def test_circuits_outside_the_family_are_refused(ops, cause):
    circuit = Circuit("odd", (0, 1, 2), (0, 1, 2), tuple((op,) for op in ops))
    with pytest.raises(InputError, match=f"Circuit odd cannot be simulated: .*{cause}"):
        sample(circuit, Noise())
