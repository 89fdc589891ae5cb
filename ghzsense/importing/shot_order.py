"""Whether shots are still in the order that they ran, and when they ran."""

from collections.abc import Mapping, Sequence
from math import lgamma
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.model.batch import Counts, Order
from ghzsense.reading.copies import row_hashes

# Shots that ran in a random order reach this surprise with a probability below 10⁻⁶.
_DECISIVE = 14.0


class Span(NamedTuple):
    """A stretch of time in which some of a circuit's shots ran, beside other circuits' perhaps."""

    start_s: float
    stop_s: float
    first: int  # the index of its first shot
    end: int  # and of the shot after its last


def drop_false_order(results: Mapping[str, Counts]) -> dict[str, Counts]:
    """The results, with shots that were sorted or expanded from counts turned into counts.

    Such shots would show a slow drift that all qubits share. One circuit with a nearly certain
    outcome may be grouped by chance, so it loses its order only if all the others are grouped too.
    """
    surprises = {c: _grouping_surprise(counts) for c, counts in results.items() if counts.ordered}
    grouped = [surprise for surprise in surprises.values() if surprise is not None]
    whole = len(grouped) == len(surprises) and sum(grouped) > _DECISIVE
    return {
        c: counts.unordered() if whole or (surprises.get(c) or 0) > _DECISIVE else counts
        for c, counts in results.items()
    }


def _grouping_surprise(shots: Counts) -> float | None:
    """−ln of the chance that a random order is as tidy as this; None if equal shots lie apart."""
    hashes = row_hashes(shots.packed)
    starts = np.flatnonzero(np.concatenate([[True], hashes[1:] != hashes[:-1]]))
    firsts = np.sort(hashes[starts])
    if (firsts[1:] == firsts[:-1]).any():
        return None
    sizes = np.diff(starts, append=len(hashes))
    orders = lgamma(len(hashes) + 1) - sum(lgamma(n + 1) for n in sizes[sizes > 1].tolist())
    tidy = lgamma(len(starts) + 1)  # any order of the groups
    # On a large chip no two shots are equal, and only sorting shows: up or down, from either end.
    groups = Counts.in_order(shots.width, shots.packed[starts])
    if _is_sorted(groups) or _is_sorted(groups.mirrored()):
        tidy = min(tidy, np.log(4))
    return orders - tidy


def _is_sorted(rows: Counts) -> bool:
    keys = np.ascontiguousarray(rows.packed).view(f"S{rows.packed.shape[1]}").ravel()
    rising = keys[1:] > keys[:-1]
    return bool(rising.all() or not rising.any())


def times_from_spans(
    spans: Mapping[str, Sequence[Span]], results: Mapping[str, Counts], order: Order
) -> dict[str, Floats]:
    """A job's `times_s`, or nothing unless the spans account for every shot once.

    The circuits that share a span take turns in it if interleaved, and else follow each other.
    """
    members: dict[tuple[float, float], list[tuple[str, Span]]] = {}
    for circuit in results:
        own = sorted(spans[circuit], key=lambda span: span.first)
        if [0, *(s.end for s in own)] != [*(s.first for s in own), results[circuit].shots]:
            return {}
        for span in own:
            members.setdefault((span.start_s, span.stop_s), []).append((circuit, span))
    rows: dict[str, list[tuple[float, float]]] = {circuit: [] for circuit in results}
    previous_s = -np.inf
    for (start_s, stop_s), listed in sorted(members.items()):
        # IBM's spans may overlap, as one is prepared while another runs. The chip does not.
        start_s = previous_s if start_s < previous_s < stop_s else start_s
        previous_s, done, shots = stop_s, 0, sum(span.end - span.first for _, span in listed)
        for place, (circuit, span) in enumerate(listed):
            size = span.end - span.first
            if order == "interleaved":
                shares = (place / len(listed) + np.array([0, size - 1])) / size
            else:
                shares = (done + np.array([0, size - 1])) / shots
            times = np.round(start_s + (stop_s - start_s) * shares, 6).tolist()
            rows[circuit] += list(zip((span.first, span.end - 1), times, strict=True))[:size]
            done += size
    times_s = {circuit: np.array(sorted(known), dtype=float) for circuit, known in rows.items()}
    return times_s if all((np.diff(t[:, 1]) > 0).all() for t in times_s.values()) else {}
