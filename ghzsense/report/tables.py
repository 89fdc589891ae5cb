"""An estimate as CSV files, and as a notebook's display."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from ghzsense._version import __version__
from ghzsense.arrays import Floats
from ghzsense.errors import InputError
from ghzsense.files import write_text
from ghzsense.model.estimate import Estimate, Pair
from ghzsense.report import content, finding, summary
from ghzsense.report.known import true_entry, true_share, true_t2_us, truth_of
from ghzsense.report.markup import encodable, fill
from ghzsense.report.summary import PairRow

FORMAT_VERSION = 1
_NOTEBOOK_ROWS = 12
# What a spreadsheet would run as a formula, or turn into a date as it does 1-2 and 3/4.
_NOT_TEXT = re.compile(r"\s*[=+\-@]|[\t\r\n]|\d\d?[-/:]\d+$")

_ENDS = ("qubit_j", "qubit_k")
_SIZES = ("value_per_us", "stderr_per_us", "correlation", "correlation_stderr", "p_value")
_PAIR = ("status", *_SIZES, "true_value_per_us", "true_correlation")
_TESTED = ("distance", "confirmed", "confirmation", "first_correlation", "first_stderr", "bound")
_LIFETIME = (
    *("qubit", "t2_us", "t2_stderr_us", "bound", "exponent"),
    *("pure_dephasing_per_us", "pure_dephasing_stderr_per_us"),
)

Rows = list[Sequence[Any]]
Cells = Iterator[Sequence[Any]]


def _cell(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return f"'{value}" if isinstance(value, str) and _NOT_TEXT.match(value) else value


def _csv(rows: Rows) -> str:
    stream = io.StringIO()
    csv.writer(stream).writerows([_cell(value) for value in row] for row in rows)
    text = encodable(stream.getvalue())
    # Excel reads UTF-8 only after a byte-order mark; plain scripts are better off without.
    return text if text.isascii() else "\ufeff" + text


def _records(estimate: Estimate, names: Sequence[str], rows: Iterable[Sequence[Any]]) -> Rows:
    """Rows that each say whether they are simulated. Only then do the true_ columns stay."""
    keep = [i for i, name in enumerate(names) if estimate.simulated or not name.startswith("true_")]
    return [
        [*(names[i] for i in keep), "simulated"],
        *([*(row[i] for i in keep), estimate.simulated] for row in rows),
    ]


def _by_sequence(
    estimate: Estimate,
    cells: Callable[[Estimate], Cells],
    names: Sequence[str],
    later: Sequence[str] = (),
) -> Rows:
    """The rows of every sequence. Newer columns go last, so that the older keep their places."""
    found = [(row, part.sequence) for part in summary.sequences(estimate) for row in cells(part)]
    heading, *rows = _records(estimate, names, (row for row, _ in found))
    return [
        [*heading, "sequence", *later],
        *([*row, name, *all_[len(names) :]] for row, (all_, name) in zip(rows, found, strict=True)),
    ]


def _tested(pair: Pair | None) -> tuple[Any, ...]:
    if pair is None or (test := pair.confirmation) is None:
        return pair and pair.confirmed, None, None, None, pair and pair.bound
    return pair.confirmed, test.outcome, test.first_correlation, test.first_stderr, pair.bound


def _pair_cells(part: Estimate, rows: list[PairRow]) -> Cells:
    for row, apart in zip(rows, summary.distances(part, [r.qubits for r in rows]), strict=True):
        yield *row.qubits, *(getattr(row, name) for name in _PAIR), apart, *_tested(row.pair)


def _pairs(part: Estimate) -> Cells:
    return _pair_cells(part, summary.pair_rows(part))


def _excess(part: Estimate) -> Cells:
    return _pair_cells(part, summary.pair_rows(part, named=True))


def _suspects(part: Estimate) -> Cells:
    pairs = part.suspect_pairs
    for pair, apart in zip(pairs, summary.distances(part, [p.qubits for p in pairs]), strict=True):
        sizes, blamed = (getattr(pair, name) for name in _SIZES), " ".join(map(str, pair.blamed))
        yield *pair.qubits, *sizes, pair.cause, blamed, apart, *_tested(pair)


def _bands(part: Estimate) -> Cells:
    pairs = {pair.qubits: pair for pair in (*part.excess_pairs, *part.pairs, *part.suspect_pairs)}
    return ((*ends, *astuple(band)) for ends, pair in pairs.items() for band in pair.bands)


def _qubits(part: Estimate) -> Cells:
    true_us, by_id = true_t2_us(part), part.plan.device.by_id
    for t in part.lifetimes:
        yield *(getattr(t, name) for name in _LIFETIME), true_us.get(t.qubit), by_id[t.qubit].label


def _spectra(part: Estimate) -> Cells:
    return ((time.qubit, *astuple(band)) for time in part.lifetimes for band in time.spectrum)


def _modes(part: Estimate) -> Cells:
    for number, mode in enumerate(summary.modes(part)):
        band_hz = mode.band_hz or (None, None)
        yield number, mode.share, mode.stderr, mode.p_value, *band_hz, true_share(part, mode)


def _loadings(part: Estimate) -> Cells:
    for number, mode in enumerate(summary.modes(part)):
        yield from ((number, *cells) for cells in zip(part.qubits, mode.loadings, strict=True))


def _lines(part: Estimate) -> Cells:
    for line in part.lines:
        for cells in zip(line.qubits, line.rms_khz, line.rms_stderr_khz, strict=True):
            yield line.frequency_hz, line.stderr_hz, line.p_value, line.likely_source, *cells


_LINE = ("frequency_hz", "stderr_hz", "p_value", "likely_source")
_BAND = ("low_hz", "high_hz")
_LISTS: dict[str, tuple[Callable[[Estimate], Cells], Sequence[str], Sequence[str]]] = {
    "pairs": (_pairs, (*_ENDS, *_PAIR), _TESTED),
    "qubits": (_qubits, (*_LIFETIME, "true_t2_us", "label"), ()),
    "excess_pairs": (_excess, (*_ENDS, *_PAIR), _TESTED),
    "suspect_pairs": (_suspects, (*_ENDS, *_SIZES, "cause", "blamed"), _TESTED),
    "bands": (_bands, (*_ENDS, *_BAND, "correlation", "stderr"), ()),
    "spectra": (_spectra, ("qubit", *_BAND, "hz2_per_hz", "stderr_hz2_per_hz"), ()),
    "common_modes": (_modes, ("mode", "share", "stderr", "p_value", *_BAND, "true_share"), ()),
    "loadings": (_loadings, ("mode", "qubit", "loading"), ()),
    "by_distance": (
        lambda part: map(astuple, part.by_distance),
        ("distance", "correlation", "stderr", "pairs"),
        (),
    ),
    "lines": (_lines, (*_LINE, "qubit", "rms_khz", "rms_stderr_khz"), ()),
}


def _matrix(estimate: Estimate, matrix: Floats) -> Rows:
    cells = np.where(summary.known_entries(estimate), matrix, np.nan).tolist()
    return [
        ["qubit (simulated)" if estimate.simulated else "qubit", *estimate.qubits],
        *([qubit, *row] for qubit, row in zip(estimate.qubits, cells, strict=True)),
    ]


def _phases(estimate: Estimate) -> dict[str, Rows]:
    truth, column = truth_of(estimate), estimate.plan.column
    zz, imaginary, detunings = [], [], []
    for shift in estimate.zz:
        true = true_entry(estimate, "zz_khz", shift.qubits)
        zz.append((*shift.qubits, shift.khz, shift.stderr_khz, shift.p_value, shift.coupled, true))
    for pair in estimate.imaginary:
        true = true_entry(estimate, "imaginary_per_us", pair.qubits)
        imaginary.append((*pair.qubits, pair.value_per_us, pair.stderr_per_us, pair.p_value, true))
    for term in summary.detunings(estimate):
        detunings.append((*astuple(term), truth and truth.detuning_khz[column[term.qubit]]))
    return {
        "zz": _records(
            estimate, (*_ENDS, "khz", "stderr_khz", "p_value", "coupled", "true_khz"), zz
        ),
        "imaginary": _records(
            estimate,
            (*_ENDS, "value_per_us", "stderr_per_us", "p_value", "true_value_per_us"),
            imaginary,
        ),
        "detunings": _records(estimate, ("qubit", "khz", "stderr_khz", "true_khz"), detunings),
    }


def _summary(estimate: Estimate) -> Rows:
    plan = estimate.plan
    own = ("simulated", "verdict", "dense", "wait_us", "shots", "alpha", "method")
    limits = ("detectable_correlation", "typical_correlation")
    return [
        ("name", "value"),
        ("format_version", FORMAT_VERSION),
        ("created_by", f"ghzsense {__version__}"),
        ("headline", finding.headline(estimate)),
        *((name, getattr(estimate, name)) for name in (*own, *limits)),
        ("device", plan.device.name),
        ("calibrated", plan.device.calibrated),
        *((name, getattr(plan, name)) for name in ("design", "sequence", "seed")),
        *(("warning", warning) for warning in finding.warnings(estimate)),
        *(("note", note) for note in finding.notes(estimate)),
        *((name, getattr(estimate, name)) for name in ("detectable_share", "detectable_zz_khz")),
        *(
            (f"{name}-{part.sequence}", getattr(part, name))
            for part in estimate.others
            for name in ("verdict", "dense", "wait_us", *limits, "detectable_share")
        ),
    ]


def write_csv(estimate: Estimate, folder: str | Path) -> list[Path]:
    """Write the result as CSV tables, which docs/report.md lists.

    Args:
        estimate: From `analyze` or `analyze_fringes`.
        folder: Made if need be. Files of the same names are replaced, and others left alone.

    Returns:
        The paths of the files.

    Raises:
        InputError: If the folder or a file cannot be written.

    >>> import tempfile, ghzsense
    >>> plan = ghzsense.make_plan("line-3", design="parallel", shots=20_000)
    >>> estimate = ghzsense.analyze(plan, ghzsense.simulate(plan))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [path.name for path in write_csv(estimate, folder)[:3]]
    ['summary.csv', 'pairs.csv', 'qubits.csv']
    """
    lists = {name: _by_sequence(estimate, *table) for name, table in _LISTS.items()}
    tables = {"summary": _summary(estimate), **{n: lists.pop(n) for n in ("pairs", "qubits")}}
    for part in summary.sequences(estimate):
        suffix = f"-{part.sequence}" * (part is not estimate)
        tables[f"matrix_per_us{suffix}"] = _matrix(part, part.matrix_per_us)
        tables[f"stderr_per_us{suffix}"] = _matrix(part, part.stderr_per_us)
    for name, rows in _phases(estimate).items():
        if estimate.plan.phases or len(rows) > 1:
            tables[name] = rows
    tables |= lists
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be made a folder ({error.strerror}). Choose another place."
        ) from None
    paths = [Path(folder) / f"{name}.csv" for name in tables]
    for path, rows in zip(paths, tables.values(), strict=True):
        write_text(path, _csv(rows))
    return paths


def estimate_html(estimate: Estimate) -> str:
    """The finding, the strongest pairs and the warnings, in the notebook's own style."""
    rows = summary.named_rows(estimate)
    return fill(
        "notebook.html",
        estimate=estimate,
        finding=finding,
        score=finding.scored(estimate, rows),
        tables=[
            ("", content.mode_table(estimate)),
            ("", content.pair_table(estimate, rows, _NOTEBOOK_ROWS)),
            ("Suspect pairs", content.suspect_table(estimate, _NOTEBOOK_ROWS)),
            ("", content.zz_table(estimate, _NOTEBOOK_ROWS // 2)),
            ("", content.imaginary_table(estimate, _NOTEBOOK_ROWS)),
        ],
    )
