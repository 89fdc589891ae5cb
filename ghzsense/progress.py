"""Progress on standard error. The library is silent until a command turns it on.

One thread watches the command. Whenever that has printed nothing for a while, it shows what is
being done: as one line that rewrites itself on a terminal, and as an occasional line in a log.
"""

import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

_QUIET_S = 1.5
_LOG_EVERY_S, _REDRAW_EVERY_S = 5.0, 0.2


class _Watcher(threading.Thread):
    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.tasks: list[list[str]] = []  # nested, each with its present text
        self.stopped, self.lock = threading.Event(), threading.RLock()
        self._started_s = time.monotonic()
        self._due_s, self._drawn = self._started_s + _QUIET_S, False

    def run(self) -> None:
        while not self.stopped.wait(_REDRAW_EVERY_S):
            with self.lock, contextlib.suppress(OSError, ValueError):  # a closed stream
                if time.monotonic() >= self._due_s:
                    self._show()

    def _show(self) -> None:
        elapsed_s = time.monotonic() - self._started_s
        task = ["Working", *(text for (text,) in self.tasks.copy())][-1]
        text = "".join(filter(str.isprintable, f"{task} ({elapsed_s:,.0f} s)"))
        if sys.stderr.isatty():
            text, self._drawn = f"\r{text[: shutil.get_terminal_size().columns - 1]}\x1b[K", True
        else:
            # A wait of hours in a queue should not fill the log.
            text, self._due_s = f"{text}\n", time.monotonic() + max(_LOG_EVERY_S, elapsed_s / 10)
        print(text, end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._drawn:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
        self._due_s, self._drawn = time.monotonic() + _QUIET_S, False


_watcher: ContextVar[_Watcher | None] = ContextVar("progress_watcher", default=None)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Report on any long wait while the block runs."""
    watcher = _Watcher()
    token = _watcher.set(watcher)
    watcher.start()
    try:
        yield
    finally:
        watcher.stopped.set()
        watcher.join()
        watcher.clear()
        _watcher.reset(token)


@contextmanager
def paused() -> Iterator[None]:
    """Keep progress off the screen while the block prints or asks something."""
    if (watcher := _watcher.get()) is None:
        yield
        return
    with watcher.lock:
        watcher.clear()
        try:
            yield
        finally:
            watcher.clear()


@contextmanager
def working(label: str) -> Iterator[list[str]]:
    """Say what the block does, should it take long. It may rewrite the text that it is given."""
    task, watcher = [label], _watcher.get()
    if watcher is None:
        yield task
        return
    watcher.tasks.append(task)
    try:
        yield task
    finally:
        watcher.tasks = [other for other in watcher.tasks if other is not task]


def track(items: Collection[T], label: str) -> Iterator[T]:
    """Yield the items, and count them in the progress shown."""
    with working(label) as task:
        for done, item in enumerate(items):
            task[0] = f"{label}: {done:,} of {len(items):,}" if len(items) > 1 else label
            yield item
