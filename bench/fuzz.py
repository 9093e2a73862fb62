"""Coverage-guided fuzzing of the readers: python bench/fuzz.py -max_total_time=120 -timeout=20

The first byte picks the reader. Anything but InputError is a finding, as is passing libFuzzer's caps on time
and memory. A saved model gets a valid checksum, so that its content is reached.
"""

import contextlib
import hashlib
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(
    include=["sparse_gfss._io", "sparse_gfss._storage"], exclude=["sparse_gfss._kernels"]
):
    import sparse_gfss as sg
    from sparse_gfss._io.dates import DateReader
    from sparse_gfss._io.tables import TableOptions, read_table

FOLDER = Path(tempfile.mkdtemp())
SAMPLES = {
    "csv": b"from,to,weight\n1,2,0.5\n2,3,1\n",
    "txt": b"a b {'weight': 2}\nb c {}\n",
    "gal": b"0 2 name key\n1 1\n2\n2 1\n1\n",
    "gwt": b"0 2 name key\n1 2 0.5\n",
    "net": b'*Vertices 2\n1 "a"\n2 "b"\n*Edges\n1 2 1.0\n',
    "graph": b"2 1\n2\n1\n",
    "gr": b"p sp 2 1\na 1 2 3\n",
    "mtx": b"%%MatrixMarket matrix coordinate real symmetric\n2 2 1\n2 1 1\n",
    "adjlist": b"a b c\nb c\n",
    "lgl": b"# a\nb 1\n",
    "table": b"Title\n\nid;level\n1;1,5\n2;NA\nTotal;3\n",
    "dates": b"2024-01-02T03:04:05+01:00\n13/02/2024 1:30 PM\nMarch 3, 2020\n2020-W05",
    "gfss": (Path(__file__).parents[1] / "tests" / "saved_v1" / "resolvent-jacobi.gfss").read_bytes()[:-32],
}


def read(data):
    kind, body = list(SAMPLES)[sum(data[:1]) % len(SAMPLES)], data[1:]
    (path := FOLDER / f"input.{kind}").write_bytes(body + hashlib.sha256(body).digest() * (kind == "gfss"))
    with contextlib.suppress(sg.InputError):
        if kind == "gfss":
            sg.load(path)
        elif kind == "dates":
            DateReader().column(body.decode("latin-1").split("\n"))
        elif kind == "table":
            table = read_table(path, TableOptions())
            for column in range(len(table.names)):
                table.numbers(column, False)
        else:
            sg.read_graph(path)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    (corpus := FOLDER / "corpus").mkdir()
    for index, sample in enumerate(SAMPLES.values()):
        (corpus / str(index)).write_bytes(bytes([index]) + sample)
    atheris.Setup([*sys.argv, str(corpus)], read)
    atheris.Fuzz()
