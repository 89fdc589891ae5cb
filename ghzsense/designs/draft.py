"""A round before it has shots and ids, and the order in which its circuits run."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from ghzsense.designs.chip import Chip
from ghzsense.model.jobs import cut_jobs
from ghzsense.model.plan import Block, Plan, Probe, Round, Setting, single


class Entry(NamedTuple):
    """A probe without an id or a sequence. `setting` is an index into its draft's settings."""

    setting: int
    wait_us: float
    axis: Literal["x", "y"]
    flips: tuple[int, ...]
    axes: str = ""
    waits_us: tuple[float, ...] = ()
    purpose: Literal["dephasing", "zz"] = "dephasing"
    reversed_pulses: bool = False


@dataclass
class Draft:
    """Collects one sequence's circuits as two passes through the same bundles.

    The second pass runs backwards with the opposite readout flips. So where circuits run one after
    another, a setting's reference runs right beside its wait, and every setting is centred on the
    same moment: linear drift cancels.
    """

    chip: Chip
    rng: np.random.Generator
    wait_us: float | None = None
    setting_count: int | None = None
    max_khz: float | None = None
    shuffled: bool = True  # if not, the bundles run in the order in which they were added
    settings: list[Setting] = field(default_factory=list)
    bundles: list[tuple[list[Entry], list[Entry]]] = field(default_factory=list)
    first_flips: dict[int, bool] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The number of circuits."""
        return sum(len(first) + len(second) for first, second in self.bundles)

    def add_setting(self, blocks: Iterable[Block], ones: Iterable[int] = ()) -> int:
        """Store a setting and return its index."""
        self.settings.append(Setting(blocks=tuple(blocks), ones=tuple(ones)))
        return len(self.settings) - 1

    def add_singles(self, qubits: Iterable[int]) -> int:
        """Store a setting of one-qubit blocks."""
        return self.add_setting(map(single, qubits))

    def measure(self, settings: list[int], waits_us: list[float]) -> None:
        """Measure the decay of settings with the same roots, under the same readout flips."""
        roots = np.array(self.settings[settings[0]].roots)
        flipped = self.rng.random(len(roots)) < 0.5
        axes: list[Literal["x", "y"]] = ["x"]
        if not self.chip.sequence.refocuses:
            axes.append("y")
            # One choice for each root, so that its flip tells the analysis which pass a shot is of.
            choices = zip(roots.tolist(), flipped, strict=True)
            flipped = np.array([self.first_flips.setdefault(*choice) for choice in choices])
        first, second = (
            [Entry(s, t, axis, flips) for s in settings for t in waits_us for axis in axes]
            for flips in (tuple(roots[flipped].tolist()), tuple(roots[~flipped].tolist()))
        )
        # Drift between a state's quadratures reads as a change of size, so they stay together.
        order = self.rng.permutation(np.arange(len(first)).reshape(-1, len(axes))).ravel()
        self.bundles.append(([first[i] for i in order], [second[i] for i in order]))

    def measure_once(self, entry: Entry) -> None:
        """Add one circuit, to either pass."""
        self.bundles.append(([entry], []) if self.rng.random() < 0.5 else ([], [entry]))


def round_size(drafts: Iterable[Draft]) -> int:
    """The number of circuits in a round of these drafts, with its bit-order check."""
    return 1 + sum(draft.size for draft in drafts)


def draft_sweep(chip: Chip, rng: np.random.Generator) -> Draft:
    """A T2 sweep: single qubits at waits that span three decades around the guess."""
    guess_us = 1 / float(np.median(chip.rates_per_us))
    draft = Draft(chip, rng)
    for group in chip.groups:
        waits_us = chip.waits_between(guess_us / 81, guess_us * 9, 3.0)
        draft.measure([draft.add_singles(group)], [0.0, *waits_us])
    return draft


def _order_pattern(qubits: tuple[int, ...], rng: np.random.Generator) -> tuple[int, ...]:
    """One qubit of each mirror pair, so that a reversed register differs in every such bit."""
    half = len(qubits) // 2
    return tuple(sorted(qubits[i if rng.random() < 0.5 else -1 - i] for i in range(half)))


def _in_order(drafts: Sequence[Draft], first_setting: int) -> list[Probe]:
    """All the drafts' probes, without ids. Each draft's bundles are spread over the whole round."""
    placed: list[tuple[float, list[list[Probe]]]] = []
    for draft in drafts:
        count, sequence, timing = len(draft.bundles), draft.chip.sequence, draft.chip.device.timing
        order = draft.rng.permutation(count) if draft.shuffled else range(count)
        for place, index in enumerate(order):
            passes = [
                [
                    Probe.model_construct(
                        id="",
                        sequence=sequence.name,
                        pulses=sequence.pulses(entry.wait_us, timing),
                        **entry._replace(setting=entry.setting + first_setting)._asdict(),
                    )
                    for entry in entries
                ]
                for entries in draft.bundles[index]
            ]
            placed.append(((place + 0.5) / count, passes))
        first_setting += len(draft.settings)
    bundles = [passes for _, passes in sorted(placed, key=lambda item: item[0])]
    return [
        *(probe for first, _ in bundles for probe in first),
        *(probe for _, second in reversed(bundles) for probe in reversed(second)),
    ]


def append_round(
    plan: Plan,
    drafts: Sequence[Draft],
    shots: int,
    purpose: Literal["main", "sweep", "confirm"] = "main",
) -> Plan:
    """The plan with the drafts as its next round, spending at most `shots`."""
    settings = (*plan.settings, *(s for draft in drafts for s in draft.settings), Setting())
    flips = _order_pattern(plan.qubits, drafts[0].rng)
    check = Probe(id="", setting=len(settings) - 1, sequence=plan.sequence, pulses=0, flips=flips)
    probes = [check, *_in_order(drafts, len(plan.settings))]
    if most := plan.device.limits.shots_per_circuit:
        probes *= max(1, -(-(shots // len(probes)) // most))
    each = shots // len(probes)
    times_us = [
        plan.device.timing.shot_us(p.wait_us, p.pulses, settings[p.setting].depth) for p in probes
    ]
    round_ = Round(
        purpose=purpose,
        shots=each,
        common_waits_us={d.chip.sequence.name: d.wait_us for d in drafts if d.wait_us},
        decays={d.chip.sequence.name: d.chip.measured for d in drafts if d.chip.measured},
        jobs=cut_jobs(plan.device, each, times_us),
        fenced=True,
        probes=tuple(probes),
    )
    grown = plan.model_copy(update={"settings": settings, "rounds": (*plan.rounds, round_)})
    # Ids come from the content, so that results of another plan cannot be taken for this one's.
    tag = hashlib.sha256(grown.model_dump_json(exclude={"created_by"}).encode()).hexdigest()[:8]
    digits = max(4, len(str(len(probes))))
    named = tuple(
        p.model_copy(update={"id": f"g{tag}_{i:0{digits}d}"}) for i, p in enumerate(probes)
    )
    return grown.model_copy(
        update={
            "rounds": (*plan.rounds, round_.model_copy(update={"probes": named})),
            "setting_count": drafts[0].setting_count or plan.setting_count,
            "max_khz": min((d.max_khz for d in drafts if d.max_khz), default=plan.max_khz),
        }
    )
