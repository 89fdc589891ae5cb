import os
from pathlib import Path

import pytest

# Test workers already fill the cores; BLAS threads on top of them only contend.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(autouse=True)
def _no_progress(monkeypatch):
    """What a command prints must not depend on how busy the machine is."""
    monkeypatch.setattr("ghzsense.progress._QUIET_S", 3600.0)


@pytest.fixture(scope="session")
def real_data():
    """Third-party data, which the repository does not hold. See docs/benchmarks.md."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("GHZSENSE_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("third-party data are absent; set GHZSENSE_TEST_DATA to their folder")
    return folder
