"""Tables of Ramsey shots as labs save them."""

import numpy as np
import pytest

from ghzsense import InputError
from ghzsense.importing.sweep_table import read_sweep


def read(tmp_path, text):
    path = tmp_path / "shots.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_sweep(path)


@pytest.mark.parametrize(
    "text",
    [
        "wait_us,q0,q1,q2\n0.5,0,1,\n1.5,1,0,1\n",
        "Ramsey, wait sweep\n\nDelay [ns];Q0;Q1;Q2\n500;0;1;NaN\n1500;1,0;0;1\nTotal;1;1;1\n",
        "τ (µs)\tqubit 0\tqubit 1\tqubit 2\n0,5\t0\t1\t\n1,5\t1\t0\t1\n",
        "Wait (µs),q0,q1,q2\r\n0.5,0,1,\r\n1.5,1,0,1\r\n".encode("cp1252"),
        ",time,n,delayTime_s,q0,q1,q2\n0,9:00,7,5e-7,False,True,\n1,9:01,8,1.5e-6,True,False,True\n",
        "wait,q0,q1,q2\nms,-,-,-\n0.0005,0,1,-\n0.0015,1,0,1\n",
        "# t_us 0 1 2\n0.5 0 1 nan\n# again\n1.5 1 0 1\n",
        "wait,bits\n500 ns,01?\n1.5 µs,'1 01'\n",
        "```\nwait_us,shots,outcome\n0.5,1000,01-\n1.5,1000,101\n```\n",
    ],
)
def test_layouts_give_the_same_shots(tmp_path, text):
    sweep = read(tmp_path, text)
    assert sweep.waits_us.tolist() == [0.5, 1.5]
    assert sweep.bits.tolist() == [[0, 1, -1], [1, 0, 1]]
    assert sweep.counts.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("phase_deg", 90),
        ("φ/π", 0.5),
        ("phase/2π", 0.25),
        ("phase", 90),
        ("phi", 1.5708),
        ("basis", "Y"),
    ],
)
def test_phases_come_in_any_unit(tmp_path, heading, value):
    sweep = read(tmp_path, f"wait_us,{heading},bits,count\n1,{value},01,5\n")
    assert sweep.phases_rad == pytest.approx([np.pi / 2], abs=1e-4)


def test_columns_of_bits_may_have_any_names(tmp_path):
    sweep = read(tmp_path, "wait_us,shot,left,right\n1,1,0,1\n1,2,1,0\n")
    assert (sweep.labels, sweep.bits.tolist()) == (("left", "right"), [[0, 1], [1, 0]])


def test_a_spreadsheets_bit_strings_and_counts_are_restored(tmp_path):
    sweep = read(tmp_path, 'wait_us,bits,count\n1,0,"1,200"\n1,10,7\n1,101,3\n')
    assert sweep.bits.tolist() == [[0, 0, 0], [0, 1, 0], [1, 0, 1]]
    assert sweep.counts.tolist() == [1200, 7, 3]
    assert "leading zeros" in sweep.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no heading names the wait"),
        ("wait_us,q0,q1\n", "no shots"),
        ("wait,q0,q1\n1,0,1\n", "wait's unit"),
        ("wait_us,delay_ns,q0,q1\n1,1,0,1\n", "could each be the wait"),
        ("wait_us,phase,q0,q1\n1,0.5,0,1\n", "phase's unit"),
        ("wait_us,q0,q1\n1,0,1\n2,0,2\n", "line 3 has '2' under 'q1'"),
        ("wait_us,q0,q1\n1,0,1\n#REF!,0,1\n", "line 3 has '#REF!'"),
        ("wait_us,q0,q1\n1,0,1\n2,0\n", "line 3 has 2 cells"),
        ("wait_us,q0\n1,0\n", "fewer than two qubits"),
        ("wait_ns;q0;q1\n500;0;1\n1,000;0;1\n", "thousands"),
        ("wait_us,bits,count\n1,01,0.5\n", "whole number"),
        ("wait_us,bits,count\n1,0x1,5\n", "string of 0, 1"),
        ("wait_us,bits,count\n1,011,5\n1,001,5\n1,01,5\n", "line 4 .* 3 bits"),
        ("wait_us,bits,seen\n1,00,9\n1,01,5\n1,10,2\n1,11,6\n", "Call that column count"),
    ],
)
def test_doubtful_tables_are_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"shots.csv: .*{message}"):
        read(tmp_path, text)
