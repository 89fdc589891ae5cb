"""The exported folder and its manifest."""

import json
import subprocess
import sys

import pytest

from ghzsense.devices.load import load_device
from ghzsense.errors import InputError
from ghzsense.export.folder import export_circuits
from ghzsense.export.routes import FORMATS
from ghzsense.model.device import Limits
from ghzsense.model.jobs import split_jobs
from ghzsense.model.plan import Plan
from ghzsense.planning.planner import make_plan


@pytest.fixture(scope="module")
def plan():
    limits = Limits(circuits_per_job=10, shots_per_job=8000)
    return make_plan(load_device("line-3").model_copy(update={"limits": limits}), settings=3)


def export(*args, **options):
    return json.loads(export_circuits(*args, **options).read_text(encoding="utf-8"))


@pytest.mark.parametrize("format", FORMATS)
def test_the_manifest_lists_every_circuit_in_order_in_jobs_that_fit(plan, tmp_path, format):
    manifest = export(plan, tmp_path / "new" / format, format)
    assert (manifest["format_version"], manifest["partial"]) == (1, False)
    assert [(c["id"], c["shots"]) for c in manifest["circuits"]] == list(plan.shots.items())
    assert {job["name"]: tuple(job["circuits"]) for job in manifest["jobs"]} == split_jobs(plan)
    assert len(manifest["jobs"]) > 1
    assert all(job["shots"] * len(job["circuits"]) <= 8000 for job in manifest["jobs"])
    for entry in manifest["circuits"]:
        assert entry["id"] in (tmp_path / "new" / format / entry["file"]).read_text()


def test_a_job_cut_short_cannot_pass_for_the_whole_one(plan, tmp_path):
    first, second, *_ = split_jobs(plan).values()
    manifest = export(plan, tmp_path, "qasm3", only={*second, first[3], first[1]})
    cut, whole = manifest["jobs"]
    assert manifest["partial"]
    assert cut["circuits"] == [first[1], first[3]]
    assert cut["name"] not in split_jobs(plan)
    assert split_jobs(plan)[whole["name"]] == tuple(whole["circuits"]) == second
    assert len(list(tmp_path.glob("*.qasm"))) == len(manifest["circuits"]) == len(second) + 2


def test_exporting_again_loses_nothing(plan, tmp_path):
    export(plan, tmp_path, "csv")
    export(plan, tmp_path, "csv")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["circuits.csv", "manifest.json"]
    table = (tmp_path / "circuits.csv").read_text()
    for edit in ("my counts", "my later counts"):
        (tmp_path / "circuits.csv").write_text(edit)
        export(plan, tmp_path, "csv")
    kept = [path.read_text() for path in sorted(tmp_path.glob("circuits.*"))]
    assert kept == [table, "my counts", "my later counts"]


@pytest.mark.parametrize(
    ("device", "format", "message"),
    [
        ("iqm_garnet", "braket", "no delay at gate level.*--format qasm3"),
        ("iqm_garnet", "cirq", "Cirq adapter has no wait"),
        ("rigetti_cepheus", "qasm3", "no delay at gate level.*--format quil"),
        (load_device("line-4").model_copy(update={"vendor": "braket"}), "qasm3", "no delay"),
        ("line-4", "qasm2", "Unknown format 'qasm2'"),
    ],
)
def test_a_route_that_cannot_wait_gets_no_files(tmp_path, device, format, message):
    with pytest.raises(InputError, match=message):
        export_circuits(make_plan(device, qubits="1-3", settings=2), tmp_path / "out", format)
    assert not (tmp_path / "out").exists()


def test_bad_requests_say_what_is_wrong(plan, tmp_path):
    with pytest.raises(InputError, match="has no circuit 'g1'"):
        export_circuits(plan, tmp_path, "qasm3", only=["g1"])
    with pytest.raises(InputError, match="no circuits to export"):
        export_circuits(plan, tmp_path, "qasm3", only=[])
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="cannot be written"):
        export_circuits(plan, tmp_path / "file", "qasm3")
    edited = plan.model_dump()
    edited["rounds"][0]["probes"][0]["id"] = "my circuit"
    with pytest.raises(InputError, match="is not a name"):
        export_circuits(Plan(**edited), tmp_path, "qasm3")
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_iqms_manifest_names_the_qubit_behind_each_index(tmp_path):
    manifest = export(make_plan("iqm_garnet", qubits="1,2", settings=2), tmp_path, "qasm3")
    assert manifest["qubit_names"] == {str(i): f"QB{i + 1}" for i in range(20)}
    assert "qubit 1 is $0" in manifest["advice"]


def test_text_formats_load_no_sdk(tmp_path):
    code = (
        "import sys\n"
        "from ghzsense.export.folder import export_circuits\n"
        "from ghzsense.planning.planner import make_plan\n"
        "plan = make_plan('ibm_kingston', qubits='0-2', settings=2)\n"
        "for format in ('qasm3', 'quil', 'csv'):\n"
        "    export_circuits(plan, sys.argv[1], format)\n"
        "print({'cirq', 'qiskit', 'quil', 'cvxpy'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True)
    assert done.stdout == "set()\n", done.stderr
