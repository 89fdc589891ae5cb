"""Finding results in JSON or Python data, under whatever keys the user put them."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np

from ghzsense.errors import InputError
from ghzsense.importing import google, ibm, iqm, table
from ghzsense.importing.duplicates import fingerprint
from ghzsense.importing.ibm_spans import as_one_job
from ghzsense.importing.live import to_plain
from ghzsense.importing.outcomes import is_outcome, read_outcomes, read_rows
from ghzsense.importing.reading import SIMULATOR, Place, Reading, find_id
from ghzsense.model.batch import DOUBT
from ghzsense.wording import quoted

MAX_DEPTH = 32

_NOT_RESULTS = {"metadata", "header", "options", "params", "passthrough_data", "request"}
_RESULT_KEY = re.compile("(raw_?)?counts|results?|data|memory|samples|measurements|ro|bitstrings")
_NAME_KEYS = ("file", "label", "name", "circuit_name", "circuit", "circuit_id", "id", "register")
# Keys beside each other often hold the same shots. The rawest view that has any is read.
_VIEWS = (
    (4, re.compile("mitigat|corrected|ideal|expected")),
    (3, re.compile("prob|quasi")),
    (2, re.compile("^(memory|samples|bitstrings|shots|measurements)$")),
    (0, re.compile("raw.?counts|counts.?raw")),
)
_NUMBER = re.compile(r"[0-9][0-9.,eE+]*")
_NO_RESULTS = re.compile(
    r"(JobStatus\.)?(error|failed|cancell?ed|aborted|queued|running|pending|waiting)", re.IGNORECASE
)


def find_results(node: Any, place: Place, *, expected: bool = True) -> list[Reading]:
    """Every circuit's counts below this node, in order.

    Where results are `expected`, whatever resembles them is read or refused. Elsewhere only what
    has the plan's width is, since users keep layouts and the like beside their counts.
    """
    if len(place.trail) > MAX_DEPTH:
        raise place.error(f"nested over {MAX_DEPTH} levels deep. Check that it is the right file.")
    node = to_plain(node, place)
    if isinstance(node, dict):
        return _in_object(node, place, expected)
    if isinstance(node, list):
        return _in_list(node, place, expected)
    if isinstance(node, np.ndarray) and (expected or _is_bits(node, place)):
        return [read_rows(node, place)]
    return []


def failure(node: Mapping[Any, Any]) -> str | None:
    """The status of a job that left no results."""
    state = node.get("state")
    status = node.get("status", state.get("status") if isinstance(state, Mapping) else None)
    if isinstance(status, str) and _NO_RESULTS.match(status):
        return quoted(status)
    # A Qiskit result with one failed circuit is unsuccessful too; that circuit is named instead.
    if node.get("success") is False and not node.get("results"):
        return "'success: false'"
    if node.keys() <= {"error", "errors", "trace", "status_code", "message", "id", "job_id"}:
        return "an error" if "error" in node or "errors" in node else None
    return None


def _in_object(node: dict[Any, Any], place: Place, expected: bool) -> list[Reading]:
    if _is_counts(node, place, expected):
        return [read_outcomes(list(node), list(node.values()), place)]
    for key in _NAME_KEYS:
        place = place.named(node.get(key))
    if expected and (status := failure(node)):
        raise ibm.experiment_place(node, place).error(
            f"the job reports {status}, and has no results to import. Remove it, and import it "
            "once it has run to the end."
        )
    backend = node.get("backend_name", node.get("backend"))
    if isinstance(backend, str) and re.search("simulator|fake", backend, re.IGNORECASE):
        place.source.notes.append(f"{DOUBT}{place.source.name}: {SIMULATOR}")
    if (readings := _in_vendor_form(node, place)) is not None:
        return readings
    for rank in range(5):
        keys = [key for key in node if _rank(key) == rank]
        found = {key: _under_key(key, node[key], place, expected) for key in keys}
        readings = [reading for part in found.values() for reading in part]
        # Where none of them has results, ids may index job names or shots instead.
        empty = next((key for key in keys if find_id(key) and not found[key]), None)
        if empty and (readings or expected):
            raise place.at(empty).no_shots()
        if readings and ibm.is_job(node):
            return as_one_job(readings, node.get("metadata"), place)
        if readings:
            return _named_by_list(_with_shots(readings, node, place, rank), node)
    return []


def _with_shots(
    readings: list[Reading], node: dict[Any, Any], place: Place, rank: int
) -> list[Reading]:
    """The shots that lie beside these counts, if they are the same; or else the counts."""
    for key in node if rank < 2 else ():
        with suppress(InputError):
            shots = _under_key(key, node[key], place, False) if _rank(key) == 2 else []
            if len(shots) == len(readings) and all(map(_is_same, readings, shots)):
                return [replace(s, place=r.place) for r, s in zip(readings, shots, strict=True)]
    return readings


def _is_same(counts: Reading, shots: Reading) -> bool:
    views = [counts.counts] if counts.oriented else [counts.counts, counts.counts.mirrored()]
    return fingerprint(shots.counts) in map(fingerprint, views)


def _in_vendor_form(node: dict[Any, Any], place: Place) -> list[Reading] | None:
    if ibm.is_register(node):
        return ibm.read_registers({"": node}, place)
    if any(ibm.is_register(value) for value in node.values()):
        return ibm.read_registers(node, place)
    if ibm.is_experiment(node):
        return ibm.read_experiment(node, place)
    if "backend_name" in node and isinstance(node.get("results"), list):  # skip what else it holds
        return find_results(node["results"], place.at("results"))
    if google.is_result(node):
        return google.read_result(node, place)
    if "measurement_keys" in node and "counts" in node:
        return iqm.read_counts(node, place)
    if iqm.is_split(node):
        return iqm.read_split(node, place)
    if "evs" in node:
        raise place.error("holds an estimator's averages. Run the circuits with the sampler.")
    return None


def _rank(key: Any) -> int | None:
    word = key.strip().lower() if isinstance(key, str) else ""
    if word in _NOT_RESULTS:
        return None
    return next((rank for rank, view in _VIEWS if view.search(word)), 1)


def _under_key(key: Any, value: Any, place: Place, expected: bool) -> list[Reading]:
    word = str(key).strip().lower() if not isinstance(key, int) or abs(key) < 10**9 else ""
    here = place.at(word if isinstance(key, int) else str(key))
    if find_id(key):
        return find_results(value, here)
    inherits = expected and (word in ("__value__", "pub_results", "fields") or word.isdigit())
    return find_results(value, here, expected=inherits or bool(_RESULT_KEY.fullmatch(word)))


def _named_by_list(readings: list[Reading], node: dict[Any, Any]) -> list[Reading]:
    """Name a bare list of results by a list of ids beside it, as in {"ids": .., "counts": ..}."""
    if any(reading.place.circuit for reading in readings):
        return readings
    for value in node.values():
        if isinstance(value, list | tuple) and len(value) == len(readings):
            names = [item.get("id") if isinstance(item, dict) else item for item in value]
            if all(map(find_id, names)):
                pairs = zip(readings, names, strict=True)
                return [replace(r, place=r.place.named(name)) for r, name in pairs]
    return readings


def _fits(key: Any, place: Place) -> bool:
    """Whether the key is an outcome of just the plan's width, or hexadecimal."""
    return is_outcome(key) and ("x" in key or len(key.replace(" ", "")) == place.width > 1)


