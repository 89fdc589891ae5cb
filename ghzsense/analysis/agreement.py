"""Testing a run's batches and rounds against each other, before their pooled value is trusted."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from ghzsense.arrays import Floats
from ghzsense.designs.base import Design
from ghzsense.designs.entries import pool
from ghzsense.designs.findings import Findings
from ghzsense.fitting.observed import Observed
from ghzsense.model.batch import Job
from ghzsense.model.warning import RunWarning
from ghzsense.progress import track
from ghzsense.wording import plural, some

# Each part costs a fit, and more parts dilute the test.
_MOST_PARTS = 8
# The chance of a false alarm, over all pairs. It is strict so that parts that agree stay quiet.
_LEVEL = 1e-3


def _parts(observed: Observed, batch_of: list[int]) -> list[tuple[Job, ...]]:
    """The jobs in groups: a new one starts with each batch, round or repeat of a circuit."""
    plan = observed.plan
    groups: list[list[Job]] = []
    for index, round_ in enumerate(plan.rounds):
        ids = {probe.id for probe in round_.probes} if round_.purpose == "main" else set()
        seen: set[str] = set()
        last = None
        for number, job in enumerate(observed.jobs):
            if own := ids & job.results.keys():
                if batch_of[number] != last or not seen.isdisjoint(own):
                    groups.append([])
                    seen = set()
                # Other sequences' circuits stay, since the clock counts them.
                rounds = observed.whole_plan.round_of
                groups[-1].append(job.only({c for c in job.results if rounds[c] == index}))
                seen, last = seen | own, batch_of[number]
    cuts = np.array_split(np.arange(len(groups)), min(len(groups), _MOST_PARTS) or 1)
    return [tuple(job for i in cut for job in groups[i]) for cut in cuts]


def _chi2(values: Floats, stderr: Floats) -> Floats:
    return np.asarray((((values - pool(values, stderr)[0]) / stderr) ** 2).sum(axis=0))


def _fit_parts(
    design: Design, parts: list[Observed], pooled: Findings, alpha: float
) -> list[Findings]:
    fits = [design.fit(part, alpha, "default") for part in track(parts, "Comparing batches")]
    if not pooled.complete:
        # A sparse fit gives zero for a pair just below its threshold, which is no disagreement.
        found = np.any([fit.p_values <= alpha for fit in [pooled, *fits]], axis=0)
        if not found.any():
            return []
        forced = tuple(np.flatnonzero(found).tolist())
        fits = [design.fit(replace(part, forced=forced), alpha, "default") for part in parts]
        for fit in fits:
            fit.stderr[~found] = np.inf
    return [fit for fit in fits if fit.verdict == "ok"]


def check_agreement(
    design: Design, observed: Observed, batch_numbers: list[int], pooled: Findings, alpha: float
) -> None:
    """Warn of pairs whose value differs between batches or rounds, and widen their errors."""
    parts = [replace(observed, jobs=jobs) for jobs in _parts(observed, batch_numbers)]
    if len(parts) < 2 or len(fits := _fit_parts(design, parts, pooled, alpha)) < 2:
        return
    qubits = observed.plan.qubits
    j, k = np.triu_indices(len(qubits), 1)
    values, stderr = np.array([(fit.values, fit.stderr) for fit in fits]).transpose(1, 0, 2)
    size, error = np.array([(f.diagonal, f.diagonal_stderr) for f in fits]).transpose(1, 0, 2)
    size = np.where(np.isfinite(error), np.maximum(size, error), np.nan)
    scale = np.nan_to_num(np.sqrt(size[:, j] * size[:, k]), nan=1e-300) + 1e-300
    spread = np.nan_to_num(np.hypot((error / size)[:, j], (error / size)[:, k]) / 2)
    with np.errstate(over="ignore", invalid="ignore"):
        relative = np.hypot(stderr, spread * values) / scale
    relative = np.where(relative < 1e6, relative, np.inf)
    correlation = np.where(np.isfinite(relative), values / scale, 0)
    # With another wait c_jk may differ, and with another T2 the correlation may. Both must.
    chi2 = np.minimum(_chi2(values, stderr), _chi2(correlation, relative))
    dof = np.isfinite(relative).sum(axis=0) - 1
    chance = np.where(dof > 0, chdtrc(np.maximum(dof, 1), chi2), 1)
    if not len(differ := np.flatnonzero(chance * max((dof > 0).sum(), 1) < _LEVEL)):
        return
    pooled.stderr[differ] *= np.sqrt(chi2[differ] / dof[differ])
    names = [
        f"qubits {qubits[j[i]]} and {qubits[k[i]]} ("
        + ", then ".join(
            f"{value:+.2f} ± {error:.2f}"
            for value, error in zip(correlation[:, i], relative[:, i], strict=True)
            if np.isfinite(error)
        )
        + ")"
        for i in sorted(differ, key=lambda i: -chi2[i])
    ]
    pooled.warnings.append(
        RunWarning(
            "batches_disagree",
            f"The batches or rounds disagree on the correlation of {plural(len(names), 'pair')}: "
            f"{some(names, 6)}. The chip changed between them, so the pooled value is only their "
            "mean, and its error is widened.",
            "Analyse them apart: `ghzsense batches RUN` lists the batches, and --withdraw sets one "
            "aside.",
        )
    )
