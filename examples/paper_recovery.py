"""The paper's three numerical studies of recovery, with bootstrap intervals.

    python examples/paper_recovery.py [--quick] [--jobs N | --dask ADDRESS] [--out DIR] [STUDY ...]

sparsity  the error against settings at 64 qubits, and its threshold against the number of pairs
qubits    the same at six pairs, and the threshold against the number of qubits
noise     the error against the noise on the rates, at 64 qubits and six pairs

The paper's s counts each pair twice, so its s = 12 is six pairs. As in its numerical section, the
diagonal is known and the cone constraint is left out. Every instance has a seed of its own, so
the results do not depend on the workers. Writes recovery.json and recovery.png.
"""

import argparse
import json
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed, parallel_config
from numpy.typing import NDArray

import ghzsense

Floats = NDArray[np.float64]

SUCCESS = 0.25
"""The threshold is where the mean of the largest entry's error falls below this."""


@dataclass(frozen=True)
class Curve:
    """One line of a figure: a kind of problem, at several numbers of settings."""

    qubits: int
    pairs: int
    noise: float
    settings: tuple[int, ...]


@dataclass(frozen=True)
class Summary:
    """Mean errors and the threshold, each as (estimate, low, high) with a 95% interval."""

    curve: Curve
    errors: list[list[float]]
    threshold: list[float] | None


def errors_of_instance(curve: Curve, instance: int) -> list[float]:
    """Return ‖W − C‖∞ of one random instance at each number of settings."""
    errors = []
    for settings in curve.settings:
        rng = np.random.default_rng([curve.qubits, curve.pairs, settings, instance])
        truth, chain = 2 * np.eye(curve.qubits), rng.permutation(curve.qubits)[: curve.pairs + 1]
        truth[chain[:-1], chain[1:]] = truth[chain[1:], chain[:-1]] = 0.5
        a, b = rng.integers(0, 2, (2, settings, curve.qubits), dtype=np.int8)
        r = b - a
        rates = 2 * ((r @ truth) * r).sum(axis=1) + curve.noise * rng.standard_normal(settings)
        found = ghzsense.recover(r, rates, truth.diagonal(), curve.noise or None, method="pursuit")
        errors.append(float(np.abs(found.matrix - truth).max()))
    return errors


def sweep(curve: Curve, instances: int) -> Floats:
    """Return the errors by instance and settings, on whichever joblib backend is active."""
    return np.array(Parallel()(delayed(errors_of_instance)(curve, i) for i in range(instances)))


def crossing(settings: tuple[int, ...], means: Floats) -> float:
    """Return where the mean error falls below `SUCCESS` for good, or NaN if that is not seen."""
    above = np.flatnonzero(means >= SUCCESS)
    if not len(above) or above[-1] == len(means) - 1:
        return np.nan
    i = above[-1]
    return float(np.interp(SUCCESS, means[[i + 1, i]], [settings[i + 1], settings[i]]))


def summarise(curve: Curve, errors: Floats) -> Summary:
    draws = np.random.default_rng(0).integers(len(errors), size=(1000, len(errors)))
    means, resampled = errors.mean(axis=0), errors[draws].mean(axis=1)
    bands = np.vstack([means, np.percentile(resampled, [2.5, 97.5], axis=0)])
    middle, threshold = crossing(curve.settings, means), None
    if np.isfinite(middle):
        crossings = [crossing(curve.settings, row) for row in resampled]
        threshold = [middle, *np.nanpercentile(crossings, [2.5, 97.5]).tolist()]
    return Summary(curve, bands.T.tolist(), threshold)


def around_threshold(qubits: int, pairs: int, noise: float = 0.0) -> Curve:
    guess = 1.4 * pairs * np.log(qubits * (qubits - 1) / 2 / pairs) + 4
    parts = (0.6, 0.8, 0.9, 1.0, 1.1, 1.3, 1.6) if not noise else (0.6, 1.0, 1.5, 2.0, 3.0, 4.0)
    return Curve(qubits, pairs, noise, tuple(sorted({round(guess * part) for part in parts})))


