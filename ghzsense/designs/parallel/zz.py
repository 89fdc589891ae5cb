"""The circuits that map ZZ, and the errors that they should give."""

import itertools
import math
from dataclasses import replace

import numpy as np

from ghzsense.arrays import Bools, Floats
from ghzsense.designs.chip import Chip, knows_t2
from ghzsense.designs.draft import Draft, Entry
from ghzsense.estimators.zz.signal import RAD_PER_KHZ_US, probe_factors, slope_per_khz
from ghzsense.estimators.zz.sums import CIRCUITS_PER_LAYOUT
from ghzsense.model.plan import Plan, single
from ghzsense.model.sequence import parse_sequence

# The circuits for weak ZZ, per circuit for dephasing. With those that unwrap and calibrate, ZZ then
# takes about a third of the shots, which benchmarks/zz.py shows to find 1 kHz on a whole Heron.
_CIRCUITS_PER_OTHER, _MOST_CIRCUITS = 0.35, 260
# The root of the summed squares of the largest angles by which a probe's neighbours turn it in the
# shortest wait. That leaves it a third of its coherence before anything is known of them.
_FIRST_ANGLE = 1.4
# A lone probe is most sensitive at t = T2, but spectators relax and poor qubits set the limit.
# On Kingston this part of the median T2 gave a lower limit than 0.65 did, whatever T1 was.
_LONGEST_T2S = 0.36
# Each wait must predict the next one's angle to within π/2. The two longest carry most of the
# information, so they lie closer, in a ratio that is not whole and so tells more turns apart.
_WAIT_RATIO, _LAST_RATIO = 3.3, 1.7
_LAYOUTS_PER_CALIBRATION = 25
# Up to so many qubits, five layouts or fewer show every pair.
_SMALL = 24
# Where a profile gives none. This ZZ costs a probe nearly all that a stronger one would. This T1
# gives a limit midway between those of no relaxation and of T1 = 2 T2.
_TYPICAL_KHZ, _T1_PER_T2 = 5.0, 4.0


def _echoed(plan: Plan, chip: Chip) -> Chip:
    """The chip under an echo, whichever sequence the plan measures dephasing with."""
    echo = Chip.of(plan, "echo")
    if chip.sequence == echo.sequence:
        return chip
    if echo.measured or knows_t2(plan.device, plan.qubits):
        return echo
    return replace(chip, sequence=parse_sequence("echo"), measured=None)


def _choose_waits(chip: Chip, max_khz: float) -> list[float]:
    """From a wait in which no ZZ wraps the phase to the one that shows weak ZZ best."""
    declared_khz = [abs(c.zz_khz or 0.0) for c in chip.device.couplers]
    neighbours = max(3, int(chip.conflicts.sum(axis=1).max()))
    first_us = _FIRST_ANGLE / math.sqrt(neighbours) / RAD_PER_KHZ_US / max([max_khz, *declared_khz])
    last_us = chip.on_grid(_LONGEST_T2S / float(np.median(chip.rates_per_us)))
    shorter = chip.waits_between(max(first_us, chip.step_us), last_us / _LAST_RATIO, _WAIT_RATIO)
    return sorted({*shorter, last_us})


def _information(chip: Chip, wait_us: float) -> tuple[Floats, Floats]:
    """One shot's inverse variance of a ZZ in kHz: a factor for the probe, one for the spectator."""
    qubits = [chip.device.by_id[q] for q in chip.qubits]
    relaxation_per_us = np.array([1 / (q.t1_us or math.inf) for q in qubits])
    relaxation_per_us += (relaxation_per_us == 0) * chip.rates_per_us / _T1_PER_T2
    j, k = np.nonzero(chip.conflicts)
    couplers = (chip.device.by_pair[qubits[a].id, qubits[b].id] for a, b in zip(j, k, strict=True))
    khz = np.array([_TYPICAL_KHZ if c.zz_khz is None else c.zz_khz for c in couplers])
    angle = RAD_PER_KHZ_US * khz * wait_us
    mean, covariance = probe_factors(angle, relaxation_per_us[k] * wait_us)
    # What is left of a probe once the turns that its neighbours' readings imply are taken back.
    left = np.abs(mean * np.cos(angle) - 1j * np.sin(angle) * chip.readout_contrast[k] * covariance)
    coherence = chip.readout_contrast * np.exp(-chip.decay(wait_us))
    np.multiply.at(coherence, j, left)
    # Only one quadrature of the two sees a turn.
    return coherence**2 / 2, slope_per_khz(wait_us, chip.readout_contrast, relaxation_per_us) ** 2


def _choose_probes(worth: Floats, conflicts: Bools, rng: np.random.Generator) -> Bools:
    """Greedily, qubits with no conflict among them. worth[j, k] is that of j probed beside k."""
    gain, jitter = worth.sum(axis=1), rng.uniform(0.8, 1.25, len(worth))
    probed = np.zeros(len(worth), dtype=bool)
    while gain[pick := int(np.argmax(gain * jitter))] > 0:
        probed[pick] = True
        gain -= worth[pick] + worth[:, pick]
        gain[conflicts[pick]] = gain[pick] = -np.inf
    return probed


