"""Edge lists as people type them and as programs save them."""

import networkx as nx
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ghzsense import InputError, device_from, load_device
from ghzsense.devices.load import parse_device


def read(text):
    return parse_device(text, "chip.txt", "chip")


def edges(device):
    return [coupler.qubits for coupler in device.couplers]


@pytest.mark.parametrize(
    "text",
    [
        "0 1\n1 12\n",
        "# my chip\r\n0,1\r\n\r\n1, 12,,  # weak\r\n",
        "Chip 7 couplers\nq1;q2\n0;1\n1;12",
        '"control"\t"target"\n"0"\t"1"\n1.0\t12.0',
        "0-1\n1 - 12\n12-1",
        "0 1\n1,12",
        "0_1\n1_12",
        "0 1 {}\n1 12 {'weight': 3}",
        "[[0, 1],\n [1, 12]]",
        "[(0, 1), (1, 12),]",
        "(0, 1)\n(1, 12)",
        "[[ 0  1]\n [ 1 12]]",
        "Chip 7\ncoupling_map = [(np.int64(0), np.int64(1)), (1, 12)]",
        "[(0, 1, 0.01), (1, 12, {'weight': 2})]",
        "Chip v2\n2026-03\n0 1\n1 12",
        "2026-11\n0-1\n1-12\n03-2026",
        "Cooldown 7\n2026-03-04 10:15\n0 1\n1 12\nTotal 2",
        "0 1 0.01\n1 12 2e-2",
        "0;1;0,01\n1;12;0,02",
        "0 1 0,01\n1 12 0,02",
        "0 1 0.01\n1 12",
        "0 1 1\n1 12 1",
        "0 1 40\n1 12 30",
        "0,0,1\n1,1,12",
        ",0,1\n0,0,1\n1,1,12",
        "0,1,2\n1,12,0.5\n0,1,0.1",
        ",a,b\n4,0,1\n9,1,12",
        "#,from,to,weight\n1,0,1,3\n2,1,12,4",
        "weight,q1,q2\n3,0,1\n4,1,12",
        "a,b\n0,1\na,b\n1,12",
        ",,0,1\n,,1,12",
        "Q0 Q1\nQ1 Q12",
        "Chip 7, March cooldown\n5 qubits\nfrom,to\nQ0,Q1\nQ1,Q12",
        "q[0] q[1]\nq[1] q[12]",
        "QB0__QB1\nQB1__QB12",
        "- [0, 1]\n- [1, 12]",
        "0.000e+00 1.000e+00\n1.000e+00 1.200e+01",
        "03.2026\n00 01\n01 12\n20260301",
        "Chip v2\nqubit1,qubit2\nQ0,Q1\nQ1,Q12",
        ",source,target\n0,Q0,Q1\n1,Q1,Q12",
        "Q0-Q1 0.01\nQ1-Q12 0.02",
        '[["Q0", "Q1"], ["Q1", "Q12"]]',
        "graph {\n0 -- 1;\n1 -- 12;\n}",
    ],
)
def test_every_way_to_write_a_line_of_three(text):
    device = read(text)
    assert (edges(device), device.one_way) == ([(0, 1), (1, 12)], set())


def test_names_stay_as_labels():
    assert [q.label for q in read("from to\nBob Alice\nBob Eve").qubits] == ["Alice", "Bob", "Eve"]
    assert [(q.id, q.label) for q in read("B1 A2\nA2 A10").qubits] == [
        (0, "A2"),
        (1, "A10"),
        (2, "B1"),
    ]
    assert len(read("q(4, 5) q(4, 6)\nq(4, 6) q(5, 6)").qubits) == 3
    assert len(read("4_5 4_6\n4_6 5_6").qubits) == 3


