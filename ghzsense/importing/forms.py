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
from ghzsense.importing import frames, google, ibm, iqm, pytket, stated, views
from ghzsense.importing.ibm_spans import as_one_job
from ghzsense.importing.literals import parse_printed, starts_data
from ghzsense.importing.live import to_plain
from ghzsense.importing.outcomes import (
    is_bit_string,
    is_outcome,
    read_numbers,
    read_outcomes,
    read_rows,
)
from ghzsense.importing.reading import (
    SIMULATOR,
    NoShotsError,
    Place,
    Reading,
    WrongValueError,
    describe,
    find_id,
    is_list,
    pass_over,
)
from ghzsense.importing.table import read_table
from ghzsense.model.batch import DOUBT
from ghzsense.wording import quoted

MAX_DEPTH = 32

_NUMBER = re.compile(r"[0-9][0-9.,eE+]*")
_NO_RESULTS = re.compile(
    r"(JobStatus\.)?(error|failed|cancell?ed|aborted|queued|running|pending|waiting)", re.IGNORECASE
)
_ENDED = re.compile("error|failed|cancel|aborted", re.IGNORECASE)


def read_data(node: Any, place: Place) -> list[Reading]:
    """Every circuit's counts in a file's data, or in an object.

    Users keep lists of waits, seeds and qubits beside their counts. So bare numbers are taken for
    results only where there are no others.
    """
    try:
        if readings := find_results(node, place):
            return readings
    except InputError as error:
        if isinstance(error, WrongValueError):
            raise
    place.source.eager, place.source.unpacked_shots = True, 0
    return find_results(node, place)


def find_results(node: Any, place: Place, *, expected: bool = True) -> list[Reading]:
    """Every circuit's counts below this node, in order.

    Where results are `expected`, whatever resembles them is read or refused. Elsewhere only what
    has the plan's width is, since users keep layouts and the like beside their counts.
    """
    if len(place.trail) > MAX_DEPTH:
        raise place.error(f"nested over {MAX_DEPTH} levels deep. Check that it is the right file.")
    node = to_plain(node, place)
    if starts_data(node) and (expected or "{" in node[:40]):  # as in a table's cell
        node = to_plain(parse_printed(node, str(place)), place)
    if isinstance(node, dict) and (records := frames.split_to_records(node)) is not None:
        node = records
    if isinstance(node, dict):
        place = stated.enter(node, place)
        return stated.apply(_in_object(node, place, expected), node, place)
    if isinstance(node, list) and node:
        return _in_list(node, place, expected)
    if isinstance(node, np.ndarray) and (expected or _is_bits(node, place)):
        return _in_rows(node, place)
    return []


def nothing_in(node: Any, place: Place) -> InputError:
    """The error for a value that has no results: it is empty, or else we do not understand it."""
    node = to_plain(node, place)
    parts = list(node.values()) if isinstance(node, dict) else [node]
    if isinstance(node, dict):  # its name says nothing about its results
        place = stated.enter(node, place)
        parts = [
            value for key, value in node.items() if views.RESULT_KEY.fullmatch(str(key))
        ] or parts
    if all(part is None or (isinstance(part, dict | list | str) and not part) for part in parts):
        return place.no_shots()
    return place.unknown(describe(node))


def failure(node: Mapping[Any, Any]) -> str | None:
    """The status of a job that left no results."""
    state = node.get("state")
    status = node.get("status", state.get("status") if isinstance(state, Mapping) else None)
    if isinstance(status, str) and _NO_RESULTS.match(status):
        # A status that was saved on submitting is stale once the counts have been added.
        stale = isinstance(node.get("counts"), Mapping) and node["counts"]
        return None if stale and not _ENDED.search(status) else quoted(status)
    # A Qiskit result with one failed circuit is unsuccessful too; that circuit is named instead.
    if node.get("success") is False and not node.get("results"):
        return "'success: false'"
    if node.keys() <= {"error", "errors", "trace", "status_code", "message", "id", "job_id"}:
        return "an error" if "error" in node or "errors" in node else None
    return None


