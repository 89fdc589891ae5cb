"""The commands that talk to a machine: submit and collect."""

from collections.abc import Callable

COMMANDS: tuple[Callable[..., None], ...] = ()
