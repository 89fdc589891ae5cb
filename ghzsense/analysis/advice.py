"""What qualifies a result in any design, as caveats."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ghzsense.arrays import Bools, pair_ends
from ghzsense.estimators.decays.qubits import Curves, is_dead
from ghzsense.estimators.observed import Observed
from ghzsense.model.batch import DOUBT
from ghzsense.model.caveat import Caveat, caveat, merged
from ghzsense.model.plan import Plan
from ghzsense.reading.run import RunShots

# Waits are planned near T2, so this little decay means a T2 that is fifty times the profile's.
_NO_DECAY = 0.02
# Outside these values of Γt a wait needs over three times the shots of the best one.
SHORT_DECAY, LONG_DECAY = 0.2, 2.3


def pair_ids(plan: Plan, places: Iterable[int]) -> list[tuple[int, int]]:
    """The ids of the pairs at these places in np.triu_indices."""
    ends = pair_ends(np.fromiter(places, dtype=np.int64), len(plan.qubits))
    return [(plan.qubits[j], plan.qubits[k]) for j, k in zip(*ends, strict=True)]


def pairs_at(plan: Plan, chosen: Bools) -> list[tuple[int, int]]:
    """The ids of the chosen pairs."""
    return pair_ids(plan, np.flatnonzero(chosen))


def by_qubits(
    plan: Plan, by_place: Mapping[int, tuple[Caveat, ...]]
) -> dict[tuple[int, int], tuple[Caveat, ...]]:
    """The same caveats by their pairs' ids."""
    return dict(zip(pair_ids(plan, by_place), by_place.values(), strict=True))


def run_caveats(run: RunShots, missing: tuple[str, ...]) -> list[Caveat]:
    """Doubts about the shots, and what has not been measured yet."""
    plan, notes = run.plan, (note for batch in run.batches for note in batch.notes)
    doubts = [note.removeprefix(DOUBT) for note in notes if note.startswith(DOUBT)]
    caveats = [caveat("import_doubt", doubts=doubts)] * bool(doubts) + spoilt_caveats(run.caveats)
    if missing:
        caveats.append(caveat("missing_circuits", missing=missing, plan=plan))
    return caveats + [caveat("t2_sweep_only")] * plan.only_swept


def spoilt_caveats(faults: Sequence[Caveat]) -> list[Caveat]:
    """One caveat for all the faults that the reading found."""
    return [caveat("spoilt_shots", faults=[fault.facts for fault in faults])] * bool(faults)


def fault_caveats(curves: Curves) -> list[Caveat]:
    """Faults that no further round can mend."""
    dead = {qubit for qubit, curve in curves.items() if is_dead(curve)}
    working = [curve for qubit, curve in curves.items() if qubit not in dead]
    still = [c for c in working if c.bound == "upper" or 0 < c.decay(c.waits_us[-1]) < _NO_DECAY]
    caveats = [caveat("dead_qubits", qubits=dead)] * bool(dead)
    return caveats + [caveat("no_decay")] * (len(still) > 0.5 * len(working))


def gate_caveats(observed: Iterable[Observed]) -> tuple[Caveat, ...]:
    """Blocks whose bits show that the state was never made."""
    return merged(
        caveat("failed_gate", states={(each.stretch.round, block)}, qubits=qubits)
        for each in observed
        for block, qubits in each.coherences.unreached.items()
    )


def decay_caveats(
    curves: Curves, exponential: bool | None, wait_us: float | None, *, planned: bool = True
) -> list[Caveat]:
    """Qubits that gave no T2, and decay that is not exponential."""
    caveats = [
        caveat("t2_bound", qubits=qubits, too_soon=bound == "lower", planned=planned)
        for bound in ("lower", "upper")
        if (qubits := {q for q, c in curves.items() if c.bound == bound and not is_dead(c)})
    ]
    if exponential is False:
        shaped = {q: curve.exponent for q, curve in curves.items() if curve.exponent != 1}
        exponent = float(np.median(list(shaped.values())))
        caveats.append(
            caveat("not_exponential", qubits=set(shaped), exponent=exponent, wait_us=wait_us)
        )
    return caveats


def wait_caveats(what: str, decay: float) -> list[Caveat]:
    """A wait at which a typical `what` has decayed far too little or too much."""
    return [caveat("poor_wait", what=what, decay=decay)] * (not SHORT_DECAY <= decay <= LONG_DECAY)


def pair_wait_caveats(curves: Curves, wait_us: float) -> list[Caveat]:
    """A poor wait for pairs of qubits."""
    decays = [2 * curve.decay(wait_us) for curve in curves.values() if curve.rate_per_us]
    return wait_caveats("pair", float(np.median(decays))) if decays else []
