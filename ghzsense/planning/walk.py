"""The random walk that finds a wait with Γt near 1 (section VII of the paper)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ghzsense.arguments import check_whole
from ghzsense.arrays import Bools, Floats
from ghzsense.errors import InputError
from ghzsense.progress import track

if TYPE_CHECKING:
    import cirq

# The paper leaves both open. `benchmarks/walk.py` measures what they achieve.
STEPS = 90
TRIALS = 40
# These measure the contrast to 0.03, which shifts the wait found by less than a sixth.
_REFERENCE_SHOTS = 1000
# Six times that error. Here each step of each walk already takes 61 shots.
_LEAST_CONTRAST = 0.2
# Without `max_wait_us`, the walk stays within this factor of the guess: the square of the factor
# by which the guess may be wrong, so that the limit never bends a walk that can succeed.
_MAX_RATIO = 2**16
# A walk that pushes against a limit stands on it for most of its steps, and one that has settled
# two doublings away seldom does. The line between them lies just under one half.
_AT_LIMIT = 0.45

CircuitForWait = Callable[[float], "cirq.AbstractCircuit"]


@dataclass(frozen=True, eq=False)
class WaitSearch:
    """Where the walks ended. 1/Γ, which is T2 for one qubit, is within about twice `wait_us`."""

    wait_us: float
    contrast: float  # at zero wait
    shots: int
    warnings: tuple[str, ...]
    paths_us: Floats = field(repr=False)  # each trial's wait, a row for each step


def _ghz_probe(prepare: "cirq.AbstractCircuit", echo: bool) -> CircuitForWait:
    """Prepare, wait, undo and measure the root, for a circuit like those of `ghz_circuit`."""
    import cirq

    roots: list[cirq.Qid] = []
    active: set[cirq.Qid] = set()
    touched: set[cirq.Qid] = set()
    for op in prepare.all_operations():
        if op.gate == cirq.H and op.qubits[0] not in touched:
            roots += op.qubits
            active.update(op.qubits)
        elif op.gate == cirq.CNOT:
            active ^= {op.qubits[1]} if op.qubits[0] in active else set()
        elif op.gate not in (cirq.X, cirq.I):
            roots = []
            break
        touched.update(op.qubits)
    if len(roots) != 1:
        raise InputError(
            "A probe given as a circuit must prepare one GHZ state with an H, CNOTs and Xs, as "
            "ghz_circuit does. For any other, pass a function from the wait in µs to the circuit."
        )
    qubits, undo = sorted(prepare.all_qubits()), cirq.inverse(prepare.unfreeze())

    def circuit(wait_us: float) -> cirq.Circuit:
        # The tag is the one that exported circuits carry, for an optimiser's `tags_to_ignore`.
        wait = cirq.wait(*qubits, nanos=round(wait_us * 1e3 / (1 + echo))).with_tags("no_compile")
        middle = [wait, cirq.X.on_each(sorted(active)), wait] if echo else [wait]
        return cirq.Circuit.from_moments(*prepare, *middle, *undo, cirq.measure(*roots, key="root"))

    return circuit


def _as_function(probe: Any, echo: bool) -> CircuitForWait:
    import cirq

    if isinstance(probe, cirq.Qid):
        probe = cirq.Circuit(cirq.H(probe))
    if isinstance(probe, cirq.AbstractCircuit):
        return _ghz_probe(probe, echo)
    if not callable(probe):
        raise InputError(
            "The probe must be a Cirq qubit, a circuit from ghz_circuit, or a function from the "
            f"wait in µs to a circuit, not {probe!r:.60}."
        )
    return probe


def _survived(result: "cirq.Result") -> Bools:
    shapes = [bits.shape[1:] for bits in result.records.values()]
    if shapes != [(1, 1)]:
        raise InputError(
            "The probe's circuit must measure one qubit once: the root, which reads 0 while the "
            "state is coherent."
        )
    return next(iter(result.records.values())).ravel() == 0


def _check_time(name: str, value: Any) -> None:
    if not (isinstance(value, Real) and 0 < float(value) < 1e12):
        raise InputError(f"{name} must be a positive time, not {value!r}.")


def _warnings(levels: Floats, lowest: int, highest: int) -> tuple[str, ...]:
    """What suggests that the walks, given as log₂ of their waits, did not settle."""
    if np.mean(levels[-1] == highest) > _AT_LIMIT:
        return ("The state outlives the longest wait allowed, so the wait found is a lower bound.",)
    if np.mean(levels[-1] == lowest) > _AT_LIMIT:
        return ("The state is gone at the shortest wait, so the wait found is an upper bound.",)
    # Over the last quarter of the steps: one doubling, and three standard errors besides.
    moved = levels[-1] - levels[-1 - len(levels) // 4]
    if abs(moved.mean()) > 1 + 3 * moved.std() / math.sqrt(len(moved)):
        return ("The walks were still moving when they ended. Search again from the wait found.",)
    return ()


def find_wait(
    sampler: "cirq.Sampler",
    probe: "cirq.Qid | cirq.AbstractCircuit | CircuitForWait",
    guess_us: float,
    *,
    echo: bool = True,
    steps: int = STEPS,
    trials: int = TRIALS,
    contrast: float | None = None,
    wait_step_ns: int = 1,
    max_wait_us: float | None = None,
    seed: int | np.random.Generator | None = None,
) -> WaitSearch:
    """Find a wait with ½ < Γt < 2, from a guess up to 256 times too long or too short.

    Each trial halves its wait when a shot shows decay, and otherwise doubles it with probability
    (e − A)/(e + A), for a contrast A. The result is the geometric mean of the trials' last waits.
    All trials take each step together, in one `sampler.run_batch`.

    Args:
        sampler: What runs the circuits: a chip or a simulator.
        probe: A qubit, for its T2; a circuit from `ghz_circuit`, for that state's decay; or a
            function from the wait in µs to a circuit whose one measured bit is 0 without decay.
        guess_us: The wait to start from.
        echo: Flip the active qubits at mid-wait. Without it, detuning and ZZ pass for decay.
        steps: The steps of each walk.
        trials: The number of walks.
        contrast: The signal at zero wait, which is measured by default. With 1 this is exactly the
            paper's walk. Below about 0.9, each step is a vote among several shots.
        wait_step_ns: Every delay is a multiple of this.
        max_wait_us: The longest wait that the hardware allows.
        seed: For the walk's own coin flips.

    Returns:
        The wait found, the contrast, the shots taken, every walk's path, and a warning if the
        walks did not settle.

    Raises:
        InputError: If an argument is out of range, the probe is no GHZ state with one measured
            bit, or its contrast is below 0.2.

    >>> import cirq
    >>> from ghzsense.simulation.sampler import ProbeSampler
    >>> sampler = ProbeSampler("line-2", {"every_qubit": {"t2_us": 40}}, seed=0)
    >>> 20 < find_wait(sampler, cirq.LineQubit(0), guess_us=1, seed=0).wait_us < 80
    True
    """
    for name, count in (("steps", steps), ("trials", trials), ("wait_step_ns", wait_step_ns)):
        check_whole(name, count, 1)
    if seed is not None and not isinstance(seed, np.random.Generator):
        check_whole("seed", seed)
    _check_time("guess_us", guess_us)
    if max_wait_us is not None:
        _check_time("max_wait_us", max_wait_us)
    if contrast is not None and not (isinstance(contrast, Real) and 0 < float(contrast) <= 1):
        raise InputError(f"contrast must be above 0 and at most 1, not {contrast!r}.")
    grid_us = wait_step_ns * (2 if echo else 1) / 1e3
    longest_us = max_wait_us or max(guess_us, grid_us) * _MAX_RATIO
    if longest_us < 4 * grid_us:
        raise InputError(f"max_wait_us leaves no room to search. Allow at least {4 * grid_us:g}.")
    most_steps = math.floor(longest_us / grid_us + 1e-9)
    lowest = math.ceil(math.log2(grid_us / guess_us))
    highest = math.ceil(math.log2(longest_us / guess_us))

    def wait_at(level: float) -> float:
        return round(min(max(1, round(guess_us * 2.0**level / grid_us)), most_steps) * grid_us, 3)

    circuit_for, rng, shots = cache(_as_function(probe, echo)), np.random.default_rng(seed), 0
    if contrast is None:
        shots = _REFERENCE_SHOTS
        contrast = 2 * float(_survived(sampler.run(circuit_for(0.0), repetitions=shots)).mean()) - 1
    if contrast < _LEAST_CONTRAST:
        raise InputError(
            f"The probe's contrast at zero wait is {contrast:.2f}, too low to see a decay. "
            "Use fewer or better qubits, and check that the root reads 0 without a wait."
        )
    up = (math.e - contrast) / (math.e + contrast)
    # A weak signal slows the drift but not the scatter; a vote restores their ratio.
    votes = round(((math.e + contrast) / (contrast * (math.e + 1))) ** 3 + 0.25)
    levels = np.full((steps + 1, trials), float(np.clip(0, lowest, highest)))
    for step in track(range(steps), "Searching for a wait"):
        distinct, counts = np.unique(levels[step], return_counts=True)
        circuits = [circuit_for(wait_at(level)) for level in distinct]
        results = sampler.run_batch(circuits, repetitions=(counts * votes).tolist())
        for level, (result,) in zip(distinct, results, strict=True):
            survived = _survived(result).reshape(-1, votes)
            moves = np.where(survived, rng.random(survived.shape) < up, -1)
            levels[step + 1, levels[step] == level] = level + np.sign(moves.sum(axis=1))
        levels[step + 1] = np.clip(levels[step + 1], lowest, highest)
    return WaitSearch(
        wait_us=wait_at(levels[-1].mean()),
        contrast=contrast,
        shots=shots + steps * trials * votes,
        warnings=_warnings(levels, lowest, highest),
        paths_us=np.vectorize(wait_at)(levels),
    )
