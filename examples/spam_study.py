"""The paper's study of preparation and measurement errors (section VIII, appendix B).

A three-qubit GHZ state decays between two random error channels of strength Δ. The probabilities
are exact, so all that remains is bias. Three estimates of Γ at Γt = 0.8 are compared:

plain       the paper's estimator, −ln(2P − 1)/t
reference   divided by the same circuit at zero wait
corrected   also averaged over a flip of the root before the measurement's errors

ghzsense uses the last. Its flip comes just before the readout, so it covers the readout's errors,
and leaves those of the undoing gates to the reference.
"""

import argparse
from pathlib import Path

import cirq
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.linalg import expm

import ghzsense

Matrix = NDArray[np.complex128]
STRENGTHS = (0.01, 0.05, 0.1)
C = np.eye(3) + (np.eye(3, k=1) + np.eye(3, k=-1)) / 4  # in units of γ₀
RATE = 2 * C.sum()
GHZ = np.outer(*[np.eye(8)[[0, 7]].sum(axis=0)] * 2).astype(complex) / 2
FLIP = np.kron(np.diag([1, -1]), np.eye(4))  # swaps the root's two outcomes


def error_channel(strength: float, rng: np.random.Generator) -> Matrix:
    """Kraus operators of exp(iΔH) on the qubits and three ancillas in |000⟩."""
    m = rng.random((64, 64)) + 1j * rng.random((64, 64))
    unitary = expm(0.5j * strength * (m + m.conj().T))
    return unitary.reshape(8, 8, 8, 8)[:, :, :, 0].transpose(1, 0, 2)


def apply(kraus: Matrix, matrix: Matrix) -> Matrix:
    return (kraus @ matrix @ kraus.conj().transpose(0, 2, 1)).sum(axis=0)


def signals(strength: float, times: NDArray[np.float64], rng: np.random.Generator) -> Matrix:
    """2P − 1 at each time, without and with the flip."""
    state, effect = (apply(error_channel(strength, rng), GHZ) for _ in range(2))
    later = [apply(np.array(cirq.kraus(ghzsense.CorrelatedDephasing(C, t))), state) for t in times]
    return np.array(
        [[2 * np.trace(e @ rho).real - 1 for rho in later] for e in (effect, FLIP @ effect @ FLIP)]
    )


def biases(strength: float, rng: np.random.Generator) -> list[float]:
    """The relative error of each of the three estimates."""
    times = np.array([0, 0.8 / RATE])
    straight, flipped = signals(strength, times, rng).real
    curves = [1, straight[1]], straight, (straight - flipped) / 2
    fits = [ghzsense.fit_decay(times, curve, 1e-6) for curve in curves]
    return [np.inf if fit.lower_bound else fit.rate / RATE - 1 for fit in fits]


def plot(path: Path, rng: np.random.Generator) -> None:
    figure, times = Figure(figsize=(10, 3), layout="constrained"), np.linspace(0, 3 / RATE, 25)
    for ax, strength in zip(figure.subplots(1, 3, sharey=True), STRENGTHS, strict=True):
        for _ in range(5):
            ax.plot(times, (1 + signals(strength, times, rng)[0].real) / 2, linewidth=1)
        ax.plot(times, (1 + np.exp(-RATE * times)) / 2, "k--", label="no errors")
        ax.set(title=f"Δ = {strength}", xlabel="γ₀t", ylabel="P")
    ax.legend()
    figure.savefig(path, dpi=150)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--channels", type=int, default=100, help="for each strength")
    parser.add_argument("--plot", type=Path, help="save the paper's decay curves to this image")
    args, rng = parser.parse_args(), np.random.default_rng(0)
    print("Median size of the bias in Γ\nstrength      plain  reference  corrected")
    for strength in STRENGTHS:
        errors = np.abs([biases(strength, rng) for _ in range(args.channels)])
        cells = (f"{e:.2%}" if e < np.inf else "no signal" for e in np.median(errors, axis=0))
        print(f"{strength:<8}", *(f"{cell:>10}" for cell in cells))
    if args.plot:
        plot(args.plot, rng)


if __name__ == "__main__":
    main()
