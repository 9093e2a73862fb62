"""Matrices as SciPy reads them: Matrix Market, .npz, .npy and MATLAB. Nodes are numbered from 0."""

import io
import os
import re
import struct
import zlib

import numpy as np
from scipy import sparse

from .._base.checks import Array
from .._base.errors import require
from .._base.machine import require_memory
from .._graph.graph import Graph, check_size, from_matrix, from_pairs
from .._graph.ids import examples
from .files import PathLike, opened, read_bytes, reading, require_size, unpacked
from .tables import check_zip
from .tokens import node_numbers, number_rows, whole_numbers

_COMPRESSED = 15  # MATLAB's tag


def read_matrix_market(text: str, path: PathLike, weights: str) -> Graph:
    # Not scipy.io.mmread: it allocates what the header claims, and some versions abort on a short file.
    banner = text.lstrip()[:200].partition("\n")[0].lower().split()
    size = re.search(r"^[ \t]*[^%\s][^\n]*", text, re.MULTILINE)
    require(
        size and len(banner) == 5 and banner[:2] == ["%%matrixmarket", "matrix"],
        f"{path} lacks a '%%MatrixMarket matrix' banner or a size line.",
    )
    assert size
    layout, field, symmetry = banner[2:]
    require(
        field != "complex" and symmetry in ("general", "symmetric"),
        f"{path} holds a {field} {symmetry} matrix, which is not a graph.",
    )
    shape = whole_numbers(size.group().split(), path, "the size line")
    require(
        len(shape) == (3 if layout == "coordinate" else 2) and shape[0] == shape[1],
        f"{path} must hold a square matrix; its size line is {size.group()!r}.",
    )
    n = shape[0]
    if layout == "coordinate":
        width = 2 if field == "pattern" else 3
        count = shape[2]
    else:
        width = 1
        count = n * n if symmetry == "general" else n * (n + 1) // 2
    check_size(n, count // 2)
    rows = number_rows(text[size.end() :], path, width, "%")
    require(
        rows.shape == (count, width),
        f"{path} promises {count:,} lines of {width} numbers, but has {len(rows):,} of {rows.shape[1]}.",
    )
    if layout == "coordinate":
        first, second = node_numbers(rows[:, :2], n, path).T
    else:
        second, first = np.divmod(np.arange(count), n) if symmetry == "general" else np.triu_indices(n)
    values = np.ones(count) if field == "pattern" else rows[:, -1]
    if symmetry == "symmetric" and (values >= 0).all():
        present = values != 0
        return from_pairs(
            first[present],
            second[present],
            None if field == "pattern" else values[present],
            np.arange(n),
            weights,
        )
    return from_matrix(sparse.coo_array((values, (first, second)), shape=(n, n)), None, weights)


def read_npz(path: PathLike, weights: str) -> Graph:
    data = read_bytes(path)
    with reading(path, "a sparse matrix saved by scipy.sparse.save_npz"):
        check_zip(data, path)
        matrix = sparse.load_npz(io.BytesIO(data))
    return from_matrix(matrix, None, weights)


def load_npy(path: PathLike) -> Array:
    """Memory-mapped unless it is compressed."""
    with opened(path) as file:
        plain = unpacked(file) is file and os.path.isfile(path)
        with reading(path, "a NumPy array"):
            array = (
                np.load(os.fspath(path), mmap_mode="r") if plain else np.load(io.BytesIO(read_bytes(path)))
            )
    require(isinstance(array, np.ndarray), f"{path} must hold one array, as numpy.save writes it.")
    return array


def read_npy(path: PathLike, weights: str) -> Graph:
    return from_matrix(load_npy(path), None, weights)


def _check_unpacked_size(data: bytes, path: PathLike) -> None:
    """SciPy unpacks a variable whole, so its size is measured first, a piece at a time."""
    order = "<" if data[126:128] == b"IM" else ">"
    place = 128
    size = 0
    while data.startswith(b"MATLAB") and place + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, place)
        rest = data[place + 8 : place + 8 + length]
        inflater = zlib.decompressobj()
        place = place + 8 + length
        while kind == _COMPRESSED and rest and not inflater.eof:
            size = size + len(inflater.decompress(rest, 1 << 24))
            rest = inflater.unconsumed_tail
            require_size(size, len(data), path)


def read_mat(path: PathLike, weights: str) -> Graph:
    """The one square matrix in the file, or SuiteSparse's Problem.A."""
    from scipy.io import loadmat, whosmat

    data = read_bytes(path)
    require(
        not data.startswith(b"MATLAB 7.3"),
        f"{path} is a MATLAB 7.3 file, which is HDF5. Save it with the -v7 flag.",
    )
    with reading(path, "a MATLAB file"):
        _check_unpacked_size(data, path)
        listing = whosmat(io.BytesIO(data))
        squares = {
            name: (shape[0], kind)
            for name, shape, kind in listing
            if len(shape) == 2 and shape[0] == shape[1] > 1
        }
        usual = [
            name
            for name in ("W", "A", "adjacency", "Problem")
            if name in squares or (name == "Problem" and any(name == item[0] for item in listing))
        ]
        names = usual if len(usual) == 1 else list(squares)
        require(
            len(names) == 1,
            f"{path} must hold one square matrix, or one named W or A; it has: "
            f"{examples(item[0] for item in listing)}.",
        )
        n, kind = squares.get(names[0], (0, "sparse"))
        check_size(n)
        require_memory(
            0 if kind in ("sparse", "logical") else 8.0 * n * n, f"The matrix in {path}", "Save it as sparse."
        )
        matrix = loadmat(io.BytesIO(data), variable_names=names)[names[0]]
        matrix = matrix["A"][0, 0] if names == ["Problem"] else matrix
    return from_matrix(matrix, None, weights)
