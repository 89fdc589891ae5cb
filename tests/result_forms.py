"""Every form in which users hold results, written from shots with the libraries that they use."""

import io
import json
import pprint
import tarfile
from collections import Counter, OrderedDict, defaultdict

import numpy as np
import pandas as pd

from tests.shots import strings


def each(make):
    return lambda shots: {circuit: make(bits) for circuit, bits in shots.items()}


def memory(bits):
    return strings(bits[:, ::-1])


def counts(bits):
    return dict(Counter(memory(bits)))


def numbers(bits):
    return [int(text, 2) for text in memory(bits)]


def histogram(bits):
    return np.bincount(numbers(bits), minlength=2 ** bits.shape[1]).tolist()


def shares(table, bits):
    return {key: n / len(bits) for key, n in table.items()}


def displayed(bits):
    return Counter(map(str, bits.tolist()))


def backwards(bits):
    return list(range(bits.shape[1]))[::-1]


def rolled(bits):
    return np.roll(np.arange(bits.shape[1]), 1).tolist()


def pytket(circuit, bits, *, shots):
    """With another register first, and the bits out of order."""
    names = [["flag", [0]]] + [[circuit, [i]] for i in rolled(bits)]
    rows = np.hstack([np.ones((len(bits), 1), np.uint8), bits[:, rolled(bits)]])

    def packed(rows):
        return {"width": len(names), "array": np.packbits(rows, axis=1).tolist()}

    tally = Counter(map(tuple, rows.tolist()))
    entries = [{"outcome": packed([row]), "count": n} for row, n in tally.items()]
    result = {"shots": packed(rows)} if shots else {"counts": entries}
    return {"qubits": [], "bits": names, **result}


def azure(bits):
    entries = [
        {"Outcome": json.loads(text), "Display": text, "Count": n}
        for text, n in displayed(bits).items()
    ]
    results = [{"Histogram": entries, "Shots": bits.tolist()}]
    return {"DataFormat": "microsoft.quantum-results.v2", "Results": results}


def triples(shots):
    return [(c, key, n) for c, bits in shots.items() for key, n in counts(bits).items()]


# Plain data. A name that ends in "*" needs all 2ⁿ outcomes, and one in "!" keeps the order.
def beside(key, make):
    """Each circuit's counts, with something else in the same record."""
    return lambda s: [{"id": c, "counts": counts(b), key: make(b)} for c, b in s.items()]


def unique(bits):
    return np.unique(bits, axis=0, return_counts=True)


def in_rolled_order(key):
    return lambda s: {
        "meta": {key: rolled(next(iter(s.values())))},
        "results": {c: b[:, rolled(b)].tolist() for c, b in s.items()},
    }


