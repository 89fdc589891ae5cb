"""When shots ran, from the spans of time that a vendor reports."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.model.batch import Counts, Order


class Span(NamedTuple):
    """A stretch of time in which some of a circuit's shots ran, beside other circuits' perhaps."""

    start_s: float
    stop_s: float
    first: int  # the index of its first shot
    end: int  # and of the shot after its last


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
