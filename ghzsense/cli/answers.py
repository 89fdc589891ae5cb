"""The commands that read a run's answer: analyze and report."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ghzsense.cli.counts import load_counts
from ghzsense.cli.output import Run, require_absent, say, tell, warn
from ghzsense.errors import InputError
from ghzsense.progress import paused, working

if TYPE_CHECKING:
    from ghzsense.model.estimate import Estimate

Alpha = Annotated[
    float | None,
    Option(metavar="P", help="The accepted chance of any false pair.  [default: 0.02]"),
]
Method = Annotated[
    str, Option(metavar="NAME", help="One of the paper's programs; see docs/recovery.md.")
]


def _estimate(run: Path, alpha: float | None, method: str) -> "Estimate":
    from ghzsense.api import analyze as analyze_counts
    from ghzsense.stats.significance import DEFAULT_ALPHA

    level = DEFAULT_ALPHA if alpha is None else alpha
    with working("Analysing"):
        return analyze_counts(*load_counts(run), alpha=level, method=method)


def print_estimate(run: Path | None, estimate: "Estimate") -> None:
    """The finding, its tables, its notes and its warnings."""
    from ghzsense.report.finding import warnings
    from ghzsense.report.terminal import describe_estimate

    for i, part in enumerate(describe_estimate(estimate)):
        if i:
            say()
        say(part, run)
    warn(tuple(warnings(estimate)), run)


def print_json(fields: dict[str, Any]) -> None:
    """Escaped to ASCII, so that no console's encoding can change it."""
    from ghzsense.files import dump_json

    text = dump_json(fields)
    with paused():
        print(re.sub("[^\0-~]", lambda m: json.dumps(m[0])[1:-1], text), end="", flush=True)


def page_path(output: Path | None, name: str) -> Path | None:
    """The file that --output means. In a folder, the page gets this name."""
    if output is not None and output.is_dir():
        output /= name
    if output is not None and output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: the report is a web page. Give a name that ends in .html.")
    return output


def write_report(run: Path, estimate: "Estimate", path: Path | None = None) -> Path:
    """Write the page, by default as RUN/report.html."""
    from ghzsense.files import write_text
    from ghzsense.report.page import render_report

    path = path or run / "report.html"
    with working("Drawing the report"):
        page = render_report(estimate)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, page)
    return path


def analyze(
    run: Run,
    json_: Annotated[bool, Option("--json", help="Print only JSON.")] = False,
    csv: Annotated[
        Path | None, Option(metavar="FOLDER", help="Also write the results as CSV tables.")
    ] = None,
    save_profile: Annotated[
        Path | None, Option(metavar="FILE", help="Also write a profile with measured T2 and ZZ.")
    ] = None,
    alpha: Alpha = None,
    method: Method = "default",
) -> None:
    """Find the correlated pairs in the counts so far."""
    from ghzsense.analysis.profile import updated_profile
    from ghzsense.devices.load import save_device
    from ghzsense.report.tables import write_csv

    require_absent(save_profile)
    estimate = _estimate(run, alpha, method)
    written = [] if csv is None else write_csv(estimate, csv)
    if save_profile is not None:
        save_device(updated_profile(estimate), save_profile)
        written.append(save_profile)
    if json_:
        print_json(estimate.to_dict())
    else:
        print_estimate(run, estimate)
    for path in written:
        tell(f"Wrote {path}.")


def report(
    run: Run,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write the page here instead.")
    ] = None,
    alpha: Alpha = None,
    method: Method = "default",
) -> None:
    """Write RUN/report.html, one page that opens offline."""
    from ghzsense.report.finding import headline

    output = page_path(output, "report.html")
    estimate = _estimate(run, alpha, method)
    path = write_report(run, estimate, output)
    say(headline(estimate))
    say(f"Report: {path}")
