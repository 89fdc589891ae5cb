"""How often `fit_decay` takes a decay for a fringe, and how well its intervals cover on fringes.

Every curve has binomial shot noise, and its errors are estimated from its own counts. The number of
delays, the shots, the contrast and the rate are drawn afresh for each, and a third of the curves
have delays at random.
"""

import argparse
import time
from collections import Counter

import numpy as np

from ghzsense import InputError, fit_decay
from ghzsense.arrays import Floats
from ghzsense.estimators.decays.api import fit_exponential

DECAYS = ("exponential", "errors halved", "Gaussian", "one wild point")
OTHERS = ("offset", "fringe", "slow fringe", "Gaussian fringe")
OUTCOMES = ("plain", "offset", "fringe", "refused", "warned", "silent")


def draw(kind: str, rng: np.random.Generator) -> tuple[Floats, Floats, Floats, float, float]:
    """Delays that end at 20 µs, coherences, their errors, the true rate and frequency in kHz."""
    size, shots = rng.choice([10, 20, 40, 80]), rng.choice([200, 1000, 4000])
    t = np.linspace(0, 20, size) if rng.random() < 2 / 3 else np.sort(rng.uniform(0, 20, size))
    rate, contrast = rng.uniform(1, 4) / 20, rng.uniform(0.5, 0.9)
    curve, khz = contrast * np.exp(-((rate * t) ** (2 if "Gaussian" in kind else 1))), 0.0
    if "fringe" in kind:
        periods = rng.uniform(0.3, 1.5) if "slow" in kind else rng.uniform(1.5, size / 4)
        khz, phase = 1e3 * periods / 20, 0 if "slow" in kind else rng.uniform(0, 2 * np.pi)
        curve = curve * np.cos(2 * np.pi * periods * t / 20 + phase) + rng.uniform(-0.05, 0.05)
    elif kind == "offset":
        curve = (1 + curve) / 2
    elif kind == "one wild point":
        curve[rng.integers(size)] = rng.uniform(0, 1)
    zeros = rng.binomial(shots, (1 + curve) / 2)
    stderr = np.sqrt((1 - ((2 * zeros - shots) / (shots + 2)) ** 2) / shots)
    return t, 2 * zeros / shots - 1, stderr / (2 if kind == "errors halved" else 1), rate, khz


def measure(kind: str, with_errors: bool, runs: int) -> None:
    """Print one row of the table."""
    rng = np.random.default_rng([18, (DECAYS + OTHERS).index(kind)])
    counts, seconds = Counter[str](), dict.fromkeys((fit_exponential, fit_decay), 0.0)
    for _ in range(runs):
        t, y, stderr, rate, khz = draw(kind, rng)
        try:
            for fitter in seconds:
                start = time.process_time()
                fit = fitter(t, y, stderr if with_errors else None)
                seconds[fitter] += time.process_time() - start
        except InputError:
            counts["refused"] += 1
            continue
        model = "fringe" if fit.frequency_khz else "offset" if fit.offset else "plain"
        counts[model] += 1
        counts["warned"] += bool(fit.warnings)
        if model == ("fringe" if khz else "offset" if kind == "offset" else "plain"):
            counts["right"] += 1
            counts["rate"] += abs(fit.rate - rate) < 1.96 * fit.stderr
            counts["khz"] += abs(fit.frequency_khz - khz) <= 1.96 * fit.frequency_stderr_khz
        else:
            counts["silent"] += not fit.warnings
    found = "".join(f"{counts[k]:>8}" for k in OUTCOMES)
    fitted = ("rate", "khz") if "fringe" in kind else ("rate",)
    cover = "".join(f"{counts[k] / max(counts['right'], 1):>8.1%}" for k in fitted).ljust(16)
    ratio = seconds[fit_decay] / seconds[fit_exponential]
    print(f"{kind:<16}{'yes' if with_errors else 'no':>7}{found}{cover}{ratio:>7.1f}", flush=True)


def main() -> None:
    """Run every kind of curve, with and without its errors."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    runs = parser.parse_args().runs
    print("Silent: the wrong model, without a warning. Rate and freq.: how many 95% intervals")
    print("cover, of the fits with the right model. Time: relative to the plain fit alone.")
    print("curve            errors", *(f"{k:>7}" for k in (*OUTCOMES, "rate", "freq.")), "  time")
    for kind in DECAYS + OTHERS:
        for with_errors in (True, False)[: 1 if kind == "errors halved" else 2]:
            measure(kind, with_errors, runs)


if __name__ == "__main__":
    main()
