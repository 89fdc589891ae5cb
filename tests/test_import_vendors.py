"""Results that the vendors' own SDKs wrote, from shots that are known."""

import base64
import gzip
import io
import json
import subprocess
import sys
import zipfile
import zlib
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import cirq
import numpy as np
import pytest
from cirq_google.engine import EngineResult
from ibm_quantum_schemas.common import CompressedTensorModel, TensorModel
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder
from qiskit_ibm_runtime.results import QuantumProgramResult

from ghzsense import files
from ghzsense.errors import InputError
from ghzsense.importing import sources
from ghzsense.importing.api import read_results
from ghzsense.importing.documents import read_document
from ghzsense.importing.reading import Source
from ghzsense.model.batch import Batch
from tests.shots import held, left_counts, sample, save, small_plan, strings

PLAN = small_plan(shots=21)
SHOTS = sample(PLAN)
RIGHT = left_counts(SHOTS)
IDS = list(PLAN.probes)


def sampler_result(shots, register=None):
    arrays = {c: BitArray.from_bool_array(bits, order="little") for c, bits in shots.items()}
    return PrimitiveResult(
        [SamplerPubResult(DataBin(**{register or c: array})) for c, array in arrays.items()]
    )


def runtime_json(shots, register=None):
    return json.dumps(sampler_result(shots, register), cls=RuntimeEncoder)


def hex_samples(shots):
    def register(bits):
        keys = BitArray.from_bool_array(bits, order="little").get_bitstrings()
        return {"samples": [hex(int(key, 2)) for key in keys], "num_bits": bits.shape[1]}

    return {"results": [{"data": {c: register(bits)}} for c, bits in shots.items()]}


def executor_items(shots, twirled=False):
    rng = np.random.default_rng(0)
    for c, bits in shots.items():
        if twirled:
            flips = rng.random((3, 1, bits.shape[1])) < 0.5
            seen = bits.astype(bool).reshape(3, -1, bits.shape[1]) ^ flips
            yield {f"measurement_flips.{c}": flips, c: seen}
        else:
            yield {c: bits.astype(bool)}


def executor_json(shots, model=CompressedTensorModel, twirled=False):
    data = [
        {"results": {k: model.from_numpy(v).model_dump() for k, v in item.items()}, "metadata": {}}
        for item in executor_items(shots, twirled)
    ]
    return {"schema_version": "v2.0", "data": data, "metadata": {"chunk_timing": []}}


def cirq_results(shots):
    return [[cirq.ResultDict(measurements={c: bits})] for c, bits in shots.items()]