def test_named_columns_and_arrows_are_used():
    text = "q1,q2,CZ fidelity (%),ZZ (MHz),status,length\n0,1,99,0.05,ok,7\n1,2,0,,dead,8"
    device = read(text)
    found = [(c.gate_error, c.zz_khz, c.dead) for c in device.couplers]
    assert found == [(0.01, 50, False), (None, None, True)]
    assert "not used: 'length'" in device.source
    coupler = read("a,b,error,zz\n-,-,%,MHz\n0,1,2,0.05").couplers[0]
    assert (coupler.gate_error, coupler.zz_khz) == (0.02, 50)
    assert read("edge,error\n0-1,0.01\n1-0,0.03").couplers[0].gate_error == 0.03
    assert read("0 1 {'zz_khz': 4, 'dead': True}").couplers[0].dead
    assert read("1 -> 0\n1 -> 2\n2 -> 1").one_way == {(1, 0)}
    assert [c.usable for c in read("a,b,gate\n0,1,CZ\n1,2,iSWAP").couplers] == [True, False]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hello world\nno chip", "neither a profile nor"),
        ("O 1\n1 2", "line 1, 'O 1', is no edge"),
        ("0 1\n1 two", "line 2"),
        ("inf,1\n1,2\n2,3", "line 1"),
        ("q1,q2,cz_error", "heading with no edges"),
        ("0 1\n1.5 2", "line 2"),
        ("0;1\n2;1.000", "line 2"),
        ("a,b\n#N/A,1\n1,2", "line 2"),
        ("a,b\nabout 0,1\n1,2", "line 2"),
        ("0 1\n-1 2", "line 2"),
        ("0 1\n2 -1", "line 2"),
        ("0 1\n1 2\n2", "line 3"),
        ("0 1\n1 2\nQ2 Q3\n3 4", "line 3"),
        ("Q0 Q1\nQ1 2\nQ2 Q3", "line 2"),
        ("[[0, 1], [1, 2]", "not a whole list"),
        ("3 3", "joins a qubit to itself"),
        ("0 1 0\n1 0 1\n0 1 0", "line 1.*adjacency matrix"),
        (",0,1,2\n0,0,1,0\n1,1,0,1\n2,0,1,0", "adjacency matrix"),
        ("0 1 3\n1 0 2\n2 1 3\n3 0 2", "neighbours"),
        ("0 1 3\n1 2\n2 3", "line 1.*more than two"),
        ("0 1 2\n1 2 3", "an index and two qubits, or"),
        ("2026 3\n0 1\n1 2\n2 3", "line 1.*far from"),
        ("0 1\n1 2\n24 12", "line 3.*far from"),
        ("2025 12\n2026 11\n0 1\n1 2\n2 3", "line 1.*far from"),
        ("26-03\n0-1\n1-2\n2-3", "line 1.*unlike"),
        ("qubit,frequency\n0,5\n1,4\n2,6", "a qubit's 'frequency'"),
        ("3-4\n0 1\n1 2\n2 3", "line 1.*unlike"),
        ("rev2 run7\nQ0 Q1\nQ1 Q2", "line 1.*unlike"),
        ("4 3\n0 1\n1 2\n2 3", "line 1.*may count"),
        ("(0, 1) (0, 2)\n(0, 2) (1, 2)", "two places on a grid"),
        ("a,b,error\n0,1,0.01\n1,2,1.5", "line 3.*between 0 and 1"),
        ("a,b,zz\n0,1,40", "zz_khz"),
    ],
)
def test_a_doubtful_line_is_named(text, message):
    with pytest.raises(InputError, match=f"chip.txt: .*{message}"):
        read(text)


def test_a_bracketed_list_is_taken_as_it_stands():
    assert edges(read("[[2026, 3], [0, 1], [1, 2]]")) == [(0, 1), (1, 2), (3, 2026)]


def test_workbooks_frames_and_code_pages(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Chip 7"], [], ["a", "b", "error"], [0, 1, 0.01], [1, 2.0, 0.02]]:
        book.active.append(row)
    book.save(tmp_path / "chip.xlsx")
    assert [c.gate_error for c in load_device(tmp_path / "chip.xlsx").couplers] == [0.01, 0.02]
    assert edges(device_from(pd.DataFrame([(1, 2), (2, 3)]))) == [(1, 2), (2, 3)]
    (tmp_path / "chip.txt").write_bytes("Связи чипа\n0 1\n1 2".encode("cp1251"))
    assert edges(load_device(tmp_path / "chip.txt")) == [(0, 1), (1, 2)]
    (tmp_path / "chip.txt").write_bytes("Кубит1 Кубит2\nКубит2 Кубит3".encode("cp1251"))
    with pytest.raises(InputError, match="UTF-8"):
        load_device(tmp_path / "chip.txt")


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    separator=st.sampled_from([" ", ",", ";", "\t", ", "]),
    prefix=st.sampled_from(["", "Q", "QB"]),
    title=st.sampled_from(["", "Chip v2\n2026-03\n"]),
    weights=st.booleans(),
    index=st.booleans(),
)
def test_random_chips_come_back_unchanged(seed, separator, prefix, title, weights, index):
    graph = nx.connected_watts_strogatz_graph(5 + seed % 20, 2 + 2 * (seed % 2), 0.3, seed=seed)
    rows = [["row"] * index + ["from", "to"] + ["weight"] * weights] * index + [
        [str(i)] * index + [f"{prefix}{q}" for q in edge] + [f"0.0{i}1"] * weights
        for i, edge in enumerate(graph.edges)
    ]
    device = read(title + "\n".join(separator.join(row) for row in rows))
    assert nx.utils.edges_equal(edges(device), graph.edges)


def test_a_couplers_own_name_is_no_qubit():
    device = read("TC1,QB1,QB2\nTC2,QB2,QB3\nTC3,QB2,QB4")
    assert [q.label for q in device.qubits] == ["QB1", "QB2", "QB3", "QB4"]
    assert len(device.couplers) == 3


@pytest.mark.parametrize(
    "text", ["0 1\n1 2 dead\n2 3", "a,b,connected\n0,1,1\n1,2,0\n2,3,1"], ids=["word", "column"]
)
def test_a_coupler_that_the_list_rules_out_is_not_used(text):
    assert [c.usable for c in read(text).couplers] == [True, False, True]


def test_the_uncertainty_of_a_zz_is_not_taken_for_it():
    text = "a,b,static ZZ (kHz),zz_error_khz,error (percent)\n0,1,50,2,0.5"
    assert [(c.zz_khz, c.gate_error) for c in read(text).couplers] == [(50, 0.005)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1 0 2\n0 2 1 2\n1 2 1 3", "line 1.*two places on a grid"),
        ("graph G {\n0 -- 1 -- 2;\n2 -- 3;\n}", "line 2.*more than two qubits"),
    ],
)
def test_places_and_chains_are_not_cut_to_their_first_two_numbers(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