def _is_counts(node: dict[Any, Any], place: Place, expected: bool) -> bool:
    keys = [key for key, value in islice(node.items(), 64) if isinstance(value, Real | str)]
    if not expected:
        return any(_fits(key, place) for key in keys)
    return any(
        isinstance(key, Integral | tuple) or is_outcome(key) or _NUMBER.fullmatch(str(key))
        for key in keys
    )


def _is_bits(rows: Any, place: Place) -> bool:
    first = rows[0] if len(rows) else ()
    return len(first) == place.width > 2 and all(
        isinstance(b, Real | np.bool_) and b in (0, 1) for b in first
    )


def _in_list(node: list[Any], place: Place, expected: bool) -> list[Reading]:
    if not node:
        return []
    first = node[0]
    if isinstance(first, str):
        is_shots = any(is_outcome(s) if expected else _fits(s, place) for s in node[:8])
        return [read_outcomes(node, None, place)] if is_shots else []
    if _is_row(first):
        return [read_rows(node, place)] if expected or _is_bits(node, place) else []
    if isinstance(first, dict) and (rows := table.read_records(node, place)) is not None:
        return rows
    found = [find_results(item, place.at(i), expected=expected) for i, item in enumerate(node)]
    if not any(found):
        return []
    for index, item in enumerate(node):  # a gap must not shift the entries after it
        here = place.at(index)
        found[index] = found[index] or find_results(item, here)
        if not found[index]:
            names = [item.get(key) for key in _NAME_KEYS] if isinstance(item, dict) else []
            raise here.named(next(filter(find_id, names), None)).no_shots()
    return [reading for readings in found for reading in readings]


def _is_row(item: Any) -> bool:
    if isinstance(item, np.ndarray):
        return item.ndim == 1 and item.dtype.kind in "biuf"
    return isinstance(item, list | tuple) and bool(item) and isinstance(item[0], Real | np.bool_)
