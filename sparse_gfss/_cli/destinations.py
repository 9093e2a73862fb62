"""Checks of the output paths, made before the work."""

import os
import stat
import tempfile
from collections.abc import Sequence
from pathlib import Path

from .._base.errors import InputError, require
from .._io.files import PathLike, require_unprotected

_COMPANIONS = {".shp": (".dbf", ".shx", ".prj", ".cpg"), ".cas": (".geo", ".pop", ".ctl")}


def _identity(path: str | int) -> object:
    """What stays the same under a link, a redirect or another spelling. Pipes and devices lose nothing."""
    try:
        facts = os.stat(path)
    except OSError:
        return None if isinstance(path, int) else os.path.realpath(path)
    return (facts.st_dev, facts.st_ino) if stat.S_ISREG(facts.st_mode) else None


def check_outputs(outputs: Sequence[str | None], inputs: Sequence[PathLike | None]) -> None:
    """Before the work, not after: nothing may be overwritten by mistake or lost for want of a place."""
    sources = [str(file) for path in filter(None, inputs) for file in (path, *_companions(Path(path)))]
    taken = {_identity(0 if path == "-" else path) for path in sources} - {None}
    require(
        _identity(1) not in taken,
        "Standard output is redirected into an input, and would damage it. Choose another file.",
    )
    for path in filter(None, outputs):
        real = Path(os.path.realpath(path))
        require(
            _identity(path) not in taken,
            f"{path} is an input or another output, perhaps under another name, and writing to it would "
            "destroy it. Choose another output.",
        )
        require(not real.is_dir(), f"Cannot write {path}: it is a folder.")
        if _identity(path) is None:
            continue
        require(real.parent.is_dir(), f"Cannot write {path}: its folder does not exist.")
        require_unprotected(path)
        try:
            tempfile.TemporaryFile(dir=real.parent).close()
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: its folder takes no new files ({error.strerror})."
            ) from error
        taken.add(_identity(path))


def _companions(path: Path) -> list[Path]:
    return [path.with_suffix(suffix) for suffix in _COMPANIONS.get(path.suffix.lower(), ())]
