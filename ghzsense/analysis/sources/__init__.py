"""Splitting the correlations into common modes, a dependence on distance, and pairs above both."""

from dataclasses import replace

import numpy as np

from ghzsense.analysis.assemble import make_pair, strongest_first
from ghzsense.analysis.sources import detection, sizes
from ghzsense.analysis.sources.bands import fit_bands, shows_in
from ghzsense.analysis.sources.distance import couplers_between, mean_by_distance
from ghzsense.analysis.sources.split import (
    MOST_MODES,
    Correlations,
    Split,
    at_distances,
    from_pairs,
    split_correlations,
)
from ghzsense.arrays import Floats
from ghzsense.designs.findings import Findings
from ghzsense.model.estimate import Estimate, Pair
from ghzsense.model.warning import RunWarning
from ghzsense.stats.psd import nearest_psd
from ghzsense.stats.significance import family_p_value, threshold

_NO_ORDER = RunWarning(
    "no_shot_order",
    "This Ramsey run could not follow each qubit's frequency in time, so qubits that drift "
    "independently cannot be told from a common mode.",
    "Use the parallel design, and save every shot in order.",
)


def _has_structure(split: Split) -> bool:
    return bool(split.loadings.size or split.by_distance.size)


def _excess_z(data: Correlations, split: Split) -> Floats:
    """How clearly each pair stands out. One that merely lacks what its neighbours have does not."""
    above, precision = sizes.excess(data, split)
    with_near = above + at_distances(data, split.by_distance)
    return np.minimum(np.abs(above), np.abs(with_near)) * precision


def _with_modes(estimate: Estimate, near: Floats) -> Estimate:
    """The estimate whose matrix holds its modes whole, beside f and the excess pairs."""
    if not estimate.common_modes:
        return estimate
    diagonal, column = estimate.matrix_per_us.diagonal(), estimate.plan.column
    if estimate.measured_per_us is not None:
        diagonal = np.maximum(estimate.measured_per_us.diagonal(), 0)
    loadings = np.array([mode.loadings for mode in estimate.common_modes])
    matrix = (loadings.T @ loadings + near) * np.sqrt(np.outer(diagonal, diagonal))
    for pair in estimate.excess_pairs:
        j, k = (column[q] for q in pair.qubits)
        matrix[j, k] = matrix[k, j] = matrix[j, k] + pair.value_per_us
    np.fill_diagonal(matrix, diagonal)
    warnings = tuple(warning for warning in estimate.warnings if warning.code != "not_sparse")
    return replace(estimate, matrix_per_us=nearest_psd(matrix), dense=True, warnings=warnings)


def _as_fitted(estimate: Estimate, findings: Findings) -> Estimate:
    """The sources of a fit that does not measure every pair, and so has looked for them itself."""
    excess = estimate.pairs
    if findings.common_modes:
        j, k = np.triu_indices(len(estimate.qubits), 1)
        excess = strongest_first(
            [
                make_pair(estimate.plan, findings, j[i], k[i], value, stderr, p_value)
                for i, (value, stderr, p_value) in findings.excess.items()
                if p_value <= estimate.alpha
            ]
        )
    estimate = replace(
        estimate,
        common_modes=findings.common_modes,
        excess_pairs=excess,
        detectable_share=findings.detectable_share,
    )
    return _with_modes(estimate, np.zeros(()))


def _excess_pairs(
    estimate: Estimate, findings: Findings, fits: list[tuple[Correlations, Split]], scale: Floats
) -> tuple[Pair, ...]:
    """The pairs that stand out in the whole matrix, which is the first fit, or in any band."""
    if not any(_has_structure(split) for _, split in fits):
        return estimate.pairs
    tests = sum(len(data.shells.places) for data, _ in fits) * len(estimate.plan.sequences)
    z = np.maximum.reduce([_excess_z(data, split) for data, split in fits])
    above, precision = sizes.excess(*fits[0])
    clear = (z > threshold(estimate.alpha, tests)) & (precision > 0)
    pairs = []
    for j, k in np.argwhere(np.triu(clear, 1)).tolist():
        size = scale[j] * scale[k]
        value, stderr = size * float(above[j, k]), size / float(precision[j, k])
        p_value = float(family_p_value(z[j, k], tests))
        pairs.append(make_pair(estimate.plan, findings, j, k, value, stderr, p_value))
    return strongest_first(pairs)


def name_sources(estimate: Estimate, findings: Findings, most_modes: int = MOST_MODES) -> Estimate:
    """The estimate with its common modes, excess pairs and correlation against distance."""
    if estimate.verdict != "ok" and not findings.complete:
        return estimate
    if not findings.complete:
        return _as_fitted(estimate, findings)
    # As in a pair's correlation, a diagonal counts as no smaller than its own error.
    known = np.isfinite(findings.diagonal_stderr) & (findings.diagonal > 0)
    diagonal = np.where(known, np.maximum(findings.diagonal, findings.diagonal_stderr), np.nan)
    scale, upper = np.sqrt(diagonal), ~np.tri(len(diagonal), dtype=bool)
    usable = np.isfinite(findings.stderr)
    usable[list(findings.suspects)] = False
    distance = couplers_between(estimate.plan.device, estimate.qubits)
    sizes_per_us = np.outer(scale, scale)[upper]
    data = from_pairs(
        findings.values / sizes_per_us, findings.stderr / sizes_per_us, usable, distance
    )
    if not data.precision.any():
        return replace(estimate, excess_pairs=estimate.pairs)
    level = estimate.alpha / len(estimate.plan.sequences)
    diagonal_error, spectra = findings.diagonal_stderr / diagonal, findings.spectra
    bands = fit_bands(spectra, usable, distance, level) if spectra else []
    most = min(most_modes, sum(len(band.modes) for band in bands)) if spectra else most_modes
    while True:
        split = split_correlations(data, level, most)
        modes = sizes.common_modes(data, split, diagonal_error)
        if not spectra or all(shows_in(bands, mode) for mode in modes):
            break
        most = len(modes) - 1
    # The fast band's mode is the whole matrix's too, unless drift hides it there.
    slow_modes = [mode for band in bands if band.is_slow or not modes for mode in band.modes]
    if estimate.verdict != "ok" and not (modes or slow_modes):
        return estimate
    fits = [(data, split), *((band.data, band.split) for band in bands)]
    shared_error = modes[0].stderr / modes[0].share if modes else 0.0
    estimate = replace(
        estimate,
        verdict="ok",  # pooled pairs can show a mode where no single pair could show anything
        common_modes=tuple(modes),
        slow_modes=tuple(slow_modes),
        excess_pairs=_excess_pairs(estimate, findings, fits, scale),
        by_distance=mean_by_distance(data.values, data.precision, data.shells, shared_error),
        detectable_share=detection.detectable_share(
            data.precision, data.scores(data.values), level
        ),
    )
    unordered = not (spectra or estimate.plan.pulse_sequence.refocuses)
    if modes and unordered and "no_shot_order" not in estimate.warning_codes:
        estimate = replace(estimate, warnings=(*estimate.warnings, _NO_ORDER))
    return _with_modes(estimate, at_distances(data, split.by_distance) * (data.precision > 0))
