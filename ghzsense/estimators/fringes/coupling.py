"""How much of a pair's correlation ZZ can explain, when all qubits precess at once.

With β = π·zz·t, a common neighbour gives the covariance a_j a_k sin θ_j sin θ_k tan β_j tan β_k,
exactly like shared noise. A pair's own ZZ gives a_j a_k cos θ_j cos θ_k tan² β, and up to about
a_j a_k β χ more as the two relax.
"""

import math
from itertools import combinations

import numpy as np

from ghzsense.arrays import Floats, pair_ends, pair_place
from ghzsense.estimators.evidence import ZZPath
from ghzsense.estimators.fringes.moments import Moments
from ghzsense.estimators.fringes.pairs import chunks, fit_chunk
from ghzsense.estimators.fringes.singles import Fringes, shape
from ghzsense.model.plan import Plan
from ghzsense.units import RAD_PER_US_PER_KHZ

# A profile's ZZ may be stale, so this much more is allowed for.
_MARGIN = 1.5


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


def zz_bounds(
    plan: Plan, points: Moments, fringes: Fringes, stderr: Floats
) -> tuple[Floats, tuple[ZZPath, ...]]:
    """The largest correlation that the profile's ZZ could give each pair, and the qubits to blame.

    It is infinite where the profile has a coupler but not its ZZ. Pairs whose `stderr` is infinite
    are left out.
    """
    fitted, paths = shape(points, fringes.parameters), _paths(plan)
    bounds, blamed = np.zeros(len(stderr)), []
    size = np.hypot(fitted.cos, fitted.sin)

    def tangent(a: int, b: int) -> Floats | None:
        if (khz := plan.device.by_pair[a, b].zz_khz) is None:
            return None
        angle = _MARGIN * abs(khz) * RAD_PER_US_PER_KHZ / 2 * points.waits_us
        return np.tan(np.minimum(angle, math.pi / 2))

    for places in chunks(points, np.array([p for p in paths if np.isfinite(stderr[p])], int)):
        responses = np.abs(fit_chunk(points, fitted, places, np.zeros(len(places))).response.T)
        for place, j, k, response in zip(
            places.tolist(), *pair_ends(places, len(plan.qubits)), responses, strict=True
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
            bounds[place], cell = most, (np.array([j]), np.array([k]), np.ones((1, 1)))
            blamed += [
                ZZPath(None if via is None else plan.column[via], *cell) for via in paths[place]
            ]
    return bounds, tuple(blamed)