def zipped(members, method=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def npz(shots):
    stream = io.BytesIO()
    np.savez_compressed(stream, **shots)
    return stream.getvalue()


WRITERS = {
    "runtime": runtime_json,
    "runtime, register renamed": lambda shots: runtime_json(shots, "meas"),
    "hex samples": hex_samples,
    "executor": executor_json,
    "executor, uncompressed": lambda shots: executor_json(shots, TensorModel),
    "executor, twirled": lambda shots: executor_json(shots, twirled=True),
    "cirq": lambda shots: cirq.to_json(cirq_results(shots)),
    "cirq, gzip": lambda shots: cirq.to_json_gzip(cirq_results(shots)),
    "engine": lambda shots: cirq.to_json(
        [EngineResult(job_id="j", measurements={c: bits}) for c, bits in shots.items()]
    ),
    "rigetti": lambda shots: [{"ro": bits.tolist()} for bits in shots.values()],
    "npz": npz,
}
LIVE = {
    "sampler": sampler_result,
    "pubs": lambda shots: list(sampler_result(shots)),
    "bit arrays": lambda shots: {
        c: p.data[c] for c, p in zip(shots, sampler_result(shots), strict=True)
    },
    "executor": lambda shots: QuantumProgramResult(list(executor_items(shots, twirled=True))),
    "cirq": cirq_results,
    "azure": lambda shots: [
        SimpleNamespace(data_per_register={c: b.tolist()}) for c, b in shots.items()
    ],
}


@pytest.mark.parametrize("width", [5, 8, 64, 71])
def test_vendors_files_and_objects(width, tmp_path):
    plan = small_plan(width, shots=21, design="parallel")
    shots = sample(plan)
    for form, write in WRITERS.items():
        path = save(tmp_path / "result", write(shots))
        assert held(read_results(plan, path)) == left_counts(shots), form
    for form, make in LIVE.items():
        assert held(read_results(plan, make(shots))) == left_counts(shots), form


def test_a_form_that_states_its_order_ignores_the_vendor():
    assert held(read_results(PLAN, cirq_results(SHOTS), vendor="qiskit")) == RIGHT
    assert held(read_results(PLAN, sampler_result(SHOTS), vendor="cirq")) == RIGHT


def check_circuit(plan, extra_register):
    """The plan's first circuit, which only flips."""
    probe, n = next(iter(plan.probes.values())), len(plan.qubits)
    register = ClassicalRegister(n, probe.id)
    extra = [ClassicalRegister(3, "flag")] if extra_register else []
    circuit = QuantumCircuit(QuantumRegister(n), *extra, register)
    circuit.x(probe.flips)
    circuit.measure(plan.qubits, register)
    if extra:
        circuit.measure(probe.flips[0], extra[0][1])
    return circuit, {probe.id: {"".join(str(int(q in probe.flips)) for q in plan.qubits): 21}}


@pytest.mark.parametrize("extra_register", [False, True])
def test_what_aer_returns(extra_register, tmp_path):
    circuit, right = check_circuit(PLAN, extra_register)
    result = AerSimulator().run(circuit, shots=21, memory=True).result()
    sampled = SamplerV2().run([circuit], shots=21).result()
    for source in (
        result,
        sampled,
        {IDS[0]: result.get_counts()},
        {IDS[0]: result.get_memory()},
        save(tmp_path / "a.json", json.dumps(result.to_dict(), default=str)),
        save(tmp_path / "b.json", json.dumps(result, cls=RuntimeEncoder)),
        save(tmp_path / "c.json", json.dumps(sampled, cls=RuntimeEncoder)),
    ):
        assert held(read_results(PLAN, source)) == right
    assert "vendor's simulator" in read_results(PLAN, result).notes[0]


def test_a_failed_experiment_is_named(tmp_path):
    result = AerSimulator().run(check_circuit(PLAN, False)[0], shots=21).result().to_dict()
    result["success"] = result["results"][0]["success"] = False
    result["results"][0] |= {"status": "ERROR: out of memory", "data": {}}
    with pytest.raises(InputError, match=f"r.json, circuit {IDS[0]}: .*out of memory"):
        read_results(PLAN, save(tmp_path / "r.json", json.dumps(result, default=str)))


@pytest.mark.parametrize("form", ["shots", "counts", "qiskit"])
def test_what_iqm_writes(form, tmp_path):
    """iqm-client 36 wrote these for one circuit of 11 bits, measured in a shuffled order."""
    stored = json.loads((Path(__file__).parent / "data" / "iqm_results.json").read_text())
    plan = small_plan(11, design="parallel")
    circuit = min(plan.probes, key=lambda c: len(plan.known_bits(plan.probes[c])))
    path = save(tmp_path / "r.json", json.dumps(stored[form]).replace("g00000000_0001", circuit))
    batch = read_results(plan, path, vendor="qiskit")
    assert held(batch) == {circuit: Counter(stored["bit_0_leftmost"])}


INFO = {"id": "a", "backend": "ibm_x", "program": {"id": "sampler"}, "status": "Completed"}


def test_downloads_loose_in_a_folder_or_zipped(tmp_path):
    halves = [{c: SHOTS[c] for c in part} for part in (IDS[:6], IDS[6:])]
    members = {
        "job-a-info.json": json.dumps(INFO),
        "job-a-result.json": runtime_json(halves[0]),
        "more/job-b-result.json": json.dumps(hex_samples(halves[1])),
        "more/job-c-info.json": json.dumps(INFO | {"status": "Failed"}),
    }
    loose = [save(tmp_path / "jobs" / name, content) for name, content in members.items()]
    members |= {"__MACOSX/._job-a-result.json": "\0\5", "plot.png": "?"}
    archive = save(tmp_path / "jobs.zip", zipped(members))
    nested = save(tmp_path / "all.zip", zipped({"jobs.zip": archive.read_bytes()}))
    for given in (loose, [tmp_path / "jobs"], [archive], [str(nested)]):
        batch = read_results(PLAN, *given)
        assert held(batch) == RIGHT
        assert any("job-c-info.json: its job reports 'Failed'" in note for note in batch.notes)
    assert any("skipped plot.png" in note for note in batch.notes)
    with pytest.raises(InputError, match=r"job-a-info\.json: only describes a job"):
        read_results(PLAN, loose[0])


def test_limits(tmp_path, monkeypatch):
    content = runtime_json(SHOTS).encode()
    deep = content
    for _ in range(4):
        deep = zipped({"inner.zip": deep})
    with pytest.raises(InputError, match="nested over 3 deep"):
        read_results(PLAN, save(tmp_path / "deep.zip", deep))
    with pytest.raises(InputError, match="workbook"):
        read_results(PLAN, save(tmp_path / "a.xlsx", zipped({"[Content_Types].xml": ""})))
    monkeypatch.setattr(sources, "MAX_UNPACKED_BYTES", 2 * len(content))
    with pytest.raises(InputError, match="unpacks to over"):
        read_results(PLAN, save(tmp_path / "a.zip", zipped(dict.fromkeys("abc", content))))
    monkeypatch.setattr(files, "MAX_FILE_BYTES", len(content) - 1)
    for packed in (content, gzip.compress(content), zipped({"a.json": content})):
        with pytest.raises(InputError, match="Split"):
            read_results(PLAN, save(tmp_path / "big", packed))


def test_an_array_is_measured_before_it_is_unpacked():
    def result(header, values=b""):
        stream = io.BytesIO()
        np.lib.format.write_array_header_1_0(stream, {"fortran_order": False} | header)
        text = base64.b64encode(zlib.compress(stream.getvalue() + values)).decode()
        return {IDS[0]: {"num_bits": 5, "array": {"__type__": "ndarray", "__value__": text}}}

    with pytest.raises(InputError, match="over 100,000,000 shots"):
        read_results(PLAN, result({"descr": "|u1", "shape": (10**11, 1)}))
    with pytest.raises(InputError, match="damaged"):
        read_results(PLAN, result({"descr": "|u1", "shape": (3, 1)}, bytes(10**6)))
    with pytest.raises(InputError, match="no results in a form"):
        read_results(PLAN, result({"descr": "|O", "shape": (3, 1)}, bytes(24)))


def test_reading_needs_no_sdk(tmp_path):
    paths = [save(tmp_path / f"{i}.json", w(SHOTS)) for i, w in enumerate(WRITERS.values())]
    save(tmp_path / "plan", PLAN.model_dump_json())
    script = (
        "import pathlib, sys\n"
        "from ghzsense.model.plan import Plan\n"
        "from ghzsense.importing.api import read_results\n"
        "plan = Plan.model_validate_json(pathlib.Path(sys.argv[1]).read_text())\n"
        "print(read_results(plan, *sys.argv[2:]).shots, {'cirq', 'qiskit'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, tmp_path / "plan", *paths]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[1])
    assert done.stdout == f"{21 * len(IDS)} set()\n", done.stderr


def read_foreign(path, width):
    """Third-party results, which belong to no plan, read without being matched."""
    source = Source(path.name, SimpleNamespace(qubits=range(width), probes={}, shots={}, rounds=()))
    readings = read_document(sources.list_files(path)[0], source)
    return [held(Batch({"": reading.counts}, ""))[""] for reading in readings]


def test_real_downloads(real_data, tmp_path):
    folder = real_data / "results"
    job = folder / "ibm" / "job-d5gv0a7ea9qs7391he2g-result.json"
    data = json.loads(job.read_text())
    expected = []
    for pub in data["__value__"]["pub_results"]:
        fields = pub["__value__"]["data"]["__value__"]["fields"]
        del fields["m"], fields["n"]
        expected.append(json.loads(json.dumps(fields["c"]), cls=RuntimeDecoder))
    assert read_foreign(save(tmp_path / "job.json", data), expected[0].num_bits) == [
        {key[::-1]: n for key, n in array.get_counts().items()} for array in expected
    ]
    for name in ("EngineResult", "ResultDict", "Result_legacy"):
        data = json.loads((folder / "cirq" / f"{name}.json").read_text())
        path = save(tmp_path / "cirq.json", data[0] if isinstance(data, list) else data)
        assert read_foreign(path, 5) == [
            Counter(strings(1 * cirq.read_json(path).measurements["m"]))
        ]
    assert read_foreign(folder / "ibm" / "counts_wrapped_raw_counts.json", 3)[0]["110"] == 2983
    assert read_foreign(folder / "ibm" / "counts_keyed_by_label.json", 2)[1]["01"] == 1971
    with pytest.raises(InputError, match="none named after a circuit"):
        read_results(PLAN, job)