DATA = {
    "beside a simulation": beside("sim_counts", lambda b: counts(b[::2])),
    "beside the post-selected": beside("postselected_counts", lambda b: counts(b[1:])),
    "beside the first shots": beside("first_shots", lambda b: memory(b[:9])),
    "beside the same, reversed": beside("counts_reversed", lambda b: counts(b[:, ::-1])),
    "beside the same, in order!": beside("all_shots", memory),
    "beside one outcome": beside("state", lambda b: memory(b)[0]),
    "beside a stale status": beside("status", lambda _: "QUEUED"),
    "hardware and simulated": lambda s: {
        "hardware": each(counts)(s),
        "simulated": each(lambda b: counts(b[::2]))(s),
    },
    "numpy's unique": each(lambda b: [part.tolist() for part in unique(b)]),
    "keys and values": each(lambda b: [[*counts(b)], [*counts(b).values()]]),
    "physical qubits!": in_rolled_order("physical_qubits"),
    "a layout!": in_rolled_order("layout"),
    "whole numbers!": each(numbers),
    "whole numbers as keys": each(lambda b: dict(Counter(numbers(b)))),
    "a column of numbers!": each(lambda b: [[n] for n in numbers(b)]),
    "bit strings as numbers!": each(lambda b: [int(text) for text in memory(b)]),
    "a list of numbers a circuit!": lambda s: [numbers(b) for b in s.values()],
    "histograms*": each(histogram),
    "a list of histograms*": lambda s: [histogram(b) for b in s.values()],
    "probabilities by outcome*": each(
        lambda b: {"probabilities": [n / len(b) for n in histogram(b)], "shots": len(b)}
    ),
    "quasi-probabilities": lambda s: {
        "quasi_dists": [shares(Counter(numbers(b)), b) for b in s.values()],
        "metadata": [{"shots": len(b)} for b in s.values()],
    },
    "pairs": each(lambda b: Counter(memory(b)).most_common()),
    "pairs of numbers*": each(lambda b: Counter(numbers(b)).most_common()),
    "items": lambda s: list(each(counts)(s).items()),
    "triples": triples,
    "two lists": each(lambda b: {"outcomes": [*counts(b)], "counts": [*counts(b).values()]}),
    "a total among the counts": each(lambda b: counts(b) | {"shots": len(b)}),
    "the id among the counts": lambda s: [{"circuit": c, **counts(b)} for c, b in s.items()],
    "the id in metadata": lambda s: [
        {"counts": counts(b), "metadata": {"tags": {"mine": c}}} for c, b in reversed(s.items())
    ],
    "ids by job": lambda s: {
        "circuits": {f"j{c[::-1]}": c for c in s},
        "counts": {f"j{c[::-1]}": counts(b) for c, b in reversed(s.items())},
    },
    "beside other lists": lambda s: {
        "times": {c: list(range(10**9, 10**9 + len(b))) for c, b in s.items()},
        "summary": [{"id": c, "result": 1, "shots": 5} for c in s],
        "counts": each(counts)(s),
    },
    "numbers under any key!": each(lambda b: {"readings": numbers(b)}),
    "a list a qubit!": each(lambda b: {f"q{i}": b[:, i].tolist() for i in rolled(b)}),
    "counts as JSON text": each(lambda b: json.dumps(counts(b))),
    "rows of characters!": each(lambda b: [list(text) for text in strings(b)]),
    "a row a qubit!": each(lambda b: b.T.tolist()),
    "cirq's records!": each(lambda b: b[:, None].tolist()),
    "braket!": each(
        lambda b: {"measurements": b[:, rolled(b)].tolist(), "measuredQubits": rolled(b)}
    ),
    "braket's probabilities": each(
        lambda b: {
            "measurementProbabilities": shares(Counter(strings(b[:, rolled(b)])), b),
            "measuredQubits": rolled(b),
            "taskMetadata": {"shots": len(b)},
        }
    ),
    "qubits stated once!": lambda s: {
        "qubits": [f"q{i}" for i in backwards(next(iter(s.values())))],
        "results": {c: b[:, ::-1].tolist() for c, b in s.items()},
    },
    "pytket!": lambda s: [pytket(c, b, shots=True) for c, b in s.items()],
    "pytket's counts": lambda s: [pytket(c, b, shots=False) for c, b in s.items()],
    "azure!": each(azure),
    "azure's histogram": each(
        lambda b: {t: {"outcome": json.loads(t), "count": n} for t, n in displayed(b).items()}
    ),
    "azure's first format": each(
        lambda b: {
            "Histogram": [x for pair in shares(displayed(b), b).items() for x in pair],
            "shots": len(b),
        }
    ),
}


def long(shots):
    return pd.DataFrame(triples(shots), columns=["circuit", "bitstring", "count"])


def turned(shots, tally=counts):
    return pd.DataFrame(each(tally)(shots))


def bit_columns(shots):
    frames = each(lambda b: pd.DataFrame(b).add_prefix("q").iloc[:, rolled(b)])(shots)
    return pd.concat(frames, names=["circuit", "shot"]).reset_index()


def shuffled_shots(shots):
    rows = [(c, i, text) for c, bits in shots.items() for i, text in enumerate(memory(bits))]
    return pd.DataFrame(rows, columns=["circuit", "shot", "bitstring"]).sort_values("bitstring")


