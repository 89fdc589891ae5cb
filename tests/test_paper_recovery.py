"""The example that repeats the paper's studies."""

import json
import sys

import numpy as np
import pytest
from joblib import parallel_config

from examples import paper_recovery


def test_a_sweep_does_not_depend_on_its_workers():
    distributed = pytest.importorskip("dask.distributed")
    curve = paper_recovery.around_threshold(12, 3)
    alone = paper_recovery.sweep(curve, 6)
    assert alone.max() > 0.25 > alone.min()
    cluster = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.Client(processes=False, protocol="tcp://", host="127.0.0.1", **cluster),
        parallel_config(backend="dask", n_jobs=-1),
    ):
        np.testing.assert_allclose(paper_recovery.sweep(curve, 6), alone, atol=1e-9)
    with parallel_config(n_jobs=2):
        np.testing.assert_allclose(paper_recovery.sweep(curve, 6), alone, atol=1e-9)


def test_the_quick_studies_show_the_papers_trends(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["paper_recovery.py", "--quick", "--out", str(tmp_path)])
    paper_recovery.main()
    results = json.loads((tmp_path / "recovery.json").read_text())
    for study in ("sparsity", "qubits"):
        small, large = (line["threshold"] for line in results[study])
        assert small[1] <= small[0] <= small[2] and small[0] < large[0]
    quiet, loud = (line["errors"][-1][0] for line in results["noise"])
    assert loud / quiet == pytest.approx(4, rel=0.05)
    assert (tmp_path / "recovery.png").stat().st_size