def _in_object(node: dict[Any, Any], place: Place, expected: bool) -> list[Reading]:
    if expected and (status := failure(node)):
        raise ibm.experiment_place(node, place).error(
            f"the job reports {status}, and has no results to import.", NoShotsError
        )
    if _is_counts(node, place, expected):
        return [_read_counts(node, place)]
    backend = node.get("backend_name", node.get("backend"))
    if isinstance(backend, str) and re.search("simulator|fake", backend, re.IGNORECASE):
        place.source.notes.append(f"{DOUBT}{place.source.name}: {SIMULATOR}")
    if (readings := _in_vendor_form(node, place)) is not None:
        return readings
    if readings := read_table(frames.as_rows(node, place.width), place, guess=expected):
        return readings
    node = views.nest_by_id(node)
    for rank in views.RANKS:
        by_key = {}
        empty: list[InputError] = []
        for key in (key for key in node if views.rank(key) == rank):
            try:
                by_key[key] = _under_key(key, node[key], place, expected)
            except NoShotsError as error:
                empty.append(error)
                continue
            if not by_key[key] and find_id(key):
                empty.append(nothing_in(node[key], place.at(key)))
        readings = views.one_view(by_key)
        # Where none of them has results, ids may index job names or shots instead.
        if readings or expected:
            if unknown := [error for error in empty if not isinstance(error, NoShotsError)]:
                raise unknown[0]
            pass_over(empty, readings)
        if readings and ibm.is_job(node):
            return as_one_job(readings, node.get("metadata"), place)
        if readings:
            return _with_shots(readings, node, place, rank)
    return []


def _read_counts(node: dict[Any, Any], place: Place) -> Reading:
    """Counts, perhaps with their circuit or total among them, or with gaps from a wider table."""
    if set(map(type, node.values())) != {int} or place.stated_shots:
        labels = {k for k, v in node.items() if find_id(v) or stated.SHOTS_KEY.fullmatch(str(k))}
        node = {key: value for key, value in node.items() if key not in labels}
        filled = {key: n for key, n in node.items() if isinstance(n, int | float) and abs(n) < 1e15}
        gaps = sum(n is None or n != n for n in node.values() if not is_list(n))
        if gaps == len(node) - len(filled) and sum(filled.values()) in place.likely_shots:
            node = filled
    return read_outcomes(list(node), list(node.values()), place)


def _with_shots(
    readings: list[Reading], node: dict[Any, Any], place: Place, rank: int
) -> list[Reading]:
    """The shots that lie beside these counts, if they are the same; or else the counts."""
    for key in node if rank < views.SHOTS else ():
        with suppress(InputError):
            shots = find_results(node[key], place.at(key)) if views.rank(key) == views.SHOTS else []
            if len(shots) == len(readings) and all(map(views.is_same, readings, shots)):
                return [replace(s, place=r.place) for r, s in zip(readings, shots, strict=True)]
    return readings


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
    if pytket.is_result(node):
        return pytket.read_result(node, place)
    histogram = node.get("Histogram")  # Azure's first format has outcomes and shares in turn
    if isinstance(histogram, list) and len(histogram) % 2 == 0 and any(map(is_outcome, histogram)):
        return [read_outcomes(histogram[::2], histogram[1::2], place)]
    if "evs" in node:
        raise place.error("holds an estimator's averages. Run the circuits with the sampler.")
    return None


def _under_key(key: Any, value: Any, place: Place, expected: bool) -> list[Reading]:
    word = str(key).strip().lower() if not isinstance(key, int) or abs(key) < 10**9 else ""
    here = place.at(word if isinstance(key, int) else str(key))
    if find_id(key):
        return find_results(value, here)
    inherits = expected and (word in ("__value__", "pub_results", "fields") or word.isdigit())
    return find_results(value, here, expected=inherits or bool(views.RESULT_KEY.fullmatch(word)))


def _is_counts(node: dict[Any, Any], place: Place, expected: bool) -> bool:
    keys = [
        key
        for key, value in islice(node.items(), 64)
        if isinstance(value, Real | str) and not starts_data(value)
    ]
    if not expected:  # a table's index reaches 10 and 11 too
        return keys[:3] != ["0", "1", "2"] and any(is_bit_string(key, place.width) for key in keys)
    return any(
        isinstance(key, Integral)
        or (isinstance(key, tuple) and not any(map(find_id, key)))
        or is_outcome(key)
        or _NUMBER.fullmatch(str(key))
        for key in keys
    )


def _all_bits(rows: Any) -> bool:
    return all(
        is_list(row) and all(isinstance(b, Real | np.bool_) and b in (0, 1) for b in row)
        for row in rows
    )


def _is_bits(rows: Any, place: Place) -> bool:
    return len(rows) > 0 and len(rows[0]) == place.width > 2 and _all_bits(rows[:1])


