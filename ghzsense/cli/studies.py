"""The commands that look beyond one run: compare and fringes."""

from collections.abc import Callable

COMMANDS: tuple[Callable[..., None], ...] = ()
