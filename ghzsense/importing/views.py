"""Choosing among several views of one circuit's shots, so that none is added to the others."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any

from ghzsense.importing.reading import Reading, find_id
from ghzsense.reading.copies import fingerprint
from ghzsense.wording import quoted

RESULT_KEY = re.compile(
    "(raw_?)?counts|results?|data|memory|samples|measurements|ro|bitstrings|histograms?"
    "|quasi_?dists?|(measurement_?)?(probabilities|counts)"
)
RAW_COUNTS, COUNTS, SHOTS, PROBABILITIES, DERIVED = RANKS = range(5)
DERIVED_WORD = (
    "(?<!un)(mitigat|corrected|filtered)|ideal|expected|noiseless|post.?select|simulat"
    "|(?<![a-z0-9])sim(?![a-z0-9])"
)

_NOT_RESULTS = {"metadata", "header", "options", "params", "passthrough_data", "request"}
_WORDS = (
    (DERIVED, re.compile(DERIVED_WORD)),
    (PROBABILITIES, re.compile("prob(?!e)|quasi")),
    (SHOTS, re.compile("^(memory|samples|bitstrings|shots|measurements)$")),
    (RAW_COUNTS, re.compile("raw.?counts|counts.?raw")),
)


def rank(name: Any) -> int | None:
    """How far from the measured shots a key or file name says that its data are."""
    word = name.strip().lower() if isinstance(name, str) else ""
    if word in _NOT_RESULTS:
        return None
    return next((rank for rank, view in _WORDS if view.search(word)), COUNTS)


def is_same(counts: Reading, shots: Reading) -> bool:
    """Whether the shots add up to these counts, in either bit order if that is still open."""
    views = [counts.counts] if counts.oriented else [counts.counts, counts.counts.mirrored()]
    return fingerprint(shots.counts) in map(fingerprint, views)


def nest_by_id(node: dict[Any, Any]) -> dict[Any, Any]:
    """Keys such as ID_outcomes and ID_counts, as one object under each id."""
    parts: dict[str, dict[str, Any]] = defaultdict(dict)
    rest = {}
    for key, value in node.items():
        circuit = find_id(key)
        if not circuit:
            rest[key] = value
            continue
        word = key.lower().replace(circuit, "").strip("_-/. ")
        if not re.fullmatch("[a-z_ ]+", word) or word in parts[circuit]:
            return node
        parts[circuit][word] = value
    return rest | parts if any(len(part) > 1 for part in parts.values()) else node


def one_view(by_key: dict[Any, list[Reading]]) -> list[Reading]:
    """The readings under an object's keys, without the extracts that lie beside a circuit's counts.

    The most frequent outcomes or the first few shots would otherwise pass for a second run.
    """
    readings = [reading for found in by_key.values() for reading in found]
    words = {key: str(key).lower().strip("0123456789_ ") for key, found in by_key.items() if found}
    plain = [key for key, word in words.items() if RESULT_KEY.fullmatch(word)]
    if len(plain) != 1 or len(readings) != len(words):
        return readings
    (kept,) = by_key[plain[0]]
    if any(reading.place.circuit != kept.place.circuit for reading in readings):
        return readings
    for key in words.keys() - plain:
        (other,) = by_key[key]
        if not is_same(kept, other):
            kept.place.source.notes.append(
                f"{kept.place.source.name}: read {quoted(plain[0])}, and left out {quoted(key)} "
                "beside it. If that is a further run, import it from a file of its own."
            )
        elif other.counts.ordered and not kept.counts.ordered:
            kept = replace(other, place=kept.place)
    return [kept]
