"""Progress on standard error. The library is silent until a command turns it on."""

import sys
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

_shown = ContextVar("progress_shown", default=False)
_QUIET_S = 1.0
_LOG_EVERY_S = 5.0


@contextmanager
def showing_progress() -> Iterator[None]:
    """Let `track` report while the block runs."""
    token = _shown.set(True)
    try:
        yield
    finally:
        _shown.reset(token)


def track(items: Collection[T], label: str) -> Iterator[T]:
    """Yield the items, with a bar on a terminal and an occasional line in a log."""
    if not _shown.get():
        yield from items
    elif sys.stderr.isatty():
        from rich import console, progress

        yield from progress.track(
            items, label, total=len(items), console=console.Console(stderr=True), transient=True
        )
    else:
        due = time.monotonic() + _QUIET_S
        for done, item in enumerate(items):
            if time.monotonic() > due:
                print(f"{label}: {done} of {len(items)}", file=sys.stderr, flush=True)
                due = time.monotonic() + _LOG_EVERY_S
            yield item