def _in_rows(rows: Any, place: Place) -> list[Reading]:
    """Rows of numbers: a row of bits for each shot, unless their shape rules that out."""
    size, likely = len(rows[0]) if len(rows) else 0, place.likely_shots
    is_bits = size == place.width and _all_bits(rows[:20])
    if not size or is_bits or not all(is_list(row) and len(row) == size for row in rows):
        if size and not is_bits and not place.circuit:
            return _in_items(rows, place, expected=True)
        return [read_rows(rows, place)]
    if size == 1 and (place.circuit or len(rows) in likely):
        return [read_numbers([row[0] for row in rows], place)]
    if size in likely and len(rows) == place.width and _all_bits(rows):
        return [read_rows(np.transpose(rows), place)]
    if size == 2 and not _all_bits(rows) and (place.width != 2 or _add_up(rows, likely)):
        return [read_outcomes([row[0] for row in rows], [row[1] for row in rows], place)]
    if not place.circuit and (size in likely or size == 2**place.width):
        return _in_items(rows, place, expected=True)
    return [read_rows(rows, place)]


def _add_up(pairs: Any, likely: set[int]) -> bool:
    return sum(count for _, count in pairs if isinstance(count, Real)) in likely


def _are_numbers(node: list[Any], place: Place, expected: bool) -> bool:
    """Whether a list is an outcome for each shot, or a histogram."""
    if not (place.source.eager and all(type(n) is not bool and isinstance(n, Real) for n in node)):
        return False
    if len(node) == 2**place.width:
        return expected or sum(node) in place.likely_shots
    long_enough = expected and len(node) > max(16, 2 * place.width)
    return (long_enough or len(node) in place.likely_shots) and all(n % 1 == 0 for n in node)


def _are_outcomes_and_counts(node: list[Any], place: Place) -> bool:
    """Whether these are the two lists that numpy.unique returns with `return_counts`."""
    if not (place.circuit and len(node) == 2 and all(map(is_list, node))):
        return False
    outcomes, counts = node
    whole = len(outcomes) == len(counts) and all(isinstance(n, Integral) and n for n in counts)
    if not (whole and sum(counts) in place.likely_shots):
        return False
    return len(counts) < sum(counts) or not isinstance(outcomes[0], Real)  # or two qubits' rows


def _in_list(node: list[Any], place: Place, expected: bool) -> list[Reading]:
    first = node[0]
    if isinstance(first, str) and not (starts_data(first) and not is_outcome(first)):
        if find_id(first) and len(node) == 2 and not isinstance(node[1], str):  # a dict's item
            return find_results(node[1], place.named(first))
        if any(is_bit_string(s, place.width) or (expected and is_outcome(s)) for s in node[:8]):
            return [read_outcomes(node, None, place)]
        is_numbers = expected and len(node) in place.likely_shots and first.isdigit()
        return [read_outcomes(node, None, place)] if is_numbers else []
    if _are_outcomes_and_counts(node, place):
        return [read_outcomes([tuple(k) if is_list(k) else k for k in first], [*node[1]], place)]
    if isinstance(first, Real):
        return [read_numbers(node, place)] if _are_numbers(node, place, expected) else []
    if is_list(first) and len(first) == 1 < len(node) and _is_row(first[0]):  # as Cirq's records
        with suppress(TypeError, ValueError):
            node = [row for (row,) in node]
    if _is_row(node[0]):
        return _in_rows(node, place) if expected or _is_bits(node, place) else []
    table = read_table(frames.as_rows(node, place.width), place, guess=expected)
    return table or _in_items(node, place, expected=expected)


def _in_items(items: Any, place: Place, *, expected: bool) -> list[Reading]:
    found: dict[int, list[Reading]] = {}
    empty: list[InputError] = []
    for index, item in enumerate(items):
        try:
            found[index] = find_results(item, place.at(index), expected=expected)
        except NoShotsError as error:
            empty.append(error)
    if not any(found.values()):
        return pass_over(empty * expected, [])
    for index in [index for index, readings in found.items() if not readings]:
        item, here = items[index], place.at(index)
        try:
            found[index] = find_results(item, here)
            if not found[index]:
                raise nothing_in(item, here)
        except InputError as error:  # a line of metadata may go, but not a circuit's results
            named = isinstance(item, dict) and stated.enter(item, here).circuit
            if not isinstance(error, NoShotsError) and (named or type(error) is not InputError):
                raise
            empty.append(error)
    return pass_over(empty, [reading for readings in found.values() for reading in readings])


def _is_row(item: Any) -> bool:
    if isinstance(item, np.ndarray):
        return item.ndim == 1 and item.dtype.kind in "biuf"
    return (
        isinstance(item, list | tuple)
        and bool(item)
        and all(isinstance(cell, Real | np.bool_) for cell in item[:3])
    )
