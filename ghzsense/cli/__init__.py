"""The command line: thin commands over the library, each importing only what it uses."""

import contextlib
import io
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from ghzsense._version import __version__
from ghzsense.cli import answers, circuits, counts, machines, simulate, studies, tour
from ghzsense.cli.output import tell
from ghzsense.errors import InputError
from ghzsense.progress import showing_progress

_app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ghzsense {__version__}")
        raise typer.Exit


@_app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find the qubits on a chip that dephase together.

    Start with `ghzsense demo`. On hardware: plan, submit, collect, analyze. To run the circuits
    yourself, use export and import in place of submit and collect.
    """


_app.command()(tour.demo)
_app.command()(circuits.devices)
_app.command()(circuits.plan)
_app.command()(circuits.export)
_app.command()(simulate.simulate)
_app.command("import")(counts.import_)
_app.command()(counts.batches)
_app.command()(answers.analyze)
_app.command()(circuits.refine)
_app.command()(answers.report)
for _command in (*machines.COMMANDS, *studies.COMMANDS):
    _app.command()(_command)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a console without µ or Γ must not stop a run
    try:
        with showing_progress():
            _app(None if argv is None else list(argv), prog_name="ghzsense")
    except SystemExit as stop:
        return int(stop.code or 0)
    except InputError as error:
        tell(f"Error: {error}")
    except MemoryError:
        tell("Error: out of memory. Choose fewer qubits, settings or shots.")
    except BrokenPipeError:
        with contextlib.suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        tell(f"Error: {error.filename or 'output'}: {error.strerror}. Check the path.")
    return 1
