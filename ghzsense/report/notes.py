"""The words for an analysis's notes, and for what it says of single pairs."""

import shlex
from collections.abc import Callable, Iterable, Sequence

from ghzsense.designs.registry import SCALABLE_DESIGN
from ghzsense.model.caveat import Caveat
from ghzsense.model.estimate import Confirmation
from ghzsense.model.plan import Plan
from ghzsense.wording import format_qubits, plural, some, some_qubits

DOUBTS: dict[str | None, str] = {
    "gates": "The gates may not have entangled the two, so these Bell states decide nothing.",
    "order": "The counts lack the order of the shots, so drift could explain any result.",
}
_REPEATED = {
    "no_route": "No working couplers join the two, so the first probe was repeated on them alone.",
    "low_contrast": "Bell states keep too little contrast here, so the first probe was repeated on "
    "the two alone.",
    "slow": "Bell states cannot tell such slow noise from independent drift, so the first probe "
    "was repeated on the two alone.",
}


def _ends(pairs: Sequence[tuple[int, int]], most: int = 6) -> str:
    return some([f"{j}–{k}" for j, k in pairs], most)


def name_pairs(pairs: Sequence[tuple[int, int]], most: int = 6) -> str:
    """Their number, and the first few."""
    return f"{plural(len(pairs), 'pair')} ({_ends(pairs, most)})"


def _blind_to_drift(plan: Plan) -> str:
    return (
        "An echo removes slow noise, so this run cannot see correlated drift. To measure that: "
        f"`ghzsense plan NEW_RUN --device {shlex.quote(plan.device.name)} --qubits "
        f"{format_qubits(plan.qubits)} --design {SCALABLE_DESIGN} --sequence ramsey`."
    )


def _zz_of_others(blamed: tuple[int, ...], own: bool) -> str:
    whose = ["between the two"] * own + [f"of both with {some_qubits(blamed)}"] * bool(blamed)
    return f"ZZ {' or '.join(whose)} can explain this covariance."


def _failed_confirmation(record: Confirmation, shared: float) -> str:
    return (
        f"It failed confirmation: new shots gave {record.correlation:+.2f} ± {record.stderr:.2f}, "
        f"where the first gave {record.first_correlation:+.2f}."
    ) + f" What many qubits share gives it {shared:+.2f}." * bool(shared)


def _nominal_clock(jobs: int, lacking: bool) -> str:
    return (
        "The shots came without times, so the frequencies of bands and lines rest on the circuits' "
        "lengths and the profile's repetition time."
        + " Each job is taken to start as the last one ends." * (jobs > 1)
        + " Missing circuits are taken not to have run. If they did, the frequencies are too high."
        * lacking
    )


_TEXTS: dict[str, Callable[..., str]] = {
    "blind_to_drift": _blind_to_drift,
    "no_imaginary_parts": lambda: (
        "The parallel design does not measure the imaginary parts of C. For those, plan a run on "
        "a few qubits with `--design ghz --phases`."
    ),
    "order_from_shots": lambda orders: (
        "The source does not say in which order the shots ran. The qubits' drift shows that they "
        f"were {' or '.join(sorted(orders))}, and so they are analysed."
    ),
    "no_line_search": lambda: (
        "These shots were not searched for lines such as the mains, so any line counts towards the "
        f"pairs and modes. The search needs shots in a known order, and --design {SCALABLE_DESIGN} "
        "if the circuits run one after another."
    ),
    "nominal_clock": _nominal_clock,
    "t2_changed": lambda qubits: (
        f"The T2 of these qubits changed between batches or rounds: {format_qubits(qubits)}. Each "
        "is given as a mean with a wider error. A correlation uses the T2 of its own shots."
    ),
    "not_by_bell_states": lambda reason, pairs: (
        f"Not tested by Bell states: {_ends(pairs)}. {_REPEATED[reason]}"
    ),
    "untested_pairs": lambda count: (
        f"No confirming round has tested {plural(count, 'listed pair')}."
    ),
    "zz_of_others": _zz_of_others,
    "own_hidden_zz": lambda blamed: "Their own undeclared ZZ can explain this covariance.",
    "failed_confirmation": _failed_confirmation,
    "gates_in_doubt": lambda: DOUBTS["gates"],
    "order_in_doubt": lambda: DOUBTS["order"],
    "repeated": lambda reason: _REPEATED[reason],
    "tested_band": lambda band_hz: f"Sizes hold from {band_hz[0]:.2g} to {band_hz[1]:.2g} Hz.",
    "no_new_signal": lambda: "Its new circuits gave too little signal.",
}


def word_notes(caveats: Iterable[Caveat]) -> tuple[str, ...]:
    """The caveats in words."""
    return tuple(_TEXTS[name](**facts) for name, facts in caveats)
