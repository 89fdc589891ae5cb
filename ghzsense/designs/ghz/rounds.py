"""The ghz design's fit over all rounds, and what their contrast and waits say."""

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.designs.diagonal import sharpen_diagonal
from ghzsense.designs.entries import LONG_DECAY, wait_warnings
from ghzsense.designs.findings import Findings, nothing
from ghzsense.designs.ghz.fit import fit_ghz
from ghzsense.designs.ghz.paper import run_program
from ghzsense.designs.ghz.sources import name_mode
from ghzsense.designs.ghz.states import StateTable, build_table, choose_rounds
from ghzsense.designs.slow import add_slow_noise, drift_warnings
from ghzsense.designs.warm_starts import warm_start_warnings
from ghzsense.fitting.drift import follow_drift
from ghzsense.fitting.lifetime import LOW_CONTRAST, diagonal_from_curves
from ghzsense.fitting.observed import Observed
from ghzsense.model.warning import RunWarning


def state_warnings(table: StateTable, best: int) -> list[RunWarning]:
    """Lost contrast and a poor wait, in the round that tells most."""
    decays = table[~table.single & (table.round == best)].decays
    lost, warnings = ~decays.has_contrast, []
    typical = float(np.median(decays.reference.amplitude()[0]))
    if lost.any() or typical < LOW_CONTRAST:
        warnings.append(
            RunWarning(
                "contrast_lost",
                f"Contrast is lost: a typical GHZ state keeps {max(typical, 0):.0%} without any "
                f"wait, and {lost.sum()} of {len(lost)} show none and are left out. Choose fewer "
                "or better qubits, give more shots, or use --design parallel, whose circuits are "
                "shallow.",
            )
        )
    if not lost.all():
        decays = decays[~lost]
        size, error = decays.waited.amplitude()
        decay = float(np.median(decays.rough_rates() * decays.wait_us))
        if np.median(size / error) < 1 and decay < LONG_DECAY:
            return [
                *warnings,
                RunWarning(
                    "poor_wait",
                    "Most states show no signal after the wait: it is too long, or the shots are "
                    "too few. `ghzsense refine RUN` adds a round with a better wait.",
                ),
            ]
        warnings += wait_warnings("state", decay)
    return warnings


def _scale(observed: Observed, wait_us: float) -> Floats:
    """The root of each c_jj, from the qubit's own decay or else from a typical one."""
    diagonal, _ = diagonal_from_curves(observed.plan.qubits, observed.curves, wait_us)
    typical = np.median(diagonal[diagonal > 0]) if diagonal.any() else 1 / wait_us
    return np.sqrt(np.where(diagonal > 0, diagonal, typical))


def fit_rounds(observed: Observed, method: str, alpha: float) -> Findings:
    """The matrix from every round whose wait allows it to be pooled."""
    plan, drift = observed.plan, follow_drift(observed)
    whole = build_table(plan, observed.coherences, drift)
    table = whole[whole.decays.has_contrast]
    if table.single.all():
        findings = nothing(len(plan.qubits))
        if not whole.single.all():
            findings.warnings = state_warnings(whole, int(whole.round[~whole.single].max()))
        return findings
    table, best, warnings = choose_rounds(table, observed.exponential)
    wait_us = float(table.decays.wait_us[table.round == best][0])
    scale = _scale(observed, wait_us) if method == "default" else None
    findings, mode, unfitted = fit_ghz(plan, table, best, alpha, observed.forced, scale)
    if method != "default":
        findings = run_program(table[table.round == best], findings, method, alpha)
    findings.wait_us = wait_us
    slow, slow_variance = add_slow_noise(observed, findings, drift, alpha, unfitted)
    if mode:
        sharpen_diagonal(observed, findings)
        name_mode(findings, mode, slow, slow_variance)
    findings.warnings += warnings + state_warnings(whole, best)
    findings.warnings += drift_warnings(observed, findings, drift, alpha)
    findings.warnings += warm_start_warnings(observed, findings, alpha)
    return findings
