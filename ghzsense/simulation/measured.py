"""An estimate as a Cirq noise model."""

import numpy as np

from ghzsense.devices.cirq_qubits import cirq_qubits
from ghzsense.errors import InputError
from ghzsense.model.estimate import Estimate
from ghzsense.simulation.noise_model import DephasingNoiseModel
from ghzsense.stats.psd import make_psd


def measured_noise_model(estimate: Estimate) -> DephasingNoiseModel:
    """What `Estimate.noise_model` returns."""
    if estimate.verdict != "ok":
        raise InputError(
            f"This estimate has no pairs to simulate ({estimate.verdict}). See its warnings."
        )
    column, qubits = estimate.plan.column, cirq_qubits(estimate.plan.device)
    imaginary, zz_khz = np.zeros((2, *estimate.matrix_per_us.shape))
    for pair in estimate.imaginary:
        imaginary[*(column[q] for q in pair.qubits)] = pair.value_per_us
    for term in estimate.zz:
        zz_khz[*(column[q] for q in term.qubits)] = term.khz
    detuning_khz = {term.qubit: term.khz for term in estimate.detunings}
    return DephasingNoiseModel(
        make_psd(estimate.matrix_per_us + 1j * (imaginary - imaginary.T)),
        [qubits[q] for q in estimate.qubits],
        zz_khz=zz_khz + zz_khz.T,
        detuning_khz=[detuning_khz.get(q, 0.0) for q in estimate.qubits],
    )
