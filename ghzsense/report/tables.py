"""An estimate as CSV files, and as a notebook's display."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

import numpy as np

from ghzsense._version import __version__
from ghzsense.arrays import Floats
from ghzsense.errors import InputError
from ghzsense.files import write_text
from ghzsense.model.estimate import Estimate, Lifetime
from ghzsense.report import content, summary
from ghzsense.report.markup import encodable, fill

FORMAT_VERSION = 1
_NOTEBOOK_ROWS = 12
# What a spreadsheet would run as a formula, or turn into a date as it does 1-2 and 3/4.
_NOT_TEXT = re.compile(r"\s*[=+\-@]|[\t\r\n]|\d\d?[-/:]\d+$")

Rows = list[Sequence[Any]]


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


def _pairs(estimate: Estimate) -> Rows:
    names = [field.name for field in fields(summary.PairRow)[1:]]
    rows = ((*row.qubits, *(getattr(row, n) for n in names)) for row in summary.pair_rows(estimate))
    return _records(estimate, ["qubit_j", "qubit_k", *names], rows)


def _qubits(estimate: Estimate) -> Rows:
    names = [*(field.name for field in fields(Lifetime)), "true_t2_us", "label"]
    true_us, by_id = summary.true_t2_us(estimate), estimate.plan.device.by_id
    rows = ((*astuple(t), true_us.get(t.qubit), by_id[t.qubit].label) for t in estimate.lifetimes)
    return _records(estimate, names, rows)


def _matrix(estimate: Estimate, matrix: Floats) -> Rows:
    cells = np.where(summary.known_entries(estimate), matrix, np.nan).tolist()
    return [
        ["qubit (simulated)" if estimate.simulated else "qubit", *estimate.qubits],
        *([qubit, *row] for qubit, row in zip(estimate.qubits, cells, strict=True)),
    ]


def _phases(estimate: Estimate) -> dict[str, Rows]:
    truth, column = summary.truth_of(estimate), estimate.plan.column
    zz, imaginary, detunings = [], [], []
    for shift in estimate.zz:
        true = truth and content.true_entry(estimate, truth.zz_khz, shift.qubits)
        zz.append((*shift.qubits, shift.khz, shift.stderr_khz, shift.p_value, shift.coupled, true))
    for pair in estimate.imaginary:
        true = truth and content.true_entry(estimate, truth.imaginary_per_us, pair.qubits)
        imaginary.append((*pair.qubits, pair.value_per_us, pair.stderr_per_us, pair.p_value, true))
    for term in estimate.detunings:
        detunings.append((*astuple(term), truth and truth.detuning_khz[column[term.qubit]]))
    ends = ("qubit_j", "qubit_k")
    return {
        "zz": _records(
            estimate, (*ends, "khz", "stderr_khz", "p_value", "coupled", "true_khz"), zz
        ),
        "imaginary": _records(
            estimate,
            (*ends, "value_per_us", "stderr_per_us", "p_value", "true_value_per_us"),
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
        ("headline", summary.headline(estimate)),
        *((name, getattr(estimate, name)) for name in (*own, *limits)),
        ("device", plan.device.name),
        ("calibrated", plan.device.calibrated),
        *((name, getattr(plan, name)) for name in ("design", "sequence", "seed")),
        *(("warning", warning) for warning in estimate.warnings),
    ]


def write_csv(estimate: Estimate, folder: str | Path) -> list[Path]:
    """Write the tables of docs/report.md into the folder, and return their paths."""
    tables = {
        "summary": _summary(estimate),
        "pairs": _pairs(estimate),
        "qubits": _qubits(estimate),
        "matrix_per_us": _matrix(estimate, estimate.matrix_per_us),
        "stderr_per_us": _matrix(estimate, estimate.stderr_per_us),
        **(_phases(estimate) if estimate.plan.phases else {}),
    }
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
    """The answer, the strongest pairs and the warnings, in the notebook's own style."""
    rows, truth = summary.pair_rows(estimate), summary.truth_of(estimate)
    return fill(
        "notebook.html",
        estimate=estimate,
        headline=summary.headline(estimate),
        score=summary.score(rows) if estimate.simulated and estimate.verdict == "ok" else "",
        limit_text=content.limit_text(estimate),
        pairs=content.pair_table(estimate, rows, _NOTEBOOK_ROWS),
        zz=content.zz_table(estimate, truth, _NOTEBOOK_ROWS),
        imaginary=content.imaginary_table(estimate, truth, _NOTEBOOK_ROWS),
    )
