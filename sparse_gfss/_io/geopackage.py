"""Our layer in a GeoPackage that may hold others."""

import contextlib
import os
import shutil
import sqlite3
from collections.abc import Generator
from pathlib import Path

from .._base.errors import require
from .files import PathLike, drafted, first_bytes, reading

LAYER = "clusters"
_OUR_COLUMNS = {"signal", "cluster"}


def _has_content(path: PathLike) -> bool:
    return os.path.isfile(path) and os.path.getsize(path) > 0


def _opened(path: PathLike) -> contextlib.closing[sqlite3.Connection]:
    """Immutable, so that looking leaves no journal behind."""
    return contextlib.closing(sqlite3.connect(f"{Path(path).resolve().as_uri()}?immutable=1", uri=True))


def _tables(path: PathLike) -> set[str]:
    with _opened(path) as database:
        return {name for (name,) in database.execute("SELECT table_name FROM gpkg_contents")}


def require_room(path: PathLike) -> None:
    """That our layer can go into this file, and cost it nothing."""
    if not _has_content(path):
        return
    require(
        first_bytes(path, 16).startswith(b"SQLite format 3"),
        f"{path} exists and is not a GeoPackage, so it is left as it is. Choose another name.",
    )
    require(
        not any(os.path.exists(os.path.realpath(path) + suffix) for suffix in ("-wal", "-journal")),
        f"{path} is open in another program, whose changes would be lost. Close it, or choose another name.",
    )
    with reading(path, "a GeoPackage"), _opened(path) as database:
        database.execute("SELECT 1 FROM gpkg_contents")
        columns = {row[1] for row in database.execute(f"PRAGMA table_info({LAYER})")}
    require(
        not columns or columns >= _OUR_COLUMNS,
        f"{path} has a layer {LAYER!r} that this command did not write. Rename it, or choose another file.",
    )


@contextlib.contextmanager
def drafted_package(path: PathLike, n_features: int) -> Generator[Path, None, None]:
    """A draft that starts as a copy of the file. It must end with all that it had, and our features."""
    require_room(path)
    others = _tables(path) - {LAYER} if _has_content(path) else set()

    def is_whole(draft: Path) -> bool:
        with _opened(draft) as database:
            sound = database.execute("PRAGMA quick_check").fetchone() == ("ok",)
            (count,) = database.execute(f"SELECT count(*) FROM {LAYER}").fetchone()
        return sound and count == n_features and _tables(draft) >= others

    with drafted(path, is_whole) as draft:
        if _has_content(path):
            shutil.copyfile(path, draft)
        yield draft
