"""Choosing qubits by the names that vendors give them."""

import cirq
import pytest

from ghzsense import Device, InputError, device_from, load_device, make_plan
from ghzsense.planning.qubits import choose_qubits


def chosen(device, wanted):
    return choose_qubits(load_device(device), wanted, connected=False)[0]


@pytest.mark.parametrize(
    ("device", "wanted", "ids"),
    [
        ("iqm_garnet", "QB3,qb4 QB9", (3, 4, 9)),
        ("iqm_garnet", "QB3-QB5", (3, 4, 5)),
        ("iqm_garnet", "QB3 - 5, 9", (3, 4, 5, 9)),
        ("iqm_garnet", "['QB3', 'QB4']", (3, 4)),
        ("iqm_garnet", ["QB3", 4, "5"], (3, 4, 5)),
        ("iqm_garnet", "$0,$1", (1, 2)),
        ("ibm_kingston", "Q12;q13;$14", (12, 13, 14)),
        ("rigetti_cepheus", "Q7-Q9", (7, 9)),
        ("line-4", cirq.LineQubit.range(1, 3), (1, 2)),
    ],
)
def test_names_give_the_chips_ids(device, wanted, ids):
    assert chosen(device, wanted) == ids


@pytest.mark.parametrize(
    "wanted",
    [
        "q(4,5),q(4, 6)",
        "4_5 q4_6",
        "[cirq.GridQubit(4, 5), cirq.GridQubit(4, 6)]",
        ["q(4, 5)", "4_6"],
        [cirq.GridQubit(4, 5), cirq.GridQubit(4, 6)],
        [(4, 5), (4, 6)],
    ],
)
def test_googles_names_are_row_then_column(wanted):
    plan = make_plan("google_willow", qubits=wanted, design="parallel")
    assert [plan.device.by_id[q].position for q in plan.qubits] == [(5, 4), (6, 4)]


def test_labels_win_over_a_guess_from_their_number():
    chip = device_from([("Q1", "Q2"), ("Q2", "Q10")])
    assert chosen(chip, "Q1,Q10") == (0, 2)
    with pytest.raises(InputError, match=r"Cannot read 'Q0'.*Q1, Q2, Q10"):
        chosen(chip, "Q0,Q1")
    assert chosen(device_from([("left A", "mid-B"), ("mid-B", "z")]), "left A, mid-B") == (0, 1)


@pytest.mark.parametrize(
    ("device", "wanted", "message"),
    [
        ("iqm_garnet", "Q3,Q4", "by their names: QB1"),  # Qiskit's Q3 is QB4
        ("ibm_kingston", "QB3,QB4", "Cannot read 'QB3'"),
        ("ibm_kingston", "4_5,4_6", "Cannot read '4_5'"),
        ("google_willow", "0_0,4_5", "Cannot read '0_0'"),
        ("line-4", "Q1,Q7", "has no qubit 7"),
        ("line-4", "3-1", "Cannot read"),
        ("line-4", "", "Cannot read"),
        (
            Device(name="x", qubits=[{"id": 0, "label": "A"}, {"id": 1, "label": "A"}]),
            "A",
            "Give their ids",
        ),
    ],
)
def test_a_name_that_is_unknown_or_ambiguous_is_refused(device, wanted, message):
    with pytest.raises(InputError, match=message):
        chosen(device, wanted)
