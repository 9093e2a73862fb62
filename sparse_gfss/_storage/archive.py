"""The container for saved scanners and monitors: JSON and raw arrays under one checksum.

docs/formats.md describes the layout.
"""

import hashlib
import json
import math
import os
import struct
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require
from .._io.files import Source, atomic_write, opened
from .migrations import VERSION, migrate

Built = TypeVar("Built")

MAGIC = b"\x89GFSS\r\n\x1a"
_PREFIX = struct.Struct("<8sIQ")
_DTYPES = ("<f4", "<f8", "<i4", "<i8", "<u4")
_ALIGNMENT = 64
_CHECKSUM = 32


def write_archive(path: str | os.PathLike[str], kind: str, tree: Any) -> None:
    arrays: list[Array] = []
    end = 0

    def encode(value: Any) -> Any:
        nonlocal end
        if isinstance(value, np.generic):
            return value.item()
        array = np.ascontiguousarray(value, value.dtype.newbyteorder("<"))
        arrays.append(array)
        start = end
        end = end + array.nbytes + -array.nbytes % _ALIGNMENT
        return {"$array": array.dtype.str, "shape": array.shape, "offset": start}

    header = json.dumps({"kind": kind, "content": tree}, default=encode).encode()
    checksum = hashlib.sha256()
    parts: list[Any] = [_PREFIX.pack(MAGIC, VERSION, len(header)) + header]
    parts += [array.reshape(-1).view(np.uint8) for array in arrays]
    with atomic_write(path) as file:
        for part in parts:
            for piece in (part, bytes(-len(part) % _ALIGNMENT)):
                checksum.update(piece)
                file.write(piece)
        file.write(checksum.digest())


def read_archive(path: str | os.PathLike[str], kind: str, build: Callable[[Any], Built]) -> Built:
    """`build` turns the content into an object; whatever it cannot use makes the file invalid."""
    with opened(Source(path)) as file:
        prefix = file.read(_PREFIX.size)
        require(
            prefix[: len(MAGIC)] == MAGIC,
            f"{path} is not a file saved by sparse_gfss. Make one with save() or 'sparse-gfss fit'.",
        )
        require(len(prefix) == _PREFIX.size, f"{path} is truncated. Copy or save it again.")
        _, version, header_size = _PREFIX.unpack(prefix)
        require(
            version <= VERSION,
            f"{path} has format version {version}, newer than {VERSION}. Upgrade sparse_gfss.",
        )
        file.seek(0)
        data = (
            np.fromfile(file, np.uint8)
            if os.path.isfile(path)
            else np.frombuffer(bytearray(file.read()), np.uint8)
        )
    body = data[:-_CHECKSUM]
    require(
        hashlib.sha256(body.data).digest() == data[-_CHECKSUM:].tobytes(),
        f"{path} fails its checksum: it is truncated or was altered. Copy or save it again.",
    )
    header_end = _PREFIX.size + header_size
    payload = body[header_end + -header_end % _ALIGNMENT :]

    def decode(item: dict[str, Any]) -> Any:
        if "$array" not in item:
            return item
        require(
            item["$array"] in _DTYPES and min([item["offset"], *item["shape"]]) >= 0,
            "an array's description is wrong",
        )
        require(item["offset"] % _ALIGNMENT == 0, "an array is misaligned")
        return np.frombuffer(payload.data, item["$array"], math.prod(item["shape"]), item["offset"]).reshape(
            item["shape"]
        )

    try:
        header = json.loads(body[_PREFIX.size : header_end].tobytes(), object_hook=decode)
        require(header["kind"] == kind, f"it holds a {header['kind']}")
        return build(migrate(kind, header["content"], version))
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{path} is not a valid saved {kind}: {error}.") from error
