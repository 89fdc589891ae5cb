"""A density-matrix reference for the simulator: QuTiP for the waits, Cirq for the gate errors."""

import itertools
from functools import reduce

import cirq
import numpy as np
import qutip
from scipy.linalg import expm
from scipy.stats import chi2

from ghzsense.compiler.gates import unitary

KHZ = 2 * np.pi / 1e3


def frequency_per_us(truth, a, b):
    """Ω in rad/µs, at which ⟨a|ρ|b⟩ turns without an echo while no spectator relaxes."""
    alpha, beta = (1 - 2 * np.asarray(bits, dtype=float) for bits in (a, b))
    coupling = truth.zz_khz * KHZ / 4
    terms = (
        (beta @ truth.imaginary_per_us) * alpha
        + truth.detuning_khz * KHZ * (alpha - beta) / 2
        - ((alpha @ coupling) * alpha - (beta @ coupling) * beta) / 2
    )
    return np.sum(terms, axis=-1)


def on(operator, j, n):
    return qutip.tensor([operator if i == j else qutip.qeye(2) for i in range(n)])


def liouvillian(matrix, zz_khz=None, detuning_khz=None, t1_us=None):
    """The master equation of the method, term by term."""
    n = len(matrix)
    z = [on(qutip.sigmaz(), j, n) for j in range(n)]
    h = 0 * z[0]
    for j in range(n):
        if detuning_khz is not None:
            h -= detuning_khz[j] * KHZ / 2 * z[j]
        for k in range(j + 1, n * (zz_khz is not None)):
            h += zz_khz[j][k] * KHZ / 4 * z[j] * z[k]
    total = qutip.liouvillian(h)
    for j, k in itertools.product(range(n), repeat=2):
        both = qutip.spre(z[j] * z[k]) + qutip.spost(z[j] * z[k])
        total += complex(matrix[j][k]) * (qutip.sprepost(z[k], z[j]) - both / 2)
    for j, t1 in enumerate(() if t1_us is None else t1_us):
        total += qutip.lindblad_dissipator(on(qutip.destroy(2), j, n) / np.sqrt(t1))
    return total.full()


def evolve(rho, generator, duration_us):
    stacked = expm(generator * duration_us) @ rho.ravel(order="F")
    return stacked.reshape(rho.shape, order="F")


def apply(rho, kraus, qubits):
    n = len(rho).bit_length() - 1
    full = [embed(k, qubits, n) for k in kraus]
    return sum(k @ rho @ k.conj().T for k in full)


def embed(matrix, qubits, n):
    eye = np.eye(2**n, dtype=complex).reshape((2,) * (2 * n))
    tensor = np.asarray(matrix, dtype=complex).reshape((2,) * (2 * len(qubits)))
    return cirq.targeted_left_multiply(tensor, eye, list(qubits)).reshape(2**n, 2**n)


def probabilities(circuit, generator, *, gate_errors=(0.0, 0.0), readout=None, warm=0.0, gate=None):
    """The chance of each outcome, the first measured qubit being the high bit.

    `gate` gives an operation's matrix, if it is not the ideal one.
    """
    n = (len(generator).bit_length() - 1) // 2
    rho = np.diag(reduce(np.kron, [[1 - warm, warm]] * n)).astype(complex)
    for op in itertools.chain(*circuit.layers):
        if op.name == "wait":
            rho = evolve(rho, generator, *op.params)
        elif op.name != "barrier":
            matrix, size = unitary(op.name, op.params), len(op.qubits)
            rho = apply(rho, [gate(op) if gate else matrix], op.qubits)
            if (r := gate_errors[size - 1]) and (size == 2 or abs(matrix[0, 1]) > 1e-9):
                rho = apply(rho, cirq.kraus(cirq.depolarize(r * (1 + 2**-size), size)), op.qubits)
    table = rho.diagonal().real.reshape((2,) * n)
    for j, (up, down) in enumerate(readout or ()):
        table = np.moveaxis(np.tensordot([[1 - up, down], [up, 1 - down]], table, (1, j)), 0, j)
    return np.einsum(table, range(n), list(circuit.measured)).ravel()


def histogram(bits, counts=None):
    index = bits.astype(int) @ (1 << np.arange(bits.shape[1])[::-1])
    return np.bincount(index, weights=counts, minlength=2 ** bits.shape[1])


def p_value(found, chances):
    """Pearson's test, with the rare outcomes pooled. An impossible outcome gives zero."""
    if found[chances < 1e-12].any():
        return 0.0
    expected = chances * found.sum()
    rare = expected < 10
    found, expected = (np.append(x[~rare], x[rare].sum()) for x in (found, expected))
    statistic = np.sum((found - expected) ** 2 / np.maximum(expected, 3))
    return chi2.sf(statistic, max(1, len(found) - 1))
