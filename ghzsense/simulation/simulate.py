"""Counts for a plan's circuits, from a simulated chip."""

from collections.abc import Collection

import numpy as np

from ghzsense.arguments import check_whole
from ghzsense.compiler.native import compile_probe
from ghzsense.errors import InputError
from ghzsense.model.batch import Batch, Counts
from ghzsense.model.noise import GIVEN, Noise, NoiseLike, named_noise
from ghzsense.model.plan import Plan
from ghzsense.progress import track
from ghzsense.simulation.engine import APPROXIMATE, Engine
from ghzsense.simulation.physics import resolve


def _source(record: Noise, name: str) -> str:
    """The noise in one line of plain text, whatever its description holds."""
    words = "".join(c if c.isprintable() else " " for c in record.description or "").split()
    text = " ".join(words)[:200]
    return f"{name} ({text})" if text and name != GIVEN else text or name


def simulate(
    plan: Plan, noise: NoiseLike = None, *, seed: int = 0, only: Collection[str] | None = None
) -> Batch:
    """Run the plan's compiled circuits gate by gate, each for its planned shots.

    Args:
        noise: A Noise, or a noise file's path or content. By default the profile's, with no pairs.
        seed: With a circuit's id, fixes that circuit's counts, whatever else is run.
        only: The ids of the circuits to run. By default, all.

    >>> from ghzsense.planning.planner import make_plan
    >>> plan = make_plan("line-3", settings=4, shots=5_000)
    >>> simulate(plan).shots == sum(plan.shots.values())
    True
    """
    check_whole("seed", seed)
    record, name = named_noise(noise)
    chosen = set(plan.probes if only is None else [only] if isinstance(only, str) else only)
    if unknown := chosen - plan.probes.keys():
        raise InputError(
            f"The plan has no circuit {min(map(str, unknown))[:60]!r}. Take ids from plan.probes."
        )
    bridges = (block.route.touched for setting in plan.settings for block in setting.blocks)
    physics = resolve(record, plan.device, sorted(set(plan.qubits).union(*bridges)), name)
    engine = Engine(physics)
    counts = {}
    # A setting's circuits run together, since they share most of the compiler's and engine's work.
    probes = sorted((plan.probes[id_] for id_ in chosen), key=lambda p: (p.setting, p.id))
    for probe in track(probes, "Simulating circuits"):
        stream = np.random.SeedSequence(seed, spawn_key=[int.from_bytes(probe.id.encode())])
        bits = engine.sample(
            compile_probe(plan, probe), plan.shots[probe.id], np.random.default_rng(stream)
        )
        counts[probe.id] = Counts.from_bits(bits)
    return Batch(
        {id_: counts[id_] for id_ in plan.probes if id_ in counts},
        origin=f"simulated with seed {seed} from {_source(record, name)}",
        truth=record.as_dict(),
        notes=physics.notes + (APPROXIMATE,) * engine.approximate,
    )
