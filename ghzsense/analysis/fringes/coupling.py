"""How much of a pair's correlation ZZ can explain, when all qubits precess at once.

With β = π·zz·t, a common neighbour gives the covariance a_j a_k sin θ_j sin θ_k tan β_j tan β_k,
exactly like shared noise. A pair's own ZZ gives a_j a_k cos θ_j cos θ_k tan² β, and up to about
a_j a_k β χ more as the two relax.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ghzsense.analysis.fringes.pairs import chunks, ends, fit_chunk
from ghzsense.analysis.fringes.singles import Fringes, shape
from ghzsense.analysis.fringes.sweep import Points
from ghzsense.arrays import Floats, pair_place
from ghzsense.model.plan import Plan
from ghzsense.units import RAD_PER_US_PER_KHZ
from ghzsense.wording import some_qubits

# A profile's ZZ may be stale, so this much more is allowed for.
_MARGIN = 1.5


class Mimic(NamedTuple):
    """The largest correlation that ZZ could fake, infinite if the profile does not give the ZZ."""

    correlation: float
    cause: str
    blamed: tuple[int, ...]


def _paths(plan: Plan) -> dict[int, list[int | None]]:
    """By a pair's place, its common neighbours in the sweep, and None for a coupler of its own."""
    count, column = len(plan.qubits), plan.column
    neighbours: dict[int, list[int]] = {q: [] for q in plan.qubits}
    for a, b in plan.device.by_pair:
        if a in column and b in column:
            neighbours[a].append(b)
    paths: dict[int, list[int | None]] = {}
    for middle, others in neighbours.items():
        own = [(middle, other, None) for other in others if middle < other]
        for a, b, via in (*own, *((a, b, middle) for a, b in combinations(others, 2))):
            j, k = sorted((column[a], column[b]))
            paths.setdefault(pair_place(j, k, count), []).append(via)
    return paths


def find_mimics(plan: Plan, points: Points, fringes: Fringes, stderr: Floats) -> dict[int, Mimic]:
    """The measured pairs that are coupled or share a neighbour, by their places."""
    fitted, paths, mimics = shape(points, fringes.parameters), _paths(plan), {}
    size = np.hypot(fitted.cos, fitted.sin)

    def tangent(a: int, b: int) -> Floats | None:
        if (khz := plan.device.by_pair[a, b].zz_khz) is None:
            return None
        angle = _MARGIN * abs(khz) * RAD_PER_US_PER_KHZ / 2 * points.waits_us
        return np.tan(np.minimum(angle, math.pi / 2))

    for places in chunks(points, np.array([p for p in paths if np.isfinite(stderr[p])], int)):
        responses = np.abs(fit_chunk(points, fitted, places, np.zeros(len(places))).response.T)
        for place, j, k, response in zip(
            places.tolist(), *ends(len(plan.qubits), places), responses, strict=True
        ):
            a, b, most = plan.qubits[j], plan.qubits[k], 0.0
            for via in paths[place]:
                first = tangent(a, b if via is None else via)
                second = first if via is None else tangent(via, b)
                if first is None or second is None:
                    most = math.inf
                    break
                if via is None:
                    second = second + np.minimum(fitted.decay[:, j] + fitted.decay[:, k], 1) / 2
                most += float(response @ np.minimum(size[:, j] * size[:, k] * first * second, 1))
            blamed = tuple(via for via in paths[place] if via is not None)
            causes = ["between the two"] * (None in paths[place])
            causes += [f"with {some_qubits(blamed)}"] * bool(blamed)
            mimics[place] = Mimic(most, f"ZZ {' or '.join(causes)}", blamed)
    return mimics
