"""IQM's adapter, with a stand-in for its client. It needs an environment of its own."""

import uuid
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest

import ghzsense
from ghzsense.cli import main
from tests.clouds import START, Server, small

qiskit_iqm = pytest.importorskip("iqm.qiskit_iqm", reason="needs iqm-client[qiskit]")


class Executor(Server):
    """What IQM's client and job tracker ask of the server."""

    quantum_computer = "garnet"

    def __init__(self, plan):
        from iqm.qiskit_iqm.fake_backends.fake_garnet import IQMFakeGarnet

        super().__init__()
        self.plan, self.architecture = plan, IQMFakeGarnet().architecture


@pytest.fixture
def plan():
    return small(ghzsense.make_plan("iqm_garnet", qubits="QB1,QB7,QB20", settings=2), 3, 3)


def test_the_fake_runs_from_the_command_line(plan, tmp_path):
    ghzsense.save_run(tmp_path, plan)
    assert main(["submit", str(tmp_path), "--backend", "fake", "--yes"]) == 0
    assert sum(batch.shots for batch in ghzsense.load_run(tmp_path)[1]) == 360
