"""When IBM says that the shots of a job ran."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ghzsense.importing.reading import Place, Reading
from ghzsense.importing.shot_order import Span


def as_one_job(readings: list[Reading], metadata: Any, place: Place) -> list[Reading]:
    """The readings of a primitive's result, one for each PUB, marked with their job and spans."""
    spans: list[list[Span]] = [[] for _ in readings]
    # The shots are worth having without their times, should IBM write those in a new way.
    with suppress(LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
        shots = [reading.counts.shots for reading in readings]
        for index, span in [*_sampler_spans(metadata), *_executor_spans(metadata, shots)]:
            if span.end > span.first:
                spans[index].append(span)
    pairs = zip(readings, spans, strict=True)
    return [replace(reading, job=place.trail, spans=tuple(own)) for reading, own in pairs]


def _get(node: Any, name: str) -> Any:
    """A field of a live object, of its JSON, or of what RuntimeEncoder wrote."""
    if isinstance(node, Mapping):
        return node.get("__value__", node).get(name)
    return getattr(node, name, None)


def _seconds(date: Any) -> float:
    if isinstance(date, Mapping):
        date = date.get("__value__") or date["date"]
    moment = datetime.fromisoformat(date) if isinstance(date, str) else date
    return float(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


def _sampler_spans(metadata: Any) -> Iterator[tuple[int, Span]]:
    spans = _get(_get(metadata, "execution"), "execution_spans") or []
    for span in _get(spans, "spans") if isinstance(spans, Mapping) else spans:
        names = ("start", "stop", "data_slices")
        start, stop, slices = span if isinstance(span, list) else (_get(span, n) for n in names)
        times = _seconds(start), _seconds(stop)
        if slices is None:
            for index in span.pub_idxs:
                if len(shots := np.flatnonzero(span.mask(index))):
                    yield index, Span(*times, int(shots[0]), int(shots[-1]) + 1)
            continue
        for index, (shape, *rest) in slices.items():
            bounds = [int(n) for n in np.hstack([n for n in rest if not isinstance(n, bool)])]
            # Rows are parameter sets or twirls, and columns are shots. The fifth number is the
            # PUB's shots, where twirling ran more.
            top, bottom, left, right, *most = [0, 1, *bounds] if len(bounds) == 2 else bounds
            end = min([(bottom - 1) * shape[-1] + right, *most])
            yield int(index), Span(*times, top * shape[-1] + left, end)


def _executor_spans(metadata: Any, shots: list[int]) -> Iterator[tuple[int, Span]]:
    parts: dict[int, list[tuple[float, float, int]]] = {}
    # IBM's client-side sampler runs on the executor, and passes its metadata on.
    for chunk in _get(_get(metadata, "executor") or metadata, "chunk_timing") or []:
        times = _seconds(_get(chunk, "start")), _seconds(_get(chunk, "stop"))
        for part in _get(chunk, "parts"):
            parts.setdefault(_get(part, "idx_item"), []).append((*times, _get(part, "size")))
    for index, own in parts.items():  # a part's size is its share of the item
        done, whole = 0, sum(size for _, _, size in own)
        for start_s, stop_s, size in sorted(own):
            first, done = shots[index] * done // whole, done + size
            yield index, Span(start_s, stop_s, first, shots[index] * done // whole)
