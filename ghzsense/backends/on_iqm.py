"""IQM's chips through its Qiskit adapter, and its local fakes of them."""

from collections.abc import Sequence
from typing import Any

from ghzsense.backends.base import Backend, Circuits, Cloud, Download, JobFailed
from ghzsense.backends.on_qiskit import OnQiskit, QiskitBackend, backend_text
from ghzsense.backends.records import Submission
from ghzsense.errors import InputError
from ghzsense.model.plan import Plan
from ghzsense.wording import quoted

# The errors by which the client or the server turns a job down, so that it cannot have arrived.
_REFUSALS = {"ValidationError", "DataSizeError", "AuthenticationError", "ForbiddenError"}


class _ByName(OnQiskit):
    def indices(self, plan: Plan) -> dict[int, int]:
        """Qiskit's numbers shift when a qubit goes out of service, so the plan's may be stale."""
        now = {self.backend.index_to_qubit_name(i): i for i in range(self.backend.num_qubits)}
        names = {q.id: q.label or f"QB{q.id}" for q in plan.device.qubits}
        return {q: now[name] for q, name in names.items() if name in now}


class Server(_ByName, Cloud):
    """A real chip. IQM's jobs cannot be searched, so one that was cut off needs the user."""

    vendor = "iqm"

    def _options(self) -> dict[str, Any]:
        from iqm.iqm_client import CircuitCompilationOptions

        # The server rejects circuits that are long beside T2, as these are meant to be.
        options = CircuitCompilationOptions(max_circuit_duration_over_t2=0.0)
        return {"circuit_compilation_options": options}

    def prepare(self, plan: Plan, ids: Sequence[str]) -> Circuits:
        """IQM's own check too, which sends nothing."""
        circuits = super().prepare(plan, ids)
        self.backend.create_circuit_job_definition(list(circuits.values()), **self._options())
        return circuits

    def send(self, circuits: Circuits, shots: int, tag: str) -> str:
        try:
            job = self.backend.run(list(circuits.values()), shots=shots, **self._options())
        except Exception as error:
            kinds = (kind for kind in type(error).__mro__ if "pydantic" not in kind.__module__)
            if _REFUSALS & {kind.__name__ for kind in kinds}:
                raise JobFailed(error) from error
            raise
        return str(job.job_id())

    def fetch(self, submission: Submission) -> Download | None:
        job = self.backend.retrieve_job(submission.id)
        if (status := job.status().name) in ("ERROR", "CANCELLED"):
            raise JobFailed(job.error_message() or status.lower())
        if status != "DONE":
            return None
        result = job.result()
        names = [str(entry.header["name"]) for entry in result.results]
        times = {entry.status: entry.timestamp.timestamp() for entry in result.timeline}
        start_s, end_s = times.get("execution_started"), times.get("execution_ended")
        return Download(
            backend_text(result, names), (start_s, end_s) if start_s and end_s else None
        )


class Simulated(_ByName, QiskitBackend):
    """One of IQM's fakes, which have gate and readout errors but do not decay in a wait."""

    def __init__(self, backend: Any) -> None:
        place = str(backend.name).lower().removeprefix("iqmfake").removesuffix("backend")
        super().__init__(backend, f"fake_{place}")


def adapt(given: Any) -> Backend:
    """One of IQM's backends or fakes."""
    real = hasattr(given, "retrieve_job") and "Facade" not in type(given).__name__
    return Server(given) if real else Simulated(given)


def connect(name: str) -> Backend:
    """A computer on the server that IQM_SERVER_URL names, or a local fake such as fake_garnet."""
    from iqm import qiskit_iqm
    from iqm.qiskit_iqm.iqm_provider import facade_names

    if not name.lower().startswith("fake"):
        provider = qiskit_iqm.IQMProvider(quantum_computer=name.removeprefix("iqm_"))
        return Server(provider.get_backend(use_metrics=True))
    place = name[4:].replace("_", "").lower().removeprefix("iqm")
    if (fake := facade_names.get(f"facade_{place}")) is None:
        raise InputError(f"IQM has no fake called {quoted(name)}. Name one such as fake_garnet.")
    return Simulated(fake)
