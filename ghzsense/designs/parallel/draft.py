"""The circuits of the parallel design: layouts, the axes that they are read on, and the ZZ check.

Each layout runs twice, with opposite readout flips. That cancels the readout's offset, and the ZZ
by which a qubit that has finished its wait turns one that has not.
"""

import math
from collections import Counter

import numpy as np

from ghzsense.arrays import Bools, Floats, Ints
from ghzsense.designs.chip import Chip
from ghzsense.designs.draft import Draft, Entry
from ghzsense.designs.parallel.layouts import choose_layouts, partners, taking_turns
from ghzsense.designs.parallel.waits import qubit_waits
from ghzsense.model.jobs import default_order
from ghzsense.model.sequence import parse_sequence
from ghzsense.reading.layout import X, Y, Z
from ghzsense.units import RAD_PER_US_PER_KHZ

# The part of the layouts that is read on the axis that shows the coherence, where the other axis
# shows the noise. The first fixes a pair's scale to about 3%. Without pulses the second also keeps
# a third of the signal if a detuning has moved since it was measured.
_ECHO_DECAY_SHARE, _RAMSEY_DECAY_SHARE = 0.05, 0.2
# Without neighbours every circuit holds every pair, and the diagonal would else be the weak part.
_UNCOUPLED_DECAY_SHARE = 0.6
_ZZ_CHECK_SHARE = 0.08  # of all circuits
# A T2* that is only guessed from T2 may be several times too long, so some layouts wait less.
_HEDGE_SHARE, _HEDGE_SCALE = 0.2, 0.4
_MOST_CIRCUITS = 980  # vendors' queues and compilers slow down beyond a thousand
_NEXT_NEIGHBOUR_WEIGHT = 10  # undeclared ZZ is likeliest two couplers apart


