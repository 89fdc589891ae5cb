"""A round before it has shots and ids, and the order in which its circuits run."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from ghzsense.planning.chip import Chip
from ghzsense.planning.plan import Block, Plan, Probe, Round, Setting
from ghzsense.routing.route import Route


class Entry(NamedTuple):
    """A probe without an id."""

    setting: int
    wait_us: float
    axis: Literal["x", "y"]
    flips: tuple[int, ...]


@dataclass
class Draft:
    """Collects a round's circuits as two passes through the same bundles.

    The second pass runs backwards with the opposite readout flips. So a setting's reference runs
    right beside its wait, and every setting is centred on the same moment: linear drift cancels.
    """

    chip: Chip
    rng: np.random.Generator
    wait_us: float | None = None
    setting_count: int | None = None
    max_khz: float | None = None
    settings: list[Setting] = field(default_factory=list)
    bundles: list[tuple[list[Entry], list[Entry]]] = field(default_factory=list)
    first_flips: dict[int, bool] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The number of circuits, with the bit-order check."""
        return 1 + sum(len(first) + len(second) for first, second in self.bundles)

    def add_setting(self, blocks: Iterable[Block], ones: Iterable[int] = ()) -> int:
        """Store a setting and return its index."""
        self.settings.append(Setting(blocks=tuple(blocks), ones=tuple(ones)))
        return len(self.settings) - 1

    def add_singles(self, qubits: Iterable[int]) -> int:
        """Store a setting of one-qubit blocks."""
        return self.add_setting(Block(qubits=(q,), signs=(1,), route=Route(root=q)) for q in qubits)

    def measure(self, settings: list[int], waits_us: list[float]) -> None:
        """Measure the decay of settings with the same roots, under the same readout flips."""
        roots = np.array([block.route.root for block in self.settings[settings[0]].blocks])
        flipped = self.rng.random(len(roots)) < 0.5
        if self.chip.sequence == "ramsey":
            # One choice for each root, so that its flip tells the analysis which pass a shot is of.
            choices = zip(roots.tolist(), flipped, strict=True)
            flipped = np.array([self.first_flips.setdefault(*choice) for choice in choices])
        axes: list[Literal["x", "y"]] = ["x"] if self.chip.sequence == "echo" else ["x", "y"]
        first, second = (
            [Entry(s, t, axis, flips) for s in settings for t in waits_us for axis in axes]
            for flips in (tuple(roots[flipped].tolist()), tuple(roots[~flipped].tolist()))
        )
        order = self.rng.permutation(len(first))
        self.bundles.append(([first[i] for i in order], [second[i] for i in order]))

    def compare_signs(self, blocks: list[Block], wait_us: float) -> None:
        """Measure two-qubit blocks with equal and with opposite signs, close together in time."""
        signs = self.rng.choice([-1, 1], size=(len(blocks), 2))
        settings = [
            self.add_setting(
                block.model_copy(update={"signs": tuple(row)})
                for block, row in zip(blocks, (signs * [1, turn]).tolist(), strict=True)
            )
            for turn in (1, -1)
        ]
        self.measure(settings, [wait_us])

    def measure_once(self, entry: Entry) -> None:
        """Add one circuit, to either pass."""
        self.bundles.append(([entry], []) if self.rng.random() < 0.5 else ([], [entry]))


def _order_pattern(qubits: tuple[int, ...], rng: np.random.Generator) -> tuple[int, ...]:
    """One qubit of each mirror pair, so that a reversed register differs in every such bit."""
    half = len(qubits) // 2
    return tuple(sorted(qubits[i if rng.random() < 0.5 else -1 - i] for i in range(half)))


def append_round(plan: Plan, draft: Draft, shots: int) -> Plan:
    """The plan with the draft as its next round, spending at most `shots`."""
    bundles = [draft.bundles[i] for i in draft.rng.permutation(len(draft.bundles))]
    entries = [
        Entry(len(draft.settings), 0.0, "x", _order_pattern(plan.qubits, draft.rng)),
        *(entry for first, _ in bundles for entry in first),
        *(entry for _, second in reversed(bundles) for entry in reversed(second)),
    ]
    if most := plan.device.limits.shots_per_circuit:
        entries *= max(1, -(-(shots // len(entries)) // most))
    each = shots // len(entries)
    grown = plan.model_copy(update={"settings": (*plan.settings, *draft.settings, Setting())})
    # Ids come from the content, so that results of another plan cannot be taken for this one's.
    content = grown.model_dump_json(exclude={"created_by"}) + repr((entries, each))
    tag = hashlib.sha256(content.encode()).hexdigest()[:8]
    digits = max(4, len(str(len(entries))))
    probes = tuple(
        Probe(
            id=f"g{tag}_{i:0{digits}d}",
            setting=entry.setting + len(plan.settings),
            wait_us=entry.wait_us,
            axis=entry.axis,
            flips=entry.flips,
        )
        for i, entry in enumerate(entries)
    )
    round_ = Round(shots=each, wait_us=draft.wait_us, probes=probes)
    fields = {name: getattr(grown, name) for name in Plan.model_fields}
    fields["rounds"] = (*plan.rounds, round_)
    fields["setting_count"] = draft.setting_count or plan.setting_count
    fields["max_khz"] = draft.max_khz or plan.max_khz
    return Plan(**fields)
