"""Results, as users save them, to one batch of counts."""

from pathlib import Path
from typing import Any

import numpy as np

from ghzsense.files import read_json
from ghzsense.planning.plan import Plan
from ghzsense.results.counts import Batch, Counts, add_up


def read_results(
    plan: Plan,
    *sources: Any,
    vendor: str | None = None,
    job: str | None = None,
    shots: int | None = None,
) -> Batch:
    """Read Qiskit counts by circuit id."""
    runs = []
    for source in sources:
        data = read_json(Path(source)) if isinstance(source, str | Path) else source
        data = data if isinstance(data, dict) else dict(zip(plan.probes, data, strict=True))
        runs.append(
            {
                circuit: Counts.from_bits(
                    np.array([[int(b) for b in key[::-1]] for key in table]),
                    np.array(list(table.values())),
                )
                for circuit, table in data.items()
            }
        )
    return Batch(add_up(runs), "imported counts", parts=tuple(runs))
