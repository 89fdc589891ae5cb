"""The commands that look beyond one run: compare and fringes."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ghzsense.cli.answers import Alpha, page_path, print_estimate, print_json, write_report
from ghzsense.cli.counts import load_counts
from ghzsense.cli.output import say, tell, warn
from ghzsense.errors import InputError
from ghzsense.progress import track, working
from ghzsense.wording import in_words

Json = Annotated[bool, Option("--json", help="Print only JSON.")]
Page = Annotated[
    Path | None, Option("--output", "-o", metavar="FILE", help="Also write a page, as FILE.html.")
]


def compare(
    before: Annotated[Path, Argument(metavar="BEFORE", help="The earlier run's folder.")],
    after: Annotated[Path, Argument(metavar="AFTER", help="The later run's folder.")],
    later: Annotated[
        list[Path] | None, Argument(metavar="[LATER]...", help="Further runs, to find trends.")
    ] = None,
    json_: Json = False,
    output: Page = None,
    alpha: Annotated[
        float | None,
        Option(metavar="P", help="The accepted chance of any false change.  [default: 0.02]"),
    ] = None,
) -> None:
    """List what changed over two or more runs of a chip."""
    from ghzsense.api import analyze
    from ghzsense.api import compare as compare_estimates
    from ghzsense.files import write_text
    from ghzsense.stats.significance import DEFAULT_ALPHA, check_alpha

    level = DEFAULT_ALPHA if alpha is None else alpha
    check_alpha(level)
    page, folders = page_path(output, "comparison.html"), [before, after, *(later or ())]
    with working("Analysing"):
        estimates = [analyze(*load_counts(folder)) for folder in track(folders, "Analysing runs")]
        try:
            comparison = compare_estimates(*estimates, alpha=level)
        except InputError as error:
            raise InputError(
                f"{in_words(list(map(str, folders)))} cannot be compared. {error}"
            ) from None
    if json_:
        print_json(comparison.to_dict())
    else:
        from ghzsense.report.comparison_text import describe_comparison

        for i, part in enumerate(describe_comparison(comparison)):
            if i:
                say()
            say(part)
        warn(comparison.warnings, None)
    if page is not None:
        from ghzsense.report.comparison import render_comparison

        page.parent.mkdir(parents=True, exist_ok=True)
        with working("Drawing the page"):
            write_text(page, render_comparison(comparison))
        tell(f"Wrote {page}.")


def fringes(
    file: Annotated[Path, Argument(metavar="FILE", help="A table of shots; see docs/fringes.md.")],
    device: Annotated[
        str | None,
        Option(metavar="NAME|FILE", help="The chip, to tell which pairs ZZ can explain."),
    ] = None,
    qubits: Annotated[
        str | None,
        Option(metavar="LIST", help="Each bit's qubit from left to right, such as 93-95 or 7-0."),
    ] = None,
    negative: Annotated[
        str | None,
        Option(metavar="LIST|none", help="The qubits whose detuning has the other sign."),
    ] = None,
    json_: Json = False,
    output: Page = None,
    csv: Annotated[
        Path | None, Option(metavar="FOLDER", help="Also write the results as CSV tables.")
    ] = None,
    alpha: Alpha = None,
) -> None:
    """Analyse a simultaneous Ramsey sweep of your own."""
    from ghzsense.api import analyze_fringes
    from ghzsense.report.tables import write_csv
    from ghzsense.stats.significance import DEFAULT_ALPHA

    level, page = DEFAULT_ALPHA if alpha is None else alpha, page_path(output, "report.html")
    with working("Analysing"):
        estimate = analyze_fringes(
            file, device=device, qubits=qubits, negative=negative, alpha=level
        )
    if csv is not None and csv.resolve() == file.resolve().parent:
        raise InputError(f"{csv}: holds the shots, which a table might replace. Name a new folder.")
    written = [] if csv is None else write_csv(estimate, csv)
    if page is not None:
        written.append(write_report(page.parent, estimate, page))
    if json_:
        print_json(estimate.to_dict())
    else:
        print_estimate(None, estimate)
    for path in written:
        tell(f"Wrote {path}.")


COMMANDS: tuple[Callable[..., None], ...] = (compare, fringes)
