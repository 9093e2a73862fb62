"""Opening, unpacking, decoding and safely replacing files."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Generator
from pathlib import Path
from typing import IO, Any, TypeAlias

from .._base.errors import InputError, require, warn
from .._base.machine import available_memory, format_bytes

_UTF16_ZEROS = 0.6  # of every other byte: tables are mostly digits and Latin letters
PathLike: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 16e9
MAX_EXPANSION = 200  # a file may unpack to this many times its size,
ALWAYS_ALLOWED = 64e6  # or to this many bytes if that is more
_COMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\x00": lzma}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def suffix_of(path: PathLike) -> str:
    """The extension in lower case, past any for compression."""
    name = Path(path).name.lower()
    for packed in (".gz", ".bz2", ".xz"):
        name = name.removesuffix(packed)
    return Path(name).suffix


class Source(os.PathLike[str]):
    """A path that may be opened many times. A pipe can be read only once, so its bytes are kept."""

    def __init__(self, path: PathLike) -> None:
        self._path = os.fspath(path)
        self.kept: bytes | None = path.kept if isinstance(path, Source) else None
        if self.kept is None and self._path == "-":
            self.kept = sys.stdin.buffer.read()
        elif self.kept is None and os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
            self.kept = read_bytes(self._path)

    def __fspath__(self) -> str:
        return self._path

    __str__ = __fspath__


def opened(path: PathLike) -> IO[bytes]:
    if isinstance(path, Source) and path.kept is not None:
        return io.BufferedReader(io.BytesIO(path.kept))
    try:
        return open(os.fspath(path), "rb")
    except FileNotFoundError as error:
        raise InputError(f"There is no file {path}: it was not found. Check the path.") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def unpacked(file: Any) -> Any:
    """A reader of the file's content, compressed or not, whatever its name."""
    start = file.peek(10)[:10]
    for magic, module in _COMPRESSORS.items():
        if start.startswith(magic) and (module is not bz2 or start[4:6] in (b"1A", b"\x17r")):
            return module.open(file)
    return file


@contextlib.contextmanager
def unpacking(path: PathLike) -> Generator[None, None, None]:
    try:
        yield
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"Cannot read {path}: {error}. It is damaged or incomplete.") from error


def require_size(size: int, packed_size: int, path: PathLike) -> None:
    """Parsing takes several times a text's size, so only a share of the memory may go to the text."""
    limit = min(MAX_BYTES, available_memory() / 8)
    require(
        size <= limit, f"{path} holds more than the limit of {format_bytes(limit)} on this machine. Split it."
    )
    require(
        size <= max(ALWAYS_ALLOWED, MAX_EXPANSION * packed_size),
        f"{path} unpacks past the limit of {MAX_EXPANSION} times its size. If it is sound, unpack it first.",
    )


def read_bytes(path: PathLike) -> bytes:
    with opened(path) as file, unpacking(path):
        pieces = []
        size = 0
        reader = unpacked(file)
        while piece := reader.read(1 << 24):
            pieces.append(piece)
            size += len(piece)
            require_size(size, file.tell() if file.seekable() else size, path)
    require(size, f"{path} is empty.")
    return b"".join(pieces)


def first_bytes(path: PathLike, count: int = 8192) -> bytes:
    with opened(path) as file, unpacking(path):
        return bytes(unpacked(file).read(count))


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark or a pattern of zero bytes gives away."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for encoding, zeros in (("utf-16-le", start[1:200:2]), ("utf-16-be", start[:200:2])):
        if zeros and zeros.count(0) > _UTF16_ZEROS * len(zeros):
            return encoding
    return None


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """The text, with every kind of line end turned into a newline."""
    data = read_bytes(path)
    chosen = encoding or marked_encoding(data)
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError as error:
        raise InputError(f"There is no encoding {encoding!r}. Try utf-8, cp1252 or utf-16.") from error
    except UnicodeError as error:
        require(not chosen, f"{path} is not valid {chosen}: {error}. Name its encoding with --encoding.")
        text = data.decode("cp1252", "replace")
        if "\0" not in text:
            warn(f"{path} is not UTF-8; reading it as Windows-1252. If names look wrong, give --encoding.")
    require("\0" not in text, f"{path} is not a text file. Check its extension, or save it as CSV.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def require_unprotected(path: PathLike) -> None:
    """Replacing a file needs no right to write to it, and root needs none at all, so ask its mode too."""
    require(
        not os.path.exists(path) or (os.stat(path).st_mode & 0o222 and os.access(path, os.W_OK)),
        f"Cannot write {path}: it is write-protected. Choose another name, or make it writable.",
    )


@contextlib.contextmanager
def drafted(path: PathLike, is_whole: Callable[[Path], object]) -> Generator[Path, None, None]:
    """The one way to write a file. It yields a path to write to, which has the target's name.

    The draft takes the target's place only when `is_whole` has read it back and it is on disk: libraries
    can run out of space without saying so. It lies in a folder of its own, which is all that is removed.
    """
    target = Path(os.path.realpath(path))
    replaceable = not os.path.exists(path) or os.path.isfile(path)  # a pipe or a device is not
    require_unprotected(path)
    try:
        with tempfile.TemporaryDirectory(
            ".tmp",
            f".{target.name[:50]}.",
            target.parent if replaceable else None,
            ignore_cleanup_errors=True,
        ) as folder:
            draft = Path(folder, Path(path).name)
            yield draft
            if not is_whole(draft):
                raise OSError("it does not read back as it was written. Is the disk full?")
            if replaceable:
                _put_in_place(draft, target)
            else:
                with open(draft, "rb") as source, open(path, "wb") as device:
                    shutil.copyfileobj(source, device)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a library's writer fails in many ways
        cause = " ".join(str(getattr(error, "strerror", None) or error).split()).rstrip(".")
        kept = " The earlier file is unchanged." if target.is_file() else ""
        raise InputError(f"Cannot write {path}: {cause}{'' if cause.endswith('?') else '.'}{kept}") from error


def _put_in_place(draft: Path, target: Path) -> None:
    with open(draft, "rb+") as file:
        os.fsync(file.fileno())
    if target.exists():
        draft.chmod(target.stat().st_mode)
    os.replace(draft, target)


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Generator[IO[bytes], None, None]:
    """`drafted`, for bytes of our own: the draft must hold as many as were written."""
    size = 0
    with drafted(path, lambda draft: draft.stat().st_size == size) as draft, open(draft, "xb") as file:
        yield file
        size = file.tell()


@contextlib.contextmanager
def reading(path: PathLike, name: str) -> Generator[None, None, None]:
    """A library's reader fails in many ways on a bad file; all of them are bad input."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"Cannot read {path} as {name}: {error}") from error
