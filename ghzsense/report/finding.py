"""The result in sentences: what was found, and what would have been seen."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ghzsense.model.estimate import CommonMode, Estimate
from ghzsense.model.spectra import SpectralLine
from ghzsense.report import summary
from ghzsense.report.digits import format_band, format_limit, format_line, format_share, with_error
from ghzsense.report.summary import PairRow, sequences
from ghzsense.wording import format_qubits, in_words, plural

_WORDS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


def _count(number: int, noun: str, one: str = "", many: str = "") -> str:
    """Such as "three pairs stand", with the verb that fits."""
    counted = (
        f"{_WORDS[number]} {noun}{'s' * (number > 1)}" if number < 10 else plural(number, noun)
    )
    return f"{counted} {many if number > 1 else one}".rstrip()


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _under(run: Estimate, part: Estimate) -> str:
    return f" under {part.sequence}" * bool(run.others)


def _no_list(estimate: Estimate) -> str:
    plan, qubits = estimate.plan, plural(len(estimate.qubits), "qubit")
    if estimate.verdict == "not_sparse":
        return (
            f"no sparse set of pairs explains the decay of these {qubits}, so no pair can be "
            "named, and none ruled out"
        )
    if estimate.verdict == "too_few_settings":
        return f"the settings are too few to tell which of these {qubits} dephase together, if any"
    known = sum(t.t2_us is not None and not t.bound for t in estimate.lifetimes)
    if known and plan.rounds and plan.only_swept:
        name = summary.t2_name(estimate)
        return f"{name} is measured for {known:,} of {qubits}, and no pair has been probed yet"
    return f"the data so far say nothing about correlations among these {qubits}"


def _none_found(parts: Sequence[Estimate], qubits: str) -> str:
    """The claim is that of the sequence that could see least."""
    estimate = max(parts, key=lambda part: part.detectable_correlation or math.inf)
    limit, start = estimate.detectable_correlation, f"no correlated pair was found among {qubits}"
    if doubted := len({pair.qubits for part in parts for pair in part.suspect_pairs}):
        start += f", apart from {_count(doubted, 'suspect pair')}"
    if estimate.method != "default":
        return f"{start} by the {estimate.method} program, which can shrink true pairs to zero"
    if limit is None:
        return f"{start}, but too many pairs went unmeasured to rule correlations out"
    if limit > 1:
        typical = estimate.typical_correlation
        where = " on one pair in ten or more" if typical is not None and typical <= 1 else ""
        return f"{start}, but with so few data even a perfect correlation could be missed{where}"
    return (
        f"{start}; the data would probably have shown a correlation of {format_limit(limit)} "
        "on nine pairs in ten"
    )


def _pairs_found(run: Estimate, parts: Sequence[Estimate], count: int, qubits: str) -> str:
    found = ((*summary.clearest_size(pair), pair, part) for part in parts for pair in part.pairs)
    value, stderr, band, top, part = max(found, key=lambda item: abs(item[0]))
    which = (
        f"qubits {top.qubits[0]} and {top.qubits[1]}, with correlation "
        + with_error(value, stderr, signed=True)
        + " or stronger" * bool(top.bound and not band)
        + (f" in the band {format_band(band.low_hz, band.high_hz)}" if band else _under(run, part))
    )
    if run.method != "default":
        which += f" as shrunk by the {run.method} program"
    if count == 1:
        return f"1 correlated pair was found among {qubits}: {which}"
    return f"{count:,} correlated pairs were found among {qubits}; the strongest is {which}"


def _fields(run: Estimate, part: Estimate, modes: Sequence[CommonMode]) -> str:
    """Such as "one field carries 15 ± 1% of every qubit's dephasing"."""
    mode, shares = modes[0], in_words([format_share(m.share, m.stderr) for m in modes])
    squares = np.sort(np.square(mode.loadings))[::-1]
    even = len(modes) == 1 and squares[0] < 2 * mode.share < 4 * squares[-1]
    noise = f"drift in the band {format_band(*mode.band_hz)}" if mode.band_hz else "dephasing"
    text = (
        f"{_count(len(modes), 'field', 'carries', 'carry')} {shares} of "
        f"{'every' if even else 'the average'} qubit's {noise}"
        + _under(run, part)
        * (mode.band_hz is None)
    )
    most = int(np.searchsorted(np.cumsum(squares), 0.9 * squares.sum())) + 1
    local = len(modes) == 1 and 2 * most <= len(squares)
    return text + f", mostly on {most:,} of the {len(squares):,} qubits" * local


def _background(run: Estimate, parts: Sequence[Estimate]) -> tuple[str, str] | None:
    """What many pairs have in common, and the word that refers back to it."""
    if shared := [part for part in parts if part.common_modes]:
        part = max(shared, key=lambda part: part.common_modes[0].share)
        return _fields(run, part, part.common_modes), "them" if part.common_modes[1:] else "it"
    if slow := [(mode, part) for part in parts for mode in part.slow_modes]:
        mode, part = max(slow, key=lambda item: item[0].share / (item[0].stderr or 1))
        return _fields(run, part, [mode]), "it"
    if near := [
        (b, part) for part in parts if summary.has_background(part) for b in part.by_distance
    ]:
        top, part = max(near, key=lambda item: abs(item[0].correlation) / (item[0].stderr or 1))
        size = with_error(top.correlation, top.stderr, signed=True)
        apart = f"qubits {_count(top.distance, 'coupler')} apart"
        return f"{apart} have a mean correlation of {size}{_under(run, part)}", "that"
    return None


def _found(run: Estimate) -> str:
    parts = [part for part in sequences(run) if part.verdict == "ok"]
    if not parts:
        return _no_list(run)
    qubits = plural(len(run.qubits), "qubit")
    count = len({pair.qubits for part in parts for pair in summary.named_pairs(part)})
    if background := _background(run, parts):
        return (
            f"{background[0]}, and {_count(count, 'pair', 'stands', 'stand')} above {background[1]}"
        )
    # The paper's programs fill the matrix whatever the noise.
    if run.method == "default" and any(part.dense for part in parts):
        many = f"{count:,} are" if count > 1 else "1 is" if count else "none is"
        return (
            f"correlated noise is spread widely over these {qubits}, not held in a few pairs; "
            f"of {plural(math.comb(len(run.qubits), 2), 'pair')}, {many} significant"
        )
    return _pairs_found(run, parts, count, qubits) if count else _none_found(parts, qubits)


def headline(estimate: Estimate) -> str:
    """The answer over all sequences in one sentence, which stays true when it is quoted alone."""
    return _sentence("in this simulation, " * estimate.simulated + _found(estimate))


def zz_finding(estimate: Estimate) -> str:
    """Where ZZ was found, in a sentence."""
    hidden = sum(not term.coupled for term in estimate.zz)
    sizes = [abs(term.khz) for term in estimate.zz if term.coupled]
    median = f" ({'median ' * (len(sizes) > 1)}{np.median(sizes):.3g} kHz)" if sizes else ""
    if not estimate.zz:
        return "No ZZ was found."
    return (
        f"ZZ was found on {_count(len(sizes), 'coupler')}{median}, and on "
        f"{_count(hidden, 'pair', 'that shares', 'that share')} no coupler."
    )


def line_finding(line: SpectralLine) -> str:
    """A line, its likely source and its size, in a sentence."""
    source = f", probably the {line.likely_source}," * bool(line.likely_source)
    qubits = f"qubit{'s' * (len(line.qubits) > 1)} {format_qubits(line.qubits)}"
    qubits = qubits if len(qubits) <= 60 else plural(len(line.qubits), "qubit")
    ends = min(line.rms_khz), max(line.rms_khz)
    # Sizes that differ by less than a factor of two say little more than their mean.
    size = (
        f"{np.mean(line.rms_khz):.2g}"
        if ends[1] < 2 * ends[0]
        else "{:.2g} to {:.2g}".format(*ends)
    )
    return f"A line at {format_line(line.frequency_hz)}{source} moves {qubits} by {size} kHz rms."


def further_findings(estimate: Estimate) -> list[str]:
    """The sentences that follow the headline: missing lists, lines, confirmation, suspects, ZZ."""
    parts, found = sequences(estimate), []
    if any(part.verdict == "ok" for part in parts):
        found += [f"Under {p.sequence}, {_no_list(p)}." for p in parts if p.verdict != "ok"]
    found += map(line_finding, summary.lines(estimate))
    pairs = [pair for part in parts for pair in (*summary.named_pairs(part), *part.suspect_pairs)]
    tests = [(pair.qubits, pair.confirmation.outcome) for pair in pairs if pair.confirmation]
    if tests:
        # A pair that several sequences tested counts once, by its most decisive outcome.
        kinds = ("undecided", "refuted", "confirmed")
        tested = list[str](dict(sorted(tests, key=lambda test: kinds.index(test[1]))).values())
        open_, no, yes = (tested.count(kind) for kind in kinds)
        outcomes = [f"confirmed {_count(yes, 'pair')}"]
        outcomes += [f"refuted {_count(no, 'pair')}"] * (no > 0)
        outcomes += [f"left {_count(open_, 'pair')} undecided"] * (open_ > 0)
        found.append(f"New shots {in_words(outcomes)}.")
    if doubted := len({pair.qubits for part in parts for pair in part.suspect_pairs}):
        found.append(_sentence(f"{_count(doubted, 'pair', 'is', 'are')} suspect"))
    found += [zz_finding(estimate)] * measured_zz(estimate)
    if estimate.imaginary:
        pairs_have = _count(len(estimate.imaginary), "pair", "has", "have")
        found.append(_sentence(f"{pairs_have} an imaginary part"))
    return found


def measured_zz(estimate: Estimate) -> bool:
    """Whether there is a list of ZZ, even an empty one."""
    done = estimate.zz or estimate.detunings or estimate.detectable_zz_khz is not None
    return bool(estimate.plan.phases and done)


def limit_text(estimate: Estimate) -> str:
    """What the absence of a pair means, in one sequence."""
    most, typical = estimate.detectable_correlation, estimate.typical_correlation
    if estimate.verdict != "ok":
        return "There is no list of pairs, so these data rule no correlation out."
    if estimate.method != "default":
        return f"The {estimate.method} program shrinks its entries, and has no detection limit."
    if most is not None and most <= 1:
        return (
            f"A correlation of {format_limit(most)} would have been found with 90% probability on "
            f"nine pairs in ten, and one of {format_limit(typical or most)} on half of them."
        )
    if typical is not None and typical <= 1:
        return (
            f"A correlation of {format_limit(typical)} would have been found with 90% probability "
            "on half the pairs, but on one pair in ten or more even a perfect one could be missed."
        )
    return (
        "On half the pairs or more, even a perfect correlation could be missed: that a pair is "
        "not listed says nothing about it."
    )


def reach(estimate: Estimate) -> list[str]:
    """What would have been seen: the limits for pairs, for a common mode and for ZZ."""
    parts = [part for part in sequences(estimate) if part.verdict == "ok"]
    limits = [(part.detectable_correlation or math.inf, part) for part in parts]
    if estimate.others and limits and max(limit for limit, _ in limits) <= 1:
        sizes = in_words([format_limit(limit) + _under(estimate, part) for limit, part in limits])
        texts = [
            f"A correlation of {sizes} would have been found with 90% probability on nine pairs "
            "in ten."
        ]
    elif estimate.others and parts:
        texts = [f"Under {p.sequence}, {(t := limit_text(p))[0].lower()}{t[1:]}" for p in parts]
    else:
        texts = [limit_text(estimate)]
    if shares := [
        f"{format_limit(100 * part.detectable_share)}%{_under(estimate, part)}"
        for part in parts
        if not part.common_modes and part.detectable_share and part.detectable_share <= 1
    ]:
        texts.append(
            f"A field common to all qubits would have shown at a share of {in_words(shares)}."
        )
    if khz := estimate.detectable_zz_khz:
        texts.append(f"ZZ of {format_limit(khz)} kHz would have shown on nine pairs in ten.")
    return texts


def score(rows: Sequence[PairRow]) -> str:
    """How a simulated run's rows compare with the truth. A pair counts once, whoever found it."""
    found, false, missed = (
        {row.qubits for row in rows if row.status == status}
        for status in ("found", "false", "missed")
    )
    wrong = plural(len(false), "false pair") if false else "no false pair"
    if not found | missed:
        return (
            f"The simulation has no correlated pair of its own, and the analysis reports {wrong}."
        )
    true = plural(len(found | missed), "true pair")
    return f"The analysis found {len(found):,} of {true}, and {wrong}."


def scored(estimate: Estimate, rows: Sequence[PairRow]) -> str:
    """The score, or nothing where there is no list or no truth to judge it by."""
    listed = any(part.verdict == "ok" for part in sequences(estimate))
    known = all(row.true_correlation is not None for row in rows)
    return score(rows) if estimate.simulated and listed and known else ""


def _of_all(estimate: Estimate, texts: Callable[[Estimate], Sequence[str]]) -> list[str]:
    """Each text once. One that only some sequences have starts with their names."""
    parts, owners = sequences(estimate), dict[str, dict[str, None]]()
    for part in parts:
        for text in texts(part):
            owners.setdefault(text, {})[part.sequence] = None
    return [
        f"({', '.join(names)}) " * (len(names) < len(parts)) + text
        for text, names in owners.items()
    ]


def warnings(estimate: Estimate) -> list[str]:
    """The warnings of every sequence."""
    return _of_all(estimate, lambda part: part.warnings)


def notes(estimate: Estimate) -> list[str]:
    """What this kind of run cannot see, from every sequence."""
    return _of_all(estimate, lambda part: part.notes)
