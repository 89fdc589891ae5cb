"""Splitting the correlations into common modes, a dependence on distance, and pairs above both."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ghzsense.analysis.assemble import make_pair, nearest_psd, strongest_first
from ghzsense.analysis.sources import detection, sizes
from ghzsense.analysis.sources.distance import couplers_between, mean_by_distance
from ghzsense.analysis.sources.split import (
    MOST_MODES,
    Correlations,
    Split,
    at_distances,
    split_correlations,
)
from ghzsense.arrays import Bools, Floats
from ghzsense.designs.findings import Findings
from ghzsense.model.estimate import CommonMode, Estimate, Pair, Spectra
from ghzsense.recovery.significance import family_p_value, threshold

# No data fix a correlation better than this, and single precision could not follow them.
_LEAST_STDERR = 1e-5


def _correlations(
    values: Floats, stderr: Floats, usable: Bools, distance: NDArray[np.int16]
) -> Correlations:
    """Square matrices from lists of pairs."""
    usable = usable & np.isfinite(values) & np.isfinite(stderr)
    upper = ~np.tri(len(distance), dtype=bool)
    matrices = np.zeros((2, *distance.shape), np.float32)
    for matrix, entries in zip(matrices, (values, 1 / stderr.clip(_LEAST_STDERR)), strict=True):
        matrix[upper] = np.where(usable, entries, 0)
        matrix += matrix.T.copy()
    return Correlations(matrices[0], matrices[1], distance)


def _bands(
    spectra: Spectra, usable: Bools, distance: NDArray[np.int16]
) -> Iterator[tuple[tuple[float, float], Correlations]]:
    """The correlations in each band that has any."""
    for band, (low_hz, high_hz) in enumerate(spectra.bands_hz.tolist()):
        values, z = spectra.correlation[band], spectra.z[band]
        if (usable & np.isfinite(values)).any():
            # Only z is sure to hold under drift, so no pair may seem clearer than that.
            implied = np.divide(values, z, out=np.zeros(len(z)), where=np.abs(z) > 1)
            stderr = np.maximum(spectra.stderr[band], np.abs(implied))
            data = _correlations(values, stderr, usable, distance)
            if data.precision.any():
                is_slow = band < len(spectra.bands_hz) - 1
                yield (low_hz, high_hz), replace(data, least_error=1.0) if is_slow else data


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


def _band_modes(band_hz: tuple[float, float], data: Correlations, split: Split) -> list[CommonMode]:
    modes = []
    for mode in sizes.common_modes(data, split, np.zeros(len(data.values))):
        # A qubit without noise in the band feels none of its field, and counts as zero.
        share = float(np.mean(np.square(mode.loadings)))
        stderr = mode.stderr * share / mode.share
        modes.append(replace(mode, share=share, stderr=stderr, band_hz=band_hz))
    return modes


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
    data = _correlations(
        findings.values / sizes_per_us, findings.stderr / sizes_per_us, usable, distance
    )
    if not data.precision.any():
        return replace(estimate, excess_pairs=estimate.pairs)
    level = estimate.alpha / len(estimate.plan.sequences)
    fits: list[tuple[Correlations, Split]] = []
    slow_modes, fast_modes = list[CommonMode](), list[CommonMode]()
    if findings.spectra is not None:
        bands, fast_hz = (
            list(_bands(findings.spectra, usable, distance)),
            findings.spectra.bands_hz[-1, 0],
        )
        for band_hz, band in bands:
            # As for pairs, the fast band gets half of the level.
            is_fast = band_hz[0] >= fast_hz
            fits.append(
                (band, split_correlations(band, level / 2 / (1 if is_fast else len(bands))))
            )
            (fast_modes if is_fast else slow_modes).extend(_band_modes(band_hz, *fits[-1]))
        # A run holds only a few samples of its slowest drift, and one sample of independent drifts
        # has the form g_j g_k too. A band counts its samples, so each mode must show in one.
        most_modes = len(fast_modes) + len(slow_modes)
    split = split_correlations(data, level, most_modes)
    modes = sizes.common_modes(data, split, findings.diagonal_stderr / diagonal)
    if estimate.verdict != "ok" and not (modes or slow_modes or fast_modes):
        return estimate
    fits.insert(0, (data, split))
    shared_error = modes[0].stderr / modes[0].share if modes else 0.0
    estimate = replace(
        estimate,
        verdict="ok",  # pooled pairs can show a mode where no single pair could show anything
        common_modes=tuple(modes),
        slow_modes=(*slow_modes, *(() if modes else fast_modes)),
        excess_pairs=_excess_pairs(estimate, findings, fits, scale),
        by_distance=mean_by_distance(data.values, data.precision, data.shells, shared_error),
        detectable_share=detection.detectable_share(
            data.precision, data.scores(data.values), level
        ),
    )
    return _with_modes(estimate, at_distances(data, split.by_distance) * (data.precision > 0))
