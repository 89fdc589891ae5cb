"""Circuits of one-qubit blocks, with their own waits and axes, against the master equation."""

from itertools import combinations

import numpy as np
import pytest

from ghzsense.compiler.native import compile_probe
from ghzsense.model.noise import Noise
from ghzsense.model.plan import Plan, Probe, Setting
from ghzsense.simulation import entangled, singles
from ghzsense.simulation.engine import Engine
from ghzsense.simulation.resolve import resolve
from tests.master_equation import histogram, liouvillian, p_value, probabilities
from tests.test_engine import EVERYTHING, GATE_SETS, LEVEL, N, chip, random_noise


def circuit_of(axes, waits_us, pulses, device=None, flips=(1, 2)):
    """A dash among the axes is a qubit that rests."""
    device = device or chip()
    probed = [q for q, axis in enumerate(axes) if axis != "-"]
    plan = Plan(
        created_by="test",
        design="parallel",
        sequence="echo",
        seed=0,
        qubits=tuple(range(len(axes))),
        left_out={},
        device=device,
        settings=(Setting(blocks=probed),),
        rounds=(),
    )
    probe = Probe(
        id="g",
        setting=0,
        wait_us=max(waits_us),
        pulses=pulses,
        axes=axes.replace("-", ""),
        waits_us=[waits_us[q] for q in probed],
        flips=flips,
    )
    return compile_probe(plan, probe)


def agreement(circuit, noise, reference, shots=150_000, device=None):
    engine = Engine(resolve(noise, device or chip(), circuit.qubits))
    found = histogram(engine.sample(circuit, shots, np.random.default_rng(1)))
    assert not engine.approximate
    return p_value(found, probabilities(circuit, **reference))


CIRCUITS = {
    "early finishers": ("xyyx", [12, 4, 8, 4], 0),
    "echo with own waits": ("yxy-", [4, 12, 8, 0], 1),
    "cpmg with own waits": ("yyxz", [12, 4, 12, 4], 6),
    "zz map": ("zyzz", [12] * 4, 1),
    "a double": ("-xyz", [12] * 4, 0),
    "no wait": ("xy-z", [0] * 4, 1),
}


@pytest.mark.parametrize("name", CIRCUITS)
@pytest.mark.parametrize(
    "effects", ["V δ T1 gates warm", "J T1", "V J δ T1 gates warm", EVERYTHING]
)
def test_the_whole_distribution_follows_the_master_equation(name, effects):
    noise, reference = random_noise(effects.split(), seed=3)
    assert agreement(circuit_of(*CIRCUITS[name]), noise, reference) > LEVEL


@pytest.mark.parametrize("seed", range(14))
def test_random_circuits_with_sparse_zz_in_every_gate_set(seed):
    rng = np.random.default_rng(seed)
    bonds = np.zeros((N, N))
    bonds[np.triu_indices(N, 1)] = rng.random(6) < 0.45
    noise, reference = random_noise(["V", "J", "δ", "T1", "gates", "warm", "readout"], seed, bonds)
    device = chip(GATE_SETS[seed % 7])
    axes = "y" + "".join(rng.choice(list("xxyyz-"), N - 1))
    circuit = circuit_of(axes, [12, *rng.choice([4, 12], N - 1)], [0, 1, 6][seed % 3], device)
    assert agreement(circuit, noise, reference, device=device) > LEVEL


@pytest.mark.parametrize(
    ("edges", "waits_us"),
    [
        ("01 12 23", [4, 8, 12, 8]),
        ("01 12 23", [4, 12, 8, 12]),
        ("01 02 03", [12, 4, 8, 12]),
        ("01 12 13 23", [4, 8, 12, 12]),
    ],
    ids=["chain", "chain with an early middle", "star", "loop with a tail"],
)
def test_trees_and_loops_with_own_waits(edges, waits_us):
    bonds = np.zeros((N, N))
    for j, k in edges.split():
        bonds[int(j), int(k)] = 1
    noise, reference = random_noise(["V", "J", "δ", "T1", "gates", "warm"], 5, bonds)
    assert agreement(circuit_of("yxyx", waits_us, 1), noise, reference) > LEVEL


def test_a_wait_of_many_t1_ends_in_the_ground_state():
    t1_us = [0.1, 1e9, 1e9, 1e9]
    zz_khz = np.diag([400.0, 0, 0], 1)
    noise = Noise(
        perfect=True, qubits=[{"id": 0, "t1_us": 0.1}], pairs=[{"qubits": [0, 1], "zz_khz": 400}]
    )
    reference = {"generator": liouvillian(np.zeros((N, N)), zz_khz, None, t1_us)}
    assert agreement(circuit_of("zy--", [12] * 4, 0), noise, reference) > LEVEL


def moments(noise, count, shots=40_000):
    """The first and second moments of a chain's X outcomes, and whether they are approximate."""
    device = chip(qubits=count)
    engine = Engine(resolve(noise, device, range(count)))
    circuit = circuit_of("x" * count, [10] * count, 1, device, flips=())
    spins = 1 - 2.0 * engine.sample(circuit, shots, np.random.default_rng(0))
    return spins.mean(axis=0), spins.T @ spins / shots, engine.approximate


@pytest.mark.parametrize("method", ["leaf by leaf", "state vector", "semi-classical"])
def test_a_long_chain_has_the_moments_of_the_ising_model(method, monkeypatch):
    exact = method != "semi-classical"
    if method != "leaf by leaf":
        monkeypatch.setattr(singles, "peel", lambda bonds, ends: ([], bonds))
    if not exact:
        for module in (entangled, singles):
            monkeypatch.setattr(module, "MOST_ENTANGLED", 1)
    means, products, approximate = moments(Noise(perfect=True, every_coupler={"zz_khz": 25}), 24)
    cos = np.cos(np.pi * 25e-3 * 10)
    assert approximate != exact
    assert means[1:-1] == pytest.approx(cos**2, abs=0.025)
    assert np.diag(products, 2)[1:-1] == pytest.approx(cos**2 * cos**2, abs=0.025)
    assert np.diag(products, 3)[1:-1] == pytest.approx(cos**4, abs=0.025)
    # The documented limit: without a state vector, a pair's own ZZ shrinks its product.
    assert np.diag(products, 1)[1:-1] == pytest.approx(cos ** (2 if exact else 4), abs=0.025)


def test_zz_between_all_pairs_of_many_qubits_is_declared_approximate():
    pairs = [{"qubits": pair, "zz_khz": 2} for pair in combinations(range(12), 2)]
    means, _, approximate = moments(Noise(perfect=True, pairs=pairs), 12)
    assert approximate
    assert means == pytest.approx(np.cos(np.pi * 2e-3 * 10) ** 11, abs=0.005)
