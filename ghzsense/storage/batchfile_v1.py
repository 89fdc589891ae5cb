"""Format 1 of a batch, which is still read: JSON Lines of a header and counts, bit 0 leftmost."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from ghzsense.model.batch import Counts, add_up


def migrate_header(data: dict[str, Any]) -> dict[str, Any]:
    """The header as format 2 has it. Format 1 kept each job's fingerprints, but only their sum."""
    jobs = [
        {"circuits": {c: {"shots": 0, "outcomes": 0, "fingerprint": f} for c, f in run.items()}}
        for run in data["fingerprints"]
    ]
    return {key: value for key, value in data.items() if key != "fingerprints"} | {"jobs": jobs}


def read_counts(lines: Iterable[str], width: int) -> dict[str, Counts]:
    """The counts in the lines below the header."""
    return add_up(_line(line, width) for line in lines if line.strip())


def _line(line: str, width: int) -> dict[str, Counts]:
    data = json.loads(line)
    table = dict(data["counts"])
    digits = np.frombuffer("".join(table).encode(), dtype=np.uint8).reshape(len(table), width)
    numbers = np.fromiter(table.values(), dtype=np.int64, count=len(table))
    return {data["circuit"]: Counts.from_bits(digits - ord("0"), numbers)}