# Tables. Those whose name starts with "#" need their index.
FRAMES = {
    "long": long,
    "long, other titles": lambda s: long(s).set_axis(["job", "key", "value"], axis=1),
    "long, with shares": lambda s: long(s).assign(
        shots=len(next(iter(s.values()))), probability=lambda t: t.pop("count") / t["shots"]
    ),
    "long, no titles": lambda s: pd.DataFrame(triples(s)),
    "#long, by index": lambda s: long(s).set_index(["circuit", "bitstring"]),
    "#stacked": lambda s: turned(s).T.stack().dropna().to_frame(),
    "#wide": lambda s: turned(s).T.iloc[::-1],
    "wide, ids in a column": lambda s: turned(s).T.fillna(0).reset_index(names="circuit"),
    "#wide, with totals": lambda s: turned(s).T.assign(total=lambda t: t.sum(axis=1)),
    "wide, by position": lambda s: turned(s).T.fillna(0).astype(int).reset_index(drop=True),
    "#wide, whole numbers": lambda s: turned(s, lambda b: Counter(numbers(b))).T,
    "#histograms*": lambda s: turned(s, histogram).T,
    "#turned": turned,
    "turned, outcomes in a column": lambda s: turned(s).fillna(0).reset_index(names="bitstring"),
    "turned histograms*": lambda s: turned(s, histogram),
    "a column of shots a circuit!": lambda s: turned(s, memory),
    "a column of numbers a circuit!*": lambda s: turned(s, numbers),
    "#a row of shots a circuit!": lambda s: turned(s, memory).T,
    "a dict in a cell": lambda s: pd.DataFrame(
        {"circuit": list(s)[::-1], "wait": 3.5, "counts": [counts(b) for b in s.values()][::-1]}
    ),
    "#a dict in a cell, by index": lambda s: (
        pd.Series(each(counts)(s)).iloc[::-1].to_frame("counts")
    ),
    "a list in a cell!": lambda s: pd.DataFrame(
        {"circuit": list(s), "memory": [memory(b) for b in s.values()]}
    ),
    "a column a qubit!": bit_columns,
    "numbered shots!": shuffled_shots,
}


def written(write, *args, **options):
    stream = io.BytesIO()
    write(stream, *args, **options)
    return stream.getvalue()


def saved_frames(name, frame):
    """The table in each way that pandas saves it."""
    yield "a.csv", frame.to_csv()
    yield "a.tsv", frame.to_csv(sep="\t", index=name[0] == "#")
    yield "a.xlsx", written(frame.to_excel)
    orients = ["columns", "index", "split"] + ["table"] * (frame.columns.dtype != "int64")
    for orient in orients + ["records"] * (name[0] != "#"):
        yield f"{orient}.json", frame.to_json(orient=orient)
    if name[0] != "#":
        yield "a.jsonl", frame.to_json(orient="records", lines=True)
        yield "lists.json", json.dumps(frame.to_dict("list"))


def tarred(members, compression):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode=f"w:{compression}") as archive:
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return stream.getvalue()


def workbook(shots):
    stream = io.BytesIO()
    with pd.ExcelWriter(stream) as book:
        pd.DataFrame({"note": ["calibrated at 9"]}).to_excel(book, sheet_name="notes")
        for circuit, bits in shots.items():
            pd.Series(counts(bits), name="count").to_excel(book, sheet_name=circuit)
    return stream.getvalue()


def lines(make):
    return lambda shots: "".join(f"{make(c, counts(b))}\n" for c, b in shots.items())


def numpy_counts(bits):
    return dict(zip(*np.unique(memory(bits), return_counts=True), strict=True))


def by_id(shots):
    return {f"run/{c}.json": json.dumps(counts(b)).encode() for c, b in shots.items()}