def default_circuits(chip: Chip, sequences: tuple[str, ...]) -> int:
    """The circuits of one of a plan's sequences, and so its share of the shots.

    More circuits even out the pairs' shares. Where they run one after another they also follow
    drift more closely; where they take turns, less. Ramsey needs more shots than the others.
    """
    size, ramsey = len(chip.qubits), not chip.sequence.refocuses
    if size > 256:
        wanted = 400  # the cost of each circuit outweighs all else
    elif ramsey and default_order(chip.device) == "sequential":
        wanted = int(np.clip(120 * size, 240, 720))
    elif chip.conflicts.any():
        wanted = int(np.clip(20 * size * (1 + ramsey), 120, 400))
    else:
        wanted = 128
    wanted = max(wanted, 7 * size if size <= 256 and chip.conflicts.any() else 0)
    parts = sum(2 - parse_sequence(name).refocuses for name in sequences)
    return min(wanted, _MOST_CIRCUITS * (1 + ramsey) // parts)


def _entry(draft: Draft, setting: int, axes: Ints, flipped: Bools, waits_us: Floats) -> Entry:
    """A circuit. The arrays hold the setting's qubits only."""
    qubits = np.array(draft.settings[setting].roots)
    letters = np.frombuffer(b"xyz", dtype=np.uint8)[axes].tobytes().decode()
    own_us = tuple(waits_us.tolist()) if np.ptp(waits_us) else ()
    flips = tuple(qubits[flipped].tolist())
    return Entry(setting, float(waits_us.max()), "y", flips, letters, own_us)


def _layout_waits(waits_us: Floats, partner: Ints) -> Floats:
    """A coupled pair shares the shorter of its two waits."""
    return np.where(partner < 0, waits_us, np.minimum(waits_us, waits_us[partner]))


def _add_twice(draft: Draft, active: Bools, axes: Ints, flipped: Bools, waits_us: Floats) -> int:
    setting = draft.add_singles(np.array(draft.chip.qubits)[active].tolist())
    first, second = (
        _entry(draft, setting, axes[active], flips[active], waits_us[active])
        for flips in (flipped, ~flipped)
    )
    # With ZZ, an error in a π pulse's angle gives neighbours a covariance, whose sign this turns.
    second = second._replace(reversed_pulses=draft.chip.sequence.refocuses)
    draft.bundles.append(([first], [second]))
    return setting


def _decay_layouts(active: Bools, partner: Ints, share: float) -> list[int]:
    """Layouts in which every qubit appears alone and with each partner, and at least this share."""
    rows, qubits = np.nonzero(active)
    keys = qubits * (active.shape[1] + 1) + partner[rows, qubits] + 1
    _, company, total = np.unique(keys, return_inverse=True, return_counts=True)
    seen, chosen = np.zeros(len(total)), list[int]()
    while not seen.all() or len(chosen) < share * len(active):
        worth = np.where(seen > 0, total / total.max() / (seen + 1) ** 2 / len(total), 1.0)
        chosen.append(int(np.argmax(np.bincount(rows, worth[company], len(active)))))
        seen[company[rows == chosen[-1]]] += 1
    return chosen


def _noise_axes(chip: Chip, waits_us: Floats) -> Ints:
    """For each qubit the axis whose reading follows its phase most steeply, or −1 if unknown."""
    if chip.sequence.refocuses:
        return np.full(len(waits_us), Y)
    known = chip.measured.detunings_khz if chip.measured else ()
    phase = np.array(known or [None] * len(waits_us), dtype=float) * RAD_PER_US_PER_KHZ * waits_us
    return np.where(np.isnan(phase), -1, np.where(np.cos(phase) ** 2 > 0.5, Y, X))


def _neighbour_cells(draft: Draft, first: int, second: int) -> list[int]:
    """Neighbours' next turns, given their best axes. The bits are each axis, and unequal flips."""
    odd, best = 4 * int(draft.rng.integers(2)), first + 2 * second
    if draft.chip.sequence.refocuses:
        return [best + odd, best + 4 - odd]
    # The first four cover the axes, and their flips tell crosstalk from both other terms.
    order = draft.rng.permutation(4).tolist()
    cells = [cell + (odd ^ 4 * (place == 0)) for place, cell in enumerate(order)]
    more = [best, best + 4] * 3 if min(first, second) >= 0 else []
    return [*cells, *more, *(cell ^ 4 for cell in cells), *more]


def _axes_and_flips(draft: Draft, active: Bools, partner: Ints, best: Ints) -> tuple[Ints, Bools]:
    """Random axes where the phase is unknown, and random flips, both as even as may be.

    A coupled pair goes through its pairs of axes in turn, each with equal and with opposite flips.
    """
    chip, rng = draft.chip, draft.rng
    alone = active & (partner < 0)
    turn = np.cumsum(alone, axis=0) - 1
    coin = rng.integers(2, size=active.shape)
    # Of every two turns one is on each axis.
    drawn = np.take_along_axis(coin, np.maximum(turn, 0) // 2, axis=0) ^ (turn % 2)
    # A qubit's first two turns read both axes, however few it gets.
    other = (rng.random(len(active))[:, None] < _RAMSEY_DECAY_SHARE) & (turn > 0) | (turn == 1)
    axes = np.where(best < 0, drawn, best ^ (other & (not chip.sequence.refocuses)))
    flipped = rng.random(active.shape) < 0.5
    cells: dict[tuple[int, int], list[int]] = {}
    for row, j in zip(*np.nonzero(partner > np.arange(active.shape[1])), strict=True):
        k = partner[row, j]
        if not cells.get((j, k)):
            cells[j, k] = _neighbour_cells(draft, int(best[j]), int(best[k]))[::-1]
        cell = cells[j, k].pop()
        axes[row, j], axes[row, k] = cell & 1, cell >> 1 & 1
        flipped[row, k] = flipped[row, j] ^ bool(cell >> 2)
    return axes, flipped


def _zz_checks(draft: Draft, active: Bools, count: int) -> list[tuple[int, Bools]]:
    """Layouts, and the half of each to read on Z, so that most pairs are split several times."""
    rng, beside = draft.rng, draft.chip.conflicts.astype(np.float32)
    near = (beside @ beside + beside > 0) & ~np.eye(len(beside), dtype=bool)
    weight = (1 + _NEXT_NEIGHBOUR_WEIGHT * near).astype(np.float32)
    np.fill_diagonal(weight, 0)
    need, circuits = weight.copy(), []
    for _ in range(count):
        rows = rng.choice(len(active), min(len(active), 16), replace=False)
        tried = active[rows].astype(np.float32)
        row = int(rows[np.argmax(((tried @ need) * tried).sum(axis=1))])
        members = np.flatnonzero(active[row])
        cells = np.ix_(members, members)
        own = need[cells]
        side = rng.permutation(np.resize([1.0, -1.0], len(members)))
        pull = own @ side
        for i in np.tile(rng.permutation(len(members)), 2):  # a local search for the largest cut
            if side[i] * pull[i] > 0:
                side[i] = -side[i]
                pull += 2 * side[i] * own[i]
        need[cells] = np.where(np.outer(side, side) < 0, own / 3, own)
        circuits.append((row, side < 0))
    return circuits


def _sweep_waits(chip: Chip, wait_us: float, *, lean: bool) -> list[float]:
    """Zero, and the waits of a T2 sweep that the layouts' own wait does not stand in for."""
    waits_us = [t for t in chip.t2_sweep() if abs(math.log(t / wait_us)) > 0.4]
    return [0.0, *(waits_us[:1] if lean else waits_us)]


def _spread(draft: Draft, first: int) -> None:
    """Spread the bundles from `first` on evenly among those before."""
    parts = draft.bundles[:first], [draft.bundles[i] for i in range(first, len(draft.bundles))]
    draft.rng.shuffle(parts[1])
    places = [((i + 0.5) / len(part), bundle) for part in parts for i, bundle in enumerate(part)]
    draft.bundles = [bundle for _, bundle in sorted(places, key=lambda item: item[0])]


def draft_parallel(
    chip: Chip,
    count: int | None,
    sequences: tuple[str, ...],
    rng: np.random.Generator,
    *,
    lean: bool,
) -> Draft:
    """`count` circuits for the covariances, and the others in proportion."""
    draft = Draft(chip, rng, setting_count=count, shuffled=False)
    waits_us, echo = qubit_waits(chip), chip.sequence.refocuses
    sweep_us = _sweep_waits(chip, float(waits_us.max()), lean=lean)
    guessed = Counter(not chip.device.by_id[q].t2_star_us for q in chip.qubits).most_common(1)[0][0]
    hedge = _HEDGE_SHARE if guessed and not (echo or lean or chip.measured) else 0.0
    decay_share = _ECHO_DECAY_SHARE if chip.conflicts.any() else _UNCOUPLED_DECAY_SHARE
    if count is None:
        rest = default_circuits(chip, sequences) * (1 - _ZZ_CHECK_SHARE)
        rest -= 2 * chip.quadratures * len(sweep_us) * len(chip.groups)
        count = int(max(rest, 16) / (1 + decay_share * echo))
    layouts = 0 if lean else math.ceil(count / 2)
    hedged = round(hedge * layouts)
    active = choose_layouts(chip, waits_us, layouts - hedged, 2 if echo else 4, rng)
    if not chip.conflicts.any():
        active = np.resize(active, (max(len(active), 4), len(waits_us)))
    active = active if echo else taking_turns(active)
    partner, best = partners(chip, active), _noise_axes(chip, waits_us)
    axes, flipped = _axes_and_flips(draft, active, partner, best)
    own_us = [_layout_waits(waits_us, row) for row in partner]
    settings = [_add_twice(draft, *row) for row in zip(active, axes, flipped, own_us, strict=True)]
    main = len(draft.bundles)
    if echo:
        for row in _decay_layouts(active, partner, decay_share):
            _add_twice(draft, active[row], np.full_like(best, X), flipped[row], own_us[row])
    if hedged:
        # A coupled pair needs all its pairs of axes at one wait, so here one of the two rests.
        rows = rng.choice(len(active), hedged, replace=hedged > len(active))
        turn = rng.random((hedged, len(waits_us)))
        kept = turn > np.take_along_axis(turn, partner[rows], axis=1)
        short = active[rows] & ((partner[rows] < 0) | kept)
        drawn = _axes_and_flips(draft, short, np.full(short.shape, -1), best)
        short_us = qubit_waits(chip, _HEDGE_SCALE)
        for row_ in zip(short, *drawn, strict=True):
            _add_twice(draft, *row_, short_us)
    for group in chip.groups:
        singles = draft.add_singles(group)
        for wait_us in sweep_us:
            draft.measure([singles], [wait_us])
    checks = max(2, math.floor(draft.size * _ZZ_CHECK_SHARE / (1 - _ZZ_CHECK_SHARE)))
    for row, on_z in _zz_checks(draft, active, checks * (len(waits_us) > 2)):
        members = active[row]
        drawn_axes = np.where((best < 0) | (partner[row] >= 0) & (not echo), axes[row], best)
        flips = rng.random(len(on_z)) < 0.5
        read = np.where(on_z, Z, drawn_axes[members])
        draft.measure_once(_entry(draft, settings[row], read, flips, own_us[row][members]))
    _spread(draft, main)
    return draft


def draft_pair_alone(draft: Draft, j: int, k: int) -> None:
    """Add the design's circuits for the qubits in two columns, while all others rest."""
    chip = draft.chip.on((draft.chip.qubits[j], draft.chip.qubits[k]))
    own = draft_parallel(chip, 8 if chip.sequence.refocuses else 32, (), draft.rng, lean=False)
    first = len(draft.settings)
    draft.settings += own.settings
    draft.bundles += [
        tuple([e._replace(setting=e.setting + first) for e in entries] for entries in bundle)  # type: ignore[misc]
        for bundle in own.bundles
    ]