def studies(quick: bool) -> dict[str, list[Curve]]:
    qubits, pairs = (16, 3) if quick else (64, 6)
    counts, sizes = ((2, 4), (12, 24)) if quick else ((2, 4, 6, 8, 12), (16, 32, 64, 128, 256, 512))
    levels = (0.05, 0.2) if quick else (0.05, 0.1, 0.2, 0.4, 0.8)
    return {
        "sparsity": [around_threshold(qubits, count) for count in counts],
        "qubits": [around_threshold(size, pairs) for size in sizes],
        "noise": [around_threshold(qubits, pairs, noise) for noise in levels],
    }


def draw(results: dict[str, list[Summary]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.2 * len(results), 6.5), layout="constrained")
    columns = figure.subplots(2, len(results), squeeze=False).T
    for (top, bottom), (study, lines) in zip(columns, results.items(), strict=True):
        varied = "pairs" if study == "sparsity" else study
        for line in lines:
            x, (mean, low, high) = getattr(line.curve, varied), np.transpose(line.errors)
            (drawn,) = top.plot(line.curve.settings, mean, ".-", label=f"{x:g}")
            top.fill_between(line.curve.settings, low, high, alpha=0.25)
            if point := (line.errors[-1] if study == "noise" else line.threshold):
                bottom.plot(x, point[0], "o", color=drawn.get_color())
                bottom.vlines(x, point[1], point[2], color=drawn.get_color())
        top.set(xlabel="settings", ylabel="mean of the largest error")
        top.legend(title=varied)
        shown = "error at the most settings" if study == "noise" else "settings at the threshold"
        bottom.set(xlabel=varied, ylabel=shown, xscale="log" if study == "qubits" else "linear")
        ticks = [getattr(line.curve, varied) for line in lines]
        bottom.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        bottom.minorticks_off()
    figure.savefig(path, dpi=150)


def describe(line: Summary) -> str:
    curve = line.curve
    head = f"{curve.qubits:4} qubits {curve.pairs:3} pairs"
    if curve.noise:
        error = "{:.4f} ({:.4f} to {:.4f})".format(*line.errors[-1])
        return f"{head}, noise {curve.noise}: error {error} at {curve.settings[-1]} settings"
    if line.threshold is None:
        return f"{head}: the threshold lies outside the sweep"
    return head + ": threshold {:.1f} ({:.1f} to {:.1f}) settings".format(*line.threshold)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="*", metavar="STUDY")
    parser.add_argument("--quick", action="store_true", help="small systems and few instances")
    parser.add_argument("--jobs", type=int, help="local processes; the default is one a core")
    parser.add_argument("--dask", metavar="ADDRESS", help="a Dask scheduler to run on instead")
    parser.add_argument("--out", type=Path, default=Path("paper_recovery"))
    options = parser.parse_args()
    planned = studies(options.quick)
    if unknown := set(options.studies) - set(planned):
        parser.error(f"unknown study {unknown.pop()}; choose from {', '.join(planned)}")
    options.out.mkdir(parents=True, exist_ok=True)
    results: dict[str, list[Summary]] = {}
    with ExitStack() as stack:
        if options.dask:
            from dask.distributed import Client

            stack.enter_context(Client(options.dask))
            stack.enter_context(parallel_config(backend="dask", n_jobs=-1))
        else:
            stack.enter_context(
                parallel_config(n_jobs=options.jobs or (1 if options.quick else -1))
            )
        for study in options.studies or planned:
            print(study)
            for curve in planned[study]:
                line = summarise(curve, sweep(curve, 10 if options.quick else 100))
                results.setdefault(study, []).append(line)
                print(describe(line), flush=True)
    plain = {study: [asdict(line) for line in lines] for study, lines in results.items()}
    (options.out / "recovery.json").write_text(json.dumps({"format_version": 1, **plain}) + "\n")
    draw(results, options.out / "recovery.png")
    print(f"Wrote recovery.json and recovery.png in {options.out}")


if __name__ == "__main__":
    main()