class _Layouts:
    """Adds layouts to a draft, each where it lowers the mean error over all pairs most."""

    def __init__(self, draft: Draft, waits_us: list[float]) -> None:
        count = len(draft.chip.qubits)
        self.draft = draft
        self.pairs = ~np.eye(count, dtype=bool)
        self.factors = {t: _information(draft.chip, t) for t in waits_us}
        self.seen = {t: np.zeros((count, count), dtype=bool) for t in waits_us}
        # A little information from the start keeps the need of a hopeless pair finite.
        start = max(np.median(a) * np.median(b) for a, b in self.factors.values())
        self.gained = np.full((count, count), max(0.05 * start, 1e-30))

    def _need(self) -> Floats:
        return np.asarray(self.pairs / (self.gained * np.sqrt(self.gained)))

    def _add(self, wait_us: float, worth: Floats) -> None:
        chip, rng = self.draft.chip, self.draft.rng
        probed = _choose_probes(worth, chip.conflicts, rng)
        as_probe, as_spectator = self.factors[wait_us]
        gain, beside = np.outer(as_probe * probed, as_spectator * ~probed), probed[:, None] ^ probed
        self.gained += gain + gain.T
        self.seen[wait_us] |= beside
        ids, flipped = np.array(chip.qubits), rng.random(len(probed)) < 0.5
        setting = self.draft.add_singles(chip.qubits)
        # Readout crosstalk from a spectator follows the probes' flips, and ZZ does not.
        entries = [
            Entry(setting, wait_us, "x", tuple(ids[flips].tolist()), axes, purpose="zz")
            for axes in ("".join(np.where(probed, axis, "z")) for axis in "xy")
            for flips in (flipped, flipped ^ probed)
        ]
        _side_by_side(self.draft, entries)

    def add_best(self) -> None:
        """Add a layout at the wait that is needed most."""
        need = self._need()
        wait_us = max(self.factors, key=lambda t: self.factors[t][0] @ need @ self.factors[t][1])
        self._add(wait_us, need * np.outer(*self.factors[wait_us]) + 1e-300 * self.pairs)

    def cover(self, wanted: Bools, waits_us: list[float]) -> None:
        """Add layouts at these waits in turn, until they have seen every wanted pair."""
        for wait_us in itertools.cycle(waits_us):
            missing = wanted & ~np.any([self.seen[t] for t in waits_us], axis=0)
            if not missing.any() and self.seen[wait_us].any():
                return
            # Of a pair's two qubits, the one with more coherence left makes the better probe.
            quality = self.factors[wait_us][0][:, None] + 0.05
            self._add(wait_us, (missing + 0.01 * self.pairs / self.pairs.size) * quality)


def _side_by_side(draft: Draft, entries: list[Entry]) -> None:
    """Circuits that are compared with each other run together, so that drift cannot part them."""
    entries = [entries[i] for i in draft.rng.permutation(len(entries))]
    draft.bundles.append((entries, []) if draft.rng.random() < 0.5 else ([], entries))


def _add_calibration(draft: Draft, wait_us: float, copies: int) -> None:
    """Add all qubits in |1⟩, with and without a wait, for their readout contrast and their T1.

    Under an echo a spectator's own outcomes show neither. A setting needs a block, which is a
    qubit that these circuits miss, so two qubits take turns.
    """
    ids = np.array(draft.chip.qubits)
    for missed in draft.chip.qubits[:2]:
        setting = draft.add_setting([single(missed)], ids[ids != missed].tolist())
        for own_us in [0.0, wait_us] * copies:
            flipped = draft.rng.random(len(ids)) < 0.5
            entries = [
                Entry(setting, own_us, "x", tuple(ids[flips].tolist()), "z", purpose="zz")
                for flips in (flipped, ~flipped)
            ]
            _side_by_side(draft, entries)


def draft_zz(plan: Plan, chip: Chip, rng: np.random.Generator, beside: int) -> Draft:
    """The ZZ circuits of a round that has `beside` other circuits."""
    chip = _echoed(plan, chip)
    draft, waits_us = Draft(chip, rng), _choose_waits(chip, plan.max_khz or math.inf)
    count = math.ceil(min(beside * _CIRCUITS_PER_OTHER, _MOST_CIRCUITS) / CIRCUITS_PER_LAYOUT)
    _add_calibration(draft, waits_us[-1], max(1, round(count / _LAYOUTS_PER_CALIBRATION)))
    layouts = _Layouts(draft, waits_us)
    # Neighbours are seen at every wait. Strong ZZ may hide on any other pair too, and seeing each
    # at one of every two short waits nearly always unwraps its phase. A small chip affords all.
    for wait_us in waits_us:
        layouts.cover(layouts.pairs if len(chip.qubits) <= _SMALL else chip.conflicts, [wait_us])
    for start in range(0, max(1, len(waits_us) - 2), 2):
        layouts.cover(layouts.pairs, waits_us[start : start + 2])
    for _ in range(count):
        layouts.add_best()
    layouts.cover(layouts.pairs, waits_us[::-1][:2])
    return draft


def predict_zz(plan: Plan, chip: Chip) -> Floats:
    """The error in kHz that all rounds should give each pair's weak ZZ, as a square matrix."""
    chip, total = _echoed(plan, chip), np.zeros((len(plan.qubits),) * 2)
    probes = [p for p in plan.probes.values() if p.purpose == "zz" and p.axes.strip("z")]
    for wait_us in {probe.wait_us for probe in probes}:
        own = [probe for probe in probes if probe.wait_us == wait_us]
        probed = np.array([[axis != "z" for axis in probe.axes] for probe in own], dtype=float)
        shots = (probed.T * [plan.shots[probe.id] for probe in own]) @ (1 - probed)
        total += shots * np.outer(*_information(chip, wait_us))
    with np.errstate(divide="ignore"):
        return 1 / np.sqrt(total + total.T)