# Whole files.
FILES = {
    "numpy's unique, by id": lambda s: written(
        np.savez,
        **{
            f"{c}_{name}": part
            for c, b in s.items()
            for name, part in zip(("outcomes", "counts"), unique(b), strict=True)
        },
    ),
    "shots beside their wait!": lambda s: (
        "circuit,bitstring,wait_us\n"
        + "".join(f"{c},{shot},20\n" for c, b in s.items() for shot in memory(b))
    ),
    "printed": lambda s: str(each(counts)(s)),
    "pretty": lambda s: "counts = " + pprint.pformat(each(counts)(s), width=30),
    "counters": lambda s: repr(defaultdict(dict, each(lambda b: Counter(numbers(b)))(s))),
    "ordered dict": lambda s: repr(OrderedDict(each(counts)(s))),
    "numpy's scalars": lambda s: repr(each(numpy_counts)(s)),
    "tuples": lambda s: repr(each(lambda b: Counter(map(tuple, b.tolist())))(s)),
    "tuples with the id": lambda s: repr({(c, key): n for c, key, n in triples(s)}),
    "a line a circuit": lines(lambda c, table: f"{c}: {table}"),
    "the id above": lines(lambda c, table: f"Circuit {c}\nCounter({table})\n"),
    "the id after": lines(lambda c, table: f"{table} # {c}"),
    "lines without ids": lines(lambda _, table: table),
    "sections": lines(lambda c, t: f"{c}\n" + "".join(f"{k},{n}\n" for k, n in t.items())),
    "yaml": lines(lambda c, t: f"{c}:\n" + "".join(f"  '{k}': {n}\n" for k, n in t.items())),
    "rows of histograms*": lambda s: "".join(
        ",".join(map(str, [c, *histogram(b)])) + "\n" for c, b in s.items()
    ),
    "a printed table": lambda s: turned(s).T.fillna(0).astype(int).to_string(),
    "a workbook with a sheet a circuit": workbook,
    "arrays and ids!": lambda s: written(np.savez, ids=list(s)[::-1], shots=[*s.values()][::-1]),
    "arrays of strings!": lambda s: written(
        np.savez, **each(lambda b: np.array(memory(b), "S"))(s)
    ),
    "a record array": lambda s: written(
        np.save, np.array(triples(s), [("circuit", "U20"), ("bitstring", "U99"), ("count", int)])
    ),
    **{
        f"tar {kind}": lambda s, kind=kind: tarred(by_id(s), kind)
        for kind in ("", "gz", "bz2", "xz")
    },
}

# One circuit's file, which is named after it.
CIRCUIT_FILES = {
    "shots under a 0!": lambda b: pd.Series(memory(b)).to_csv(index=False),
    "a series of numbers!*": lambda b: pd.Series(numbers(b)).to_csv(index=False),
    "items": lambda b: pd.DataFrame(counts(b).items()).to_csv(index=False),
    "one row": lambda b: pd.DataFrame([counts(b)]).to_csv(),
    "a row a qubit!": lambda b: written(np.savetxt, b.T, fmt="%d", delimiter=","),
    "qubits within titles!": lambda b: pd.DataFrame(
        {f"Q{q}_state": b[:, q] for q in rolled(b)}
    ).to_csv(),
    "bits from 1!": lambda b: pd.DataFrame({f"bit{q + 1}": b[:, q] for q in rolled(b)}).to_csv(),
    "grouped bits": lambda b: pd.DataFrame(b).add_prefix("q").value_counts().rename(0).to_csv(),
    "savetxt!": lambda b: written(np.savetxt, b),
    "savetxt, whole!": lambda b: written(np.savetxt, b, fmt="%d", delimiter=","),
    "savetxt, from the right!": lambda b: written(np.savetxt, b[:, ::-1], fmt="%d"),
    "savetxt, with titles!": lambda b: written(
        np.savetxt, b[:, rolled(b)], fmt="%d", header=" ".join(f"q{i}" for i in rolled(b))
    ),
    "savetxt, with an order!": lambda b: written(
        np.savetxt, b[:, rolled(b)], fmt="%d", header=f"measured qubits: {rolled(b)}"
    ),
    "savetxt of numbers!*": lambda b: written(np.savetxt, numbers(b)),
    "savetxt of a histogram*": lambda b: written(np.savetxt, histogram(b), fmt="%d"),
    "bit rows!": lambda b: pd.DataFrame(b).to_csv(),
    "bit rows, no index!": lambda b: pd.DataFrame(b).to_csv(index=False),
    "bit rows as JSON!": lambda b: pd.DataFrame(b).to_json(),
    "truth values!": lambda b: pd.DataFrame(b.astype(bool)).to_csv(index=False, header=False),
    "lines of bits!": lambda b: "\n".join(memory(b)),
    "a series of shots!": lambda b: pd.Series(memory(b)).to_csv(),
    "a series of counts": lambda b: pd.Series(counts(b)).to_csv(),
    "counts first": lambda b: "".join(f"{n:7} {key}\n" for key, n in counts(b).items()),
    "npy of numbers!*": lambda b: written(np.save, numbers(b)),
}
