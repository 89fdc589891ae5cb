"""IBM's chips through its sampler, and its local fakes of them."""

import json
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, is_dataclass
from functools import lru_cache, partial
from typing import Any

from networkx.utils import UnionFind

from ghzsense.backends.base import (
    Backend,
    Circuits,
    Cloud,
    Download,
    JobFailed,
    Local,
    check_size,
    entangled_qubits,
    outcomes_text,
)
from ghzsense.backends.on_qiskit import OnQiskit, QiskitSampler
from ghzsense.backends.records import Submission
from ghzsense.errors import InputError
from ghzsense.model.plan import Plan
from ghzsense.wording import quoted

# With noise, Aer follows every shot through a state vector: 16 qubits take about 0.1 s a shot.
_MOST_FAKE_QUBITS = 16
_LONGEST_BATCH_S = 8 * 3600


def _check_options(sampler: Any) -> None:
    options = sampler.options
    switches = {
        "dynamical_decoupling.enable": options.dynamical_decoupling.enable,
        "twirling.enable_gates": options.twirling.enable_gates,
        "twirling.enable_measure": options.twirling.enable_measure,
    }
    for name, value in switches.items():
        if value is True:
            raise InputError(
                f"The sampler has {name} on, which would change the noise that is being measured. "
                "Turn it off, or pass the backend itself."
            )


def _result_text(result: Any) -> str:
    """As IBM saves a result. Its encoder does not know the records that hold the newer times."""
    from qiskit_ibm_runtime import RuntimeEncoder

    def encode(value: Any) -> Any:
        try:
            return RuntimeEncoder().default(value)
        except TypeError:  # no metadata is worth losing the shots for
            return asdict(value) if is_dataclass(value) and not isinstance(value, type) else None

    return json.dumps(result, default=encode)


def _place(name: str) -> str | None:
    """The city in the name of one of IBM's chips, of its fake, or of a profile made from either."""
    found = re.match("(?:ibm|fake|mock)_([a-z]+)", name)
    return found[1] if found else None


class IbmChip(OnQiskit, Cloud):
    """A real chip, through the user's own sampler or else a plain one."""

    vendor, searchable = "ibm", True

    def __init__(self, backend: Any, sampler: Any = None) -> None:
        super().__init__(backend)
        self.simulator = self.name.startswith("mock_")  # IBM's dry runs, which return random bits
        self._given = self._sampler = sampler

    def repetition_us(self) -> float | None:
        chosen_s = self._given.options.execution.rep_delay if self._given else None
        default_s = getattr(self.backend.configuration(), "default_rep_delay", None)
        delay_s = chosen_s if isinstance(chosen_s, float) else default_s
        return 1e6 * delay_s if delay_s else None

    def prepare(self, plan: Plan, ids: Sequence[str]) -> Circuits:
        # Chips of one family have the same couplers, so the circuits alone would not tell.
        if _place(plan.device.name) not in (None, _place(self.name)):
            raise InputError(
                f"The run was planned for {plan.device.name}, not {self.name}. Plan one with "
                f"--device ibm:{self.name}."
            )
        return super().prepare(plan, ids)

    def _batch(self, time_s: float) -> Any:
        """A batch fails the jobs that are still queued when its time is up, by default early."""
        from qiskit_ibm_runtime import Batch
        from qiskit_ibm_runtime.exceptions import IBMError

        try:
            return Batch(self.backend, max_time=min(round(2 * time_s) + 600, _LONGEST_BATCH_S))
        except IBMError:  # the account allows less
            return Batch(self.backend)

    @contextmanager
    def sending(self, jobs: int, time_s: float) -> Iterator[None]:
        """Several jobs queue once, as a batch. Closing it lets those that are in it run."""
        from qiskit_ibm_runtime import SamplerV2

        if self._given is not None:
            yield
            return
        with self._batch(time_s) if jobs > 1 else nullcontext(self.backend) as mode:
            self._sampler = SamplerV2(mode=mode)
            options = self._sampler.options
            options.dynamical_decoupling.enable = False
            options.twirling.enable_gates = options.twirling.enable_measure = False
            yield

    def send(self, circuits: Circuits, shots: int, tag: str) -> str:
        environment = self._sampler.options.environment
        own_tags = environment.job_tags
        environment.job_tags = [*(own_tags or ["ghzsense"]), tag]
        try:
            return str(self._sampler.run(list(circuits.values()), shots=shots).job_id())
        finally:
            environment.job_tags = own_tags

    def find(self, tag: str) -> str | None:
        # An account may have several instances, and the search covers one.
        where = {"instance": getattr(self.backend, "_instance", None)}
        jobs = self.backend.service.jobs(job_tags=[tag], include_mocks=True, **where)
        return next((str(job.job_id()) for job in jobs if tag in job.tags), None)

    def fetch(self, submission: Submission) -> Download | None:
        job = self.backend.service.job(submission.id)
        if (status := job.status()) in ("ERROR", "CANCELLED"):
            raise JobFailed(job.error_message() or status.lower())
        return Download(_result_text(job.result())) if status == "DONE" else None


