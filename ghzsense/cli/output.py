"""What every command shares: the RUN argument, printing, and care for users' files."""

import re
import shlex
import shutil
import sys
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from ghzsense.errors import InputError
from ghzsense.progress import paused

Run = Annotated[Path, typer.Argument(metavar="RUN", help="The run's folder.", show_default=False)]


def _clean(text: str) -> str:
    """Names from users' files must not steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text)


def say(text: str = "", run: Path | None = None) -> None:
    """Print to standard output, with the run's own path in any suggested command."""
    if run is not None:
        text = re.sub(r"(ghzsense \w+) RUN", lambda m: f"{m[1]} {shlex.quote(str(run))}", text)
    if sys.stdout.isatty() and "\n" not in text:
        width = min(shutil.get_terminal_size().columns, 110)
        text = textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
    with paused():
        print(_clean(text), flush=True)


def warn(warnings: tuple[str, ...], run: Path | None) -> None:
    """Print each warning after the result that it qualifies."""
    for warning in warnings:
        say()
        say(f"Warning: {warning}", run)


def require_absent(path: Path | None) -> None:
    """Refuse to save over a file, which may hold the user's edits."""
    if path is not None and path.exists():
        raise InputError(f"{path}: exists already. Choose another name, or delete it.")


def tell(text: str) -> None:
    """Print to standard error."""
    with paused():
        print(_clean(text), file=sys.stderr, flush=True)
