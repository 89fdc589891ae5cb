"""The noiseless program when its cone constraint binds, by Douglas–Rachford splitting.

Each step costs one eigendecomposition, so this runs only if the answer without the constraint
is not positive semidefinite.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.linalg import pinvh

from ghzsense.arrays import Floats
from ghzsense.progress import track

_TOLERANCE = 1e-6
_MOST_STEPS = 5_000
_CHECK_EVERY = 20
_MEMORY = 12


@dataclass(frozen=True, eq=False)
class ConeSolution:
    """A matrix that fits the rates, and its relative gap or distance from the cone if larger.

    `infeasible` means that a certificate shows that no positive semidefinite matrix fits.
    """

    matrix: Floats
    gap: float
    infeasible: bool


def psd_part(matrix: Floats) -> Floats:
    """Return the nearest positive semidefinite matrix."""
    levels, vectors = np.linalg.eigh(matrix)
    below = vectors[:, levels < 0]
    return matrix - (below * levels[levels < 0]) @ below.T


class _Splitting:
    """Two copies of W, one made sparse and one semidefinite, that must agree and fit the rates."""

    def __init__(self, r: Floats, rates: Floats, step: float) -> None:
        self.r, self.rates, self.step = r, rates, step
        self.inverse = pinvh(4 * (r @ r.T) ** 2, rtol=1e-11)
        self.off = 1 - np.eye(r.shape[1])

    def forward(self, matrix: Floats) -> Floats:
        return 2 * np.einsum("ij,ij->i", self.r @ matrix, self.r)

    def adjoint(self, y: Floats) -> Floats:
        return (self.r.T * (2 * y)) @ self.r

    def fitting(self, state: Floats) -> Floats:
        mean = state.mean(axis=0)
        return mean + self.adjoint(self.inverse @ (self.rates - self.forward(mean)))

    def move(self, state: Floats) -> Floats:
        fit = self.fitting(state)
        first, second = 2 * fit - state
        sparse = first - np.clip(first, -self.step, self.step) * self.off
        return np.stack([sparse, psd_part(second)]) - fit

    def gap(self, state: Floats) -> float:
        fit = self.fitting(state)
        y = self.inverse @ self.forward((2 * fit - state.sum(axis=0)) / self.step)
        slope = self.adjoint(y) + psd_part((state[1] - 2 * fit) / self.step)
        # The dual wants |slope| ≤ 1 off the diagonal, and 0 on it.
        bound = self.rates @ y - slope.diagonal() @ fit.diagonal()
        bound /= max(np.abs(slope * self.off).max(), 1)
        levels = np.linalg.eigvalsh(fit)
        norm = max(np.abs(fit * self.off).sum(), 1e-12)
        return float(max(abs(1 - bound / norm), -levels[0] / levels[-1]))

    def refuted(self, state: Floats) -> bool:
        """Look for y with Φ†(y) ⪰ 0 and y·rates < 0, which no semidefinite W could give."""
        fit = self.fitting(state)
        y = self.inverse @ self.forward(psd_part(2 * fit - state[1]) - fit)
        lowest = min(np.linalg.eigvalsh(self.adjoint(y))[0], 0)
        trace = 2 * np.abs(fit.diagonal()).sum()
        return bool(self.rates @ y < lowest * trace - 1e-9 * np.abs(self.rates) @ np.abs(y))


def solve_in_cone(r: Floats, rates: Floats, start: Floats) -> ConeSolution:
    """Minimise Σ_{j≠k} |W_jk| over W ⪰ 0 with 2 rᵀWr = rates, from a `start` that fits them.

    A known diagonal enters as rows of single qubits.
    """
    unit = np.abs(start).max()
    problem = _Splitting(r, rates / unit, step=0.02)
    state = np.stack([start, start]) / unit
    move = problem.move(state)
    best, best_gap = state, np.inf
    past: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    for _ in track(range(_MOST_STEPS // _CHECK_EVERY), "Solving inside the cone"):
        for _ in range(_CHECK_EVERY):
            ahead = state + move
            if past:  # Anderson acceleration, kept only while it shortens the move.
                changes, jumps = (np.array(part) for part in zip(*past, strict=True))
                gram = changes @ changes.T
                gram += (1e-10 * gram.trace() + 1e-12 * np.sum(move**2) + 1e-300) * np.eye(
                    len(gram)
                )
                ahead -= (np.linalg.solve(gram, changes @ move.ravel()) @ jumps).reshape(move.shape)
            next_move = problem.move(ahead)
            if past and np.linalg.norm(next_move) > np.linalg.norm(move):
                past.clear()
                ahead = state + move
                next_move = problem.move(ahead)
            past.append(((next_move - move).ravel(), (ahead + next_move - state - move).ravel()))
            state, move = ahead, next_move
        gap = problem.gap(state)
        if gap < best_gap:
            best, best_gap = state, gap
        if gap <= _TOLERANCE:
            break
        if problem.refuted(state):
            return ConeSolution(start, np.inf, infeasible=True)
    matrix = problem.fitting(best) * unit
    return ConeSolution((matrix + matrix.T) / 2, best_gap, infeasible=False)