def _simulator(target: Any, qubits: tuple[int, ...]) -> Any:
    """Aer with a fake's noise on these qubits, numbered from 0. A whole chip's takes seconds."""
    from qiskit.transpiler import Target
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel

    part = Target(dt=target.dt, qubit_properties=[target.qubit_properties[q] for q in qubits])
    for name in {"rz", "sx", "x", "cz", "cx", "ecr", "delay", "measure"} & set(target):
        own = (on for on in target[name] if set(on) <= set(qubits))
        if kept := {tuple(map(qubits.index, on)): target[name][on] for on in own}:
            part.add_instruction(target.operation_from_name(name), kept)
    return AerSimulator(noise_model=NoiseModel.from_backend(AerSimulator(target=part)))


def _apart(circuit: Any) -> dict[tuple[int, ...], Any]:
    """The circuit in pieces that no gate joins. A fake has no crosstalk, so they can run apart."""
    from qiskit import QuantumCircuit

    number = {bit: i for bits in (circuit.qubits, circuit.clbits) for i, bit in enumerate(bits)}
    steps = [(s, [number[q] for q in s.qubits]) for s in circuit.data if s.name != "barrier"]
    joined = UnionFind()
    for _, on in steps:
        joined.union(*on)
    groups = [tuple(sorted(group)) for group in joined.to_sets()]
    pieces = {group: QuantumCircuit(len(group), circuit.num_clbits) for group in groups}
    group_of = {q: group for group in groups for q in group}
    for step, on in steps:
        group, bits = group_of[on[0]], [number[bit] for bit in step.clbits]
        pieces[group].append(step.operation, list(map(group.index, on)), bits)
    return {group: piece for group, piece in pieces.items() if "measure" in piece.count_ops()}


class Fake(OnQiskit, Local):
    """One of IBM's snapshots of a chip, simulated with Aer."""

    single = True

    def __init__(self, backend: Any) -> None:
        super().__init__(backend)
        self._simulator = lru_cache(1024)(partial(_simulator, self.target))

    def check_runnable(self, plan: Plan, ids: Collection[str]) -> None:
        check_size(self.name, entangled_qubits(plan, ids), _MOST_FAKE_QUBITS)

    def run(self, circuits: Circuits, shots: int) -> str:
        ((circuit_id, circuit),) = circuits.items()
        outcomes = [0] * shots
        for qubits, piece in _apart(circuit).items():
            memory = self._simulator(qubits).run(piece, shots=shots, memory=True).result().data(0)
            outcomes = [a | int(b, 16) for a, b in zip(outcomes, memory["memory"], strict=True)]
        return outcomes_text(circuit.num_clbits, {circuit_id: outcomes})


def adapt(given: Any) -> Backend | None:
    """One of IBM's samplers, backends or fakes."""
    from qiskit.primitives import BaseSamplerV2
    from qiskit_ibm_runtime import IBMBackend
    from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

    if isinstance(given, BaseSamplerV2) and hasattr(given, "options"):
        _check_options(given)
        real = isinstance(given.backend(), IBMBackend)
        return IbmChip(given.backend(), given) if real else QiskitSampler(given)
    if isinstance(given, IBMBackend):
        return IbmChip(given)
    # A subclass may have a `run` of its own, which the cut-down simulator would bypass.
    plain = isinstance(given, FakeBackendV2) and type(given).run is FakeBackendV2.run
    return Fake(given) if plain else None


def connect(name: str) -> Backend:
    """A chip such as ibm_kingston, or a local fake such as fake_kingston."""
    import qiskit_ibm_runtime

    if not name.lower().startswith("fake"):
        return IbmChip(qiskit_ibm_runtime.QiskitRuntimeService().backend(name))
    import qiskit_aer  # noqa: F401
    from qiskit_ibm_runtime import fake_provider

    place = name[4:].replace("_", "").lower().removeprefix("ibm")
    fakes = {kind.lower().removesuffix("v2"): kind for kind in dir(fake_provider)}
    kind: Any = getattr(fake_provider, fakes.get(f"fake{place}", ""), None)
    if not place or not hasattr(kind, "run"):
        raise InputError(f"IBM has no fake called {quoted(name)}. Name one such as fake_kingston.")
    return Fake(kind())
